"""The Cholesky factor of the Schur matrix ``J' J`` from a QR factorization of J, front by front.

Forming the Schur matrix squares the condition number, which ends progress early on stiff problems, such as fourth-order
energies on fine meshes. This costs about ten times as much, so the solver turns to it only then.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._core import Floats, Ints, offsets
from .._problem import Block, BlockSDP
from ._fronts import Analysis, Factorization
from ._ordering import KEPT, NEGATIVE

_MOST_FLOPS, _MOST_FRONTS, _MOST_ENTRIES = 2e11, 20_000, 3e7
_LEAST_PIVOT, _SUBSTITUTE = 1e-14, 1e-5  # relative to the norm of the column


def is_affordable(sdp: BlockSDP, analysis: Analysis) -> bool:
    """On every rank. Collective."""
    team, shared = sdp.sharing.team, sdp.sharing.interface_size
    entries = team.sum(len(sdp.sharing.entries)) * shared
    flops = 6 * analysis.flops + 2.0 * entries * shared
    for family, block in sdp.blocks():
        rows = block.size * (block.size + 1) // 2
        flops += len(family) * rows * (2 * family.variables.shape[1] ** 2 + 20 * rows)
        entries = max(entries, rows * max(rows, analysis.tallest))
    return not team.any(flops > _MOST_FLOPS or entries > _MOST_ENTRIES or len(analysis.tree.parent) > _MOST_FRONTS)


class _Columns:
    """One block's rows of J: column i lists the triangle of ``g F_i g'``, weighted to keep inner products."""

    def __init__(self, block: Block, width: int) -> None:
        self._block, self._varying = block, block.slots >= 0
        low, high = (f(block.rows, block.columns)[self._varying] for f in (np.minimum, np.maximum))
        places, self._place = np.unique(high * block.size + low, return_inverse=True)
        self._high, self._low = np.divmod(places, block.size)
        self._left, self._right = np.tril_indices(block.size)
        self._weights, self._shape = np.where(self._left == self._right, 1.0, np.sqrt(2)), (width, len(places))
        self._shared = self._coefficients(block.values) if block.values.ndim == 1 else None

    def transposed(self, g: Floats, member: int) -> Floats:
        left, right = g.T[:, self._left] * self._weights, g.T[:, self._right]
        products = left[self._high] * right[self._low] + left[self._low] * right[self._high]
        return (self._coefficients(self._block.values[member]) if self._shared is None else self._shared) @ products

    def _coefficients(self, values: Floats) -> sparse.csr_array:
        halved = (values * self._block.multiplicity / 2)[self._varying]
        return sparse.csr_array((halved, (self._block.slots[self._varying], self._place)), self._shape)


def factor_orthogonally(
    sdp: BlockSDP, scalings: list[Floats], roots: list[tuple[Ints, Floats]], factorization: Factorization, scale: Floats
) -> Floats:
    """``scalings`` holds the members' matrices g for each of ``sdp.blocks()``.

    ``roots`` has the unknowns and the transposed rows of J for the pieces that follow the blocks'. Returns the
    triangle that is left of J on the kept unknowns.
    """
    analysis, remaining = factorization.analysis, iter(scalings)
    tree, norms = analysis.tree, np.sqrt(scale[analysis.order])
    families = [(family, [(block, next(remaining)) for block in family.blocks]) for family in sdp.families]
    families = [(family, blocks) for family, blocks in families if family.variables.size]
    columns = [[(_Columns(block, family.variables.shape[1]), g) for block, g in blocks] for family, blocks in families]
    starts = offsets(np.array([len(family) for family, _ in families], dtype=np.int64))
    waiting: dict[int, list[tuple[np.ndarray, Floats]]] = {}
    for front, parent in enumerate(tree.parent):
        first, last = tree.first[front : front + 2]
        border = tree.borders[tree.border_start[front] : tree.border_start[front + 1]]
        unknowns, parts = np.concatenate([np.arange(first, last), border]), waiting.pop(front, [])
        for piece in tree.pieces[tree.piece_start[front] : tree.piece_start[front + 1]]:
            number = int(np.searchsorted(starts, piece, "right")) - 1
            if number < len(families):
                member = piece - starts[number]
                own = analysis.place[families[number][0].variables[member]]
                parts += [(own, block.transposed(g[member], member)) for block, g in columns[number]]
            elif piece - starts[-1] < len(roots):  # the last pieces are the variables that are in no block
                own, root = roots[piece - starts[-1]]
                parts.append((analysis.place[own], root))
        if analysis.signs[analysis.order[first]] == NEGATIVE:  # multipliers are in no row of J, so they are decoupled
            parts.append((np.arange(first, last), np.diag(norms[first:last])))
        heights = offsets(np.array([part.shape[1] for _, part in parts], dtype=np.int64))
        stacked = np.zeros((len(unknowns), max(heights[-1], len(unknowns))))
        for (own, part), top in zip(parts, heights, strict=False):
            stacked[np.searchsorted(unknowns, own), top : top + part.shape[1]] = part
        triangle = np.triu(lapack.dgeqrt(min(32, len(unknowns)), stacked.T, overwrite_a=True)[0][: len(unknowns)])
        if analysis.signs[analysis.order[first]] == KEPT:
            return triangle
        pivots, panel = last - first, factorization.panel(front)
        diagonal = triangle.diagonal()[:pivots]
        lost = ~(np.abs(diagonal) > _LEAST_PIVOT * norms[first:last])
        panel[:, : len(unknowns)], panel[:, len(unknowns) :] = triangle[:pivots], 0
        np.fill_diagonal(panel, 1 / np.where(lost, _SUBSTITUTE * norms[first:last], diagonal))
        if parent >= 0:
            waiting.setdefault(parent, []).append((border, triangle[pivots:, pivots:].T))
    return np.zeros((0, 0))


def joint_triangle(parts: list[tuple[Ints, Floats]], size: int) -> Floats:
    """The triangle of the ranks' stacked triangles, each in its own of ``size`` columns of norm one."""
    stacked = np.zeros((sum(len(columns) for columns, _ in parts), size), order="F")
    for (columns, part), top in zip(parts, offsets(np.array([len(columns) for columns, _ in parts])), strict=False):
        stacked[top : top + len(columns), columns] = part
    triangle = np.triu(lapack.dgeqrt(min(32, size), stacked, overwrite_a=True)[0][:size])
    np.fill_diagonal(triangle, np.where(np.abs(triangle.diagonal()) > _LEAST_PIVOT, triangle.diagonal(), _SUBSTITUTE))
    return triangle
