"""Splitting a UFL form into fixed forms, each with a coefficient that depends on the Constants alone."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
import sympy
import ufl
from ufl import classes

from .._core import InputError
from ..forms import with_fixed_quadrature
from ._checks import MAX_OPERATORS
from ._symbols import Symbols, is_uniform

# The sum of coefficient * expression, with coefficients in SymPy and expressions in UFL.
Parts = dict[Any, Any]

_ONE = sympy.S.One
_LINEAR_IN_FIRST_OPERAND = (
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.Conj,
    classes.Real,
    classes.Restricted,
    classes.Grad,
    classes.CellAvg,
    classes.FacetAvg,
)


def split_form(form: Any, symbols: Symbols) -> Parts:
    """Forms without parameters and variables, by their coefficients."""
    splitter = _Splitter(symbols)
    integrals: dict[Any, list[Any]] = {}
    for integral in with_fixed_quadrature(form).integrals():
        for coefficient, integrand in splitter.split(integral.integrand()).items():
            integrals.setdefault(coefficient, []).append(integral.reconstruct(integrand=integrand))
    return {coefficient: ufl.Form(parts) for coefficient, parts in integrals.items()}


class _Splitter:
    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self._parts: dict[Any, Parts] = {}
        self._dependence: dict[Any, tuple[frozenset[Any], bool]] = {}

    def split(self, node: Any) -> Parts:
        if node not in self._parts:
            self._parts[node] = self._split(node)
        return self._parts[node]

    def _depends(self, node: Any) -> tuple[frozenset[Any], bool]:
        """The symbols in an expression, and whether it is the same everywhere on the mesh."""
        if node not in self._dependence:
            if node._ufl_is_terminal_:
                components = self._symbols.components(node)
                self._dependence[node] = frozenset(() if components is None else components.flat), is_uniform(node)
            else:
                found, uniform = zip(*map(self._depends, node.ufl_operands), strict=True)
                self._dependence[node] = frozenset().union(*found), all(uniform)
        return self._dependence[node]

    def _split(self, node: Any) -> Parts:
        found, uniform = self._depends(node)
        if not found:
            return _collect([(_ONE, node)])
        if uniform and not node.ufl_shape and not node.ufl_free_indices:
            return _collect([(self._symbols.scalar(node), ufl.as_ufl(1.0))])
        if node._ufl_is_terminal_:
            components = self._symbols.components(node)
            units = np.eye(components.size).reshape(-1, *components.shape)
            return {symbol: ufl.as_tensor(unit.tolist()) for symbol, unit in zip(components.flat, units, strict=True)}
        first, *others = node.ufl_operands
        if isinstance(node, classes.Variable):
            return self.split(first)
        if isinstance(node, _LINEAR_IN_FIRST_OPERAND):
            return _collect((c, node._ufl_expr_reconstruct_(part, *others)) for c, part in self.split(first).items())
        if isinstance(node, classes.Sum):
            return _collect([*self.split(first).items(), *self.split(others[0]).items()])
        if isinstance(node, classes.Product):
            return _multiply(self.split(first), self.split(others[0]))
        if isinstance(node, classes.ListTensor):
            return self._split_jointly(node, (), node.ufl_operands)
        if isinstance(node, classes.Conditional):
            if not self._depends(first)[0]:
                return self._split_jointly(node, (first,), others)
            if self._depends(first)[1]:
                holds = self._symbols.scalar(first)
                then, otherwise = (self.split(branch).items() for branch in others)
                return _collect(
                    [(sympy.Piecewise((c, holds), (0, True)), part) for c, part in then]
                    + [(sympy.Piecewise((0, holds), (c, True)), part) for c, part in otherwise]
                )
        if isinstance(node, classes.Division) and len(divisor := self.split(others[0])) == 1:
            [(scale, denominator)] = divisor.items()
            return _collect((c / scale, classes.Division(part, denominator)) for c, part in self.split(first).items())
        if isinstance(node, classes.Abs) and len(inside := self.split(first)) == 1:
            return _collect((abs(c), abs(part)) for c, part in inside.items())
        if isinstance(node, classes.Power) and isinstance(others[0], classes.RealValue):
            base, exponent = self.split(first), float(others[0])
            if exponent.is_integer() and len(base) == 1:
                return _collect((c ** int(exponent), part ** int(exponent)) for c, part in base.items())
            if exponent.is_integer() and 0 < exponent < MAX_OPERATORS:
                return reduce(_multiply, [base] * int(exponent))
        raise self._refusal(node, found)

    def _split_jointly(self, node: Any, fixed: tuple[Any, ...], operands: Any) -> Parts:
        """Split an operation that is linear in these operands taken together."""
        splits = [self.split(operand) for operand in operands]
        zeros = [classes.Zero(each.ufl_shape, each.ufl_free_indices, each.ufl_index_dimensions) for each in operands]
        return _collect(
            (c, node._ufl_expr_reconstruct_(*fixed, *(s.get(c, zero) for s, zero in zip(splits, zeros, strict=True))))
            for c in dict.fromkeys(c for parts in splits for c in parts)
        )

    def _refusal(self, node: Any, found: frozenset[Any]) -> InputError:
        names, text = ", ".join(sorted(map(str, found))), str(node)[:200]
        if found & set(self._symbols.variables):
            return InputError(f"A form is not affine in the variables: {text} uses {names}. Let them only scale terms.")
        return InputError(
            f"A parameter cannot be split from position: {text} uses {names}. Write it as a sum of products of a "
            "function of the parameters and a function of position, by a series or an interpolation if need be."
        )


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
