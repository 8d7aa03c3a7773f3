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

Pair = tuple[Atom, Atom]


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
    exact
        The coefficients before they were rounded, as `Terms`.
    """

    terms: dict[Pair, Affine]
    remainders: dict[Pair, Affine]
    orders: tuple[int, ...]
    conditions: tuple[dict[Atom, Floats], ...]
    parities: tuple[frozenset[int], ...]
    has_ties: bool
    exact: tuple[Any, ...]

    @property
    def atoms(self) -> list[Atom]:
        paired = {atom for pair in (*self.terms, *self.remainders) for atom in pair}
        return sorted(paired.union(*self.conditions))

    def is_leading(self, atom: Atom) -> bool:
        return atom.end == 0 and atom.order == self.orders[atom.field]


def degree_of(coefficient: Affine) -> int:
    return coefficient.values.shape[1] - 1
