"""Polynomials on [-1, 1] with rational coefficients, in which every proof is checked."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property, lru_cache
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


@cache
def exact_legendre(degree: int) -> Polynomial:
    return fmpq_poly.legendre_p(degree)


@cache
def _power(degree: int) -> Series:
    """The power is a multiple of P_degree less lower ones."""
    leading = exact_legendre(degree)[degree]
    return (fmpq_poly([1]).left_shift(degree) - to_series(exact_legendre(degree).truncate(degree))) / leading


def _combined(weights: Any, basis: Callable[[int], Any]) -> Any:
    """Both bases begin with 1 and t."""
    return sum((basis(k) * weights[k] for k in range(2, len(weights))), weights.truncate(2))


def to_series(polynomial: Polynomial) -> Series:
    return _combined(polynomial, _power)


def to_powers(series: Series) -> Polynomial:
    return _combined(series, exact_legendre)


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
