"""The online stage: a bracket from two small linear programs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core import Floats
from ...spectral import Cuts
from .._answer import Tolerance, cost_status, feasibility_status
from .._statement._formulas import Instance
from ._inner import best_margin, least_cost
from ._outer import Certificates, OuterSet, Proof

_CUTS_PER_VARIABLE = 12  # the first, small program for the lower bound
_FARTHEST = 1e6  # from the unit cube, so that distances do not overflow
_LEAST_TYPICAL = 1e-9  # of an operator's spectrum: a smaller unit would put its box beyond HiGHS's range


@dataclass(frozen=True, eq=False)
class Bounds:
    """All that the online stage needs. Points are in coordinates that map the training set into the unit cube."""

    box: Floats
    frame: Floats  # the corner of the training set's bounding box, and its sides
    exact: Certificates  # from full-order solves: the paper's set C
    derived: Certificates  # from reduced solves at the training points: the paper's set Xi
    cuts: Cuts
    M_C: int
    M_Xi: int

    def locate(self, mu: Floats) -> Floats:
        return np.minimum(np.maximum((mu - self.frame[0]) / self.frame[1], -_FARTHEST), _FARTHEST)

    def bracket(self, instance: Instance, mu: Floats, tolerance: Tolerance) -> tuple[float, float, str, Proof]:
        """The lower and upper bound, the status, and the proof of the feasible side."""
        with np.errstate(all="ignore"):  # far outside the training range, an overflow leaves its side infinite
            outer = self._outer_set(mu, self.M_C)
            if instance.cost is None:
                proof = outer.most_coercive(instance)
                if len(instance.low):
                    upper = best_margin(instance, self.cuts).bound
                    return proof.level, upper, feasibility_status(proof.level, upper), proof
                weights = instance.theta[:, 0]
                upper = float((self.cuts.quotients @ weights + self.cuts.errors @ abs(weights)).min(initial=math.inf))
                if not math.isfinite(upper - proof.level):
                    return proof.level, upper if math.isfinite(upper) else math.inf, "undecided", proof
                return proof.level, upper, cost_status(proof.level, upper, tolerance), proof
            proof = outer.cheapest(instance)
            if proof.x is None and self.M_C < len(self.exact.levels):
                proof = self._outer_set(mu, len(self.exact.levels)).cheapest(instance)
            upper = math.inf if proof.x is None else instance.cost_above(proof.x)
            lower = self._least_cost(instance, proof.x)
            unbounded = lower == -math.inf and proof.x is not None and outer.has_ray(instance)
            return lower, upper, "unbounded" if unbounded else cost_status(lower, upper, tolerance), proof

    def seems_unbounded(self, instance: Instance, mu: Floats) -> bool:
        """Whether further snapshots are unlikely to give a lower bound."""
        with np.errstate(all="ignore"):
            return self._outer_set(mu, self.M_C).seems_unbounded(instance)

    def _least_cost(self, instance: Instance, x: Floats | None) -> float:
        count = _CUTS_PER_VARIABLE * len(instance.low)
        if x is not None and len(self.cuts) > count:
            few = self.cuts.tightest(instance.weights(x), count)
            estimate = least_cost(instance, few)
            if estimate.bound > -math.inf:
                weights = instance.weights(estimate.x)
                if (self.cuts.quotients @ weights).min() >= (few.quotients @ weights - few.errors @ abs(weights)).min():
                    return estimate.bound
        estimate = least_cost(instance, self.cuts)
        if x is None and estimate.status != "optimal" and best_margin(instance, self.cuts).bound < 0:
            return math.inf
        return estimate.bound

    def _outer_set(self, mu: Floats, exact_count: int) -> OuterSet:
        point = self.locate(mu)
        exact, derived = self.exact.nearest(point, exact_count), self.derived.nearest(point, self.M_Xi)
        weights = np.concatenate([self.exact.weights[exact], self.derived.weights[derived]])
        levels = np.concatenate([self.exact.levels[exact], self.derived.levels[derived]])
        return OuterSet(self.box, self._typical, weights, levels)

    @cached_property
    def _typical(self) -> Floats:
        extent = abs(self.box).max(axis=0)
        typical = np.maximum(np.median(abs(self.cuts.quotients), axis=0), _LEAST_TYPICAL * extent)
        return np.where(extent > 0, typical, 1.0)
