"""The Schur system on the variables that ranks share: a distributed PETSc matrix, factored by MUMPS."""

from typing import Any

import numpy as np

from ..._core import Floats, InputError, Ints, Team

_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)  # of the unit diagonal, tried in turn
_SHORT_OF_SPACE = (-8, -9, -14, -15, -17, -20)


class InterfaceSystem:
    """Each rank adds a dense matrix on its ``positions`` of the ``size`` unknowns."""

    def __init__(self, team: Team, positions: Ints, size: int) -> None:
        from petsc4py import PETSc

        if not PETSc.Sys.hasExternalPackage("mumps"):
            raise InputError("A solve on several ranks needs a PETSc with MUMPS. Run on one rank.")
        self._team, self._positions, self._size = team, positions, size
        self._upper = np.triu(np.ones((len(positions),) * 2, bool))
        places = positions.astype(PETSc.IntType)
        left, right = (grid[self._upper] for grid in np.broadcast_arrays(places[:, None], places))
        self._on_diagonal = np.flatnonzero(left == right)
        self._matrix = PETSc.Mat().create(team.comm)
        self._matrix.setSizes((size, size))
        self._matrix.setType("aij")
        # A Cholesky factorization reads only the upper triangle.
        self._matrix.setPreallocationCOO(np.minimum(left, right), np.maximum(left, right))
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._x, self._b = self._matrix.createVecs()
        self._own = slice(*self._b.getOwnershipRange())
        self._extra_space = 0  # per cent beyond MUMPS's estimate; zero leaves its default
        self._pc = self._new_solver()
        self._scaling = np.ones(len(positions))

    def _new_solver(self) -> Any:
        from petsc4py import PETSc

        pc = PETSc.PC().create(self._team.comm)
        pc.setOptionsPrefix("fe_sos_schur_")
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
        pc.setOperators(self._matrix)
        pc.setFactorSetUpSolverType()
        pc.getFactorMatrix().setMumpsIcntl(8, 0)  # the matrix comes scaled
        if self._extra_space:
            pc.getFactorMatrix().setMumpsIcntl(14, self._extra_space)
        pc.setFromOptions()
        return pc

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
            self._pc.setFailedReason(0)
            self._pc.setUp()
            factor = self._pc.getFactorMatrix()
            error = factor.getMumpsInfog(1)
            if error >= 0 and factor.getMumpsInfog(12) == 0:  # no negative pivot
                return True
            if error < 0:  # PETSc would skip every later factorization of this object
                if error in _SHORT_OF_SPACE:
                    self._extra_space = max(4 * self._extra_space, 100)
                self._pc.destroy()
                self._pc = self._new_solver()
        return False

    def solve(self, summand: Floats) -> Floats:
        self._b.array[:] = self._sum(self._positions, summand * self._scaling)[self._own]
        self._pc.apply(self._b, self._x)
        return self._sum(self._own, self._x.array_r)[self._positions] * self._scaling

    def close(self) -> None:
        for owned in (self._pc, self._x, self._b, self._matrix):
            owned.destroy()

    def _sum(self, where: Ints | slice, values: Floats) -> Floats:
        own, total = np.zeros(self._size), np.empty(self._size)
        own[where] = values
        self._team.comm.Allreduce(own, total)
        return total
