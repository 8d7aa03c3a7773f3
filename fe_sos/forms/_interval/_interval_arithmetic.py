"""The arithmetic of the data that a `Reader` meets, in floating point: one Legendre series on each cell."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..._core import EPSILON, Bools, Floats, InputError
from ...polynomials import least_eigenvalue, legendre
from .._expressions._texts import describe
from ._interval_mesh import IntervalCells

_MOST_DEGREE = 300
_TIE = 8 * EPSILON  # numbers this close count as equal at a point, which is itself rounded
_JUMP = 1e-12  # relative to the data on two cells: more than the rounding of their series can explain
SWITCH_ROUNDING = 64 * EPSILON  # of data and vertices: a change of sign within it counts as at the vertex


class Series:
    """``series`` has the shape (cells, degree + 1). The data of any other arithmetic offer the same operations."""

    def __init__(self, series: Floats) -> None:
        self.series = legendre.trim(series)
        self.degree = self.series.shape[-1] - 1

    def __bool__(self) -> bool:
        return bool(self.series.any())

    def __add__(self, other: "Series") -> "Series":
        return Series(legendre.add(self.series, other.series))

    def __mul__(self, other: "Series | float") -> "Series":
        return Series(legendre.multiply(self.series, other.series if isinstance(other, Series) else np.full(1, other)))

    def where(self, cells: Bools) -> "Series":
        """These data on the chosen cells, and zero on the others."""
        return Series(np.where(cells[:, None], self.series, 0.0))


class Arithmetic:
    """What depends on the kind of data, beyond sums and products. ``at_point`` says that they are values at a point."""

    def __init__(self, cells: IntervalCells) -> None:
        self.cells = cells
        self.unit: Any = Series(np.ones((len(cells), 1)))
        self.position: Any = Series(cells.position())
        self.lengths: Any = Series(np.diff(cells.vertices)[:, None])

    def read(self, function: Any) -> list[Any]:
        """Each stored component of a Function that is not mixed. Collective."""
        return [Series(series) for series in self.cells.read(function)]

    def rounded(self, series: Floats) -> Any:
        """Data that were computed in floating point."""
        return Series(series)

    def inverse(self, data: Any) -> Any:
        """Of data that are constant on each cell."""
        return Series(1 / data.series)

    def slope(self, data: Any) -> Any:
        return Series(2 / self.lengths.series * (data.series @ legendre.derivative_matrix(data.degree)))

    def value(self, data: Any, point: float) -> Any:
        values, size = self._values(data, point)
        return self.unit * (0.0 if abs(values[0]) < EPSILON * size else values[0])

    def jumps(self, data: Any, point: float) -> bool:
        values, size = self._values(data, point)
        return bool(np.ptp(values) > _JUMP * size)

    def total(self, summands: list[Any], at_point: bool) -> Any:
        """The sum, which is zero where it is only rounding."""
        total = reduce(add, summands)
        # The strict comparison lets infinity and NaN through, to be reported.
        is_noise = at_point and (abs(total.series) < _TIE * sum(abs(each.series) for each in summands)).all()
        return total * 0.0 if is_noise else total

    def signs(self, left: Any, right: Any, at_point: bool) -> Floats:
        """The sign of the difference on each cell, or NaN where it takes both by more than rounding explains."""
        series = legendre.add(left.series, -right.series)
        signs, sizes = np.sign(series[:, 0]), abs(left.series).sum(axis=1) + abs(right.series).sum(axis=1)
        if at_point:
            return np.where(abs(series[:, 0]) < _TIE * sizes, 0, signs)
        centres, radii = self.cells.position().T
        slopes = np.abs(series @ legendre.derivative_matrix(series.shape[-1] - 1)).sum(axis=1) / radii
        slack = SWITCH_ROUNDING * (sizes + slopes * np.abs(centres))
        least = least_eigenvalue((np.where(signs < 0, -1.0, 1.0)[:, None] * series)[:, None, None], slack / 2, 0.0)
        return np.where(least >= -slack, signs, np.nan)

    def is_finite(self, data: Any) -> bool:
        return bool(np.isfinite(data.series).all())

    def check_product(self, factors: list[Any], node: Any) -> None:
        """Refuse a product that is too large, before it is formed."""
        if sum(factor.degree for factor in factors) > _MOST_DEGREE:
            raise InputError(f"The degree of {describe(node)} exceeds {_MOST_DEGREE}. Use more cells.")

    def _values(self, data: Any, point: float) -> tuple[Floats, float]:
        """From each cell that holds the point, and the size of the data there."""
        vertices = self.cells.vertices
        near = np.flatnonzero((vertices[:-1] <= point) & (point <= vertices[1:]))
        local, series = 2 * (point - vertices[near]) / np.diff(vertices)[near] - 1, data.series[near]
        return (series * legendre.basis_values(local, data.degree)).sum(axis=1), np.abs(series).sum()
