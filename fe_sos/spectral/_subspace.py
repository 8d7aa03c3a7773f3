"""Rayleigh-Ritz on the eigenvectors found so far: warm starts, and cutting planes that cost no full-order work."""

from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._core import EPSILON, ERROR_SLACK, Floats
from ._krylov import orthonormal
from ._pencil import ROUNDING, Pencil, pairwise_products

CAPACITY = 48
_SPANNED_OUTRIGHT = 8  # so few unknowns leave no room for a Krylov method
_DOUBTFUL = 1e-10  # the relative error of a quotient beyond which it is computed from the vector itself
_NEGLIGIBLE = 1e-7  # an entry whose square is near the rounding error of the vector's
_SHORTEST = 1e-100  # a shorter vector's square may underflow
_INDEPENDENT = 1e-6  # the least eigenvalue of unit vectors' Gram matrix at which a solve with it is of use
_MOST_BLUR = 1e-6  # by which moving a vector may change its norm


@dataclass(frozen=True)
class Cuts:
    """For each of some vectors, a row of the operators' Rayleigh quotients, and of bounds on their rounding errors."""

    quotients: Floats
    errors: Floats

    def __len__(self) -> int:
        return len(self.quotients)

    def __getitem__(self, rows: Any) -> "Cuts":
        return Cuts(self.quotients[rows], self.errors[rows])

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(np.vstack([self.quotients, other.quotients]), np.vstack([self.errors, other.errors]))

    def tightest(self, weights: Floats, count: int) -> "Cuts":
        return self[np.argsort(self.quotients @ weights, kind="stable")[:count]]


class RitzSpace:
    """A basis that is orthonormal in the norm, and each operator's projection onto it. Collective.

    The entry i, j of a projection errs by at most ``ROUNDING * roots[q, i] * roots[q, j]``.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._random = np.random.default_rng(pencil.team.rank)
        self._storage = np.empty((CAPACITY, pencil.local_size))
        self.projections, self.roots = np.zeros((pencil.count + 1, 0, 0)), np.zeros((pencil.count + 1, 0))
        self._recent: deque[Floats] = deque(maxlen=CAPACITY // 2)

    @classmethod
    def seeded(cls, pencil: Pencil) -> "RitzSpace":
        """With vectors from which an eigensolve can start."""
        space = cls(pencil)
        if pencil.size <= _SPANNED_OUTRIGHT:
            vectors = list(np.eye(pencil.size)[:, pencil.start : pencil.start + pencil.local_size])
        else:
            vectors = [1 / pencil.scaling, space.random_vector()]
        for vector in vectors:
            space.add(vector)
        return space

    @property
    def basis(self) -> Floats:
        return self._storage[: self.roots.shape[1]]

    def random_vector(self) -> Floats:
        """A vector whose norm is about one."""
        return self._random.standard_normal(self._pencil.local_size) / np.sqrt(self._pencil.size)

    def add(self, vector: Floats) -> bool:
        """False if the vector is in the span already."""
        pencil, team, size = self._pencil, self._pencil.team, len(self.basis)
        if (unit := orthonormal(team, vector, self.basis, partial(pencil.apply, pencil.count))) is None:
            return False
        if size == len(self._storage):
            self._storage = np.pad(self._storage, ((0, CAPACITY), (0, 0)))
        self._storage[size], images = unit, pencil.images(unit)
        column = team.sum(np.column_stack([pairwise_products(images, each) for each in self._storage[: size + 1]]))
        projections = np.pad(self.projections, ((0, 0), (0, 1), (0, 1)))
        projections[:, -1] = projections[:, :, -1] = column
        roots = np.column_stack([self.roots, np.sqrt(team.sum(pencil.row_sums @ unit**2))])
        self.projections, self.roots = projections, roots  # last, so that Ctrl-C leaves no vector without them
        return True

    def make_room(self, weights: Floats, needed: int) -> None:
        """To stay within the capacity, shrink to the Ritz vectors for these weights and for recent ones."""
        if (size := len(self.basis)) + needed <= CAPACITY:
            return
        kept = [*self._eigenvectors(weights).T[: CAPACITY // 4], *self._recent]
        vectors = np.array([np.pad(each, (0, size - len(each))) for each in kept]) @ self.basis
        self.projections, self.roots = self.projections[:, :0, :0], self.roots[:, :0]
        self._recent.clear()
        for vector in vectors:
            self.add(vector)

    def lowest_vector(self, weights: Floats) -> Floats:
        lowest = self._eigenvectors(weights)[:, 0]
        self._recent.append(lowest)
        return lowest @ self.basis

    def cuts(self, weights: Floats, count: int = 1) -> Cuts:
        """The Rayleigh quotients of all operators at the lowest Ritz vectors, with bounds on their rounding."""
        vectors = self._eigenvectors(weights)[:, :count]
        products = ((self.projections @ vectors) * vectors).sum(axis=1).T
        errors = ROUNDING * (self.roots @ abs(vectors)).T ** 2
        return _divide_by_norm(products, errors)

    def sharp_cuts(self, weights: Floats, count: int) -> Cuts:
        """Like `cuts`, but where a quotient is doubtful, all are computed again from the vector. Collective.

        A projection carries the rounding errors of the basis, which a penalty or a tiny cell can make far larger than
        those of the Ritz vector. Its quotient would then pass for zero, and a variable for one without effect.
        """
        pencil, cuts = self._pencil, self.cuts(weights, count)
        for row in np.flatnonzero((cuts.errors > _DOUBTFUL * abs(cuts.quotients)).any(axis=1)):
            vector = self._eigenvectors(weights)[:, row] @ self.basis
            # Any vector gives a cut. With exact zeros it can show that an operator does not reach it.
            vanishing = cuts.errors[row] > abs(cuts.quotients[row])
            reached = pencil.row_sums[:-1][vanishing].any(axis=0)
            vector[reached & (vector**2 < _NEGLIGIBLE**2 * pencil.team.sum(vector @ vector))] = 0.0
            squares, distance = self._make_orthogonal(vector, [index for index in pencil.vectors if vanishing[index]])
            images = pencil.images(vector)
            products, sums = pencil.team.sum(np.array([pairwise_products(images, vector), pencil.row_sums @ vector**2]))
            errors = ROUNDING * sums
            if squares:
                touched = pencil.team.sum(pencil.row_sums @ (vector != 0)) > 0
                length = np.sqrt(pencil.team.sum(vector @ vector))
                errors += ERROR_SLACK * touched * pencil.largest_row_sums * distance * (2 * length + distance)
                products[squares] = errors[squares] = 0.0
            cut = _divide_by_norm(products[None], errors[None])
            cuts.quotients[row], cuts.errors[row] = cut.quotients[0], cut.errors[0]
        return cuts

    def _make_orthogonal(self, vector: Floats, squares: list[int]) -> tuple[list[int], float]:
        """Remove the vector's tiny parts along these rank-one operators, without changing its zeros.

        Returns the operators and a distance, within which lies a vector that they annihilate exactly.
        """
        team = self._pencil.team
        parts = {index: self._pencil.vectors[index] * (vector != 0) for index in squares}
        lengths = {index: np.sqrt(team.sum(part @ part)) for index, part in parts.items()}
        squares = [index for index in squares if lengths[index] > _SHORTEST]
        if not squares:
            return [], 0.0
        rows = np.array([parts[index] / lengths[index] for index in squares])
        gram = team.sum(rows @ rows.T)
        least = np.linalg.eigvalsh(gram)[0] - len(squares) * (self._pencil.size + 100) * EPSILON
        if not least > _INDEPENDENT:
            return [], 0.0
        support = vector != 0
        moved = vector - np.linalg.solve(gram, team.sum(pairwise_products(rows, vector))) @ rows
        left = abs(team.sum(pairwise_products(rows, moved))) + ROUNDING * team.sum(abs(rows) @ abs(moved))
        distance = ERROR_SLACK * float(np.linalg.norm(left) / np.sqrt(least))
        blur = self._pencil.largest_row_sums * distance * np.sqrt(team.sum(vector @ vector))
        if team.any((support & (moved == 0)).any()) or not blur[-1] < _MOST_BLUR:
            return [], 0.0
        vector[:] = moved
        return squares, distance

    def _eigenvectors(self, weights: Floats) -> Floats:
        return np.linalg.eigh(np.tensordot(weights, self.projections[:-1], 1))[1]


def _divide_by_norm(products: Floats, errors: Floats) -> Cuts:
    quotients = products[:, :-1] / products[:, -1:]
    return Cuts(quotients, (errors[:, :-1] + abs(quotients) * errors[:, -1:]) / products[:, -1:])
