"""Floats with a running bound on their error: the cheap enclosure, for sums and products of finite numbers."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from .._core import ERROR_SLACK, ROUNDOFF

_UNDERFLOW = 1e-300  # covers what a few operations lose, also once Firedrake has subnormal numbers flushed to zero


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
        if isinstance(number, Fraction) or (isinstance(number, int) and abs(number) > 2**53):
            if not -(10**308) < number < 10**308:
                return cls(np.float64(np.nan), np.inf)
            value = np.float64(float(number))
            return cls(value, 0.0 if Fraction(value) == number else ROUNDOFF * abs(value) + _UNDERFLOW)
        return cls(number)

    @classmethod
    def rounded(cls, value: Any, roundings: float) -> "Inexact":
        """The result of this many products or quotients, none of which underflowed."""
        return _guarded(lambda: cls(value, roundings * ROUNDOFF * np.abs(value)), lambda: value != 0)

    @classmethod
    def where(cls, holds: Any, first: "Inexact", second: "Inexact") -> "Inexact":
        return cls(np.where(holds, first.value, second.value), np.where(holds, first.error, second.error))

    def sum(self, axis: int) -> "Inexact":
        """In any order of summation. The axis is kept."""
        count = np.shape(self.value)[axis]
        if count == 1:
            return self

        def compute() -> Inexact:
            errors = self.error + (count - 1) * ROUNDOFF * np.abs(self.value)
            return Inexact(self.value.sum(axis, keepdims=True), errors.sum(axis, keepdims=True))

        return _guarded(compute, lambda: self._nonzero().sum(axis, keepdims=True))

    def _nonzero(self) -> Any:
        return np.logical_or(self.value, self.error)

    def __neg__(self) -> "Inexact":
        return Inexact(-self.value, self.error)

    def __add__(self, other: Any) -> "Inexact":
        other = Inexact.of(other)

        def compute() -> Inexact:
            value = np.add(self.value, other.value)
            return Inexact(value, self.error + other.error + ROUNDOFF * np.abs(value))

        return _guarded(compute, lambda: self._nonzero() | other._nonzero())

    def __sub__(self, other: Any) -> "Inexact":
        return self + -Inexact.of(other)

    def __mul__(self, other: Any) -> "Inexact":
        other = Inexact.of(other)
        if np.size(other.value) > np.size(self.value):  # the smaller operand takes the extra arithmetic
            return other * self

        def compute() -> Inexact:
            size = np.abs(other.value)
            error = np.abs(self.value) * (other.error + ROUNDOFF * size) + self.error * (size + other.error)
            return Inexact(np.multiply(self.value, other.value), error)

        return _guarded(compute, lambda: (self._nonzero() & other._nonzero()) * (1 + np.abs(self.value)))

    def __truediv__(self, other: Any) -> "Inexact":
        other = Inexact.of(other)
        clearance = np.maximum(np.abs(other.value) - ERROR_SLACK * other.error, 0)

        def compute() -> Inexact:
            value = np.divide(self.value, other.value)
            size = np.abs(value)
            return Inexact(value, (self.error + size * other.error) / clearance + ROUNDOFF * size)

        return _guarded(compute, lambda: self._nonzero() * (1 + (1 + other.error) / clearance))

    __radd__, __rmul__ = __add__, __mul__


def _guarded(compute: Callable[[], Inexact], magnification: Callable[[], Any]) -> Inexact:
    """Charges for underflow only if the processor reports one, which costs no pass over the arrays.

    ``magnification`` bounds the factor by which a loss reaches each entry. It is zero for an exact zero.
    """
    try:
        with np.errstate(under="raise"):
            return compute()
    except FloatingPointError:
        with np.errstate(under="ignore"):
            result = compute()
            return Inexact(result.value, result.error + _UNDERFLOW * magnification())
