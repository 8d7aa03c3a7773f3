"""What expressions on an interval are multiplied out into, and the operations that UFL has no node for."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import finat.ufl
import ufl
from ufl import classes as c
from ufl.domain import extract_domains

from ..._core import InputError
from .._expressions._texts import describe
from .._expressions._walking import collect

VARYING, CONSTANT = math.inf, -math.inf


class Symbol(NamedTuple):
    """A derivative of one component of an unknown: as a function of position, or its value at a ``point``."""

    unknown: int
    component: int  # among the stored ones, through all parts of a mixed space
    order: int = 0
    point: float = VARYING  # CONSTANT for an unknown that has no position


Monomial = tuple[Symbol, ...]  # ascending
Expanded = dict[Monomial, Any]  # the `Pieces` that each is multiplied by


class Operation(ufl.Coefficient):
    """Something that UFL has no node for. It is a terminal to UFL, and only a `Reader` can evaluate it."""

    def __init__(self, mesh: Any, shape: tuple[int, ...], text: str) -> None:
        # Of degree one, or UFL would drop its derivatives.
        element = finat.ufl.FiniteElement("DG", mesh.ufl_cell(), 1)
        super().__init__(ufl.FunctionSpace(mesh, finat.ufl.TensorElement(element, shape=shape) if shape else element))
        self._text = text

    def __str__(self) -> str:
        return self._text


class PointValue(Operation):
    def __init__(self, mesh: Any, operand: Any, point: float) -> None:
        super().__init__(mesh, operand.ufl_shape, f"at({describe(operand)}, {point:g})")
        self.operand, self.point = operand, point


def operand_of(name: str, given: Any) -> tuple[Any, Any]:
    """The argument of the function ``name`` as a UFL expression, and its mesh or None."""
    if not isinstance(given, c.Expr | Real) or ufl.as_ufl(given).ufl_free_indices:
        raise InputError(f"{name} needs a UFL expression without free indices, not {describe(given)}.")
    expression = ufl.as_ufl(given)
    return expression, next(iter(extract_domains(expression)), None)


def at(expression: Any, point: float) -> Any:
    """Take the value of a UFL expression at one point of its interval mesh.

    Parameters
    ----------
    expression : UFL expression
        Of any shape. It may hold derivatives.
    point : float
        The coordinate or the time. A Constant is not accepted.

    Returns
    -------
    UFL expression
        Of the same shape. Only `fe_sos.inequalities` and `fe_sos.timevarying` can evaluate it.

    Raises
    ------
    InputError
        If the expression is not UFL or has free indices, or the point is not a finite number.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.inequalities import IntegralInequality, at, maximize
    >>> w, gamma = Function(FunctionSpace(UnitIntervalMesh(1), "CG", 1)), Constant(0.0)
    >>> trace = IntegralInequality((w.dx(0) ** 2 - gamma * at(w, 1) ** 2) * dx, w, bcs=at(w, 0))
    >>> round(maximize(gamma, [gamma], [trace]).lower_bound, 3)
    1.0
    """
    operand, mesh = operand_of("at", expression)
    if isinstance(point, bool) or not isinstance(point, Real) or not math.isfinite(point):
        raise InputError(f"at needs a finite Python number as its point, not {point!r}.")
    return operand if mesh is None else PointValue(mesh, operand, float(point))


def combine(terms: Iterable[tuple[Monomial, Any]]) -> Expanded:
    """The sum of these terms, without those that vanish."""
    return {monomial: data for monomial, data in collect(terms).items() if data}


def scaled(terms: Expanded, factor: Any) -> Expanded:
    """The product with data or a number."""
    return combine((monomial, data * factor) for monomial, data in terms.items())
