"""The rational arithmetic in which UFL is multiplied out, so that each float of the statement stands for itself.

Rounded data would not do: they move the roots that constraints share, and make dependent equalities contradict.
"""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
from flint import fmpq_poly

from ..._core import EPSILON, Floats, InputError, rational
from ...forms import SWITCH_ROUNDING, Arithmetic, IntervalCells
from ...polynomials import Pieces, is_nonnegative
from ._data import stored_pieces

_MOST_BITS = 2**16  # of a coefficient, which nested powers would blow up
_SAMPLING_NOISE = 32 * EPSILON  # of the series of sampled data, relative to their size on a cell


class ExactArithmetic(Arithmetic):
    """Its data are `Pieces`. It leaves to floating point the jumps, and the signs of what is rounded anyway."""

    def __init__(self, cells: IntervalCells) -> None:
        super().__init__(cells)
        ends = [rational(vertex) for vertex in cells.vertices]
        self.unit = Pieces.of(self.unit.series)
        self.position = Pieces(fmpq_poly([a + b, b - a]) / 2 for a, b in zip(ends, ends[1:], strict=False))
        self.lengths = Pieces(2 * t.derivative() for t in self.position.polynomials)

    def read(self, function: Any) -> list[Pieces]:
        return stored_pieces(self.cells, function)

    def rounded(self, series: Floats) -> Pieces:
        return Pieces(Pieces.of(series).polynomials, sampled=True)

    def inverse(self, data: Pieces) -> Pieces:
        return Pieces((fmpq_poly([1 / p[0]]) for p in data.polynomials), data.sampled)

    def slope(self, data: Pieces) -> Pieces:
        pairs = zip(data.polynomials, self.position.polynomials, strict=True)
        return Pieces((p.derivative() / t[1] for p, t in pairs), data.sampled)

    def value(self, data: Pieces, point: float) -> Pieces:
        cell = max(int(np.searchsorted(self.cells.vertices, point)) - 1, 0)
        centre, radius = self.position.polynomials[cell].coeffs()
        value = data.polynomials[cell]((rational(point) - centre) / radius)
        return Pieces([fmpq_poly([value])] * len(self.cells), data.sampled)

    def total(self, summands: list[Pieces], at_point: bool) -> Pieces:
        """Sampled data that cancel to their own rounding on a cell are zero there."""
        total = reduce(add, summands)
        if not (total and total.sampled):
            return total
        return total.where(cell_sizes(total) >= _SAMPLING_NOISE * np.max(list(map(cell_sizes, summands)), axis=0))

    def signs(self, left: Pieces, right: Pieces, at_point: bool) -> Floats:
        if at_point or left.sampled or right.sampled:
            return super().signs(left, right, at_point)
        signs = []
        for difference, t in zip((left + right * -1).polynomials, self.position.polynomials, strict=True):
            blur = min(rational(SWITCH_ROUNDING) * (abs(t[0]) + t[1]) / t[1], rational(0.5))
            inner = difference(fmpq_poly([0, 1 - blur]))
            above, under = is_nonnegative(inner), is_nonnegative(-inner)
            signs.append(above - under if above or under else np.nan)
        return np.array(signs, dtype=float)

    def is_finite(self, data: Pieces) -> bool:
        return True

    def check_product(self, factors: list[Pieces], node: Any) -> None:
        super().check_product(factors, node)
        if sum(factor.bits for factor in factors) > _MOST_BITS:
            raise InputError(
                "A power or product of constants is too long to be exact. Compute it first, as a Constant."
            )


def cell_sizes(pieces: Pieces) -> Floats:
    """A bound on the absolute value on each cell, but for rounding."""
    return np.abs(pieces.series).sum(axis=1)
