"""SymPy expressions evaluated in Arb's ball arithmetic, on numbers or on Taylor series."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import sympy
from flint import arb, arb_series, ctx

from .._core import InputError

Evaluator = Callable[[Sequence[Any]], Any]


def _absolute(x: Any) -> Any:
    if isinstance(x, arb):
        return abs(x)
    if not (x[0] > 0 or x[0] < 0):
        raise ValueError("Abs may have its kink here")
    return x if x[0] > 0 else -x


def _tanh(x: Any) -> Any:
    return 1 - 2 / ((2 * x).exp() + 1)


_FUNCTIONS: dict[Any, Callable[[Any], Any]] = {
    **{getattr(sympy, name): operator.methodcaller(name) for name in "exp log sin cos tan asin acos atan erf".split()},
    sympy.sinh: lambda x: (x.exp() - (-x).exp()) / 2,
    sympy.cosh: lambda x: (x.exp() + (-x).exp()) / 2,
    sympy.tanh: _tanh,
    sympy.Abs: _absolute,
}


@contextmanager
def precision(terms: int) -> Iterator[None]:
    """Arb's settings are global: work with 128 bits and series of this length, then restore them."""
    saved = ctx.prec, ctx.cap
    ctx.prec, ctx.cap = 128, terms
    try:
        yield
    finally:
        ctx.prec, ctx.cap = saved


def compile_expression(expression: Any, symbols: Sequence[Any]) -> Evaluator:
    """A function of one ball or series per symbol, whose result encloses the expression."""
    if expression in symbols:
        return operator.itemgetter(list(symbols).index(expression))
    if (constant := _constant(expression)) is not None:
        return lambda _: constant
    parts = [compile_expression(argument, symbols) for argument in expression.args] if _is_known(expression) else []
    if not parts:
        names = ", ".join(sorted(function.__name__ for function in _FUNCTIONS))
        raise InputError(
            f"The term {expression} is too rough for the truncation bound, or not real, or of an unknown kind. Write "
            f"smooth kernels with arithmetic, powers and {names}."
        )
    if expression.is_Add or expression.is_Mul:
        combine = operator.add if expression.is_Add else operator.mul
        return lambda values: reduce(combine, [part(values) for part in parts])
    if expression.is_Pow:
        base, exponent = parts
        if expression.exp.is_number and (expression.exp % 1).is_zero:
            power = int(expression.exp)
            return lambda values: _integer_power(base(values), power)
        return lambda values: (base(values).log() * exponent(values)).exp()
    function = _FUNCTIONS[expression.func]
    return lambda values: function(parts[0](values))


def taylor_bounds(evaluate: Evaluator, balls: Sequence[Any], variable: int, unit: float, terms: int) -> list[float]:
    """Bounds on ``abs(f^(n)) unit^n / n!`` in one variable, throughout the balls; infinite near a singularity."""
    arguments = [arb_series([ball, unit], prec=terms) if i == variable else ball for i, ball in enumerate(balls)]
    try:
        result = evaluate(arguments)
    except (ValueError, ZeroDivisionError):
        return [math.inf] * terms
    if isinstance(result, arb_series) and result.prec < terms:
        return [math.inf] * terms
    coefficients = result.coeffs() if isinstance(result, arb_series) else [result]
    if not all(coefficient.is_finite() for coefficient in coefficients):
        return [math.inf] * terms
    return [float(coefficient.abs_upper()) for coefficient in coefficients] + [0.0] * (terms - len(coefficients))


def _is_known(expression: Any) -> bool:
    return expression.is_Add or expression.is_Mul or expression.is_Pow or expression.func in _FUNCTIONS


def _constant(expression: Any) -> Any:
    if expression.is_Rational or expression.is_Float:
        exact = sympy.Rational(expression)
        return arb(int(exact.p)) / arb(int(exact.q))
    return arb.pi() if expression is sympy.pi else arb(1).exp() if expression is sympy.E else None


def _integer_power(x: Any, power: int) -> Any:
    """By products, since Arb's own power of a ball around zero is indeterminate."""
    if power < 0:
        return _integer_power(1 / x, -power)
    if power < 2:
        return x if power else arb(1)
    half = _integer_power(x, power // 2)
    return half * half * x if power % 2 else half * half
