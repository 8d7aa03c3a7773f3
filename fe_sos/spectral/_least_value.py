"""A proved lower bound on a sparse quadratic, normally from one factorization."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from .._core import Bools, Floats
from ._krylov import krylov_space, lowest_direction, negative_direction
from ._low_rank import LowRankSolver
from ._matrix import SymmetricMatrix
from ._pins import MOST_SOFT_DIRECTIONS, pin_sets, soft_directions
from ._reduction import Reduction, reduce_to_pins
from ._scaled import CURVATURE_NOISE, Equalities, ScaledQuadratic

_LEAST_FLOOR = 1e-12  # below it the rounding of a residual, squared and divided by the floor, would show
_HARMLESS = 1e-6  # a relative loss in the bound that is not worth a second factorization
_FIRST_SHIFT = 1e-8  # while no negative curvature is known: enough to pass a singular matrix


@dataclass(frozen=True)
class LeastValue:
    """``bound`` is finite only if ``definite``, and ``step`` is then near the minimizer.

    Otherwise ``step`` is a direction of negative curvature, if one turned up, or None.
    """

    bound: float
    step: Floats | None
    definite: bool
    _problem: ScaledQuadratic | None = field(default=None, repr=False)
    _softest: Floats | None = field(default=None, repr=False)
    _factorization: float = field(default=-1, repr=False)  # the number of the one that gave the proof
    pins: Bools | None = field(default=None, repr=False)  # if ``definite``, the matrix is so without these variables

    def descent(self) -> Floats | None:
        """A direction of about the most negative curvature within the plane, with the largest entry one, or None.

        It takes a few factorizations, and the matrix must not have been set anew. Collective.
        """
        if self._problem is None or self.definite:
            return None
        with np.errstate(all="ignore"):
            direction = _descent(self._problem)
        return self.step if direction is None else self._problem.unscaled_direction(direction)

    def softest(self) -> Floats | None:
        """If ``definite``, a direction of about the least curvature within the plane, with the largest entry one.

        It takes at most two solves while the proof's factorization is the matrix's last. Collective.
        """
        if self._problem is None or not self.definite:
            return None
        with np.errstate(all="ignore"):
            direction = _softest(self._problem, self._factorization) if self._softest is None else self._softest
        return None if direction is None else self._problem.unscaled_direction(direction)


def least_value(
    matrix: SymmetricMatrix,
    gradient: Floats,
    gradient_error: Floats | float,
    diagonal_error: Floats | float,
    tolerance: float,
    equalities: Equalities | None = None,
) -> LeastValue:
    """Bound ``gradient.d + d.A d - gradient_error.|d| - diagonal_error.d^2`` from below, over all d. Collective.

    ``equalities = (rows, row_errors, targets, target_errors)`` confines d to ``rows @ d = targets``, for some rows and
    targets within those errors. The targets are the same on all ranks. A loss of ``tolerance`` counts as harmless.
    """
    rows, row_errors, targets, target_errors = equalities or (np.zeros((0, matrix.size)), 0.0, np.zeros(0), 0.0)
    rows, targets = np.asarray(rows, float), np.asarray(targets, float)
    plane = rows, _errors(row_errors, rows), targets, _errors(target_errors, targets)
    if not matrix.total:
        return LeastValue(0.0, np.zeros(0), True, pins=np.zeros(0, bool))
    with np.errstate(all="ignore"):  # what overflows ends as a bound of minus infinity
        errors = _errors(gradient_error, gradient), _errors(diagonal_error, gradient)
        problem = ScaledQuadratic(matrix, np.asarray(gradient, float), *errors, plane)
        if not problem.in_range:
            return LeastValue(-np.inf, None, False)
        return _prove(problem, problem.scaled_value(matrix.team.min(tolerance)))


def _errors(errors: Floats | float, like: Floats) -> Floats:
    return np.broadcast_to(np.abs(np.asarray(errors, float)), np.shape(like))


def _prove(problem: ScaledQuadratic, tolerance: float) -> LeastValue:
    team, failure = problem.team, LeastValue(-np.inf, None, False, problem)
    pins = ~problem.idle & ~(problem.diagonal > 0)
    if team.sum(int(pins.sum())) > len(problem.rows):
        return failure
    floor = max(problem.allowance() / 4, _LEAST_FLOOR)
    count = problem.factor(floor, pins | problem.idle)
    if count is None or count > len(problem.rows) + MOST_SOFT_DIRECTIONS:
        return failure
    if count:
        directions, negative = soft_directions(problem, pins | problem.idle, count, floor + 2 * problem.allowance())
        if directions is None:
            return failure if negative is None else replace(failure, step=problem.unscaled_direction(negative))
        candidates = (pins | more for more in pin_sets(problem, pins | problem.idle, directions))
        found = next((each for each in candidates if problem.factor(floor, each | problem.idle) == 0), None)
        if found is None:
            return failure
        pins = found
    best, factorization = reduce_to_pins(problem, pins, floor, tolerance), problem.matrix.statistics["factorizations"]
    if best.bound == -np.inf or best.floor_loss > max(tolerance, _HARMLESS * abs(best.bound)):
        best = _with_higher_floor(problem, pins, floor, tolerance, best)
    if (bound := problem.unscaled_bound(best.bound)) == -np.inf:
        return failure
    return LeastValue(bound, problem.unscaled_step(best.point), True, problem, best.softest, factorization, pins)


def _with_higher_floor(
    problem: ScaledQuadratic, pins: Bools, floor: float, tolerance: float, best: Reduction
) -> Reduction:
    """Large errors are worth a second factorization, which proves a good part of the least eigenvalue."""
    team, held = problem.team, pins | problem.idle
    vector, estimate = ~held * np.random.default_rng(team.rank).uniform(0.5, 1.5, len(held)), 0.0
    for _ in range(4):
        vector = problem.matrix.solve(vector / np.sqrt(team.sum(vector @ vector)))
        estimate = 1 / np.sqrt(team.sum(vector @ vector))
    for higher in (estimate / 2, estimate / 16):
        if 4 * floor < higher < np.inf and problem.factor(higher, held) == 0:
            return max(best, reduce_to_pins(problem, pins, higher, tolerance), key=lambda each: each.bound)
    return best


def _descent(problem: ScaledQuadratic) -> Floats | None:
    """Raise the diagonal until the matrix is definite. Each factorization on the way improves the direction."""
    team, ones = problem.team, np.ones(problem.matrix.size)
    shift, lowest, best = 0.0, -CURVATURE_NOISE, None
    for _ in range(12):
        count = problem.factor(-shift, problem.idle)
        if count is not None:
            plane = LowRankSolver(team, problem.matrix.solve, problem.rows, 0.0)
            quotient, direction = negative_direction(team, problem.times, _within(problem, plane.solve), ones)
            if quotient < lowest:
                lowest, best = quotient, direction
            if count <= plane.removed:
                break
        shift = max(8 * shift, -2 * lowest, _FIRST_SHIFT if best is None else 0.0)
    return best


def _softest(problem: ScaledQuadratic, factorization: float) -> Floats | None:
    team, ones = problem.team, np.ones(problem.matrix.size)
    if team.sum(int(np.sum(~problem.idle))) <= len(problem.rows):
        return None
    if factorization != problem.matrix.statistics["factorizations"] and problem.factor(0.0, problem.idle) is None:
        return None
    solve = _within(problem, LowRankSolver(team, problem.matrix.solve, problem.rows, 0.0).solve)
    space = krylov_space(team, solve, np.random.default_rng(team.rank).uniform(-0.5, 1.5, len(ones)), ones)
    quotient, direction = lowest_direction(team, problem.times, islice(space, 2), ones)
    return direction if quotient < np.inf else None


def _within(problem: ScaledQuadratic, solve: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    return lambda rhs: solve(np.where(problem.idle, 0.0, rhs))
