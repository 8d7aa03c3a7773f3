"""The constraints that all methods accept. Each method's page says where it imposes them."""

from dataclasses import dataclass
from typing import Any

import ufl

from .._core import InputError


@dataclass(frozen=True, eq=False)
class Constraint:
    expression: Any

    def __post_init__(self) -> None:
        given = self.expression
        if isinstance(given, ufl.Form):
            return
        try:
            converted = ufl.as_tensor(given) if isinstance(given, list | tuple) else ufl.as_ufl(given)
        except (ValueError, TypeError) as error:
            raise InputError(f"{type(self).__name__} needs a UFL expression, not {given!r}.") from error
        if not isinstance(converted, ufl.core.expr.Expr) or converted.ufl_free_indices:
            raise InputError(f"{type(self).__name__} needs a UFL expression without free indices, not {given}.")
        if isinstance(converted, ufl.classes.Condition):
            raise InputError(f"{type(self).__name__} needs a value, not the condition {given}. Write a - b for a >= b.")
        object.__setattr__(self, "expression", converted)

    def __str__(self) -> str:
        text = " ".join(str(self.expression).split())
        return f"{type(self).__name__}({text if len(text) <= 120 else text[:117] + '...'})"


class Nonnegative(Constraint):
    """The constraint that every component of a UFL expression, or the value of a form, is at least zero.

    `minimize` imposes an expression at each cell's nodes, and `fe_sos.inequalities` and `fe_sos.timevarying` at every
    point of the interval.

    Parameters
    ----------
    expression : UFL expression, list of them, or form
        What must be nonnegative. For ``a >= b`` write ``a - b``.

    Raises
    ------
    InputError
        If it is a condition, has free indices, or is not UFL.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> result = fe_sos.minimize(J, u, constraints=[fe_sos.Nonnegative(1 - u)])
    >>> round(result.upper_bound, 2)
    -13.0
    """


class Zero(Constraint):
    """The constraint that every component of a UFL expression, or the value of a form, is zero.

    An expression is imposed where that of `Nonnegative` is.

    Parameters
    ----------
    expression : UFL expression, list of them, or form
        What must vanish. For ``a == b`` write ``a - b``.

    Raises
    ------
    InputError
        If it is a condition, has free indices, or is not UFL.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> result = fe_sos.minimize(J, u, constraints=[fe_sos.Zero((u - 3) * dx)])  # the mean is 3
    >>> round(result.upper_bound, 2)
    27.0
    """


class PSD(Constraint):
    """The constraint that a symmetric matrix of UFL expressions is positive semidefinite.

    It is imposed where an expression in `Nonnegative` is.

    Parameters
    ----------
    expression : UFL matrix, or list of rows
        What must be semidefinite.

    Raises
    ------
    InputError
        If it is not a square matrix.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos import PSD
    >>> from fe_sos.timevarying import maximize
    >>> mesh = UnitIntervalMesh(2)
    >>> (t,), x = SpatialCoordinate(mesh), Function(FunctionSpace(mesh, "DG", 1))
    >>> result = maximize(x * dx, x, PSD([[4, x], [x, 1]]))  # x**2 <= 4
    >>> round(result.lower_bound, 3)
    2.0
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        shape: tuple[int, ...] = getattr(self.expression, "ufl_shape", ())
        if len(shape) != 2 or shape[0] != shape[1]:
            raise InputError(f"PSD needs a square matrix, not the shape {shape}. Use Nonnegative for a scalar.")
