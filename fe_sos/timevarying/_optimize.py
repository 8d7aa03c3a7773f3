"""The two entry points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import sdp
from .._core import InputError, Team, Timings, check_integer, check_positive, cite
from ..forms import Constraint
from ..sdp import check_solver
from ._discretization import REMEDY
from ._rational import below, rational
from ._reading import read_bounds, read_problem
from ._refinement import REFINEMENTS, Outcome, Plan, search
from ._result import Round, Status, TimeVaryingResult
from ._scaling import equilibrate, with_bounds
from ._unknown import MAX_DEGREE, Unknown

_SOLVER_TOLERANCE = 1e-9
_CERTIFIED_GAP = 1e-6  # relative; it stands in for a tolerance that was not given


def maximize(
    objective: Any,
    x: Any,
    constraints: Constraint | Sequence[Constraint] = (),
    *,
    dual_degree: int | None = None,
    bounds: Any = None,
    tolerance: float | None = None,
    refine: str = "auto",
    max_refinements: int = 30,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> TimeVaryingResult:
    """Bracket the maximum over all bounded measurable trajectories, and write the best one of its space into x.

    The method is that of Ahmadi and El Khadir, "Time-Varying Semidefinite Programs", applied on each cell.

    Parameters
    ----------
    objective
        A form that is affine in x, or an affine expression in values `at` given times.
    x
        A CG or DG Function of any shape, or a mixed one, on an interval mesh, which is the time axis.
    constraints
        `PSD`, `Nonnegative` and `Zero`, affine in x, with data that are polynomial on each cell, at all times.
    dual_degree
        The least degree of the multipliers on each cell. None stands for the degree of x.
    bounds
        A number that bounds the absolute value of each component, or a pair (low, high). It is one more constraint,
        and lets the dual converge.
    tolerance
        Refine until the gap is at most this absolute number. The finer trajectory is ``result.trajectory``.
    refine
        "mesh" halves the cells that hold the gap, "degree" raises both degrees, and "auto" chooses in each round.
    solver, solver_parameters
        As in `fe_sos.sdp.solve`, for each of the SDPs.
    """
    options = dual_degree, bounds, tolerance, refine, max_refinements, solver, solver_parameters, verbose
    return _optimize(1.0, objective, x, constraints, *options)


def minimize(
    objective: Any,
    x: Any,
    constraints: Constraint | Sequence[Constraint] = (),
    *,
    dual_degree: int | None = None,
    bounds: Any = None,
    tolerance: float | None = None,
    refine: str = "auto",
    max_refinements: int = 30,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> TimeVaryingResult:
    """Like `maximize`, for the minimum. The trajectory then attains the upper bound."""
    options = dual_degree, bounds, tolerance, refine, max_refinements, solver, solver_parameters, verbose
    return _optimize(-1.0, objective, x, constraints, *options)


def _optimize(
    sign: float,
    objective: Any,
    x: Any,
    constraints: Any,
    dual_degree: int | None,
    bounds: Any,
    tolerance: float | None,
    refine: str,
    max_refinements: int,
    solver: str,
    solver_parameters: Mapping[str, Any] | None,
    verbose: bool,
) -> TimeVaryingResult:
    _check_options(dual_degree, tolerance, refine, max_refinements)
    check_solver(solver, Team())
    settings = sdp.Settings.parse(solver_parameters)
    if solver_parameters is None or (isinstance(solver_parameters, Mapping) and "tolerance" not in solver_parameters):
        settings = replace(settings, tolerance=_SOLVER_TOLERANCE)
    cite("AhmadiElKhadir")
    timings = Timings()
    with timings.stage("reading"):
        unknown = Unknown(x)
        low, high = read_bounds(bounds, len(unknown.degrees))
        problem, units = equilibrate(read_problem(objective, unknown, constraints, sign))
        problem = with_bounds(problem, units, low, high)
    dual_degree = max(unknown.degrees) if dual_degree is None else int(dual_degree)
    scaled_tolerance = None if tolerance is None else tolerance / units.objective
    plan = Plan(unknown.degrees, unknown.continuous, dual_degree, scaled_tolerance, refine, max_refinements)

    def for_user(feasible: float, other: float) -> tuple[float, float]:
        values = sign * _product(units.objective, feasible), -sign * _product(units.objective, -other)
        return values if sign > 0 else (values[1], values[0])

    def converted(given: Round) -> Round:
        return Round(*given[:3], *for_user(*given[3:]))

    def report(given: Round) -> None:
        if verbose:
            print("{} cells, degree {}, dual degree {}: [{:.9g}, {:.9g}]".format(*converted(given)), flush=True)

    def solve(problem: sdp.BlockSDP, monitor: Any = None) -> sdp.Solution:
        return sdp.solve(problem, solver, settings, monitor=monitor, check_rays=False, _remedy=REMEDY)

    # The SDPs are banded and small beside a PDE, so the first rank solves them for all.
    team, found = unknown.cells.team, None
    with team.shared_errors():
        if team.rank == 0:
            found = _settled(search(problem, plan, solve, timings, report)), dict(timings)
    outcome, seconds = team.gather(found)[0]

    target = None
    if outcome.primal.trajectory is not None:
        unchanged = outcome.raised == 0 and len(outcome.vertices) == len(problem.vertices)
        target = unknown if unchanged else unknown.refined(outcome.vertices, outcome.raised)
        for receiver, primal in ((unknown, outcome.first), (target, outcome.primal)):
            if primal.trajectory is not None:
                receiver.write([u * series for u, series in zip(units.components, primal.trajectory, strict=True)])
    status, hint = _diagnose(outcome, scaled_tolerance)
    estimate = outcome.dual.estimate if outcome.primal.estimate is None else outcome.primal.estimate
    if outcome.primal.trajectory is not None and outcome.dual.estimate is not None and outcome.dual.bound == np.inf:
        estimate = outcome.dual.estimate
    wanted = _CERTIFIED_GAP * max(abs(outcome.primal.bound), 1.0) if scaled_tolerance is None else scaled_tolerance
    certified = bool(status is Status.SOLVED and outcome.gap <= wanted)
    note = hint or ("" if certified else "Pass a tolerance to narrow the bracket.")
    return TimeVaryingResult(
        *for_user(outcome.primal.bound, outcome.dual.bound),
        status,
        seconds,
        trajectory=None if target is None else target.function,
        violation=np.inf if target is None else 0.0,
        assumes_convergence=False,
        rounds=tuple(map(converted, outcome.rounds)),
        hint=hint,
        certified=certified,
        estimate=None if estimate is None or status is Status.INFEASIBLE else float(sign * units.objective * estimate),
        notes=(note,) if note else (),
    )


def _check_options(dual_degree: Any, tolerance: Any, refine: Any, max_refinements: Any) -> None:
    if dual_degree is not None:
        check_integer("dual_degree", dual_degree, 0, MAX_DEGREE)
    if tolerance is not None:
        check_positive("tolerance", tolerance, below=np.inf)
    if not isinstance(refine, str) or refine not in REFINEMENTS:
        raise InputError(f"Unknown refine={refine!r}. Choose from {', '.join(REFINEMENTS)}.")
    check_integer("max_refinements", max_refinements, 0)


def _product(unit: float, bound: float) -> float:
    """Rounded down, which matters only where it overflows or underflows."""
    return below(rational(unit) * rational(bound)) if np.isfinite(bound) else float(bound)


def _settled(outcome: Outcome) -> Outcome:
    """Without what the other ranks do not need."""
    return replace(outcome, dual=replace(outcome.dual, grams=None))


def _diagnose(outcome: Outcome, tolerance: float | None) -> tuple[Status, str]:
    primal, dual = outcome.primal, outcome.dual
    if dual.bound == -np.inf:
        return Status.INFEASIBLE, "No trajectory meets the constraints."
    if outcome.interrupted:
        return Status.INTERRUPTED, "The bounds are those found before the time limit or the interruption."
    if primal.trajectory is None and primal.status is sdp.Status.INFEASIBLE:
        if dual.status is sdp.Status.INFEASIBLE:
            return Status.NO_FEASIBLE_POLYNOMIAL, "The problem looks infeasible. Pass bounds to prove it."
        return Status.NO_FEASIBLE_POLYNOMIAL, (
            "Raise the degree, put vertices at jumps, or pass a tolerance. Equalities must agree to the last digit."
        )
    if primal.trajectory is None:
        return Status.NO_TRAJECTORY, (
            f"The SDP solver ended as '{primal.status}', and no trajectory near its own is exactly feasible. Raise the "
            "degree, and write constraints that can only hold with equality as Zero."
        )
    if primal.unbounded:
        return Status.UNBOUNDED, "The objective grows without limit. Add constraints, or pass bounds."
    if dual.bound == np.inf:
        return Status.NO_DUAL_BOUND, (
            f"The relaxation ended as '{dual.status}', and its multipliers prove no bound. The objective may grow "
            "without limit. Pass bounds, or raise dual_degree."
        )
    if tolerance is not None and outcome.gap > tolerance:
        return Status.TOLERANCE_NOT_MET, outcome.obstacle
    return Status.SOLVED, ""
