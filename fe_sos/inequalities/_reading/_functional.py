"""A quadratic functional on the reference interval (-1, 1), with the conditions on its fields."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._core import Floats
from ._affine import Affine


class Atom(NamedTuple):
    """A derivative of a field: as a function if ``end`` is 0, and otherwise its value at that end."""

    field: int
    order: int
    end: int


ONE = Atom(-1, 0, 1)  # the number one, which makes linear and constant terms quadratic
SPARE = 10**6  # from this order on, a value at an end is no derivative but a further free number

Pair = tuple[Atom, Atom]
Parities = tuple[frozenset[int], ...]


@dataclass(frozen=True)
class Functional:
    """The sum of the integrals of ``coefficient * first * second`` over all terms.

    Attributes
    ----------
    terms
        The Legendre coefficients for each sorted pair of atoms.
    remainders
        The true coefficient is within ``remainder.at(abs(y))`` of the polynomial. Polynomial terms have no entry.
    orders
        For each field the highest derivative that occurs as a function.
    conditions
        For each, the sum of the integrals of ``polynomial * atom`` is zero.
    parities
        For each field, which of the parities 0 (even) and 1 (odd) it may contain.
    has_ties
        Whether a condition or a boundary term was left out that only rounding keeps from vanishing.
    exact, rows
        The coefficients and the conditions before they were rounded, as `Terms` and as a `Row` of modes for each.
    pieces
        For each field the piece of the interval that it lives on. Only values at points couple two pieces.
    lengths
        Of each piece, as a share of the interval.
    singular
        Each piece with its end at which the statement had a pole, or a leading coefficient vanishes.
    """

    terms: dict[Pair, Affine]
    remainders: dict[Pair, Affine]
    orders: tuple[int, ...]
    conditions: tuple[dict[Atom, Floats], ...]
    parities: Parities
    has_ties: bool
    exact: dict[Pair, Any]
    rows: list[Any]
    pieces: tuple[int, ...]
    lengths: tuple[float, ...]
    singular: tuple[tuple[int, int], ...] = ()

    @property
    def atoms(self) -> list[Atom]:
        paired = {atom for pair in (*self.terms, *self.remainders) for atom in pair}
        return sorted(paired.union(*self.conditions))

    @property
    def is_joined(self) -> bool:
        return len(self.lengths) > 1

    def is_leading(self, atom: Atom) -> bool:
        return atom.end == 0 and atom.order == self.orders[atom.field]

    def by_piece(self, terms: dict[Pair, Affine]) -> list[dict[Pair, Affine]]:
        """Each term goes to the piece that it is integrated over, or else to that of its last atom."""
        parts: list[dict[Pair, Affine]] = [{} for _ in range(max(self.pieces) + 1)]
        for (first, second), coefficient in terms.items():
            parts[self.pieces[max((second if first.end else first).field, 0)]][first, second] = coefficient
        return parts


def degree_of(coefficient: Affine) -> int:
    return coefficient.values.shape[1] - 1
