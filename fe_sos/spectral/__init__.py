"""Definiteness, least eigenvalues and singular values, cutting planes and minima of quadratics. PETSc loads on use."""

from ._eigen import Eigensolver
from ._krylov import krylov_space, least_quotient, lowest_direction, negative_direction, orthonormal
from ._least_value import least_value
from ._low_rank import LowRankSolver
from ._matrix import SymmetricMatrix
from ._pencil import ROUNDING, Pencil, RankOne
from ._singular import SingularSolver
from ._subspace import Cuts, RitzSpace

__all__: list[str] = []
