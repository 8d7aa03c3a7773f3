"""Arithmetic on power laws that enclose a function of s for all s >= 1. Intervals cannot compare two infinities."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ._functions import INTERVAL_FUNCTIONS, integer_power, real_power
from ._interval import Interval

_FASTEST = 64  # the power that stands in for exponential growth


class Law(NamedTuple):
    """``factor * s**power``."""

    factor: float
    power: Fraction = Fraction(0)

    def negated(self) -> "Law":
        return Law(-self.factor, self.power)

    def least(self) -> float:
        if self.power > 0 and self.factor < 0:
            return -np.inf
        return 0.0 if self.power < 0 and self.factor > 0 else self.factor


def _sum_below(first: Law, second: Law) -> Law:
    if not (first.factor and second.factor):
        return first if first.factor else second
    fast, slow = sorted((first, second), key=lambda law: -law.power)
    added = slow.factor if slow.power == fast.power else min(slow.factor, 0.0)
    return Law(float((Interval.of(fast.factor) + added).low), fast.power)


def _all_below(laws: list[Law]) -> Law:
    factor = min(law.factor for law in laws)
    if factor < 0:
        return Law(factor, max(law.power for law in laws if law.factor < 0))
    return Law(factor, min(law.power for law in laws if law.factor < np.inf or factor == np.inf))


def _product_below(left: float, right: float) -> float:
    if not (left and right):
        return 0.0
    return left * right if np.isinf([left, right]).any() else float((Interval.of(left) * right).low)


def _products_below(left: "Growth", right: "Growth") -> Law:
    pairs = [(a, b) for a in (left.low, left.high) for b in (right.low, right.high)]
    factors = [_product_below(a.factor, b.factor) for a, b in pairs]
    return _all_below([Law(factor, a.power + b.power) for factor, (a, b) in zip(factors, pairs, strict=True)])


class Growth:
    """A function that lies between two laws wherever it is defined."""

    def __init__(self, low: Law, high: Law) -> None:
        self.low, self.high = low, high

    @classmethod
    def of(cls, factor: Interval, power: int = 0) -> "Growth":
        """The entries of ``factor`` are all covered."""
        return cls(Law(float(np.min(factor.low)), Fraction(power)), Law(float(np.max(factor.high)), Fraction(power)))

    def range(self) -> Interval:
        return Interval(np.float64(self.low.least()), np.float64(-self.high.negated().least()))

    def hull(self, other: "Growth") -> "Growth":
        return Growth(_all_below([self.low, other.low]), _all_below([(-self).low, (-other).low]).negated())

    def __neg__(self) -> "Growth":
        return Growth(self.high.negated(), self.low.negated())

    def __add__(self, other: "Growth") -> "Growth":
        return Growth(_sum_below(self.low, other.low), _sum_below((-self).low, (-other).low).negated())

    def __mul__(self, other: "Growth") -> "Growth":
        return Growth(_products_below(self, other), _products_below(-self, other).negated())

    def __abs__(self) -> "Growth":
        if self.low.factor >= 0 or self.high.factor <= 0:
            return self if self.low.factor >= 0 else -self
        return Growth(Law(0.0), self.hull(-self).high)

    def power(self, exponent: Fraction) -> "Growth":
        whole = exponent.denominator == 1
        if whole and self.low.factor < 0:
            if exponent % 2 == 0:
                return abs(self).power(exponent)
            if self.high.factor <= 0:
                return -(-self).power(exponent)
            if exponent < 0:
                return Growth(Law(-np.inf), Law(np.inf))
        ends = Interval(np.float64(self.low.factor), np.float64(self.high.factor))
        factors = integer_power(ends, int(exponent)) if whole else real_power(ends, Interval.of(exponent))
        low, high = (self.low, self.high) if exponent > 0 else (self.high, self.low)
        return Growth(Law(float(factors.low), low.power * exponent), Law(float(factors.high), high.power * exponent))

    def apply(self, name: str) -> "Growth":
        """One of `INTERVAL_FUNCTIONS`."""
        if name in ("sinh", "cosh"):
            falling = (-self).apply("exp")
            return (self.apply("exp") + (falling if name == "cosh" else -falling)) * Growth.of(Interval.of(0.5))
        if name == "xlogx":
            return self * self.apply("ln")
        if name == "abs":
            return abs(self)
        plain = Growth.of(INTERVAL_FUNCTIONS[name](self.range()))
        if name == "exp":  # exp(f s^p) >= exp(f) s^(f p), as s^p - 1 >= p ln(s)
            return Growth(Law(plain.low.factor, _rate(self.low)), Law(plain.high.factor, -_rate(self.high.negated())))
        if name == "ln" and 0 < self.high.factor < np.inf:
            high = _logarithm(self.high).high
            return Growth(_logarithm(self.low).low if self.low.factor > 0 else plain.low, high)
        return plain


def _rate(law: Law) -> Fraction:
    return Fraction(min(int(Fraction(law.factor) * law.power), _FASTEST) if law.factor > 0 and law.power > 0 else 0)


def _logarithm(law: Law) -> Growth:
    of_s = Growth(Law(0.0), Law(1.5, Fraction(1, 4)))  # ln(s) <= (4 / e) s^(1/4)
    return Growth.of(INTERVAL_FUNCTIONS["ln"](Interval.of(law.factor))) + Growth.of(Interval.of(law.power)) * of_s
