"""Recognise the class of energies whose undiscretized minimum can be bounded, and hold their density exactly."""

import operator
from functools import reduce
from typing import Any

import firedrake as fd
import numpy as np
import sympy
import ufl
from ufl import classes as c
from ufl.algorithms import expand_indices, extract_coefficients, strip_variables
from ufl.domain import extract_domains

from ..._core import InputError
from ...forms import Integrand, describe, lowered

POSITION = sympy.symbols("x y")


def outside(cause: str) -> InputError:
    return InputError(f"continuous_bounds cannot treat {cause}. fe_sos.minimize bounds the discretized energy.")


def in_position(expression: Any) -> Any:
    """A scalar UFL expression as a polynomial in position, with exactly the coefficients that the floats stand for."""
    numbers = [f for f in extract_coefficients(expression) if f.ufl_element().family() == "Real"]
    if numbers:
        expression = ufl.replace(expression, {f: fd.Constant(f.dat.data_ro.reshape(f.ufl_shape)) for f in numbers})
    if not extract_domains(expression):
        value = float(expression)
        if not np.isfinite(value):
            raise InputError(f"The coefficient {describe(expression)} is NaN or infinite. Make it finite.")
        return sympy.Rational(value)
    # expand_indices would take one component of a tensor variable for all of them.
    return _convert(expand_indices(strip_variables(expression)))


def _convert(node: Any) -> Any:
    operands = node.ufl_operands
    if not extract_domains(node):
        return in_position(node)
    if isinstance(node, c.Indexed) and isinstance(operands[0], c.SpatialCoordinate):
        return POSITION[int(operands[1][0])]
    if isinstance(node, c.Sum | c.Product):
        return (sympy.Add if isinstance(node, c.Sum) else sympy.Mul)(*map(_convert, operands))
    if isinstance(node, c.Division | c.Power) and not extract_domains(operands[1]):
        left, right = map(_convert, operands)
        if isinstance(node, c.Division) and right != 0:
            return left / right
        if isinstance(node, c.Power) and right.is_integer and 0 <= right <= 200:
            return left**right
    raise outside(f"the term {describe(node)}, which is not a polynomial in position")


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

    def degree(self, polynomial: Any, element_degree: int) -> int:
        """The degree in position, once a polynomial of ``element_degree`` stands for u."""
        weights = dict.fromkeys(self.position, 1) | dict.fromkeys(self.fields, element_degree)
        weights |= dict.fromkeys(self.slopes, element_degree - 1) | dict.fromkeys(self.curvatures, element_degree - 2)
        return int(max(np.dot(powers, list(weights.values())) for powers in sympy.Poly(polynomial, *weights).monoms()))

    def _read(self, integral: Any, u: Any) -> Any:
        if integral.integral_type() != "cell" or integral.subdomain_id() != "everywhere":
            raise outside(f"the term {describe(integral.integrand())}, which is not integrated over the whole domain")
        try:
            integrand = Integrand(lowered(integral.integrand()), u)
            integrand.require_polynomial()
        except InputError as error:
            raise outside(f"this energy. {error}".rstrip(".")) from error
        results: list[Any] = []
        for step in integrand.steps:
            operands = [results[operand] for operand in step.operands]
            if step.operation == "jet":
                results.append(self._symbol(*integrand.jets[step.value][:2]))
            elif step.operation in ("number", "datum"):
                results.append(
                    in_position(integrand.data[step.value] if step.operation == "datum" else ufl.as_ufl(step.value))
                )
            elif step.operation in ("sum", "product"):
                results.append((sympy.Add if step.operation == "sum" else sympy.Mul)(*operands))
            elif step.operation == "power":
                results.append(operands[0] ** step.value)
            elif step.operation == "select":
                results.append(operands[1] if operands[0] else operands[2])
            elif operands[1].free_symbols or operands[1] == 0:
                raise outside(f"the division by {operands[1].n(6)}")
            else:
                results.append(operands[0] / operands[1])
        return results[integrand.result]

    def _symbol(self, component: tuple[int, ...], axes: tuple[int, ...]) -> Any:
        index = component[0] if component else 0
        if len(axes) > (2 if self.dimension == 1 else 1):
            raise outside(f"derivatives of order {len(axes)} in {self.dimension}D")
        if len(axes) == 1:
            return self.slopes[index * self.dimension + axes[0]]
        return self.curvatures[index] if axes else self.fields[index]
