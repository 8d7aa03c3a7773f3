"""The best piecewise polynomial trajectory that is exactly feasible."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from ... import sdp
from ..._core import below
from ...forms import Symbol
from ...polynomials import rounded
from ...sdp import ONE, value_of
from .._statement._model import TRAJECTORY, Exact, Problem, Trajectory
from ._discretization import Discretization
from ._feasible import best_point
from ._program import Program
from ._semidefinite import coefficients, series_of


@dataclass(frozen=True)
class Primal:
    """A feasible trajectory, rounded, with its lower bound; or none."""

    status: sdp.Status  # the solver's opinion of the problem in x
    bound: float = -np.inf
    trajectory: Trajectory | None = None
    estimate: float | None = None
    unbounded: bool = False  # proved, by a direction of growth


def solve_primal(problem: Problem, degrees: Sequence[int], continuous: Sequence[bool], backend: sdp.Backend) -> Primal:
    with backend.timings.stage("assembly"):
        orders = [max(order, int(joined)) for order, joined in zip(problem.orders, continuous, strict=True)]
        space = Discretization(problem, orders, [p - r for p, r in zip(degrees, orders, strict=True)])
        program = _program(space)
    found = best_point(program, backend, "primal")
    estimate = None if found.estimate is None else found.estimate / problem.cells
    if found.point is None:
        return Primal(found.status, estimate=estimate)
    trajectory = []
    for component in range(problem.components):
        value: Exact = {(Symbol(TRAJECTORY, component),): problem.one}
        series = [series_of(space.entry(value, cell), found.point) for cell in range(problem.cells)]
        trajectory.append(rounded(series, space.degree(value)))
    bound = below(value_of(program.objective, found.point) / problem.cells)
    grows = found.status is sdp.Status.UNBOUNDED and best_point(_rays(program), backend, "primal").point
    return Primal(found.status, bound, trajectory, estimate, bool(grows))


def _program(space: Discretization) -> Program:
    equalities, matrices = space.links(), []
    for condition in space.problem.conditions:
        own = space.matrices(condition, space.degree(*condition.entries))
        if condition.equality:
            equalities += coefficients(own)
        else:
            matrices += [matrix for matrix in own if any(matrix.entries)]
    return Program(space.size, space.objective(), equalities, matrices, space.roots)


def _rays(program: Program) -> Program:
    """Its points are the directions that keep every constraint and raise the objective."""

    def linear(function: dict) -> dict:
        return {variable: value for variable, value in function.items() if variable != ONE}

    gain = linear(program.objective) | {ONE: fmpq(-1)}
    matrices = [matrix._replace(entries=list(map(linear, matrix.entries))) for matrix in program.matrices]
    return replace(program, objective={}, equalities=[*map(linear, program.equalities), gain], matrices=matrices)
