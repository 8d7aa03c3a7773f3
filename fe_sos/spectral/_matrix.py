"""A sparse symmetric matrix with a fixed pattern, and its LDL^T factorization without pivoting."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .._core import Bools, Floats, SolverError, Team, require_memory
from ._mumps import Mumps, Ordering
from ._packages import OtherPackage, asks_for_other_package
from ._pattern import Pattern

# Nested dissection repays its own cost once minimum fill leaves this many flops for each row: in 3D, not in 2D.
_DISSECTION_FLOPS = 1e5


class SymmetricMatrix:
    """A matrix A with ``size`` rows on this rank. Vectors hold the owned rows, and every method is collective.

    ``rows`` and ``columns`` list entries by global index, in either triangle and on any rank, with repeats. Those with
    a negative index are dropped. PETSc's options under ``prefix`` apply to the factorization.
    """

    def __init__(self, team: Team, size: int, rows: np.ndarray, columns: np.ndarray, prefix: str) -> None:
        self.team, self.size, self._prefix = team, size, prefix
        self._pattern = pattern = Pattern(team, size, rows, columns)
        self.total, self.most_summands, self.longest_row = pattern.total, pattern.most_summands, pattern.longest_row
        # A is this triangle plus its transpose.
        triangle = (np.zeros(len(pattern.columns)), pattern.columns, pattern.pointers)
        self._half = sparse.csr_array(triangle, shape=(size, pattern.width))
        self._row_sizes: Floats | None = None
        self._work: Any = None
        self._mumps: Mumps | None = None
        self._other: OtherPackage | None = None
        self._last: Mumps | OtherPackage | None = None
        self.statistics: dict[str, float] = {"factor_flops": 0.0, "memory": 0.0, "factorizations": 0}

    def set(self, values: Floats) -> None:
        """Define A by ``d.A d = sum(values * d[rows] * d[columns])``. The sums are halved, which may underflow."""
        self._half.data = self._pattern.add_up(np.asarray(values, float).ravel())
        self._half.data *= 0.5
        self._row_sizes = None

    def times(self, x: Floats) -> Floats:
        return self._product(self._half, x)

    def absolute_times(self, x: Floats) -> Floats:
        """``|A| x``."""
        half = self._half
        return self._product(sparse.csr_array((np.abs(half.data), half.indices, half.indptr), shape=half.shape), x)

    def diagonal(self) -> Floats:
        return 2 * self._half.data[self._pattern.pointers[:-1]]

    def row_sizes(self) -> Floats:
        """The absolute row sums."""
        if self._row_sizes is None:
            self._row_sizes = self.absolute_times(np.ones(self.size))
        return self._row_sizes.copy()

    def factor(self, added_diagonal: Floats | float, held: Bools | None = None) -> int | None:
        """Factorize ``A + diag(added_diagonal)``, and count its negative pivots. None if that failed.

        A held row and column keeps only its diagonal entry, made positive (one, if it is zero) so as not to count.
        """
        diagonal, scale = self.diagonal() + added_diagonal, None
        if held is not None and self.team.any(held.any()):
            diagonal, scale = np.where(held, np.abs(diagonal) + (diagonal == 0), diagonal), np.where(held, 0.0, 1.0)
        if not self.total:
            return 0
        if not asks_for_other_package(self._prefix):
            return self._factor(self._analysed(), diagonal, scale)
        self._other = self._other or OtherPackage(self._workspace(), self._prefix)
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
        self._input.array[:] = rhs
        self._last.solve(self._input, self._output)
        return self._output.array_r.copy()

    def close(self) -> None:
        """Free the factorization. A later one starts afresh."""
        for solver in (self._mumps, self._other):
            if solver is not None:
                solver.close()
        if self._work is not None:
            for each in (self._work, self._input, self._output):
                each.destroy()
        self._work = self._mumps = self._other = self._last = None

    def _product(self, half: Any, x: Floats) -> Floats:
        return half @ self._pattern.with_ghosts(x) + self._pattern.collect(half.T @ x)

    def _factor(self, solver: Mumps | OtherPackage, diagonal: Floats, scale: Floats | None) -> int | None:
        pattern, values, self._last = self._pattern, self._half.data.copy(), None
        if scale is not None:
            with np.errstate(all="ignore"):
                values *= np.repeat(scale, np.diff(pattern.pointers))
                values *= pattern.with_ghosts(scale)[pattern.columns]
        values[pattern.pointers[:-1]] = diagonal
        if self.team.any(not np.isfinite(values).all()):
            return None
        self._work.setValuesCSR(*self._indices, values)
        self._work.assemble()
        del values
        self.statistics["factorizations"] += 1
        try:
            count = solver.factor()
        except SolverError:
            return None
        self._last = None if count is None else solver
        return count

    def _workspace(self) -> Any:
        if self._work is None:
            pattern, comm = self._pattern, self.team.comm if self.team.size > 1 else PETSc.COMM_SELF
            self._indices = tuple(np.asarray(a, PETSc.IntType) for a in (pattern.pointers, pattern.global_columns))
            self._work = PETSc.Mat().createSBAIJ(((self.size, self.total),) * 2, 1, csr=self._indices, comm=comm)
            self._input, self._output = self._work.createVecs()
        return self._work

    def _analysed(self) -> Mumps:
        if self._mumps is None:
            self._mumps = self._analyse(self._prefix)
        return self._mumps

    def _exact_solver(self) -> Mumps:
        if not (solver := self._analysed()).exact:
            solver.close()
            self._mumps, self._last = None, None
            self._mumps = solver = self._analyse(f"{self._prefix}proof_")
        return solver

    def _analyse(self, prefix: str) -> Mumps:
        """The analysis with the better of two orderings, if its factors fit in memory."""
        has_dense_row = self.longest_row**2 > 100 * self.total
        ordering = Ordering.QUASI_DENSE_MINIMUM_DEGREE if has_dense_row else Ordering.MINIMUM_FILL
        solver = Mumps(self._workspace(), prefix, ordering, pivoting=False)
        solver.analyse()
        if not has_dense_row and solver.flops > _DISSECTION_FLOPS * self.total + 1e9:
            rival = Mumps(self._work, prefix, Ordering.AUTOMATIC, pivoting=False)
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
