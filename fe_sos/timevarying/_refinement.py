"""Solve both sides, and refine the mesh or the degree until the bracket meets a tolerance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._core import Bools, Floats, InputError, Interruption, Timings, progress_bar
from ._dual import Dual, Relaxation
from ._feasible import HALTS, Solver
from ._model import Problem
from ._primal import Primal, solve_primal
from ._result import Round
from ._unknown import MAX_DEGREE

REFINEMENTS = ("auto", "mesh", "degree")
_PATIENCE = 4  # rounds that do not narrow the bracket
_SMALLEST_CELL = 1e-9  # relative to the times
_LOW_DEGREE = 4  # below it, "auto" answers a gap that is spread over the horizon with a higher degree


@dataclass(frozen=True)
class Plan:
    degrees: Sequence[int]
    continuous: Sequence[bool]
    dual_degree: int
    tolerance: float | None
    refine: str
    max_refinements: int


@dataclass
class Outcome:
    """The best of each side. ``first`` is the trajectory in the user's own space."""

    first: Primal
    primal: Primal
    dual: Dual
    vertices: Floats  # of the best trajectory
    raised: int = 0  # how far its degrees are above the user's
    rounds: list[Round] = field(default_factory=list)
    interrupted: bool = False
    obstacle: str = ""  # why refinement ended early

    @property
    def gap(self) -> float:
        return 0.0 if self.dual.bound == -np.inf else self.dual.bound - self.primal.bound


def search(problem: Problem, plan: Plan, solver: Solver, timings: Timings, report: Callable[[Round], None]) -> Outcome:
    raised, idle, outcome = 0, 0, None
    with Interruption() as interruption, progress_bar("Refining", plan.tolerance is not None, unit="round") as bar:
        while True:
            model = problem.model
            try:
                primal = solve_primal(problem, [p + raised for p in plan.degrees], plan.continuous, solver, timings)
                with timings.stage("assembly"):
                    relaxation = Relaxation(problem, plan.dual_degree + raised)
                unbounded = primal.unbounded
                dual = Dual(primal.status) if unbounded else relaxation.solve(solver, timings)
            except InputError as error:
                if outcome is None:
                    raise
                outcome.obstacle = str(error)
                return outcome
            before = np.inf if outcome is None else outcome.gap
            outcome = outcome or Outcome(primal, primal, dual, model.vertices)
            if primal.bound > outcome.primal.bound or outcome.primal.trajectory is None or unbounded:
                outcome.primal, outcome.vertices, outcome.raised = primal, model.vertices, raised
            if dual.bound <= outcome.dual.bound:
                outcome.dual = dual
            degrees = max(plan.degrees) + raised, plan.dual_degree + raised
            outcome.rounds.append(Round(model.cells, *degrees, primal.bound, dual.bound))
            report(outcome.rounds[-1])
            bar.update()
            outcome.interrupted = interruption.requested or primal.status in HALTS or dual.status in HALTS
            if plan.tolerance is None or outcome.gap <= plan.tolerance or outcome.interrupted or unbounded:
                return outcome
            idle = 0 if outcome.gap < 0.95 * before else idle + 1
            if len(outcome.rounds) > plan.max_refinements or idle >= _PATIENCE:
                stalled = "Refinement no longer narrows the bracket. Loosen the tolerance."
                outcome.obstacle = stalled if idle >= _PATIENCE else "Raise max_refinements, or loosen the tolerance."
                return outcome
            gaps = None
            if primal.trajectory is not None and dual.grams is not None:
                gaps = relaxation.local_gaps(dual.grams, model.vertices, primal.trajectory)
            problem, step = _refine(relaxation.problem, gaps, plan, max(degrees), min(plan.degrees) + raised)
            raised += step


def _refine(problem: Problem, gaps: Floats | None, plan: Plan, highest: int, lowest: int) -> tuple[Problem, int]:
    """The next problem, and by how much to raise the degrees."""
    model, room = problem.model, max(MAX_DEGREE - highest, 0)
    if plan.refine == "degree":
        return problem, min(max(highest // 2, 2), room)
    marked = np.ones(model.cells, bool) if gaps is None else _mark(gaps, plan.tolerance or 0.0)
    spread = plan.refine == "auto" and lowest < _LOW_DEGREE and 2 * int(marked.sum()) > model.cells
    if spread and gaps is not None:
        return problem, min(2, room)
    marked &= np.diff(model.vertices) > _SMALLEST_CELL * np.abs(model.vertices).max()
    return problem.split((model.vertices[:-1] + model.vertices[1:])[marked] / 2), min(2 * spread, room)


def _mark(gaps: Floats, tolerance: float) -> Bools:
    """The fewest cells without which little of the gap is left. They gather at switching times and singularities."""
    order = np.argsort(gaps)
    marked = np.zeros(len(gaps), bool)
    marked[order] = np.cumsum(gaps[order]) > max(tolerance / 2, gaps.sum() / 10)
    marked[order[-1]] = True
    return marked
