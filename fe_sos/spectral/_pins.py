"""Choose variables to pin, so that the rest of a matrix with a few negative pivots is safely definite."""

from collections.abc import Iterator

import numpy as np

from .._core import Bools, Floats, Team
from ._krylov import lowest_direction
from ._low_rank import LowRankSolver
from ._scaled import CURVATURE_NOISE, ScaledQuadratic

MOST_SOFT_DIRECTIONS = 6
_MOST_PINS, _MOST_STORED = 400, 4e7  # each pin takes a few solves, and three vectors
_PIN_STIFFNESS = 0.15  # about what a pin adds to the scaled form of a smooth vector that is one there


def soft_directions(
    problem: ScaledQuadratic, held: Bools, count: int, shift: float
) -> tuple[Floats | None, Floats | None]:
    """Explain the negative pivots of the last factorization, which was of B lowered by at most ``shift``.

    Returns vectors that span their directions, if all lie off the plane or are due to the shift. Otherwise it returns
    None, and a direction of negative curvature in the plane if it came across one.
    """
    team, free = problem.team, ~held
    plane = LowRankSolver(team, problem.matrix.solve, free * problem.rows, 0.0)
    remaining = count - plane.removed
    if remaining > MOST_SOFT_DIRECTIONS:
        return None, None
    vectors = free * np.random.default_rng(team.rank).standard_normal((max(remaining, 0), len(held)))
    if remaining > 0:
        for _ in range(3):
            vectors = _orthonormalized(team, np.array([plane.solve(vector) for vector in vectors]))
        projected = team.sum(vectors @ np.array([problem.times(vector) for vector in vectors]).T)
        if not np.isfinite(projected).all():
            return None, None
        values, combinations = np.linalg.eigh(projected)
        if values[0] <= 0:
            return None, combinations[:, 0] @ vectors if values[0] < -CURVATURE_NOISE else None
        if values[-1] > 2 * shift:
            return None, None
    return np.vstack([vectors, plane.responses[: len(problem.rows) if plane.removed else 0]]), None


def pin_sets(problem: ScaledQuadratic, held: Bools, directions: Floats) -> Iterator[Bools]:
    """Ever larger sets. A direction of truly negative curvature needs many pins, spread over where it lives."""
    team, ones = problem.team, np.ones(len(held))
    directions = _orthonormalized(team, directions)
    pins = _pivots(team, directions.copy())
    density = np.sum(directions**2, axis=0) / len(directions)
    deficit = max(-lowest_direction(team, problem.times, directions, ones)[0], 0.0)
    wanted = deficit / (_PIN_STIFFNESS * team.sum(density @ density))
    most = min(_MOST_PINS, _MOST_STORED * team.size / problem.matrix.total)
    if wanted < 1:
        yield pins
    # Each variable is drawn with a chance in proportion to the density, and stays drawn as the number grows.
    lots, wanted = np.random.default_rng(team.rank).uniform(size=len(held)), min(max(2 * wanted, 4), most)
    while True:
        yield pins | ~held & (lots < wanted * (density + 0.1 / problem.matrix.total))
        if not wanted < most:
            return
        wanted = min(3 * wanted, most)


def _orthonormalized(team: Team, vectors: Floats) -> Floats:
    """By Gram and Schmidt, twice. A dependent vector becomes zero or noise."""
    vectors = vectors.copy()
    for index, vector in enumerate(vectors):
        for _ in range(2):
            vector -= team.sum(vectors[:index] @ vector) @ vectors[:index]
        vector /= np.sqrt(team.sum(vector @ vector)) or 1.0
    return vectors


def _pivots(team: Team, vectors: Floats) -> Bools:
    """One variable for each vector, such that no combination vanishes at all of them: elimination with pivoting."""
    pins = np.zeros(vectors.shape[1], bool)
    for index, vector in enumerate(vectors):
        place = int(np.abs(vector).argmax()) if len(vector) else None
        columns = team.gather(np.zeros(len(vectors)) if place is None else vectors[:, place].copy())
        owner = int(np.argmax([abs(column[index]) for column in columns]))
        if abs(columns[owner][index]) > 0:
            if owner == team.rank:
                pins[place] = True
            vectors[index + 1 :] -= np.outer(columns[owner][index + 1 :] / columns[owner][index], vector)
    return pins
