"""Global minimization over a whole space of functions of one variable, by branch-and-lift.

The method is that of Houska and Chachuat, "Global optimization in Hilbert space". Only `PDEQuadratic` needs Firedrake.
"""

from ._drive._driver import branch_and_lift
from ._functionals._kernel import KernelQuadratic
from ._functionals._ode import ODETerminalCost
from ._functionals._pde import PDEQuadratic
from ._result import BranchAndLiftResult, Progress
from ._statement._bases import Legendre, Trigonometric
from ._statement._functional import Box, Functional, Quadratic
from ._statement._piecewise import Control
from ._statement._sets import NormBall, PointwiseBounds

__all__ = [
    "Box",
    "BranchAndLiftResult",
    "Control",
    "Functional",
    "KernelQuadratic",
    "Legendre",
    "NormBall",
    "ODETerminalCost",
    "PDEQuadratic",
    "PointwiseBounds",
    "Progress",
    "Quadratic",
    "Trigonometric",
    "branch_and_lift",
]
