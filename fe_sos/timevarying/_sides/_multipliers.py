"""Upper bounds from multipliers, in exact arithmetic.

For a feasible trajectory, adding each constraint times its multiplier to the objective can only raise it. The sum is
affine in the relaxation's variables. Each slope must be zero, or is charged against a bound that the constraints imply.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from flint import fmpq, fmpq_poly

from ..._core import Floats, Rational, checkpoint, rational
from ...polynomials import Polynomial, triangle
from ...sdp import ONE, Backend, Row, value_of
from ._feasible import Found, best_point
from ._program import Program
from ._semidefinite import Entry, Matrix, coefficient_rows


class Lagrangian:
    """Its unknowns are a number for each equality, and then the Legendre coefficients of each matrix's multiplier."""

    def __init__(
        self,
        equalities: Sequence[Row],
        matrices: Sequence[Matrix],
        radii: Floats,
        roots: Callable[[int], list[Polynomial]],
    ) -> None:
        self._radii, self._roots, self._multipliers = radii, roots, []
        self._slopes: dict[int, Row] = defaultdict(dict)
        self._size = 0
        for row in equalities:
            self._add(row, fmpq(1))
        for matrix in matrices:
            checkpoint()
            entries: list[Entry] = []
            for entry, (i, j) in zip(matrix.entries, triangle(matrix.size), strict=True):
                entries.append({self._size + k: fmpq_poly([1]).left_shift(k) for k in range(matrix.degree + 1)})
                for k, row in enumerate(coefficient_rows(entry, matrix.degree)):
                    self._add(row, fmpq(1 if i == j else 2, 2 * k + 1))
            self._multipliers.append(matrix._replace(entries=entries))

    def bound(self, objective: Row, point: Sequence[Rational]) -> Rational | None:
        """A bound on the objective from multipliers that are known to be semidefinite, if they give one."""
        total = fmpq(0)
        for variable, row in self._with(objective).items():
            slope = value_of(row, point)
            if variable == ONE:
                total += slope
            elif np.isfinite(self._radii[variable]):
                total += abs(slope) * rational(self._radii[variable])
            elif slope:
                return None
        return total

    def search(
        self, objective: Row | None, backend: Backend, exactly: bool = False, start: Sequence[Floats] = ()
    ) -> Found:
        """The best multipliers that leave no slope on an unbounded variable. Without an objective, a contradiction."""
        slopes = self._with(objective or {})
        constant = slopes.pop(ONE, {})
        binding = [row for variable, row in slopes.items() if exactly or np.isinf(self._radii[variable])]
        wishes = [row for variable, row in slopes.items() if not exactly and np.isfinite(self._radii[variable])]
        goal = {} if objective is None else {unknown: -value for unknown, value in constant.items()}
        if objective is None:
            binding.append(constant | {ONE: fmpq(1)})
        program = Program(self._size, goal, binding, self._multipliers, self._roots, wishes)
        return best_point(program, backend, "dual", start)

    def _add(self, row: Row, weight: Rational) -> None:
        for variable, value in row.items():
            if value:
                self._slopes[variable][self._size] = weight * value
        self._size += 1

    def _with(self, objective: Row) -> dict[int, Row]:
        return self._slopes | {v: self._slopes.get(v, {}) | {ONE: value} for v, value in objective.items()}
