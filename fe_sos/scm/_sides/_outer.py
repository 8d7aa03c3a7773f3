"""Operators that are proved positive, and what follows from them: the paper's problems (RF) and (RS).

If ``sum(weights[j, q] * F[q]) >= levels[j]`` in the norm for each j, the same holds for every nonnegative combination.
A linear program proposes the combination. What it misses is charged against the bounding box.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # which loads its subpackages on first use

from ..._core import EPSILON, Floats, Ints
from .._statement._formulas import Instance
from ._highs import solve_lp
from ._rays import directions, ray_weights

# A program aims inside the constraint by its usual error and by the rounding that `_level` will charge. If its point
# fails the check all the same, it aims further by each factor in turn.
_USUAL_ERROR, _USUAL_ROUNDING = 4e-12, 200 * EPSILON
_SAFETY_FACTORS = (1.0, 3e2, 1e5, 1e7)


@dataclass(frozen=True)
class Certificates:
    """Proved lower bounds on operators, each found at a point of the parameter space. A level may be -inf."""

    points: Floats
    weights: Floats
    levels: Floats

    def extended(self, point: Floats, weights: Floats, level: float) -> "Certificates":
        return Certificates(
            np.vstack([self.points, point]), np.vstack([self.weights, weights]), np.append(self.levels, level)
        )

    def nearest(self, point: Floats, count: int) -> Ints:
        """Those of the nearest certificates that say something."""
        if count == 0 or count >= len(self.levels) or not point.size:
            rows = np.arange(min(count, len(self.levels)))
        else:
            rows = self._tree.query(point, range(1, count + 1))[1]
        return rows[self.levels[rows] > -math.inf]

    @cached_property
    def _tree(self) -> Any:
        return scipy.spatial.cKDTree(self.points)


@dataclass(frozen=True)
class Proof:
    """The operator at x, if there is one, is at least ``level`` times the norm."""

    x: Floats | None = None
    level: float = -math.inf


class OuterSet:
    """A polytope that holds all vectors of Rayleigh quotients: the box, cut by some certificates.

    ``typical`` is the size of each quotient at the eigenvectors that matter, which can be far below the box's.
    """

    def __init__(self, box: Floats, typical: Floats, weights: Floats, levels: Floats) -> None:
        self._box, self._typical, self._weights, self._levels = box, typical, weights, levels
        self._extent = abs(box).max(axis=0)
        scaled = weights * typical
        self._sizes = abs(scaled).sum(axis=1) + abs(levels)
        self._sizes[self._sizes == 0] = 1.0
        identity = np.eye(len(typical))
        self._normals = np.concatenate([scaled.T / self._sizes, identity, -identity], axis=1)
        self._gains = np.concatenate([levels / self._sizes, box[0] / typical, -box[1] / typical])

    def most_coercive(self, instance: Instance) -> Proof:
        """The x with the best proved coercivity constant or, if that has no limit, with a large one."""
        status, proof = self._solve(instance, self._gains, None, -math.inf, math.inf)
        if status == "unbounded":
            status, proof = self._solve(instance, self._gains, None, -math.inf, 1.0)
        if proof.x is None:  # the box alone gives a bound
            x = np.clip(0.0, instance.low, instance.high)
            return Proof(x, self._level(instance, x, np.zeros(len(self._levels))))
        return proof

    def cheapest(self, instance: Instance) -> Proof:
        """The cheapest x that is proved feasible."""
        assert instance.cost is not None
        cost = instance.cost[1:]
        safety = _USUAL_ERROR + _USUAL_ROUNDING * (self._extent / self._typical) @ abs(self._normals)
        for factor in _SAFETY_FACTORS:
            status, proof = self._solve(instance, self._gains - factor * safety, cost, 0.0, math.inf)
            if status == "unbounded":
                cost = np.zeros(len(cost))
                status, proof = self._solve(instance, self._gains - factor * safety, cost, 0.0, math.inf)
            if proof.level >= 0:
                return proof
            if status == "infeasible":
                break
        return Proof()

    def seems_unbounded(self, instance: Instance) -> bool:
        """Whether the cost falls without limit on the polytope, to the accuracy of the linear program."""
        assert instance.cost is not None
        return self._solve(instance, self._gains, instance.cost[1:], 0.0, math.inf)[0] == "unbounded"

    def has_ray(self, instance: Instance) -> bool:
        """Whether the cost is proved to fall along a direction that keeps any feasible point feasible."""
        sizes = self._typical @ abs(instance.theta[:, 1:])
        cone = directions(instance, 1 / np.where(sizes > 0, sizes, 1.0))
        assert cone.cost is not None
        proof = self.cheapest(cone)
        if proof.x is not None and cone.cost_above(proof.x) < 0:
            return True
        # On the boundary of the cone there is no room for rounding, so each term must be semidefinite by itself.
        for guess in (None, self._solve(cone, self._gains, cone.cost[1:], 0.0, math.inf)[1].x):
            if any((np.sign(weights) * self._box >= 0).all() for weights in ray_weights(cone, guess)):
                return True
        return False

    def _solve(
        self, instance: Instance, gains: Floats, cost: Floats | None, least: float, most: float
    ) -> tuple[str, Proof]:
        """Write the operator as a combination whose gain is within limits. Minimize the cost, or maximize the gain."""
        count, columns = self._normals.shape
        theta = instance.theta * self._typical[:, None]
        sizes = abs(theta).sum(axis=0)
        sizes[sizes == 0] = 1.0
        theta /= sizes
        units = sizes[0] / sizes[1:]
        matrix = np.zeros((count + 1, columns + len(units)))
        matrix[:count, :columns], matrix[:count, columns:], matrix[count, :columns] = (
            self._normals,
            -theta[:, 1:],
            gains,
        )
        objective, low, high = np.zeros((3, matrix.shape[1]))
        if cost is None:
            objective[:columns] = -gains
        else:
            objective[columns:] = cost * units / (abs(cost * units).max() or 1.0)
        high[:columns], low[columns:], high[columns:] = math.inf, instance.low / units, instance.high / units
        row_low, row_high = np.empty((2, count + 1))
        row_low[:count] = row_high[:count] = theta[:, 0]
        row_low[count], row_high[count] = least, most
        outcome = solve_lp(objective, matrix, row_low, row_high, low, high)
        if outcome.status != "optimal":
            return outcome.status, Proof()
        x = np.minimum(np.maximum(outcome.point[columns:] * units, instance.low), instance.high)
        multipliers = np.maximum(outcome.point[: len(self._levels)], 0.0) * (sizes[0] / self._sizes)
        return outcome.status, Proof(x, self._level(instance, x, multipliers))

    def _level(self, instance: Instance, x: Floats, multipliers: Floats) -> float:
        """The lower bound on the operator at x that any nonnegative multipliers prove."""
        missed = instance.weights(x) - multipliers @ self._weights
        charges = (missed * self._box).min(axis=0)
        sizes = (instance.magnitudes(x) + multipliers @ abs(self._weights)) @ self._extent
        operations = np.count_nonzero(multipliers) + len(x) + len(missed) + 2
        rounding = operations * EPSILON * (sizes + multipliers @ abs(self._levels))
        level = float(multipliers @ self._levels + charges.sum() - rounding)
        return level if math.isfinite(level) else -math.inf
