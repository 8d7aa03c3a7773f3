"""Checks of the SymPy input of functionals."""

from collections.abc import Sequence
from typing import Any

import sympy

from ..._core import InputError


def check_symbols(name: str, symbols: Sequence[Any]) -> None:
    if not symbols or not all(isinstance(s, sympy.Symbol) for s in symbols) or len(set(symbols)) < len(symbols):
        raise InputError(f"{name} must be distinct SymPy symbols, not {symbols!r}. Make them with sympy.symbols.")


def parse_expression(name: str, given: Any, symbols: Sequence[Any]) -> Any:
    try:
        expression = sympy.sympify(given, strict=True)
    except sympy.SympifyError:
        expression = None
    if not isinstance(expression, sympy.Expr) or expression.is_Matrix:
        raise InputError(f"{name} must be a scalar SymPy expression or a number, not {given!r}.")
    if stray := expression.free_symbols - set(symbols):
        raise InputError(
            f"{name} has the stray symbols {', '.join(sorted(map(str, stray)))}, but may depend only on "
            f"{', '.join(map(str, symbols))}. Substitute numbers for them. Symbols of one name differ if their "
            "assumptions do."
        )
    return expression
