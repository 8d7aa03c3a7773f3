"""The Schur system on the variables that ranks share: a distributed PETSc matrix, factored by MUMPS."""

from contextlib import suppress

import numpy as np
from scipy.linalg import cho_solve

from ..._core import Floats, InputError, Ints, Mumps, OnArrays, Ordering, PETSc, Sharing, SolverError, upper_triangle
from ._orthogonal import joint_triangle

_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)  # of the unit diagonal, tried in turn
_MULTIPLIER_SHIFT = 1e-14  # the least for a multiplier: rows may depend on each other, and on those of other ranks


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
        self._matrix = upper_triangle(team, None, size, left, right)
        self._matrix.setOption(PETSc.Mat.Option.SPD if self._definite else PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._on_arrays, self._own = OnArrays(self._matrix), slice(*self._matrix.getOwnershipRange())
        self._solver = Mumps(self._matrix, "fe_sos_schur_", Ordering.AUTOMATIC, not self._definite, scalapack=True)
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
            found = self._on_arrays(self._solver.solve, rhs[self._own])
        else:  # each entry is taken from one rank, so that all have the same bits
            whole = cho_solve((self._triangle, False), rhs[: self._variables], check_finite=False)
            found = np.pad(whole, (0, self._size - self._variables))[self._own]
        return self._sum(self._own, found)[self._positions] * self._scaling

    def close(self) -> None:
        self._solver.close()
        self._matrix.destroy()
        PETSc.garbage_cleanup(self._team.comm)  # or dropped objects pile up until the program ends

    def _sum(self, where: Ints | slice, values: Floats) -> Floats:
        own, total = np.zeros(self._size), np.empty(self._size)
        own[where] = values
        self._team.comm.Allreduce(own, total)
        return total
