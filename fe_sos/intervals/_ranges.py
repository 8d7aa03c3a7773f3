"""Enclosures of a function both on a real set and on complex neighbourhoods of it, as Cauchy's estimate needs."""

from dataclasses import dataclass

import numpy as np

from ._discs import Discs
from ._functions import INTERVAL_FUNCTIONS, integer_power, real_power
from ._interval import Interval


@dataclass(frozen=True)
class Range:
    """The real values of a function, and discs that hold them on each neighbourhood where it is analytic."""

    real: Interval
    discs: Discs

    @classmethod
    def of(cls, number: float) -> "Range":
        return cls(Interval.between(number, number), Discs(np.full(1, number, complex), np.zeros(1)))

    def __add__(self, other: "Range") -> "Range":
        return Range(self.real + other.real, self.discs + other.discs)

    def __mul__(self, other: "Range") -> "Range":
        return Range(self.real * other.real, self.discs * other.discs)

    def power(self, exponent: "Range | float") -> "Range":
        if isinstance(exponent, Range):
            return Range(real_power(self.real, exponent.real), (exponent.discs * self.discs.apply("ln")).apply("exp"))
        if exponent.is_integer():
            return Range(integer_power(self.real, int(exponent)), self.discs.power(exponent))
        return Range(real_power(self.real, Interval.between(exponent, exponent)), self.discs.power(exponent))

    def apply(self, name: str) -> "Range":
        """A function by UFL's name for it."""
        return self.power(0.5) if name == "sqrt" else Range(INTERVAL_FUNCTIONS[name](self.real), self.discs.apply(name))
