"""Splitting a UFL form into fixed forms, each with a coefficient that depends on the Constants alone."""

from collections.abc import Iterable
from functools import reduce
from typing import Any, NoReturn

import numpy as np
import sympy
import ufl
from ufl import classes

from ..._core import InputError
from ...forms import Terminals, Walker, entanglement, is_uniform, with_fixed_quadrature
from ._checks import MAX_OPERATORS
from ._symbols import InSympy, Symbols

# The sum of coefficient * expression, with coefficients in SymPy and expressions in UFL.
Parts = dict[Any, Any]

_ONE = sympy.S.One


def split_form(form: Any, symbols: Symbols) -> Parts:
    """Forms without parameters and variables, by their coefficients."""
    splitter = _Splitter(symbols)
    integrals: dict[Any, list[Any]] = {}
    for integral in with_fixed_quadrature(form).integrals():
        for coefficient, integrand in splitter(integral.integrand()).items():
            integrals.setdefault(coefficient, []).append(integral.reconstruct(integrand=integrand))
    if len(integrals) > 1 and (reason := entanglement(form)):
        raise InputError(f"A form cannot be split by its Constants: {reason}. List its integrals as separate terms.")
    return {coefficient: ufl.Form(parts) for coefficient, parts in integrals.items()}


class _Splitter(Walker):
    def __init__(self, symbols: Symbols) -> None:
        super().__init__()
        self._symbols, self._in_sympy, self._terminals = symbols, InSympy(symbols), Terminals()

    def process(self, node: Any) -> Parts:
        if not self._symbols_in(node):
            return _collect([(_ONE, node)])
        if self._is_uniform(node) and not node.ufl_shape and not node.ufl_free_indices:
            return _collect([(self._in_sympy(node), ufl.as_ufl(1.0))])
        return super().process(node)

    def on_terminal(self, node: Any) -> Parts:
        components = self._symbols.components(node)
        units = np.eye(components.size).reshape(-1, *components.shape)
        return {symbol: ufl.as_tensor(unit.tolist()) for symbol, unit in zip(components.flat, units, strict=True)}

    def on_variable(self, node: Any, operand: Any, label: Any) -> Parts:
        return self(operand)

    def on_indexed(self, node: Any, first: Any, *others: Any) -> Parts:
        """An operation that is linear in its first operand."""
        return _collect((c, node._ufl_expr_reconstruct_(part, *others)) for c, part in self(first).items())

    on_index_sum = on_component_tensor = on_conj = on_real = on_restricted = on_indexed
    on_grad = on_cell_avg = on_facet_avg = on_indexed

    def on_sum(self, node: Any, left: Any, right: Any) -> Parts:
        return _collect([*self(left).items(), *self(right).items()])

    def on_product(self, node: Any, left: Any, right: Any) -> Parts:
        return _multiply(self(left), self(right))

    def on_list_tensor(self, node: Any, *operands: Any, fixed: tuple[Any, ...] = ()) -> Parts:
        """An operation that is linear in these operands taken together, which follow the fixed ones."""
        splits = [self(operand) for operand in operands]
        zeros = [classes.Zero(each.ufl_shape, each.ufl_free_indices, each.ufl_index_dimensions) for each in operands]
        return _collect(
            (c, node._ufl_expr_reconstruct_(*fixed, *(s.get(c, zero) for s, zero in zip(splits, zeros, strict=True))))
            for c in dict.fromkeys(c for parts in splits for c in parts)
        )

    def on_conditional(self, node: Any, condition: Any, then: Any, otherwise: Any) -> Parts:
        if not self._symbols_in(condition):
            return self.on_list_tensor(node, then, otherwise, fixed=(condition,))
        if not self._is_uniform(condition):
            return self.on_operator(node)
        holds = self._in_sympy(condition)
        return _collect(
            [(sympy.Piecewise((c, holds), (0, True)), part) for c, part in self(then).items()]
            + [(sympy.Piecewise((0, holds), (c, True)), part) for c, part in self(otherwise).items()]
        )

    def on_division(self, node: Any, numerator: Any, divisor: Any) -> Parts:
        scale, denominator = self._only_part(divisor, node)
        return _collect((c / scale, classes.Division(part, denominator)) for c, part in self(numerator).items())

    def on_abs(self, node: Any, operand: Any) -> Parts:
        scale, inside = self._only_part(operand, node)
        return _collect([(abs(scale), abs(inside))])

    def on_power(self, node: Any, base: Any, exponent: Any) -> Parts:
        if isinstance(exponent, classes.RealValue) and float(exponent).is_integer():
            parts, count = self(base), int(float(exponent))
            if len(parts) == 1:
                return _collect((c**count, part**count) for c, part in parts.items())
            if 0 < count < MAX_OPERATORS:
                return reduce(_multiply, [parts] * count)
        return self.on_operator(node)

    def on_operator(self, node: Any, *operands: Any) -> NoReturn:
        found = self._symbols_in(node)
        names, text = ", ".join(sorted(map(str, found))), str(node)[:200]
        if found & set(self._symbols.variables):
            raise InputError(f"A form is not affine in the variables: {text} uses {names}. Let them only scale terms.")
        raise InputError(
            f"A parameter cannot be split from position: {text} uses {names}. Write it as a sum of products of a "
            "function of the parameters and a function of position, by a series or an interpolation if need be."
        )

    def _only_part(self, operand: Any, node: Any) -> tuple[Any, Any]:
        return next(iter(parts.items())) if len(parts := self(operand)) == 1 else self.on_operator(node)

    def _symbols_in(self, node: Any) -> set[Any]:
        arrays = map(self._symbols.components, self._terminals(node))
        return {symbol for array in arrays if array is not None for symbol in array.flat}

    def _is_uniform(self, node: Any) -> bool:
        return all(map(is_uniform, self._terminals(node)))


def _multiply(left: Parts, right: Parts) -> Parts:
    return _collect((a * b, classes.Product(f, g)) for a, f in left.items() for b, g in right.items())


def _collect(terms: Iterable[tuple[Any, Any]]) -> Parts:
    """Add the expressions whose coefficients agree up to a number."""
    parts: Parts = {}
    for coefficient, expression in terms:
        number, coefficient = coefficient.as_coeff_Mul()
        if number == 0 or isinstance(expression, classes.Zero):
            continue
        if number != 1:
            expression = float(number) * expression
        parts[coefficient] = parts[coefficient] + expression if coefficient in parts else expression
        if len(parts) > MAX_OPERATORS:
            raise InputError(
                f"A form splits into more than {MAX_OPERATORS} operators. Use fewer distinct coefficients."
            )
    return parts
