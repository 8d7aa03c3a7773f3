"""The short piece at a singular end, bounded by an inequality of Hardy's kind that the solver chooses.

There the leading derivative cannot pay for tails. But add to the integrand the derivative of ``sum(P a b)``, over the
pairs of lower derivatives a and b, with free polynomials P. If the sum is nonnegative at each point, for any values of
the derivatives, the integral is at least the boundary terms that were added. With P = -1 / (2 x), this is the usual
proof of Hardy's inequality. The best P solves a Riccati equation, and on a short piece polynomials approach it quickly.

Values at points, and the piece's share y of each integral in a condition, are further a that are constant. Any multiple
of ``a * (integral - y)`` may be added, as it is zero.

The matrix of the sum vanishes at the end. So each a is first multiplied by a power of the distance from the end. Any
powers are true for which the entries can be divided by them exactly.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from flint import fmpq, fmpq_poly

from ...forms import collect
from ...polynomials import Polynomial, exact_legendre, resize
from .._reading._affine import Affine
from .._reading._by_parts import affine_series, gathered, rounded_terms, weights_of
from .._reading._echelon import Row
from .._reading._functional import SPARE, Atom, Functional, Pair, degree_of
from .._reading._poles import distance, zeros_at
from .._reading._terms import Monomial, Terms, composed, polynomial
from .._sdps._program import Program
from ._squares import impose_on_interval

_GRAM_ROWS, _LEAST_HALF, _MOST_HALF = 36, 2, 8  # the solver's work grows like the sixth power of the rows

Entries = list[tuple[Pair, Terms]]


def without_capacity(functional: Functional) -> set[Atom]:
    """The values at singular ends that smooth fields can change at no cost, in the limit.

    Add ``s**i`` times a cut-off near the end. Its derivative j > i has the squared norm ``integral(s**(power + 2 i -
    2 j))`` in the weight that bounds all terms. That tends to zero, for the exponent -1 if the cut-off is logarithmic.
    """
    atoms = set()
    for piece, end in functional.singular:
        entries = [(p, terms) for p, terms in _inside(functional, piece).items() if not any(atom.end for atom in p)]
        powers = _powers(entries, functional.orders, end, plain=True)
        atoms |= {atom._replace(end=end) for atom in powers if _is_free(atom, powers)}
    return atoms


def without_end(program: Program, functional: Functional, piece: int, end: int, degree: int) -> Functional:
    """A functional that is at most this one, and holds the piece's fields only at points."""
    inside = _inside(functional, piece)
    rows, shares = _without_integrals(functional, piece)
    fields = {atom.field for pair in inside for atom in pair if not atom.end}
    constants = [Atom(field, order, -end) for field in sorted(fields) for order in range(functional.orders[field])]
    entries, points = list(inside.items()), Entries()
    for share, weights in shares.items():
        for constant in sorted({*shares, *constants, *(atom for pair in inside for atom in pair if atom.end)}):
            factor = Monomial(decisions=(int(program.variables(1)[0]),))
            entries += [((constant, atom), {factor: weight}) for atom, weight in weights.items()]
            points.append(((constant, share), polynomial(fmpq(-1, 2), factor)))

    powers = _powers(entries, functional.orders, end, plain=True)
    # A value at the end that the form feels needs a P that does not vanish there.
    if all(_is_free(atom, powers) for atom in functional.atoms if atom.end == end and atom.field in fields):
        powers = _powers(entries, functional.orders, end, plain=False)
    stretch = len({power % 2 for power in powers.values()})  # half powers are whole in the root of the distance
    if powers:
        half = max(min(stretch * (degree + 4) // 4, _GRAM_ROWS // len(powers) - 1, _MOST_HALF), _LEAST_HALF * stretch)
        lower = [atom for atom in sorted(powers) if atom.end or _raised(atom) in powers]
        for a, b in combinations_with_replacement(lower, 2):
            for multiplier in _multipliers(a, b, powers, end, 2 * half // stretch):
                factor = Monomial(decisions=(int(program.variables(1)[0]),))
                entries.append(((a, b), polynomial(multiplier.derivative(), factor)))
                entries += [((_raised(p), q), {factor: multiplier}) for p, q in ((a, b), (b, a)) if not p.end]
                for side in (-1, 1):
                    pair = a._replace(end=a.end or side), b._replace(end=b.end or side)
                    points.append((pair, polynomial(-side * multiplier(side) / 2, factor)))
        _impose_pointwise(program, _sorted(entries), powers, end, stretch, half)

    kept = {pair: terms for pair, terms in functional.exact.items() if pair not in inside}
    exact = _sorted([*points, *kept.items()])
    changed, _ = rounded_terms({pair: exact[pair] for pair in _sorted(points) if pair in exact})
    return replace(
        functional,
        terms={pair: functional.terms[pair] for pair in exact if pair not in changed} | changed,
        exact=exact,
        remainders={pair: each for pair, each in functional.remainders.items() if pair not in inside},
        orders=tuple(order * (own != piece) for order, own in zip(functional.orders, functional.pieces, strict=True)),
        conditions=tuple(map(weights_of, rows)),
        rows=rows,
    )


def _inside(functional: Functional, piece: int) -> dict[Pair, Terms]:
    pieces = functional.pieces
    return {p: terms for p, terms in functional.exact.items() if any(not a.end and pieces[a.field] == piece for a in p)}


def _without_integrals(functional: Functional, piece: int) -> tuple[list[Row], dict[Atom, dict[Atom, Polynomial]]]:
    """The conditions, with a new value for the piece's share of each, and the weights whose integral that is."""
    rows, shares = [], {}
    unused = 1 + max([SPARE, *(atom.order for atom in functional.atoms)])
    for index, row in enumerate(functional.rows):
        own = {key: value for key, value in row.items() if not key[0].end and functional.pieces[key[0].field] == piece}
        rows.append({key: value for key, value in row.items() if key not in own})
        if own:
            share = Atom(functional.pieces.index(piece), unused + index, 1)
            shares[share] = collect((atom, value * exact_legendre(mode)) for (atom, mode), value in own.items())
            rows[-1][share, 0] = fmpq(1, 2)
    return rows, shares


def _powers(entries: Entries, orders: tuple[int, ...], end: int, plain: bool) -> dict[Atom, int]:
    """For each atom the power of the distance that goes with its square. No term has less than the mean of its two.

    By Hardy's inequality a derivative controls the next lower one with two powers less. Unless ``plain``, odd powers
    stay odd, which saves the roots.
    """
    zeros = {pair: zeros_at(end, terms.values()) for pair, terms in _sorted(entries).items()}
    atoms, powers = {atom for pair, _ in entries for atom in pair}, {}
    for field in {atom.field for atom in atoms if not atom.end}:
        atom = Atom(field, orders[field], 0)
        powers[atom] = power = zeros.get((atom, atom), 0)
        for order in reversed(range(orders[field])):
            atom, power = Atom(field, order, 0), max(power - 2, 0 if plain else power % 2)
            powers[atom] = power = min(power, zeros.get((atom, atom), power))
    odd = not plain and all(power % 2 for power in powers.values())
    powers |= {atom: int(odd) for atom in atoms if atom.end}
    for pair, count in zeros.items():
        while powers[pair[0]] + powers[pair[1]] > 2 * count:
            if not plain:
                return _powers(entries, orders, end, plain=True)
            powers[min((a for a in pair if powers[a]), key=lambda a: a.order - orders[a.field])] -= 1
    return powers


def _is_free(value: Atom, powers: dict[Atom, int]) -> bool:
    higher = (atom for atom in powers if atom.field == value.field and atom.order > value.order and not atom.end)
    return all(powers[atom] + 2 * (value.order - atom.order) >= -1 for atom in higher)


def _multipliers(a: Atom, b: Atom, powers: dict[Atom, int], end: int, degree: int) -> list[Polynomial]:
    """A basis of the P for which the entries from ``(P a b)'`` can be divided, and then have at most this degree."""
    needs = [powers[_raised(p)] + powers[q] for p, q in ((a, b), (b, a)) if not p.end]
    own = powers[a] + powers[b]
    lowest = (max([*needs, own + 2]) + 1) // 2 if own or any(needs) or not needs else 0
    count = degree - lowest + min([*needs, own + 2]) // 2 + 1
    return [distance(end) ** lowest * exact_legendre(n) for n in range(count)]


def _impose_pointwise(
    program: Program, entries: dict[Pair, Terms], powers: dict[Atom, int], end: int, stretch: int, half: int
) -> None:
    """The new coordinate runs over (-1, 1) as the ``stretch``-th root of the distance runs over (0, 1)."""
    root, unit = fmpq_poly([1, 1]) / 2, dict(zip(sorted(powers), np.eye(len(powers)), strict=True))
    parts = []
    for (a, b), terms in entries.items():
        divisor = root ** (stretch * (powers[a] + powers[b]) // 2)
        moved = composed(terms, end * (1 - 2 * root**stretch))
        series, remainder = affine_series({monomial: each / divisor for monomial, each in moved.items()})
        parts.append(series.map(lambda values: resize(values, 2 * half)).times(np.outer(unit[a], unit[b])))
        if degree_of(series) > 2 * half:
            remainder = Affine.total([remainder, series.map(lambda v: np.abs(v[:, 2 * half + 1 :]).sum(axis=1))], ())
        if remainder.values.any():
            parts.append(program.allowance(remainder).times([-np.diag(unit[a] + unit[b]) / 2]))
    impose_on_interval(program, Affine.total(parts, (2 * half + 1, len(powers), len(powers))))


def _raised(atom: Atom) -> Atom:
    return atom._replace(order=atom.order + 1)


def _sorted(entries: Entries) -> dict[Pair, Terms]:
    return gathered(((min(pair), max(pair)), terms) for pair, terms in entries)
