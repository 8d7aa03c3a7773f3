"""Floats with a running bound on their error: the cheap enclosure, for sums and products of finite numbers."""

from fractions import Fraction
from typing import Any

import numpy as np

from .._arrays import EPSILON

ROUNDOFF = EPSILON / 2
ERROR_SLACK = 1.001  # on a final error bound: covers products of rounding errors, and the rounding of the bound itself


class Inexact:
    """Numbers, and how far each may be from the exact result. A plain operand counts as exact."""

    __slots__ = ("error", "value")
    __array_ufunc__ = None  # so that ``array * inexact`` comes here

    def __init__(self, value: Any, error: Any = 0.0) -> None:
        self.value, self.error = value, error

    @classmethod
    def of(cls, number: Any) -> "Inexact":
        if isinstance(number, Inexact):
            return number
        if isinstance(number, Fraction):
            if abs(number) > 1e308:
                return cls(np.float64(np.nan), np.inf)
            value = np.float64(float(number))
            return cls(value, 0.0 if Fraction(value) == number else ROUNDOFF * abs(value) + 1e-300)
        return cls(number)

    @classmethod
    def rounded(cls, value: Any, roundings: float) -> "Inexact":
        """The result of this many products or quotients."""
        return cls(value, roundings * ROUNDOFF * np.abs(value))

    @classmethod
    def where(cls, holds: Any, first: "Inexact", second: "Inexact") -> "Inexact":
        return cls(np.where(holds, first.value, second.value), np.where(holds, first.error, second.error))

    def sum(self, axis: int) -> "Inexact":
        """In any order of summation. The axis is kept."""
        count = np.shape(self.value)[axis]
        if count == 1:
            return self
        errors = self.error + (count - 1) * ROUNDOFF * np.abs(self.value)
        return Inexact(self.value.sum(axis, keepdims=True), errors.sum(axis, keepdims=True))

    def __neg__(self) -> "Inexact":
        return Inexact(-self.value, self.error)

    def __add__(self, other: Any) -> "Inexact":
        other = Inexact.of(other)
        value = self.value + other.value
        return Inexact(value, self.error + other.error + ROUNDOFF * np.abs(value))

    def __sub__(self, other: Any) -> "Inexact":
        return self + -Inexact.of(other)

    def __mul__(self, other: Any) -> "Inexact":
        other = Inexact.of(other)
        if np.size(other.value) > np.size(self.value):  # the smaller operand takes the extra arithmetic
            return other * self
        size = np.abs(other.value)
        error = np.abs(self.value) * (other.error + ROUNDOFF * size) + self.error * (size + other.error)
        return Inexact(self.value * other.value, error)

    def __truediv__(self, other: "Inexact") -> "Inexact":
        value = self.value / other.value
        size, clearance = np.abs(value), np.maximum(np.abs(other.value) - other.error, 0)
        return Inexact(value, (self.error + size * other.error) / clearance + ROUNDOFF * size)

    __radd__, __rmul__ = __add__, __mul__
