"""Polynomial bases and batches of polynomials. Internal: nothing here is public."""

from ._batch import ABSENT as ABSENT
from ._batch import PolynomialBatch as PolynomialBatch
from ._monomials import MonomialBasis as MonomialBasis
from ._monomials import monomial_basis as monomial_basis
from ._monomials import monomial_count as monomial_count

__all__: list[str] = []
