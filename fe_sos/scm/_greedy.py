"""The offline stage: solve the full problem where the model is worst, until it is good on the whole training set."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import Floats, Interruption, SolverError, progress_bar
from ._answer import Tolerance, relative_gap
from ._cutting import solve_full_order
from ._eigen import Eigensolver
from ._formulas import Coefficients, Instance
from ._inner import Cuts
from ._model import Bounds, GreedyStep, ReducedModel
from ._outer import Certificates

_SNAPSHOT_ACCURACY = 0.02  # a snapshot's tolerance, relative to the model's
_CHECK_EVERY = 64  # reduced solves between two looks at the clock and at Ctrl-C


@dataclass(frozen=True)
class GreedySettings:
    tolerance: Tolerance
    M_C: int
    M_Xi: int
    max_snapshots: int
    time_limit: float
    monitor: Callable[[GreedyStep], Any] | None
    verbose: bool


class _Stop(Exception):
    """Ends the offline stage, with the model's status as its message."""


class Greedy:
    """Every rank runs the same small programs on the same numbers, so all take the same decisions."""

    def __init__(
        self, solver: Eigensolver, coefficients: Coefficients, points: Floats, settings: GreedySettings
    ) -> None:
        self._start = time.perf_counter()
        self._solver, self._coefficients, self._points, self._settings = solver, coefficients, points, settings
        self._team = solver.pencil.team
        self._instances = [coefficients.at(mu) for mu in points]
        self._goal = "cost" if coefficients.cost else "feasibility" if len(coefficients.low) else "coercivity"
        self._snapshots: list[int] = []
        self._solved: set[tuple[str, int]] = set()
        self._history: list[GreedyStep] = []
        self._reference_margin = 0.0
        self._evaluations = 0

    def run(self, find_box: Callable[[], Floats]) -> ReducedModel:
        shown = self._team.rank == 0 and not self._settings.verbose
        with Interruption() as self._interruption, progress_bar("offline", shown, unit=" snapshots") as self._bar:
            self._bounds = self._without_snapshots(find_box())
            try:
                # With one parameter that enters linearly, the two ends make the model feasible in between.
                for index in dict.fromkeys((0, len(self._points) - 1)):
                    self._take_snapshot(self._goal, index)
                if self._goal == "cost" and any(self._assess("cost", i)[1] == "undecided" for i in self._all()):
                    self._improve("feasibility")
                status = "converged" if self._improve(self._goal) else "stalled"
            except _Stop as stop:
                status = str(stop)
        timings = {**self._solver.timings, "total": time.perf_counter() - self._start}
        return ReducedModel(
            status,
            tuple(self._history),
            self._points[self._snapshots],
            timings,
            self._coefficients,
            self._bounds,
            self._settings.tolerance,
            self._team,
        )

    def _all(self) -> range:
        return range(len(self._points))

    def _without_snapshots(self, box: Floats) -> Bounds:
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
            self._record(stage, float(errors.max() if worst is None else errors[worst]))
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
            self._stop_if_asked()
        instance, tolerance = self._instance(stage, index), self._settings.tolerance
        with self._solver.timings.stage("reduced solves"):
            lower, upper, status, proof = self._bounds.bracket(instance, self._points[index], tolerance)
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
            self._stop_if_asked()
        if len(self._snapshots) == self._settings.max_snapshots:
            raise _Stop("snapshot limit")
        wanted = self._settings.tolerance
        tolerance = Tolerance(_SNAPSHOT_ACCURACY * wanted.relative, _SNAPSHOT_ACCURACY * wanted.absolute)
        try:
            snapshot = solve_full_order(self._solver, self._instance(stage, index), tolerance)
        except SolverError as error:
            if not self._snapshots:
                raise
            warnings.warn(f"The offline stage ended at mu = {self._points[index]}. {error}", RuntimeWarning, 2)
            raise _Stop("eigensolver failed") from error
        exact = self._bounds.exact
        if snapshot.x is not None:
            exact = exact.extended(self._bounds.locate(self._points[index]), snapshot.weights, snapshot.level)
        self._bounds = replace(self._bounds, exact=exact, cuts=self._bounds.cuts + snapshot.cuts)
        if stage == "feasibility":
            self._reference_margin = max(self._reference_margin, snapshot.level)
        self._snapshots.append(index)
        self._solved.add((stage, index))
        self._bar.update()

    def _record(self, stage: str, error: float) -> None:
        worst = -error if stage == "feasibility" else error
        step = GreedyStep(stage, len(self._snapshots), worst, time.perf_counter() - self._start)
        self._history.append(step)
        self._bar.set_postfix_str(f"{stage}: worst {worst:.1e}", refresh=False)
        if self._settings.verbose and self._team.rank == 0:
            print(f"{stage}: {step.snapshots} snapshots, worst {worst:.2e}, {step.seconds:.1f} s", flush=True)
        if self._settings.monitor:
            self._settings.monitor(step)

    def _stop_if_asked(self) -> None:
        if self._team.any(self._interruption.requested):
            raise _Stop("interrupted")
        if self._team.any(time.perf_counter() - self._start > self._settings.time_limit):
            raise _Stop("time limit")
