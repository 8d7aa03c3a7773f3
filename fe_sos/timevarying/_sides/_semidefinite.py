"""Decide whether matrices of rational polynomials are semidefinite on all of [-1, 1]."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq_poly

from ..._core import EPSILON, TINY, Rational, checkpoint
from ...polynomials import Series, is_semidefinite, least_eigenvalue, rounded, symmetric, to_powers
from ...sdp import Row

Entry = dict[int, Series]  # a polynomial that is affine in the variables: the series that each is multiplied by


class Matrix(NamedTuple):
    """The lower triangle of a symmetric matrix, whose entries have this degree or less on one cell."""

    entries: Sequence[Entry]
    size: int
    degree: int
    cell: int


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


def coefficients(matrices: Sequence[Matrix]) -> list[Row]:
    """All coefficients of these matrices, one entry after another."""
    return [row for matrix in matrices for entry in matrix.entries for row in coefficient_rows(entry, matrix.degree)]


def by_shape(matrices: Sequence[Matrix]) -> dict[tuple[int, int], list[Matrix]]:
    """The matrices of each size and degree."""
    groups = defaultdict(list)
    for matrix in matrices:
        groups[matrix.size, matrix.degree].append(matrix)
    return groups


def all_semidefinite(matrices: Sequence[Matrix], point: Sequence[Rational]) -> bool:
    """Floating point settles the matrices that have room to spare, and exact arithmetic the others."""
    for (size, degree), alike in by_shape(matrices).items():
        members = [[series_of(entry, point) for entry in matrix.entries] for matrix in alike]
        series = symmetric(np.array([rounded(entries, degree) for entries in members]), size)
        if not np.isfinite(series).all():
            return False
        rounding = EPSILON * np.abs(series).sum(axis=(1, 2, 3)) + TINY
        least = least_eigenvalue(series / rounding[:, None, None, None], 1e4, 4.0, 2**18)
        for member in np.argsort(least)[: np.count_nonzero(~(least >= 4))]:
            checkpoint()
            if not is_semidefinite([to_powers(entry) for entry in members[member]], size):
                return False
    return True
