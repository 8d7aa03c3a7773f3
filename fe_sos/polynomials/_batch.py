"""Many small polynomials, each in a few of a problem's variables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core import ERROR_SLACK, Floats, Ints
from ._monomials import MonomialBasis, monomial_basis

ABSENT = -1


@dataclass(frozen=True)
class PolynomialBatch:
    """Polynomial ``i`` has ``coefficients[i]`` in ``monomial_basis(width, degree)`` of the variables ``variables[i]``.

    A variable may repeat within a row. The variable -1 is absent: it has the value zero. ``errors``, of the shape of
    the coefficients, bounds how far rounding may have moved each of them.
    """

    variables: Ints
    coefficients: Floats
    degree: int
    errors: Floats

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def width(self) -> int:
        return self.variables.shape[1]

    @property
    def basis(self) -> MonomialBasis:
        return monomial_basis(self.width, self.degree)

    def rows(self, chosen: np.ndarray) -> "PolynomialBatch":
        return PolynomialBatch(self.variables[chosen], self.coefficients[chosen], self.degree, self.errors[chosen])

    def widened(self, width: int, degree: int) -> "PolynomialBatch":
        """A copy with absent variables appended, in the basis of a degree that is no lower."""
        basis = monomial_basis(width, degree)
        places = basis.embed(self.basis, np.arange(self.width))
        coefficients, errors = np.zeros((2, len(self), len(basis)))
        coefficients[:, places], errors[:, places] = self.coefficients, self.errors
        variables = np.pad(self.variables, ((0, 0), (0, width - self.width)), constant_values=ABSENT)
        return PolynomialBatch(variables, coefficients, degree, errors)

    def restricted(self, columns: Ints) -> "PolynomialBatch":
        """Only the terms in these columns' variables. For the unit box, the others count as the constant's error."""
        places = self.basis.embed(monomial_basis(len(columns), self.degree), columns)
        errors = self.errors.copy()
        errors[:, 0] += ERROR_SLACK * np.delete(np.abs(self.coefficients) + errors, places, axis=1).sum(axis=1)
        return PolynomialBatch(self.variables[:, columns], self.coefficients[:, places], self.degree, errors[:, places])

    def monomials(self, x: Floats, degree: int | None = None) -> Floats:
        """Each polynomial's monomials at the point ``x`` of all variables."""
        basis = self.basis if degree is None else monomial_basis(self.width, max(degree, 0))
        return basis.evaluate(np.append(x, 0.0)[self.variables])

    def values(self, x: Floats) -> Floats:
        return np.einsum("cm,cm->c", self.coefficients, self.monomials(x))

    def magnitudes(self, x: Floats) -> Floats:
        """The sums of the terms' absolute values: the scale of the rounding errors in `values`."""
        return np.einsum("cm,cm->c", np.abs(self.coefficients), self.monomials(np.abs(x)))

    def gradients(self, x: Floats) -> Floats:
        """Shape (polynomials, width)."""
        return np.einsum("cim,cm->ci", self._first, self.monomials(x, self.degree - 1))

    def hessians(self, x: Floats) -> Floats:
        """Shape (polynomials, width, width)."""
        return np.einsum("cijm,cm->cij", self._second, self.monomials(x, self.degree - 2))

    @cached_property
    def _first(self) -> Floats:
        return _differentiate(self.coefficients, self.basis)

    @cached_property
    def _second(self) -> Floats:
        return _differentiate(self._first, monomial_basis(self.width, max(self.degree - 1, 0)))


def _differentiate(coefficients: Floats, basis: MonomialBasis) -> Floats:
    """The coefficients of all partial derivatives, along a new last-but-one axis."""
    if basis.degree == 0:
        return np.zeros((*coefficients.shape[:-1], basis.variables, 1))
    raised = basis.successors.T
    return np.ascontiguousarray(
        coefficients[..., raised] * basis.exponents[raised, np.arange(basis.variables)[:, None]]
    )
