"""Rayleigh-Ritz on the eigenvectors found so far: warm starts, and cutting planes that cost no full-order work."""

from collections import deque

import numpy as np

from .._core import EPSILON, Floats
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
            vanishing = cuts.errors[row] > abs(cuts.quotients[row])
            reached = pencil.row_sums[:-1][vanishing].any(axis=0)
            vector[reached & (vector**2 < _NEGLIGIBLE**2 * pencil.team.sum(vector @ vector))] = 0.0
            squares, distance = self._make_orthogonal(vector, [index for index in pencil.vectors if vanishing[index]])
            images = np.array([pencil.apply(index, vector) for index in range(pencil.count + 1)])
            products, sums = pencil.team.sum(np.array([pairwise_products(images, vector), pencil.row_sums @ vector**2]))
            errors = ROUNDING * sums
            if squares:
                touched = pencil.team.sum(pencil.row_sums @ (vector != 0)) > 0
                length = np.sqrt(pencil.team.sum(vector @ vector))
                errors += 1.01 * touched * pencil.largest_row_sums * distance * (2 * length + distance)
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
        squares = [index for index in squares if lengths[index] > 1e-100]
        if not squares:
            return [], 0.0
        rows = np.array([parts[index] / lengths[index] for index in squares])
        gram = team.sum(rows @ rows.T)
        least = np.linalg.eigvalsh(gram)[0] - len(squares) * (self._pencil.size + 100) * EPSILON
        if not least > 1e-6:
            return [], 0.0
        support = vector != 0
        moved = vector - np.linalg.solve(gram, team.sum(pairwise_products(rows, vector))) @ rows
        left = abs(team.sum(pairwise_products(rows, moved))) + ROUNDING * team.sum(abs(rows) @ abs(moved))
        distance = 1.01 * float(np.linalg.norm(left) / np.sqrt(least))
        blur = self._pencil.largest_row_sums * distance * np.sqrt(team.sum(vector @ vector))
        if team.any((support & (moved == 0)).any()) or not blur[-1] < 1e-6:  # the norm must stay near one
            return [], 0.0
        vector[:] = moved
        return squares, distance

    def _eigenvectors(self, weights: Floats) -> Floats:
        return np.linalg.eigh(np.tensordot(weights, self._projections[:-1, : self.size, : self.size], 1))[1]


def _divide_by_norm(products: Floats, errors: Floats) -> Cuts:
    quotients = products[:, :-1] / products[:, -1:]
    return Cuts(quotients, (errors[:, :-1] + abs(quotients) * errors[:, -1:]) / products[:, -1:])
