"""Integrate by parts until no field has a higher derivative than its square has, and turn terms into numbers."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from ..._core import Floats, nearest, rational
from ...forms import collect
from ...polynomials import Polynomial, exact_legendre, multiply, to_series, trim
from ._affine import Affine
from ._echelon import Echelon, Row
from ._functional import ONE, SPARE, Atom, Functional, Pair, Parities
from ._layout import Layout
from ._smooth import expand
from ._terms import UNIT, Monomial, Terms, at_point, derivative, factor_values, magnitude, scaled, series_of, total

Quadratic = dict[Pair, Terms]  # the coefficients contain no fields

_CANCELLING = 4  # bits that terms may lose among themselves: the allowance for a matrix's rounding covers that
_LEFTOVER = 48  # bits: a term this far below the others is a few of their roundings
_MOVED = 44  # bits: the same for a jump that is only there because a switch was moved to a vertex
_SMALL_JUMP = 16  # bits: a generous test, as it compares terms on pieces of any lengths
_SAMPLES = np.cos(np.arange(8) * np.pi / 7)
_LOOSE_PREFERENCE = 2**200  # a join is solved for its highest derivative, so that no lower one is written with those
_MODE_PREFERENCE = 16  # a condition is solved for a mode, and not for a boundary value, unless that is so much smaller


def reduce_functional(integrand: Terms, conditions: list[Terms], layout: Layout, noise: float) -> Functional:
    """The functional that integrates these terms over (-1, 1), for fields that make each condition's integral zero.

    The conditions may be off by the share ``noise`` of their size.
    """
    parities, pieces, is_joined = layout.parities, layout.pieces, len(layout.partition) > 1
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
    quadratic = _without_cancellation(quadratic, _orders(quadratic, len(parities), lambda a, b: True))
    orders = _orders(quadratic, len(parities), lambda a, b: True)

    _rewrite(quadratic, _to_boundary)
    rows = sorted((_row(each, parities) for each in conditions), key=lambda row: max((n for _, n in row), default=0))

    def preference(key: tuple[Atom, int]) -> int:
        if is_joined and _is_loose(key[0], orders):
            return _LOOSE_PREFERENCE ** (1 + key[0].order)
        return 1 if key[0].end else _MODE_PREFERENCE

    echelon = Echelon(rows, preference, noise)
    quadratic = gathered(_modulo(quadratic, echelon, parities))
    leftovers = _leftovers(quadratic, gathered(_modulo(_by_pair(integrand), echelon, parities)), orders)
    leftovers += _false_jumps(quadratic, _by_pair(integrand), orders, layout.partition.vertices) if is_joined else []
    exact = {pair: coefficient for pair, coefficient in quadratic.items() if pair not in leftovers}
    rows = _binding(echelon.rows, exact, orders) if is_joined else echelon.rows
    terms, remainders = rounded_terms(exact)
    weights, has_ties = tuple(map(weights_of, rows)), bool(echelon.ties or leftovers)
    return Functional(terms, remainders, orders, weights, parities, has_ties, exact, rows, pieces, layout.lengths)


def rounded_terms(exact: Quadratic) -> tuple[dict[Pair, Affine], dict[Pair, Affine]]:
    """The ``terms`` and the ``remainders`` of a `Functional`. Between two values at points, only the mean counts."""
    terms, remainders = {}, {}
    for pair, coefficient in exact.items():
        series, remainder = affine_series(coefficient)
        terms[pair] = series.map(lambda values: values[:, :1]).pruned() if all(atom.end for atom in pair) else series
        if remainder.values.any():
            remainders[pair] = remainder
    return terms, remainders


def _is_loose(atom: Atom, orders: tuple[int, ...]) -> bool:
    """Whether this is a derivative at a point that is too high for the integrals to feel."""
    return bool(atom.end) and atom != ONE and orders[atom.field] <= atom.order < SPARE


def _binding(rows: list[Row], pairs: Iterable[Pair], orders: tuple[int, ...]) -> list[Row]:
    """Without each condition that a loose value can meet which occurs nowhere else."""
    in_terms = {atom for pair in pairs for atom in pair}
    while True:
        counts = Counter(atom for row in rows for atom, _ in row)
        idle = {a for a, count in counts.items() if count == 1 and _is_loose(a, orders)} - in_terms
        if not idle:
            return rows
        rows = [row for row in rows if not any(atom in idle for atom, _ in row)]


def _to_boundary(first: Atom, second: Atom) -> Pair | None:
    """Beside a boundary value a field keeps no derivative, so that such terms have only one way to be written."""
    return next(((a, b) for a, b in ((first, second), (second, first)) if b.end and a.order and not a.end), None)


def _without_cancellation(quadratic: Quadratic, orders: tuple[int, ...]) -> Quadratic:
    """Where products of two fields cancel, as in u' v + u v', pass the derivatives to the second field."""

    def onward(a: Atom, b: Atom) -> Pair | None:
        return (a, b) if _interior(a, b) and a.field != b.field and a.order and b.order < orders[b.field] else None

    def size(terms: Quadratic) -> float:
        return magnitude(each for pair, own in terms.items() if _interior(*pair) for each in own.values())

    groups = collect(
        ((a.field, b.field, monomial.decisions), [((a, b), {monomial: each})])
        for (a, b), coefficient in quadratic.items()
        for monomial, each in coefficient.items()
    )
    parts: list[tuple[Pair, Terms]] = []
    for stated in map(gathered, groups.values()):
        _rewrite(moved := dict(stated), onward)
        parts += (moved if size(moved) < size(stated) - _CANCELLING else stated).items()
    return gathered(parts)


def _row(condition: Terms, parities: Parities) -> Row:
    """A condition in the boundary values and the Legendre modes of the fields, which are independent."""
    linear = _by_pair(condition)
    _rewrite(linear, _to_boundary)
    return collect(
        entry for (_, atom), weight in linear.items() for entry in _modes(atom, weight[UNIT], parities).items()
    )


def _modes(atom: Atom, weight: Polynomial, parities: Parities) -> Row:
    """The integral of a weight times an atom, as the symmetry of its field leaves it."""
    own, series = {0, 1} if atom == ONE else parities[atom.field], to_series(weight)
    if not atom.end:
        return {(atom, mode): value for mode, value in enumerate(series.coeffs()) if value and mode % 2 in own}
    if atom.end < 0 and len(own) == 1:
        return {(atom._replace(end=1), 0): series[0] * (-1) ** (atom.order + min(own))}
    return {(atom, 0): series[0]} if own else {}


def _modulo(quadratic: Quadratic, echelon: Echelon, parities: Parities) -> Iterable[tuple[Pair, Terms]]:
    """The terms, without the boundary values and modes that the conditions determine. What cancels does so exactly."""

    def free(atom: Atom, weight: Polynomial) -> Row:
        row = echelon.reduced(stated := _modes(atom, weight, parities))
        return stated if atom.end and not all(other.end for other, _ in row) else row

    for pair, coefficient in quadratic.items():
        first, second = pair if pair[0].end else pair[::-1]
        for monomial, weight in coefficient.items():
            if monomial.factors or not first.end:
                yield pair, {monomial: weight}
                continue
            for (a, _), left in free(first, exact_legendre(0)).items():
                for (b, n), right in free(second, weight).items():
                    yield (min(a, b), max(a, b)), {monomial: exact_legendre(n) * (left * right)}


def _leftovers(quadratic: Quadratic, stated: Quadratic, orders: tuple[int, ...]) -> list[Pair]:
    """Boundary terms that nothing bounds, which the stated ones would have cancelled but for their rounding."""
    inside = magnitude(each for pair, own in quadratic.items() if _interior(*pair) for each in own.values())
    return [
        pair
        for pair in quadratic.keys() & stated.keys()
        if all(atom.end for atom in pair) and any(_is_loose(atom, orders) for atom in pair)
        if magnitude(quadratic[pair].values()) < min(inside, magnitude(stated[pair].values())) - _LEFTOVER
    ]


def _false_jumps(quadratic: Quadratic, stated: Quadratic, orders: tuple[int, ...], vertices: Floats) -> list[Pair]:
    """Terms at points that nothing bounds, and that are as small as the jumps which rounding leaves in the data.

    Such a term is small beside those of its own fields. It is also what is left of a stated term with the same
    decisions that can be integrated by parts, so the units of other terms cannot make a true one look like it.
    """

    def is_false(pair: Pair) -> bool:
        inside = [(p, each) for p, each in quadratic.items() if _interior(*p)]
        sizes = (_size(each for p, each in inside if a.field in (p[0].field, p[1].field)) for a in pair if a != ONE)
        return _size([quadratic[pair]]) < min(sizes) - bits and all(
            _size([{monomial: each}]) < _size(sources.get(monomial.decisions, ())) - _SMALL_JUMP
            for monomial, each in quadratic[pair].items()
        )

    bits = min(_MOVED, _LEFTOVER - np.log2(np.abs(vertices).max() / np.ptp(vertices)))
    sources = collect(
        (monomial.decisions, [{monomial: each}])
        for (a, b), own in stated.items()
        for monomial, each in own.items()
        if a != b and any(atom.order and not atom.end for atom in (a, b))
    )
    at_points = (pair for pair in quadratic if all(atom.end for atom in pair))
    return [pair for pair in at_points if any(_is_loose(atom, orders) for atom in pair) and is_false(pair)]


def _size(coefficients: Iterable[Terms]) -> float:
    """As `magnitude`, with the smooth factors."""
    with np.errstate(all="ignore"):
        sizes = [
            magnitude([each]) + np.log2(np.abs(factor_values(monomial.factors, _SAMPLES)).max())
            for terms in coefficients
            for monomial, each in terms.items()
        ]
    return max(filter(np.isfinite, sizes), default=-np.inf)


def gathered(parts: Iterable[tuple[Pair, Terms]]) -> Quadratic:
    summands = collect((pair, [terms]) for pair, terms in parts)
    return {pair: coefficient for pair, each in summands.items() if (coefficient := total(each))}


def weights_of(row: Row) -> dict[Atom, Floats]:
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
