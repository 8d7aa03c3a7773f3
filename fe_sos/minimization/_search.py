"""Solve one relaxation, with Newton's method beside it, until the two bounds meet or the relaxation has no more."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from .. import sdp
from .._core import Floats, Interruption, Timings, progress_bar
from ..moments import Measure, PolynomialProgram, Relaxation, lower_bound
from ..sdp import Iterate, Status
from ._candidates import Candidates
from ._local import LocalSolver
from ._options import Options

REMEDY = "Use a coarser mesh, a lower order, smaller cliques, an element with fewer DOFs, or more machines."

_FIRST_POLISH = 1e-3  # relative duality gap at which the moments are first worth Newton's time
_POLISH_EVERY = 100  # factor by which the gap must fall before the next try
_CONVERGED = 3e-3  # duality gap, as a share of the allowed gap, at which the relaxation has no more to give
_OPEN = 0.1  # the same, where the relaxation's own gap is ten times the allowed one
_HASTY = 0.05  # the same, as a share of the relaxation's own gap
_EXTRA_STARTS = 4


@dataclass(frozen=True)
class Outcome:
    """``points`` are the best feasible points found, in the program's variables, and ``upper`` is the first's value."""

    lower: float
    upper: float
    allowed_gap: float
    status: str
    points: list[Floats]
    measure: Measure
    iterations: int
    statistics: dict[str, float]
    continuum: bool = False
    truncated: bool = False


def search(
    relaxation: Relaxation,
    options: Options,
    timings: Timings,
    workspace: sdp.Workspace | None = None,
    starts: Sequence[Floats] = (),
    known_lower: float = -np.inf,
    observer: Callable[[Iterate, float], None] | None = None,
    trusted: bool = False,
    hasty: bool = False,
) -> Outcome:
    """``starts`` are tried first if they are ``trusted``, and otherwise if the moments lead to no certificate.

    ``observer`` sees each iterate with its unit of cost. A ``hasty`` search ends once the gap is sure to stay open.
    """
    program, team = relaxation.program, relaxation.program.sharing.team
    with (
        Interruption() as interruption,
        closing(Candidates(_Landscape(program, options, timings), options.gap_tolerance, timings)) as candidates,
    ):
        candidates.polish(starts if trusted else ())
        with progress_bar("Relaxation", team.rank == 0 and not options.verbose, unit=" iterations") as bar:
            watch = _Watch(relaxation, candidates, timings, known_lower, hasty)

            def monitor(iterate: Iterate) -> bool:
                if observer:
                    observer(iterate, watch.unit)
                done = watch(iterate)
                if options.verbose and team.rank == 0:
                    print(watch.describe(iterate), flush=True)
                bar.set_postfix_str(f"relative gap {watch.relative_gap:.0e}", refresh=False)
                bar.update()
                return done

            solution = watch.solve(options, monitor, workspace)
        measure = watch.measure(solution.y)
        if watch.lower == np.inf:
            return Outcome(np.inf, np.inf, 0.0, "infeasible", [], measure, solution.iterations, solution.statistics)

        def until_stopped(points: Iterator[Floats]) -> Iterator[Floats]:
            for point in points:
                yield point
                if team.any(interruption.requested or time.perf_counter() > options.deadline):
                    return

        if not candidates.meets(watch.lower):
            samples = map(measure.sample, range(_EXTRA_STARTS // 2))
            tries = chain([measure.mean], () if trusted else starts, measure.points(_EXTRA_STARTS), samples)
            candidates.polish(until_stopped(tries), until=watch.lower)
        certified, truncated, rough = candidates.meets(watch.lower), False, False
        if certified and not team.any(interruption.requested):
            if relaxation.even:  # spares Newton's method half of the joins
                candidates.add_mirror_images()
            with timings.stage("extraction"):
                joins = list(measure.points(options.max_minimizers + 1))
                # Without a flat extension the atoms are rough, and there may be infinitely many minimizers.
                rough = bool(joins) and not measure.summary()[1]
            truncated = len(joins) > options.max_minimizers
            tries = chain(joins[: options.max_minimizers], map(measure.sample, range(_EXTRA_STARTS if rough else 0)))
            candidates.polish(until_stopped(filter(candidates.is_new, tries)))
        if relaxation.even:
            candidates.add_mirror_images()
        points = candidates.best(watch.lower)
        return Outcome(
            watch.lower,
            candidates.upper,
            candidates.allowed_gap(candidates.upper),
            "certified" if certified else _status(solution.status),
            points[: options.max_minimizers],
            measure,
            solution.iterations,
            solution.statistics,
            continuum=rough and candidates.lie_on_a_continuum(points),
            truncated=len(points) + truncated > options.max_minimizers,
        )


def _status(status: Status) -> str:
    if status in (Status.SOLVED, Status.ALMOST_SOLVED, Status.STOPPED):
        return "not certified"
    return str(Status.STALLED if status in (Status.INFEASIBLE, Status.UNBOUNDED) else status)


class _Landscape:
    """A polynomial program, as `Candidates` needs it."""

    def __init__(self, program: PolynomialProgram, options: Options, timings: Timings) -> None:
        self.team = program.sharing.team
        self.radius, self.energy = program.natural_scales
        if self.radius == 1 and self.team.any(program.constraints and program.boxed.any()):
            self.energy = 0.0  # the box sets no scale if constraints may confine the variables to a speck of it
        self.constrained = self.team.any(program.constraints or program.sums)
        with timings.stage("newton"):
            local = LocalSolver(program, f"{options.prefix}newton_")
        self.value, self.magnitude, self.minimize, self.close = (
            program.value,
            program.magnitude,
            local.minimize,
            local.close,
        )


class _Watch:
    """Follows the iterates, and spends time on Newton's method and on proofs only when they may pay."""

    def __init__(
        self, relaxation: Relaxation, candidates: Candidates, timings: Timings, lower: float, hasty: bool
    ) -> None:
        self._hasty = hasty
        self._relaxation, self._candidates, self._timings = relaxation, candidates, timings
        self.lower, self.relative_gap = lower, np.inf
        # A power of two, so that scaling rounds nothing, and the iterates do not depend on the energy's unit.
        self.unit = 2.0 ** round(math.log2(relaxation.energy_scale))
        self._polished_at = self._least_residual = np.inf
        self._proved_iteration = -1
        self._measured: tuple[Floats, Measure] | None = None

    def measure(self, y: Floats) -> Measure:
        """The solve often ends at the iterate that was last polished, whose atoms are then known already."""
        team = self._relaxation.program.sharing.team
        if self._measured is None or team.any(not np.array_equal(y, self._measured[0])):
            self._measured = y, Measure(self._relaxation, y)
        return self._measured[1]

    def solve(
        self, options: Options, monitor: Callable[[Iterate], bool], workspace: sdp.Workspace | None
    ) -> sdp.Solution:
        problem, settings = self._relaxation.sdp, options.settings
        problem = problem.with_cost(problem.cost / self.unit, problem.offset / self.unit)
        own = options.solver == "ipm"
        if own and not options.own_tolerance:
            settings = replace(settings, tolerance=1e-18)  # the monitor knows better when to stop
        with Timings().stage("sdp") if own else self._timings.stage("sdp"):
            loud = options.verbose and not own
            solution = sdp.solve(
                problem,
                options.solver,
                settings,
                loud,
                monitor=monitor,
                workspace=workspace,
                check_rays=False,
                _remedy=REMEDY,
            )
        for stage, seconds in solution.timings.items() if own else ():
            self._timings[stage] = self._timings.get(stage, 0.0) + seconds
        if solution.status is Status.INFEASIBLE:
            self._prove(solution.grams, solution.multipliers, 1e3 * self._relaxation.ceiling)
        elif not (solution.status is Status.STOPPED and self._proved_iteration == solution.iterations):
            self._prove(solution.grams, solution.multipliers, self.unit)
        self.lower = max(self.lower, -self._relaxation.ceiling)
        return solution

    def __call__(self, iterate: Iterate) -> bool:
        candidates = self._candidates
        objective, dual = iterate.objective * self.unit, iterate.dual_objective * self.unit
        gap = max(iterate.complementarity * self.unit, abs(objective - dual))
        self.relative_gap = max(gap / max(abs(objective), 1e-5 * self.unit), iterate.primal_residual)
        due = self.relative_gap <= min(_FIRST_POLISH, self._polished_at / _POLISH_EVERY)
        if due and not candidates.meets(objective):
            self._polished_at = self.relative_gap
            measure = self.measure(iterate.y)
            candidates.polish(chain(measure.points(2), [measure.mean]), until=objective)
        allowed = candidates.allowed_gap(candidates.upper if candidates.meets(objective) else objective)
        own_gap = candidates.upper - objective if candidates.found and not candidates.meets(objective) else 0.0
        enough = (_OPEN if own_gap > 10 * allowed else _CONVERGED) * allowed
        enough = _HASTY * own_gap if self._hasty and own_gap else enough
        converged = gap <= enough and iterate.primal_residual <= 1e-9
        # Once rounding spoils the residual, an earlier iterate may prove more than the last.
        decaying = iterate.dual_residual > max(10 * self._least_residual, 1e-13) and dual > self.lower
        self._least_residual = min(self._least_residual, iterate.dual_residual)
        worthwhile = (candidates.meets(dual) or decaying) and self.relative_gap <= 0.1
        if converged or worthwhile or dual > 2 * self._relaxation.ceiling:
            self._prove(iterate.grams(), iterate.multipliers, self.unit)
            self._proved_iteration = iterate.iteration
        return self.lower == np.inf or candidates.meets(self.lower) or converged

    def describe(self, iterate: Iterate) -> str:
        return (
            f"{iterate.iteration:3d}  moments {iterate.objective * self.unit: .8e}  "
            f"dual {iterate.dual_objective * self.unit: .8e}  residual {iterate.dual_residual:.0e}  "
            f"bracket [{self.lower:.8g}, {self._candidates.upper:.8g}]"
        )

    def _prove(self, grams: list[Floats], multipliers: Floats, factor: float) -> None:
        with self._timings.stage("certificate"):
            for gram in grams:
                gram *= factor
            self.lower = max(self.lower, lower_bound(self._relaxation, grams, multipliers * factor))
        if self.lower > self._relaxation.ceiling:  # no point has so high a value, so there is none
            self.lower = np.inf
