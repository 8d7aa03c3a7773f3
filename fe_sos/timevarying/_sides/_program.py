"""An exact problem in polynomial matrices, and the rounded SDP that a solver gets for it.

Trajectories, multipliers and directions of growth are all points of such problems. The solver gets the dual of the
sum-of-squares program: its variables are the Chebyshev moments of each matrix's multiplier, its Gram matrices are the
sums of squares, and its multipliers are the point.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq
from scipy import sparse

from ... import sdp
from ..._core import TINY, Floats, Rational
from ...polynomials import Polynomial, basis_values, entry_weights, moment_blocks, symmetric, to_chebyshev
from ...sdp import ONE, Elimination, Row, bits, float_rows
from ._projection import Equalities
from ._semidefinite import Matrix, all_semidefinite, by_shape, coefficients

_CLEARLY_NEGATIVE = 1e-12  # relative to the point: more than solving the equalities exactly could mend


@dataclass(frozen=True)
class Program:
    """Maximize the objective while the equalities vanish and the matrices are semidefinite on [-1, 1].

    ``roots`` lists, for a cell, irreducible polynomials at whose roots a matrix may be forced to be singular.
    ``wishes`` are further equalities, which need hold only nearly.
    """

    size: int
    objective: Row
    equalities: Sequence[Row]
    matrices: Sequence[Matrix]
    roots: Callable[[int], list[Polynomial]]
    wishes: Sequence[Row] = ()


class Rounded:
    """A program with further equalities, the ``pins``, and with the matrices that the solver is to see."""

    def __init__(self, program: Program, pins: Sequence[Row], matrices: Sequence[Matrix]) -> None:
        given = [*program.equalities, *pins]
        self._program, self._elimination = program, Elimination(given)
        self.consistent = self._elimination.consistent
        rows = [_near_one(row) for row in (*(given[i] for i in self._elimination.independent), *program.wishes)]
        self._equalities = Equalities(*float_rows(rows, program.size))
        count = len(self._elimination.independent)
        self._binding = Equalities(*float_rows(rows[:count], program.size)) if program.wishes else self._equalities
        groups = by_shape(matrices)
        self._groups = {shape: _balanced(members, program.size) for shape, members in groups.items()}
        families, linear, costs, traces, count = [], [], [], [], 0
        for (size, degree), (matrix, constant) in self._groups.items():
            members, weights = len(groups[size, degree]), entry_weights(size)
            convert = sparse.kron(sparse.diags_array(np.tile(weights, members)), to_chebyshev(degree).T, "csr")
            moments = count + np.arange(len(constant)).reshape(members, len(weights), -1)
            families.append(sdp.BlockFamily(moments.reshape(members, -1), moment_blocks(size, degree)))
            linear.append(convert @ matrix)
            costs.append(convert @ constant)
            traces += moments[:, weights == 1, 0].ravel().tolist()
            count += moments.size
        self._families, self._traces = tuple(families), np.array(traces, dtype=int)
        self._columns = -sparse.vstack([*linear, self._equalities.matrix]).T.tocsr()
        self._cost = np.concatenate([*costs, self._equalities.constants])
        self.used = np.diff(self._columns.indptr) > 0

    def moment_sdp(self, objective: Floats, margin: float) -> sdp.BlockSDP:
        """The dual of maximizing the objective while every least eigenvalue is at least the margin."""
        cost = self._cost.copy()
        cost[self._traces] -= margin
        return sdp.BlockSDP(cost, self._families, 0.0, self._columns[np.flatnonzero(self.used)], objective[self.used])

    def point(self, multipliers: Floats) -> Floats:
        point = np.zeros(self._program.size)
        point[self.used] = multipliers
        return self._binding.project(np.where(np.abs(point) < sdp.HUGE, point, 0.0))

    def exact(self, point: Floats) -> list[Rational]:
        """A point nearby at which the equalities and pins hold."""
        return self._elimination.solution(point)

    def checked(self, point: Floats) -> list[Rational] | None:
        """A point nearby that is feasible for the program as it was stated, or None."""
        for (size, degree), (matrix, constant) in self._groups.items():  # samples turn most bad points away
            samples = basis_values(np.cos(np.linspace(0, np.pi, 4 * degree + 1)), degree).T
            series = (matrix @ point + constant).reshape(-1, size * (size + 1) // 2, degree + 1)
            least = np.linalg.eigvalsh(np.moveaxis(symmetric(series @ samples, size), -1, 1)).min()
            if least < -_CLEARLY_NEGATIVE * max(np.abs(point).max(initial=0.0), 1.0):
                return None
        exact = self.exact(point)
        return exact if self.consistent and all_semidefinite(self._program.matrices, exact) else None


def _near_one(row: Row) -> Row:
    exponent = max((bits(value) for variable, value in row.items() if variable != ONE and value), default=0)
    return row if abs(exponent) < 20 else {variable: value / fmpq(2) ** exponent for variable, value in row.items()}


def _balanced(members: list[Matrix], variables: int) -> tuple[sparse.csr_array, Floats]:
    """The Legendre coefficients after a diagonal congruence that makes each matrix's data about one."""
    _, size, degree, _ = members[0]
    linear, constant = float_rows(coefficients(members), variables)
    i, j = np.tril_indices(size)
    sizes = np.maximum(abs(linear).max(axis=1).toarray().ravel(), np.abs(constant))
    sizes = sizes.reshape(len(members), len(i), -1).max(axis=2)[:, i == j]
    halves = np.where(sizes > TINY, sizes, 1.0) ** -0.5
    factors = np.repeat((halves[:, i] * halves[:, j]).ravel(), degree + 1)
    return sparse.diags_array(factors) @ linear, factors * constant
