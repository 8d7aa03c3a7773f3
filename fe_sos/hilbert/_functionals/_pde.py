"""Quadratic costs of the solution of a linear PDE whose control is a function of one coordinate."""

from typing import Any

from .._statement._piecewise import Control
from ._quadratic import PanelQuadratic


class PDEQuadratic(PanelQuadratic):
    """``F(x) = cost``, where the finite element ``state`` makes ``residual`` vanish with the control x.

    The state is discretized, and the control is not. The forms are assembled once, with the present values of their
    data. `branch_and_lift` writes its best control and that control's state into the two Functions. Collective.

    Parameters
    ----------
    cost : UFL form
        A functional of degree at most two in the state, without the control.
    residual : UFL form
        It has a test function, and is affine in the state and the control together.
    state, control : Function
        The scalar control stands for x in the residual, and its element does not affect the bracket.
    bcs : DirichletBC or list of them, optional
        The conditions on the state.
    axis : int, default 0
        The coordinate that is the control's variable. Where the control acts, the cells or facets must lie in layers
        across this axis, as on an interval, on a ``RectangleMesh``, or along the boundary of a plane mesh.

    Raises
    ------
    InputError
        If the forms or the mesh are not of this kind, or the PDE has no unique solution.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.hilbert import Control, PDEQuadratic
    >>> mesh = UnitIntervalMesh(4)
    >>> V = FunctionSpace(mesh, "CG", 2)
    >>> y, u, w = Function(V), Function(FunctionSpace(mesh, "DG", 0)), TestFunction(V)
    >>> F = PDEQuadratic(-(y**2) * dx, (y.dx(0) * w.dx(0) - u * w) * dx, y, u, DirichletBC(V, 0, "on_boundary"))
    >>> round(F.value(Control([0, 1], [2])), 4)  # the state is s (1 - s)
    -0.0333
    """

    def __init__(self, cost: Any, residual: Any, state: Any, control: Any, bcs: Any = None, axis: int = 0) -> None:
        from ._responses import Responses  # imports Firedrake

        self._responses = responses = Responses(cost, residual, state, control, bcs, axis)
        self.team = responses.team
        form, errors = responses.quadratic()
        super().__init__(responses.panels, form, errors, even=not form.linear.any())

    def assign(self, x: Control) -> None:
        """Write the state of x, and the interpolant of x, into the Functions. Collective.

        Parameters
        ----------
        x : Control
            A function on the functional's interval.
        """
        self._responses.assign(x, self._coordinates(x))
