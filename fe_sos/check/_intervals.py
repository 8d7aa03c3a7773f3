"""Balls for values at a point, and intervals, whose ends may be infinite, for a function with two derivatives."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from flint import arb, fmpq

from ._exact import Exact

INF, ZERO = arb("inf"), arb(0)
_FAR = arb(2) ** 4096  # an end beyond it is moved outwards, so that its digits stay few
_LIMITS = {"exp": (0, INF), "tanh": (-1, 1), "erf": (-1, 1), "atan": (-2, 2), "sinh": (-INF, INF), "log": (-INF, INF)}


def ball(number: Fraction | int) -> Any:
    return arb(fmpq(number.numerator, number.denominator))


def balls(numbers: Exact) -> Any:
    return numbers.ints * np.array(ball(numbers.unit), object)


def rational(end: Any) -> Fraction:
    """Of a finite ball without radius."""
    digits, exponent = map(int, end.man_exp())
    if abs(exponent) > 2**20:
        raise OverflowError("a number has more than a million binary digits")
    return digits * Fraction(2) ** exponent


def on_balls(name: str, *operands: Any) -> Any:
    """An operation of a program, on arrays. What may be undefined is NaN."""
    return np.frompyfunc(lambda *numbers: _on_ball(name, *numbers), len(operands), 1)(*operands)


def _on_ball(name: str, a: Any, b: Any = None, c: Any = None) -> Any:
    if name in ("select", "choose"):
        return b if a > 0 else c if a <= 0 else b.union(c) if a.is_finite() else arb("nan")
    if name in ("sum", "product"):
        result = a + b if name == "sum" else a * b
    elif name == "power":
        result = ZERO if a == 0 and b > 0 else a**b
    else:
        result = (
            abs(a) if name == "abs" else a * a.log() if name == "xlogx" else getattr(a, name.replace("ln", "log"))()
        )
    return result if all(each is None or each.is_finite() for each in (a, b, result)) else arb("nan")


class Interval:
    """The real numbers between two ends, which are balls without radius. An end that is unknown becomes infinite."""

    __slots__ = ("high", "low")

    def __init__(self, low: Any, high: Any = None) -> None:
        low, high = arb(low), arb(low if high is None else high)
        self.low = low.lower() if low.is_finite() else -INF
        self.high = high.upper() if high.is_finite() else INF

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __mul__(self, other: "Interval") -> "Interval":
        low, high = INF, -INF
        for a in (self.low, self.high):
            for b in (other.low, other.high):
                if a == 0 or b == 0:
                    below = above = ZERO
                elif a.is_finite() and b.is_finite():
                    below, above = (a * b).lower(), (a * b).upper()
                else:
                    below = above = INF if (a > 0) == (b > 0) else -INF
                low, high = min(low, below), max(high, above)
        return Interval(low, high)

    def hull(self, other: "Interval") -> "Interval":
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def __abs__(self) -> "Interval":
        return Interval(max(self.low, -self.high, ZERO), max(self.high, -self.low))

    def rising(self, name: str) -> "Interval":
        """One of the increasing functions."""
        low, high = (getattr(end, name)() for end in (min(self.low, _FAR), max(self.high, -_FAR)))
        if name in ("exp", "sinh") and self.low > 1000:  # arb gives up on huge arguments
            low = getattr(min(self.low, arb(10**5)), name)()
        if name in ("exp", "sinh") and self.high < -1000:
            high = getattr(max(self.high, arb(-(10**5))), name)()
        least, most = _LIMITS.get(name, (-2, 2))
        return Interval(low if low > least else least, high if high < most else most)

    def power(self, exponent: Fraction) -> "Interval":
        """Where it is defined. A fractional power needs a base of at least zero."""
        if exponent.denominator == 1 and exponent % 2 and self.low < 0:
            negative = -Interval(max(-self.high, ZERO), -self.low).power(exponent)
            return negative if self.high <= 0 else negative.hull(Interval(0, self.high).power(exponent))
        base = abs(self) if exponent.denominator == 1 else Interval(max(self.low, ZERO), max(self.high, ZERO))
        limits = (ZERO, INF) if exponent > 0 else (INF, ZERO)
        ends = [
            limits[0] if end == 0 else limits[1] if end == INF else end ** ball(exponent)
            for end in (base.low, base.high)
        ]
        low, high = ends if exponent > 0 else ends[::-1]
        return Interval(1) if exponent == 0 else Interval(low if 0 < low < INF else 0, high)

    def periodic(self, name: str) -> "Interval":
        value = getattr(self.low.union(self.high), name)() if self.high - self.low < 7 else arb("nan")
        return Interval(value) if value.is_finite() or name == "tan" else Interval(-1, 1)


_0, _1, _2 = Interval(0), Interval(1), Interval(2)


class Taylor(NamedTuple):
    """Ranges of a function and its two derivatives on an interval.

    If it is ``smooth``, all three hold throughout. Otherwise only the first does, and only where the problem is
    defined. So whatever is decided by a range that is not smooth is not smooth either.
    """

    value: Interval
    slope: Interval = _0
    bend: Interval = _0
    smooth: bool = True


def on_taylors(name: str, operands: list[Taylor], exponent: Fraction | None, must_exist: bool) -> Taylor | None:
    """An operation of a program. Where it is undefined it is zero, or if it ``must_exist``, left out. None is empty."""
    (x, slope, bend, smooth), *others = operands
    if name in ("sum", "product"):
        y, its_slope, its_bend, both = *others[0][:3], smooth and others[0].smooth
        if name == "sum":
            return Taylor(x + y, slope + its_slope, bend + its_bend, both)
        return Taylor(x * y, slope * y + x * its_slope, bend * y + _2 * slope * its_slope + x * its_bend, both)
    if name == "choose":
        taken = others[0] if x.low > 0 else others[1] if x.high <= 0 else None
        if taken is None:
            return Taylor(others[0].value.hull(others[1].value), smooth=False)
        return taken._replace(smooth=smooth and taken.smooth)
    inside, outside = _domain(name, x, exponent)
    if outside:
        return None if must_exist else Taylor(_0, smooth=smooth)
    value, first_derivative, second_derivative = _derivatives(name, x, exponent)
    if not inside or (name == "abs" and x.low <= 0 <= x.high):
        return Taylor(value if must_exist or inside else value.hull(_0), smooth=False)
    curved = second_derivative * slope.power(Fraction(2)) + first_derivative * bend
    return Taylor(value, first_derivative * slope, curved, smooth)


def _domain(name: str, x: Interval, exponent: Fraction | None) -> tuple[bool, bool]:
    """Whether the interval lies in the interior of the function's domain, and whether it misses its closure."""
    if name in ("ln", "xlogx") or (exponent is not None and exponent.denominator > 1):
        return x.low > 0, x.high < 0
    if name in ("asin", "acos"):
        return abs(x).high < 1, abs(x).low > 1
    if name == "tan":
        return x.periodic("tan").high < INF, False
    return exponent is None or exponent >= 0 or abs(x).low > 0, False


def _derivatives(name: str, x: Interval, p: Fraction | None) -> tuple[Interval, Interval, Interval]:
    def power(base: Interval, exponent: Fraction | float) -> Interval:
        return base.power(Fraction(exponent))

    if p is not None:
        return power(x, p), Interval(ball(p)) * power(x, p - 1), Interval(ball(p * (p - 1))) * power(x, p - 2)
    if name in ("ln", "xlogx"):
        x = Interval(max(x.low, ZERO), max(x.high, 1 / _FAR))
        log = x.rising("log")
        if name == "ln":
            return log, power(x, -1), -power(x, -2)
        near_zero = Interval(-x.high.sqrt(), 0) if x.high <= 1 else Interval(-1, math.inf)  # -x ln x <= sqrt(x)
        return x * log if x.low > 0 else near_zero, log + _1, power(x, -1)
    if name in ("sin", "cos"):
        sin, cos = x.periodic("sin"), x.periodic("cos")
        return (sin, cos, -sin) if name == "sin" else (cos, -sin, -cos)
    if name in ("sinh", "cosh"):
        sinh = x.rising("sinh")
        cosh = power(_1 + power(sinh, 2), 0.5)
        return (sinh, cosh, sinh) if name == "sinh" else (cosh, sinh, cosh)
    if name in ("tan", "tanh"):
        value, sign = (x.periodic(name), _1) if name == "tan" else (x.rising(name), -_1)
        return value, (slope := _1 + sign * power(value, 2)), _2 * sign * value * slope
    if name in ("asin", "acos"):
        rest, value = _1 + -power(x, 2), Interval(max(x.low, -_1.low), min(x.high, _1.low)).rising("asin")
        value, sign = (value, _1) if name == "asin" else (Interval(arb.pi() / 2) + -value, -_1)
        return value, sign * power(rest, -0.5), sign * x * power(rest, -1.5)
    if name == "atan":
        return x.rising(name), (slope := power(_1 + power(x, 2), -1)), -_2 * x * power(slope, 2)
    if name == "erf":
        slope = (-power(x, 2)).rising("exp") * Interval(2 / arb.pi().sqrt())
        return x.rising(name), slope, -_2 * x * slope
    if name == "exp":
        return (value := x.rising(name)), value, value
    return abs(x), _1 if x.low >= 0 else -_1, _0
