"""Integrate by parts until no field has a higher derivative than its square has, and turn terms into numbers."""

from collections.abc import Callable

import numpy as np

from ..._core import Floats, InputError
from ...polynomials import multiply, trim
from ._affine import NOISE, Affine
from ._functional import ONE, Atom, Functional, Pair
from ._smooth import expand
from ._terms import Monomial, Terms, at_point, derivative, scaled, total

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

    def mixed(a: Atom, b: Atom) -> Pair | None:
        return next(((c, d) for c, d in ((a, b), (b, a)) if not c.end and c.order > orders[c.field]), None)

    _rewrite(quadratic, mixed)
    terms, remainders = {}, {}
    for pair, coefficient in quadratic.items():
        series, remainder = affine_series(coefficient)
        if all(atom.end for atom in pair):
            series = Affine(series.variables, series.values[:, :1]).pruned()
        terms[pair] = series
        if remainder.values.any():
            remainders[pair] = remainder
    rows = []
    for condition in conditions:
        linear = _by_pair(condition)
        _rewrite(linear, mixed)
        rows.append({atom: affine_series(weight)[0].values.sum(axis=0) for (_, atom), weight in linear.items()})
    return Functional(terms, remainders, orders, _as_single_modes([row for row in rows if row]), parities)


def _as_single_modes(conditions: list[dict[Atom, Floats]]) -> tuple[dict[Atom, Floats], ...]:
    """Equivalent conditions. A weight becomes its highest mode if others make its lower ones vanish.

    That is exact, where an elimination among the powers of x would lose digits.
    """
    vanishing: set[tuple[Atom, int]] = set()
    result = list(conditions)
    for index in sorted(range(len(result)), key=lambda i: max(map(len, result[i].values()))):
        (atom, weight), *others = result[index].items()
        top = len(weight) - 1
        if not (others or atom.end) and abs(weight[top]) > NOISE * np.abs(weight).sum():
            if all((atom, int(mode)) in vanishing for mode in np.flatnonzero(weight[:top])):
                vanishing.add((atom, top))
                result[index] = {atom: np.eye(1, top + 1, top)[0]}
    return tuple(result)


def legendre_series(monomial: Monomial, series: Floats) -> tuple[Floats, float]:
    """One term's function of position as a Legendre series, and a bound on the error."""
    if not np.isfinite(series).all():
        raise InputError("A coefficient is NaN or infinite. Check the data, and any division by zero.")
    smooth, error = expand(monomial.factors)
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
            coefficient = scaled(coefficient, 0.5)  # u u' is half the derivative of u**2
        elif not taker.end:
            put(lowered, taker._replace(order=taker.order + 1), scaled(coefficient, -1.0))
        put(lowered, taker, scaled(derivative(coefficient), -1.0))
        for end in (-1, 1):
            # A boundary term is integrated like the others, over a length of two.
            put(
                lowered._replace(end=end),
                taker._replace(end=taker.end or end),
                scaled(at_point(coefficient, end), end / 2),
            )
