"""Arrays of closed intervals, which may be unbounded. Callers silence NumPy's floating-point warnings."""

from typing import Any

import numpy as np

from .._core import EPSILON, ERROR_SLACK
from ._inexact import Inexact

# Every end is zero, infinite, or roughly between these in size. So no product underflows, and an exact zero stays one.
TINY, HUGE = 1e-120, 1e150


def round_down(x: Any, epsilons: float) -> Any:
    """A lower end for what was computed as x, to this relative accuracy. NaN stands for anything."""
    x = np.minimum(x, HUGE)
    x = x - (np.abs(x) * (epsilons * EPSILON) + TINY * (x != 0))
    return np.where(x >= -HUGE, x, -np.inf)


class Interval:
    """``low <= high``, never NaN, with ``low < inf`` and ``high > -inf``. A plain operand counts as exact."""

    __slots__ = ("high", "low")
    __array_ufunc__ = None  # so that ``array * interval`` comes here

    def __init__(self, low: Any, high: Any) -> None:
        self.low, self.high = low, high

    @classmethod
    def outward(cls, low: Any, high: Any, epsilons: float = 1) -> "Interval":
        return cls(round_down(low, epsilons), -round_down(-high, epsilons))

    @classmethod
    def between(cls, low: Any, high: Any) -> "Interval":
        """From exact ends, which move only if they are extreme in size."""
        return cls.outward(low, high, 0)

    @classmethod
    def of(cls, number: Any) -> "Interval":
        if isinstance(number, Interval):
            return number
        number = Inexact.of(number)
        if not np.any(number.error):
            return cls.between(number.value, number.value)
        reach = ERROR_SLACK * number.error
        return cls.outward(number.value - reach, number.value + reach)

    @classmethod
    def where(cls, holds: Any, first: "Interval", second: "Interval") -> "Interval":
        return cls(np.where(holds, first.low, second.low), np.where(holds, first.high, second.high))

    def unless(self, unknown: Any) -> "Interval":
        """The whole line at these entries."""
        return Interval.where(unknown, Interval(-np.inf, np.inf), self)

    def hull(self, other: "Interval") -> "Interval":
        return Interval(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def inexact(self) -> Inexact:
        """Not finite where the interval is unbounded."""
        middle = self.low / 2 + self.high / 2
        return Inexact(middle, np.maximum(self.high - middle, middle - self.low) * (1 + EPSILON))

    def __getitem__(self, index: Any) -> "Interval":
        return Interval(*(end[index] if np.ndim(end) else end for end in (self.low, self.high)))

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __abs__(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0), np.maximum(-self.low, self.high))

    def __add__(self, other: Any) -> "Interval":
        other = Interval.of(other)
        return Interval.outward(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Any) -> "Interval":
        return self + -Interval.of(other)

    def __rsub__(self, other: Any) -> "Interval":
        return -self + other

    def __mul__(self, other: Any) -> "Interval":
        other = Interval.of(other)
        products = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        # The only NaN is zero times an infinite end, and that product of real numbers is zero.
        a, b, c, d = (np.where(product == product, product, 0.0) for product in products)
        low, high = np.minimum(np.minimum(a, b), np.minimum(c, d)), np.maximum(np.maximum(a, b), np.maximum(c, d))
        return Interval.outward(low, high)

    __radd__, __rmul__ = __add__, __mul__

    def reciprocal(self) -> "Interval":
        """Of the numbers other than zero."""
        low = np.where(self.high == 0, -np.inf, 1 / np.asarray(self.high, float))
        high = np.where(self.low == 0, np.inf, 1 / np.asarray(self.low, float))
        return Interval.outward(low, high).unless((self.low < 0) & (self.high > 0))
