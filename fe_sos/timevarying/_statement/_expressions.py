"""Running integrals in UFL, and the reader that turns each into a few states."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from ..._core import InputError, rational
from ...forms import (
    CONSTANT,
    Arithmetic,
    IntervalCells,
    Monomial,
    Operation,
    Reader,
    Symbol,
    cell_sizes,
    combine,
    describe,
    operand_of,
    scaled,
)
from ...polynomials import to_series
from ._model import INTEGRAL, Exact

_KERNEL_TIME = -2  # the value of Symbol.unknown for a kernel's first argument
_LEADING = 0.618  # of the largest coefficient: the first above it scales a rate. Data seldom tie with such a number.
MAX_KERNEL_DEGREE = 12  # in t; powers of t are the basis, and they lose about a digit for every three


class _KernelTime(Operation):
    """The upper limit of a running integral, where it stands in the integrand."""


class _RunningIntegral(Operation):
    def __init__(self, mesh: Any, integrand: Any, time: _KernelTime) -> None:
        super().__init__(mesh, integrand.ufl_shape, f"running_integral({describe(integrand)})")
        self.integrand, self.time = integrand, time


def running_integral(expression: Any, kernel: Callable[[Any, Any], Any] | None = None) -> Any:
    """Form the integral of ``kernel(t, s) * expression(s)`` over s, from the start of the mesh to t.

    Parameters
    ----------
    expression : UFL expression
        Of any shape, and affine in the unknown.
    kernel : callable, optional
        Called once, with UFL scalars t and s. It returns a scalar or a matrix that is a polynomial in t, of degree at
        most 12, and in s on each cell. A Function in it is taken at s.

    Returns
    -------
    UFL expression
        A function of the time t, which only `maximize` and `minimize` can evaluate.

    Raises
    ------
    InputError
        If the expression has no mesh, or the kernel is not a function that returns a factor for it.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos import Nonnegative
    >>> from fe_sos.timevarying import maximize, running_integral
    >>> mesh = UnitIntervalMesh(2)
    >>> (t,), x = SpatialCoordinate(mesh), Function(FunctionSpace(mesh, "DG", 1))
    >>> supply = Nonnegative(1 + t - running_integral(x))
    >>> round(maximize(x * dx, x, supply, bounds=3).lower_bound, 3)
    2.0
    """
    integrand, mesh = operand_of("running_integral", expression)
    if mesh is None:
        raise InputError(f"running_integral finds no mesh in {describe(integrand)}. Write its integral with t instead.")
    time = _KernelTime(mesh, (), "t")
    if kernel is not None:
        usage = "The kernel must be a function of t and s that returns a UFL factor, such as lambda t, s: t - s"
        if isinstance(kernel, ufl.classes.Expr) or not callable(kernel):
            raise InputError(f"{usage}.")
        try:
            integrand = ufl.as_ufl(kernel(time, ufl.SpatialCoordinate(mesh)[0])) * integrand
        except (TypeError, ValueError) as error:
            raise InputError(f"{usage}: {error}") from error
    return _RunningIntegral(mesh, integrand, time)


def _refuse(monomial: Monomial) -> str | None:
    powers = sum(symbol.unknown == _KERNEL_TIME for symbol in monomial)
    if powers > MAX_KERNEL_DEGREE:
        return f"has a degree above {MAX_KERNEL_DEGREE} in the kernel's t. Approximate the kernel, or nest integrals"
    if len(monomial) - powers > 1:
        return "is not affine in the unknown. Bound a square or a product with a PSD constraint, by Schur's complement"
    return None


class TrajectoryReader(Reader):
    """Splits a kernel by powers of t, so that each term is data times the plain integral of one of the ``rates``."""

    def __init__(self, cells: IntervalCells, x: Any) -> None:
        super().__init__(Arithmetic(cells), [x], _refuse)
        self.horizon = rational(cells.vertices[-1]) - rational(cells.vertices[0])
        self.rates: list[Exact] = []
        self._centre, self._radius = rational(cells.vertices[0]) + self.horizon / 2, self.horizon / 2

    def integral(self, integrand: Exact) -> Exact:
        """The integral from the start. Proportional integrands share a state, so symmetric matrices stay symmetric."""
        if not integrand:
            return {}
        last = integrand[max(integrand)].series.ravel()
        chosen = int(np.argmax(np.abs(last) > _LEADING * np.abs(last).max()))
        cell, k = divmod(chosen, integrand[max(integrand)].degree + 1)
        factor = to_series(integrand[max(integrand)].polynomials[cell])[k]
        rate = scaled(integrand, 1 / factor)
        index = next((j for j, known in enumerate(self.rates) if same_terms(rate, known, 0.0)), len(self.rates))
        if index == len(self.rates):
            self.rates.append(rate)
        return {(Symbol(INTEGRAL, index),): self.unit * factor}

    def derivative(self, terms: Exact) -> Exact:
        parts: list[tuple[Monomial, Any]] = []
        for monomial, series in super().derivative(terms).items():
            rest = tuple(s for s in monomial if not (s.unknown == INTEGRAL and s.order))
            if rest == monomial:
                parts.append((monomial, series))
            else:
                parts += self.product({rest: series}, self.rates[monomial[-1].component], "an integral").items()
        return combine(parts)

    def terminal(self, node: Any) -> list[Exact]:
        if isinstance(node, _KernelTime | _RunningIntegral):
            self.check_mesh(node.ufl_function_space().ufl_domain(), node)
        if isinstance(node, _KernelTime):
            # Centred and scaled, or a horizon far from zero would cancel all digits.
            return [combine([((), self.unit * self._centre), ((_symbol_of(node),), self.unit * self._radius)])]
        if isinstance(node, _RunningIntegral):
            return [self._separate(terms, node) for terms in self.components(node.integrand)]
        return super().terminal(node)

    def misuse(self, unknowns: set[int]) -> str:
        if unknowns == {_KERNEL_TIME}:
            return "is not polynomial in the kernel's t. Approximate it, or move factors in t out of the integral"
        return super().misuse(unknowns)

    def _separate(self, integrand: Exact, node: _RunningIntegral) -> Exact:
        own = _symbol_of(node.time)
        by_power: dict[int, Exact] = {}
        for monomial, series in integrand.items():
            rest = tuple(symbol for symbol in monomial if symbol != own)
            if any(symbol.unknown == _KERNEL_TIME for symbol in rest):
                raise InputError(f"{node} uses the t of another integral's kernel. Move that factor out of it.")
            by_power.setdefault(monomial.count(own), {})[rest] = series
        time = (self.arithmetic.position + self.unit * -self._centre) * (1 / self._radius)
        parts: list[tuple[Monomial, Any]] = []
        power = self.unit
        for exponent in range(max(by_power, default=0) + 1):
            parts += scaled(self.integral(by_power.get(exponent, {})), power).items()
            power = power * time
        return combine(parts)


def _symbol_of(time: _KernelTime) -> Symbol:
    return Symbol(_KERNEL_TIME, time.count(), 0, CONSTANT)


def same_terms(left: Exact, right: Exact, tolerance: float) -> bool:
    """Whether each coefficient agrees on each cell, relative to its size there."""
    return left.keys() == right.keys() and all(
        pieces.polynomials == right[monomial].polynomials
        or (tolerance > 0 and (cell_sizes(pieces + right[monomial] * -1) <= tolerance * cell_sizes(pieces)).all())
        for monomial, pieces in left.items()
    )
