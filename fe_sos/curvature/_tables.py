"""Parabolas for very many points, from few: a weighted mean of two minorants is a minorant too."""

from dataclasses import replace

import numpy as np

from .._core import Floats, Ints, groups, offsets
from ..intervals import Inexact, Interval
from ._heights import Rows, Shape
from ._parabolas import parabolas
from ._terms import Parabolas

_FEW = 256  # points, which each get their own parabola
_MOST_TABLES = 16
_AT_ZERO = 1e-8  # of their range: points this small are rounded zeros, and tell no size
_MOST_ALONE = 50_000  # points that get their own parabola for the sake of their own range
_COARSE, _FINEST = 24, 1024  # intervals of the first table, and the most parts that each is split into


def parabolas_at(rows: Rows, shape: Shape, slack: float, thorough: bool) -> Parabolas:
    """As `parabolas`, but points with the same fields share a table, on the hull of their ranges."""
    size, count = typical_size(rows), len(rows.y)
    labels = _alike([end for field in rows.fields.values() for end in (field.low, field.high)], count)
    if thorough and labels.max() < _MOST_TABLES:
        finer = _alike([labels, rows.low, rows.high], count)
        labels = finer if finer.max() < _MOST_TABLES or count <= _MOST_ALONE else labels
    if count <= _FEW or labels.max() >= _MOST_TABLES:
        return Parabolas(parabolas(rows, shape, slack, size), np.arange(count)[None], np.ones((1, count)), slack, size)
    if not labels.any():
        return _interpolated(rows, shape, slack, size)
    table, choices, shares = np.zeros((3, 0)), np.empty((2, count), np.int64), np.empty((2, count))
    for _, members in groups(labels):
        found = _interpolated(rows[members], shape, slack, size)
        choices[:, members], shares[:, members] = found.choices + table.shape[1], found.shares
        table = np.hstack([table, found.table])
    return Parabolas(table, choices, shares, slack, size)


def means(found: Parabolas) -> Inexact:
    """The coefficients at each point."""
    if len(found.choices) == 1:
        return Inexact(found.table.take(found.choices[0], axis=1), np.zeros((3, 1)))
    before, after = (found.table.take(found.choices[k], axis=1) * found.shares[k] for k in (0, 1))
    return Inexact(before + after, Inexact.rounded(np.abs(before) + np.abs(after), 2).error)


def typical_size(rows: Rows) -> float:
    largest, width = np.abs(rows.y).max(), (rows.high - rows.low).max()
    fallback = min(width, 1.0) or 1.0
    return float(largest if largest > _AT_ZERO * fallback else fallback)


def on_hull(rows: Rows, nodes: Floats) -> Rows:
    """Problems at these nodes that cover the fields and ranges of all the rows."""
    fields = {index: Interval(np.min(field.low), np.max(field.high)) for index, field in rows.fields.items()}
    low, high = np.full(len(nodes), rows.low.min()), np.full(len(nodes), rows.high.max())
    return replace(rows, fields=fields, y=np.clip(nodes, low, high), low=low, high=high)


def _alike(columns: list[Floats | Ints], count: int) -> Ints:
    """Equal labels for points that nearly agree in all columns."""
    labels = np.zeros(count, np.int64)
    for column in columns:
        coarse = np.asarray(column, np.float32)
        if np.ndim(coarse) and (coarse != coarse[0]).any():
            own = np.unique(coarse, return_inverse=True)[1]
            labels = np.unique(labels * count + own, return_inverse=True)[1] if labels.any() else own
    return labels


def _interpolated(rows: Rows, shape: Shape, slack: float, size: float) -> Parabolas:
    least, most = rows.y.min(), rows.y.max()
    place = (rows.y - least) / ((most - least) or 1.0) * _COARSE
    interval = np.minimum(place.astype(np.int64), _COARSE - 1)
    nodes = np.linspace(least, most, _COARSE + 1)
    parts = _parts(on_hull(rows, nodes), shape, slack / 2, size)
    first = offsets(parts)
    place = (place - interval) * parts[interval]
    within = np.minimum(place.astype(np.int64), parts[interval] - 1)
    left = first[interval] + within
    needed = np.zeros(first[-1] + 1, bool)
    needed[left] = needed[left + 1] = True
    table = np.zeros((3, len(needed)))
    fine = np.interp(np.flatnonzero(needed), first, nodes)
    table[:, needed] = parabolas(on_hull(rows, fine), shape, slack / 2, size)
    share = np.round(np.clip(place - within, 0, 1) * 2.0**40) / 2.0**40  # so that 1 - share is exact
    return Parabolas(table, np.array([left, left + 1]), np.array([1 - share, share]), slack, size)


def _parts(coarse: Rows, shape: Shape, slack: float, size: float) -> Ints:
    """Into how many parts to split each interval, so that the means lose no more than the slack."""
    table, middles = parabolas(coarse, shape, slack, size), coarse.y[:-1] / 2 + coarse.y[1:] / 2

    def loss(coefficients: Floats, t: Floats) -> Floats:
        return coarse.sample(t).value - np.polynomial.polynomial.polyval(t, coefficients, tensor=False)

    at_nodes = loss(table, coarse.y)
    between = loss(table[:, :-1] / 2 + table[:, 1:] / 2, middles) - np.minimum(at_nodes[:-1], at_nodes[1:])
    wanted = np.sqrt(np.abs(between) / slack) if np.isfinite(table[0]).any() else np.zeros(len(middles))
    return np.ceil(np.clip(np.nan_to_num(wanted, nan=_FINEST), 1, _FINEST)).astype(np.int64)
