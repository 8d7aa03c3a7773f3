"""Cutting planes: each vector v gives the necessary condition ``v^T F(x) v >= 0``.

These are the inner approximation of the set of Rayleigh quotients, and the paper's problems (ER) and (T). A bound is
computed again from the multipliers, so it does not rest on the LP solver.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import EPSILON, Floats
from ._formulas import Instance
from ._highs import Outcome, solve_lp

_CONVERGED = 1e-11  # the relative dual residual that is accepted for a variable without a bound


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

    def planes(self, instance: Instance) -> Floats:
        """Each cut's constant term and slopes in x. A slope as small as the rounding of the entries is zero."""
        planes = self.quotients @ instance.theta
        planes[:, 1:][abs(planes[:, 1:]) <= self.errors @ abs(instance.theta[:, 1:]) / 16] = 0.0
        return planes


@dataclass(frozen=True)
class Estimate:
    """An LP's status and, if that is "optimal", its point and value. The bound is true in any case."""

    status: str
    x: Floats
    value: float
    bound: float


def least_cost(instance: Instance, cuts: Cuts) -> Estimate:
    """Minimize the cost over the cuts. The bound is a lower one on the full problem's cost."""
    assert instance.cost is not None
    planes, offset, cost = cuts.planes(instance), instance.cost[0], instance.cost[1:]
    outcome = _minimize(cost, planes, instance.low, instance.high)
    if outcome.status != "optimal":
        return Estimate(outcome.status, outcome.point, -math.inf, -math.inf)
    x = outcome.point
    bound = _dual_bound(cost, planes, cuts.errors @ instance.magnitudes(x), instance.low, instance.high, outcome)
    return Estimate("optimal", x, float(offset + cost @ x), float(bound + offset - 2 * EPSILON * abs(offset)))


def best_margin(instance: Instance, cuts: Cuts, budget: float | None = None) -> Estimate:
    """Maximize the least of the cuts, over the x whose cost is within the budget.

    The bound is an upper one on the coercivity constant of those x, so a negative one shows that none is feasible.
    """
    own = cuts.planes(instance)
    planes = np.column_stack([own, np.full(len(own), -1.0)])
    if budget is not None and instance.cost is not None:
        planes = np.vstack([planes, [budget - instance.cost[0], *-instance.cost[1:], 0.0]])
    low, high = np.append(instance.low, -math.inf), np.append(instance.high, math.inf)
    cost = np.append(np.zeros(len(instance.low)), -1.0)
    outcome = _minimize(cost, planes, low, high)
    # One cut may decide alone, at its best corner of the bounds, even where the LP is too badly scaled to tell.
    corners = np.where(own[:, 1:] > 0, instance.high, instance.low)
    corners = np.where(own[:, 1:] == 0, np.clip(0.0, instance.low, instance.high), corners)
    finite = np.isfinite(corners).all(axis=1)
    points = np.column_stack([np.ones(finite.sum()), corners[finite]])
    peaks = own[finite] * points + 2 * (cuts.errors[finite] @ abs(instance.theta)) * abs(points)
    totals = peaks.sum(axis=1)
    bound = float(totals.min(initial=math.inf, where=np.isfinite(totals)))
    if outcome.status != "optimal":
        return Estimate(outcome.status, outcome.point, math.inf, bound)
    x = outcome.point[:-1]
    errors = np.zeros(len(planes))
    errors[: len(cuts)] = cuts.errors @ instance.magnitudes(x)
    bound = min(bound, -_dual_bound(cost, planes, errors, low, high, outcome))
    return Estimate("optimal", x, float((own[:, 0] + own[:, 1:] @ x).min()), bound)


def _minimize(cost: Floats, planes: Floats, low: Floats, high: Floats) -> Outcome:
    """Minimize ``cost @ z`` with ``planes @ [1, z] >= 0``, in units that make the entries about one."""
    used = planes != 0
    logs = np.log2(abs(planes), out=np.zeros(planes.shape), where=used)
    logs -= logs.sum(axis=1, keepdims=True) / np.maximum(used.sum(axis=1, keepdims=True), 1)
    columns = 2.0 ** -np.rint((logs * used).sum(axis=0) / np.maximum(used.sum(axis=0), 1))
    units = columns[1:] / columns[0]
    scaled = planes * np.append(1.0, units)
    rows = abs(scaled).max(axis=1)
    rows[rows == 0] = 1.0
    scaled /= rows[:, None]
    worth = abs(cost * units).max() or 1.0
    unlimited = np.full(len(planes), math.inf)
    outcome = solve_lp(cost * units / worth, scaled[:, 1:], -scaled[:, 0], unlimited, low / units, high / units)
    if outcome.status != "optimal":
        return outcome
    point = np.minimum(np.maximum(outcome.point * units, low), high)
    return Outcome("optimal", point, np.maximum(outcome.multipliers, 0.0) * worth / rows)


def _dual_bound(cost: Floats, planes: Floats, errors: Floats, low: Floats, high: Floats, outcome: Outcome) -> float:
    """Weak duality, with the residual charged against the bounds and the cuts' rounding charged at the solution."""
    z, multipliers = outcome.point, outcome.multipliers
    combined, sizes = multipliers @ planes, multipliers @ abs(planes)
    residual, sizes[1:] = cost - combined[1:], sizes[1:] + abs(cost)
    worst = np.where(residual == 0, z, np.where(residual > 0, low, high))
    free = np.isinf(worst)
    if (abs(residual) > _CONVERGED * sizes[1:])[free].any():
        return -math.inf
    worst = np.where(free, z - np.sign(residual) * abs(z), worst)
    rounding = 2 * multipliers @ errors + 4 * EPSILON * (sizes[0] + sizes[1:] @ abs(z) + abs(residual) @ abs(worst))
    bound = float(residual @ worst - combined[0] - rounding)
    return bound if math.isfinite(bound) else -math.inf
