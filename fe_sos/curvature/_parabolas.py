"""Parabolas below a function of one variable, on many ranges at once.

Slope and curvature are guesses, from samples. Only the height is proved: branch and bound finds how low the function
gets above the rest of the parabola. So a bad guess gives a weak minorant, and never a false one.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from .._core import EPSILON, Floats, Ints
from ..intervals import Growth, Interval
from ._expressions import Node, expand, growth

# A "line" has no curvature, and a "level" no slope either. An "outward" parabola does not fall at zero.
Shape = Literal["parabola", "line", "outward", "level"]

_TAILS = (2.0**20, 2.0**40, 2.0**80)  # where power laws may take over from intervals, in units of the points' size
_MOST_LEVELS = 120
_MOST_CELLS = 200  # per row and level, on average
_RETRIES = 3
_CHUNK = 2**13  # rows
_NEAREST = 2.0**-16  # sample, in units of the points' size


@dataclass(frozen=True)
class Rows:
    """One problem per entry: touch the function at y, and stay below it wherever it is defined in [low, high]."""

    function: Node
    fields: dict[int, Interval]
    y: Floats
    low: Floats
    high: Floats

    def __getitem__(self, rows: Any) -> "Rows":
        fields = {index: field[rows] for index, field in self.fields.items()}
        return Rows(self.function, fields, self.y[rows], self.low[rows], self.high[rows])

    def sample(self, t: Floats, order: int = 0) -> Any:
        fields = {index: field.inexact().value for index, field in self.fields.items()}
        return expand(self.function, [t], fields, order)


@dataclass(frozen=True)
class _Tail:
    """Beyond ``start`` the function is at least ``factor * (t / start)**power``, unless the tail is ``absent``."""

    start: float
    factor: float
    power: int
    absent: Any

    @property
    def side(self) -> float:
        return float(np.sign(self.start))

    def steepest(self, value: Floats) -> Any:
        """About the greatest outward slope of a line, of this height near the origin, that stays below the tail."""
        if self.factor == -np.inf or (self.power == 2 and self.factor > 0):
            return np.inf
        return _less(self.factor - np.abs(value)) / abs(self.start) if self.power else 0.0

    def most_curved(self, value: Floats, slope: Floats) -> Floats:
        """About the greatest curvature of a parabola, of this height and slope near the origin, that does."""
        room = _less(self.factor - 2 * np.abs(value)) / self.start**2 - slope / self.start
        return room if self.power == 2 else np.minimum(1.01 * room, 0)


def _less(x: Any) -> Any:
    return x - 1e-4 * np.abs(x)


def parabolas(rows: Rows, shape: Shape, slack: float, size: float) -> Floats:
    """The coefficients of 1, t and t^2 per row; the first is minus infinity where there is no minorant.

    A parabola may pass ``slack`` below the function at y, and uses that for curvature. ``size`` is a typical t.
    """
    chunks = range(0, len(rows.y), _CHUNK)
    return np.hstack([_parabolas(rows[start : start + _CHUNK], shape, slack, size) for start in chunks])


def _parabolas(rows: Rows, shape: Shape, slack: float, size: float, trouble: Floats | None = None) -> Floats:
    tails = [_tail(rows, side, size) for side in (-1, 1)]
    low, high = (
        np.where(np.isinf(end), tail.start, end) for end, tail in zip((rows.low, rows.high), tails, strict=True)
    )
    finite = replace(rows, low=low, high=high)
    at_y = rows.sample(rows.y, 1)
    value = at_y.value + 0 * rows.y
    defined = np.isfinite(value)
    value, slope = np.where(defined, value, 0.0), at_y.gradient.get(0, 0.0)
    slope = np.where(defined & np.isfinite(slope), slope, 0.0)
    linear, curvature = _guess(finite, tails, shape, value - slack, slope, slack, size, trouble)
    y = Interval.of(rows.y)
    centred = y * (2 * curvature) + linear, curvature
    height, worst = _least_height(finite, *centred, value - slack, slack / 4, size)
    for tail in tails:
        height = np.minimum(height, _tail_height(rows, tail, *centred))
    constant = (Interval.between(height, np.inf) - (y * curvature + linear) * y).low
    result = np.array([constant, linear, curvature])
    missed = np.flatnonzero(defined & (height < value - 2 * slack - 1e-12 * np.abs(value)) & np.isfinite(worst))
    if len(missed) and shape == "parabola" and (trouble is None or len(trouble) < _RETRIES):
        seen = np.vstack([worst] if trouble is None else [trouble, worst])
        result[:, missed] = _parabolas(rows[missed], shape, slack, size, seen[:, missed])
    return result


def _tail(rows: Rows, side: int, size: float) -> _Tail:
    bounded = np.isfinite(rows.low if side < 0 else rows.high)
    if bounded.all():
        return _Tail(float(side), 0.0, 0, bounded)
    reach = max(size, *(np.abs(x[np.isfinite(x)]).max(initial=0) for x in (rows.y, rows.low, rows.high)))
    found = []
    for distance in _TAILS:
        start = side * distance * reach
        beyond = Interval.between(*sorted([start, side * np.inf]))
        absent = bounded | expand(rows.function, [beyond], rows.fields, 0).void
        factor, power = growth(rows.function, Growth.of(Interval.of(start), 1), rows.fields).low
        if factor >= 0:
            whole = int(np.clip(power // 1, 0, 2))
            found.append(_Tail(start, factor if power >= 0 else 0.0, whole, absent))
            break
        whole = max(-int(-power // 1), 0)
        found.append(_Tail(start, factor if whole <= 2 else -np.inf, min(whole, 2), absent))
    return found[-1] if found[-1].factor >= 0 else next((tail for tail in found if tail.factor > -np.inf), found[0])


def _guess(
    rows: Rows, tails: list[_Tail], shape: Shape, value: Floats, slope: Floats, slack: float, size: float, trouble: Any
) -> tuple[Floats, Floats]:
    """The coefficients of t and t^2 of the most curved parabola with this value and slope at y that samples allow."""
    y = rows.y
    if shape == "level":
        return 0 * slope, 0 * slope
    if shape == "line":
        for tail in tails:
            slope = np.where(tail.absent, slope, tail.side * np.minimum(tail.side * slope, tail.steepest(value)))
        return slope, 0 * slope
    if shape == "outward":
        slope = np.where(y > 0, slope, 0.0)

    def bend(t: Floats) -> Floats:
        step, height = t - y, rows.sample(t).value
        noise = 8 * EPSILON * (np.abs(height) + np.abs(value))
        bends = (height + noise - value - slope * step) / step**2
        return np.where(np.isnan(bends), np.inf, bends)

    t = _samples(rows, size) if trouble is None else np.sort(np.vstack([_samples(rows, size), trouble]), axis=0)
    curvature, columns = np.full(len(y), np.inf), np.arange(len(y))
    for _ in range(7):
        bends = bend(t)
        best = bends.argmin(axis=0)
        curvature, at = np.minimum(curvature, bends[best, columns]), t[best, columns]
        before, after = np.where(t < at, t, t[0]).max(axis=0), np.where(t > at, t, t[-1]).min(axis=0)
        t = np.vstack([np.linspace(before, at, 5)[:-1], np.linspace(at, after, 5)])
    for tail in tails:
        curvature = np.where(tail.absent, curvature, np.minimum(curvature, tail.most_curved(value, slope)))
    curvature = np.where(np.isfinite(curvature), curvature, 0.0)
    if shape == "parabola":
        return slope - 2 * curvature * y, curvature
    # Beyond the line in t^2 only a steeper such line is more curved.
    curvature = np.minimum(curvature, np.where(y > 0, slope / (2 * y) + slack / (y**2 + 1e-6 * size**2), np.inf))
    return np.maximum(slope - 2 * curvature * y, 0), curvature


def _samples(rows: Rows, size: float) -> Floats:
    """Ascending points of each range: evenly spaced ones, and ones that move away from y geometrically."""
    near = rows.y + size * np.linspace(-4, 4, 33)[:, None]
    sides = []
    for end in (rows.low, rows.high):
        octaves = np.log2(np.maximum(np.abs(end - rows.y) / (size * _NEAREST), 1))
        sides.append(rows.y + (end - rows.y) * 2.0 ** (-octaves * np.linspace(0, 1, 24)[:, None]))
    return np.sort(np.clip(np.vstack([near, *sides, rows.low, rows.high]), rows.low, rows.high), axis=0)


def _least_height(
    rows: Rows, slope: Interval, curvature: Floats, aim: Floats, tolerance: float, size: float
) -> tuple[Floats, Floats]:
    """A lower bound on ``f(t) - slope d - curvature d^2`` with ``d = t - y``, and where that is least if below ``aim``.

    The bound is not refined beyond ``aim``, or beyond a value that is attained, less the tolerance.
    """
    count = len(rows.y)
    floor, best, worst = aim.copy(), aim.copy(), np.full(count, np.nan)
    row: Ints = np.tile(np.arange(count), 2)
    left, right = np.concatenate([rows.low, rows.y]), np.concatenate([rows.y, rows.high])
    for level in range(_MOST_LEVELS):
        here = rows[row]
        far = np.arcsinh((left - here.y) / size), np.arcsinh((right - here.y) / size)
        middle = np.where(far[1] - far[0] > 1, here.y + size * np.sinh(far[0] / 2 + far[1] / 2), left / 2 + right / 2)
        middle = np.clip(middle, left, right)
        bound, attained, rounding = _cell_bounds(here, slope[row], curvature[row], left, middle, right)
        np.minimum.at(best, row, attained)
        worst[row[attained == best[row]]] = middle[attained == best[row]]
        blurred = np.where(attained - 8 * rounding <= best[row], 4 * rounding, 0.0)  # no split would resolve this
        enough = best[row] - tolerance - blurred - 1e-3 * (aim - best)[row]
        last = level == _MOST_LEVELS - 1 or len(row) > _MOST_CELLS * max(count, 64)
        split = (bound < enough) & (left < middle) & (middle < right) & (not last)
        np.minimum.at(floor, row[~split], bound[~split])
        if not split.any():
            break
        row, left, middle, right = row[split], left[split], middle[split], right[split]
        row, left, right = np.tile(row, 2), np.concatenate([left, middle]), np.concatenate([middle, right])
    return floor, worst


def _cell_bounds(
    rows: Rows, slope: Interval, curvature: Floats, left: Floats, middle: Floats, right: Floats
) -> tuple[Floats, Floats, Floats]:
    """The better of two lower bounds on each cell, a value that is attained in it, and that value's uncertainty."""
    point, zero = Interval.of(middle), Interval.of(0.0)
    whole = expand(rows.function, [Interval.between(left, right)], rows.fields)
    centre = expand(rows.function, [point], rows.fields, 1)
    step = point - rows.y
    turned = step * curvature
    parabola, parabola_slope = (turned + slope) * step, turned + turned + slope
    radii = (point - left).high, (right - point).high
    by_values = _least(whole.value - parabola, -parabola_slope, -curvature, radii)
    height, bend = centre.value - parabola, (whole.hessian.get((0, 0), zero) * 0.5 - curvature).low
    by_taylor = _least(height, centre.gradient.get(0, zero) - parabola_slope, bend, radii)
    bound = np.where(whole.partial, by_values, np.maximum(by_values, by_taylor))
    known = ~(centre.partial | centre.void) & np.isfinite(height.high - height.low)
    attained, rounding = np.where(known, height.high, np.inf), np.where(known, height.high - height.low, 0.0)
    return np.where(whole.void, np.inf, bound), attained, rounding


def _tail_height(rows: Rows, tail: _Tail, slope: Interval, curvature: Floats) -> Floats:
    if np.all(tail.absent) or tail.factor == -np.inf:
        return np.where(tail.absent, np.inf, -np.inf)
    start, factor = Interval.of(tail.start), Interval.of(tail.factor)
    step, inverse = start - rows.y, start.reciprocal()
    height = factor - (step * curvature + slope) * step
    rise = factor * inverse * float(tail.power) - step * (2 * curvature) - slope
    bend = factor * inverse * inverse * float(tail.power == 2) - curvature
    radii = (np.inf, 0.0) if tail.start < 0 else (0.0, np.inf)
    return np.where(tail.absent, np.inf, _least(height, rise, bend.low, radii))


def _least(height: Interval, slope: Interval, bend: Any, radii: tuple[Any, Any]) -> Floats:
    """A lower bound on ``height + slope e + bend e^2`` for ``-radii[0] <= e <= radii[1]``."""
    dips = np.minimum(_dip(-slope.high, bend, radii[0]), _dip(slope.low, bend, radii[1]))
    return (height + Interval.between(dips, 0.0)).low


def _dip(slope: Any, bend: Any, radius: Any) -> Floats:
    """A lower bound on ``slope e + bend e^2`` for ``0 <= e <= radius``."""
    bent = np.where(bend == 0, 0.0, bend * radius)
    at_end = (slope + bent - 8 * EPSILON * (np.abs(slope) + np.abs(bent))) * radius
    at_vertex = -(slope / bend) * slope / 4 * (1 + 8 * EPSILON)
    least = np.where((bend > 0) & (-slope <= 2.001 * bent), at_vertex, at_end)
    least = np.where(((slope >= 0) & (bend >= 0)) | (radius == 0), 0.0, np.minimum(least, 0))
    return np.where(np.isnan(least), -np.inf, least)
