"""Choose the rows of a clique's blocks from the terms that occur. Any choice gives a valid relaxation.

A sum of squares uses only monomials from half its Newton polytope (Reznick, "Extremal PSD forms with few terms"), and
mostly just those that the terms ask for (Wang, Magron and Lasserre, "TSSOS: a moment-SOS hierarchy that exploits term
sparsity"). With constraints neither is exact, so the full relaxation has to follow if the thin one leaves a gap.
"""

import numpy as np

from .._core import Bools, Ints
from ._families import CliqueFamily


def thin_rows(family: CliqueFamily, terms: Bools) -> Ints:
    """The variables, each monomial whose square divides a term, and two factors of any term that is still no product.

    ``terms`` marks the objective's monomials in the family's basis.
    """
    basis, rows, terms = family.basis, family.up_to(family.order), terms.copy()
    for attached in family.attached:
        terms[attached.local_terms(basis)[0]] = True
    keep = basis.degrees[rows] <= 1
    halves = np.unique(basis.exponents[terms] // 2, axis=0)
    keep |= np.any((basis.exponents[rows, None] <= halves).all(axis=2), axis=1)
    missing = terms & ~products(family, rows[keep])
    for factors in (basis.factors[missing, 0::2], basis.factors[missing, 1::2]):
        monomials = np.zeros(len(factors), np.int64)
        for factor in factors.T:
            monomials[factor >= 0] = basis.successors[monomials[factor >= 0], factor[factor >= 0]]
            keep[monomials] = True
    return rows[keep]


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
