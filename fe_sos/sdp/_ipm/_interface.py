"""The Schur system on the variables that ranks share: a distributed PETSc matrix, factored by MUMPS."""

from contextlib import suppress

import numpy as np

from ..._core import Floats, InputError, Ints, Mumps, OnArrays, Ordering, PETSc, SolverError, Team, upper_triangle

_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)  # of the unit diagonal, tried in turn


class InterfaceSystem:
    """Each rank adds a dense matrix on its ``positions`` of the ``size`` unknowns."""

    def __init__(self, team: Team, positions: Ints, size: int) -> None:
        if not PETSc.Sys.hasExternalPackage("mumps"):
            raise InputError("A solve on several ranks needs a PETSc with MUMPS. Run on one rank.")
        self._team, self._positions, self._size = team, positions, size
        self._upper = np.triu(np.ones((len(positions),) * 2, bool))
        places = positions.astype(PETSc.IntType)
        left, right = (grid[self._upper] for grid in np.broadcast_arrays(places[:, None], places))
        self._on_diagonal = np.flatnonzero(left == right)
        self._matrix = upper_triangle(team, None, size, left, right)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._on_arrays, self._own = OnArrays(self._matrix), slice(*self._matrix.getOwnershipRange())
        self._solver = Mumps(self._matrix, "fe_sos_schur_", Ordering.AUTOMATIC, pivoting=False, scalapack=True)
        self._scaling = np.ones(len(positions))

    def factor(self, upper: Floats, scale: Floats) -> bool:
        """Overwrites ``upper``."""
        self._scaling = scale**-0.5
        upper = upper[:, : len(scale)]
        upper *= self._scaling
        upper *= self._scaling[:, None]
        values = upper[self._upper]
        for shift in _SHIFTS:
            values[self._on_diagonal] += shift
            self._matrix.setValuesCOO(values)
            with suppress(SolverError):
                if self._solver.factor() == 0:
                    return True
        return False

    def solve(self, summand: Floats) -> Floats:
        rhs = self._sum(self._positions, summand * self._scaling)[self._own]
        return self._sum(self._own, self._on_arrays(self._solver.solve, rhs))[self._positions] * self._scaling

    def close(self) -> None:
        self._solver.close()
        self._matrix.destroy()

    def _sum(self, where: Ints | slice, values: Floats) -> Floats:
        own, total = np.zeros(self._size), np.empty(self._size)
        own[where] = values
        self._team.comm.Allreduce(own, total)
        return total
