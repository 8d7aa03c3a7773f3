"""A smooth stand-in for the greatest of several parabolas, as a function of t and of a lifted t^2."""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .._core import EPSILON, TINY, Floats
from ..intervals import Inexact
from ._quadratics import Quadratic
from ._terms import Effort, Expansion, Minorant, Parabolas, Ranges, Term

_FARTHEST = 1e3  # squared sizes: the most by which the point of contact moves for the sake of curvature
_BLUNTEST = 1e-2  # sizes: the most by which a cone's tip is rounded
_SHORTEST = 1e-100  # length whose square is still far from underflow


class Envelope(Term):
    """``softness * log(sum(exp(parabolas / softness)))``. Its tangents are weighted means of the parabolas."""

    arguments = 2

    def __init__(
        self, features: list[Quadratic], weight: Inexact, table: Floats, softness: float, size: float, negative: Any
    ) -> None:
        super().__init__(weight, features)
        self._table, self._softness, self._size, self._negative = table, softness, size, negative

    def expand(self, at: list[Any], order: int) -> Expansion:
        value, shares = self._shares(*at)
        weight, means, bends = self.weight.value, np.tensordot(self._table[1:], shares, 1), {}
        for i, j in ((0, 0), (0, 1), (1, 1)) if order > 1 else ():
            moment = np.tensordot(self._table[1 + i] * self._table[1 + j], shares, 1)
            bends[i, j] = weight * (moment - means[i] * means[j]) / self._softness
        return Expansion(weight * value, dict(enumerate(weight * means)), bends)

    def minorant(self, at: list[Any], effort: Effort, ranges: Ranges) -> Minorant:
        cost = np.sum(self.expand(at, 2).bends[1, 1]) * self._size**2
        shares = self._shares(at[0], at[1] + effort.slack / max(cost, effort.slack / (_FARTHEST * self._size**2)))[1]
        shares = np.floor(shares * 2.0**40) / 2.0**40  # so that they can add up to exactly one
        largest = shares.argmax(axis=0)[None]
        np.put_along_axis(shares, largest, np.take_along_axis(shares, largest, 0) + (1 - shares.sum(axis=0)), 0)
        errors = Inexact.rounded(np.tensordot(np.abs(self._table), shares, 1), len(shares) + 1).error
        means = [
            self.weight * Inexact(*pair) for pair in zip(np.tensordot(self._table, shares, 1), errors, strict=True)
        ]
        choices, slack = np.arange(len(shares))[:, None, None], effort.slack / (np.sum(self.weight.value) + TINY)
        witness = Parabolas(self._table, choices, shares, slack, self._size, self._negative)
        return Minorant(means[0], {0: means[1], 1: means[2]}, witness)

    def _shares(self, t: Any, square: Any) -> tuple[Floats, Floats]:
        powers = np.array(np.broadcast_arrays(1 + 0 * self.weight.value, t, square))
        heights = np.tensordot(self._table.T / self._softness, powers, 1)
        highest = heights.max(axis=0)
        shares = np.exp(np.maximum(heights - highest, -50.0, out=heights), out=heights)
        total = shares.sum(axis=0)
        return self._softness * (highest + np.log(total)), shares / total


class RadialEnvelope(Envelope):
    """Of a distance r. The features are r^2, the lifted r^2, and the linear forms."""

    metric: tuple[Fraction, ...]

    def expand(self, at: list[Any], order: int) -> Expansion:
        distance = self._distance(at[0])
        value, slopes, bends = super().expand([distance, at[1]], order)
        inner = 0.5 / distance
        if bends:
            bends = {
                (0, 0): (bends[0, 0] - slopes[0] / distance) * inner**2,
                (0, 1): bends[0, 1] * inner,
                (1, 1): bends[1, 1],
            }
        return Expansion(value, {0: slopes[0] * inner, 1: slopes[1]}, bends)

    def minorant(self, at: list[Any], effort: Effort, ranges: Ranges) -> Minorant:
        distance = self._distance(at[0])
        constant, factors, witness = super().minorant([distance, at[1]], effort, ranges)
        along = directions(self.metric, at[2:], distance)
        factors = {0: factors[1]} | {2 + k: factors[0] * n for k, n in enumerate(along)}
        return Minorant(constant, factors, witness._replace(directions=along))

    def _distance(self, square: Any) -> Floats:
        return np.sqrt(np.maximum(square, 0) + self._rounding**2)

    @cached_property
    def _rounding(self) -> float:
        """Of the cone's tip, which then moves no parabola by more than the softness."""
        return min(self._softness / (self._table[1].max() + TINY), _BLUNTEST * self._size)


def directions(metric: tuple[Fraction, ...], forms: list[Any], least_length: Any = 0.0) -> list[Floats]:
    """Numbers n with ``sum(n^2 / metric) <= 1``. So ``r >= sum(n * forms)`` always, and sharply for these forms."""
    weights = [float(weight) for weight in metric]
    length = np.maximum(np.sqrt(sum(w * form**2 for w, form in zip(weights, forms, strict=True))), least_length)
    inverse = np.where(length > _SHORTEST, (1 - (8 + len(forms)) * EPSILON) / length, 0.0)
    return [weight * form * inverse for weight, form in zip(weights, forms, strict=True)]
