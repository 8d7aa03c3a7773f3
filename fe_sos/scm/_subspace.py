"""Rayleigh-Ritz on the eigenvectors found so far: warm starts, and cutting planes that cost no full-order work."""

from collections import deque

import numpy as np

from .._arrays import Floats
from ._inner import Cuts
from ._pencil import ROUNDING, Pencil

CAPACITY = 48
_SPANNED_OUTRIGHT = 8  # so few unknowns leave no room for a Krylov method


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
        new = self.size
        self.size += 1
        self._basis[new] = vector = vector / lengths[2]
        images = np.array([pencil.apply(index, vector) for index in range(pencil.count + 1)])
        column = team.sum(images @ self._basis[: self.size].T)
        self._projections[:, new, : self.size] = self._projections[:, : self.size, new] = column
        self._roots[:, new] = np.sqrt(team.sum(pencil.row_sums @ vector**2))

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
        quotients = products[:, :-1] / products[:, -1:]
        return Cuts(quotients, (errors[:, :-1] + abs(quotients) * errors[:, -1:]) / products[:, -1:])

    def _eigenvectors(self, weights: Floats) -> Floats:
        return np.linalg.eigh(np.tensordot(weights, self._projections[:-1, : self.size, : self.size], 1))[1]
