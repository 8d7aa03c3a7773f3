"""Polynomials on [-1, 1] with rational coefficients, in which every proof is checked."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from flint import fmpq_mat, fmpq_poly, fmpz_poly

from .._core import TINY, Floats, InputError, nearest, rational

Polynomial = Any  # an fmpq_poly in powers of the coordinate
Series = Any  # an fmpq_poly used as a vector: it holds Legendre coefficients


def rounded(series: Sequence[Series], degree: int) -> Floats:
    table = np.zeros((len(series), degree + 1))
    for row, own in zip(table, series, strict=True):
        row[: len(own)] = [nearest(value) for value in own.coeffs()]
    return table


@lru_cache(maxsize=1024)
def exact_legendre(degree: int) -> Polynomial:
    return fmpq_poly.legendre_p(degree)


@lru_cache(maxsize=64)
def _change_of_basis(count: int, inverse: bool) -> Any:
    matrix = fmpq_mat([[exact_legendre(n)[k] for k in range(count)] for n in range(count)])
    return matrix.inv() if inverse else matrix


def _converted(given: Any, inverse: bool) -> Any:
    count = len(given)
    if count <= 2:
        return given
    return fmpq_poly((fmpq_mat(1, count, given.coeffs()) * _change_of_basis(count, inverse)).entries())


def to_series(polynomial: Polynomial) -> Series:
    return _converted(polynomial, True)


def to_powers(series: Series) -> Polynomial:
    return _converted(series, False)


@lru_cache(maxsize=64)
def chebyshev_to_legendre(degree: int) -> Any:
    """The matrix whose row k is the series of T_k."""
    rows = (to_series(fmpq_poly(fmpz_poly.chebyshev_t(k))) for k in range(degree + 1))
    return fmpq_mat([[row[k] for k in range(degree + 1)] for row in rows])


class Pieces:
    """One polynomial on each cell. ``sampled`` marks those that come from a Function's rounded values."""

    def __init__(self, polynomials: Iterable[Polynomial], sampled: bool = False) -> None:
        self.polynomials, self.sampled = list(polynomials), sampled

    @classmethod
    def of(cls, series: Floats) -> "Pieces":
        return cls(to_powers(fmpq_poly([rational(value) for value in row])) for row in series.tolist())

    @cached_property
    def degree(self) -> int:
        return max(max(map(len, self.polynomials)) - 1, 0)

    @cached_property
    def bits(self) -> int:
        """The length of the longest integer in them."""
        return max(max(p.numer().height_bits(), p.denom().bit_length()) for p in self.polynomials)

    @cached_property
    def series(self) -> Floats:
        """The Legendre coefficients, each rounded once."""
        table = rounded([to_series(polynomial) for polynomial in self.polynomials], self.degree)
        if self and not TINY < np.abs(table).max() < 1 / TINY:
            raise InputError("The data overflow to NaN or infinity, or underflow. Give finite data of moderate size.")
        return table

    def __bool__(self) -> bool:
        return any(self.polynomials)

    def __add__(self, other: "Pieces") -> "Pieces":
        return Pieces(map(fmpq_poly.__add__, self.polynomials, other.polynomials), self.sampled or other.sampled)

    def __mul__(self, other: Any) -> "Pieces":
        """The product with other pieces, or with a number."""
        if isinstance(other, Pieces):
            return Pieces(map(fmpq_poly.__mul__, self.polynomials, other.polynomials), self.sampled or other.sampled)
        factor = rational(other) if isinstance(other, float) else other
        return Pieces((polynomial * factor for polynomial in self.polynomials), self.sampled)

    def where(self, cells: Iterable[Any]) -> "Pieces":
        """These pieces on the chosen cells, and zero on the others."""
        return Pieces((p if kept else 0 * p for p, kept in zip(self.polynomials, cells, strict=True)), self.sampled)
