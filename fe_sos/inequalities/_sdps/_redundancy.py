"""What an outer relaxation is better off without: a decision that can drift at no cost leaves its dual no room."""

import numpy as np

from ..._core import Floats, Ints, rational_matrix
from ...polynomials import basis_values, gauss_points
from .._reading._affine import Affine

_CLEAR = 1e-6  # a slack, relative to the terms, that is not the solver's inaccuracy


def redundant_decisions(arrays: list[Affine], kept: Ints, count: int) -> Ints:
    """Decisions that may be set to zero, because others that are not ``kept`` can make up for them in every array."""
    table = np.vstack([array.table(np.arange(count + 1)) for array in arrays])
    columns = np.setdiff1d(np.flatnonzero(table.any(axis=0)), np.append(kept, 0))
    table = table[table[:, columns].any(axis=1)][:, columns]
    if len(columns) < 2 or np.linalg.matrix_rank(table / np.abs(table).max(axis=0)) == len(columns):
        return columns[:0]
    echelon, rank = rational_matrix(np.unique(table, axis=0)).rref()
    return np.delete(columns, [next(k for k, entry in enumerate(row) if entry) for row in echelon.tolist()[:rank]])


def has_slack(matrix: Affine, point: Floats) -> bool:
    """Whether a matrix of Legendre series seems clearly definite on the interval for these decisions."""
    degree = matrix.values.shape[1] - 1
    samples = np.tensordot(basis_values(gauss_points(8 * degree), degree), matrix.at(point), 1)
    size = matrix.map(np.abs).at(np.abs(point)).max(initial=0)
    return bool(np.isfinite(samples).all() and np.linalg.eigvalsh(samples).min() > _CLEAR * size)
