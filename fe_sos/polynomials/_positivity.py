"""Polynomial matrices that are positive semidefinite on [-1, 1]: their exact description, and a check of its own.

Such a matrix is ``S_0 + (1 - t^2) S_1`` if its degree is even and ``(1 + t) S_0 + (1 - t) S_1`` if it is odd, where the
S are sums of squares (Dette and Studden, as quoted in Ahmadi and El Khadir, "Time-Varying Semidefinite Programs").
Each S has a Gram matrix in the Chebyshev polynomials of the kind that is orthogonal for its weight. With t = cos(a),
the weighted basis functions are sines or cosines of multiples of a / 2, so a product of two is
``(T_|i-j| +- T_(i+j+shift)) / 2``: exact, sparse and well conditioned at any degree.

The *entries* of a symmetric matrix are its lower triangle, in the order of ``numpy.tril_indices``.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core import EPSILON, Floats, Ints, offsets
from ..sdp import Block, BlockFamily
from ._legendre import restriction_matrix, to_chebyshev

_DEEPEST = 40  # halvings
_CHUNK_NUMBERS = 2**14  # in the matrices that are subdivided together


def entry_weights(size: int) -> Floats:
    """How often each entry stands in the full matrix."""
    rows, columns = np.tril_indices(size)
    return np.where(rows == columns, 1.0, 2.0)


@lru_cache(maxsize=32)
def moment_blocks(size: int, degree: int) -> tuple[Block, ...]:
    """The one or two blocks that are semidefinite exactly when y are the moments of a semidefinite matrix measure.

    Slot ``e * (degree + 1) + k`` is the integral of T_k against the measure's entry e. Dually, the semidefinite Gram
    matrices X of these blocks describe exactly the semidefinite polynomial matrices F of this degree: ``<F_slot, X>``
    is the coefficient of T_k in the entry e of F, times `entry_weights`.
    """
    half = degree // 2
    kinds = [(half + 1, 1, 1.0), (half + 1, 1, -1.0)] if degree % 2 else [(half + 1, 0, 1.0), (half, 2, -1.0)]
    blocks = []
    for count, shift, sign in kinds:
        if count:
            rows, columns = np.tril_indices(count * size)
            (i, a), (j, b) = np.divmod(rows, size), np.divmod(columns, size)
            first = (np.maximum(a, b) * (np.maximum(a, b) + 1) // 2 + np.minimum(a, b)) * (degree + 1)
            slots = np.concatenate([first + i - j, first + i + j + shift])
            values = np.repeat([0.5, 0.5 * sign], len(rows))
            blocks.append(Block(count * size, np.tile(rows, 2), np.tile(columns, 2), slots, values))
    return tuple(blocks)


@dataclass(frozen=True)
class SideConstraint:
    """A part of a `BlockSDP`. ``equalities`` has ``variable_count`` columns: the old variables and then new ones."""

    family: BlockFamily
    equalities: sparse.csr_array
    rhs: Floats
    variable_count: int


def semidefinite_on_interval(series: Floats, variables: ArrayLike, variable_count: int) -> SideConstraint:
    """The constraint that ``F[0] + sum(y[variables[i]] * F[i + 1])`` is semidefinite on the whole interval.

    ``series`` holds the Legendre coefficients of the symmetric F, in the shape (1 + variables, size, size, degree + 1).
    The entries of the Gram matrices become new variables of zero cost, numbered from ``variable_count``. They are about
    (size * degree / 2)^2; where that is many, state the dual SDP with `moment_blocks` instead.
    """
    size, degree = series.shape[1], series.shape[-1] - 1
    rows, columns = np.tril_indices(size)
    wanted = (series[:, rows, columns] @ to_chebyshev(degree) * entry_weights(size)[:, None]).reshape(len(series), -1)
    templates = moment_blocks(size, degree)
    starts = offsets(np.array([block.size * (block.size + 1) // 2 for block in templates]))
    term, slot = np.nonzero(wanted[1:])
    parts = [(-wanted[1:][term, slot], slot, np.asarray(variables, dtype=np.int64)[term])]
    grams = []
    for block, start in zip(templates, starts, strict=False):
        i, j = np.tril_indices(block.size)
        grams.append(Block(block.size, i, j, start + np.arange(len(i)), np.ones(len(i))))
        entry = block.rows * (block.rows + 1) // 2 + block.columns
        parts.append((block.values * block.multiplicity, block.slots, variable_count + start + entry))
    values, equation, variable = map(np.concatenate, zip(*parts, strict=True))
    total = variable_count + int(starts[-1])
    equalities = sparse.csr_array((values, (equation, variable)), shape=(wanted.shape[1], total))
    return SideConstraint(
        BlockFamily(np.arange(variable_count, total)[None], tuple(grams)), equalities, wanted[0], total
    )


def least_eigenvalue(
    series: Floats, accuracy: ArrayLike | None = None, enough: float = np.inf, effort: int = 2**23
) -> Floats:
    """A lower bound on each symmetric polynomial matrix's least eigenvalue over the interval, rounding included.

    ``series`` holds Legendre coefficients in the shape (..., size, size, degree + 1). On a piece of the interval the
    linear part has its least eigenvalue at an end, by concavity, and the other terms are charged by their norms. Pieces
    are halved until the bound is within ``accuracy`` of the truth, or reaches ``enough``, or they would hold more than
    ``effort`` numbers. The default accuracy is 1e-11 of the matrix's size. A matrix that is not finite gets -inf.
    """
    batch = series.shape[:-3]
    flat = np.asarray(series, dtype=float).reshape(-1, *series.shape[-3:])
    largest = np.abs(flat).max(axis=(1, 2, 3))
    usable = np.flatnonzero(np.isfinite(largest))
    # Scaling by a power of two is exact, and keeps the squares in the norms from overflow and underflow.
    exponents = np.frexp(largest[usable])[1]
    slack = 1e-11 * largest if accuracy is None else np.broadcast_to(accuracy, batch).ravel()
    bounds = np.full(len(flat), -np.inf)
    step = max(_CHUNK_NUMBERS // int(np.prod(series.shape[-3:])), 1)
    for start in range(0, len(usable), step):
        chosen, shift = usable[start : start + step], exponents[start : start + step]
        pieces = np.ldexp(flat[chosen], -shift[:, None, None, None])
        found = _subdivide(pieces, np.ldexp(slack[chosen], -shift), np.ldexp(enough, -shift), effort)
        bounds[chosen] = np.ldexp(found, shift)
    return bounds.reshape(batch)


def _subdivide(pieces: Floats, accuracy: Floats, enough: Floats, effort: int) -> Floats:
    count, size = pieces.shape[:2]
    halves = _halves(pieces.shape[-1] - 1)
    owner: Ints = np.arange(count)
    lost = np.zeros(count)  # how far each piece may be from its true polynomial
    bounds, attained = np.full((2, count), np.inf)
    for level in range(_DEEPEST + 1):
        terms = pieces.shape[-1]
        norms = np.sqrt(np.einsum("pijk,pijk->pk", pieces, pieces))
        slope = pieces[..., 1] if terms > 1 else 0.0
        ends = np.stack([pieces[..., 0] - slope, pieces[..., 0] + slope])
        linear = (ends[..., 0, 0] if size == 1 else np.linalg.eigvalsh(ends)[..., 0]).min(axis=0)
        curved = norms[:, 2:].sum(axis=1)
        rounding = lost + EPSILON * ((8 * size + 2) * norms[:, :2].sum(axis=1) + (size**2 + terms) * curved)
        lower = linear - curved - rounding
        np.minimum.at(attained, owner, linear + curved)
        unsettled = (lower < np.minimum(enough, attained - accuracy)[owner]) & (curved > rounding)
        if level == _DEEPEST or 2 * unsettled.sum() * pieces[0].size > effort:
            unsettled[:] = False
        np.minimum.at(bounds, owner[~unsettled], lower[~unsettled])
        if not unsettled.any():
            break
        pieces, norms, owner, lost = pieces[unsettled], norms[unsettled], owner[unsettled], lost[unsettled]
        # The top coefficients shrink fastest, and are given up once they no longer matter.
        tails = np.cumsum(norms[:, ::-1], axis=1)[:, ::-1]
        kept = max(int((tails > accuracy[owner, None] / (4 * _DEEPEST)).any(axis=0).sum()), 3)
        matrices = halves[:, :kept, :kept]
        lost = lost + 1.001 * norms[:, kept:].sum(axis=1)
        lost += (kept + 2) * EPSILON * (norms[:, :kept] @ np.abs(matrices[0]).sum(axis=1))
        pieces = (pieces[..., :kept].reshape(-1, kept) @ matrices).reshape(-1, size, size, kept)
        owner, lost = np.tile(owner, 2), np.tile(lost, 2)
    return bounds


@lru_cache(maxsize=32)
def _halves(degree: int) -> Floats:
    return restriction_matrix(degree, [-1.0, 0.0], [0.0, 1.0])
