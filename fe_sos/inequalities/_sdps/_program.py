"""Collect the matrix inequalities and equations of one relaxation."""

import math

import numpy as np

from ..._core import Floats, Ints, checkpoint
from ...polynomials import basis_values, least_eigenvalue
from .._reading._affine import Affine
from .._reading._functional import Functional, Pair

_SHARED_DIGITS, _SHARING_SLACK = 13, 1 + 1e-11  # polynomials that agree so far share a supremum, enlarged by this
_ACCURACY = 1e-3  # of a least value, relative: it only weighs the tails, which are small


class Program:
    """Constraints on the decisions and on auxiliary variables.

    In an inner program they imply the problem's constraints. In an outer one they follow from them.

    Attributes
    ----------
    count
        The number of variables, the constant one included.
    blocks, equations
        Matrices that must be positive semidefinite, and vectors that must be zero.
    stated
        How many of the first blocks come from side constraints, whose entries are data and not sums of integrals.
    errors
        In an outer program, variables that stand for an unknown error, each with its bound in the absolute values of
        the decisions. The solver sees them as zero, and the certificate pays for them.
    """

    def __init__(self, decisions: int, inner: bool) -> None:
        self.inner, self.decisions, self.count = inner, decisions, decisions + 1
        self.blocks: list[Affine] = []
        self.equations: list[Affine] = []
        self.stated = 0
        self.errors: dict[int, Affine] = {}
        self._suprema: dict[bytes, int] = {}

    def variables(self, count: int) -> Ints:
        self.count += count
        return np.arange(self.count - count, self.count)

    def scalar(self) -> Affine:
        return Affine(self.variables(1), np.ones(1))

    def semidefinite(self, matrix: Affine) -> int:
        """Constrain the symmetric part of a matrix, and return the number of its block."""
        checkpoint()
        self.blocks.append(matrix.map(lambda values: (values + values.transpose(0, 2, 1)) / 2).pruned())
        return len(self.blocks) - 1

    def nonnegative(self, *summands: Affine) -> None:
        self.blocks.append(Affine.total(summands, ()).times([[1.0]]))

    def allowance(self, remainder: Affine) -> Affine:
        """A scalar that stands for an error of up to ``remainder.at(abs(y))``."""
        if self.inner and remainder.is_fixed:
            return remainder
        error = self.scalar()
        if not self.inner:
            self.errors[int(error.variables[0])] = remainder
            return error
        varying = remainder.variables > 0
        fixed = Affine.single(0, -remainder.values[~varying].sum())
        for variable in remainder.variables[varying]:
            for sign in (-1, 1):
                self.nonnegative(error, fixed, Affine.single(variable, sign * remainder.values[varying].sum()))
        return error

    def polynomial_terms(self, functional: Functional) -> dict[Pair, Affine]:
        """The terms, with each remainder e charged through ``|e a b| <= |e| (a**2 + b**2) / 2``."""
        terms = dict(functional.terms)
        fixed = {pair: each.values.sum() for pair, each in functional.remainders.items() if each.is_fixed}
        # Only the worst case of each error counts, so many pieces can share one variable.
        shares = bool(fixed) and functional.is_joined and not self.inner
        largest = self.allowance(Affine.single(0, max(fixed.values()))) if shares else None
        for pair, remainder in functional.remainders.items():
            if largest is not None and pair in fixed:
                charge = largest.times([-0.5 * fixed[pair] / max(fixed.values())])
            else:
                charge = self.allowance(remainder).times([-0.5])
            for atom in pair:
                square = terms.get((atom, atom), charge.times(0.0))
                terms[atom, atom] = Affine.total([square, charge], square.values.shape[1:])
        return terms

    def supremum(self, polynomial: Affine) -> Affine:
        """A scalar that is at least the largest absolute value of a Legendre series on (-1, 1)."""
        polynomial = polynomial.pruned()
        if polynomial.is_fixed:
            series = polynomial.values.sum(axis=0)
            return Affine.single(0, -min(least_value(series), least_value(-series)))
        # Multiples of one polynomial share a variable, as a background profile does over many wavenumbers.
        size = np.abs(polynomial.values).max()
        unit = polynomial.values / size
        mantissas, exponents = np.frexp(unit * np.sign(unit[unit != 0][0]) + 0.0)
        key = np.round(mantissas, _SHARED_DIGITS).tobytes() + exponents.tobytes() + polynomial.variables.tobytes()
        if key not in self._suprema:
            bound = self.scalar()
            self._suprema[key] = int(bound.variables[0])
            for sample in _SHARING_SLACK * _norming_samples(unit):
                for sign in (-1, 1):
                    self.nonnegative(bound, Affine(polynomial.variables, sign * sample))
        return Affine.single(self._suprema[key], size)


def least_value(series: Floats) -> float:
    """A lower bound on a Legendre series over (-1, 1), within a thousandth of its size."""
    if len(series) == 1:
        return float(series[0])
    return float(least_eigenvalue(series[None, None], accuracy=_ACCURACY * np.abs(series).max()))


def _norming_samples(series: Floats) -> Floats:
    """Enlarged values at Chebyshev's points, of which the largest bounds the supremum (Ehlich and Zeller)."""
    degree = series.shape[-1] - 1
    count = 2 * degree + 1
    points = np.cos((np.arange(count) + 0.5) * np.pi / count)
    return basis_values(points, degree) @ series.T / math.cos(degree * math.pi / (2 * count))
