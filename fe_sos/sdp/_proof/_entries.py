"""An SDP as one exact sparse matrix over the entries that its blocks use."""

import numpy as np

from ..._core import EPSILON, Bools, Floats
from .._certificate import HUGE, SAFE_RANGE, cholesky_margin, last_pivots
from .._problem import BlockSDP
from ._enclose import power_of_two
from ._exact import Matrix


class Entries:
    """The equalities and then the blocks' lower triangles, as ``terms @ [y, 1]``.

    The rows of all blocks are numbered in one sequence, in which an entry lies at ``first`` and ``second``. Both are
    -1 for an equality.
    """

    def __init__(self, sdp: BlockSDP, errors: float = 0.0) -> None:
        count, given = sdp.variable_count, sdp.equalities.tocoo()
        self.equality_count = start = len(sdp.rhs)
        rows, columns = [given.row, np.arange(start)], [given.col, np.full(start, count)]
        values, first, second = [given.data, -sdp.rhs], [np.full(start, -1)], [np.full(start, -1)]
        self._places = []
        self.order = 0
        for family, block in sdp.blocks():
            size, members = block.size, np.arange(len(family))[:, None]
            keys = np.maximum(block.rows, block.columns).astype(np.int64) * size + np.minimum(block.rows, block.columns)
            used, where = np.unique(keys, return_inverse=True)
            places = start + len(used) * members + where
            rows.append(places.ravel())
            columns.append(family.entry_variables(block).ravel() % (count + 1))
            values.append(np.broadcast_to(block.values, places.shape).ravel())
            first.append((self.order + size * members + used // size).ravel())
            second.append((self.order + size * members + used % size).ravel())
            span = slice(start, start + len(used) * len(family))
            self._places.append((span, len(family), size, used // size, used % size))
            start, self.order = span.stop, self.order + size * len(family)
        self.terms = Matrix.summed(*map(np.concatenate, (rows, columns, values)), (start, count + 1), errors)  # type: ignore[call-arg, arg-type]
        self.first, self.second = np.concatenate(first), np.concatenate(second)
        self.multiplicity = np.where(self.first == self.second, 1.0, 2.0)

    def vector(self, stacks: list[Floats], head: Floats) -> Floats:
        """The entries of these matrices, after those that stand for the equalities."""
        parts = [stack[:, i, j].ravel() for stack, (*_, i, j) in zip(stacks, self._places, strict=True)]
        return np.concatenate([head, *parts])

    def stacks(self, vector: Floats) -> list[Floats]:
        """The symmetric matrices with these entries, one stack for each of ``sdp.blocks()``."""
        stacks = []
        for span, members, size, i, j in self._places:
            stacks.append(np.zeros((members, size, size)))
            stacks[-1][:, i, j] = stacks[-1][:, j, i] = vector[span].reshape(members, len(i))
        return stacks

    def by_block(self, values: np.ndarray) -> list[np.ndarray]:
        """A value for each row of each block, as one table for each of ``sdp.blocks()``."""
        ends = np.cumsum([members * size for _, members, size, *_ in self._places], dtype=int)
        return [part.reshape(place[1:3]) for part, place in zip(np.split(values, ends), self._places, strict=False)]


def diagonals(stacks: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *(np.einsum("mii->mi", stack).ravel() for stack in stacks)])


def definite(centres: Floats, radii: Floats, live: Bools) -> Bools:
    """For each symmetric matrix, whether all within the radii are definite on its live rows."""
    size = centres.shape[-1]
    with np.errstate(all="ignore"):
        scale = live / power_of_two(np.sqrt(abs(np.einsum("mii->mi", centres))))
        outer = scale[:, :, None] * scale[:, None, :]
        scaled = centres * outer
        diagonal = np.einsum("mii->mi", scaled)
        diagonal -= (radii * outer).sum(axis=2) * (1 + (size + 4) * EPSILON) + HUGE**-2
        diagonal -= (2 * cholesky_margin(size) + 4 * EPSILON) * abs(diagonal)
        diagonal[~live] = 1.0
        return (last_pivots(scaled) > 0) & (abs(scaled) < SAFE_RANGE).all(axis=(1, 2))
