"""The reduced model and its online stage."""

import math
import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._core import Floats, PathLike, Team
from ._answer import Answer, Answers, Tolerance, cost_status, feasibility_status, verdict
from ._checks import parameter_table, parameter_vector, real_array
from ._formulas import Coefficients, Instance
from ._inner import Cuts, best_margin, least_cost
from ._outer import Certificates, OuterSet, Proof

_CUTS_PER_VARIABLE = 12  # the first, small program for the lower bound


@dataclass(frozen=True)
class GreedyStep:
    """The state of the offline stage after a number of full-order solves.

    Attributes
    ----------
    stage
        "feasibility", "cost" or "coercivity".
    worst
        Over the training set: the largest relative gap or, for feasibility, the least proved coercivity constant.
    """

    stage: str
    snapshots: int
    worst: float
    seconds: float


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
        return np.minimum(np.maximum((mu - self.frame[0]) / self.frame[1], -1e6), 1e6)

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
        return np.where(extent > 0, np.maximum(np.median(abs(self.cuts.quotients), axis=0), 1e-9 * extent), 1.0)


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """What `ParametricLMI.reduce` builds and `load` reads. It holds nothing of the size of the full problem.

    Attributes
    ----------
    status
        Why the offline stage ended: "converged", "stalled", "snapshot limit", "time limit", "interrupted" or
        "eigensolver failed". The answers are true in each case.
    history
        A `GreedyStep` for each round.
    snapshots
        The parameter vectors of the full-order solves, in their order.
    """

    status: str
    history: tuple[GreedyStep, ...] = field(repr=False)
    snapshots: Floats = field(repr=False)
    timings: dict[str, float] = field(repr=False)
    _coefficients: Coefficients = field(repr=False)
    _bounds: Bounds = field(repr=False)
    _tolerance: Tolerance = field(repr=False)
    _team: Team = field(default_factory=Team, repr=False)

    def solve(self, mu: Any) -> Any:
        """The `Answer` for a parameter vector, or the `Answers` for the rows of a two-dimensional array.

        Needs no communication, so each rank may ask for its own parameters.
        """
        given, count = real_array(mu, "mu"), self._coefficients.parameter_count
        if given.ndim < 2:
            return self._answer(parameter_vector(given, count))
        return Answers([self._answer(row) for row in parameter_table(given, count, "mu")], len(self._coefficients.low))

    def save(self, path: PathLike) -> None:
        """Write the model as a NumPy archive, atomically. Collective if it was built on several ranks."""
        from ._storage import save

        with self._team.shared_errors():
            if self._team.rank == 0:
                save(self, path)

    def _answer(self, mu: Floats) -> Answer:
        start = time.perf_counter()
        lower, upper, status, proof = self._bounds.bracket(self._coefficients.at(mu), mu, self._tolerance)
        x = (
            proof.x
            if proof.level > 0 or self._coefficients.cost is not None or not len(self._coefficients.low)
            else None
        )
        estimate = upper if math.isfinite(upper) else lower if math.isfinite(lower) else None
        report = verdict(lower, upper, status, self._tolerance, estimate, self._coefficients.cost is not None, True)
        return Answer(lower, upper, status, {"online": time.perf_counter() - start}, x, mu, **report)

    def __str__(self) -> str:
        last = self.history[-1] if self.history else None
        measure = "least margin" if last and last.stage == "feasibility" else "largest relative gap"
        ending = f", {measure} {last.worst:.1e} on the training set" if last else ""
        return f"{self.status} with {len(self.snapshots)} snapshots{ending}"
