"""Decide whether matrices of rational polynomials are semidefinite on all of [-1, 1]."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly

from .._core import EPSILON, Floats
from ..polynomials import least_eigenvalue
from ._elimination import Row
from ._rational import TINY, Polynomial, Rational, Series, rounded, to_powers

Entry = dict[int, Series]  # a polynomial that is affine in the variables: the series that each is multiplied by


class Matrix(NamedTuple):
    """The lower triangle of a symmetric matrix, whose entries have this degree or less on one cell."""

    entries: Sequence[Entry]
    size: int
    degree: int
    cell: int


def triangle(size: int) -> Iterator[tuple[int, int]]:
    return ((i, j) for i in range(size) for j in range(i + 1))


def series_of(entry: Entry, point: Sequence[Rational]) -> Series:
    return sum((series * point[variable] for variable, series in entry.items()), fmpq_poly())


def coefficient_rows(entry: Entry, degree: int) -> list[Row]:
    """The coefficients up to this degree, each as a function of the variables."""
    rows: list[Row] = [{} for _ in range(degree + 1)]
    for variable, series in entry.items():
        for row, value in zip(rows, series.coeffs(), strict=False):
            if value:
                row[variable] = value
    return rows


def symmetric(entries: Floats, size: int) -> Floats:
    """Full matrices from triangles of the shape (members, entries, any)."""
    rows, columns = np.tril_indices(size)
    full = np.zeros((len(entries), size, size, entries.shape[-1]))
    full[:, rows, columns] = full[:, columns, rows] = entries
    return full


def all_semidefinite(matrices: Sequence[Matrix], point: Sequence[Rational]) -> bool:
    """Floating point settles the matrices that have room to spare, and exact arithmetic the others."""
    groups = defaultdict(list)
    for matrix in matrices:
        groups[matrix.size, matrix.degree].append([series_of(entry, point) for entry in matrix.entries])
    for (size, degree), members in groups.items():
        series = symmetric(np.array([rounded(entries, degree) for entries in members]), size)
        if not np.isfinite(series).all():
            return False
        rounding = EPSILON * np.abs(series).sum(axis=(1, 2, 3)) + TINY
        least = least_eigenvalue(series / rounding[:, None, None, None], 1e4, 4.0, 2**18)
        for member in np.argsort(least)[: np.count_nonzero(~(least >= 4))]:
            if not is_semidefinite([to_powers(entry) for entry in members[member]], size):
                return False
    return True


def is_semidefinite(entries: Sequence[Polynomial], size: int) -> bool:
    """By Bareiss's elimination, whose pivots are principal minors. Their roots are covered by continuity."""
    matrix, previous = dict(zip(triangle(size), entries, strict=True)), fmpq_poly([1])
    for k in range(size):
        pivot = matrix[k, k]
        if not pivot:
            if any(matrix[i, k] for i in range(k, size)):
                return False
            continue
        if not is_nonnegative(pivot):
            return False
        for i, j in triangle(size):
            if j > k:
                matrix[i, j] = (pivot * matrix[i, j] - matrix[i, k] * matrix[j, k]) // previous
        previous = pivot
    return True


def is_nonnegative(polynomial: Polynomial) -> bool:
    if not polynomial:
        return True
    if any(order % 2 and has_root(factor) for factor, order in polynomial.factor_squarefree()[1]):
        return False
    primitive = polynomial.integral()
    return bool(primitive(1) > primitive(-1))


def has_root(squarefree: Polynomial) -> bool:
    """Whether it has one strictly between -1 and 1, by Descartes's rule of signs and bisection."""
    pending: list[Any] = [squarefree(fmpq_poly([-1, 2]))]  # each on (0, 1)
    while pending:
        piece = pending.pop()
        signs = [value > 0 for value in fmpq_poly(piece.coeffs()[::-1])(fmpq_poly([1, 1])).numer().coeffs() if value]
        changes = sum(a != b for a, b in pairwise(signs))
        if changes % 2 or (changes and not piece(fmpq(1, 2))):
            return True
        if changes:
            pending += [piece(fmpq_poly([start, 1]) / 2) for start in (0, 1)]
    return False
