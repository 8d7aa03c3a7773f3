"""Sort the cliques into families that share their templates, and build those templates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._core import EPSILON, TINY, Floats, Ints, equal_rows, groups, offsets
from ..polynomials import MonomialBasis, monomial_basis, monomial_count
from ..sdp import Block
from ._cliques import Cliques, containments, incidence, tables_by_width
from ._program import Constraints
from ._symmetry import monomial_parities

_LEAST_PIVOT = 1e-9  # of its row: a smaller one may be what rounding left of a zero


@dataclass(frozen=True)
class Attached:
    """One constraint of a batch for each member of a family, on the same places of their cliques."""

    batch: int
    constraints: Constraints
    chosen: Ints
    places: Ints
    parities: Ints  # of the clique's variables

    @property
    def uncertainty(self) -> Floats:
        """Of each constraint without its odd terms, which are no larger than their errors."""
        return self.constraints.uncertainty[self.chosen] * (2 if self.parities.any() else 1)

    def local_terms(self, basis: MonomialBasis) -> tuple[Ints, Floats]:
        """The monomials that occur, the constant first, and their coefficients (members, size, size, terms)."""
        own = self.constraints.entries.basis
        monomials = basis.embed(own, np.maximum(self.places, 0))
        present = ~own.exponents[:, self.places < 0].any(axis=1)
        coefficients = self.constraints.coefficients[self.chosen]
        keep = np.array(present & coefficients.any(axis=(0, 1, 2)))
        keep[0] = True
        return monomials[keep], coefficients[..., keep]


@dataclass(frozen=True)
class CliqueFamily:
    cliques: Ints
    variables: Ints
    order: int
    attached: list[Attached]
    parities: Ints  # of the variables

    @property
    def basis(self) -> MonomialBasis:
        return monomial_basis(self.variables.shape[1], 2 * self.order)

    def split(self, rows: Ints) -> list[Ints]:
        """The monomials of each parity. Products of two parts have the moment zero."""
        return [rows[part] for _, part in groups(monomial_parities(self.basis, self.parities)[rows])]

    def up_to(self, degree: int) -> Ints:
        return np.arange(monomial_count(self.variables.shape[1], degree))


def sort_into_families(
    cliques: Cliques, orders: Ints, constraints: list[Constraints], parities: Ints
) -> Iterator[CliqueFamily]:
    """Each constraint is attached to every clique that holds its variables."""
    sets = [incidence([batch.variables], cliques.shape[1]) for batch in constraints]
    for members, table in tables_by_width(cliques):
        holders, chosen, codes = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        kinds: list[tuple[int, Ints]] = []
        for number, batch in enumerate(constraints):
            inner, outer = containments(sets[number], cliques[members])
            matches = batch.variables[inner][:, :, None] == table[outer][:, None, :]
            places = np.where(matches.any(axis=2), matches.argmax(axis=2), -1)
            code = np.zeros(len(inner), np.int64)
            for alike in _equal_places(places, table.shape[1]):
                code[alike] = len(kinds)
                kinds.append((number, places[alike[0]]))
            holders, chosen, codes = [*holders, outer], [*chosen, inner], [*codes, code]
        holder, which, code = map(np.concatenate, (holders, chosen, codes))
        order = np.lexsort((code, holder))
        counts = np.bincount(holder, minlength=len(members))
        at = holder[order], np.arange(len(order)) - offsets(counts)[holder[order]]
        signatures, picks = np.full((2, len(members), counts.max()), -1)
        signatures[at], picks[at] = code[order], which[order]
        for alike in equal_rows(np.column_stack([orders[members], signatures, parities[table]])):
            own = [kinds[kind] for kind in signatures[alike[0]] if kind >= 0]
            signs = parities[table[alike[0]]]
            attached = [
                Attached(n, constraints[n], picks[alike, k], places, signs) for k, (n, places) in enumerate(own)
            ]
            yield CliqueFamily(members[alike], table[alike], int(orders[members[alike[0]]]), attached, signs)


def _equal_places(places: Ints, width: int) -> Iterator[Ints]:
    if places.shape[1] == 1:  # the common case needs no sorting of rows
        return (alike for place in range(width) if len(alike := np.flatnonzero(places[:, 0] == place)))
    return equal_rows(places)


def localizing_block(basis: MonomialBasis, rows: Ints, terms: Ints, coefficients: Floats, slots: Ints) -> Block:
    """The moments of ``G kron b b'``, for the monomials b in ``rows`` and the matrix polynomial G.

    ``slots`` maps the clique's monomials to the family's slots, and below -1 where the moment is zero.
    """
    size = coefficients.shape[1]
    left, right = np.tril_indices(size * len(rows))
    products = basis.product(rows[left // size], rows[right // size])
    entry, term = np.nonzero(np.asarray(coefficients.any(axis=0))[left % size, right % size])
    slot = slots[basis.product(products[entry], terms[term])]
    entry, term, slot = entry[slot >= -1], term[slot >= -1], slot[slot >= -1]
    shared = coefficients[0] if (coefficients == coefficients[0]).all() else coefficients
    values = shared[..., left[entry] % size, right[entry] % size, term]
    return Block(size * len(rows), left[entry], right[entry], slot, values)


def loosened_terms(attached: Attached, basis: MonomialBasis) -> tuple[Ints, Floats]:
    """The terms of an inequality, raised so that neither their errors nor dropping the odd ones excludes a point."""
    terms, coefficients = attached.local_terms(basis)
    even, slack = monomial_parities(basis, attached.parities)[terms] == 0, attached.uncertainty
    terms, coefficients = terms[even], coefficients[..., even]
    constants = np.einsum("mii->mi", coefficients[..., 0])
    constants += (slack[:, None] + 2 * EPSILON * np.abs(constants)) * (1 + 64 * EPSILON) * (slack[:, None] > 0)
    return terms, coefficients


def independent_rows(family: CliqueFamily, degree: int) -> Ints:
    """The monomials up to a degree, without those that the equalities express by the others.

    With them, a block would be singular at every feasible point. Any choice gives a valid relaxation.
    """
    rows, basis = family.up_to(degree), family.basis
    relations = []
    for attached in family.attached:
        if attached.constraints.equality:
            terms, coefficients = attached.local_terms(basis)
            for multiplier in family.up_to(degree - attached.constraints.entries.degree):
                relations.append(np.bincount(basis.product(terms, multiplier), coefficients[0, 0, 0], len(rows)))
    if not relations:
        return rows
    matrix, keep = np.array(relations, dtype=float), np.ones(len(rows), bool)
    matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), TINY)
    # Complete pivoting, one degree at a time from the top, so that the constant and the low monomials stay.
    for level in map(basis.of_degree, range(degree, 0, -1)):
        while (sizes := np.abs(matrix[:, level])).max() > _LEAST_PIVOT:
            row, column = np.unravel_index(sizes.argmax(), sizes.shape)
            matrix -= np.outer(matrix[:, level.start + column], matrix[row] / matrix[row, level.start + column])
            keep[level.start + column] = False
    return rows[keep]
