"""Integrate by parts until no field has a higher derivative than its square has, and turn terms into numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import Floats, nearest, rational
from ...forms import collect
from ...polynomials import Polynomial, multiply, to_series, trim
from ._affine import Affine
from ._echelon import Echelon, Row
from ._functional import ONE, Atom, Functional, Pair
from ._smooth import expand
from ._terms import UNIT, Monomial, Terms, at_point, derivative, scaled, series_of, total

Quadratic = dict[Pair, Terms]  # the coefficients contain no fields


def reduce_functional(integrand: Terms, conditions: list[Terms], parities: tuple[frozenset[int], ...]) -> Functional:
    """The functional that integrates these terms over (-1, 1), for fields that make each condition's integral zero."""
    quadratic = _by_pair(integrand)
    _rewrite(quadratic, lambda a, b: (b, a) if a.field == b.field and _interior(a, b) and a != b else None)
    orders = _orders(quadratic, len(parities), lambda a, b: a == b)

    def across_fields(a: Atom, b: Atom) -> Pair | None:
        if _interior(a, b) and a.field != b.field:
            if b.order > orders[b.field]:
                return b, a
            if a.order > orders[a.field] and b.order < orders[b.field]:
                return a, b
        return None

    _rewrite(quadratic, across_fields)
    orders = _orders(quadratic, len(parities), lambda a, b: True)

    _rewrite(quadratic, _to_boundary)
    rows = [_row(condition, parities) for condition in conditions]
    echelon = Echelon(sorted(rows, key=lambda row: max((mode for _, mode in row), default=0)))
    terms, remainders = {}, {}
    for pair, coefficient in _with_free_ends(quadratic, echelon, parities).items():
        series, remainder = affine_series(coefficient)
        if all(atom.end for atom in pair):
            series = Affine(series.variables, series.values[:, :1]).pruned()
        terms[pair] = series
        if remainder.values.any():
            remainders[pair] = remainder
    return Functional(terms, remainders, orders, tuple(map(_weights, echelon.rows)), parities, bool(echelon.ties))


def _to_boundary(first: Atom, second: Atom) -> Pair | None:
    """Beside a boundary value a field keeps no derivative, so that such terms have only one way to be written."""
    return next(((a, b) for a, b in ((first, second), (second, first)) if b.end and a.order and not a.end), None)


def _row(condition: Terms, parities: tuple[frozenset[int], ...]) -> Row:
    """A condition in the boundary values and the Legendre modes of the fields, which are independent."""
    linear = _by_pair(condition)
    _rewrite(linear, _to_boundary)
    return collect(
        entry
        for (_, atom), weight in linear.items()
        for mode, value in enumerate(to_series(weight[UNIT]).coeffs()[: 1 if atom.end else None])
        for entry in _mirrored(atom, mode, value, parities).items()
    )


def _mirrored(atom: Atom, mode: int, value: Any, parities: tuple[frozenset[int], ...]) -> Row:
    """A multiple of a boundary value or a mode, as the symmetry of its field leaves it."""
    own = {0, 1} if atom == ONE else parities[atom.field]
    if not (value and own and (atom.end or mode % 2 in own)):
        return {}
    if atom.end < 0 and len(own) == 1:
        return {(atom._replace(end=1), 0): value * (-1) ** (atom.order + min(own))}
    return {(atom, mode): value}


def _with_free_ends(quadratic: Quadratic, echelon: Echelon, parities: tuple[frozenset[int], ...]) -> Quadratic:
    """Replace the boundary values that others determine, so that terms which the conditions cancel do so exactly."""

    def free(atom: Atom) -> Row:
        row = echelon.reduced(_mirrored(atom, 0, 1, parities))
        return row if atom.end and all(other.end for other, _ in row) else {(atom, 0): 1}

    parts = collect(
        ((min(a, b), max(a, b)), [scaled(coefficient, left * right)])
        for (first, second), coefficient in quadratic.items()
        for (a, _), left in free(first).items()
        for (b, _), right in free(second).items()
    )
    return {pair: coefficient for pair, each in parts.items() if (coefficient := total(each))}


def _weights(row: Row) -> dict[Atom, Floats]:
    length = 1 + max(mode for _, mode in row)
    weights = collect((atom, nearest(value) * np.eye(1, length, mode)[0]) for (atom, mode), value in row.items())
    return {atom: trim(weight) for atom, weight in weights.items()}


def legendre_series(monomial: Monomial, coefficient: Polynomial) -> tuple[Floats, float]:
    """One term's function of position as a Legendre series, and a bound on the error."""
    series, (smooth, error) = series_of(coefficient), expand(monomial.factors)
    return trim(multiply(series, smooth)), error * float(np.abs(series).sum())


def affine_series(terms: Terms) -> tuple[Affine, Affine]:
    """Terms without fields that are affine in the decisions, as Legendre series and as bounds on their errors."""
    expanded = [(sum(monomial.decisions), *legendre_series(monomial, series)) for monomial, series in terms.items()]
    length = max((len(series) for _, series, _ in expanded), default=1)
    return (
        Affine.total((Affine.single(variable, series) for variable, series, _ in expanded), (length,)),
        Affine.total((Affine.single(variable, error) for variable, _, error in expanded), ()),
    )


def _by_pair(terms: Terms) -> Quadratic:
    quadratic: Quadratic = {}
    for monomial, series in terms.items():
        first, second = (ONE, ONE, *monomial.fields)[-2:]
        quadratic.setdefault((first, second), {})[monomial._replace(fields=())] = series
    return quadratic


def _interior(first: Atom, second: Atom) -> bool:
    return not (first.end or second.end)


def _orders(quadratic: Quadratic, fields: int, counts: Callable[[Atom, Atom], bool]) -> tuple[int, ...]:
    atoms = [atom for pair in quadratic if _interior(*pair) and counts(*pair) for atom in pair]
    return tuple(max((atom.order for atom in atoms if atom.field == field), default=0) for field in range(fields))


def _rewrite(quadratic: Quadratic, move: Callable[[Atom, Atom], Pair | None]) -> None:
    """While ``move`` names a term's atoms as (giver, taker), pass one derivative from the first to the second."""

    def put(first: Atom, second: Atom, coefficient: Terms) -> None:
        pair = min(first, second), max(first, second)
        if merged := total([quadratic.pop(pair, {}), coefficient]):
            quadratic[pair] = merged

    while moves := [(pair, chosen) for pair in quadratic if (chosen := move(*pair))]:
        # The highest derivative goes first, so that the terms which it feeds are rewritten only once.
        pair, (giver, taker) = max(moves, key=lambda entry: (entry[1][0].order, entry[0]))
        coefficient, lowered = quadratic.pop(pair), giver._replace(order=giver.order - 1)
        if lowered == taker:
            coefficient = scaled(coefficient, rational(0.5))  # u u' is half the derivative of u**2
        elif not taker.end:
            put(lowered, taker._replace(order=taker.order + 1), scaled(coefficient, -1))
        put(lowered, taker, scaled(derivative(coefficient), -1))
        for end in (-1, 1):
            # A boundary term is integrated like the others, over a length of two.
            put(
                lowered._replace(end=end),
                taker._replace(end=taker.end or end),
                scaled(at_point(coefficient, end), rational(end / 2)),
            )
