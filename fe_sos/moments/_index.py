"""One number for each monomial that some clique holds."""

import numpy as np

from .._arrays import Floats, Ints
from .._parallel import Sharing
from ..polynomials import PolynomialBatch, monomial_basis

MISSING = -1


class MomentIndex:
    """Number the monomials of each table's rows, whose variables ascend, up to that table's degree.

    Monomial 0 is the constant, and the others follow by degree. Monomial i is ``parents[i]`` times its highest
    variable ``last[i]``. ``numbers[t][row]`` lists a row's monomials in the order of its `MonomialBasis`.
    """

    def __init__(self, tables: list[Ints], degrees: list[int], size: int, top: int) -> None:
        self._radix = max(size, 1)
        bases = [monomial_basis(table.shape[1], degree) for table, degree in zip(tables, degrees, strict=True)]
        self.numbers = [
            np.zeros((len(table), len(basis)), np.int64) for table, basis in zip(tables, bases, strict=True)
        ]
        self._keys, self._starts = [np.zeros(1, np.int64)], [0, 1]
        for degree in range(1, top + 1):
            parts = [
                numbers[:, basis.parents[level]] * self._radix + table[:, basis.last[level]]
                for table, basis, numbers in zip(tables, bases, self.numbers, strict=True)
                for level in [basis.of_degree(degree)]
            ]
            keys = np.concatenate([np.zeros(0, np.int64), *(part.ravel() for part in parts)])
            distinct, labels = np.unique(keys, return_inverse=True)
            at = 0
            for part, basis, numbers in zip(parts, bases, self.numbers, strict=True):
                numbers[:, basis.of_degree(degree)] = self._starts[-1] + labels[at : at + part.size].reshape(part.shape)
                at += part.size
            self._keys.append(distinct)
            self._starts.append(self._starts[-1] + len(distinct))
        self.parents, self.last = np.divmod(np.concatenate(self._keys), self._radix)
        self.last[0] = MISSING
        self.degrees = np.repeat(np.arange(top + 1), np.diff(self._starts))
        self._levels = [slice(*self._starts[degree : degree + 2]) for degree in range(1, top + 1)]

    def __len__(self) -> int:
        return self._starts[-1]

    def find(self, factors: Ints) -> Ints:
        """The monomials whose variables stand on the last axis, in any order."""
        ordered = np.sort(factors, axis=-1)
        found = np.zeros(factors.shape[:-1], np.int64)
        for degree in range(1, factors.shape[-1] + 1):
            if degree >= len(self._keys) or not len(self._keys[degree]):
                return np.full_like(found, MISSING)
            keys, wanted = self._keys[degree], found * self._radix + ordered[..., degree - 1]
            at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            found = np.where(keys[at] == wanted, self._starts[degree] + at, MISSING)
        return found

    def locate(self, batch: PolynomialBatch) -> tuple[Ints, np.ndarray]:
        """The monomial of each coefficient, and whether all its variables are present."""
        basis = batch.basis
        found, present = np.zeros(batch.coefficients.shape, np.int64), np.ones(batch.coefficients.shape, bool)
        for degree in range(1, batch.degree + 1):
            level = basis.of_degree(degree)
            factors = batch.variables[:, basis.factors[level, :degree]]
            found[:, level], present[:, level] = self.find(factors), (factors >= 0).all(axis=-1)
        return found, present

    def independent_moments(self, univariate: Floats) -> Floats:
        """The moments of independent variables, given ``univariate[variable, power]``."""
        values, stems, powers = np.ones(len(self)), np.zeros(len(self), np.int64), np.zeros(len(self), np.int64)
        for level in self._levels:
            parents, last = self.parents[level], self.last[level]
            repeated = self.last[parents] == last
            stems[level] = np.where(repeated, stems[parents], parents)
            powers[level] = np.where(repeated, powers[parents], 0) + 1
            values[level] = values[stems[level]] * univariate[last, powers[level]]
        return values

    def sharing(self, chosen: Ints, variables: Sharing, names: Ints) -> Sharing:
        """Which of the chosen monomials other ranks hold too."""
        if variables.team.size == 1:
            return Sharing(variables.team)
        shared_variable = np.zeros(self._radix, bool)
        shared_variable[variables.entries] = True
        shared = np.ones(len(self), bool)
        for level in self._levels:
            shared[level] = shared[self.parents[level]] & shared_variable[self.last[level]]
        candidates = np.flatnonzero(shared[chosen])
        keys, monomials = np.zeros((len(candidates), len(self._levels)), np.int64), chosen[candidates]
        for position in range(len(self._levels)):
            keys[:, position] = np.append(names, MISSING)[self.last[monomials]]
            monomials = self.parents[monomials]
        return Sharing.from_keys(variables.team, candidates, keys)
