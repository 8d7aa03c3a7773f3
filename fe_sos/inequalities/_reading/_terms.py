"""Sums of products of fields, decisions and functions of position on the reference interval (-1, 1).

Coefficients are rational, so a sum is zero only if it cancels. A value such as exp(1) is taken to 1100 bits.
"""

import math
from collections.abc import Callable, Iterable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_poly, ctx, fmpq, fmpq_poly

from ..._core import Floats, InputError, Rational
from ...forms import collect
from ...polynomials import Polynomial, rounded, to_series
from ._functional import Atom

_PRECISION = 1100  # bits of an irrational value: more than the range of floats
_VANISHED = 1000  # bits that a sum must lose to be taken for what such values leave of zero
_LEAST_EXPONENT = 2**16  # a smaller value would be too long a fraction, and no product of floats can lift it
_SAMPLE_PRECISION = 256  # bits: for values that end as floats
_DERIVATIVES = {"exp": ("exp", 1), "sin": ("cos", 1), "cos": ("sin", -1), "sinh": ("cosh", 1), "cosh": ("sinh", 1)}


class Factor(NamedTuple):
    """One of the `ANALYTIC` functions, or a "power", of a sum of polynomials times further factors."""

    name: str
    exponent: Rational
    argument: tuple[tuple[tuple["Factor", ...], tuple[Rational, ...]], ...]


class Monomial(NamedTuple):
    """A product, with each kind of factor sorted. The decisions are the numbers of variables."""

    fields: tuple[Atom, ...] = ()
    decisions: tuple[int, ...] = ()
    factors: tuple[Factor, ...] = ()


# A polynomial for each monomial. None of them is zero.
Terms = dict[Monomial, Polynomial]

UNIT = Monomial()


def polynomial(coefficients: Any, monomial: Monomial = UNIT) -> Terms:
    """From a rational number or polynomial."""
    return {monomial: fmpq_poly(coefficients)} if coefficients else {}


def of_atom(atom: Atom, coefficients: Any = 1) -> Terms:
    return polynomial(coefficients, Monomial(fields=(atom,)))


def series_of(coefficient: Polynomial) -> Floats:
    """The Legendre coefficients, each rounded once."""
    series = rounded([to_series(coefficient)], max(coefficient.degree(), 0))[0]
    if not np.isfinite(series).all():
        raise InputError("A coefficient is NaN or infinite. Check the data, and any division by zero.")
    return series


def number_of(terms: Terms) -> Rational | None:
    """The value of terms that are just a number."""
    if not terms:
        return fmpq(0)
    return terms[UNIT][0] if list(terms) == [UNIT] and len(terms[UNIT]) == 1 else None


def magnitude(coefficients: Iterable[Polynomial]) -> float:
    """About the binary logarithm of the largest number in them."""
    return max((p.numer().height_bits() - p.denom().bit_length() for p in coefficients if p), default=-math.inf)


def summed(summands: list[Polynomial]) -> Polynomial:
    result = reduce(add, summands)
    return 0 * result if magnitude([result]) < magnitude(summands) - _VANISHED else result


def total(parts: Iterable[Terms]) -> Terms:
    summands = collect((monomial, [coefficient]) for part in parts for monomial, coefficient in part.items())
    return {monomial: result for monomial, each in summands.items() if (result := summed(each))}


def scaled(terms: Terms, number: Rational) -> Terms:
    return {monomial: coefficient * number for monomial, coefficient in terms.items()} if number else {}


def product(left: Terms, right: Terms) -> Terms:
    return total(
        {Monomial(_merged(a[0], b[0]), _merged(a[1], b[1]), _merged(a[2], b[2])): first * second}
        for a, first in left.items()
        for b, second in right.items()
    )


def apply(name: str, argument: Terms, exponent: Rational = 1) -> Terms:
    """A function of terms without fields and decisions."""
    frozen = tuple(sorted((monomial.factors, tuple(each.coeffs())) for monomial, each in argument.items()))
    terms = polynomial(1, Monomial(factors=(Factor(name, exponent, frozen),)))
    return terms if number_of(argument) is None else at_point(terms, 0)


def argument_of(factor: Factor) -> Terms:
    return {Monomial(factors=factors): fmpq_poly(list(each)) for factors, each in factor.argument}


def composed(terms: Terms, inner: Polynomial) -> Terms:
    """The terms with a polynomial in the place of the coordinate. Their fields stay."""
    parts = []
    for monomial, coefficient in terms.items():
        factors = (apply(each.name, composed(argument_of(each), inner), each.exponent) for each in monomial.factors)
        parts.append(reduce(product, factors, {monomial._replace(factors=()): coefficient(inner)}))
    return total(parts)


def replaced(terms: Terms, image: Callable[[Atom], Terms]) -> Terms:
    """The terms with other ones in the place of each atom."""
    return total(reduce(product, map(image, m.fields), {m._replace(fields=()): each}) for m, each in terms.items())


def derivative(terms: Terms) -> Terms:
    """The derivative of terms without fields."""
    parts = []
    for monomial, coefficient in terms.items():
        factors = monomial.factors
        parts.append(polynomial(coefficient.derivative(), monomial))
        for index, factor in enumerate(factors):
            rest = {monomial._replace(factors=factors[:index] + factors[index + 1 :]): coefficient}
            parts.append(product(rest, _factor_derivative(factor)))
    return total(parts)


def at_point(terms: Terms, point: Rational) -> Terms:
    """The value of terms without fields."""
    with ctx.workprec(_PRECISION):
        return total(
            polynomial(each(point) * _centre(_value(monomial.factors, fmpq(point))), monomial._replace(factors=()))
            for monomial, each in terms.items()
        )


def factor_values(factors: tuple[Factor, ...], points: Floats) -> Floats:
    """The product of the factors at the points, with NaN or infinity where it is not defined."""
    with ctx.workprec(_SAMPLE_PRECISION):
        return np.array([float(_value(factors, arb(point))) for point in points.tolist()])


def enclosure(terms: Terms, ball: arb) -> arb:
    """Of the values of terms without fields and decisions."""
    return sum((arb_poly(each.coeffs())(ball) * _value(m.factors, ball) for m, each in terms.items()), arb(0))


def _value(factors: tuple[Factor, ...], point: Any) -> arb:
    """A rational point keeps polynomials exact, so that equal arguments give equal values."""
    result, kind = arb(1), fmpq_poly if isinstance(point, fmpq) else arb_poly
    for name, exponent, argument in factors:
        inner = sum((kind(list(each))(point) * _value(others, point) for others, each in argument), arb(0))
        result *= inner ** arb(exponent) if name == "power" else getattr(inner, name.replace("ln", "log"))()
    return result


def _centre(value: arb) -> Rational:
    if not math.isfinite(float(value)):
        raise InputError("A coefficient is NaN or infinite, so it is not finite and smooth. Check the data.")
    return value.mid().fmpq() if abs(value.mid()) > arb(2) ** -_LEAST_EXPONENT else fmpq(0)


def _factor_derivative(factor: Factor) -> Terms:
    inner = argument_of(factor)
    if factor.name == "power":
        outer = scaled(apply("power", inner, factor.exponent - 1), factor.exponent)
    elif factor.name == "ln":
        outer = apply("power", inner, -1)
    elif factor.name == "atan":
        outer = apply("power", total([polynomial(1), product(inner, inner)]), -1)
    elif factor.name == "erf":
        with ctx.workprec(_PRECISION):
            outer = scaled(apply("exp", scaled(product(inner, inner), -1)), _centre(2 / arb.pi().sqrt()))
    else:
        name, sign = _DERIVATIVES[factor.name]
        outer = scaled(apply(name, inner), sign)
    return product(outer, derivative(inner))


def _merged(left: tuple, right: tuple) -> tuple:
    return tuple(sorted(left + right)) if left and right else left or right
