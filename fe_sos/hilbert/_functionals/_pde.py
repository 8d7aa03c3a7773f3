"""Quadratic costs of the solution of a linear PDE whose control is a function of one coordinate."""

from typing import Any

from .._statement._piecewise import Control
from ._quadratic import PanelQuadratic


class PDEQuadratic(PanelQuadratic):
    """``F(x) = cost``, where the finite element ``state`` makes ``residual`` vanish with the control x.

    The state is discretized, and the control is not. The forms are assembled once, with the present values of their
    data. `branch_and_lift` writes its best control and that control's state into the two Functions.

    Parameters
    ----------
    cost
        A UFL functional of degree at most two in the state, without the control.
    residual
        A UFL form with a test function, affine in the state and the control together.
    state, control
        Functions. The scalar control stands for x in the residual, and its element does not affect the bracket.
    bcs
        None, one Dirichlet condition on the state, or a list.
    axis
        The coordinate that is the control's variable. Where the control acts, the cells or facets must lie in layers
        across this axis, as on an interval, on a `RectangleMesh`, or along the boundary of a plane mesh.
    """

    def __init__(self, cost: Any, residual: Any, state: Any, control: Any, bcs: Any = None, axis: int = 0) -> None:
        from ._responses import Responses  # imports Firedrake

        self._responses = responses = Responses(cost, residual, state, control, bcs, axis)
        self.team = responses.team
        form, errors = responses.quadratic()
        super().__init__(responses.panels, form, errors, even=not form.linear.any())

    def assign(self, x: Control) -> None:
        """Write the state of x, and the interpolant of x, into the Functions. Collective."""
        self._responses.assign(x, self._coordinates(x))
