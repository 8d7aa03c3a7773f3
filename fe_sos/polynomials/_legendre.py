"""Legendre series on [-1, 1], normalized by P_k(1) = 1, so that |P_k| <= 1.

Coefficients lie along the last axis; the other axes are a batch. Every matrix here acts from the right, as in
``coefficients @ matrix``, and has exact zeros where the exact matrix has.
"""

from collections.abc import Callable
from functools import lru_cache, wraps

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from .._core import Floats


def _remembered(build: Callable[..., Floats]) -> Callable[..., Floats]:
    @lru_cache(maxsize=64)
    @wraps(build)
    def read_only(*degrees: int) -> Floats:
        table = build(*degrees)
        table.flags.writeable = False
        return table

    return read_only


def basis_values(points: ArrayLike, degree: int) -> Floats:
    """P_0 to P_degree at the points, along a new last axis."""
    return legendre.legvander(np.asarray(points, dtype=float), degree).reshape(*np.shape(points), degree + 1)


def mean_squares(degree: int) -> Floats:
    """The mean of each P_k^2 over the interval."""
    return 1 / (2 * np.arange(degree + 1) + 1.0)


@lru_cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def gauss_points(degree: int) -> Floats:
    """The ``degree + 1`` points whose values `from_gauss_values` takes."""
    return legendre.leggauss(degree + 1)[0]


@_remembered
def from_gauss_values(degree: int) -> Floats:
    """The matrix from a polynomial's values at `gauss_points` to its coefficients."""
    return np.linalg.inv(basis_values(gauss_points(degree), degree).T).astype(float)


def resize(series: Floats, degree: int) -> Floats:
    """Pad with zeros, or cut off, which is the orthogonal projection."""
    result = np.zeros((*series.shape[:-1], degree + 1))
    result[..., : series.shape[-1]] = series[..., : degree + 1]
    return result


def trim(series: Floats) -> Floats:
    """Drop the leading coefficients that are zero in the whole batch, but keep the constant."""
    used = np.flatnonzero(series.reshape(-1, series.shape[-1]).any(axis=0))
    return series[..., : used.max(initial=0) + 1]


def add(left: Floats, right: Floats) -> Floats:
    degree = max(left.shape[-1], right.shape[-1]) - 1
    return resize(left, degree) + resize(right, degree)


def multiply(left: Floats, right: Floats) -> Floats:
    if left.shape[-1] < right.shape[-1]:
        left, right = right, left
    if right.shape[-1] == 1:
        return left * right
    degree, other = left.shape[-1] - 1, right.shape[-1] - 1
    table = product_table(other, degree)
    return np.asarray(sum(right[..., k, None] * (left @ table[k]) for k in range(other + 1)))


def _central_binomials(count: int) -> Floats:
    """binomial(2 k, k) / 4^k."""
    k = np.arange(1, count, dtype=np.longdouble)
    return np.concatenate([[1.0], np.cumprod((2 * k - 1) / (2 * k))]).astype(float)


@_remembered
def product_table(left: int, right: int) -> Floats:
    """Entry (m, n, k) is the coefficient of P_k in P_m P_n, by the formula of Adams and Neumann."""
    a = _central_binomials(left + right + 1)
    m, n, r = np.ogrid[: left + 1, : right + 1, : min(left, right) + 1]
    m, n, r = np.nonzero(r <= np.minimum(m, n))
    table, k = np.zeros((left + 1, right + 1, left + right + 1)), m + n - 2 * r
    table[m, n, k] = a[m - r] * a[r] * a[n - r] / a[k + r] * (2 * k + 1) / (2 * (k + r) + 1)
    return table


@_remembered
def derivative_matrix(degree: int) -> Floats:
    """To the derivative, whose degree is one less, or zero."""
    n, k = np.ogrid[: degree + 1, : max(degree, 1)]
    return np.where((n > k) & ((n - k) % 2 == 1), 2.0 * k + 1, 0.0)


@_remembered
def integral_matrix(degree: int) -> Floats:
    """To the integral from -1, whose degree is one more."""
    n, matrix = np.arange(degree + 1), np.zeros((degree + 1, degree + 2))
    matrix[n, n + 1] = mean_squares(degree)
    matrix[n[1:], n[:-1]] = -mean_squares(degree)[1:]
    matrix[0, 0] = 1.0
    return matrix


def restriction_matrix(degree: int, low: ArrayLike, high: ArrayLike) -> Floats:
    """To the series of the same polynomial on [low, high], stretched to [-1, 1]. The ends may be a batch."""
    ends = np.array(np.broadcast_arrays(low, high), dtype=np.longdouble)[..., None]
    centre, radius, k = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2, np.arange(degree + 1, dtype=np.longdouble)
    rows = np.zeros((degree + 2, *centre.shape[:-1], degree + 1), np.longdouble)  # the spare last row is P_-1
    rows[0, ..., 0] = 1
    for n in range(degree):
        shifted, spread = centre * rows[n], radius * rows[n] / (2 * k + 1)
        shifted[..., 1:] += (spread * (k + 1))[..., :-1]
        shifted[..., :-1] += (spread * k)[..., 1:]
        rows[n + 1] = ((2 * n + 1) * shifted - n * rows[n - 1]) / (n + 1)
    return np.moveaxis(rows[:-1], 0, -2).astype(float)


@_remembered
def to_chebyshev(degree: int) -> Floats:
    """To the coefficients of the Chebyshev polynomials T_k."""
    a, matrix = _central_binomials(degree + 1), np.zeros((degree + 1, degree + 1))
    n, k = np.tril_indices(degree + 1)
    np.add.at(matrix, (n, np.abs(n - 2 * k)), a[k] * a[n - k])
    return matrix


@_remembered
def to_chebyshev_moments(degree: int) -> Floats:
    """To the means of the polynomial's products with T_0 to T_degree."""
    inverse = solve_triangular(to_chebyshev(degree), np.eye(degree + 1), lower=True)
    return np.ascontiguousarray((inverse * mean_squares(degree)).T)
