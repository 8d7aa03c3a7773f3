"""One number for each monomial that some clique holds."""

import numpy as np

from .._core import Floats, Ints, Sharing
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
            found = self._extend(found, ordered[..., degree - 1], degree)
        return found

    def locate(self, batch: PolynomialBatch) -> tuple[Ints, np.ndarray]:
        """The monomial of each coefficient, and whether all its variables are present."""
        basis, order = batch.basis, np.argsort(batch.variables, axis=1)
        ascending, rank = np.take_along_axis(batch.variables, order, axis=1), np.argsort(order, axis=1)
        # Monomials are found from their parents in the ascending variables, and `places` says which is which.
        found, places = np.zeros((2, *batch.coefficients.shape), np.int64)
        present = np.ones(found.shape, bool)
        for degree in range(1, batch.degree + 1):
            level = basis.of_degree(degree)
            parents, last = basis.parents[level], basis.last[level]
            found[:, level] = self._extend(found[:, parents], ascending[:, last], degree)
            places[:, level] = basis.successors[places[:, parents], rank[:, last]]
            present[:, level] = present[:, parents] & (batch.variables[:, last] >= 0)
        return np.take_along_axis(found, places, axis=1), present

    def _extend(self, parents: Ints, last: Ints, degree: int) -> Ints:
        """The monomials of this degree with these parents and highest variables."""
        if degree >= len(self._keys) or not len(self._keys[degree]):
            return np.full_like(parents, MISSING)
        keys, wanted = self._keys[degree], parents * self._radix + last
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[at] == wanted, self._starts[degree] + at, MISSING)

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
