"""A lower bound on a quadratic whose matrix is proved definite but for some pinned variables.

Let z = (1, p), with p the values at the pins. Take any Y whose rows at the pins pick p from z, and any multipliers M.
Every y is Y z + h with h zero at the pins. On the plane ``|C y - t| <= R |y| + r``, with the errors R and r, so

    q(y) >= g.y + y.B y - e.|y| + (M z).(C y - t) - |M z|.(R |y| + r).

Multipliers that vary with p do what a penalty on ``C y - t`` would. Expand in h, and use ``h.B h >= floor |h|^2``:

    q(y) >= z.T z - |z|.N |z| - (W |z|).|h| + floor |h|^2 >= z.T z - |z|.(N + W^T W / (4 floor)) |z|.

Here T is the Lagrangian on the span of Y, N holds its errors, and W bounds the residual ``g + 2 B Y + C^T M`` and its
errors off the pins. Y and M are chosen to make that residual vanish, and then T is the Schur complement. But the bound
holds for any choice. Without pins, T and N are numbers.
"""

from dataclasses import dataclass

import numpy as np

from .._core import EPSILON, Bools, Floats
from ._dense import least_on_affine_plane
from ._krylov import conjugate_gradients
from ._scaled import OPERATION_ERROR, SCALED_TINY, ScaledQuadratic

_LEAST_COMPLIANCE = 1e-8  # stands for a penalty, in a combination of the rows that involves only pins


@dataclass(frozen=True)
class Reduction:
    bound: float
    point: Floats
    floor_loss: float  # the part of the bound that shrinks as the floor rises
    softest: Floats | None = None  # the direction of least curvature for its values at the pins, if there are any


def reduce_to_pins(problem: ScaledQuadratic, pins: Bools, floor: float, tolerance: float) -> Reduction:
    """The bound, after ``problem.factor(floor, pins | idle)`` has met no negative pivot."""
    team, free = problem.team, ~(pins | problem.idle)
    if (chosen := _stationary_points(problem, pins, free, floor * tolerance)) is None:
        return Reduction(-np.inf, np.zeros(len(pins)), 0.0)
    points, multipliers = chosen
    form, errors, residuals = _lagrangian(problem, points, multipliers)
    residuals *= free
    charge = team.sum(residuals @ residuals.T) / (4 * floor)
    # All terms of the errors are positive, so their own rounding is relative.
    errors = (errors + charge + SCALED_TINY**2) * (1 + 4 * _sum_rounding(problem, len(points)))
    bound, z = least_on_affine_plane(form, errors)
    softest = np.linalg.eigh(form[1:, 1:])[1][:, 0] @ points[1:] if len(points) > 1 and bound > -np.inf else None
    return Reduction(bound, z @ points, float(np.abs(z) @ charge @ np.abs(z)), softest)


def _stationary_points(
    problem: ScaledQuadratic, pins: Bools, free: Bools, enough: float
) -> tuple[Floats, Floats] | None:
    """The transposes of Y and M, or None if the factorization holds a NaN."""
    team, sound = problem.team, True

    def precondition(residual: Floats) -> Floats:
        nonlocal sound
        solution = problem.matrix.solve(residual)
        sound = sound and bool(np.isfinite(solution).all())
        return free * solution

    def solve(rhs: Floats, enough: float = 0.0) -> Floats:
        return conjugate_gradients(team, lambda y: free * problem.times(y), precondition, free * rhs, enough)

    counts = team.gather(int(pins.sum()))
    points = np.zeros((1 + sum(counts), len(pins)))
    points[1 + sum(counts[: team.rank]) + np.arange(counts[team.rank]), np.flatnonzero(pins)] = 1.0
    points[0] = solve(-problem.gradient / 2, enough / 4 if len(points) == 1 else 0.0)
    for point in points[1:]:
        point -= solve(problem.times(point))
    multipliers = np.zeros((len(points), len(problem.rows)))
    if len(problem.rows):
        responses = np.array([solve(row / 2) for row in problem.rows])
        violations = team.sum(points @ problem.rows.T)
        violations[0] -= problem.targets
        if not np.isfinite(compliance := team.sum(responses @ problem.rows.T)).all():
            return None
        values, vectors = np.linalg.eigh(compliance)
        multipliers = violations @ (vectors / np.maximum(values, _LEAST_COMPLIANCE)) @ vectors.T
        points -= multipliers @ responses
    return None if team.any(not sound) else (points, multipliers)


def _lagrangian(problem: ScaledQuadratic, points: Floats, multipliers: Floats) -> tuple[Floats, Floats, Floats]:
    """T, N and the transpose of W, with the rounding of their own computation in N and W."""
    team, rounding, sizes = problem.team, _sum_rounding(problem, len(points)), np.abs(points)
    few = EPSILON * (len(problem.rows) + 4)
    form, errors = np.zeros((2, len(points), len(points)))
    residuals = np.empty_like(points)
    for index, (point, multiplier) in enumerate(zip(points, multipliers, strict=True)):
        product, product_error = problem.times(point), problem.times_error(point)
        linear = multiplier @ problem.rows
        linear_error = np.abs(multiplier) @ (problem.row_errors + few * np.abs(problem.rows))
        if index == 0:
            linear = linear + problem.gradient
            linear_error = linear_error + problem.gradient_error + few * np.abs(problem.gradient)
        product_error += few * np.abs(product)
        form[index] = points @ (linear + product)
        errors[index] = sizes @ (linear_error + product_error + rounding * np.abs(linear + product))
        residuals[index] = np.abs(linear + 2 * product) + linear_error + 2 * product_error
    form, errors = team.sum(form), team.sum(errors)
    form[:, 0] -= multipliers @ problem.targets
    errors[:, 0] += np.abs(multipliers) @ (problem.target_errors + few * np.abs(problem.targets))
    return form, errors + EPSILON * np.abs(form), residuals


def _sum_rounding(problem: ScaledQuadratic, count: int) -> float:
    """The relative error of a sum over all variables, with room for the few operations around it."""
    return OPERATION_ERROR * (problem.matrix.total + problem.team.size + len(problem.rows) + count + 16)
