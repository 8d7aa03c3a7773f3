"""Move a dual point onto its equations. Nothing here needs to be exact."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..._core import Bools, Floats, sum_at
from .._problem import Block, BlockSDP
from ._enclose import symmetric_lu

_CHUNK = 4_000_000
_SHIFT = 1e-14  # lets dependent equations through; repeated steps make up for it
_FREEDOM = 1e4  # how much more readily a multiplier moves than a Gram matrix

Step = Callable[[Floats], tuple[list[Floats], Floats]]


def least_norm_step(sdp: BlockSDP, grams: list[Floats], equations: Bools, multipliers: Bools) -> Step | None:
    """The map from a residual of these equations to the changes ``X A*(w) X`` and of these multipliers that undo it.

    In this metric a nearly singular Gram matrix changes little where it is small.
    """
    count = sdp.variable_count
    parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for (family, block), gram in zip(sdp.blocks(), grams, strict=True):
        products = _products(block, gram, family.variables.shape[1])
        places = np.broadcast_arrays(family.variables[:, :, None], family.variables[:, None, :])
        parts.append((products.ravel(), places[0].ravel(), places[1].ravel()))
    values, left, right = (np.concatenate(part) for part in zip(*parts, strict=True))
    normal = sparse.csr_array((values, (left, right)), shape=(count, count))[equations][:, equations]
    diagonal, rows = normal.diagonal(), sdp.equalities[multipliers][:, equations]
    known = diagonal > 0
    scale = np.where(known, diagonal, np.exp(np.log(diagonal[known]).mean()) if known.any() else 1.0) ** -0.5
    scaling = sparse.diags_array(scale)
    normal, rows = scaling @ normal @ scaling + _SHIFT * sparse.eye_array(len(scale)), rows @ scaling
    lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
    lengths[lengths == 0] = 1.0
    rows = sparse.diags_array(1 / lengths) @ rows
    system = sparse.block_array([[normal, rows.T], [rows, -sparse.eye_array(len(lengths)) / _FREEDOM]], format="csc")
    if not np.isfinite(system.data).all():
        return None
    try:
        if system.nnz > system.shape[0] ** 2 / 10:
            factors = linalg.lapack.dgetrf(system.toarray(), overwrite_a=True)[:2]
            solve = lambda b: linalg.lu_solve(factors, b, check_finite=False)  # noqa: E731
        else:
            solve = (splu if len(lengths) else symmetric_lu)(system).solve
    except RuntimeError:
        return None

    def step(residual: Floats) -> tuple[list[Floats], Floats]:
        x = solve(np.append(scale * residual, np.zeros(len(lengths))))
        w, moved = np.zeros(count), np.zeros(len(multipliers))
        w[equations], moved[multipliers] = scale * x[: len(scale)], x[len(scale) :] / lengths
        changes = [x @ f.matrices(b, w, 0.0) @ x for (f, b), x in zip(sdp.blocks(), grams, strict=True)]
        return [(change + change.transpose(0, 2, 1)) / 2 for change in changes], moved

    return step


def _products(block: Block, grams: Floats, width: int) -> Floats:
    """``<F_a, X F_b X>`` for each member and each pair of its variables."""
    members, size, used = len(grams), block.size, block.slots >= 0
    i, j, slots = block.rows[used], block.columns[used], block.slots[used]
    values = np.broadcast_to((block.values * block.multiplicity)[..., used], (members, len(i)))
    result = np.zeros((members, width, width))
    if not len(i):
        return result
    gather = sparse.csr_array((np.ones(len(i)), (slots, np.arange(len(i)))), shape=(width, len(i)))
    # Few entries are cheaper pair by pair, and many as dense matrices.
    by_pairs = 20.0 * len(i) ** 2 < width * (float(size) ** 3 / 5 + 10 * len(i) + 10 * size**2)
    items, each = (len(i), len(i)) if by_pairs else (width, max(size**2, len(i)))
    span, batch = max(_CHUNK // each, 1), max(_CHUNK // (each * items), 1)
    for start in range(0, members, batch):
        x, v = grams[start : start + batch], values[start : start + batch]
        for low in range(0, items, span):
            part = slice(low, min(low + span, items))
            if by_pairs:
                a, b = x[:, i[part]], x[:, j[part]]
                images = (a[:, :, i] * b[:, :, j] + a[:, :, j] * b[:, :, i]) * (v[:, part, None] / 2)
            else:
                own, height = (slots >= low) & (slots < part.stop), part.stop - low
                places = ((np.arange(len(x))[:, None] * height + slots[own] - low) * size + i[own]) * size + j[own]
                half = sum_at(places, v[:, own] / 2, len(x) * height * size**2).reshape(len(x), height, size, size)
                images = (x[:, None] @ (half + half.swapaxes(2, 3)) @ x[:, None])[:, :, i, j]
            summed = (gather @ (images * v[:, None, :]).reshape(-1, len(i)).T).reshape(width, len(x), -1)
            if by_pairs:
                summed = (gather[:, part] @ summed.reshape(width * len(x), -1).T).reshape(width, width, len(x))
                result[start : start + batch] += summed.transpose(2, 0, 1)
            else:
                result[start : start + batch, :, part] = summed.transpose(1, 0, 2)
    return result
