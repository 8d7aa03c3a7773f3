"""Polynomial bases and batches of polynomials. Internal: nothing here is public."""

from . import _legendre as legendre
from ._batch import ABSENT, PolynomialBatch
from ._legendre import (
    add,
    basis_values,
    derivative_matrix,
    from_gauss_values,
    gauss_points,
    multiply,
    product_table,
    resize,
    restriction_matrix,
    to_chebyshev,
    trim,
)
from ._monomials import MonomialBasis, monomial_basis, monomial_count
from ._positivity import entry_weights, least_eigenvalue, moment_blocks

__all__: list[str] = []
