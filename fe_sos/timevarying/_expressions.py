"""Running integrals in UFL, and the reader that turns each into a few states."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from .._arrays import EPSILON
from .._errors import InputError
from ..forms._integrand import describe
from ..forms._interval import CONSTANT, Monomial, Operation, Reader, Symbol, Terms, combine, operand_of, scaled
from ..forms._interval_mesh import IntervalCells
from ..polynomials._legendre import add, multiply, trim
from ._model import INTEGRAL

_KERNEL_TIME = -2  # the value of Symbol.unknown for a kernel's first argument
MAX_KERNEL_DEGREE = 12  # in t; powers of t are the basis, and they lose about a digit for every three


class _KernelTime(Operation):
    """The upper limit of a running integral, where it stands in the integrand."""


class _RunningIntegral(Operation):
    def __init__(self, mesh: Any, integrand: Any, time: _KernelTime) -> None:
        super().__init__(mesh, integrand.ufl_shape, f"running_integral({describe(integrand)})")
        self.integrand, self.time = integrand, time


def running_integral(expression: Any, kernel: Callable[[Any, Any], Any] | None = None) -> Any:
    """The integral of ``kernel(t, s) * expression(s)`` over s from the start of the mesh to t, as a UFL expression.

    Parameters
    ----------
    expression
        Of any shape, and affine in the unknown.
    kernel
        Called once, with UFL scalars t and s. It returns a scalar or a matrix that is a polynomial in t, and in s on
        each cell. A Function in it is taken at s.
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
        super().__init__(cells, [x], _refuse)
        self.rates: list[Terms] = []
        self._centre, self._radius = (cells.vertices[0] + cells.vertices[-1]) / 2, np.ptp(cells.vertices) / 2

    def integral(self, integrand: Terms) -> Terms:
        """The integral from the start. Proportional integrands share a state, so symmetric matrices stay symmetric."""
        if not integrand:
            return {}
        last = integrand[max(integrand)].ravel()
        factor = last[np.argmax(np.abs(last) > 0.618 * np.abs(last).max())]
        rate = {monomial: series / factor for monomial, series in integrand.items()}
        index = next((j for j, known in enumerate(self.rates) if same_terms(rate, known, 4e-15)), len(self.rates))
        if index == len(self.rates):
            self.rates.append(rate)
        return {(Symbol(INTEGRAL, index),): factor * self.one}

    def derivative(self, terms: Terms) -> Terms:
        parts: list[tuple[Monomial, Any]] = []
        for monomial, series in super().derivative(terms).items():
            rest = tuple(s for s in monomial if not (s.unknown == INTEGRAL and s.order))
            if rest == monomial:
                parts.append((monomial, series))
            else:
                parts += self.product({rest: series}, self.rates[monomial[-1].component], "an integral").items()
        return combine(parts)

    def operation(self, node: Operation) -> list[Terms]:
        if isinstance(node, _KernelTime):
            # Centred and scaled, or a horizon far from zero would cancel all digits.
            return [combine([((), self._centre * self.one), ((_symbol_of(node),), self._radius * self.one)])]
        if isinstance(node, _RunningIntegral):
            return [self._separate(terms, node) for terms in self.components(node.integrand)]
        return super().operation(node)

    def misuse(self, terms: Terms) -> str:
        if all(symbol.unknown == _KERNEL_TIME for monomial in terms for symbol in monomial):
            return "is not polynomial in the kernel's t. Approximate it, or move factors in t out of the integral"
        return super().misuse(terms)

    def _operator(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Terms:
        """Make a sum zero on the cells where it cancels to rounding, which would otherwise be scaled up as data."""
        terms = super()._operator(node, component, indices)
        if isinstance(node, ufl.classes.Sum):
            first = self._visit(node.ufl_operands[0], component, indices)
            for monomial in terms.keys() & first.keys():
                real = np.abs(terms[monomial]).sum(axis=1) >= 32 * EPSILON * np.abs(first[monomial]).sum(axis=1)
                if terms[monomial][real].any():
                    terms[monomial] = trim(terms[monomial] * real[:, None])
        return terms

    def _separate(self, integrand: Terms, node: _RunningIntegral) -> Terms:
        own = _symbol_of(node.time)
        by_power: dict[int, Terms] = {}
        for monomial, series in integrand.items():
            rest = tuple(symbol for symbol in monomial if symbol != own)
            if any(symbol.unknown == _KERNEL_TIME for symbol in rest):
                raise InputError(f"{node} uses the t of another integral's kernel. Move that factor out of it.")
            by_power.setdefault(monomial.count(own), {})[rest] = series
        time = (self.cells.position() - [self._centre, 0.0]) / self._radius
        parts: list[tuple[Monomial, Any]] = []
        power: Any = self.one
        for exponent in range(max(by_power, default=0) + 1):
            parts += scaled(self.integral(by_power.get(exponent, {})), power).items()
            power = multiply(power, time)
        return combine(parts)


def _symbol_of(time: _KernelTime) -> Symbol:
    return Symbol(_KERNEL_TIME, time.count(), 0, CONSTANT)


def same_terms(left: Terms, right: Terms, tolerance: float) -> bool:
    """Whether each coefficient agrees on each cell, relative to its size there."""
    return left.keys() == right.keys() and all(
        (np.abs(add(series, -right[monomial])).sum(axis=1) <= tolerance * np.abs(series).sum(axis=1)).all()
        for monomial, series in left.items()
    )
