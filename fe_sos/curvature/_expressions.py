"""Functions of a few variables, with their first two derivatives, on floats and on intervals.

An expression is *undefined* where a part of it is, other than a branch that is not taken.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from ..intervals import FLOAT_FUNCTIONS, INTERVAL_FUNCTIONS, Inexact, Interval, integer_power, real_power


@dataclass(frozen=True, eq=False)
class Node:
    """``operation`` is one of these, or the name of a function of one operand.

    "number", "variable", "field"
        ``value`` is a Fraction, or an index. A field is a datum that differs from point to point.
    "sum", "product"
    "power"
        The exponent is the Fraction ``value``, or else a second operand without variables.
    "select"
        The second operand where the first is positive, and otherwise the third.
    """

    operation: str
    operands: tuple["Node", ...] = ()
    value: Any = None


@dataclass
class Taylor:
    """A value, and its derivatives by variable and by ascending pair of variables. Those left out are zero.

    On intervals, the derivatives are unbounded unless the function is smooth throughout.
    """

    value: Any
    gradient: dict[int, Any] = field(default_factory=dict)
    hessian: dict[tuple[int, int], Any] = field(default_factory=dict)
    void: Any = np.False_  # on intervals: undefined throughout
    partial: Any = np.False_  # on intervals: perhaps undefined somewhere


DOMAINS = {"ln": (0.0, np.inf), "xlogx": (0.0, np.inf), "asin": (-1.0, 1.0), "acos": (-1.0, 1.0)}
_TWO_BY_ROOT_PI = Inexact.rounded(2 / np.sqrt(np.pi), 4)


def fold(root: Node, rule: Callable[[Node, list[Any]], Any]) -> Any:
    """Apply a rule to each node and the results of its operands, once."""
    known: dict[Node, Any] = {}

    def visit(node: Node) -> Any:
        if node not in known:
            known[node] = rule(node, [visit(operand) for operand in node.operands])
        return known[node]

    result = visit(root)
    known.clear()  # `visit` refers to itself, and would hold the arrays until the next collection
    return result


def polynomial_value(root: Node, fields: Sequence[Inexact]) -> Inexact:
    """Of a polynomial in the fields."""

    def rule(node: Node, operands: list[Inexact]) -> Inexact:
        if node.operation in ("number", "field"):
            return fields[node.value] if node.operation == "field" else Inexact.of(node.value)
        operands = operands * int(node.value) if node.operation == "power" else operands
        return reduce(operator.add if node.operation == "sum" else operator.mul, operands)

    return fold(root, rule)


def fields_of(root: Node) -> set[int]:
    return fold(root, lambda node, found: {node.value} if node.operation == "field" else set().union(*found))


def expand(root: Node, variables: Sequence[Any], fields: Any, order: int = 2) -> Taylor:
    """The derivatives up to this order. Variables and fields are all floats, where undefined is NaN, or intervals."""
    kind = _OnIntervals if isinstance(variables[0], Interval) else _OnFloats

    def rule(node: Node, operands: list[Taylor]) -> Taylor:
        match node.operation:
            case "number":
                return Taylor(kind.number(node.value))
            case "field":
                return Taylor(fields[node.value])
            case "variable":
                return Taylor(variables[node.value], {node.value: _ONE} if order else {})
            case "sum":
                return reduce(_plus, operands)
            case "product":
                return reduce(lambda left, right: _times(left, right, order), operands)
            case "select":
                return kind.select(*operands)
        inner = operands[0]
        exponent = operands[1].value if len(operands) > 1 else node.value
        outer = _derivatives(node.operation, inner.value, exponent, kind)
        result = Taylor(next(outer), {}, {}, *kind.domain(node.operation, inner, exponent))
        if inner.gradient:
            slope = next(outer)
            result.gradient = {i: _product(slope, first) for i, first in inner.gradient.items()}
            if order > 1:
                bend, pairs = next(outer), product(inner.gradient.items(), repeat=2)
                squares = {(i, j): kind.square(a) if i == j else _product(a, b) for (i, a), (j, b) in pairs if i <= j}
                result.hessian = _added(_scaled(inner.hessian, slope), _scaled(squares, bend))
        return result

    result = fold(root, rule)
    result.gradient = {i: kind.number(first) for i, first in result.gradient.items()}
    result.hessian = {pair: kind.number(second) for pair, second in result.hessian.items()}
    return result


def _derivatives(name: str, x: Any, exponent: Any, kind: Any) -> Any:
    """Yields the function's value, slope and second derivative, each when it is asked for."""
    if name == "power":
        factor = exponent if not isinstance(exponent, Fraction) else kind.number(exponent)
        yield kind.power(x, exponent)
        linear = isinstance(exponent, Fraction) and exponent == 1
        yield kind.number(1.0) if linear else factor * kind.power(x, exponent - 1)
        yield kind.number(0.0) if linear else factor * (factor - 1) * kind.power(x, exponent - 2)
        return
    apply = kind.functions
    yield (value := apply[name](x))
    match name:
        case "exp":
            yield from (value, value)
        case "ln":
            yield kind.power(x, Fraction(-1))
            yield -kind.power(x, Fraction(-2))
        case "xlogx":
            yield apply["ln"](x) + 1.0
            yield kind.power(x, Fraction(-1))
        case "sin" | "cos":
            yield apply["cos"](x) if name == "sin" else -apply["sin"](x)
            yield -value
        case "sinh" | "cosh":
            yield apply["cosh" if name == "sinh" else "sinh"](x)
            yield value
        case "tan" | "tanh":
            sign = 1.0 if name == "tan" else -1.0
            yield (slope := kind.square(value) * sign + 1.0)
            yield value * slope * (2 * sign)
        case "asin" | "acos":
            sign, rest = 1.0 if name == "asin" else -1.0, 1.0 - kind.square(x)
            yield kind.power(rest, Fraction(-1, 2)) * sign
            yield kind.power(rest, Fraction(-3, 2)) * x * sign
        case "atan":
            yield (slope := kind.power(kind.square(x) + 1.0, Fraction(-1)))
            yield kind.square(slope) * x * -2.0
        case "erf":
            yield (slope := apply["exp"](-kind.square(x)) * kind.number(_TWO_BY_ROOT_PI))
            yield slope * x * -2.0
        case "abs":
            yield from kind.kink(x)


class _OnFloats:
    functions = FLOAT_FUNCTIONS
    square = np.square

    @staticmethod
    def number(value: Any) -> Any:
        return np.float64(Inexact.of(value).value)

    @staticmethod
    def power(x: Any, exponent: Any) -> Any:
        if isinstance(exponent, Fraction) and exponent.denominator == 1 and 1 < abs(exponent) <= 8:
            result = reduce(operator.mul, [x] * abs(int(exponent)))  # far faster than pow
            return result if exponent > 0 else 1 / result
        return np.asarray(x) ** (float(exponent) if isinstance(exponent, Fraction) else exponent)

    @staticmethod
    def kink(x: Any) -> tuple[Any, Any]:
        return np.sign(x), np.float64(0)

    @staticmethod
    def domain(name: str, inner: Taylor, exponent: Any) -> tuple[Any, Any]:
        return np.False_, np.False_

    @staticmethod
    def select(condition: Taylor, first: Taylor, second: Taylor) -> Taylor:
        result = _entrywise(lambda a, b: np.where(condition.value > 0, a, b), first, second, _OnFloats)
        result.value = np.where(np.isnan(condition.value), np.nan, result.value)
        return result


class _OnIntervals:
    functions = INTERVAL_FUNCTIONS
    number = Interval.of

    @staticmethod
    def square(x: Any) -> Any:
        return integer_power(Interval.of(x), 2)

    @staticmethod
    def power(x: Interval, exponent: Any) -> Interval:
        if isinstance(exponent, Fraction) and exponent.denominator == 1:
            return integer_power(x, int(exponent))
        return real_power(x, Interval.of(exponent))

    @staticmethod
    def kink(x: Interval) -> tuple[Interval, Interval]:
        crossed = (x.low <= 0) & (x.high >= 0)
        return Interval.of(np.sign(x.low)).unless(crossed), Interval.of(0.0).unless(crossed)

    @staticmethod
    def domain(name: str, inner: Taylor, exponent: Any) -> tuple[Any, Any]:
        x, void = inner.value, np.False_
        if name == "power" and isinstance(exponent, Fraction) and exponent.denominator == 1:
            partial = (x.low <= 0) & (x.high >= 0) & (exponent < 0)
        elif name == "power":
            ends = Interval.of(exponent)
            void, partial = (x.high < 0) & (np.ceil(ends.low) > ends.high), x.low <= 0
        elif name in DOMAINS:
            least, most = DOMAINS[name]
            void, partial = (x.high < least) | (x.low > most), (x.low <= least) | ((x.high >= most) & (most < np.inf))
        else:
            partial = np.isinf(INTERVAL_FUNCTIONS[name](x).low) if name == "tan" else np.False_
        return inner.void | void, inner.partial | partial

    @staticmethod
    def select(condition: Taylor, first: Taylor, second: Taylor) -> Taylor:
        # C takes a comparison with NaN as false and goes on, so an undefined condition allows either branch.
        holds, fails = (side & ~condition.partial for side in (condition.value.low > 0, condition.value.high < 0))
        unknown = ~(holds | fails)
        result = _entrywise(lambda a, b: Interval.where(holds, a, b).unless(unknown), first, second, _OnIntervals)
        either = Interval.where(first.void, second.value, first.value)
        either = either.hull(Interval.where(second.void, either, second.value))
        result.value = Interval.where(unknown, either, result.value)
        result.void = (first.void | fails) & (second.void | holds)
        result.partial = (first.partial & ~fails) | (second.partial & ~holds) | unknown
        return result


_ONE = np.float64(1)  # the slope of a variable, which is recognized to save a product


def _product(a: Any, b: Any) -> Any:
    return b if a is _ONE else a if b is _ONE else a * b


def _scaled(entries: dict[Any, Any], factor: Any) -> dict[Any, Any]:
    return {key: _product(entry, factor) for key, entry in entries.items()}


def _added(left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
    return left | {key: left[key] + entry if key in left else entry for key, entry in right.items()}


def _plus(left: Taylor, right: Taylor) -> Taylor:
    derivatives = _added(left.gradient, right.gradient), _added(left.hessian, right.hessian)
    return Taylor(left.value + right.value, *derivatives, left.void | right.void, left.partial | right.partial)


def _times(left: Taylor, right: Taylor, order: int) -> Taylor:
    gradient = _added(_scaled(left.gradient, right.value), _scaled(right.gradient, left.value))
    hessian = _added(_scaled(left.hessian, right.value), _scaled(right.hessian, left.value))
    for (i, a), (j, b) in product(left.gradient.items(), right.gradient.items()) if order > 1 else ():
        cross = _product(a, b)
        hessian = _added(hessian, {(min(i, j), max(i, j)): cross + cross if i == j else cross})
    return Taylor(left.value * right.value, gradient, hessian, left.void | right.void, left.partial | right.partial)


def _entrywise(pick: Callable[[Any, Any], Any], first: Taylor, second: Taylor, kind: Any) -> Taylor:
    def merged(left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
        return {key: pick(kind.number(left.get(key, 0.0)), kind.number(right.get(key, 0.0))) for key in left | right}

    derivatives = merged(first.gradient, second.gradient), merged(first.hessian, second.hessian)
    return Taylor(pick(first.value, second.value), *derivatives)
