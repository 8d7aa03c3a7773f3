"""A smooth stand-in for the greatest of several parabolas, as a function of t and of a lifted t^2."""

from typing import Any

import numpy as np

from .._arrays import Floats
from ..intervals import Inexact
from ._quadratics import Quadratic
from ._terms import Effort, Expansion, Minorant, Ranges, Term


class Envelope(Term):
    """``softness * log(sum(exp(parabolas / softness)))``. Its tangents are weighted means of the parabolas."""

    arguments = 2

    def __init__(self, weight: Inexact, features: list[Quadratic], table: Floats, softness: float, size: float) -> None:
        super().__init__(weight, features)
        self._table, self._softness, self._size = table, softness, size

    def expand(self, at: list[Any], order: int) -> Expansion:
        value, shares = self._shares(*at)
        weight, means, bends = self.weight.value, np.tensordot(self._table[1:], shares, 1), {}
        for i, j in ((0, 0), (0, 1), (1, 1)) if order > 1 else ():
            moment = np.tensordot(self._table[1 + i] * self._table[1 + j], shares, 1)
            bends[i, j] = weight * (moment - means[i] * means[j]) / self._softness
        return Expansion(weight * value, dict(enumerate(weight * means)), bends)

    def minorant(self, at: list[Any], effort: Effort, ranges: Ranges) -> Minorant:
        cost = np.sum(self.expand(at, 2).bends[1, 1]) * self._size**2
        shares = self._shares(at[0], at[1] + effort.slack / max(cost, 1e-3 * effort.slack / self._size**2))[1]
        shares = np.floor(shares * 2.0**40) / 2.0**40  # so that they can add up to exactly one
        largest = shares.argmax(axis=0)[None]
        np.put_along_axis(shares, largest, np.take_along_axis(shares, largest, 0) + (1 - shares.sum(axis=0)), 0)
        errors = Inexact.rounded(np.tensordot(np.abs(self._table), shares, 1), len(shares) + 1).error
        means = [
            self.weight * Inexact(*pair) for pair in zip(np.tensordot(self._table, shares, 1), errors, strict=True)
        ]
        return Minorant(means[0], {0: means[1], 1: means[2]})

    def _shares(self, t: Any, square: Any) -> tuple[Floats, Floats]:
        powers = np.array(np.broadcast_arrays(1 + 0 * self.weight.value, t, square))
        heights = np.tensordot(self._table.T / self._softness, powers, 1)
        highest = heights.max(axis=0)
        shares = np.exp(np.maximum(heights - highest, -50.0, out=heights), out=heights)
        total = shares.sum(axis=0)
        return self._softness * (highest + np.log(total)), shares / total
