"""A sparse symmetric matrix with a fixed pattern, and its LDL^T factorization."""

from typing import Any

import numpy as np

from .._core import (
    Bools,
    Floats,
    Mumps,
    OnArrays,
    Ordering,
    PETSc,
    SolverError,
    Team,
    free_dropped_objects,
    require_memory,
    upper_triangle,
)
from ._packages import OtherPackage, asks_for_other_package

# Nested dissection repays its own cost once minimum fill leaves so many flops, per row and beyond: in 3D, not in 2D.
_DISSECTION_FLOPS, _FEW_FLOPS = 1e5, 1e9


class SymmetricMatrix:
    """A matrix A with ``size`` rows on this rank. Vectors hold the owned rows, and every method is collective.

    ``rows`` and ``columns`` list entries by global index, in either triangle and on any rank, with repeats. Those with
    a negative index are dropped. PETSc's options under ``prefix`` apply to the factorization. It needs ``pivoting``
    to count more than the first negative eigenvalue reliably.
    """

    def __init__(
        self, team: Team, size: int, rows: np.ndarray, columns: np.ndarray, prefix: str, pivoting: bool = False
    ) -> None:
        sizes = team.gather(int(size))
        self.team, self.size, self.total, self.prefix, self._pivoting = team, int(size), sum(sizes), prefix, pivoting
        owned = sum(sizes[: team.rank]) + np.arange(size, dtype=PETSc.IntType)  # the diagonal is always stored
        listed = np.broadcast_arrays(rows, columns)
        # A is this triangle plus its transpose.
        self._half = upper_triangle(team, self.size, self.total, *(np.append(each, owned) for each in listed))
        free_dropped_objects(team)
        self._on_arrays = OnArrays(self._half)
        self._mumps: Mumps | None = None
        self._other: OtherPackage | None = None
        self._last: Mumps | OtherPackage | None = None
        self.statistics: dict[str, float] = {"factor_flops": 0.0, "memory": 0.0, "factorizations": 0}
        self.set(np.full(listed[0].size, 2.0))
        self._absolute, self._work = self._half.duplicate(), self._half.duplicate()
        self.most_summands = int(team.max(self._fill_absolute(np.ones_like).max(initial=0)))
        self.longest_row = int(team.max(self._product(self._absolute, 1.0).max(initial=0)))  # of both triangles
        self._half.zeroEntries()

    def set(self, values: Floats) -> None:
        """Define A by ``d.A d = sum(values * d[rows] * d[columns])``. The sums are halved, which may underflow."""
        self._half.setValuesCOO(np.append(values, np.zeros(self.size)))
        self._half.scale(0.5)
        self._has_absolute = False

    def times(self, x: Floats) -> Floats:
        return self._product(self._half, x)

    def absolute_times(self, x: Floats) -> Floats:
        """``|A| x``."""
        if not self._has_absolute:
            self._fill_absolute(np.abs)
            self._has_absolute = True
        return self._product(self._absolute, x)

    def diagonal(self) -> Floats:
        return 2 * self._on_arrays(lambda _, output: self._half.getDiagonal(output), 0.0)

    def row_sizes(self) -> Floats:
        """The absolute row sums."""
        return self.absolute_times(np.ones(self.size))

    def factor(self, added_diagonal: Floats | float, held: Bools | None = None) -> int | None:
        """Factorize ``A + diag(added_diagonal)``, and count its negative pivots. None if that failed.

        A held row and column keeps only its diagonal entry, made positive (one, if it is zero) so as not to count.
        """
        diagonal, scale = self.diagonal() + added_diagonal, None
        if held is not None and self.team.any(held.any()):
            diagonal, scale = np.where(held, np.abs(diagonal) + (diagonal == 0), diagonal), np.where(held, 0.0, 1.0)
        if not self.total:
            return 0
        if not asks_for_other_package(self.prefix):
            return self._factor(self.analysed(), diagonal, scale)
        self._other = self._other or OtherPackage(self._work, self.prefix)
        return self._factor(self._other, diagonal, scale)

    def factor_exactly(self, diagonal: Floats, scale: Floats) -> int | None:
        """Like ``factor``, for ``scale A scale`` with its diagonal replaced, and whatever the user's options say."""
        solver = self._exact_solver()
        count = self._factor(solver, diagonal, scale)
        return count if solver.exact else None

    def factor_entries(self) -> int:
        """At least the number of entries in the last factor of ``factor_exactly``. Before the first, a forecast."""
        return self._exact_solver().entries

    def solve(self, rhs: Floats) -> Floats:
        """Apply the inverse of what was factorized last."""
        if not self.total:
            return np.zeros(0)
        if self._last is None:
            raise SolverError("There is no factorization to solve with.")
        return self._on_arrays(self._last.solve, rhs)

    def analysed(self) -> Mumps:
        self._mumps = self._mumps or self._analyse(self.prefix)
        return self._mumps

    def use_prefix(self, prefix: str) -> None:
        if prefix != self.prefix:
            self.close()
            self.prefix = prefix

    def close(self) -> None:
        """Free the factorization. A later one starts afresh."""
        for solver in (self._mumps, self._other):
            if solver is not None:
                solver.close()
        self._mumps = self._other = self._last = None

    def _product(self, half: Any, x: Floats | float) -> Floats:
        return self._on_arrays(lambda x, image: (half.mult(x, image), half.multTransposeAdd(x, image, image)), x)

    def _fill_absolute(self, function: Any) -> Floats:
        """Give it this function of the triangle's entries, and return those."""
        pointers, columns, values = self._half.getValuesCSR()
        self._absolute.setValuesCSR(pointers, columns, function(values))
        self._absolute.assemble()
        return values

    def _factor(self, solver: Mumps | OtherPackage, diagonal: Floats, scale: Floats | None) -> int | None:
        work, self._last = self._work, None
        self._half.copy(work, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if scale is not None:
            self._on_arrays(lambda vector, _: work.diagonalScale(vector, vector), scale)
        self._on_arrays(lambda vector, _: work.setDiagonal(vector), diagonal)
        if self.team.any(self._on_arrays(work.mult, 0.0).any()):  # zero times an entry that is not finite is NaN
            return None
        self.statistics["factorizations"] += 1
        try:
            count = solver.factor()
        except SolverError:
            if self._pivoting:  # no other shift would help
                raise
            return None
        self._last = None if count is None else solver
        return count

    def _exact_solver(self) -> Mumps:
        if not (solver := self.analysed()).exact:
            self.close()
            self._mumps = solver = self._analyse(f"{self.prefix}proof_")
        return solver

    def _analyse(self, prefix: str) -> Mumps:
        """The analysis with the better of two orderings, if its factors fit in memory."""
        has_dense_row = self.longest_row**2 > 100 * self.total  # nested dissection is quadratic in such a row
        ordering = Ordering.QUASI_DENSE_MINIMUM_DEGREE if has_dense_row else Ordering.MINIMUM_FILL
        solver = Mumps(self._work, prefix, ordering, self._pivoting)
        solver.analyse()
        if not has_dense_row and solver.flops > _DISSECTION_FLOPS * self.total + _FEW_FLOPS:
            rival = Mumps(self._work, prefix, Ordering.AUTOMATIC, self._pivoting)
            rival.analyse()
            solver, rival = (rival, solver) if 0 < rival.flops < solver.flops else (solver, rival)
            rival.close()
        self.statistics.update(factor_flops=solver.flops, memory=self.team.sum(solver.memory))
        try:
            what = f"The factorization of a matrix with {self.total} rows"
            require_memory(solver.memory, what, "Use a coarser mesh, a lower degree or more machines.", self.team)
        except BaseException:
            solver.close()
            raise
        return solver
