"""The offline stage: solve the full problem where the model is worst, until it is good on the whole training set."""

import math
import warnings
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._core import Floats, SolverError, Stopped
from ...spectral import Cuts
from .._answer import Tolerance, relative_gap
from .._sides._online import Bounds
from .._sides._outer import Certificates
from .._statement._formulas import Coefficients, Instance
from ._cutting import Snapshot, solve_full_order
from ._model import GreedyStep, ReducedModel

_SNAPSHOT_ACCURACY = 0.02  # a snapshot's tolerance, relative to the model's
_CHECK_EVERY = 64  # reduced solves between two looks at the clock and at Ctrl-C


@dataclass(frozen=True)
class GreedySettings:
    tolerance: Tolerance
    M_C: int
    M_Xi: int
    max_snapshots: int
    monitor: Callable[[GreedyStep], Any] | None


class Greedy:
    """Every rank runs the same small programs on the same numbers, so all take the same decisions."""

    def __init__(self, solver: Any, coefficients: Coefficients, points: Floats, settings: GreedySettings) -> None:
        self._solver, self._coefficients, self._points, self._settings = solver, coefficients, points, settings
        self._run = solver.run
        self._instances = [coefficients.at(mu) for mu in points]
        self._goal = "cost" if coefficients.cost else "feasibility" if len(coefficients.low) else "coercivity"
        self._snapshots: list[int] = []
        self._solved: set[tuple[str, int]] = set()
        self._history: list[GreedyStep] = []
        self._reference_margin = 0.0
        self._evaluations = 0
        self._brackets = np.zeros((len(points), 2))  # the latest at each point, to show

    def build(self, bounds: Any) -> ReducedModel:
        """Add snapshots to bounds that have none."""
        run, settings, everywhere = self._run, self._settings, range(len(self._points))
        self._bounds = bounds
        try:
            # With one parameter that enters linearly, the two ends make the model feasible in between.
            for index in dict.fromkeys((0, len(self._points) - 1)):
                self._take_snapshot(self._goal, index)
            if self._goal == "cost" and any(self._assess("cost", index)[1] == "undecided" for index in everywhere):
                self._improve("feasibility")
            status = "converged" if self._improve(self._goal) else "stalled"
        except Stopped as stop:
            status = str(stop) or run.stopped
        record = tuple(self._history), self._points[self._snapshots], {**run.timings, "total": run.seconds}
        return ReducedModel(status, *record, self._coefficients, self._bounds, settings.tolerance, run.team)

    def without_snapshots(self, box: Floats) -> Bounds:
        corner, sides = self._points.min(axis=0), np.ptp(self._points, axis=0)
        sides[sides == 0] = 1.0
        kept = (self._points - corner)[: len(self._points) if self._settings.M_Xi else 0] / sides
        nothing = np.zeros((0, box.shape[1]))
        exact = Certificates(kept[:0], nothing, np.zeros(0))
        derived = Certificates(kept, np.zeros((len(kept), box.shape[1])), np.full(len(kept), -math.inf))
        frame = np.array([corner, sides])
        return Bounds(box, frame, exact, derived, Cuts(nothing, nothing), self._settings.M_C, self._settings.M_Xi)

    def _improve(self, stage: str) -> bool:
        """The greedy loop. Returns whether every training point ends within the tolerance.

        A point's error seldom grows, so an old value stands in for it until it is the largest. The loop ends only on
        values that are all new.
        """
        errors, wanted = np.full(len(self._points), math.inf), np.ones(len(self._points), bool)
        fresh = np.zeros(len(self._points), bool)
        while True:
            candidates = wanted.copy()
            candidates[[index for done, index in self._solved if done == stage]] = False
            order = np.flatnonzero(candidates)
            worst = None
            for index in order[np.argsort(-errors[order], kind="stable")].tolist():
                if worst is not None and errors[worst] >= errors[index]:
                    break
                if not fresh[index]:
                    errors[index], _, wanted[index] = self._assess(stage, index)
                    fresh[index] = True
                if wanted[index] and (worst is None or errors[index] > errors[worst]):
                    worst = index
            if worst is None and not fresh.all():
                for index in np.flatnonzero(~fresh).tolist():
                    errors[index], _, wanted[index] = self._assess(stage, index)
                fresh[:] = True
                continue
            self._record(stage, errors, int(errors.argmax()) if worst is None else worst)
            if worst is None:
                return not wanted.any()
            self._take_snapshot(stage, worst)
            fresh[:] = False

    def _instance(self, stage: str, index: int) -> Instance:
        return self._instances[index] if stage == "cost" else replace(self._instances[index], cost=None)

    def _assess(self, stage: str, index: int) -> tuple[float, str, bool]:
        """Solve the reduced problem at a training point. Returns its error, its status, and whether it needs more."""
        self._evaluations += 1
        if self._evaluations % _CHECK_EVERY == 0:
            self._run.raise_if_stopped()
        instance, tolerance = self._instance(stage, index), self._settings.tolerance
        with self._run.timings.stage("reduced solves"):
            lower, upper, status, proof = self._bounds.bracket(instance, self._points[index], tolerance)
        self._brackets[index] = lower, upper
        if self._settings.M_Xi and proof.x is not None and proof.level > -math.inf:
            self._bounds.derived.weights[index] = instance.weights(proof.x)
            self._bounds.derived.levels[index] = proof.level
        open_ended = stage == "cost" and status == "feasible"
        if status in ("infeasible", "unbounded") or (
            open_ended and self._bounds.seems_unbounded(instance, self._points[index])
        ):
            return -math.inf if stage == "feasibility" else 0.0, status, False
        if stage == "feasibility":
            # A point that was solved in full has shown what margin it allows.
            needed = 0.0 if (stage, index) in self._solved else tolerance.width(min(self._reference_margin, upper))
            return -lower, status, lower <= max(needed, 0.0)
        return relative_gap(lower, upper), status, status != "solved"

    def _take_snapshot(self, stage: str, index: int) -> None:
        if self._snapshots:  # a model needs one
            self._run.raise_if_stopped()
        if len(self._snapshots) == self._settings.max_snapshots:
            raise Stopped("snapshot limit")
        tolerance = Tolerance(*(_SNAPSHOT_ACCURACY * each for each in astuple(self._settings.tolerance)))
        report = partial(self._run.report, f"snapshot {len(self._snapshots) + 1}", printed=False)
        try:
            snapshot = solve_full_order(self._solver, self._instance(stage, index), tolerance, report)
            self._learn(stage, index, snapshot, tolerance)
        except SolverError as error:
            if not self._snapshots:
                raise
            warnings.warn(f"The offline stage ended at mu = {self._points[index]}. {error}", RuntimeWarning, 2)
            raise Stopped("eigensolver failed") from error
        self._snapshots.append(index)
        self._solved.add((stage, index))
        if self._run.stopped:
            raise Stopped

    def _learn(self, stage: str, index: int, snapshot: Snapshot, tolerance: Tolerance) -> None:
        """Add to the bounds what the full solve at a training point proved."""
        cuts = self._solver.subspace.cuts(snapshot.weights) if snapshot.cuts is None else snapshot.cuts
        exact = self._bounds.exact
        if snapshot.x is not None:
            exact = exact.extended(self._bounds.locate(self._points[index]), snapshot.weights, snapshot.level)
        self._bounds = replace(self._bounds, exact=exact, cuts=self._bounds.cuts + cuts)
        if stage == "feasibility":
            self._reference_margin = max(self._reference_margin, snapshot.level)

    def _record(self, stage: str, errors: Floats, index: int) -> None:
        worst = float(-errors[index] if stage == "feasibility" else errors[index])
        step = GreedyStep(stage, len(self._snapshots), worst, self._run.seconds)
        self._history.append(step)
        self._run.report(f"{stage}, {step.snapshots} snapshots, worst {worst:.2e}", *self._brackets[index])
        if self._settings.monitor:
            self._settings.monitor(step)


class InfSupGreedy(Greedy):
    """The same loop, with a `SingularSolver` and `InfSupBounds`."""

    def __init__(self, solver: Any, coefficients: Coefficients, points: Floats, settings: GreedySettings) -> None:
        super().__init__(solver, coefficients, points, settings)
        self._goal = "inf-sup"

    def _learn(self, stage: str, index: int, snapshot: Snapshot, tolerance: Tolerance) -> None:
        weights, level, upper = snapshot.weights, snapshot.level, snapshot.upper
        relative = max(tolerance.relative, tolerance.gap)
        factors, errors = self._solver.images()
        rates = self._solver.rates(weights, level, max(relative, 1 - level / upper) if level else relative)
        self._bounds = self._bounds.extended(weights=weights, levels=level, rates=rates, factors=factors, errors=errors)
