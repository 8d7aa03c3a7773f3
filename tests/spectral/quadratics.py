"""Sparse symmetric matrices from dense ones, and exact minima to compare with."""

from fractions import Fraction

import numpy as np
from scipy import sparse

from fe_sos._core import Team
from fe_sos.spectral import SymmetricMatrix


def stored(A, team=None, owned=None, prefix="test_spectral_"):
    """A on a team whose ranks own the given rows. The last rank lists all the entries."""
    team, upper = team or Team(), sparse.triu(sparse.coo_array(A), format="coo")
    listed = slice(None if team.rank == team.size - 1 else 0)
    size = A.shape[0] if owned is None else len(range(A.shape[0])[owned])
    matrix = SymmetricMatrix(team, size, upper.col[listed], upper.row[listed], prefix)
    matrix.set((upper.data * np.where(upper.row == upper.col, 1, 2))[listed])
    return matrix


def laplacian(k, dimension=2):
    """The difference Laplacian on k^dimension inner points, and its two least eigenvalues."""
    line = A = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(k, k))
    for _ in range(dimension - 1):
        A = sparse.kronsum(A, line)
    first, second = 4 * np.sin(np.array([1, 2]) * np.pi / (2 * k + 2)) ** 2
    return sparse.csr_array(A), dimension * first, (dimension - 1) * first + second


def rational(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, float))


def exact_minimum(A, gradient, rows=(), targets=()):
    """The minimum of ``gradient.d + d.A d`` on ``rows d = targets`` for rational data; None if there is none."""
    size = len(A)
    form = np.full((size + 1, size + 1), Fraction(0), object)
    form[:size, :size], form[size, :size], form[:size, size] = A, gradient / 2, gradient / 2
    rows = [np.append(row, -target) for row, target in zip(rows, targets, strict=True)]
    while rows:
        row = rows.pop()
        if (pivot := next((i for i in range(size) if row[i]), None)) is not None:
            substitution = rational(np.eye(size + 1))
            substitution[pivot] -= row / row[pivot]
            form, rows = substitution.T @ form @ substitution, [each @ substitution for each in rows]
    for i in range(size):
        if form[i, i] > 0:
            form = form - np.outer(form[i], form[i]) / form[i, i]
        elif any(form[i]):
            return None
    return form[size, size]
