"""A quadratic as one square for each pair of coupled variables. That is checked in linear time, as no factor fills in.

Let C be its matrix Q with all off-diagonal entries made negative, and ``C v = diag(Q)`` for a positive v. The squares
``|Q_ij| (v_j d_i + sign(Q_ij) v_i d_j)^2 / (v_i v_j)`` then leave just ``Q_ii d_i^2 / v_i``, which makes a last
square with the linear term. Such a v usually exists for a scalar P1 field on a mesh without obtuse angles.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core import Bools
from ...check import ONE
from ._arrays import Tree

_MARGIN = 1e-12  # of the diagonal, left in the residual to dominate the squares' rounding


def pair_squares(matrix: sparse.csr_array, movable: Bools, allowed_loss: float) -> Tree | None:
    """For the symmetric matrix of a quadratic in (d, 1), unless its linear terms would cost more than is allowed."""
    free = np.flatnonzero(movable & (matrix.diagonal()[:-1] > 0))
    rows = matrix[free]
    inner, slopes = rows[:, free], rows[:, [len(movable)]].toarray().ravel()
    diagonal, pairs = inner.diagonal(), sparse.triu(inner, 1).tocoo()
    pairs.eliminate_zeros()
    comparison = sparse.csc_array(2 * sparse.diags_array(diagonal) - abs(inner))
    if not pairs.nnz or comparison.sum() <= 0:  # the second spares most hopeless matrices their factorization
        return None
    try:
        v = splu(comparison, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve(diagonal)
    except RuntimeError:  # singular
        return None
    if not ((v > 0) & (_MARGIN * v < 0.5)).all():
        return None
    size, ratio = np.sqrt(abs(pairs.data)), np.sqrt(v[pairs.col] / v[pairs.row])
    rest = np.sqrt(diagonal * (1 / v - _MARGIN))
    if not np.sum((slopes / rest) ** 2) <= allowed_loss:
        return None
    monomials = np.append(free[pairs.row], free), np.append(free[pairs.col], np.full(len(free), ONE))
    factors = np.append(size * ratio, rest), np.append(np.sign(pairs.data) * size / ratio, slopes / rest)
    return {
        "rows": np.zeros(pairs.nnz + len(free), np.int64),
        "monomials": np.column_stack(monomials)[:, :, None],
        "factors": np.column_stack(factors)[:, :, None],
    }
