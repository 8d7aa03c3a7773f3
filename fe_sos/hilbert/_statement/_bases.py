"""Orthonormal bases of the square-integrable functions on an interval."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Floats
from ...polynomials import basis_values, gauss_rule, legendre
from ._numbers import ROUNDING, parse_interval

_SUBDIVISIONS = np.linspace(0, 1, 33)
_MOST_DOUBTFUL_CELLS = 400


def unit_legendre(fractions: Floats, count: int) -> Floats:
    """The first Legendre polynomials that are orthonormal on [0, 1], along a new last axis."""
    return basis_values(2 * fractions - 1, count - 1) * _legendre_peaks(count)


def _legendre_peaks(count: int) -> Floats:
    return np.sqrt(2 * np.arange(count) + 1)


@dataclass(frozen=True)
class Basis(ABC):
    """The first function is constant. Subclasses work on [0, 1], whose points are called fractions."""

    interval: tuple[float, float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "interval", parse_interval(self.interval))

    @property
    def length(self) -> float:
        """The length of the interval."""
        return self.interval[1] - self.interval[0]

    def values(self, points: ArrayLike, count: int) -> Floats:
        """Evaluate the first functions of the basis.

        Parameters
        ----------
        points : array_like
            Points of the interval.
        count : int
            How many functions, from the first.

        Returns
        -------
        ndarray
            The values, with the functions along a new last axis.
        """
        return self.unit_values(self.fractions(points), count) / math.sqrt(self.length)

    def fractions(self, points: ArrayLike) -> Floats:
        """Map the interval onto [0, 1].

        Parameters
        ----------
        points : array_like
            Points of the interval.

        Returns
        -------
        ndarray
            Their images.
        """
        return (np.asarray(points, dtype=float) - self.interval[0]) / self.length

    def points(self, fractions: Floats) -> Floats:
        """Map [0, 1] onto the interval.

        Parameters
        ----------
        fractions : ndarray
            Points of [0, 1].

        Returns
        -------
        ndarray
            Their images, which rounding never takes outside the interval.
        """
        start, end = self.interval
        return np.clip(start * (1 - fractions) + end * fractions, start, end)

    def cell_integrals(self, fractions: Floats, count: int) -> Floats:
        """Integrate the first functions between consecutive fractions.

        Parameters
        ----------
        fractions : ndarray
            Points of [0, 1], which stands for the interval.
        count : int
            How many functions, from the first.

        Returns
        -------
        ndarray
            A row for each cell, and a column for each function.
        """
        return np.diff(self._unit_primitives(fractions, count), axis=0) * math.sqrt(self.length)

    def absolute_integral(self, coefficients: Floats) -> tuple[float, Floats]:
        """Bound the integral of a series' absolute value from above.

        A cell has one sign if its ends are further from zero than the second derivative lets the series sag. Those
        cells are integrated exactly. The others are subdivided, and in the end charged their largest possible value.

        Parameters
        ----------
        coefficients : ndarray
            Of the series.

        Returns
        -------
        bound : float
            At least the integral over the interval.
        roots : ndarray
            The fractions near which the series may change sign.
        """
        count = len(coefficients)
        peaks, frequencies = self._peaks_and_frequencies(count)
        size, bend = np.abs(coefficients) @ peaks, np.abs(coefficients) @ (peaks * frequencies**2)
        if size == 0:
            return 0.0, np.zeros(0)
        grid = np.linspace(0, 1, 16 * count + 1)[None]
        starts, signs = [], []
        for levels_left in range(3, -1, -1):
            fractions = self.sweep(grid)
            values = self.unit_values(fractions, count) @ coefficients
            left, right = values[:, :-1], values[:, 1:]
            sag = bend * np.diff(grid) ** 2 / 8 + ROUNDING * size
            sign = (np.minimum(left, right) > sag).astype(float) - (np.maximum(left, right) < -sag)
            doubtful = sign == 0
            if not levels_left or not 0 < doubtful.sum() <= _MOST_DOUBTFUL_CELLS:
                break
            starts.append(grid[:, :-1][~doubtful])
            signs.append(sign[~doubtful])
            grid = np.outer(grid[:, :-1][doubtful], 1 - _SUBDIVISIONS) + np.outer(grid[:, 1:][doubtful], _SUBDIVISIONS)
        charge = ((np.maximum(np.abs(left), np.abs(right)) + sag) * np.abs(np.diff(fractions)))[doubtful].sum()
        start, sign = np.concatenate([*starts, grid[:, :-1].ravel()]), np.concatenate([*signs, sign.ravel()])
        order = np.argsort(start, kind="stable")
        start, sign = start[order], sign[order]
        opens_run = np.diff(sign, prepend=2) != 0
        ends, sign = self.sweep(np.append(start[opens_run], 1.0)), sign[opens_run]
        total = sign @ np.diff(self._unit_primitives(ends, count) @ coefficients) + charge + ROUNDING * size
        roots = ((ends[:-1] + ends[1:]) / 2)[sign == 0]
        return float(total) * math.sqrt(self.length), roots

    @abstractmethod
    def unit_values(self, fractions: Floats, count: int) -> Floats:
        """Evaluate the functions that are orthonormal on [0, 1].

        Parameters
        ----------
        fractions : ndarray
            Points of [0, 1], which stands for the interval.
        count : int
            How many functions, from the first.

        Returns
        -------
        ndarray
            The values, with the functions along a new last axis.
        """

    @abstractmethod
    def sweep(self, grid: Floats) -> Floats:
        """Apply an increasing map of [0, 1] onto itself, along which each function is a trigonometric polynomial.

        Parameters
        ----------
        grid : ndarray
            Points of [0, 1].

        Returns
        -------
        ndarray
            Their images, as fractions.
        """

    @abstractmethod
    def resolving_degree(self, count: int, fraction: float) -> int:
        """Find a degree at which polynomials match the functions, to rounding, on a part of the interval.

        Parameters
        ----------
        count : int
            How many functions, from the first.
        fraction : float
            The part's share of the length.

        Returns
        -------
        int
            The degree.
        """

    @abstractmethod
    def primitive_bound(self, count: int) -> tuple[Floats, float]:
        """Bound the running integral X of a series a plus a tail e, by ``|X|^2 <= a' G a + k |e|^2``.

        Parameters
        ----------
        count : int
            The length of a.

        Returns
        -------
        G : ndarray
            The matrix for the series.
        k : float
            The factor for the tail.
        """

    @abstractmethod
    def _unit_primitives(self, fractions: Floats, count: int) -> Floats:
        """The integrals of `unit_values` from zero."""

    @abstractmethod
    def _peaks_and_frequencies(self, count: int) -> tuple[Floats, Floats]:
        """Each function's maximum, and its highest angular frequency along the `sweep`.

        By Bernstein's inequality, its second derivative there is at most ``peak * frequency**2``.
        """


class Legendre(Basis):
    """The orthonormal Legendre polynomials of an interval.

    Parameters
    ----------
    interval : tuple of float
        The start and the end.

    Raises
    ------
    InputError
        If the ends are not finite, out of order, or too close for their size.

    Examples
    --------
    >>> from fe_sos.hilbert import Legendre
    >>> Legendre((0, 1)).values(1.0, 3).round(3).tolist()  # the roots of 1, 3 and 5
    [1.0, 1.732, 2.236]
    """

    def unit_values(self, fractions: Floats, count: int) -> Floats:
        return unit_legendre(fractions, count)

    def sweep(self, grid: Floats) -> Floats:
        return np.sin(np.pi / 2 * grid) ** 2

    def resolving_degree(self, count: int, fraction: float) -> int:
        return count - 1

    def primitive_bound(self, count: int) -> tuple[Floats, float]:
        # Integration is tridiagonal, so only the last two rows mix series and tail: (p + q)^2 <= 2 p^2 + 2 q^2 there.
        rows = self._integration(count)
        rows[-2:] *= math.sqrt(2)
        beyond = 2 * np.sum(np.diag(self._integration(count + 1), -1)[-2:] ** 2)
        return rows.T @ rows * self.length**2, float(beyond) * self.length**2

    def _unit_primitives(self, fractions: Floats, count: int) -> Floats:
        return unit_legendre(fractions, count + 1) @ self._integration(count)

    def _peaks_and_frequencies(self, count: int) -> tuple[Floats, Floats]:
        return _legendre_peaks(count), np.pi * np.arange(count, dtype=float)

    @staticmethod
    def _integration(count: int) -> Floats:
        """Column k holds the coefficients of the running integral of function k."""
        peaks = _legendre_peaks(count + 1)
        return legendre.integral_matrix(count - 1).T * peaks[:-1] / (2 * peaks[:, None])


class Trigonometric(Basis):
    """The orthonormal Fourier basis of an interval: the constant, then a cosine and a sine of each frequency.

    Parameters
    ----------
    interval : tuple of float
        The start and the end.

    Raises
    ------
    InputError
        If the ends are not finite, out of order, or too close for their size.

    Examples
    --------
    >>> from fe_sos.hilbert import Trigonometric
    >>> Trigonometric((0, 1)).values(0.125, 3).round(3).tolist()
    [1.0, 1.0, 1.0]
    """

    def unit_values(self, fractions: Floats, count: int) -> Floats:
        peaks, frequencies = self._peaks_and_frequencies(count)
        return peaks * np.cos(fractions[..., None] * frequencies - self._phases(count))

    def sweep(self, grid: Floats) -> Floats:
        return grid

    def resolving_degree(self, count: int, fraction: float) -> int:
        # The coefficients are Bessel functions J_k(pi m fraction), which are below 1e-17 from here on.
        return math.ceil(1.5 * math.pi * (count // 2) * fraction) + 24

    def primitive_bound(self, count: int) -> tuple[Floats, float]:
        nodes, weights = gauss_rule(self.resolving_degree(count, 1.0) + 1)
        primitives = self._unit_primitives(nodes, count)
        # The tail's integral is a tail again, plus a constant to which each sine contributes.
        lowest = (count + 1) // 2
        beyond = (1 / lowest**2 + 2 / (lowest - 0.5)) / (2 * math.pi) ** 2
        return 2 * (primitives.T * weights) @ primitives * self.length**2, 2 * beyond * self.length**2

    def _unit_primitives(self, fractions: Floats, count: int) -> Floats:
        frequencies, phases = self._peaks_and_frequencies(count)[1][1:], self._phases(count)[1:]
        waves = math.sqrt(2) * (np.sin(fractions[:, None] * frequencies - phases) + np.sin(phases)) / frequencies
        return np.column_stack([fractions, waves])

    def _peaks_and_frequencies(self, count: int) -> tuple[Floats, Floats]:
        index = np.arange(count)
        return np.where(index == 0, 1.0, math.sqrt(2)), 2 * np.pi * ((index + 1) // 2).astype(float)

    @staticmethod
    def _phases(count: int) -> Floats:
        index = np.arange(count)
        return np.where((index > 0) & (index % 2 == 0), np.pi / 2, 0.0)
