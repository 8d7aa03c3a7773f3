"""Sparse symmetric matrices on PETSc and MUMPS: factorizations, inertia, and proved minima of quadratics."""

from ._krylov import krylov_space as krylov_space
from ._krylov import least_quotient as least_quotient
from ._krylov import lowest_direction as lowest_direction
from ._krylov import negative_direction as negative_direction
from ._least_value import LeastValue as LeastValue
from ._least_value import least_value as least_value
from ._low_rank import LowRankSolver as LowRankSolver
from ._matrix import SymmetricMatrix as SymmetricMatrix
from ._mumps import Mumps as Mumps
from ._mumps import Ordering as Ordering

__all__: list[str] = []
