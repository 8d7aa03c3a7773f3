"""Move a dual point onto its equations. Nothing here needs to be exact.

A Gauss-Newton step moves a factor of each Gram matrix: X becomes ``(I + W) X (I + W)``, where ``W = sum(w_i F_i)``.
So X stays semidefinite even where every solution is singular, which is where an interior-point solver stalls.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..._core import EPSILON, TINY, Bools, Floats, groups, sum_at
from .._problem import Block, BlockSDP
from ._enclose import symmetric_lu

_CHUNK = 500_000  # numbers
_MOST_STEPS, _PATIENCE = 12, 3
_ROUNDED = 8 * EPSILON  # a relative residual that only the rounding of its own sum explains
_PROGRESS = 0.9  # a step must bring the residual down to this part of its record
_SHIFT = 1e-13  # lets dependent equations through; repeated steps make up for it
_FREEDOM = 1e4  # how much more readily a multiplier moves than a Gram matrix

Point = tuple[list[Floats], Floats]  # Gram matrices and multipliers


def on_face(grams: Floats, live: Bools) -> Floats:
    """The matrices with zeros outside their live rows, and without their negative eigenvalues."""
    mask = live[:, :, None] & live[:, None, :]
    grams = (grams + grams.swapaxes(1, 2)) / 2 * mask
    values, vectors = np.linalg.eigh(grams)
    negative = (vectors * np.minimum(values, 0)[:, None, :]) @ vectors.swapaxes(1, 2)
    return grams - (negative + negative.swapaxes(1, 2)) / 2 * mask


def corrected(sdp: BlockSDP, point: Point, equations: Bools, moving: Bools) -> Point:
    """The point on the way with the least residual in these equations. Zero rows and the other multipliers stay."""
    best, least, idle, transposed = point, np.inf, 0, sdp.equalities.T
    absolute = abs(transposed)
    for _ in range(_MOST_STEPS + 1):
        grams, multipliers = point
        residual = sdp.cost - sdp.adjoint(grams)[:-1] - transposed @ multipliers
        # An entry is measured by its diagonal ones, so large data in rows that are not used excuse nothing.
        units = [np.sqrt(abs(np.einsum("mii->mi", gram)))[:, None] for gram in grams]
        sizes = sdp.adjoint([unit.swapaxes(1, 2) * unit for unit in units], absolute=True)[:-1]
        sizes += abs(sdp.cost) + absolute @ abs(multipliers) + TINY
        error = (abs(residual) / sizes).max(initial=0.0, where=equations)
        idle = 0 if error < _PROGRESS * least else idle + 1
        if error < least:
            best, least = point, error
        if not _ROUNDED < error < np.inf or idle == _PATIENCE:
            break
        try:
            point = _step(sdp, point, residual, equations, moving)
        except RuntimeError:
            break
    return best


def _step(sdp: BlockSDP, point: Point, residual: Floats, equations: Bools, moving: Bools) -> Point:
    (grams, multipliers), count, given = point, sdp.variable_count, sdp.equalities.tocoo()
    lives = [np.einsum("mii->mi", gram) != 0 for gram in grams]
    parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for (family, block), gram, live in zip(sdp.blocks(), grams, lives, strict=True):
        left, right = np.broadcast_arrays(family.variables[:, :, None], family.variables[:, None, :])
        parts.append((2 * _products(block, gram, live, left.shape[1]).ravel(), left.ravel(), right.ravel()))
    values, left, right = map(np.concatenate, zip(*parts, strict=True))
    # The system gets a unit diagonal and equalities of length one. A scale of zero takes an equation out.
    diagonal = sum_at(left, values * (left == right), count)
    known = equations & (diagonal > 0)
    scale = equations * np.where(known, diagonal, np.exp(np.log(diagonal[known]).mean()) if known.any() else 1) ** -0.5
    slopes = given.data * scale[given.col] * moving[given.row]
    lengths = np.sqrt(sum_at(given.row, slopes**2, len(moving))) + TINY
    slopes, below, index = slopes / lengths[given.row], count + given.row, np.arange(count + len(moving))
    shifts = np.where(index < count, _SHIFT, -1 / _FREEDOM)
    values = np.concatenate([values * scale[left] * scale[right], slopes, slopes, shifts])
    places = np.concatenate([left, below, given.col, index]), np.concatenate([right, given.col, below, index])
    system = sparse.csc_array((values, places), shape=(len(index), len(index)))
    rhs = np.append(scale * residual, np.zeros(len(moving)))
    if system.nnz > len(rhs) ** 2 / 10:
        x = linalg.lapack.dgesv(system.toarray(), rhs)[2]
    else:
        x = (splu if len(moving) else symmetric_lu)(system).solve(rhs)
    moved = []
    for (family, block), gram, live in zip(sdp.blocks(), grams, lives, strict=True):
        w = family.matrices(block, scale * x[:count], 0.0) * (live[:, :, None] & live[:, None, :])
        half = w @ gram @ (np.eye(block.size) + w / 2)
        moved.append(gram + (half + half.swapaxes(1, 2)))
    return moved, multipliers + x[count:] / lengths


def _products(block: Block, grams: Floats, live: Bools, width: int) -> Floats:
    """``trace(F_a X F_b)`` over the live rows, for each member and each pair of its variables."""
    members, size, used = len(grams), block.size, np.flatnonzero(block.slots >= 0)
    i, j = block.rows[used], block.columns[used]
    entries, rows, columns = np.tile(used, 2), np.append(i, j), np.append(j, i)
    halves = (block.values * block.multiplicity / 2)[..., entries] * live[:, rows]
    result, height = np.zeros((members, width, width)), min(_CHUNK // (members * width * size + 1) + 1, size)
    # A few rows at a time, as dense matrices of only the variables that occur there.
    for _, own in groups(rows // height):
        slots, where = np.unique(block.slots[entries[own]], return_inverse=True)
        places = ((np.arange(members)[:, None] * len(slots) + where) * height + rows[own] % height) * size + columns[
            own
        ]
        strips = sum_at(places, halves[:, own], members * len(slots) * height * size).reshape(members, len(slots), -1)
        images = (strips.reshape(members, -1, size) @ grams).reshape(strips.shape)
        result[:, slots[:, None], slots] += images @ strips.swapaxes(1, 2)
    return result
