"""Choose the rows of a clique's blocks from the terms that occur. Any choice gives a valid relaxation.

A sum of squares cannot use a monomial whose square nothing could cancel, such as a product with a field that enters
only quadratically. Often it needs just the monomials whose squares are terms, such as the powers of single nodes under
lumped quadrature: a simple form of the term sparsity in Wang, Magron and Lasserre's TSSOS. With constraints, even the
first choice may lose something. So the full relaxation has to follow if a thin one leaves a gap.
"""

from enum import IntEnum

import numpy as np

from .._core import Bools, Ints
from ._families import CliqueFamily


class Thinning(IntEnum):
    """Which monomials of degree two and more a moment matrix has."""

    NONE = 0
    USABLE = 1
    TERMS = 2


def thin_rows(family: CliqueFamily, terms: Bools, thinning: Thinning) -> Ints:
    """``terms`` marks the objective's monomials in the family's basis. The rows' products hold them all."""
    basis, full, terms = family.basis, family.up_to(family.order), terms.copy()
    # Equalities trade monomials for others, which a thin matrix might lack.
    if thinning is Thinning.NONE or any(attached.constraints.equality for attached in family.attached):
        return full
    for attached in family.attached:
        terms[attached.local_terms(basis)[0]] = True
    halves = np.unique(basis.exponents[terms] // 2, axis=0)
    needed = (basis.degrees[full] <= 1) | np.any((basis.exponents[full, None] <= halves).all(axis=2), axis=1)
    keep, table = needed if thinning is Thinning.TERMS else np.ones(len(full), bool), basis.product(full[:, None], full)
    while True:
        mixed = np.zeros(len(basis), bool)
        mixed[table[np.triu(np.outer(keep, keep), 1)]] = True
        usable = keep & (needed | mixed[table.diagonal()])
        if (usable == keep).all():
            break
        keep = usable
    covered = products(family, full[keep])[terms].all()
    return full[keep] if covered else thin_rows(family, terms, Thinning(thinning - 1))


def products(family: CliqueFamily, rows: Ints) -> Bools:
    """Marks the monomials of the family's basis that the moment matrix with these rows holds."""
    held = np.zeros(len(family.basis), bool)
    held[family.basis.product(rows[:, None], rows)] = True
    return held


def localizing_rows(family: CliqueFamily, rows: Ints, terms: Ints, held: Bools) -> Ints:
    """Of these rows, from the lowest on, those that keep a localizing matrix within the moments that are held."""
    fits = np.asarray(
        held[family.basis.product(family.basis.product(rows[:, None], rows)[:, :, None], terms)].all(axis=2)
    )
    keep = fits.diagonal().copy()
    for row in range(len(rows)):
        keep[row] &= fits[row, :row][keep[:row]].all()
    return rows[keep]
