"""Bound the least eigenvalue of a polynomial matrix on [-1, 1], in floating point."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .._core import EPSILON, ERROR_SLACK, Floats, Ints
from ._legendre import restriction_matrix

_ACCURACY = 1e-11  # relative: far below a solver's tolerance, and well above the rounding that is charged
_DEEPEST = 40  # halvings
_CHUNK_NUMBERS = 2**14  # in the matrices that are subdivided together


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
    slack = _ACCURACY * largest if accuracy is None else np.broadcast_to(accuracy, batch).ravel()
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
        lost = lost + ERROR_SLACK * norms[:, kept:].sum(axis=1)
        lost += (kept + 2) * EPSILON * (norms[:, :kept] @ np.abs(matrices[0]).sum(axis=1))
        pieces = (pieces[..., :kept].reshape(-1, kept) @ matrices).reshape(-1, size, size, kept)
        owner, lost = np.tile(owner, 2), np.tile(lost, 2)
    return bounds


@lru_cache(maxsize=32)
def _halves(degree: int) -> Floats:
    return restriction_matrix(degree, [-1.0, 0.0], [0.0, 1.0])
