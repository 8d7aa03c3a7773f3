"""The changes of sign of whole components that keep a polynomial program.

Write a term as the set of components in which it is odd, a vector over the field of two elements. The changes that keep
all terms keep just the monomials in the span of those sets. So a monomial's *parity* is its remainder modulo that span:
the exclusive or of its variables' parities. Averaging a measure over the changes leaves its cost, and makes each moment
of nonzero parity vanish, so nothing is lost by splitting the blocks by parity.
"""

import numpy as np

from .._core import Ints, equal_rows
from ..polynomials import MonomialBasis
from ._program import PolynomialProgram

_MOST_COMPONENTS = 62  # bits of an integer; any further components change sign together


def sign_parities(program: PolynomialProgram) -> tuple[Ints, bool]:
    """Each variable's parity, and whether z -> -z is among the changes. Terms within their errors of zero are ignored.

    Collective.
    """
    components = np.zeros(program.size, np.int64) if program.components is None else program.components
    bits = 1 << np.minimum(components, _MOST_COMPONENTS - 1)
    odd = set(bits[program.low != -program.high].tolist())
    for batch in program.objective + [constraint.entries for constraint in program.constraints]:
        table, certain = np.append(bits, 0)[batch.variables], np.abs(batch.coefficients) > batch.errors
        for rows in equal_rows(table):
            present = ~batch.basis.exponents[:, table[rows[0]] == 0].any(axis=1)
            odd.update(monomial_parities(batch.basis, table[rows[0]])[present & certain[rows].any(axis=0)].tolist())
    terms = sorted(set().union(*program.sharing.team.gather(odd)))
    span: list[int] = []
    for term in terms:
        for vector in span:
            term = min(term, term ^ vector)
        span += [term] if term else []
    for vector in span:
        bits = np.minimum(bits, bits ^ vector)
    return bits, all(term.bit_count() % 2 == 0 for term in terms)


def monomial_parities(basis: MonomialBasis, parities: Ints) -> Ints:
    """Given those of the basis' variables."""
    return np.bitwise_xor.reduce(np.append(parities, 0)[basis.factors], axis=1)
