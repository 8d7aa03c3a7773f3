"""The best piecewise polynomial trajectory that is exactly feasible."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from .. import sdp
from .._core import Timings, below
from ..forms import Symbol
from ..polynomials import rounded
from ..sdp import ONE, value_of
from ._discretization import Discretization
from ._feasible import Solver, best_point
from ._model import TRAJECTORY, Problem, Trajectory
from ._program import Program
from ._rows import Rows
from ._semidefinite import Matrix, coefficient_rows, series_of


@dataclass(frozen=True)
class Primal:
    """A feasible trajectory, rounded, with its lower bound; or none."""

    status: sdp.Status  # the solver's opinion of the problem in x
    bound: float = -np.inf
    trajectory: Trajectory | None = None
    estimate: float | None = None
    unbounded: bool = False  # proved, by a direction of growth


def solve_primal(
    problem: Problem, degrees: Sequence[int], continuous: Sequence[bool], solver: Solver, timings: Timings
) -> Primal:
    model = problem.model
    with timings.stage("assembly"):
        orders = [max(order, int(joined)) for order, joined in zip(model.orders, continuous, strict=True)]
        rows = Rows(problem, Discretization(model, orders, [p - r for p, r in zip(degrees, orders, strict=True)]))
        program = _program(rows)
    found = best_point(program, solver, timings, "primal")
    estimate = None if found.estimate is None else found.estimate / model.cells
    if found.point is None:
        return Primal(found.status, estimate=estimate)
    trajectory = []
    for component in range(model.components):
        symbol = Symbol(TRAJECTORY, component)
        series = [series_of(rows.entry({(symbol,): problem.one}, cell), found.point) for cell in range(model.cells)]
        trajectory.append(rounded(series, rows.space.degree(symbol)))
    bound = below(value_of(program.objective, found.point) / model.cells)
    grows = found.status is sdp.Status.UNBOUNDED and best_point(_rays(program), solver, timings, "primal").point
    return Primal(found.status, bound, trajectory, estimate, bool(grows))


def _program(rows: Rows) -> Program:
    space, equalities, matrices = rows.space, rows.links(), []
    for exact, condition in zip(rows.problem.conditions, space.model.conditions, strict=True):
        degree = space.condition_degree(condition)
        for cell in range(1 if exact.timeless else space.model.cells):
            entries = [rows.entry(terms, cell) for terms in exact.entries]
            if condition.equality:
                equalities += coefficient_rows(entries[0], degree)
            elif any(entries):
                matrices.append(Matrix(entries, condition.size, degree, cell))
    # Times the number of cells, so that the moments stay near one on any mesh.
    objective = {variable: value * space.model.cells for variable, value in rows.mean(rows.problem.objective).items()}
    return Program(space.size, objective, equalities, matrices, rows.roots)


def _rays(program: Program) -> Program:
    """Its points are the directions that keep every constraint and raise the objective."""

    def linear(function: dict) -> dict:
        return {variable: value for variable, value in function.items() if variable != ONE}

    gain = linear(program.objective) | {ONE: fmpq(-1)}
    matrices = [matrix._replace(entries=list(map(linear, matrix.entries))) for matrix in program.matrices]
    return replace(program, objective={}, equalities=[*map(linear, program.equalities), gain], matrices=matrices)
