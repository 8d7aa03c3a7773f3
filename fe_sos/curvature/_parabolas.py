"""Guess the slopes and curvatures of parabolas below a function of one variable, from samples.

`_heights` proves how high each may lie. So a bad guess gives a weak minorant, and never a false one.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core import EPSILON, Floats
from ._heights import Rows, Shape, Tail, proved_parabolas, tail_of

_RETRIES = 3
_CHUNK = 2**13  # rows
_NEAREST = 2.0**-16  # sample, in units of the points' size
_ROUNDED_HEIGHT = 1e-12  # relative loss that no retry would win back
_CLEARANCE = 1e-4  # a guess stays this far below a tail, for the proof
_BEND_AWAY = 1.01  # and bends down by this factor more than it must
_TIP = 1e-6  # of the squared size: it limits the curvature that the slack buys at a cone's tip


def parabolas(rows: Rows, shape: Shape, slack: float, size: float) -> Floats:
    """The coefficients of 1, t and t^2 per row; the first is minus infinity where there is no minorant.

    A parabola may pass ``slack`` below the function at y, and uses that for curvature. ``size`` is a typical t.
    """
    chunks = range(0, len(rows.y), _CHUNK)
    return np.hstack([_parabolas(rows[start : start + _CHUNK], shape, slack, size) for start in chunks])


def _parabolas(rows: Rows, shape: Shape, slack: float, size: float, trouble: Floats | None = None) -> Floats:
    tails = [tail_of(rows, side, size) for side in (-1, 1)]
    ends = [np.where(np.isinf(end), tail.start, end) for end, tail in zip((rows.low, rows.high), tails, strict=True)]
    finite = replace(rows, low=ends[0], high=ends[1])
    at_y = rows.sample(rows.y, 1)
    value = at_y.value + 0 * rows.y
    defined = np.isfinite(value)
    value, slope = np.where(defined, value, 0.0), at_y.gradient.get(0, 0.0)
    slope = np.where(defined & np.isfinite(slope), slope, 0.0)
    guess = _guess(finite, tails, shape, value - slack, slope, slack, size, trouble)
    result, height, worst = proved_parabolas(finite, tails, shape, *guess, value - slack, slack / 4, size)
    missed = np.flatnonzero(
        defined & (height < value - 2 * slack - _ROUNDED_HEIGHT * np.abs(value)) & np.isfinite(worst)
    )
    if len(missed) and shape == "parabola" and (trouble is None or len(trouble) < _RETRIES):
        seen = np.vstack([worst] if trouble is None else [trouble, worst])
        result[:, missed] = _parabolas(rows[missed], shape, slack, size, seen[:, missed])
    return result


def _guess(
    rows: Rows, tails: list[Tail], shape: Shape, value: Floats, slope: Floats, slack: float, size: float, trouble: Any
) -> tuple[Floats, Floats]:
    """The coefficients of t and t^2 of the most curved parabola with this value and slope at y that samples allow."""
    y = rows.y
    if shape == "level":
        return 0 * slope, 0 * slope
    if shape == "line":
        for tail in tails:
            side = np.sign(tail.start)
            slope = np.where(tail.absent, slope, side * np.minimum(side * slope, _steepest(tail, value)))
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
        curvature = np.where(tail.absent, curvature, np.minimum(curvature, _most_curved(tail, value, slope)))
    curvature = np.where(np.isfinite(curvature), curvature, 0.0)
    if shape == "outward":  # beyond the line in t^2 only a steeper such line is more curved
        curvature = np.minimum(curvature, np.where(y > 0, slope / (2 * y) + slack / (y**2 + _TIP * size**2), np.inf))
    return slope - 2 * curvature * y, curvature


def _samples(rows: Rows, size: float) -> Floats:
    """Ascending points of each range: evenly spaced ones, and ones that move away from y geometrically."""
    near = rows.y + size * np.linspace(-4, 4, 33)[:, None]
    sides = []
    for end in (rows.low, rows.high):
        octaves = np.log2(np.maximum(np.abs(end - rows.y) / (size * _NEAREST), 1))
        sides.append(rows.y + (end - rows.y) * 2.0 ** (-octaves * np.linspace(0, 1, 24)[:, None]))
    return np.sort(np.clip(np.vstack([near, *sides, rows.low, rows.high]), rows.low, rows.high), axis=0)


def _steepest(tail: Tail, value: Floats) -> Any:
    """About the greatest outward slope of a line, of this height near the origin, that stays below the tail."""
    if tail.factor == -np.inf or (tail.power == 2 and tail.factor > 0):
        return np.inf
    return _less(tail.factor - np.abs(value)) / abs(tail.start) if tail.power else 0.0


def _most_curved(tail: Tail, value: Floats, slope: Floats) -> Floats:
    """About the greatest curvature of a parabola, of this height and slope near the origin, that does."""
    room = _less(tail.factor - 2 * np.abs(value)) / tail.start**2 - slope / tail.start
    return room if tail.power == 2 else np.minimum(_BEND_AWAY * room, 0)


def _less(x: Any) -> Any:
    return x - _CLEARANCE * np.abs(x)
