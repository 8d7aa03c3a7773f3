"""Rayleigh-Ritz on the eigenvectors found so far: warm starts, and cutting planes that cost no full-order work."""

from collections import deque

import numpy as np

from .._arrays import Floats
from ._inner import Cuts
from ._pencil import ROUNDING, Pencil, pairwise_products

CAPACITY = 48
_SPANNED_OUTRIGHT = 8  # so few unknowns leave no room for a Krylov method
_DOUBTFUL = 1e-10  # the relative error of a quotient beyond which it is computed from the vector itself
_NEGLIGIBLE = 1e-7  # an entry whose square is near the rounding error of the vector's


class Subspace:
    """A basis that is orthonormal in the norm, and each operator's projection onto it."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._random = np.random.default_rng(pencil.team.rank)
        self._basis = np.empty((CAPACITY, pencil.local_size))
        self._projections = np.zeros((pencil.count + 1, CAPACITY, CAPACITY))
        self._roots = np.zeros((pencil.count + 1, CAPACITY))  # |v|^T |F| |w| is at most the product of two of these
        self._recent: deque[Floats] = deque(maxlen=CAPACITY // 2)
        self.size = 0
        if pencil.size <= _SPANNED_OUTRIGHT:
            for unit in np.eye(pencil.size):
                self.add(unit[pencil.start : pencil.start + pencil.local_size])
        else:
            self.add(1 / pencil.scaling)
            self.add(self.random_vector())

    @property
    def complete(self) -> bool:
        return self.size == self._pencil.size

    def random_vector(self) -> Floats:
        """A vector whose norm is about one."""
        return self._random.standard_normal(self._pencil.local_size) / np.sqrt(self._pencil.size)

    def add(self, vector: Floats) -> None:
        pencil, team = self._pencil, self._pencil.team
        basis = self._basis[: self.size]
        lengths = []
        for _ in range(3):
            image = pencil.apply(pencil.count, vector)
            lengths.append(np.sqrt(max(team.sum(vector @ image), 0.0)))
            if not lengths[-1] > 1e-12 * lengths[0]:
                return
            if len(lengths) < 3:
                vector = vector - team.sum(basis @ image) @ basis
        if lengths[2] < lengths[1] / 2:  # the first pass left only rounding errors
            return
        new, size = self.size, self.size + 1
        self._basis[new] = vector = vector / lengths[2]
        images = np.array([pencil.apply(index, vector) for index in range(pencil.count + 1)])
        column = team.sum(np.column_stack([pairwise_products(images, each) for each in self._basis[:size]]))
        self._projections[:, new, :size] = self._projections[:, :size, new] = column
        self._roots[:, new] = np.sqrt(team.sum(pencil.row_sums @ vector**2))
        self.size = size  # last, so that Ctrl-C leaves no vector without its projections

    def make_room(self, weights: Floats, needed: int) -> None:
        """If need be, shrink to the Ritz vectors for these weights and for recent ones."""
        if self.size + needed <= CAPACITY:
            return
        kept = [*self._eigenvectors(weights).T[: CAPACITY // 4], *self._recent]
        vectors = np.array([np.pad(each, (0, self.size - len(each))) for each in kept]) @ self._basis[: self.size]
        self.size = 0
        self._recent.clear()
        for vector in vectors:
            self.add(vector)

    def lowest_vector(self, weights: Floats) -> Floats:
        lowest = self._eigenvectors(weights)[:, 0]
        self._recent.append(lowest)
        return lowest @ self._basis[: self.size]

    def cuts(self, weights: Floats, count: int = 1) -> Cuts:
        """The Rayleigh quotients of all operators at the lowest Ritz vectors, with bounds on their rounding."""
        vectors = self._eigenvectors(weights)[:, :count]
        products = ((self._projections[:, : self.size, : self.size] @ vectors) * vectors).sum(axis=1).T
        errors = ROUNDING * (self._roots[:, : self.size] @ abs(vectors)).T ** 2
        return _divide_by_norm(products, errors)

    def sharp_cuts(self, weights: Floats, count: int) -> Cuts:
        """Like `cuts`, but where a quotient is doubtful, all are computed again from the vector. Collective.

        A projection carries the rounding errors of the basis, which a penalty or a tiny cell can make far larger than
        those of the Ritz vector. Its quotient would then pass for zero, and a variable for one without effect.
        """
        pencil, cuts = self._pencil, self.cuts(weights, count)
        for row in np.flatnonzero((cuts.errors > _DOUBTFUL * abs(cuts.quotients)).any(axis=1)):
            vector = self._eigenvectors(weights)[:, row] @ self._basis[: self.size]
            # Any vector gives a cut. With exact zeros it can show that an operator does not reach it.
            reached = pencil.row_sums[:-1][cuts.errors[row] > abs(cuts.quotients[row])].any(axis=0)
            vector[reached & (vector**2 < _NEGLIGIBLE**2 * pencil.team.sum(vector @ vector))] = 0.0
            images = np.array([pencil.apply(index, vector) for index in range(pencil.count + 1)])
            products, sums = pencil.team.sum(np.array([pairwise_products(images, vector), pencil.row_sums @ vector**2]))
            cut = _divide_by_norm(products[None], ROUNDING * sums[None])
            cuts.quotients[row], cuts.errors[row] = cut.quotients[0], cut.errors[0]
        return cuts

    def _eigenvectors(self, weights: Floats) -> Floats:
        return np.linalg.eigh(np.tensordot(weights, self._projections[:-1, : self.size, : self.size], 1))[1]


def _divide_by_norm(products: Floats, errors: Floats) -> Cuts:
    quotients = products[:, :-1] / products[:, -1:]
    return Cuts(quotients, (errors[:, :-1] + abs(quotients) * errors[:, -1:]) / products[:, -1:])
