"""The online stage for an inf-sup constant b, the least ``|A(w) u|`` for ``|u| = 1``, where ``A(w) = sum(w_q A_q)``.

A snapshot j has the weights ``w_j``, a level ``b_j <= b(w_j)``, and rates with ``|A_q u| <= r_jq |A(w_j) u|``. Write
``y = A(w) u`` and ``y_j = A(w_j) u``. Then ``|y - y_j| <= d_j |y_j|`` for the distance ``d_j = r_j.|w - w_j|``. Keep
the snapshots with ``d_j < 1``. For them ``|y| >= (1 - d_j) |y_j|``, so that ``|A_q u| <= k_q |y|`` for the least
``k_q = r_jq / (1 - d_j)``. Now add the identities ``|y|^2 - 2 y.(y - y_j) = |y_j|^2 - |y - y_j|^2`` with any
multipliers ``m_j >= 0``:

    b^2 (sum(m_j) + 2 k.|sum(m_j (w - w_j))|) >= sum(m_j (1 - d_j^2) b_j^2).

One snapshot alone gives ``(1 - d_j) b_j``, which falls to zero just where a resonance is. Among several, the error is
of second order in the distances. A linear program proposes the multipliers.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._core import EPSILON, TINY, Floats
from .._answer import Tolerance, cost_status
from .._statement._formulas import Instance
from ._highs import solve_lp
from ._outer import Proof


@dataclass(frozen=True, eq=False)
class InfSupBounds:
    """A row for each snapshot. Its mode u has ``|A(w) u| <= |factors[j] w| + errors[j].|w|``. Rates may be inf."""

    weights: Floats
    levels: Floats
    rates: Floats
    factors: Floats
    errors: Floats
    M_C: int

    @classmethod
    def empty(cls, count: int, M_C: int) -> "InfSupBounds":
        nothing = np.zeros((0, count))
        return cls(nothing, np.zeros(0), nothing, np.zeros((0, count, count)), nothing, M_C)

    def extended(self, **row: Floats | float) -> "InfSupBounds":
        longer = {name: np.concatenate([getattr(self, name), np.asarray(value)[None]]) for name, value in row.items()}
        return replace(self, M_C=self.M_C, **longer)

    def bracket(self, instance: Instance, mu: Floats, tolerance: Tolerance) -> tuple[float, float, str, Proof]:
        """As `Bounds.bracket`."""
        weights = instance.theta[:, 0]
        with np.errstate(all="ignore"):  # far outside the training range, an overflow only loses a snapshot
            lower = self._lower(weights)
            uppers = np.hypot.reduce(abs(self.factors @ weights), axis=1) + self.errors @ abs(weights)
        upper = float(uppers.min(initial=math.inf, where=np.isfinite(uppers))) + (TINY if weights.any() else 0.0)
        return lower, upper, cost_status(lower, upper, tolerance), Proof(np.zeros(0), lower)

    def _lower(self, weights: Floats) -> float:
        steps = weights - self.weights
        distances = np.where(steps == 0, 0.0, abs(steps) * self.rates).sum(axis=1) * (1 + (len(weights) + 2) * EPSILON)
        near = np.argsort(distances, kind="stable")[: self.M_C]
        near = near[(distances[near] < 1) & (self.levels[near] > 0)]
        if not len(near):
            return 0.0
        moved, room, levels = steps[near].any(axis=0), 1 - distances[near], self.levels[near]
        steps = (steps[near] * (self.rates[near] / room[:, None]).min(axis=0))[:, moved]
        gains = room * (2 - room) * (levels / levels.max()) ** 2
        bound = float((room * levels).max())
        if len(near) > 1 and moved.any() and (multipliers := _multipliers(steps, gains)).any():
            drift = abs(multipliers @ steps) + (len(near) + 4) * EPSILON * multipliers @ abs(steps)
            bound = max(bound, levels.max() * math.sqrt(multipliers @ gains / (multipliers.sum() + 2 * drift.sum())))
        return max(float(bound * (1 - (len(near) + len(weights) + 8) * EPSILON)) - TINY, 0.0)


def _multipliers(steps: Floats, gains: Floats) -> Floats:
    """Maximize the right side while the bracket on the left is one. The drift is split into its two signs."""
    identity = np.eye(steps.shape[1])
    matrix = np.block([[steps.T, identity, -identity], [np.ones(len(gains)), np.full(2 * len(identity), 2.0)]])
    sides, cost = np.append(np.zeros(len(identity)), 1.0), np.append(-gains, np.zeros(2 * len(identity)))
    outcome = solve_lp(cost / gains.max(), matrix, sides, sides, np.zeros(len(cost)), np.full(len(cost), math.inf))
    return np.maximum(outcome.point[: len(gains)], 0.0)
