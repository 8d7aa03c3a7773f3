"""Recognise the class of energies whose undiscretized minimum can be bounded, and hold their density exactly."""

import operator
from functools import reduce
from typing import Any

import firedrake as fd
import numpy as np
import sympy
import ufl

from ..._core import InputError
from ...forms import ComponentWalker, Place, describe, is_uniform, lowered, uniform_value

POSITION = sympy.symbols("x y")
_MOST_POWER = 200


def outside(cause: str) -> InputError:
    return InputError(f"continuous_bounds cannot treat {cause}. fe_sos.minimize bounds the discretized energy.")


def in_position(expression: Any) -> Any:
    """A lowered scalar UFL expression as a polynomial in position."""
    return _Polynomial(None, [], [])(expression)


class _Polynomial(ComponentWalker):
    """In position and the symbols for u and its derivatives, with exactly the coefficients that floats stand for."""

    def __init__(self, u: Any, fields: list[Any], derivatives: list[Any]) -> None:
        super().__init__()
        self._u, self._fields, self._derivatives = u, fields, derivatives

    def shortcut(self, node: Any, at: Place, *operands: Any) -> Any:
        if not all(map(is_uniform, self.terminals(node))):
            return None
        if not np.isfinite(value := uniform_value(at.scalar(node))):
            raise InputError(f"The coefficient {describe(node)} is NaN or infinite. Make it finite.")
        return sympy.Rational(value)

    def total(self, parts: list[Any], at: Place) -> Any:
        return sympy.Add(*parts)

    def on_coefficient(self, node: Any, at: Place) -> Any:
        return self._fields[at.component[0] if at.component else 0] if node == self._u else self.on_expr(node, at)

    def on_spatial_coordinate(self, node: Any, at: Place) -> Any:
        return POSITION[at.component[0]]

    def on_grad(self, node: Any, at: Place, operand: Any) -> Any:
        symbol = sympy.Symbol(f"{self(operand, at.undifferentiated())}.dx({at.component[-1]})")
        if symbol not in self._derivatives:
            raise outside(f"derivatives of order {str(symbol).count('.dx')} in {node.ufl_shape[-1]}D")
        return symbol

    def on_product(self, node: Any, at: Place, left: Any, right: Any) -> Any:
        return self(left, at) * self(right, at)

    def on_division(self, node: Any, at: Place, numerator: Any, divisor: Any) -> Any:
        if (number := self(divisor, at)).free_symbols or number == 0:
            raise outside(f"the division by {number.n(6)}")
        return self(numerator, at) / number

    def on_power(self, node: Any, at: Place, base: Any, exponent: Any) -> Any:
        count = self(exponent, at)
        return self(base, at) ** count if count.is_Integer and 0 <= count <= _MOST_POWER else self.on_expr(node, at)

    def on_conditional(self, node: Any, at: Place, condition: Any, then: Any, otherwise: Any) -> Any:
        if not is_uniform(condition):
            return self.on_expr(node, at)
        return self(then if self(ufl.conditional(condition, 1, 0)) else otherwise, at)

    def on_expr(self, node: Any, at: Place, *operands: Any) -> Any:
        raise outside(f"the term {describe(node)}, which is not a polynomial in position and u")


def to_ufl(polynomial: Any, values: dict[Any, Any]) -> Any:
    """The sum of the monomials, each with its own Constant, so that all energies of one shape share their kernels."""
    # A first term with u keeps the terms without it from merging into one datum, whose rounding would go uncharged.
    unknowns = [value for symbol, value in values.items() if symbol not in POSITION]
    total = fd.Constant(0.0) * unknowns[0] if unknowns else ufl.as_ufl(0.0)
    for powers, coefficient in sympy.Poly(polynomial, *values).terms():
        factors = [value**power for value, power in zip(values.values(), powers, strict=True) if power]
        total = total + reduce(operator.mul, factors, fd.Constant(float(coefficient)))
    return total


class Density:
    """``quadratic + potential``: terms with derivatives and constant coefficients, and a polynomial in position and u.

    Attributes
    ----------
    fields, slopes, curvatures
        Symbols for u's components, their first derivatives (component by component), and in 1D their second.
    order
        Of the highest derivative.
    """

    def __init__(self, J: Any, u: Any) -> None:
        self.dimension, self.shape = u.function_space().mesh().geometric_dimension, u.ufl_shape
        self.position = POSITION[: self.dimension]
        names = [f"u[{i}]" for i in range(self.shape[0])] if self.shape else ["u"]
        self.fields = [sympy.Symbol(name) for name in names]
        self.slopes = [sympy.Symbol(f"{name}.dx({axis})") for name in names for axis in range(self.dimension)]
        self.curvatures = [sympy.Symbol(f"{name}.dx(0).dx(0)") for name in names]
        self.total = sympy.expand(sum(self._read(integral, u) for integral in J.integrals()))
        self.potential = self.total.subs(dict.fromkeys(self.slopes + self.curvatures, 0))
        self.quadratic = sympy.expand(self.total - self.potential)
        self.order = 2 if self.quadratic.free_symbols & set(self.curvatures) else 1
        self.highest = self.curvatures if self.order == 2 else self.slopes
        for term in sympy.Add.make_args(self.quadratic):
            if term.free_symbols & set(self.position):
                raise outside(f"the term {term.n(6)}, whose coefficient depends on position")
            if sympy.total_degree(term) > 2:
                raise outside(f"the term {term.n(6)}, which has a derivative and is more than quadratic")
            if self.dimension == 2 and term.free_symbols & set(self.fields):
                raise outside(f"the term {term.n(6)}, which in 2D multiplies u by a derivative")
        for lower in (self.fields, self.slopes) if self.order == 2 else ():
            if not self.coupling(lower, self.curvatures).is_symmetric():
                raise outside("products of u[i] or u[i].dx(0) with u[j].dx(0).dx(0) that are not symmetric in i and j")

    def coupling(self, left: list[Any], right: list[Any]) -> Any:
        """The second derivatives of the quadratic part."""
        return sympy.Matrix(len(left), len(right), lambda i, j: self.quadratic.diff(left[i], right[j]))

    def residuals(self) -> list[Any]:
        """The Euler-Lagrange expressions within a cell, for an interpolant: linear, or cubic for the second order."""
        forces = sympy.Matrix([self.potential.diff(field) for field in self.fields])
        if self.dimension == 1:
            drift = self.coupling(self.fields, self.slopes)
            forces += (drift - drift.T) * sympy.Matrix(self.slopes)
        if self.order == 2:
            forces -= 2 * self.middle() * sympy.Matrix(self.curvatures)
        return [sympy.expand(force) for force in forces]

    def middle(self) -> Any:
        """In 1D, the matrix of ``u' . M u'`` once ``u . B u''`` is integrated by parts."""
        mixed = self.coupling(self.fields, self.curvatures)
        return (self.coupling(self.slopes, self.slopes) - mixed - mixed.T) / 2

    def values(self, function: Any) -> dict[Any, Any]:
        """The UFL expression of each symbol, for a function of u's shape on any mesh."""
        x = ufl.SpatialCoordinate(function.function_space().mesh())
        parts = [function[i] for i in range(self.shape[0])] if self.shape else [function]
        slopes = [part.dx(axis) for part in parts for axis in range(self.dimension)]
        values = dict(zip([*self.position, *self.fields, *self.slopes], [*x, *parts, *slopes], strict=True))
        if self.order == 2:
            values |= {symbol: slope.dx(0) for symbol, slope in zip(self.curvatures, slopes, strict=True)}
        return values

    def _read(self, integral: Any, u: Any) -> Any:
        if integral.integral_type() != "cell" or integral.subdomain_id() != "everywhere":
            raise outside(f"the term {describe(integral.integrand())}, which is not integrated over the whole domain")
        derivatives = self.slopes + (self.curvatures if self.dimension == 1 else [])
        return _Polynomial(u, self.fields, derivatives)(lowered(integral.integrand()))
