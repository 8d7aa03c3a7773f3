"""Strengthen a relaxation until its gap closes."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import EPSILON, Bools, Floats, Ints
from .._citations import cite
from .._control import Interruption, Timings
from .._errors import InputError
from ..moments import Relaxation, tighten
from ..moments._cliques import Cliques, containments, patches, widths
from ..polynomials import monomial_count
from ..sdp import Iterate
from ..sdp._settings import check_positive
from ._options import Options, read_options
from ._problem import Instance, MinimizationProblem
from ._results import MinimizationResult, conclude
from ._search import Outcome, search
from ._solver import infeasible, relax

_WORTH_ANOTHER_SOLVE = 0.8  # of the bounds' widths, in the geometric mean
_HIGHEST_ORDER = 8
_ORDER_BONUS = 4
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
) -> MinimizationResult:
    """Like `minimize`, but strengthen the relaxation until the gap closes or ``time_limit`` seconds have passed.

    It narrows the bounds where that provably loses no minimizer, and widens the cliques or raises their order where
    the moment matrices show a gap. The bracket is for the given bounds, and ``result.notes`` tells each step. Serial.
    """
    check_positive("time_limit", time_limit)
    deadline = time.perf_counter() + time_limit
    problem = MinimizationProblem(J, u, bcs, bounds, constraints)
    if problem._team.size > 1:
        raise InputError("certify is serial only. Run it on one rank, or use minimize with a higher order.")
    options = read_options(
        problem._team, "ipm", solver_parameters, options_prefix, gap_tolerance, False, max_minimizers
    )
    cite("Fantuzzi2024")
    with Interruption() as interruption:
        return _Campaign(problem, options, deadline, interruption, verbose).run()


class _Campaign:
    def __init__(
        self, problem: MinimizationProblem, options: Options, deadline: float, interruption: Interruption, verbose: bool
    ) -> None:
        self._problem, self._options, self._deadline = problem, options, deadline
        self._interruption, self._verbose = interruption, verbose
        self._timings, self._notes = Timings(), list[str]()
        order = problem._check_order(None)
        with self._timings.stage("forms"):
            self._instance = problem._instance("element")
        self._cliques = self._instance.cliques
        self._orders = np.full(self._cliques.shape[0], order)
        self._best: tuple[Instance, Outcome] | None = None
        self._lower, self._iterations = -np.inf, 0

    def run(self) -> MinimizationResult:
        if self._instance.imposed.violated:
            return infeasible(self._timings)
        step, status = "Element cliques", ""
        while not status:
            try:
                outcome, duals = self._solve(step)
            except InputError as error:  # too large for the memory
                if self._best is None:
                    raise
                self._note(f"{step}: not tried. {error}")
                status = "not certified"
                break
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
        return conclude(self._problem, instance, outcome, self._timings, tuple(self._notes))

    def _solve(self, step: str) -> tuple[Outcome, list[tuple[list[Floats], Floats]]]:
        instance, started = self._instance, time.perf_counter()
        duals: list[tuple[list[Floats], Floats]] = []

        def keep_dual(iterate: Iterate, unit: float) -> None:
            gap = iterate.complementarity / max(abs(iterate.objective), 1e-5)
            if len(duals) < len(_SNAPSHOTS) and gap <= _SNAPSHOTS[len(duals)]:
                duals.append(([gram * unit for gram in iterate.grams()], iterate.multipliers * unit))

        if self._best is None:
            known, start = np.inf, self._problem._dofs.read(self._problem.u)
        else:
            earlier, best = self._best
            known, start = best.upper, earlier.scaling.to_physical(best.points[0] if best.points else best.measure.mean)
        with self._timings.stage("relaxation"):
            relaxation = relax(instance, self._cliques, self._orders, self._options)
        options = self._options.with_time_limit(self._deadline - started)
        starts = [instance.to_unit(start)]
        outcome = search(
            relaxation, options, self._timings, None, starts, self._lower, keep_dual, trusted=known < np.inf, hasty=True
        )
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
        if outcome.measure.relaxation.even:
            high = np.maximum(high, -low)
            low = -high
        wide = scaling.high > scaling.low
        if (low > high).any() or not wide.any():
            return ""
        factor = np.exp(np.mean(np.log(np.maximum((high - low)[wide] / (scaling.high - scaling.low)[wide], 1e-3))))
        with self._timings.stage("forms"):
            narrowed = self._problem._instance("element", (low, high))
        if narrowed.imposed.violated or narrowed.program.size != self._instance.program.size:
            return ""
        self._instance = narrowed
        self._note(f"Narrowed the bounds to {factor:.2g} of their width, within [{low.min():.3g}, {high.max():.3g}].")
        return "The same, rescaled" if factor < _WORTH_ANOTHER_SOLVE else ""

    def _strengthen(self, outcome: Outcome) -> str:
        """Take the cheaper of wider cliques and a higher order, where a moment matrix is not that of a few points."""
        full, lower = outcome.measure.clique_ranks
        suspect: Bools = full > lower
        suspect = suspect if suspect.any() else full > 1 if (full > 1).any() else np.ones(len(full), bool)
        near = (self._cliques @ (self._cliques.T @ suspect)).astype(bool)
        raised = np.where(near, np.maximum(self._orders, self._orders[near].min() + 1), self._orders)
        choices = [(self._cliques, raised, f"Order {raised[near].min()} on {near.sum()} cliques")]
        choices = choices if raised.max() <= _HIGHEST_ORDER else []
        wider = patches(self._cliques, near)
        if wider.nnz != self._cliques.nnz or wider.shape != self._cliques.shape:
            inner, outer = containments(self._cliques, wider)
            orders = np.zeros(wider.shape[0], np.int64)
            np.maximum.at(orders, outer, self._orders[inner])
            choices.append((wider, orders, f"Patches around {near.sum()} cliques"))
        if not choices:
            return ""
        # A higher order usually closes far more of the gap, so it may cost more.
        cheap = len(choices) == 2 and _work(*choices[0][:2]) <= _ORDER_BONUS * _work(*choices[1][:2])
        self._cliques, self._orders, step = choices[0 if cheap else -1]
        return step

    def _note(self, text: str) -> None:
        self._notes.append(text)
        if self._verbose:
            print(text, flush=True)


def _work(cliques: Cliques, orders: Ints) -> float:
    pairs, counts = np.unique(np.column_stack([widths(cliques), orders]), axis=0, return_counts=True)
    return sum(
        count * float(monomial_count(n, 2 * order)) ** 2.5
        for (n, order), count in zip(pairs.tolist(), counts, strict=True)
    )


def _describe(relaxation: Relaxation) -> str:
    low, high = relaxation.orders.min(initial=_HIGHEST_ORDER), relaxation.orders.max(initial=1)
    return f"order {high if low >= high else f'{low} to {high}'}, {relaxation.sdp.variable_count} moments"
