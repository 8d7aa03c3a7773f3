"""Sparse symmetric matrices on PETSc and MUMPS: factorizations, inertia, and proved minima of quadratics."""

from ._krylov import krylov_space, least_quotient, lowest_direction, negative_direction
from ._least_value import LeastValue, least_value
from ._low_rank import LowRankSolver
from ._matrix import SymmetricMatrix
from ._mumps import Mumps, Ordering

__all__: list[str] = []
