"""The two entry points."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import sdp
from ..._core import Run, cite
from ...forms import Constraint
from .._result import Status, TimeVaryingResult
from .._statement._reading import read_bounds, read_problem
from .._statement._scaling import equilibrate, with_bounds
from .._statement._unknown import Unknown
from ._refinement import Outcome, Plan, Refinement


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
    gap_tolerance: float | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    options_prefix: str | None = None,
) -> TimeVaryingResult:
    """Bracket the maximum over all bounded measurable trajectories, and write the best one of its space into x.

    The method is that of Ahmadi and El Khadir, "Time-Varying Semidefinite Programs", applied on each cell. Collective.

    Parameters
    ----------
    objective : UFL form or expression
        A form that is affine in x, or an affine expression in values `at` given times.
    x : Function
        In CG or DG, of any shape or mixed, on an interval mesh, which is the time axis.
    constraints : constraint or list of them, optional
        `~fe_sos.PSD`, `~fe_sos.Nonnegative` and `~fe_sos.Zero`, affine in x, with data that are polynomial on each
        cell. Those of expressions hold at all times.
    dual_degree : int, optional
        The least degree of the multipliers on each cell. By default the degree of x.
    bounds : float or tuple, optional
        A bound on the absolute value of each component, or a pair (low, high). It is one more constraint, and lets the
        dual converge.
    tolerance : float, optional
        Refine until the gap is at most this absolute number. The finer trajectory is ``result.trajectory``.
    refine : {"auto", "mesh", "degree"}
        "mesh" halves the cells that hold the gap, "degree" raises both degrees, and "auto" chooses in each round.
    max_refinements : int, default 30
        The most rounds after the first.
    solver : str, default "auto"
        The SDP back end, as in `fe_sos.sdp.solve`.
    solver_parameters : dict, optional
        The fields of `fe_sos.sdp.Settings`, for each SDP. Its tolerance is 1e-9 by default.
    gap_tolerance : float, optional
        Refine until the gap is at most this times the trajectory's absolute objective.
    time_limit : float, optional
        Seconds for the whole call. Then, as after Ctrl-C, the bracket so far is returned.
    verbose : bool, default False
        Print the bracket after each round.
    options_prefix : str, optional
        Of the PETSc options, which override the arguments. It is ``fe_sos_`` by default.

    Returns
    -------
    TimeVaryingResult
        The bracket. If it has no trajectory, x is as it was.

    Raises
    ------
    InputError
        If something is not affine in x, the data are not piecewise polynomial, an option is malformed, or the problem
        would not fit in memory.
    SolverError
        If the SDP back end fails.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.timevarying import maximize
    >>> mesh = UnitIntervalMesh(2)
    >>> (t,), x = SpatialCoordinate(mesh), Function(FunctionSpace(mesh, "DG", 1))
    >>> result = maximize((2 * t - 1) * x * dx, x, bounds=1)  # x jumps from -1 to 1
    >>> print(result.status, round(result.lower_bound, 3), round(result.upper_bound, 3))
    solved 0.5 0.5
    """
    run = Run("timevarying", None, gap_tolerance, time_limit, verbose, options_prefix)
    plan = Plan(dual_degree, tolerance, refine, max_refinements, solver, solver_parameters)
    return _optimize(1.0, objective, x, constraints, bounds, plan, run)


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
    gap_tolerance: float | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    options_prefix: str | None = None,
) -> TimeVaryingResult:
    """Bracket the minimum over all bounded measurable trajectories, and write the best one of its space into x.

    The trajectory attains the upper bound. Collective.

    Parameters
    ----------
    objective : UFL form or expression
        A form that is affine in x, or an affine expression in values `at` given times.
    x : Function
        In CG or DG, of any shape or mixed, on an interval mesh, which is the time axis.
    constraints, dual_degree, bounds, tolerance, refine, max_refinements : optional
        As for `maximize`.
    solver, solver_parameters, gap_tolerance, time_limit, verbose, options_prefix : optional
        As for `maximize`.

    Returns
    -------
    TimeVaryingResult
        The bracket. If it has no trajectory, x is as it was.

    Raises
    ------
    InputError
        If something is not affine in x, the data are not piecewise polynomial, an option is malformed, or the problem
        would not fit in memory.
    SolverError
        If the SDP back end fails.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos import Nonnegative
    >>> from fe_sos.timevarying import minimize
    >>> mesh = UnitIntervalMesh(2)
    >>> (t,), x = SpatialCoordinate(mesh), Function(FunctionSpace(mesh, "DG", 1))
    >>> round(minimize(x * dx, x, Nonnegative(x - t), bounds=2).upper_bound, 3)
    0.5
    """
    run = Run("timevarying", None, gap_tolerance, time_limit, verbose, options_prefix)
    plan = Plan(dual_degree, tolerance, refine, max_refinements, solver, solver_parameters)
    return _optimize(-1.0, objective, x, constraints, bounds, plan, run)


def _optimize(
    sign: float, objective: Any, x: Any, constraints: Any, bounds: Any, plan: Plan, run: Run
) -> TimeVaryingResult:
    cite("AhmadiElKhadir")
    with run:
        with run.timings.stage("reading"):
            unknown = Unknown(x)
            low, high = read_bounds(bounds, len(unknown.degrees))
            problem, units = equilibrate(read_problem(objective, unknown, constraints, sign))
            problem = with_bounds(problem, units, low, high)
        run.team = unknown.cells.team
        refinement = Refinement(problem, unknown, sign * units.objective, plan, run)
        outcome, target = refinement.search(), None
        if outcome.primal.trajectory is not None:
            unchanged = outcome.raised == 0 and len(outcome.vertices) == len(problem.vertices)
            target = unknown if unchanged else unknown.refined(outcome.vertices, outcome.raised)
            for receiver, primal in ((unknown, outcome.first), (target, outcome.primal)):
                if primal.trajectory is not None:
                    receiver.write([u * series for u, series in zip(units.components, primal.trajectory, strict=True)])
    status, hint = _diagnose(outcome, run)
    estimate = outcome.dual.estimate if outcome.primal.estimate is None else outcome.primal.estimate
    if outcome.primal.trajectory is not None and outcome.dual.estimate is not None and outcome.dual.bound == np.inf:
        estimate = outcome.dual.estimate
    note = hint or ("" if outcome.closed else "Pass a tolerance to narrow the bracket.")
    sides = refinement.for_user(outcome.primal, outcome.dual)
    return TimeVaryingResult(
        *sides,
        status,
        run.team.gather(dict(run.timings))[0],
        trajectory=None if target is None else target.function,
        violation=np.inf if target is None else 0.0,
        assumes_convergence=False,
        rounds=tuple(outcome.rounds),
        hint=hint,
        certified=status is Status.SOLVED and outcome.closed,
        estimate=None if estimate is None or status is Status.INFEASIBLE else float(sign * units.objective * estimate),
        notes=(note,) if note else (),
        _steps=run.steps_to(*sides),
    )


def _diagnose(outcome: Outcome, run: Run) -> tuple[Status, str]:
    primal, dual = outcome.primal, outcome.dual
    if dual.bound == -np.inf:
        return Status.INFEASIBLE, "No trajectory meets the constraints."
    if primal.unbounded:
        return Status.UNBOUNDED, "The objective grows without limit. Add constraints, or pass bounds."
    if outcome.closed:
        return Status.SOLVED, ""
    if run.stopped:
        return Status(run.stopped), run.stop_notes[0]
    if outcome.halted:
        return Status.INTERRUPTED, "The solver's own time limit ended an SDP, so this is the bracket so far."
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
    if dual.bound == np.inf:
        return Status.NO_DUAL_BOUND, (
            f"The relaxation ended as '{dual.status}', and its multipliers prove no bound. The objective may grow "
            "without limit. Pass bounds, or raise dual_degree."
        )
    return Status.TOLERANCE_NOT_MET if outcome.obstacle else Status.SOLVED, outcome.obstacle
