"""Solve one relaxation, with Newton's method beside it, until the two bounds meet or the relaxation has no more.

Nothing here can make a bound false: `moments.lower_bound` proves one from any iterate.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ... import sdp
from ..._core import Floats, Timings
from ...moments import Measure, Relaxation, cellwise_bound, lower_bound
from ...sdp import Iterate, Status
from .._report._findings import Findings
from .._statement._problem import REMEDY, Instance
from .._statement._run import MinimizationRun
from .._upper._candidates import Candidates
from .._upper._polynomial_descent import PolynomialDescent

_FIRST_POLISH = 1e-3  # relative duality gap at which the moments are first worth Newton's time
_POLISH_EVERY = 100  # factor by which the gap must fall before the next try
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
        with run.timings.stage("newton"):
            self._candidates = Candidates(PolynomialDescent(instance, run.prefix), run)
        # A power of two, so that scaling rounds nothing, and the iterates do not depend on the energy's unit.
        self._unit = 2.0 ** round(math.log2(relaxation.program.natural_scales[1]))
        self._polished_at = self._least_residual = np.inf
        self._lower, self._proved_iteration = -np.inf, -1
        self._measured: Floats | None = None
        self.duals: list[tuple[list[Floats], Floats]] = []

    def search(
        self,
        start: Floats | None = None,
        trusted: bool = False,
        lower: float = -np.inf,
        workspace: sdp.Workspace | None = None,
    ) -> Findings:
        """The physical ``start`` is tried first if it is ``trusted``, and otherwise if the moments lead to no proof."""
        scaling, self._lower = self._instance.scaling, lower
        starts = [] if start is None else [scaling.to_unit(start)]
        with closing(self._candidates.descent), np.errstate(all="ignore"):
            self._candidates.polish(starts if trusted else ())
            solution = self._solve(workspace)
            if _status(solution.status) != "not certified" and self._lower < np.inf:
                self._lower = cellwise_bound(self._relaxation.program, self._lower, self._run)
            self._look_at(solution.y)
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
        statistics |= {"moments": sharing.total(np.ones(len(solution.y))), "interface": sharing.interface_size}
        return replace(
            findings,
            method="moments",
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
        continuum = rough and candidates.lie_on_a_continuum(points)
        findings = Findings.of(candidates, self._lower, status, most, continuum=continuum)
        return replace(findings, truncated=len(points) + (len(joins) > most) > most)

    def _until_stopped(self, points: Iterator[Floats]) -> Iterator[Floats]:
        for point in points:
            yield point
            if self._run.must_stop():
                return

    def _look_at(self, y: Floats) -> None:
        """The solve often ends at the iterate that was last polished, whose atoms are then known already."""
        if self._measured is None or self._run.team.any(not np.array_equal(y, self._measured)):
            self._measured, self.measure = y, Measure(self._relaxation, y)

    def _solve(self, workspace: sdp.Workspace | None) -> sdp.Solution:
        run, problem = self._run, self._relaxation.sdp
        problem = problem.with_cost(problem.cost / self._unit, problem.offset / self._unit)
        solver = run.sdp.by_default(_NEVER_MET) if (own := run.sdp.name == "ipm") else run.sdp
        loud = run.verbose and not (own or self._preliminary)
        with (Timings() if own else run.timings).stage("sdp"):
            solve = partial(solver.solve, run, verbose=loud, workspace=workspace, check_rays=False, _remedy=REMEDY)
            solution = self._relaxation.normal_form.solve(solve, problem, self._follow)
        for stage, seconds in solution.timings.items() if own else ():
            run.timings[stage] = run.timings.get(stage, 0.0) + seconds
        if solution.status is Status.INFEASIBLE:
            self._prove(solution.grams, solution.multipliers, _FAR_ALONG_RAY * self._relaxation.ceiling)
        elif not (solution.status is Status.STOPPED and self._proved_iteration == solution.iterations):
            self._prove(solution.grams, solution.multipliers, self._unit)
        return solution

    def _follow(self, iterate: Iterate) -> bool:
        """Whether the solve may stop at this iterate."""
        candidates, unit = self._candidates, self._unit
        objective, dual = iterate.objective * unit, iterate.dual_objective * unit
        size = max(abs(iterate.objective), _ZERO_OBJECTIVE)
        if self._preliminary and len(self.duals) < len(_SNAPSHOTS):
            if iterate.complementarity / size <= _SNAPSHOTS[len(self.duals)]:
                self.duals.append(([gram * unit for gram in iterate.grams()], iterate.multipliers * unit))
        gap = max(iterate.complementarity * unit, abs(objective - dual))
        relative_gap = max(gap / (size * unit), iterate.primal_residual)
        if relative_gap <= min(_FIRST_POLISH, self._polished_at / _POLISH_EVERY) and not candidates.meets(objective):
            self._polished_at = relative_gap
            self._look_at(iterate.y)
            candidates.polish(chain(self.measure.points(2), [self.measure.mean]), until=objective)
        allowed = candidates.allowed_gap(candidates.upper if candidates.meets(objective) else objective)
        own_gap = candidates.upper - objective if candidates.found and not candidates.meets(objective) else 0.0
        enough = (_OPEN if own_gap > 10 * allowed else _CONVERGED) * allowed
        enough = _SURELY_OPEN * own_gap if self._preliminary and own_gap else enough
        converged = gap <= enough and iterate.primal_residual <= _FEASIBLE
        # Once rounding spoils the residual, an earlier iterate may prove more than the last.
        decaying = iterate.dual_residual > max(10 * self._least_residual, _ROUNDED_RESIDUAL) and dual > self._lower
        self._least_residual = min(self._least_residual, iterate.dual_residual)
        worthwhile = (candidates.meets(dual) or decaying) and relative_gap <= 0.1
        if converged or worthwhile or dual > 2 * self._relaxation.ceiling:
            self._prove(iterate.grams(), iterate.multipliers, unit)
            self._proved_iteration = iterate.iteration
        figures = f"moments {objective: .8e}  dual {dual: .8e}  residual {iterate.dual_residual:.0e}"
        stage = f"{iterate.iteration:3d}  {figures}  bracket" if self._run.verbose else f"SDP gap {relative_gap:.0e}"
        self._run.report(stage, self._lower, candidates.upper, printed=not self._preliminary)
        return self._lower == np.inf or candidates.meets(self._lower) or converged

    def _prove(self, grams: list[Floats], multipliers: Floats, factor: float) -> None:
        with self._run.timings.stage("certificate"):
            for gram in grams:
                gram *= factor
            self._lower = max(self._lower, bound := lower_bound(self._relaxation, grams, multipliers * factor))
            self._run.witnesses.add_moments(bound, self._instance, self._relaxation, grams, multipliers * factor)


def _status(status: Status) -> str:
    if status in (Status.SOLVED, Status.ALMOST_SOLVED, Status.STOPPED):
        return "not certified"
    return str(Status.STALLED if status in (Status.INFEASIBLE, Status.UNBOUNDED) else status)
