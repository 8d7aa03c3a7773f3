"""Polynomial bases, sums of squares and positivity on an interval. Internal: nothing here is public."""

from . import _legendre as legendre
from ._batch import ABSENT, PolynomialBatch
from ._legendre import (
    basis_values,
    derivative_matrix,
    from_gauss_values,
    gauss_points,
    gauss_rule,
    multiply,
    product_table,
    resize,
    restriction_matrix,
    to_chebyshev,
    trim,
)
from ._monomials import MonomialBasis, monomial_basis, monomial_count
from ._positivity import least_eigenvalue
from ._rational import Pieces, Polynomial, Series, exact_legendre, rounded, to_powers, to_series
from ._sign import has_root, is_nonnegative, is_semidefinite, triangle
from ._squares import entry_weights, gram_factors, gram_matrices, moment_blocks, semidefinite_series, symmetric

__all__: list[str] = []
