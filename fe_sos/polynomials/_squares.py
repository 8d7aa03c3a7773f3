"""Polynomial matrices that are positive semidefinite on [-1, 1]: their description as sums of squares.

Such a matrix is ``S_0 + (1 - t^2) S_1`` if its degree is even and ``(1 + t) S_0 + (1 - t) S_1`` if it is odd, where the
S are sums of squares (Dette and Studden, as quoted in Ahmadi and El Khadir, "Time-Varying Semidefinite Programs").
Each S has a Gram matrix in the Chebyshev polynomials of the kind that is orthogonal for its weight. With t = cos(a),
the weighted basis functions are sines or cosines of multiples of a / 2, so a product of two is
``(T_|i-j| +- T_(i+j+shift)) / 2``: exact, sparse and well conditioned at any degree.

The *entries* of a symmetric matrix are its lower triangle, in the order of ``numpy.tril_indices``.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import solve_triangular

from .._core import EPSILON, TINY, Floats, Rational, rational_matrix
from ..sdp import Block, make_semidefinite
from ._legendre import derivative_matrix, resize, to_chebyshev
from ._rational import chebyshev_to_legendre


def entry_weights(size: int) -> Floats:
    """How often each entry stands in the full matrix."""
    rows, columns = np.tril_indices(size)
    return np.where(rows == columns, 1.0, 2.0)


def symmetric(entries: Floats, size: int) -> Floats:
    """Full matrices from triangles of the shape (members, entries, ...)."""
    rows, columns = np.tril_indices(size)
    full = np.zeros((len(entries), size, size, *entries.shape[2:]))
    full[:, rows, columns] = full[:, columns, rows] = entries
    return full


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


def gram_matrices(series: Floats) -> list[Floats]:
    """All Gram matrices of symmetric polynomial matrices, given as Legendre series: (count, degree + 1, size, size).

    There is a stack for each of the `moment_blocks` of the next even degree. The first ``count`` matrices in them give
    the polynomials, and the others are a basis of those that give zero. So no equation is left to a solver.
    """
    half, size = series.shape[1] // 2, series.shape[2]
    (rows, columns), blocks = np.tril_indices(size), moment_blocks(size, 2 * half)
    chebyshev = (
        resize(series[:, :, rows, columns].swapaxes(1, 2), 2 * half)
        @ to_chebyshev(2 * half)
        * entry_weights(size)[:, None]
    )
    starts = np.cumsum([0, *(block.size * (block.size + 1) // 2 for block in blocks)])
    to_slots = np.zeros((chebyshev.shape[1] * (2 * half + 1), starts[-1]))
    for block, start in zip(blocks, starts, strict=False):
        places = block.slots, start + block.rows * (block.rows + 1) // 2 + block.columns
        np.add.at(to_slots, places, block.values * block.multiplicity)
    # T_k is settled by the product of two neighbours, which adds only T_0 or T_1. For the basis that is exact.
    k = np.arange(2 * half + 1)
    i, j = (k + 1) // 2 * size + rows[:, None], k // 2 * size + columns[:, None]
    pivots = (i * (i + 1) // 2 + j).ravel()
    wanted = np.pad(chebyshev.reshape(len(series), len(pivots)), ((0, starts[-1] - len(pivots)), (0, 0)))
    # The matrices of least norm use all rows alike, which shows a solver their scale.
    least = np.linalg.solve(to_slots @ to_slots.T, wanted[: len(series)].T).T @ to_slots
    entries = np.vstack([least, np.delete(np.eye(starts[-1]), pivots, axis=0)])
    entries[:, pivots] += solve_triangular(to_slots[:, pivots], wanted.T - to_slots @ entries.T, check_finite=False).T
    parts = zip(np.split(entries, starts[1:-1], axis=1), blocks, strict=True)
    return [symmetric(part, block.size) for part, block in parts]


def gram_factors(half: int) -> tuple[Floats, Floats]:
    """The Legendre series of the polynomials that `gram_matrices` refer to: T_0 to T_half, and U_0 to U_(half - 1)."""
    first = solve_triangular(to_chebyshev(half), np.eye(half + 1), lower=True)
    return first, first[1:] @ derivative_matrix(half) / np.arange(1, half + 1)[:, None]


def semidefinite_series(grams: list[Floats], size: int, degree: int) -> list[Rational]:
    """The exact series of sums of squares with nearly these Gram matrices: member by member, and entry by entry."""
    weights, members = entry_weights(size), len(grams[0])
    chebyshev, rounding = np.zeros((len(weights) * (degree + 1), members)), np.zeros(members)
    for block, gram in zip(moment_blocks(size, degree), grams, strict=True):
        products = make_semidefinite(gram)[:, block.rows, block.columns] * (block.values * block.multiplicity)
        np.add.at(chebyshev, block.slots, products.T)
        rounding += np.abs(products).sum(axis=1)
    # A coefficient is a sum of fewer terms than this, and no T_k exceeds one.
    rounding = (8 * (degree + 2) * EPSILON) * rounding + TINY * (rounding > 0)
    series = chebyshev.T.reshape(members, len(weights), degree + 1) / weights[:, None]
    series[:, weights == 1, 0] += rounding[:, None]
    return (rational_matrix(series.reshape(-1, degree + 1)) * chebyshev_to_legendre(degree)).entries()
