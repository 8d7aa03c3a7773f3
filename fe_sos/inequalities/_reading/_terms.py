"""Sums of products of fields, decisions and functions of position on the reference interval (-1, 1)."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Floats
from ...intervals import FLOAT_FUNCTIONS
from ...polynomials import add, basis_values, derivative_matrix, multiply, trim
from ._affine import cancel
from ._functional import Atom

_DERIVATIVES = {"exp": ("exp", 1), "sin": ("cos", 1), "cos": ("sin", -1), "sinh": ("cosh", 1), "cosh": ("sinh", 1)}


class Factor(NamedTuple):
    """One of the `ANALYTIC` functions, or a "power", of a sum of Legendre series times further factors."""

    name: str
    exponent: float
    argument: tuple[tuple[tuple["Factor", ...], tuple[float, ...]], ...]


class Monomial(NamedTuple):
    """A product, with each kind of factor sorted. The decisions are the numbers of variables."""

    fields: tuple[Atom, ...] = ()
    decisions: tuple[int, ...] = ()
    factors: tuple[Factor, ...] = ()


# A Legendre series for each monomial. None of them is zero.
Terms = dict[Monomial, Floats]

UNIT = Monomial()


def polynomial(series: ArrayLike, monomial: Monomial = UNIT) -> Terms:
    coefficients = np.atleast_1d(np.asarray(series, dtype=float))
    return {monomial: trim(coefficients)} if coefficients.any() else {}


def number_of(terms: Terms) -> float | None:
    """The value of terms that are just a number."""
    if not terms:
        return 0.0
    return float(terms[UNIT][0]) if list(terms) == [UNIT] and len(terms[UNIT]) == 1 else None


def total(parts: Iterable[Terms]) -> Terms:
    result: Terms = {}
    for part in parts:
        for monomial, series in part.items():
            if (present := result.pop(monomial, None)) is None:
                result[monomial] = series
            else:
                result |= polynomial(_cancelled(add(present, series), add(np.abs(present), np.abs(series))), monomial)
    return result


def scaled(terms: Terms, number: float) -> Terms:
    return {monomial: series * number for monomial, series in terms.items()} if number else {}


def product(left: Terms, right: Terms) -> Terms:
    return total(
        {Monomial(_merged(a[0], b[0]), _merged(a[1], b[1]), _merged(a[2], b[2])): multiply(first, second)}
        for a, first in left.items()
        for b, second in right.items()
    )


def apply(name: str, argument: Terms, exponent: float = 1.0) -> Terms:
    """A function of terms without fields and decisions."""
    frozen = tuple(sorted((monomial.factors, tuple(series.tolist())) for monomial, series in argument.items()))
    factor = Factor(name, exponent, frozen)
    if number_of(argument) is None:
        return polynomial(1.0, Monomial(factors=(factor,)))
    return polynomial(factor_values((factor,), np.zeros(1)))


def derivative(terms: Terms) -> Terms:
    """The derivative of terms without fields."""
    parts = []
    for monomial, series in terms.items():
        factors = monomial.factors
        parts.append(polynomial(series @ derivative_matrix(len(series) - 1), monomial))
        for index, factor in enumerate(factors):
            rest = {monomial._replace(factors=factors[:index] + factors[index + 1 :]): series}
            parts.append(product(rest, _factor_derivative(factor)))
    return total(parts)


def at_point(terms: Terms, point: float) -> Terms:
    """The value of terms without fields."""
    parts = []
    for monomial, series in terms.items():
        value = _cancelled(basis_values(point, len(series) - 1) @ series, np.abs(series).sum())
        parts.append(
            polynomial(value * factor_values(monomial.factors, np.full(1, point, float)), monomial._replace(factors=()))
        )
    return total(parts)


def factor_values(factors: tuple[Factor, ...], points: Floats) -> Floats:
    """The product of the factors at the points, with NaN or infinity where it is not defined."""
    result = np.ones(len(points))
    with np.errstate(all="ignore"):
        for name, exponent, argument in factors:
            inner = np.zeros(len(points))
            for others, series in argument:
                inner += (basis_values(points, len(series) - 1) @ series) * factor_values(others, points)
            result *= inner**exponent if name == "power" else FLOAT_FUNCTIONS[name](inner)
    return result


def _factor_derivative(factor: Factor) -> Terms:
    inner = {Monomial(factors=factors): np.array(series) for factors, series in factor.argument}
    if factor.name == "power":
        outer = scaled(apply("power", inner, factor.exponent - 1), factor.exponent)
    elif factor.name == "ln":
        outer = apply("power", inner, -1.0)
    elif factor.name == "atan":
        outer = apply("power", total([polynomial(1.0), product(inner, inner)]), -1.0)
    elif factor.name == "erf":
        outer = scaled(apply("exp", scaled(product(inner, inner), -1.0)), 2 / math.sqrt(math.pi))
    else:
        name, sign = _DERIVATIVES[factor.name]
        outer = scaled(apply(name, inner), sign)
    return product(outer, derivative(inner))


def _cancelled(values: Floats, magnitudes: Floats) -> Floats:
    # An overflow must survive until it is reported.
    return cancel(values, np.where(np.isfinite(magnitudes), magnitudes, 0.0))


def _merged(left: tuple, right: tuple) -> tuple:
    return tuple(sorted(left + right)) if left and right else left or right
