"""Monomials in several variables, in graded order."""

from functools import cache, cached_property
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from .._core import Floats, Ints


def monomial_count(variables: int, degree: int) -> int:
    """How many monomials have at most this degree."""
    return comb(variables + degree, degree) if degree >= 0 else 0


class MonomialBasis:
    """1, x0, x1, ..., x0^2, x0 x1, ... up to a degree. The basis of a lower degree is a prefix.

    Attributes
    ----------
    factors
        Per monomial its variables, ascending and repeated by power, padded with -1 to the basis' degree.
    exponents
        Per monomial the power of each variable.
    parents, last
        Monomial ``i > 0`` is monomial ``parents[i]`` times variable ``last[i]``.
    """

    def __init__(self, variables: int, degree: int) -> None:
        self.variables, self.degree = variables, degree
        monomials = [m for d in range(degree + 1) for m in combinations_with_replacement(range(variables), d)]
        self._index = {monomial: i for i, monomial in enumerate(monomials)}
        self.degrees: Ints = np.array([len(m) for m in monomials])
        self.factors: Ints = np.array([m + (-1,) * (degree - len(m)) for m in monomials], dtype=np.int64)
        self.exponents: Ints = (self.factors[:, :, None] == np.arange(variables)).sum(axis=1)
        self.parents: Ints = np.array([self._index[m[:-1]] for m in monomials])
        self.last: Ints = np.array([m[-1] if m else -1 for m in monomials])

    def __len__(self) -> int:
        return len(self.degrees)

    def of_degree(self, degree: int) -> slice:
        """The monomials of exactly this degree."""
        return slice(monomial_count(self.variables, degree - 1), monomial_count(self.variables, degree))

    @cached_property
    def successors(self) -> Ints:
        """Entry (i, j) is the index of monomial i times variable j, for the monomials below the top degree."""
        lower = list(self._index)[: monomial_count(self.variables, self.degree - 1)]
        table = [[self._index[tuple(sorted((*m, j)))] for j in range(self.variables)] for m in lower]
        return np.array(table, dtype=np.int64).reshape(len(lower), self.variables)

    def product(self, left: Ints, right: Ints) -> Ints:
        """The indices of the products of monomials, broadcast. The products must lie in the basis."""
        left, right = np.broadcast_arrays(left, right)
        result = left.copy()
        for position in range(self.degree):
            factor = self.factors[right, position]
            result[factor >= 0] = self.successors[result[factor >= 0], factor[factor >= 0]]
        return result

    def embed(self, other: "MonomialBasis", places: Ints) -> Ints:
        """The index here of each monomial of another basis, whose variable i is the variable ``places[i]`` here."""
        indices = np.zeros(len(other), np.int64)
        for factor in other.factors.T:
            used = factor >= 0
            indices[used] = self.successors[indices[used], places[factor[used]]]
        return indices

    def evaluate(self, points: Floats) -> Floats:
        """All monomials at points whose last axis lists the variables."""
        coordinates = np.moveaxis(points, -1, 0)
        values = np.ones((len(self), *points.shape[:-1]))
        for degree in range(1, self.degree + 1):
            level = self.of_degree(degree)
            values[level] = values[self.parents[level]] * coordinates[self.last[level]]
        return np.moveaxis(values, 0, -1)


@cache
def monomial_basis(variables: int, degree: int) -> MonomialBasis:
    return MonomialBasis(variables, degree)
