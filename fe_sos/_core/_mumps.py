"""MUMPS's LDL^T factorization of a PETSc matrix whose pattern never changes."""

import ctypes
from enum import IntEnum
from functools import cache
from typing import Any

from ._errors import SolverError
from ._petsc import PETSc

_SINGULAR = (-6, -10, -40)  # the last is from ScaLAPACK, for any matrix that is not definite
_WORKSPACE_TOO_SMALL = (-8, -9, -11, -12, -14, -15, -17, -20)


class Ordering(IntEnum):
    """Values of ICNTL(7)."""

    MINIMUM_FILL = 2
    QUASI_DENSE_MINIMUM_DEGREE = 6
    AUTOMATIC = 7


class Mumps:
    """One symbolic analysis, and a numeric factorization of the matrix's values at each call of ``factor``.

    Options under the prefix override the controls. ``exact`` tells, after the analysis, whether they left the
    factorization what it is meant to be. With ``scalapack`` the ranks share the last front, but do not count its
    pivots. Only the upper triangle is read, and every method is collective.
    """

    def __init__(self, matrix: Any, prefix: str, ordering: Ordering, pivoting: bool, scalapack: bool = False) -> None:
        self._matrix, self._prefix, self._pivoting = matrix, prefix, pivoting
        # An ordering that ignores the values, no scaling, and the per cent of workspace to spare.
        self._controls = {6: 0, 7: int(ordering), 8: 0, 12: 1, 13: int(not scalapack), 14: 30 if pivoting else 20}
        self._solver: Any = None
        self._factor: Any = None
        self.exact = False
        self.flops = 0.0
        self.memory = 0.0  # the bytes that this rank is expected to need
        self.entries = 0  # at least those of L, diagonal included; an estimate until the first factorization

    def analyse(self) -> None:
        """Order the pattern and estimate the costs, unless that is done already."""
        if self._solver is not None:
            return
        self._solver = PETSc.PC().create(self._matrix.comm)
        self._solver.setOptionsPrefix(self._prefix)
        self._solver.setOperators(self._matrix)
        self._solver.setType("cholesky")
        self._solver.setFactorSolverType("mumps")
        self._solver.setFactorSetUpSolverType()
        self._factor = factor = self._solver.getFactorMatrix()
        factor.setOptionsPrefix(self._prefix)
        for control, value in self._controls.items():
            factor.setMumpsIcntl(control, value)
        if not self._pivoting:
            factor.setMumpsCntl(1, 0.0)
        _call("MatCholeskyFactorSymbolic", factor.handle, self._matrix.handle, None, None)
        self.exact = self._is_exact()
        self.flops, self.memory = factor.getMumpsRinfog(1), 1e6 * factor.getMumpsInfo(15)
        self.entries = _large_count(factor.getMumpsInfog(20))

    def factor(self) -> int | None:
        """The number of negative pivots, or None if the matrix is singular."""
        while True:
            self.analyse()
            _call("MatCholeskyFactorNumeric", self._factor.handle, self._matrix.handle, None)
            code = self._factor.getMumpsInfog(1)
            if code >= 0:
                self.entries = _large_count(self._factor.getMumpsInfog(29))
                return int(self._factor.getMumpsInfog(12))
            self.close()  # after an error PETSc would skip later factorizations
            if code in _SINGULAR:
                return None
            if code not in _WORKSPACE_TOO_SMALL or self._controls[14] > 5000:
                raise SolverError(f"MUMPS failed with INFOG(1) = {code}. If memory ran out, use more machines.")
            self._controls[14] *= 4

    def solve(self, rhs: Any, solution: Any) -> None:
        self._factor.solve(rhs, solution)

    def close(self) -> None:
        if self._solver is not None:
            self._factor.destroy()
            self._solver.destroy()
        self._solver = self._factor = None

    def _is_exact(self) -> bool:
        """No pivot is replaced or left uncounted, no block is compressed, and the pivoting is as asked."""
        integer, real = self._factor.getMumpsIcntl, self._factor.getMumpsCntl
        double = PETSc.Options(self._prefix).getString("pc_precision", "double").lower() == "double"
        if not (double and integer(13) > 0 and integer(24) == integer(35) == 0 and real(4) < 0):
            return False
        if self._pivoting:
            return bool(real(1) != 0)
        # The bound on the rounding errors is for plain elimination of the whole matrix as it is given.
        return bool(real(1) == 0 and not any(map(integer, (6, 8, 19, 56))))


def _large_count(reported: int) -> int:
    """MUMPS reports a count that overflows its integers as minus the number of millions."""
    return reported if reported >= 0 else (1 - reported) * 10**6


@cache
def _library() -> ctypes.PyDLL:
    return ctypes.PyDLL(PETSc.__file__)


def _call(name: str, *pointers: int | None) -> None:
    """petsc4py offers the two phases only as one, which would take the memory before its size is known."""
    if code := getattr(_library(), name)(*map(ctypes.c_void_p, pointers)):
        raise PETSc.Error(code)
