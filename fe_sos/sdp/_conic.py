"""A block SDP as one sparse matrix, which is how files and other solvers want it."""

import numpy as np
from scipy import sparse

from .._core import Floats, Ints, offsets, ranges
from ._problem import BlockSDP


class ConicForm:
    """The constraints as a vector ``constant + matrix @ y``, with one row per entry of a lower triangle.

    The rows are the equalities (zero), then the 1x1 blocks (nonnegative), then the larger blocks of the sizes
    ``orders``. Each triangle is listed by rows, or ``by_columns``. Multiplying the rows by ``weights`` turns the inner
    product of matrices into that of vectors.
    """

    def __init__(self, sdp: BlockSDP, by_columns: bool = False) -> None:
        self._by_columns = by_columns
        self._shapes = [(len(family), block.size) for family, block in sdp.blocks()]
        members, sizes = np.array(self._shapes, np.int64).reshape(-1, 2).T
        order = np.argsort(sizes > 1, kind="stable")
        self.equality_count = len(sdp.rhs)
        self.scalar_count = int(members[sizes == 1].sum())
        self.orders: Ints = np.repeat(sizes[sizes > 1], members[sizes > 1])
        bounds = self.equality_count + offsets((members * _triangle(sizes))[order])
        self._starts = bounds[np.argsort(order)]
        self.row_count = int(bounds[-1])

        given = sparse.coo_array(sparse.hstack([sparse.csr_array(-sdp.rhs[:, None]), sdp.equalities]))
        rows, columns, values = [given.row], [given.col], [given.data]
        for (family, block), start in zip(sdp.blocks(), self._starts, strict=True):
            places = self._places(block.size, block.rows, block.columns)
            places = start + _triangle(block.size) * np.arange(len(family))[:, None] + places
            rows.append(places.ravel())
            columns.append(family.entry_variables(block).ravel() + 1)
            values.append(np.broadcast_to(block.values, places.shape).ravel())
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        self.terms = sparse.csc_array(entries, shape=(self.row_count, 1 + sdp.variable_count))  # constant, matrix
        self.terms.eliminate_zeros()

    @property
    def first_triangle(self) -> int:
        """The first row of the larger blocks."""
        return self.equality_count + self.scalar_count

    def locate(self, rows: Ints) -> tuple[Ints, Ints, Ints]:
        """For rows of the larger blocks: the block, and the row and column in its lower triangle."""
        bounds = self.first_triangle + offsets(_triangle(self.orders))
        block = np.searchsorted(bounds, rows, side="right") - 1
        # Read backwards, a triangle by columns is one by rows.
        place = bounds[block + 1] - 1 - rows if self._by_columns else rows - bounds[block]
        row = np.searchsorted(_triangle(np.arange(self.orders.max(initial=0))), place, side="right") - 1
        column = place - _triangle(row)
        last = self.orders[block] - 1
        return (block, last - column, last - row) if self._by_columns else (block, row, column)

    def weights(self) -> Floats:
        """Per row: the square root of two off the diagonal, otherwise one."""
        weights = np.ones(self.row_count)
        weights[self.first_triangle :] = np.sqrt(2)
        starts = self.first_triangle + offsets(_triangle(self.orders))[:-1]
        diagonal = ranges(np.zeros_like(self.orders), self.orders)
        places = self._places(np.repeat(self.orders, self.orders), diagonal, diagonal)
        weights[np.repeat(starts, self.orders) + places] = 1
        return weights

    def weighted(self) -> tuple[Floats, sparse.csc_array]:
        """The constant and the matrix, multiplied by the weights."""
        terms = self.terms.copy()
        terms.data *= self.weights()[terms.indices]
        return terms[:, [0]].toarray().ravel(), terms[:, 1:]

    def matrices(self, vector: Floats) -> list[Floats]:
        """The symmetric matrices with these entries, one stack for each of ``sdp.blocks()``."""
        stacks = []
        for (members, size), start in zip(self._shapes, self._starts, strict=True):
            triangles = vector[start : start + members * _triangle(size)].reshape(members, -1)
            stacks.append(np.ascontiguousarray(triangles[:, self._places(size, *np.indices((size, size)))]))
        return stacks

    def _places(self, size: int | Ints, rows: Ints, columns: Ints) -> Ints:
        row, column = np.maximum(rows, columns).astype(np.int64), np.minimum(rows, columns).astype(np.int64)
        return row + column * size - _triangle(column) if self._by_columns else _triangle(row) + column


def _triangle(size: int | Ints) -> Ints:
    return np.asarray(size * (size + 1) // 2)
