"""The Schur system on the variables that ranks share: a distributed PETSc matrix, factored by MUMPS.

Every rank factors a small definite one by itself: that takes one sum, where MUMPS waits for dozens of messages.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import cho_solve, lapack

from ..._core import (
    Floats,
    InputError,
    Ints,
    Mumps,
    OnArrays,
    Ordering,
    PETSc,
    Sharing,
    SolverError,
    free_dropped_objects,
    upper_triangle,
)
from ._orthogonal import joint_triangle

_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)  # of the unit diagonal, tried in turn
_MULTIPLIER_SHIFT = 1e-14  # the least for a multiplier: rows may depend on each other, and on those of other ranks
_SMALL = 500  # variables: the whole factorization then takes a few milliseconds
_SMALL_FOR_TWO = 3000  # between two ranks the matrix is dense, so MUMPS saves less than its assembly costs


class InterfaceSystem:
    """Each rank adds a dense matrix on its shared variables, ascending, and then on some ``multipliers`` of its own.

    Without multipliers the sum is positive definite. With them it is a saddle point system, and needs pivoting.
    """

    def __init__(self, sharing: Sharing, multipliers: int) -> None:
        if not PETSc.Sys.hasExternalPackage("mumps"):
            raise InputError("A solve on several ranks needs a PETSc with MUMPS. Run on one rank.")
        team, counts = sharing.team, sharing.team.gather(multipliers)
        first, size = (sharing.interface_size + sum(some) for some in (counts[: team.rank], counts))
        positions = np.append(sharing.positions[np.argsort(sharing.entries)], first + np.arange(multipliers))
        self._team, self._positions, self._size, self._definite = team, positions, size, not any(counts)
        self._is_multiplier = positions >= sharing.interface_size
        self._upper = np.triu(np.ones((len(positions),) * 2, bool))
        places = positions.astype(PETSc.IntType)
        left, right = (grid[self._upper] for grid in np.broadcast_arrays(places[:, None], places))
        self._on_diagonal = np.flatnonzero(left == right)
        self._own = slice(size * team.rank // team.size, size * (team.rank + 1) // team.size)
        is_small = self._definite and size <= (_SMALL_FOR_TWO if team.size == 2 else _SMALL)
        self._solver = None if is_small else self._distribute(left, right)
        self._places = None if self._solver else (np.minimum(left, right), np.maximum(left, right))
        self._scaling, self._variables = np.ones(len(positions)), sharing.interface_size
        self._triangle: Floats | None = None

    def factor(self, upper: Floats, scale: Floats) -> bool:
        """Overwrites ``upper``."""
        self._scaling, self._triangle = scale**-0.5, None
        upper = upper[:, : len(scale)]
        upper *= self._scaling
        upper *= self._scaling[:, None]
        values = upper[self._upper]
        for shift in _SHIFTS:
            values[self._on_diagonal] += np.where(self._is_multiplier, -max(shift, _MULTIPLIER_SHIFT), shift)
            if self._solver is None:
                if self._factor_everywhere(values):
                    return True
                continue
            self._matrix.setValuesCOO(values)
            with suppress(SolverError):
                negative = self._solver.factor()
                if negative == 0 or not (self._definite or negative is None):
                    return True
        return False

    def factor_orthogonally(self, root: Floats, scale: Floats) -> None:
        """For the matrices ``root' root``, in which the multipliers have no part. Every rank keeps the whole factor."""
        self._scaling, own = scale**-0.5, ~self._is_multiplier
        parts = self._team.gather((self._positions[own], (root * self._scaling)[np.ix_(own, own)]))
        self._triangle = joint_triangle(parts, self._variables)

    def solve(self, summand: Floats) -> Floats:
        rhs = self._sum(self._positions, summand * self._scaling)
        if self._triangle is None:
            assert self._solver is not None
            found = self._on_arrays(self._solver.solve, rhs[self._own])
        else:  # each entry is taken from one rank, so that all have the same bits
            whole = cho_solve((self._triangle, False), rhs[: self._variables], check_finite=False)
            found = np.pad(whole, (0, self._size - self._variables))[self._own]
        return self._sum(self._own, found)[self._positions] * self._scaling

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
            self._matrix.destroy()
        free_dropped_objects(self._team)

    def _distribute(self, rows: Ints, columns: Ints) -> Mumps:
        self._matrix = upper_triangle(self._team, None, self._size, rows, columns)
        self._matrix.setOption(PETSc.Mat.Option.SPD if self._definite else PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._on_arrays, self._own = OnArrays(self._matrix), slice(*self._matrix.getOwnershipRange())
        return Mumps(self._matrix, "fe_sos_schur_", Ordering.AUTOMATIC, not self._definite, scalapack=True)

    def _factor_everywhere(self, values: Floats) -> bool:
        self._triangle, failed = lapack.dpotrf(self._sum(self._places, values, axes=2))
        return not self._team.any(failed)

    def _sum(self, where: Any, values: Floats, axes: int = 1) -> Floats:
        own, total = np.zeros((self._size,) * axes), np.empty((self._size,) * axes)
        own[where] = values
        self._team.comm.Allreduce(own, total)
        return total
