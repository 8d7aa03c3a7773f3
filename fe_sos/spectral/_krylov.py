"""Small subspaces: conjugate gradients, and directions of low curvature. Nothing here is part of a proof."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np
from scipy import linalg

from .._core import EPSILON, Floats, Team

Operator = Callable[[Floats], Floats]


def conjugate_gradients(team: Team, times: Operator, precondition: Operator, rhs: Floats, enough: float) -> Floats:
    """Solve with an operator of norm about one, until rounding or a squared residual of ``enough`` is reached."""
    solution, residual, direction, previous = np.zeros(len(rhs)), rhs.copy(), np.zeros(len(rhs)), 1.0
    for _ in range(40):
        smoothed = precondition(residual)
        product = team.sum(residual @ smoothed)
        direction = smoothed + product / previous * direction
        image = times(direction)
        curvature, previous = team.sum(direction @ image), product
        if not (0 < curvature < np.inf and 0 < product < np.inf):
            break
        solution += product / curvature * direction
        residual -= product / curvature * image
        left, length = team.sum(np.array([residual @ residual, solution @ solution]))
        if left <= max(enough, 4 * EPSILON**2 * length):
            break
    return solution


def krylov_space(team: Team, operator: Operator, start: Floats, weights: Floats) -> Iterator[Floats]:
    """A basis of ``operator(start), operator(operator(start)), ...`` that is orthonormal under the weights."""
    basis: list[Floats] = []
    while (vector := _orthonormal(team, operator(basis[-1] if basis else start), basis, weights)) is not None:
        basis.append(vector)
        yield vector


def lowest_direction(team: Team, times: Operator, vectors: Iterable[Floats], weights: Floats) -> tuple[float, Floats]:
    """The least quotient ``d.times(d) / d.(weights d)`` in the vectors' span, and its d; infinity if that is empty."""
    space = _RitzSpace(team, times, weights)
    for vector in vectors:
        space.add(vector)
    return space.lowest()


def least_quotient(team: Team, times: Operator, start: Floats, weights: Floats, steps: int) -> float:
    """An estimate from above of the least such quotient, by Lanczos's method. It sees sharp modes, not smooth ones."""
    diagonal: list[float] = []
    lengths: list[float] = []
    vector, previous = start, np.zeros(len(start))
    while len(diagonal) < steps and 1e-8 * bool(diagonal) < (length := np.sqrt(team.sum(weights @ vector**2))) < np.inf:
        vector = vector / length
        image = times(vector)
        if not np.isfinite(quotient := team.sum(vector @ image)):
            break
        diagonal.append(quotient)
        lengths.append(length)
        vector, previous = image / weights - quotient * vector - length * previous, vector
    return float(linalg.eigvalsh_tridiagonal(diagonal, lengths[1:])[0]) if diagonal else np.inf


def negative_direction(team: Team, times: Operator, solve: Operator, weights: Floats) -> tuple[float, Floats]:
    """Like ``lowest_direction``, over the whole space, with the inverse of a shifted operator to find the way."""
    # Mostly of one sign, because among many wells a direction without nodes leads to the deepest.
    start = np.random.default_rng(team.rank).uniform(0.5, 1.5, len(weights))
    space, previous = _RitzSpace(team, times, weights), np.inf
    for vector in islice(krylov_space(team, lambda x: solve(weights * x), start, weights), 24):
        space.add(vector)
        quotient = space.least_quotient()
        if quotient < 0 and previous - quotient < -0.01 * quotient:
            break
        previous = quotient
    return space.lowest()


class _RitzSpace:
    def __init__(self, team: Team, times: Operator, weights: Floats) -> None:
        self._team, self._times, self._weights = team, times, weights
        self._basis: list[Floats] = []
        self._projected = np.zeros((0, 0))  # its lower triangle

    def add(self, vector: Floats) -> None:
        if (unit := _orthonormal(self._team, vector, self._basis, self._weights)) is None:
            return
        image = self._times(unit)
        row = self._team.sum(np.array([each @ image for each in (*self._basis, unit)]))
        if np.isfinite(row).all():
            self._basis.append(unit)
            self._projected = np.pad(self._projected, (0, 1))
            self._projected[-1] = row

    def least_quotient(self) -> float:
        return float(np.linalg.eigvalsh(self._projected)[0]) if self._basis else np.inf

    def lowest(self) -> tuple[float, Floats]:
        if not self._basis:
            return np.inf, np.zeros(len(self._weights))
        values, vectors = np.linalg.eigh(self._projected)
        return float(values[0]), np.copysign(1, vectors[0, 0]) * vectors[:, 0] @ np.array(self._basis)


def _orthonormal(team: Team, vector: Floats, basis: list[Floats], weights: Floats) -> Floats | None:
    """The unit vector along the part outside the basis, or None if rounding is all that is left."""
    largest = team.max(np.abs(vector).max(initial=0))
    if not 0 < largest < np.inf:
        return None
    vector = vector / largest
    before = team.sum(vector @ (weights * vector))
    for _ in range(2 if basis else 0):
        weighted = weights * vector
        for each, overlap in zip(basis, team.sum(np.array([each @ weighted for each in basis])), strict=True):
            vector -= overlap * each
    after = team.sum(vector @ (weights * vector))
    return vector / np.sqrt(after) if after > 1e-24 * before else None
