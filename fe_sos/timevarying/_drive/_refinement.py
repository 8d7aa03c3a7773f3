"""Solve both sides, and refine the mesh or the degree until the bracket meets a tolerance."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ... import sdp
from ..._core import (
    Bools,
    Floats,
    InputError,
    Run,
    Stopped,
    Team,
    below,
    check_integer,
    check_positive,
    oriented,
    rational,
)
from .._result import Round
from .._sides._discretization import REMEDY
from .._sides._dual import Dual, Relaxation
from .._sides._feasible import HALTS
from .._sides._primal import Primal, solve_primal
from .._statement._model import Problem
from .._statement._unknown import MAX_DEGREE, Unknown

_REFINEMENTS = ("auto", "mesh", "degree")
_SOLVER_TOLERANCE = 1e-9  # leaves room for the steps into the feasible set
_CERTIFIED_GAP = 1e-6  # of the objective's scale; it stands in if the user names no tolerance of either kind
_PATIENCE = 4  # rounds that do not narrow the bracket
_NARROWER = 0.95  # of the last gap: more is no progress
_SMALLEST_CELL = 1e-9  # relative to the times, so that its ends stay well apart in floating point
_LOW_DEGREE = 4  # below it, "auto" answers a gap that is spread over the horizon with a higher degree


@dataclass(frozen=True)
class Plan:
    """The user's options, checked."""

    dual_degree: int | None
    tolerance: float | None
    refine: str
    max_refinements: int
    solver: str
    solver_parameters: Any

    def __post_init__(self) -> None:
        if self.dual_degree is not None:
            check_integer("dual_degree", self.dual_degree, 0, MAX_DEGREE)
        if self.tolerance is not None:
            check_positive("tolerance", self.tolerance, below=np.inf)
        if not isinstance(self.refine, str) or self.refine not in _REFINEMENTS:
            raise InputError(f"Unknown refine={self.refine!r}. Choose from {', '.join(_REFINEMENTS)}.")
        check_integer("max_refinements", self.max_refinements, 0)


@dataclass
class Outcome:
    """The best of each side. ``first`` is the trajectory in the user's own space."""

    vertices: Floats  # of the best trajectory
    raised: int = 0  # how far its degrees are above the user's
    first: Primal = Primal(sdp.Status.STOPPED)
    primal: Primal = first
    dual: Dual = Dual(sdp.Status.STOPPED)
    rounds: list[Round] = field(default_factory=list)
    closed: bool = False  # the gap meets a tolerance
    halted: bool = False  # an SDP was cut short
    obstacle: str = ""  # why refinement ended early

    @property
    def gap(self) -> float:
        return 0.0 if self.dual.bound == -np.inf else self.dual.bound - self.primal.bound


class Refinement:
    """Maximizes the objective of a scaled problem. The user's objective is ``unit`` times it."""

    def __init__(self, problem: Problem, unknown: Unknown, unit: float, plan: Plan, run: Run) -> None:
        self._problem, self._unknown, self._unit, self._plan, self._run = problem, unknown, unit, plan, run
        choice = sdp.SolverChoice.read(plan.solver, plan.solver_parameters, run.prefix, Team())
        self._backend = sdp.Backend(choice.by_default(_SOLVER_TOLERANCE), run, REMEDY)
        self._dual_degree = max(unknown.degrees) if plan.dual_degree is None else int(plan.dual_degree)
        self._best, self._raised, self._idle = Outcome(problem.vertices), 0, 0

    def search(self) -> Outcome:
        """Collective. The SDPs are banded and small beside a PDE, so the first rank solves them for all."""
        run, goes_on = self._run, True
        while not run.must_stop() and run.team.any(goes_on):
            with suppress(Stopped), run.abandonable():
                goes_on = run.team.rank == 0 and self._round()
        return run.team.gather(replace(self._best, dual=replace(self._best.dual, grams=None)))[0]

    def for_user(self, primal: Primal, dual: Dual) -> tuple[float, float]:
        size = abs(self._unit)
        return oriented(self._unit, _product(size, primal.bound), -_product(size, -dual.bound))

    def _round(self) -> bool:
        """Solve both sides. If another round may help, refine for it and say so."""
        best, plan, run, problem, before = self._best, self._plan, self._run, self._problem, self._best.gap
        degrees, dual_degree = [p + self._raised for p in self._unknown.degrees], self._dual_degree + self._raised
        try:
            primal = solve_primal(self._problem, degrees, self._unknown.continuous, self._backend)
            best.first = best.first if best.rounds else primal
            if primal.bound > best.primal.bound or best.primal.trajectory is None or primal.unbounded:
                best.primal, best.vertices, best.raised = primal, problem.vertices, self._raised
            with run.timings.stage("assembly"):
                relaxation = Relaxation(self._problem, dual_degree)
            dual = Dual(primal.status) if primal.unbounded else relaxation.solve(self._backend)
        except InputError as error:
            if not best.rounds:
                raise
            best.obstacle = str(error)
            return False
        best.dual = dual if dual.bound <= best.dual.bound else best.dual
        best.rounds.append(Round(problem.cells, max(degrees), dual_degree, *self.for_user(primal, dual)))
        stage = "{} cells, degree {}, dual degree {}".format(*best.rounds[-1])
        run.report(stage, *self.for_user(best.primal, best.dual))

        size = abs(best.primal.bound) if best.primal.trajectory is not None else 0.0
        wanted = max((plan.tolerance or 0.0) / abs(self._unit), run.gap_tolerance * size)
        refines = plan.tolerance is not None or run.gap_tolerance > 0
        best.closed = bool(best.gap <= (wanted if refines else _CERTIFIED_GAP * max(size, 1.0)))
        best.halted = primal.status in HALTS or dual.status in HALTS
        if not refines or best.closed or best.halted or primal.unbounded:
            return False
        self._idle = 0 if best.gap < _NARROWER * before else self._idle + 1
        if self._idle >= _PATIENCE:
            best.obstacle = "Refinement no longer narrows the bracket. Loosen the tolerance."
        elif len(best.rounds) > plan.max_refinements:
            best.obstacle = "Raise max_refinements, or loosen the tolerance."
        else:
            marked = None
            if primal.trajectory is not None and dual.grams is not None:
                marked = _mark(relaxation.local_gaps(dual.grams, problem.vertices, primal.trajectory), wanted)
            highest = max(*degrees, dual_degree)
            self._problem, step = _refine(relaxation.problem, marked, plan.refine, highest, min(degrees))
            self._raised += step
        return not best.obstacle


def _product(unit: float, bound: float) -> float:
    """Rounded down, which matters only where it overflows or underflows."""
    return below(rational(unit) * rational(bound)) if np.isfinite(bound) else float(bound)


def _refine(problem: Problem, marked: Bools | None, kind: str, highest: int, lowest: int) -> tuple[Problem, int]:
    """The next problem, and by how much to raise the degrees. Without marks, the gap may lie anywhere."""
    room = max(MAX_DEGREE - highest, 0)
    if kind == "degree":
        return problem, min(max(highest // 2, 2), room)
    spread = kind == "auto" and lowest < _LOW_DEGREE and (marked is None or 2 * int(marked.sum()) > problem.cells)
    if spread and marked is not None:
        return problem, min(2, room)
    halved = np.diff(problem.vertices) > _SMALLEST_CELL * np.abs(problem.vertices).max()
    halved &= True if marked is None else marked
    return problem.split((problem.vertices[:-1] + problem.vertices[1:])[halved] / 2), min(2 * spread, room)


def _mark(gaps: Floats, tolerance: float) -> Bools:
    """The fewest cells without which little of the gap is left. They gather at switching times and singularities."""
    order = np.argsort(gaps)
    marked = np.zeros(len(gaps), bool)
    marked[order] = np.cumsum(gaps[order]) > max(tolerance / 2, gaps.sum() / 10)
    marked[order[-1]] = True
    return marked
