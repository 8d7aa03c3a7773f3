"""The full-order solver: cutting planes from eigenvectors, until a factorization proves a point feasible.

This is the paper's iteration (T), with two savings. Cuts come from Ritz vectors of the earlier eigenvectors for as long
as these object to x, so that the full operator sees only the points that pass. And the margin that (T) fixes in advance
is the largest that the tolerance on the cost pays for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core import Floats
from ...spectral import Cuts, Eigensolver
from .._answer import Tolerance, cost_status, feasibility_status
from .._sides._inner import Estimate, best_margin, least_cost
from .._sides._rays import directions, ray_weights
from .._statement._formulas import Instance

_MAX_PROGRAMS = 5000
_MAX_TESTS = 200
_LP_ACCURACY = 3e-10  # a few times HiGHS's tolerances
_LEAST_SLACK = 1e-15  # of the cost's range in the box: less would be lost to rounding
_GROWTH = 100.0
_MAX_GROWTHS = 6
_MAX_RAYS = 100


@dataclass
class Snapshot:
    """A full-order solution. If there is an x, the operator with these weights is proved to exceed ``level``."""

    weights: Floats
    cuts: Cuts | None  # None without variables: the solver then keeps the one vector that matters
    lower: float = -math.inf
    upper: float = math.inf
    status: str = "undecided"
    x: Floats | None = None
    level: float = -math.inf
    history: tuple[float, ...] = ()
    estimate: float | None = None


def solve_full_order(
    solver: Any, instance: Instance, tolerance: Tolerance, report: Callable[[float, float], None]
) -> Snapshot:
    """The least cost; without a cost a strictly feasible point; without variables the coercivity or inf-sup constant.

    ``report`` sees the bracket after each step. If the solver's run must stop, the snapshot is the best so far.
    """
    if not len(instance.low):
        weights = instance.theta[:, 0]
        lower, upper = solver.smallest(weights, max(tolerance.relative, tolerance.gap), tolerance.absolute, report)
        status = cost_status(lower, upper, tolerance)
        return Snapshot(weights, None, lower, upper, status, np.zeros(0), lower, (), upper)
    search = _Search(solver, instance, tolerance)
    step = search.step_to_feasibility if instance.cost is None else search.step_to_optimum
    for _ in range(_MAX_PROGRAMS):
        if solver.run.must_stop() or not step() or len(search.best.history) == _MAX_TESTS:
            break
        report(search.best.lower, search.best.upper)
    return search.finish()


class _Search:
    """Each step returns whether to go on. A box that grows on demand keeps the early programs bounded."""

    def __init__(self, solver: Eigensolver, instance: Instance, tolerance: Tolerance) -> None:
        self._solver, self._instance, self._tolerance = solver, instance, tolerance
        self._centre = np.clip(0.0, instance.low, instance.high)
        weights = instance.weights(self._centre)
        solver.warm_up(weights)
        self._cuts = solver.subspace.sharp_cuts(weights, 3)
        self.best = Snapshot(weights, self._cuts)
        sizes = abs(self._cuts.quotients).sum(axis=0)
        fixed, varying = sizes @ instance.magnitudes(self._centre), sizes @ abs(instance.theta[:, 1:])
        self._radius = 10 * np.divide(fixed, varying, out=np.ones(len(varying)), where=fixed * varying > 0)
        self._growths = 0
        self._least_slack = 0.0

    def step_to_optimum(self) -> bool:
        instance, boxed = self._instance, self._boxed()
        assert instance.cost is not None
        relaxed = least_cost(boxed, self._cuts)
        slack = max(self._tolerance.width(relaxed.value) / 2, self._least_slack)
        inside = best_margin(boxed, self._cuts, relaxed.value + slack) if relaxed.status == "optimal" else relaxed
        if inside.status != "optimal":
            return self._look_further()
        margin = inside.value
        ritz, noise = self._project(inside)
        if ritz < margin - max(margin / 2, noise):
            return True
        if margin <= 2 * noise:  # too close to the boundary for a proof: give up some cost
            reach = abs(instance.cost[1:]) @ self._radius
            factor = min(3 * noise / margin, 100.0) if margin > 0 else 100.0
            self._least_slack = max(factor * slack, _LEAST_SLACK * reach)
            return slack < 2 * reach or self._look_further()
        whole = least_cost(instance, self._cuts)
        self.best.lower = max(self.best.lower, whole.bound)
        confined = whole.value < relaxed.value - slack / 2 - _LP_ACCURACY * abs(relaxed.value)
        if confined and whole.status == "optimal" and self._grow():
            return True
        if self._test(inside, margin / 4):
            return confined and self._grow()
        # Unless a new cut explains the failure, rounding does.
        self._least_slack = 0.0 if self._project(inside)[0] < margin / 4 else 4 * slack
        return True

    def step_to_feasibility(self) -> bool:
        inside = best_margin(self._boxed(), self._cuts)
        if inside.status != "optimal" or inside.value <= 0:
            return self._look_further()
        ritz, noise = self._project(inside)
        if ritz < inside.value - max(0.02 * inside.value, noise):
            return True
        if inside.value <= 10 * noise:
            return self._look_further()
        return not self._test(inside, 0.9 * inside.value) and self._project(inside)[0] < 0.98 * inside.value

    def finish(self) -> Snapshot:
        best, instance = self.best, self._instance
        best.cuts = self._cuts
        if instance.cost is None:
            relaxed = best_margin(instance, self._cuts)
            best.lower, best.upper, best.estimate = best.level, relaxed.bound, relaxed.optimum
            best.status = feasibility_status(best.lower, best.upper)
            return best
        infeasible = best.x is None and best_margin(instance, self._cuts).bound < 0
        relaxed = least_cost(instance, self._cuts)
        if best.x is not None and relaxed.status == "optimal" and relaxed.bound == -math.inf:
            self._surround(best.x)
            best.cuts, relaxed = self._cuts, least_cost(instance, self._cuts)
        best.lower = math.inf if infeasible else max(best.lower, relaxed.bound)
        best.estimate = None if infeasible else relaxed.optimum if best.x is None else best.upper
        best.status = cost_status(best.lower, best.upper, self._tolerance)
        if best.status == "feasible" and not self._solver.run.stopped and self._has_ray():
            best.status, best.estimate = "unbounded", None
        if best.status == "solved" and len(self._centre) == 1:
            best.cuts = self._cuts.tightest(best.weights, 1)  # the others are no closer to the boundary
        return best

    def _surround(self, x: Floats) -> None:
        """Add cuts from all sides. One that is parallel to the cost, as under a symmetry, proves nothing alone."""
        for step in np.diag(np.maximum(abs(x), self._radius / _GROWTH**self._growths / 10)):
            for length in (-0.1, 0.1):
                self._cuts += self._solver.subspace.sharp_cuts(self._instance.weights(x + length * step), 1)

    def _has_ray(self) -> bool:
        """Cutting planes again, for the direction of falling cost that is furthest inside the cone."""
        solver, cone = self._solver, directions(self._instance, self._radius / _GROWTH**self._growths)
        if any(map(solver.is_semidefinite, ray_weights(cone, None))):
            return True
        cuts = self._cuts
        for _ in range(_MAX_RAYS):
            steepest = least_cost(cone, cuts)
            inside = best_margin(cone, cuts, steepest.value / 10) if steepest.status == "optimal" else steepest
            if inside.status != "optimal" or not steepest.value < 0 or solver.run.must_stop():
                return False
            weights, magnitudes = cone.weights(inside.x), cone.magnitudes(inside.x)
            for tested in (False, True):
                found = solver.subspace.sharp_cuts(weights, 1 + len(inside.x))
                if found.quotients[0] @ weights < inside.value / 2 - _noise(found, magnitudes):
                    cuts += found
                    break
                if tested:
                    return False
                if any(map(solver.is_semidefinite, ray_weights(cone, inside.x))):
                    return True
                solver.exceeds(weights, magnitudes, inside.value / 4)
        return False

    def _boxed(self) -> Instance:
        low, high = self._centre - self._radius, self._centre + self._radius
        return replace(
            self._instance, low=np.maximum(low, self._instance.low), high=np.minimum(high, self._instance.high)
        )

    def _grow(self) -> bool:
        if self._growths == _MAX_GROWTHS:
            return False
        self._growths += 1
        self._radius = self._radius * _GROWTH
        self._least_slack = 0.0
        return True

    def _look_further(self) -> bool:
        """The box holds no point that could be proved feasible. Show that there is none at all, or widen it."""
        if best_margin(self._instance, self._cuts).bound < 0:
            return False
        inside = best_margin(self._boxed(), self._cuts)
        if inside.status == "optimal":
            ritz, noise = self._project(inside)
            if ritz < inside.value - max(abs(inside.value) / 2, noise):
                return True
        return self._grow()

    def _project(self, inside: Estimate) -> tuple[float, float]:
        """Add the subspace's cuts at this point. Returns its lowest Ritz value, and the noise in that."""
        weights, magnitudes = self._instance.weights(inside.x), self._instance.magnitudes(inside.x)
        if self.best.x is None:
            self.best.weights = weights
        found = self._solver.subspace.sharp_cuts(weights, 1 + len(inside.x))
        values = found.quotients @ weights
        room = 20 * (1 + len(inside.x))
        if len(self._cuts) > 3 * room:
            self._cuts = self._cuts.tightest(weights, 2 * room)
        self._cuts += found[values < inside.value]
        return float(values[0]), _noise(found, magnitudes)

    def _test(self, inside: Estimate, level: float) -> bool:
        """Ask the full operator whether it exceeds the level at this point, and keep the point if it is the best."""
        best, instance = self.best, self._instance
        weights = instance.weights(inside.x)
        proved = self._solver.exceeds(weights, instance.magnitudes(inside.x), level)
        reached = level if proved else float(self._solver.subspace.cuts(weights).quotients[0] @ weights)
        best.history += (inside.value - reached,)
        cost = math.inf if instance.cost is None else instance.cost_above(inside.x)
        if proved and cost <= best.upper:
            best.x, best.weights, best.level, best.upper = inside.x, weights, level, cost
        return proved


def _noise(cuts: Cuts, magnitudes: Floats) -> float:
    """The margin that the errors of the first cut and of a linear program may hide."""
    return float((4 * cuts.errors[0] + _LP_ACCURACY * abs(cuts.quotients[0])) @ magnitudes)
