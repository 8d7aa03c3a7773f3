"""The user's parameters and variables as SymPy symbols, and scalar expressions of them as formulas."""

import math
from numbers import Real
from typing import Any

import numpy as np
import sympy
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals

from ..._core import Floats, InputError, listed
from ...forms import ComponentWalker, Place, constant_values, is_constant, is_uniform, set_constant
from ._formulas import OPERATIONS, Formula

# By the names of UFL's classes.
_FUNCTIONS = {
    **{name: getattr(sympy, name.lower()) for name in "Sqrt Exp Sin Cos Tan Sinh Cosh Tanh Asin Acos Atan".split()},
    **{name: getattr(sympy, name.lower()) for name in "Atan2 Erf BesselJ BesselY BesselI BesselK".split()},
    **{name: getattr(sympy, name.capitalize()) for name in "EQ NE LT LE GT GE".split()},
    **{f"{name}Condition": getattr(sympy, name) for name in ("And", "Or", "Not")},
    **dict.fromkeys(("PositiveRestricted", "NegativeRestricted"), lambda value: value),
    "Product": sympy.Mul,
    "Division": lambda numerator, denominator: numerator / denominator,
    "Power": sympy.Pow,
    "Ln": sympy.log,
    "Abs": sympy.Abs,
    "MinValue": sympy.Min,
    "MaxValue": sympy.Max,
    "Conditional": lambda condition, then, otherwise: sympy.Piecewise((then, condition), (otherwise, True)),
}


class Symbols:
    """One real symbol for each component of each parameter and variable."""

    def __init__(self, parameters: Any, variables: Any) -> None:
        self._components: dict[Any, Any] = {}  # each of the user's objects, with an array of its symbols
        self._given_parameters, self.parameters = self._declare(parameters, "parameters")
        self._given_variables, self.variables = self._declare(variables, "variables")

    def _declare(self, given: Any, name: str) -> tuple[list[Any], list[Any]]:
        objects, symbols = listed(given), []
        for position, item in enumerate(objects):
            if not (is_constant(item) or isinstance(item, sympy.Symbol)):
                kinds = "Constants or SymPy symbols, or Functions in the space R"
                raise InputError(f"{name} must list {kinds}, not this {type(item).__name__}.")
            if item in self._components:
                raise InputError(f"{name}[{position}] is listed twice among parameters and variables. List it once.")
            components = np.empty(getattr(item, "ufl_shape", ()), object)
            for index in np.ndindex(components.shape):
                components[index] = sympy.Symbol(f"{name}[{position}]{list(index) or ''}", real=True)
            self._components[item] = components
            symbols += components.ravel().tolist()
        return objects, symbols

    def components(self, terminal: Any) -> Any:
        """The array of symbols for a UFL terminal, or None if it is neither a parameter nor a variable."""
        return self._components.get(terminal) if is_constant(terminal) else None

    def fixed_number(self, given: Any, what: str) -> float:
        """The value of a number, or of an expression that uses no parameter or variable."""
        if isinstance(given, classes.Expr | sympy.Expr):
            terminals = given.free_symbols if isinstance(given, sympy.Expr) else traverse_unique_terminals(given)
            if any(terminal in self._components for terminal in terminals):
                raise InputError(f"{what} uses a parameter or a variable. Give a fixed number, or None.")
        return float(given)

    def current_parameters(self) -> Floats:
        if not all(map(is_constant, self._given_parameters)):
            raise InputError("A SymPy symbol has no current value. Give mu.")
        return np.array([value for item in self._given_parameters for value in constant_values(item).flat], dtype=float)

    def assign_variables(self, x: Floats) -> None:
        start = 0
        for item in self._given_variables:
            components = self._components[item]
            if is_constant(item):
                set_constant(item, x[start : start + components.size])
            start += components.size

    def read(self, given: Any, what: str) -> Any:
        """A number, or a scalar UFL or SymPy expression of the symbols, in SymPy."""
        if isinstance(given, sympy.Expr):
            if unknown := given.free_symbols - set(self._components):
                raise InputError(f"{what} uses {unknown}. List every symbol in parameters or variables.")
            return given.xreplace({symbol: self._components[symbol][()] for symbol in given.free_symbols})
        if isinstance(given, Real):
            return _number(float(given))
        if not isinstance(given, classes.Expr) or given.ufl_shape or given.ufl_free_indices:
            raise InputError(
                f"{what} must be a number or a scalar UFL or SymPy expression, not this {type(given).__name__}. "
                "Write a function of the parameters as an expression, so that a model can save it."
            )
        if not is_uniform(given):
            raise InputError(f"{what} depends on position: {given}. Use Constants only, and put the rest in a form.")
        return InSympy(self)(expand_derivatives(given))

    def formulas(self, expression: Any, what: str) -> list[Formula]:
        """The constant term of an expression that is affine in the variables, then the factor of each."""
        parts = self._affine_parts(expression)
        if parts is None:
            parts = self._affine_parts(sympy.expand(expression))
        if parts is None:
            raise InputError(
                f"{what} is not affine in the variables: it has the factor {expression}. "
                "Make the nonlinear part a variable of its own, or a parameter."
            )
        return [self._formula(part) for part in parts]

    def _affine_parts(self, expression: Any) -> list[Any] | None:
        if not expression.has(*self.variables):
            return [expression] + [sympy.S.Zero] * len(self.variables)
        if expression.is_Symbol:
            return [sympy.Integer(int(expression == symbol)) for symbol in (None, *self.variables)]
        if expression.is_Mul:
            factor, rest = expression.as_independent(*self.variables, as_Add=False)
            parts = None if rest.is_Mul else self._affine_parts(rest)
            return parts and [factor * part for part in parts]
        if expression.is_Add:
            terms: list[Any] = [self._affine_parts(term) for term in expression.args]
            return [sympy.Add(*column) for column in zip(*terms, strict=True)] if all(terms) else None
        if expression.is_Piecewise and not any(piece.cond.has(*self.variables) for piece in expression.args):
            terms = [self._affine_parts(piece.expr) for piece in expression.args]
            conditions = [piece.cond for piece in expression.args]
            if all(terms):
                return [sympy.Piecewise(*zip(column, conditions, strict=True)) for column in zip(*terms, strict=True)]
        return None

    def _formula(self, expression: Any) -> Formula:
        if expression in (sympy.true, sympy.false):
            return float(bool(expression))
        if expression.is_number:
            if not (expression.is_real and math.isfinite(float(expression))):
                raise InputError(f"A coefficient holds the number {expression}. Use finite real numbers.")
            return float(expression)
        if expression.is_Symbol:
            return ["parameter", self.parameters.index(expression)]
        if expression.is_Piecewise and expression.args[-1].cond == sympy.true:
            formula = self._formula(expression.args[-1].expr)
            for piece in reversed(expression.args[:-1]):
                formula = ["if", self._formula(piece.cond), self._formula(piece.expr), formula]
            return formula
        name = type(expression).__name__
        if name != "ITE" and name not in OPERATIONS:
            raise InputError(f"A coefficient cannot use {name}. Rewrite {expression} with elementary functions.")
        return ["if" if name == "ITE" else name, *map(self._formula, expression.args)]


class InSympy(ComponentWalker):
    """A scalar UFL expression or a condition, made of Constants alone. It remembers the values of the fixed ones."""

    def __init__(self, symbols: Symbols) -> None:
        super().__init__()
        self._symbols = symbols

    def total(self, parts: list[Any], at: Place) -> Any:
        return sympy.Add(*parts)

    def on_expr(self, node: Any, at: Place, *operands: Any) -> Any:
        if (components := self._symbols.components(node)) is not None:
            return components[at.component]
        if is_constant(node):
            return _number(float(constant_values(node)[at.component]))
        if not operands and isinstance(number := at.scalar(node), classes.Zero | classes.RealValue):
            return _number(float(number))
        if function := _FUNCTIONS.get(type(node).__name__):
            return function(*[self(operand, at) for operand in operands])
        raise InputError(f"A coefficient cannot use {type(node).__name__}. Rewrite {node} without it.")


def _number(value: float) -> Any:
    return sympy.Integer(int(value)) if value.is_integer() and abs(value) < 2**53 else sympy.Float(value)
