"""Solve one relaxation, with Newton's method beside it, until the two bounds meet or the relaxation has no more.

Nothing here can make a bound false: `moments.lower_bound` proves one from any iterate.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ... import sdp
from ..._core import Floats, InputError, Timings
from ...moments import Measure, Relaxation, cellwise_bound, lower_bound
from ...sdp import Iterate, Status
from .._report._findings import Findings
from .._statement._problem import REMEDY, Instance
from .._statement._run import MinimizationRun
from .._upper._candidates import Candidates
from .._upper._polynomial_descent import PolynomialDescent
from ._attempts import Attempt, Plan, Progress, Workspaces, cost_unit

_FIRST_POLISH = 1e-3  # relative duality gap at which the moments are first worth Newton's time
_POLISH_EVERY = 100  # factor by which the gap must fall before the next try
_SCOUT_POLISH, _SCOUT_POLISH_EVERY = 3e-2, 3  # the same for a solve that is there to find the point
_CLEAR = 2e-3  # relative duality gap at which the moments have chosen among the local minima
_CONVERGED = 3e-3  # duality gap, as a share of the allowed gap, at which the relaxation has no more to give
_OPEN = 0.1  # the same, where the relaxation's own gap is ten times the allowed one
_SURELY_OPEN = 0.05  # the same, as a share of the relaxation's own gap, if a stronger relaxation follows
_SNAPSHOTS = (1e-1, 1e-2, 1e-3)  # relative duality gaps at which the dual point is then kept for tightening
_ZERO_OBJECTIVE = 1e-5  # in the unit of cost: below it a duality gap counts as absolute
_FEASIBLE = 1e-9  # primal residual from which the moments' objective is believed
_ROUNDED_RESIDUAL = 1e-13  # a dual residual that small may rise without a loss
_NEVER_MET = 1e-18  # the solver's tolerance, where the monitor knows better when to stop
_FAR_ALONG_RAY = 1e3  # ceilings: a ray that is scaled so proves a bound that no point attains
_EXTRA_STARTS = 4


class MomentSearch:
    """It follows the iterates, and spends time on Newton's method and on proofs only when they may pay.

    One that is ``preliminary`` ends once the gap is sure to stay open, and prints no iterations.

    Attributes
    ----------
    measure
        The moments that were looked at last; in the end, the solution.
    duals
        Gram matrices and multipliers from the way, if the search is preliminary.
    """

    def __init__(
        self, instance: Instance, relaxation: Relaxation, run: MinimizationRun, preliminary: bool = False
    ) -> None:
        self._instance, self._relaxation, self._run, self._preliminary = instance, relaxation, run, preliminary
        self._solved, self._notes = False, tuple[str, ...]()
        run.witnesses.instance = run.witnesses.instance or instance  # its balls are stated even if no proof comes
        with run.timings.stage("newton"):
            self._candidates = Candidates(PolynomialDescent(instance, run.prefix, self._cuts_newton_short), run)
        self._unit = cost_unit(instance)
        self._lower, self._progress = -np.inf, Progress(Attempt(relaxation), -np.inf)
        self._measured: Floats | None = None
        self.duals: list[tuple[list[Floats], Floats]] = []

    def search(
        self,
        start: Floats | None = None,
        trusted: bool = False,
        lower: float = -np.inf,
        workspaces: Workspaces | None = None,
        simpler: Callable[[], Relaxation] | None = None,
    ) -> Findings:
        """The physical ``start`` is tried first if it is ``trusted`` or the solve is dear, and otherwise if the moments
        lead to no proof. ``simpler`` builds a relaxation of a lower order, which may spare this one.
        """
        scaling, self._lower = self._instance.scaling, lower
        starts = [] if start is None else [scaling.to_unit(start)]
        with closing(self._candidates.descent), np.errstate(all="ignore"):
            self._candidates.polish(starts if trusted else ())
            workspaces = defaultdict(sdp.Workspace) if workspaces is None else workspaces
            solution = self._run_attempts([] if trusted else starts, simpler, workspaces)
            self._solved = True
            if _status(solution.status) != "not certified" and self._lower < np.inf:
                best = next(iter(self._candidates.best(-np.inf)), None)
                self._lower = cellwise_bound(self._relaxation.program, self._lower, self._run, best)
            if self._lower == np.inf:
                findings = Findings(np.inf)
            else:
                findings = self._extract(() if trusted else starts, _status(solution.status))
        relaxation, team = self._relaxation, self._run.team
        with self._run.timings.stage("extraction"):
            points = [scaling.to_physical(z) for z in findings.minimizers]
            ranks, flat = self.measure.summary()
        sharing = relaxation.sdp.sharing
        statistics = {name: float(team.sum(value)) for name, value in solution.statistics.items()}
        statistics |= {"moments": sharing.total(np.ones(len(relaxation.unknown))), "interface": sharing.interface_size}
        return replace(
            findings,
            method="moments",
            notes=findings.notes + self._notes,
            minimizers=points,
            relaxed=scaling.to_physical(self.measure.mean),
            bounds_active=bool(points) and self._instance.touches_a_sphere(points[0]),
            order=int(team.max(relaxation.orders.max(initial=1))),
            iterations=solution.iterations,
            ranks=ranks,
            flat=flat,
            statistics=statistics | {"cliques": team.sum(len(relaxation.orders))},
        )

    def _extract(self, starts: Sequence[Floats], status: str) -> Findings:
        """Polish the points that the moments suggest: first for one that meets the bound, and then for all that do."""
        candidates, measure, most = self._candidates, self.measure, self._run.max_minimizers
        if not candidates.meets(self._lower):
            samples = map(measure.sample, range(_EXTRA_STARTS // 2))
            tries = chain([measure.mean], starts, measure.points(_EXTRA_STARTS), samples)
            candidates.polish(self._until_stopped(tries), until=self._lower)
        joins, rough = [], False
        if candidates.meets(self._lower) and self._run.must_stop() != "interrupted":
            candidates.add_mirror_images(self._relaxation.sign_changes(), most)  # spares Newton's method most joins
            with self._run.timings.stage("extraction"):
                joins = list(measure.points(most + 1))
                # Without a flat extension the atoms are rough, and there may be infinitely many minimizers.
                rough = bool(joins) and not measure.summary()[1]
            tries = chain(joins[:most], map(measure.sample, range(_EXTRA_STARTS if rough else 0)))
            candidates.polish(self._until_stopped(filter(candidates.is_new, tries)))
        candidates.add_mirror_images(self._relaxation.sign_changes(), most)
        points = candidates.best(self._lower)
        # A thin relaxation lacks the squares that tell a segment from its two ends.
        continuum = bool(rough or (joins and self._relaxation.thin)) and candidates.lie_on_a_continuum(points)
        findings = Findings.of(candidates, self._lower, status, most, continuum=continuum)
        return replace(findings, truncated=len(points) + (len(joins) > most) > most)

    def _until_stopped(self, points: Iterator[Floats]) -> Iterator[Floats]:
        for point in points:
            yield point
            if self._run.must_stop():
                return

    def _cuts_newton_short(self) -> bool:
        """After a stop, the one descent that gives the upper bound still runs to its end."""
        return not self._solved and bool(self._run.must_stop())

    def _look_at(self, y: Floats) -> None:
        """The solve often ends at the iterate that was last polished, whose atoms are then known already."""
        if self._measured is None or self._run.team.any(not np.array_equal(y, self._measured)):
            self._measured, self.measure = y, Measure(self._progress.attempt.relaxation, y)

    def _run_attempts(
        self, starts: list[Floats], simpler: Callable[[], Relaxation] | None, workspaces: Workspaces
    ) -> sdp.Solution:
        """The last solution, with the iterations of all, their mean factorization, and their largest memory."""
        relaxation, given = self._relaxation, self._lower
        plan = Plan(self._instance, self._candidates, self._run, workspaces, starts)
        attempts = plan.attempts(relaxation, simpler)
        if self._preliminary:  # tightening needs the usual path, and later relaxations follow a failure
            attempts = chain(plan.trials(relaxation) if given == -np.inf else (), [Attempt(relaxation)])
        iterations, flops, memory = 0, 0.0, 0.0
        solution: sdp.Solution
        for attempt in attempts:
            earlier, self._progress, self._measured = self._progress, Progress(attempt, given), None
            try:
                solution = self._solve(attempt, iterations, workspaces[attempt.key])
            except InputError as error:  # too large for the memory
                if earlier.attempt.role != "scout":
                    raise
                self._progress, self._notes = earlier, (f"Only a weaker relaxation was solved. {error}",)
                if self._was_judged(solution):  # a scout that gave up has not proved its last iterate
                    self._prove(solution.grams, solution.multipliers, self._unit)
                self._look_at(solution.y)
                break
            iterations, plan.last_bound = iterations + solution.iterations, solution.dual_objective * self._unit
            flops += solution.iterations * solution.statistics.get("factor_flops", 0.0)
            memory = max(memory, solution.statistics.get("memory", 0.0))
            if self._is_last(solution):
                break
        if iterations > solution.iterations:
            solution.statistics.update(factor_flops=flops / iterations, memory=memory)
        return replace(solution, iterations=iterations)

    def _is_last(self, solution: sdp.Solution) -> bool:
        """If so, the measure is the solution's."""
        attempt, closed = self._progress.attempt, self._candidates.meets(self._progress.lower)
        halted = solution.status in (Status.TIME_LIMIT, Status.INTERRUPTED, Status.ITERATION_LIMIT)
        solved = attempt.is_usual or (attempt.role == "full" and _status(solution.status) == "not certified")
        if closed and attempt.centre is not None and not self._progress.is_complete:
            closed = solved = False
        if not (closed or halted or solved or self._lower == np.inf):
            return False
        interior = attempt.relaxation.sdp.interior
        # An unfinished trial has only the moments that it was given.
        self._look_at(interior if attempt.role == "trial" and not closed and interior is not None else solution.y)
        if halted or self._lower == np.inf or attempt.relaxation is self._relaxation:
            return True
        with self._run.timings.stage("extraction"):  # a higher order may tell more minimizers apart
            return self.measure.summary()[1]

    def _solve(self, attempt: Attempt, spent: int, workspace: sdp.Workspace) -> sdp.Solution:
        run, relaxation = self._run, attempt.relaxation
        solver = run.sdp.by_default(_NEVER_MET) if (own := run.sdp.name == "ipm") else run.sdp
        if (limit := solver.settings.max_iterations) is not None:
            solver = replace(solver, settings=replace(solver.settings, max_iterations=limit - spent))
        loud = run.verbose and not (own or self._preliminary)
        with (Timings() if own else run.timings).stage("sdp"):
            solve = partial(solver.solve, run, verbose=loud, workspace=workspace, check_rays=False, _remedy=REMEDY)
            solution = attempt.solve(solve, self._unit, self._follow)
        for stage, seconds in solution.timings.items() if own else ():
            run.timings[stage] = run.timings.get(stage, 0.0) + seconds
        if solution.status is Status.INFEASIBLE:
            self._prove(solution.grams, solution.multipliers, _FAR_ALONG_RAY * relaxation.ceiling)
        elif not self._was_judged(solution):
            self._prove(solution.grams, solution.multipliers, self._unit)
        return solution

    def _was_judged(self, solution: sdp.Solution) -> bool:
        return solution.status is Status.STOPPED and self._progress.judged == solution.iterations

    def _follow(self, iterate: Iterate) -> bool:
        """Whether the solve may stop at this iterate."""
        candidates, unit, progress = self._candidates, self._unit, self._progress
        role, objective, dual = progress.attempt.role, iterate.objective * unit, iterate.dual_objective * unit
        size, feasible = max(abs(iterate.objective), _ZERO_OBJECTIVE), iterate.primal_residual <= _FEASIBLE
        if self._preliminary and role == "full" and len(self.duals) < len(_SNAPSHOTS):
            if iterate.complementarity / size <= _SNAPSHOTS[len(self.duals)]:
                self.duals.append(([gram * unit for gram in iterate.grams()], iterate.multipliers * unit))
        gap = max(iterate.complementarity * unit, abs(objective - dual))
        relative_gap = max(gap / (size * unit), iterate.primal_residual)
        first, factor = (_SCOUT_POLISH, _SCOUT_POLISH_EVERY) if role == "scout" else (_FIRST_POLISH, _POLISH_EVERY)
        due = role != "trial" and relative_gap <= min(first, progress.polished_at / factor)
        if due and not candidates.meets(objective):
            progress.polished_at = relative_gap
            self._look_at(iterate.y)
            if role == "scout":  # its atoms are rough, and Newton's method is slow from them
                candidates.polish([self.measure.mean])
                candidates.polish(() if candidates.meets(objective + gap) else self.measure.points(2), until=objective)
            else:
                candidates.polish(chain(self.measure.points(2), [self.measure.mean]), until=objective)
        allowed = candidates.allowed_gap(candidates.upper if candidates.meets(objective) else objective)
        own_gap = candidates.upper - objective if candidates.found and not candidates.meets(objective) else 0.0
        enough = (_OPEN if own_gap > 10 * allowed else _CONVERGED) * allowed
        enough = _SURELY_OPEN * own_gap if self._preliminary and own_gap else enough
        converged = gap <= enough and feasible
        # Once rounding spoils the residual, an earlier iterate may prove more than the last.
        spoilt = iterate.dual_residual > max(10 * progress.least_residual, _ROUNDED_RESIDUAL) and role == "full"
        progress.least_residual = min(progress.least_residual, iterate.dual_residual)
        worthwhile = (candidates.meets(dual) or (spoilt and dual > self._lower)) and relative_gap <= 0.1
        if converged or worthwhile or dual > 2 * self._relaxation.ceiling:
            self._prove(iterate.grams(), iterate.multipliers, unit)
            progress.judged = iterate.iteration
        figures = f"moments {objective: .8e}  dual {dual: .8e}  residual {iterate.dual_residual:.0e}"
        stage = f"{iterate.iteration:3d}  {figures}  bracket" if self._run.verbose else f"SDP gap {relative_gap:.0e}"
        stage = stage if role == "full" else f"{stage} ({role})"
        self._run.report(stage, self._lower, candidates.upper, printed=not self._preliminary)
        if candidates.meets(progress.lower):
            return progress.may_end(iterate) or self._lower == np.inf
        if self._lower == np.inf or converged:
            return True
        # A mild form is seldom at fault, so its moments get time to show a better point.
        is_mild = bool((weakening := progress.attempt.weakening) and weakening.is_mild)
        hopeless = role == "scout" and due and feasible and own_gap > 0 and (relative_gap <= _CLEAR or not is_mild)
        if hopeless or (role == "trial" and progress.has_strayed(iterate, feasible and objective < candidates.upper)):
            progress.judged = iterate.iteration
            return True
        return False

    def _prove(self, grams: list[Floats], multipliers: Floats, factor: float) -> None:
        progress = self._progress
        with self._run.timings.stage("certificate"):
            for gram in grams:
                gram *= factor
            bound = lower_bound(relaxation := progress.attempt.relaxation, grams, multipliers * factor)
            self._run.witnesses.add_moments(bound, self._instance, relaxation, grams, multipliers * factor)
        progress.lower, self._lower = max(progress.lower, bound), max(self._lower, bound)


def _status(status: Status) -> str:
    if status in (Status.SOLVED, Status.ALMOST_SOLVED, Status.STOPPED):
        return "not certified"
    return str(Status.STALLED if status in (Status.INFEASIBLE, Status.UNBOUNDED) else status)
