"""Ends where a coefficient has a pole, or the leading one a zero, as on the axis of a cylinder.

Let s be the distance from the end. A smooth w vanishes there exactly if it is s times a smooth v, and likewise for a
condition that couples fields. So the conditions can be traded for such divisions, which clear the poles. If a
condition is on a derivative, w is first written as a free number plus s times v.
"""

from collections.abc import Iterable
from functools import partial

from flint import fmpq, fmpq_poly

from ..._core import InputError
from ...polynomials import Polynomial
from ._functional import SPARE, Atom, Functional
from ._layout import Division, Layout
from ._terms import (
    Factor,
    Monomial,
    Terms,
    apply,
    argument_of,
    number_of,
    of_atom,
    polynomial,
    product,
    replaced,
    total,
)


def distance(end: int) -> Polynomial:
    """From an end of (-1, 1), as a share of the length."""
    return fmpq_poly([1, -end]) / 2


def zeros_at(end: int, coefficients: Iterable[Polynomial]) -> int:
    """The highest power of the distance that divides all these polynomials, none of which is zero."""
    shifted = (each(fmpq_poly([end, 1])).coeffs() for each in coefficients)
    return min(next(power for power, value in enumerate(own) if value) for own in shifted)


def has_pole(terms: Terms, layout: Layout, piece: int, end: int) -> bool:
    return any(_pole(factor, end) for monomial in _inside(terms, layout, piece) for factor in monomial.factors)


def is_degenerate(functional: Functional, piece: int, end: int) -> bool:
    """Whether the coefficient of a leading square vanishes at this end, for all decisions."""
    return any(
        a == b and functional.is_leading(a) and functional.pieces[a.field] == piece and zeros_at(end, terms.values())
        for (a, b), terms in functional.exact.items()
    )


def cleared(
    integrand: Terms, conditions: list[Terms], layout: Layout, piece: int, end: int
) -> tuple[Terms, list[Terms]]:
    """The same statement without poles at this end, in fields that the layout notes.

    A condition that the form can feel is traded too: Hardy's inequality then does its work.
    """
    inside = _inside(integrand, layout, piece)
    rest = {monomial: each for monomial, each in integrand.items() if monomial not in inside}
    order, inside = _over_power(inside, end)
    while True:
        zeros = {monomial: zeros_at(end, [each]) - order for monomial, each in inside.items()}
        if (division := _next_division(conditions, zeros, layout, piece, end)) is None:
            break
        layout.divisions.append(division)
        inside, rest, *conditions = (replaced(each, partial(_image, division)) for each in (inside, rest, *conditions))
    if min(zeros.values(), default=0) < 0:
        point = layout.partition.vertices[0 if end < 0 else -1]
        raise InputError(
            f"F has a singularity at {point:g}, and is not finite for every smooth w that obeys the conditions. Add "
            f"those that make it finite, such as at(w, {point:g}) for w**2 / r."
        )
    # A free number can leave terms without a field inside, and the rest may hold the same ones.
    return total([rest, {m: each // distance(end) ** order for m, each in inside.items()}]), conditions


def _inside(terms: Terms, layout: Layout, piece: int) -> Terms:
    pieces = layout.pieces
    return {m: each for m, each in terms.items() if any(not a.end and pieces[a.field] == piece for a in m.fields)}


def _pole(factor: Factor, end: int) -> int:
    if factor.name != "power" or factor.exponent >= 0 or fmpq(factor.exponent).q != 1 or not factor.argument:
        return 0
    return -int(factor.exponent) * zeros_at(end, argument_of(factor).values())


def _over_power(terms: Terms, end: int) -> tuple[int, Terms]:
    """A power of the distance, and terms without poles that are so many times these."""
    poles = {monomial: sum(_pole(factor, end) for factor in monomial.factors) for monomial in terms}
    order, parts = max(poles.values(), default=0), []
    for monomial, coefficient in terms.items():
        regular = monomial._replace(factors=tuple(factor for factor in monomial.factors if not _pole(factor, end)))
        part = {regular: coefficient * distance(end) ** (order - poles[monomial])}
        for factor in (factor for factor in monomial.factors if _pole(factor, end)):
            root = distance(end) ** zeros_at(end, argument_of(factor).values())
            left = {inner: each // root for inner, each in argument_of(factor).items()}
            number, exponent = number_of(left), int(factor.exponent)
            part = product(part, apply("power", left, exponent) if number is None else polynomial(number**exponent))
        parts.append(part)
    return order, total(parts)


def _next_division(
    conditions: list[Terms], zeros: dict[Monomial, int], layout: Layout, piece: int, end: int
) -> Division | None:
    """Any choice is true. This one solves for the field with the fewest derivatives, which keeps the orders low."""

    def is_felt(atom: Atom) -> bool:
        squares = (m for m in zeros if [a.field for a in m.fields if not a.end] == [atom.field] * 2)
        return any(zeros[m] + 2 * atom.order + 1 < sum(a.order for a in m.fields) for m in squares)

    with_poles = {atom.field for monomial, count in zeros.items() if count < 0 for atom in monomial.fields}
    pieces, found, derived = layout.pieces, [], []
    for condition in conditions:
        row = {monomial.fields[0]: each.integral()(1) - each.integral()(-1) for monomial, each in condition.items()}
        if not all(atom.end == end and pieces[atom.field] == piece and weight for atom, weight in row.items()):
            continue
        fields = [atom.field for atom in row if atom.order < SPARE]
        derived += [atom.field for atom in row if 0 < atom.order < SPARE and atom.field in with_poles]
        if with_poles.intersection(fields) or all(map(is_felt, row)):
            for atom in (atom for atom in row if not atom.order and fields.count(atom.field) == 1):
                order = max(
                    (a.order for m in zeros for a in m.fields if a.field == atom.field and not a.end), default=0
                )
                others = {
                    other._replace(end=end * (other.order >= SPARE)): -weight / row[atom]
                    for other, weight in row.items()
                    if other != atom
                }
                found.append(((max(a.order % SPARE for a in row), len(row), order), Division(atom.field, end, others)))
    if found:
        return min(found, key=lambda entry: entry[0])[1]
    return (
        Division(derived[0], end, {Atom(derived[0], SPARE + len(layout.divisions), end): fmpq(1)}) if derived else None
    )


def _image(division: Division, atom: Atom) -> Terms:
    """By Leibniz's rule."""
    if atom.field != division.field or atom.order >= SPARE:
        return of_atom(atom)
    s = distance(division.end)
    parts = [
        of_atom(a, weight * int(not atom.order))
        if a.end
        else of_atom(Atom(a.field, a.order + atom.order, atom.end), weight)
        for a, weight in division.others.items()
    ]
    parts.append(of_atom(atom, s(atom.end) if atom.end else s))
    parts.append(of_atom(atom._replace(order=atom.order - 1), atom.order * s[1]))
    return total(parts)
