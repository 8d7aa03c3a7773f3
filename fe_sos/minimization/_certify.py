"""Strengthen a relaxation until its gap closes."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import EPSILON, Floats, InputError, Interruption, Timings
from ..moments import Relaxation, tighten
from ..sdp import Iterate
from ._findings import CONTRADICTION, Findings
from ._methods import choose_method, find, relax, summarize
from ._options import Options, read_options
from ._problem import Instance, MinimizationProblem
from ._results import MinimizationResult, conclude
from ._search import Outcome, search
from ._strengthening import HIGHEST_ORDER, Step, stronger

_WORTH_ANOTHER_SOLVE = 0.8  # of the bounds' widths, in the geometric mean
_SNAPSHOTS = (1e-1, 1e-2, 1e-3)  # relative duality gaps at which the dual point is kept for tightening


def certify(
    J: Any,
    u: Any,
    bcs: Any = None,
    bounds: Any = None,
    *,
    time_limit: float = 600.0,
    constraints: Any = (),
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    gap_tolerance: float = 1e-5,
    verbose: bool = False,
    max_minimizers: int = 16,
    method: str = "auto",
) -> MinimizationResult:
    """Like `minimize`, but strengthen the relaxation until the gap closes or ``time_limit`` seconds have passed.

    If curvature leaves a gap, it goes on with moments, on one rank only. It narrows the bounds where that provably
    loses no minimizer, and widens the cliques or raises their order where the moment matrices show a gap. The bracket
    is for the given bounds, and ``result.notes`` tells each step.
    """
    problem, timings = MinimizationProblem(J, u, bcs, bounds, constraints), Timings()
    arguments = solver_parameters, options_prefix, gap_tolerance, verbose, max_minimizers
    options = read_options(problem._team, "ipm", *arguments).lasting(time_limit)

    def by_moments(earlier: Findings | None) -> Findings:
        if problem._team.size > 1:
            raise InputError("The moments of certify are serial only. Use one rank, or minimize with a higher order.")
        with Interruption() as interruption:
            return _Campaign(problem, options, timings, interruption).run(earlier)

    method = choose_method(method, options, solver_parameters=solver_parameters)
    return conclude(problem, find(problem, method, options, timings, by_moments), timings)


class _Campaign:
    def __init__(
        self, problem: MinimizationProblem, options: Options, timings: Timings, interruption: Interruption
    ) -> None:
        self._problem, self._options, self._deadline = problem, replace(options, verbose=False), options.deadline
        self._interruption, self._verbose = interruption, options.verbose
        self._timings, self._notes = timings, list[str]()
        order = problem._check_order(None)
        with self._timings.stage("forms"):
            self._instance = problem._instance("element")
        cliques = self._instance.cliques
        self._step = Step(cliques, np.full(cliques.shape[0], order), "Element cliques")
        self._pace = self._refused = np.inf  # the work done in a second, and the least that the memory refused
        self._best: tuple[Instance, Outcome] | None = None
        self._lower, self._iterations = -np.inf, 0

    def run(self, earlier: Findings | None) -> Findings:
        if self._instance.imposed.violated:
            return Findings("moments", np.inf, notes=(CONTRADICTION,))
        self._start = earlier.points[0] if earlier and earlier.points else self._problem._dofs.read(self._problem.u)
        step, status, outcome = self._step.description, "", None
        while not status:
            try:
                outcome, duals = self._solve(step)
            except InputError as error:  # too large for the memory
                if outcome is None:
                    raise
                self._note(f"{step}: not tried. {error}")
                self._refused = self._step.work
                step = self._strengthen(outcome)
                status = "" if step else "not certified"
                continue
            if outcome.status in ("certified", "infeasible"):
                status = outcome.status
            elif self._interruption.requested:
                status = "interrupted"
            elif time.perf_counter() > self._deadline:
                status = "time limit"
            else:
                step = self._narrow(outcome, duals) or self._strengthen(outcome)
                status = "" if step else "not certified"
        assert self._best is not None
        instance, outcome = self._best
        outcome = replace(outcome, lower=self._lower, status=status, iterations=self._iterations)
        return summarize(instance, outcome, self._timings, tuple(self._notes))

    def _solve(self, step: str) -> tuple[Outcome, list[tuple[list[Floats], Floats]]]:
        instance, started = self._instance, time.perf_counter()
        duals: list[tuple[list[Floats], Floats]] = []

        def keep_dual(iterate: Iterate, unit: float) -> None:
            gap = iterate.complementarity / max(abs(iterate.objective), 1e-5)
            if len(duals) < len(_SNAPSHOTS) and gap <= _SNAPSHOTS[len(duals)]:
                duals.append(([gram * unit for gram in iterate.grams()], iterate.multipliers * unit))

        if self._best is None:
            known, start = np.inf, self._start
        else:
            earlier, best = self._best
            known, start = best.upper, earlier.scaling.to_physical(best.points[0] if best.points else best.measure.mean)
        with self._timings.stage("relaxation"):
            relaxation = relax(instance, self._step.cliques, self._step.orders, self._options)
        options = self._options.until_deadline(self._problem._team)
        starts, before = [instance.to_unit(start)], self._factoring_time()
        outcome = search(
            relaxation, options, self._timings, None, starts, self._lower, keep_dual, trusted=known < np.inf, hasty=True
        )
        self._pace = self._step.work / max(self._factoring_time() - before, 1e-9)
        # The narrowed bounds hold every point that is as good as the best known one.
        self._lower = max(self._lower, min(outcome.lower, known))
        self._iterations += outcome.iterations
        if self._best is None or outcome.upper <= known + 1e-3 * outcome.allowed_gap:
            self._best = instance, outcome
        bracket = f"[{self._lower:.9g}, {min(outcome.upper, known):.9g}]"
        self._note(f"{step}: {_describe(relaxation)}, {bracket} after {time.perf_counter() - started:.1f} s.")
        return outcome, duals

    def _narrow(self, outcome: Outcome, duals: list[tuple[list[Floats], Floats]]) -> str:
        """Narrow the bounds. Returns what was done, if that alone is worth another solve."""
        assert self._best is not None
        best, scaling = self._best[1], self._instance.scaling
        if not (duals and best.points):
            return ""
        low, high, size = scaling.low, scaling.high, len(scaling.low)
        with self._timings.stage("tightening"):
            for grams, multipliers in duals:
                sides = tighten(outcome.measure.relaxation, grams, multipliers, best.upper + best.allowed_gap)
                least, most = (scaling.centre + scaling.scale * side[:size] for side in sides)
                margin = 4 * EPSILON * (np.abs(scaling.centre) + scaling.scale)
                low, high = np.fmax(low, least - margin), np.fmin(high, most + margin)
        if outcome.measure.relaxation.even:  # about the centre of the box, which need not be zero
            reach = np.maximum(high - scaling.centre, scaling.centre - low)
            low = np.clip(scaling.centre - reach, scaling.low, low)
            high = np.clip(scaling.centre + reach, high, scaling.high)
        wide = scaling.high > scaling.low
        if (low > high).any() or not wide.any():
            return ""
        if self._instance.balls and self._gains_nothing(outcome, low, high):
            return ""
        factor = np.exp(np.mean(np.log(np.maximum((high - low)[wide] / (scaling.high - scaling.low)[wide], 1e-3))))
        with self._timings.stage("forms"):
            narrowed = self._problem._instance("element", (low, high))
        if narrowed.imposed.violated or narrowed.program.size != self._instance.program.size:
            return ""
        self._instance = narrowed
        self._note(f"Narrowed the bounds to {factor:.2g} of their width, within [{low.min():.3g}, {high.max():.3g}].")
        return "The same, rescaled" if factor < _WORTH_ANOTHER_SOLVE else ""

    def _gains_nothing(self, outcome: Outcome, low: Floats, high: Floats) -> bool:
        """A box beside the balls slows the solver. It pays only if it cuts the moments off, or cures a stiff solve."""
        if outcome.status != "not certified" or outcome.statistics["orthogonal"]:
            return False
        program, scaling = self._instance.program, self._instance.scaling
        sides = [np.append(scaling.to_unit(x), z[len(x) :]) for x, z in ((low, program.low), (high, program.high))]
        return outcome.measure.lies_within(*sides)

    def _strengthen(self, outcome: Outcome) -> str:
        """Returns the step, or nothing if no stronger relaxation fits into the time and the memory."""
        affordable = self._pace * (self._deadline - time.perf_counter())
        if (step := stronger(outcome.measure, affordable, self._refused)) is None:
            self._note("No stronger relaxation is left that fits into the time and the memory.")
            return ""
        self._step = step
        return step.description

    def _factoring_time(self) -> float:
        """The stages whose time grows with `Step.work`. Others include compiling."""
        return sum(self._timings.get(stage, 0.0) for stage in ("schur", "factorization"))

    def _note(self, text: str) -> None:
        self._notes.append(text)
        if self._verbose:
            print(text, flush=True)


def _describe(relaxation: Relaxation) -> str:
    low, high = relaxation.orders.min(initial=HIGHEST_ORDER), relaxation.orders.max(initial=1)
    return f"order {high if low >= high else f'{low} to {high}'}, {relaxation.sdp.variable_count} moments"
