"""Legendre series for analytic functions, with a remainder that is proved and not sampled.

If f is analytic and at most M in the ellipse with foci -1 and 1 whose semi-axes add up to rho, its interpolant of
degree n at Chebyshev's points is within ``4 M rho**-n / (rho - 1)`` of it (Bernstein). Arithmetic on complex discs that
cover the ellipse proves both assumptions, so a narrow spike cannot hide between the points.
"""

import math
from functools import lru_cache, reduce
from operator import add

import numpy as np
from flint import fmpq_poly
from numpy.polynomial import legendre
from scipy.fft import dct
from scipy.linalg import solve_triangular

from ..._core import EPSILON, Floats, InputError, Rational
from ...intervals import Discs
from ...polynomials import to_chebyshev
from ._terms import Factor, factor_values, series_of

_WIDTHS = 2.0 ** np.arange(1, -8, -1)  # log(rho) of the ellipses that are tried
_MOST_POINTS = 8192
_MOST_DEGREE = 128
_LAYERS = 6  # of discs between the interval and the ellipse
_LEAST_SIZE = 1e-300  # keeps logarithms finite
_NEGLIGIBLE = 32 * EPSILON  # a coefficient below this share of the function is charged as an error, and not kept
_ROUNDINGS = 16  # in the values and their transform; the change of basis adds one for each degree
_USELESS = 1e-3  # a relative error at which a refusal helps more than the wide bracket would


@lru_cache(maxsize=1024)
def expand(factors: tuple[Factor, ...]) -> tuple[Floats, float]:
    """A Legendre series for the product of the factors, and a bound on its error over the interval."""
    if not factors:
        return np.ones(1), 0.0
    size = float(np.abs(factor_values(factors, np.linspace(-1, 1, 65))).max())
    count, error = _interpolation_error(factors, max(size, _LEAST_SIZE))
    values = factor_values(factors, np.cos(np.pi * np.arange(count + 1) / count))
    chebyshev = dct(values, type=1) / count
    chebyshev[[0, -1]] /= 2
    size = float(np.abs(values).max())
    degree = min(int(np.flatnonzero(np.abs(chebyshev) >= _NEGLIGIBLE * size).max(initial=0)), _MOST_DEGREE)
    series = solve_triangular(to_chebyshev(degree).T, chebyshev[: degree + 1])
    rounding = (degree + _ROUNDINGS) * EPSILON * np.abs(series).sum()
    return series, float(error + np.abs(chebyshev[degree + 1 :]).sum() + rounding)


def _interpolation_error(factors: tuple[Factor, ...], size: float) -> tuple[int, float]:
    """A degree, and the error of the interpolant of that degree: at the rounding of ``size``, if that can be had."""
    best = (0, math.inf)
    for width in _WIDTHS if math.isfinite(size) else ():
        with np.errstate(all="ignore"):
            values = _product(factors, _cover(width), math.exp(width))
            largest = float((np.abs(values.centres) + values.radii).max())
        if math.isfinite(largest):
            logarithm = math.log(4 / math.expm1(width)) + math.log(max(largest, _LEAST_SIZE))
            needed = max(math.ceil((logarithm - math.log(EPSILON * size)) / width), 8)
            count = min(needed, _MOST_POINTS)
            error = math.exp(logarithm - count * width)
            if needed <= _MOST_POINTS:
                return count, error
            best = min(best, (count, error), key=lambda pair: pair[1])
    if not best[1] < _USELESS * size:
        names = ", ".join(sorted({factor.name for factor in factors}))
        raise InputError(
            f"A coefficient with the function {names} is not finite and smooth on the closed interval, or has a "
            "singularity too close to it. Remove the singularity by a change of variables, or give a polynomial."
        )
    return best


@lru_cache(maxsize=16)
def _cover(width: float) -> Discs:
    """Discs over the upper half of the ellipse, the image of a rectangle under cosh. The lower half mirrors it."""
    step = width / _LAYERS
    count = math.ceil(math.pi / min(step, 0.05))
    grid = (np.arange(_LAYERS)[:, None] + 0.5) * step + 1j * (np.arange(count) + 0.5) * math.pi / count
    return Discs(grid.ravel(), np.full(grid.size, math.hypot(step, math.pi / count) / 2)).apply("cosh")


def _product(factors: tuple[Factor, ...], position: Discs, rho: float) -> Discs:
    result = Discs(np.ones_like(position.centres), np.zeros_like(position.radii))
    for name, exponent, argument in factors:
        inner = reduce(add, (_series(terms, position, rho) * _product(rest, position, rho) for rest, terms in argument))
        result *= inner.power(float(exponent)) if name == "power" else inner.apply(name)
    return result


def _series(powers: tuple[Rational, ...], position: Discs, rho: float) -> Discs:
    """Taylor's formula to second order. Only points in the ellipse count, and there ``|P_n| <= rho**n``."""
    centres, radii, series = position.centres, position.radii, series_of(fmpq_poly(list(powers)))
    slope, curvature = legendre.legder(series), legendre.legder(series, 2)
    bend = np.abs(curvature) @ rho ** np.arange(len(curvature))
    return Discs(legendre.legval(centres, series), radii * (abs(legendre.legval(centres, slope)) + bend * radii / 2))
