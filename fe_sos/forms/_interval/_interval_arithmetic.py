"""The rational arithmetic in which UFL is multiplied out, so that each float of the statement stands for itself.

Rounded data would not do: they lose small differences, move the roots that constraints share, and make dependent
equalities contradict.
"""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
from flint import fmpq_poly

from ..._core import EPSILON, Floats, InputError, rational
from ...polynomials import Pieces, is_nonnegative, least_eigenvalue, legendre
from .._expressions._texts import describe
from ._interval_data import stored_pieces
from ._interval_mesh import IntervalCells

_MOST_DEGREE = 300
_MOST_BITS = 2**16  # of a coefficient, which nested powers would blow up
_TIE = 8 * EPSILON  # numbers this close count as equal in a condition at a point, which is itself rounded
_JUMP = 1e-12  # relative to the data on two cells: more than the rounding of their series can explain
_SWITCH_ROUNDING = 64 * EPSILON  # of data and vertices: a change of sign within it counts as at the vertex
_SAMPLING_NOISE = 32 * EPSILON  # of the series of sampled data, relative to their size on a cell


class Arithmetic:
    """What `Pieces` on these cells need beyond sums and products."""

    def __init__(self, cells: IntervalCells) -> None:
        self.cells = cells
        ends = [rational(vertex) for vertex in cells.vertices]
        self.unit = Pieces([fmpq_poly([1])] * len(cells))
        self.position = Pieces(fmpq_poly([a + b, b - a]) / 2 for a, b in zip(ends, ends[1:], strict=False))
        self.lengths = Pieces(2 * t.derivative() for t in self.position.polynomials)

    def read(self, function: Any) -> list[Pieces]:
        """Each stored component of a Function that is not mixed. Collective."""
        return stored_pieces(self.cells, function)

    def slope(self, data: Pieces) -> Pieces:
        pairs = zip(data.polynomials, self.position.polynomials, strict=True)
        return Pieces((p.derivative() / t[1] for p, t in pairs), data.sampled)

    def value(self, data: Pieces, point: float) -> Pieces:
        cell = max(int(np.searchsorted(self.cells.vertices, point)) - 1, 0)
        centre, radius = self.position.polynomials[cell].coeffs()
        value = data.polynomials[cell]((rational(point) - centre) / radius)
        return Pieces([fmpq_poly([value])] * len(self.cells), data.sampled)

    def jumps(self, data: Pieces, point: float) -> bool:
        for cell in np.flatnonzero(self.cells.vertices[1:-1] == point):
            left, right = data.series[cell : cell + 2]
            return bool(abs(left.sum() - right[::2].sum() + right[1::2].sum()) > _JUMP * np.abs([left, right]).sum())
        return False

    def total(self, summands: list[Pieces]) -> Pieces:
        """Sampled data that cancel to their own rounding on a cell are zero there."""
        total = reduce(add, summands)
        if not (total and total.sampled):
            return total
        return total.where(cell_sizes(total) >= _SAMPLING_NOISE * np.max(list(map(cell_sizes, summands)), axis=0))

    def signs(self, left: Pieces, right: Pieces, at_point: bool = False) -> Floats:
        """The sign of the difference on each cell, or NaN where it takes both by more than rounding explains."""
        if at_point or left.sampled or right.sampled:
            return self._rounded_signs(left, right, at_point)
        signs = []
        for difference, t in zip((left + right * -1).polynomials, self.position.polynomials, strict=True):
            blur = min(rational(_SWITCH_ROUNDING) * (abs(t[0]) + t[1]) / t[1], rational(0.5))
            inner = difference(fmpq_poly([0, 1 - blur]))
            above, under = is_nonnegative(inner), is_nonnegative(-inner)
            signs.append(above - under if above or under else np.nan)
        return np.array(signs, dtype=float)

    def check_product(self, factors: list[Pieces], node: Any) -> None:
        """Refuse a product that is too large, before it is formed."""
        if sum(factor.degree for factor in factors) > _MOST_DEGREE:
            raise InputError(f"The degree of {describe(node)} exceeds {_MOST_DEGREE}. Use more cells.")
        if sum(factor.bits for factor in factors) > _MOST_BITS:
            raise InputError(
                "A power or product of constants is too long to be exact. Compute it first, as a Constant."
            )

    def _rounded_signs(self, left: Pieces, right: Pieces, at_point: bool) -> Floats:
        series = legendre.add(left.series, -right.series)
        signs, sizes = np.sign(series[:, 0]), cell_sizes(left) + cell_sizes(right)
        if at_point:
            return np.where(abs(series[:, 0]) < _TIE * sizes, 0, signs)
        centres, radii = self.position.series.T
        slopes = np.abs(series @ legendre.derivative_matrix(series.shape[-1] - 1)).sum(axis=1) / radii
        slack = _SWITCH_ROUNDING * (sizes + slopes * np.abs(centres))
        least = least_eigenvalue((np.where(signs < 0, -1.0, 1.0)[:, None] * series)[:, None, None], slack / 2, 0.0)
        return np.where(least >= -slack, signs, np.nan)


def cell_sizes(pieces: Pieces) -> Floats:
    """A bound on the absolute value on each cell, but for rounding."""
    return np.abs(pieces.series).sum(axis=1)
