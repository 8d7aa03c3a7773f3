"""Arrays of rational numbers, sparse polynomials, and a lower bound on a polynomial whose terms are small."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ._archive import afford

ONE = -1  # the "variable" that pads a monomial, which is the row of its factors
_GUARD = 64  # further bits for the quotients in `least`, which are rounded to the safe side


class Exact:
    """The numbers ``ints * unit``: an array of Python's integers, and a positive Fraction."""

    def __init__(self, ints: Any, unit: Fraction = Fraction(1)) -> None:
        self.ints, self.unit = np.asarray(ints, object), unit

    @staticmethod
    def of(floats: Any) -> "Exact":
        """From the bits of finite floats."""
        bits = np.ravel(np.asarray(floats, np.float64)).view(np.int64)
        exponents, digits = (bits >> 52) & 2047, bits & (2**52 - 1)
        digits = np.where(exponents > 0, digits + 2**52, digits)
        zeros = np.maximum(np.frexp(digits & -digits)[1] - 1, 0)
        exponents = np.maximum(exponents, 1) - 1075 + zeros
        least = int(exponents[digits != 0].min()) if digits.any() else 0
        ints = (np.where(bits < 0, -1, 1) * (digits >> zeros)).astype(object) << np.maximum(exponents - least, 0)
        return Exact(ints.reshape(np.shape(floats)), Fraction(2) ** least)

    @staticmethod
    def aligned(*parts: "Exact") -> tuple[list[Any], Fraction]:
        """Their integers in a common unit."""
        units = [part.unit for part in parts]
        unit = Fraction(math.gcd(*(u.numerator for u in units)), math.lcm(*(u.denominator for u in units)))
        return [part.ints if part.unit == unit else part.ints * int(part.unit / unit) for part in parts], unit

    def __add__(self, other: "Exact") -> "Exact":
        (left, right), unit = Exact.aligned(self, other)
        return Exact(left + right, unit)

    def __sub__(self, other: "Exact") -> "Exact":
        (left, right), unit = Exact.aligned(self, other)
        return Exact(left - right, unit)

    def __mul__(self, other: "Exact") -> "Exact":
        for factor, rest in ((self, other), (other, self)):
            if factor.ints.ndim == 0 and factor.ints == 1:
                return Exact(rest.ints, self.unit * other.unit)
        return Exact(self.ints * other.ints, self.unit * other.unit)

    def __matmul__(self, other: "Exact") -> "Exact":
        afford(*np.broadcast_shapes(self.ints[..., :1].shape, other.ints[..., :1, :].shape))
        return Exact(self.ints @ other.ints, self.unit * other.unit)

    def __neg__(self) -> "Exact":
        return Exact(-self.ints, self.unit)

    def __abs__(self) -> "Exact":
        return Exact(abs(self.ints), self.unit)

    def __getitem__(self, index: Any) -> "Exact":
        return Exact(self.ints[index], self.unit)

    def ravel(self) -> "Exact":
        return Exact(self.ints.ravel(), self.unit)

    def sum(self, axis: int) -> "Exact":
        return Exact(self.ints.sum(axis), self.unit)

    def sum_at(self, places: Any, count: int) -> "Exact":
        sums = np.zeros(count, object)
        np.add.at(sums, places, self.ints)
        return Exact(sums, self.unit)

    def total(self) -> Fraction:
        return int(self.ints.sum()) * self.unit


def outward(number: Fraction | float, side: int) -> float:
    """A float that is at most the number for side -1, and at least it for side 1."""
    if isinstance(number, float):
        return number
    near = float(number) if abs(number) <= 2**1023 else 2.0**1023 * (1 if number > 0 else -1)
    if side * (Fraction(near) - number) >= 0:
        return near
    return side * math.inf if side * number > 2**1023 else math.nextafter(near, side * math.inf)


def distinct(table: Any) -> tuple[Any, Any]:
    """Where each distinct row of integers from -1 first occurs, in ascending order, and which of them each row is."""
    keys = np.zeros(len(table), np.int64)
    for column in table.T:
        radix = int(column.max(initial=0)) + 2
        if (int(keys.max(initial=0)) + 1) * radix >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * radix + column + 1
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def padded(monomials: Any, degree: int) -> Any:
    afford(len(monomials), degree)
    return np.hstack([np.full((len(monomials), degree - monomials.shape[1]), ONE), monomials])


def matches(left: Any, right: Any) -> tuple[Any, Any]:
    """All pairs (i, j) with ``left[i] == right[j]``."""
    order = np.argsort(right, kind="stable")
    start, stop = (np.searchsorted(right[order], left, side) for side in ("left", "right"))  # type: ignore[call-overload]
    afford((counts := stop - start).sum())
    i = np.repeat(np.arange(len(left)), counts)
    return i, order[np.arange(len(i)) + (stop - np.cumsum(counts))[i]]


class Polynomials(NamedTuple):
    """Polynomial r is the sum of ``values[t] * prod(d[monomials[t]])`` over the terms t with ``rows[t] == r``."""

    rows: Any
    monomials: Any
    values: Exact

    @staticmethod
    def sum(summands: Iterable["Polynomials"]) -> "Polynomials":
        """With like terms collected, and the factors of each monomial ascending. There are at least two."""
        parts, count, degree = [Polynomials(np.zeros(0, int), np.zeros((0, 2), int), Exact([]))], 0, 2
        for part in (each for each in summands if len(each.rows)):
            count, degree = count + len(part.rows), max(degree, part.monomials.shape[1])
            afford(count, degree // 4 + 1)  # before the next summand is computed
            parts.append(part)
        monomials = np.sort(np.vstack([padded(part.monomials, degree) for part in parts]), axis=1)
        monomials = monomials[:, -max(2, (monomials != ONE).any(axis=0).sum()) :]
        rows = np.concatenate([part.rows for part in parts])
        ints, unit = Exact.aligned(*(part.values for part in parts))
        first, labels = distinct(np.column_stack([rows, monomials]))
        values = Exact(np.concatenate(ints), unit).sum_at(labels, len(first))
        return Polynomials(rows[first], monomials[first], values).terms(values.ints != 0)

    @property
    def degrees(self) -> Any:
        return (self.monomials != ONE).sum(axis=1)

    def terms(self, chosen: Any) -> "Polynomials":
        return Polynomials(self.rows[chosen], self.monomials[chosen], self.values[chosen])

    def times(self, other: "Polynomials") -> "Polynomials":
        """The terms of the products, row by row."""
        i, j = matches(self.rows, other.rows)
        afford(len(i), (self.monomials.shape[1] + other.monomials.shape[1]) // 4 + 1)
        monomials = np.hstack([self.monomials[i], other.monomials[j]])
        return Polynomials(self.rows[i], monomials, self.values[i] * other.values[j])

    def negated(self) -> "Polynomials":
        return self._replace(values=-self.values)


class Box(NamedTuple):
    """``low <= centre + d <= high``, in floats that stand for their exact values."""

    centre: Any
    low: Any
    high: Any

    def ends(self, variables: Any) -> list[tuple[Exact, Any]]:
        """The least and the greatest d, each with a mask of where it is infinite."""
        centre, sides = Exact.of(self.centre[variables]), (self.low[variables], self.high[variables])
        return [(Exact.of(np.where(np.isinf(side), 0.0, side)) - centre, np.isinf(side)) for side in sides]

    def reach(self, monomials: Any) -> tuple[Exact, Any]:
        """The greatest absolute value of each monomial, and where it is infinite."""
        variables, labels = np.unique(monomials, return_inverse=True)
        (low, open_low), (high, open_high) = self.ends(variables)
        sides, unit = Exact.aligned(abs(low), abs(high), Exact(1))
        factors = np.where(variables == ONE, sides[2], np.maximum(*sides[:2]))[labels.reshape(monomials.shape)]
        infinite = ((open_low | open_high) & (variables != ONE))[labels.reshape(monomials.shape)]
        return Exact(factors.prod(axis=1), unit ** monomials.shape[1]), infinite.any(axis=1)

    def without_fixed(self, polynomials: Polynomials) -> Polynomials:
        """Leave out the terms with a factor that is zero throughout the box."""
        fixed = np.append((self.low == self.centre) & (self.high == self.centre), False)
        return polynomials.terms(~fixed[polynomials.monomials].any(axis=1))


def least(polynomial: Polynomials, box: Box, share: bool = False) -> Fraction | float:
    """A lower bound in the box on a polynomial whose terms are collected.

    Each term is ``r m n``, where the monomials m and n take its factors in turn. The terms with m = n or m = 1 add up
    to a parabola in each n. Any other is at least ``-|r| max|m n|``, and also ``-|r| (s m^2 + n^2 / s) / 2`` for each
    s > 0. The second is used, with ``share``, where the squares are large enough. That is diagonal dominance.
    """
    monomials = padded(polynomial.monomials, (polynomial.monomials.shape[1] + 1) // 2 * 2)
    values, unit, degrees = polynomial.values.ints << _GUARD, polynomial.values.unit / 2**_GUARD, polynomial.degrees
    first, labels = distinct(halves := np.vstack([monomials[:, 0::2], monomials[:, 1::2]]))
    (m, n), halves = labels.reshape(2, -1), halves[first]
    bends, slopes = np.zeros((2, len(halves)), object)
    square, linear, mixed = (m == n) & (degrees > 0), degrees == 1, (m != n) & (degrees > 1)
    bends[n[square]], slopes[n[linear]] = values[square], values[linear]
    sizes, m, n = abs(values[mixed]), m[mixed], n[mixed]
    bits, size_bits = (np.fromiter(map(int.bit_length, array), np.int64) for array in (bends, sizes))
    shared = share & (2 * size_bits <= bits[m] + bits[n]) & (bits[m] > 0) & (bits[n] > 0)
    log_s = ((bits[m] - bits[n]) // 2)[shared]
    for half, shift in ((m, log_s - 1), (n, -log_s - 1)):
        np.add.at(bends, half[shared], (-sizes[shared] << np.maximum(shift, 0)) >> np.maximum(-shift, 0))
    single = (halves != ONE).sum(axis=1) == 1
    falling = ~single & (bends < 0)
    reach, infinite = box.reach(np.vstack([monomials[mixed][~shared], np.tile(halves[falling], 2)]))
    if infinite.any():
        return -math.inf
    charge = (Exact(np.concatenate([sizes[~shared], -bends[falling]]), unit) * reach).total()
    parabolas = _least_of_parabolas(slopes[single], bends[single], box.ends(halves[single, -1]))
    return parabolas if isinstance(parabolas, float) else (int(values[degrees == 0].sum()) + parabolas) * unit - charge


def _least_of_parabolas(slopes: Any, bends: Any, ends: list[tuple[Exact, Any]]) -> Fraction | float:
    """Of the sum of ``slopes d + bends d^2``. Each is least at its vertex, or else at an end."""
    a, b = Exact(slopes), Exact(bends)
    (low, open_low), (high, open_high) = ends
    inside = (bends > 0) & (open_low | ((a + (b + b) * low).ints < 0)) & (open_high | ((a + (b + b) * high).ints > 0))
    if (((open_low & (slopes > 0)) | (open_high & (slopes < 0))) & (bends == 0)).any():
        return -math.inf
    if ((open_low | open_high) & (bends < 0)).any():
        return -math.inf
    (left, right), unit = Exact.aligned((a + b * low) * low, (a + b * high) * high)
    at_ends = np.where(open_low, right, np.where(open_high, left, np.minimum(left, right)))
    return int(at_ends[~inside].sum()) * unit + int((-(slopes[inside] ** 2) // (4 * bends[inside])).sum())
