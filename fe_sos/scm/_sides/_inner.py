"""Cutting planes: each vector v gives the necessary condition ``v^T F(x) v >= 0``.

These are the inner approximation of the set of Rayleigh quotients, and the paper's problems (ER) and (T). A bound is
computed again from the multipliers, so it does not rest on the LP solver.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core import EPSILON, ROUNDOFF, TINY, Floats
from ...spectral import Cuts
from .._statement._formulas import Instance
from ._duality import Program, least_products
from ._highs import Outcome, solve_lp

_TILTS = (1e-8, 1e-5)  # of the cost, to find multipliers that leave room for the cuts' errors
_LEAST_SIZE = 1e-2  # of a variable's typical slope, so that one without a cost is tilted too


@dataclass(frozen=True)
class Estimate:
    """An LP's status and, if that is "optimal", its point and value."""

    status: str
    x: Floats
    value: float
    prove: Callable[[], float]

    @property
    def optimum(self) -> float | None:
        return self.value if self.status == "optimal" else None

    @cached_property
    def bound(self) -> float:
        """True whatever the status, and computed on demand."""
        with np.errstate(all="ignore"):
            return self.prove()


def least_cost(instance: Instance, cuts: Cuts) -> Estimate:
    """Minimize the cost over the cuts. The bound is a lower one on the full problem's cost."""
    assert instance.cost is not None
    planes, offset, cost = _planes(instance, cuts), float(instance.cost[0]), instance.cost[1:]
    outcome = _minimize(cost, planes, instance.low, instance.high)
    if outcome.status != "optimal":
        return Estimate(outcome.status, outcome.point, -math.inf, lambda: -math.inf)

    def prove() -> float:
        bound = _dual_bound(_program(instance, cuts, cost), planes, outcome)
        return bound + offset - (2 * EPSILON * (abs(bound) + abs(offset)) if offset else 0.0)

    return Estimate("optimal", outcome.point, float(offset + cost @ outcome.point), prove)


def best_margin(instance: Instance, cuts: Cuts, budget: float | None = None) -> Estimate:
    """Maximize the least of the cuts, over the x whose cost is within the budget.

    The bound is an upper one on the coercivity constant of those x, so a negative one shows that none is feasible.
    """
    own = _planes(instance, cuts)
    planes = np.column_stack([own, np.full(len(own), -1.0)])
    if budget is not None and instance.cost is not None:
        planes = np.vstack([planes, [budget - instance.cost[0], *-instance.cost[1:], 0.0]])
    low, high = np.append(instance.low, -math.inf), np.append(instance.high, math.inf)
    cost = np.append(np.zeros(len(instance.low)), -1.0)
    outcome = _minimize(cost, planes, low, high)

    def prove() -> float:
        exact = _program(instance, cuts, cost)
        # One cut may decide alone, at its best corner of the bounds, even where the LP is too badly scaled to tell.
        peaks = -least_products(-exact.planes, exact.errors, np.append(1.0, exact.low), np.append(1.0, exact.high))
        totals = peaks.sum(axis=1) + (len(cost) + 2) * EPSILON * abs(peaks).sum(axis=1)
        bound = float(totals.min(initial=math.inf, where=np.isfinite(totals)))
        if outcome.status != "optimal" or budget is not None:
            return bound
        ones = np.ones((len(cuts), 1))  # the margin is one more variable, and the norm its operator
        slopes, errors = np.hstack([exact.planes, -ones]), np.hstack([exact.errors, 0 * ones])
        factors = np.vstack([np.pad(exact.factors, ((0, 0), (0, 1))), cost])
        program = Program(cost, slopes, errors, low, high, np.hstack([exact.reached, ones > 0]), factors)
        return min(bound, -_dual_bound(program, planes, outcome))

    if outcome.status != "optimal":
        return Estimate(outcome.status, outcome.point, math.inf, prove)
    x = outcome.point[:-1]
    return Estimate("optimal", x, float((own[:, 0] + own[:, 1:] @ x).min()), prove)


def _planes(instance: Instance, cuts: Cuts) -> Floats:
    """Each cut's constant term and slopes in x, for proposing points: a slope within rounding of zero is zero."""
    planes = cuts.quotients @ instance.theta
    planes[:, 1:][abs(planes[:, 1:]) <= cuts.errors @ abs(instance.theta[:, 1:]) / 16] = 0.0
    return planes


def _program(instance: Instance, cuts: Cuts, cost: Floats) -> Program:
    """The planes for proofs, with their errors."""
    theta, reached = instance.theta, (cuts.quotients != 0) | (cuts.errors != 0)
    errors = (2 * cuts.errors + len(theta) * ROUNDOFF * abs(cuts.quotients)) @ abs(theta)
    errors += TINY * (reached @ (theta != 0))
    return Program(cost, cuts.quotients @ theta, errors, instance.low, instance.high, reached, theta[:, 1:])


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


def _dual_bound(program: Program, planes: Floats, outcome: Outcome) -> float:
    """The bound from the LP's multipliers or, if too few of them are positive, from a mean over tilted costs."""
    bound = program.bound(outcome.point, outcome.multipliers)
    if bound > -math.inf:
        return bound
    sizes = outcome.multipliers @ abs(planes[:, 1:]) + abs(program.cost)
    typical = abs(planes[:, 1:]).max(axis=0) * outcome.multipliers.sum()
    open_ended = np.isinf(program.low) | np.isinf(program.high)
    for tilt in _TILTS:
        found = [outcome.multipliers]
        for index in np.flatnonzero(open_ended & (typical > 0)):
            step = tilt * max(sizes[index], _LEAST_SIZE * typical[index]) * (np.arange(len(sizes)) == index)
            # Opposite tilts cancel in the mean. Towards a bound, one alone leaves a residual of the harmless sign.
            signs = (-1,) if program.low[index] > -math.inf else (1,) if program.high[index] < math.inf else (-1, 1)
            tilted = [_minimize(program.cost + sign * step, planes, program.low, program.high) for sign in signs]
            if all(each.status == "optimal" for each in tilted):
                found += [each.multipliers for each in tilted]
        if (bound := program.bound(outcome.point, np.mean(found, axis=0))) > -math.inf:
            break
    return bound
