"""Small subspaces: conjugate gradients, and directions of low curvature. Nothing here is part of a proof."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np
from scipy import linalg

from .._core import EPSILON, Floats, Team

Operator = Callable[[Floats], Floats]

_EXHAUSTED = 1e-8  # a shorter Lanczos vector is mostly rounding, as it is not orthogonalized again
_DEPENDENT = 1e-12  # the part of a vector outside a basis that may be rounding alone
_LANCZOS_STEPS = 30
_SETTLED = 0.01  # a negative quotient that falls by a smaller part is good enough for a step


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
    basis, vector = np.zeros((0, len(start))), start
    while (unit := orthonormal(team, operator(vector), basis, lambda x: weights * x)) is not None:
        basis, vector = np.vstack([basis, unit]), unit
        yield unit


def lowest_direction(
    team: Team, times: Operator, vectors: Iterable[Floats], weights: Floats, until_settled: bool = False
) -> tuple[float, Floats]:
    """The least quotient ``d.times(d) / d.(weights d)`` in the vectors' span, and its d; infinity if that is empty."""
    basis, projected, least, lowest = np.zeros((0, len(weights))), np.zeros((0, 0)), np.inf, np.zeros(0)
    for vector in vectors:
        if (unit := orthonormal(team, vector, basis, lambda x: weights * x)) is None:
            continue
        larger = np.vstack([basis, unit])
        if not np.isfinite(row := team.sum(larger @ times(unit))).all():
            continue
        basis, projected = larger, np.pad(projected, (0, 1))
        projected[-1] = row  # only the lower triangle is read
        values, combinations = np.linalg.eigh(projected)
        previous, least, lowest = least, float(values[0]), np.copysign(1, combinations[0, 0]) * combinations[:, 0]
        if until_settled and least < 0 and previous - least < -_SETTLED * least:
            break
    return least, lowest @ basis


def least_quotient(team: Team, times: Operator, start: Floats, weights: Floats, steps: int) -> float:
    """An estimate from above of the least such quotient, by Lanczos's method. It sees sharp modes, not smooth ones."""
    diagonal: list[float] = []
    lengths: list[float] = []
    vector, previous = start, np.zeros(len(start))
    while len(diagonal) < steps and (length := np.sqrt(team.sum(weights @ vector**2))) < np.inf:
        if length <= _EXHAUSTED * bool(diagonal):
            break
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
    space = islice(krylov_space(team, lambda x: solve(weights * x), start, weights), 24)
    return lowest_direction(team, times, space, weights, until_settled=True)


def dominant_vector(
    team: Team, operator: Operator, norm: Operator, start: Floats, accuracy: float
) -> tuple[Floats, float]:
    """For an operator that is symmetric in the norm, the Ritz vector whose value is largest in magnitude.

    Also that value's last relative change. The operator has been applied to the vector once more, to damp the rest.
    """
    basis = images = np.zeros((0, len(start)))
    projected, combination, largest, changes = np.zeros((0, 0)), np.zeros(0), 0.0, [np.inf]
    vector = operator(start)
    while len(basis) < _LANCZOS_STEPS and max(changes[-3:]) > max(accuracy, 16 * EPSILON):
        if (unit := orthonormal(team, vector, basis, norm)) is None:
            changes.append(0.0)
            break
        vector = operator(unit)
        basis, images, projected = np.vstack([basis, unit]), np.vstack([images, vector]), np.pad(projected, (0, 1))
        projected[-1] = team.sum(basis @ norm(vector))  # only the lower triangle is read
        if not (np.isfinite(projected[-1]).all() and projected.any()):
            return unit, np.inf
        values, combinations = np.linalg.eigh(projected)
        best = abs(values).argmax()
        changes.append(abs(1 - largest / abs(values[best])))
        largest, combination = abs(values[best]), combinations[:, best]
    return (combination / largest @ images if len(basis) else start), float(changes[-1])


def orthonormal(team: Team, vector: Floats, basis: Floats, norm: Operator, least: float = _DEPENDENT) -> Floats | None:
    """The unit vector along the part outside the basis, or None if that is only rounding or the share ``least``."""
    largest = team.max(np.abs(vector).max(initial=0))
    if not 0 < largest < np.inf:
        return None
    vector, lengths = vector / largest, []
    for last in (False, False, True) if len(basis) else (True,):
        image = norm(vector)
        lengths.append(np.sqrt(max(team.sum(vector @ image), 0.0)))
        if not lengths[-1] > least * lengths[0]:
            return None
        if not last:
            vector -= team.sum(basis @ image) @ basis
    # If the second pass took much, the first had left only rounding errors.
    return None if len(basis) and lengths[2] < lengths[1] / 2 else vector / lengths[-1]
