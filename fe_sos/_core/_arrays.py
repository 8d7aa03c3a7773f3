"""Array types, the size of rounding errors, and index arithmetic."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)
ROUNDOFF = EPSILON / 2
TINY = 1e-290  # covers what underflows in a sum of products: below it, rounding is no longer relative
ERROR_SLACK = 1.001  # on a final error bound: covers products of rounding errors, and the rounding of the bound itself


def offsets(lengths: Ints) -> Ints:
    """Where each of consecutive segments starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The concatenation of ``arange(start, start + length)``."""
    bounds = offsets(lengths)
    return np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], lengths)


def groups(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct label with the positions that carry it, both ascending."""
    order = np.argsort(labels, kind="stable")
    distinct, first = np.unique(labels[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, first[1:]), strict=False)


def segments_by_length(pointers: Ints) -> Iterator[tuple[Ints, Ints]]:
    """The nonempty segments of a compressed-row layout, as (segments, their positions as a table) per length."""
    for length, segments in groups(np.diff(pointers)):
        if length:
            yield segments, pointers[segments, None] + np.arange(length)


def sum_at(indices: Ints, weights: Floats, size: int) -> Floats:
    """A vector of ``size`` with the weights added at their indices."""
    total = np.bincount(indices.ravel(), np.broadcast_to(weights, indices.shape).ravel(), size)
    return total.astype(np.float64, copy=False)


def equal_rows(table: Ints) -> Iterator[Ints]:
    """The positions of the rows of each distinct value."""
    if table.size == 0 or (table == table[0]).all():
        return iter([np.arange(len(table))] if len(table) else [])
    rows = np.ascontiguousarray(table).view(np.dtype((np.void, table.shape[1] * table.itemsize))).ravel()
    return (members for _, members in groups(np.unique(rows, return_inverse=True)[1]))
