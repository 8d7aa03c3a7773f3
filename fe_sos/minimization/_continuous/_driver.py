"""A bracket on the minimum of an energy over all functions, not only those of one mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np

from ..._core import Bools, Bracket, Floats, InputError, Picture, SolverError, Team, check_positive, listed, read_box
from ...forms import DofMap, ElementEnergy, Simplices, family, mesh_of, pictures
from .._statement._run import MinimizationRun
from ._boundary import Condition, read_condition
from ._constants import Constants
from ._density import Density, outside
from ._meshes import check_mesh, check_refinable, is_one_interval, refined
from ._sides import lower_side, make_function, upper_side

_HIGHEST_DEGREE = 64
_GAP_TOLERANCE = 1e-6  # of each relaxation, by default
_JUMP = 1e-14  # relative difference of two boundary values that is more than the rounding of their polynomials
_MARKED_SHARE = 0.8  # of the sum of the residual terms


@dataclass(frozen=True, eq=False)
class ContinuousResult(Bracket):
    """A bracket on the least energy of all functions that meet the boundary conditions.

    Attributes
    ----------
    lower_bound, upper_bound : float
        Both are true for the functions that ``statement`` names. A side that is not proved is infinite.
    status : str
        "bracketed" without a tolerance, "converged" if it was met, "bounds too tight", "stalled", "time limit" or
        "interrupted".
    certified : bool
        The gap is within ``tolerance`` or ``gap_tolerance``. If neither was given, the second is 1e-6.
    unconditional : bool
        The lower bound needs no assumption on the functions' size. Otherwise it covers those whose interpolant obeys
        the bounds.
    statement : str
        What was proved, in words.
    minimizer : Function
        The one whose energy is the upper bound: u, or one on a refined mesh.
    semiconvexity : float
        The proved C with ``g'' >= -2 C`` for the potential g.
    history : list of tuple
        For each mesh its number of cells, its lower bound and its upper bound.
    estimate : float
        The upper bound again.
    assumptions : tuple of str
        Always empty.
    notes : tuple of str
        Why a side is infinite or a tolerance was missed, and what to try.
    timings : dict
        Seconds by stage.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> result = fe_sos.continuous_bounds(J, u, bounds=3)
    >>> result.status, result.unconditional, result.minimizer is u
    ('bracketed', True, True)
    """

    unconditional: bool
    statement: str
    minimizer: Any = field(repr=False)
    semiconvexity: float
    history: list[tuple[int, float, float]] = field(repr=False)

    def _pictures(self) -> list[Picture]:
        return pictures(self.minimizer, "best function")

    def _headline(self) -> str:
        return f"Continuous minimum {super()._headline()}\n  {self.statement}"


def continuous_bounds(
    J: Any,
    u: Any,
    bcs: Any = None,
    bounds: Any = None,
    order: int | None = None,
    *,
    tolerance: float | None = None,
    time_limit: float | None = 600.0,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    gap_tolerance: float | None = None,
    verbose: bool = False,
) -> ContinuousResult:
    """Bracket the minimum of J over all functions on the meshed domain, and write the best one in its space into u.

    The lower bound relaxes ``J(p) - sum(|R(p)|^2 / (4 kappa))`` over interpolants p, with the cells' strong residuals R
    and coercivity constants kappa; docs/continuous.md derives it. Collective.

    Parameters
    ----------
    J : UFL form
        On an interval or a polygon, the integral of a quadratic with constant coefficients that is positive definite in
        the highest derivatives, plus a polynomial in position and u whose Hessian in u is bounded below.
    u : Function
        A scalar or a vector, in CG or Hermite. Second derivatives need Hermite, on an interval.
    bcs : DirichletBC, Clamped or list of them, optional
        Their values are polynomials in position.
    bounds : float or tuple
        A number or a pair of numbers that bound the interpolant's DOFs. They are required.
    order : int, optional
        Of each moment relaxation. By default the lowest valid one.
    tolerance : float, optional
        Refine the mesh until the gap is at most this times the larger absolute bound.
    time_limit : float or None, default 600
        Seconds for the whole call. Then, as after Ctrl-C, the bracket so far is returned.
    solver, solver_parameters, options_prefix : optional
        As for `minimize`, for each relaxation.
    gap_tolerance : float, optional
        That of each relaxation, 1e-6 by default. If it is given, a bracket that meets it ends the refinement too.
    verbose : bool, default False
        Print the progress.

    Returns
    -------
    ContinuousResult
        Its ``statement`` says which functions the bracket covers.

    Raises
    ------
    InputError
        If the energy is outside this class, the mesh is too coarse for the proof, or an argument is malformed.
    SolverError
        If a solver fails so that nothing can be reported.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> result = fe_sos.continuous_bounds(J, u, bounds=3)
    >>> -32.01 < result.lower_bound <= -32 <= result.upper_bound < -31.99
    True
    """
    each_gap = _GAP_TOLERANCE if gap_tolerance is None else gap_tolerance
    run, dofs = MinimizationRun(each_gap, time_limit, verbose, options_prefix), DofMap(u, bcs)
    team, mesh = dofs.team, mesh_of(u)
    timings = run.on(team, solver, solver_parameters).timings
    with timings.stage("constants"):
        density, conditions = _recognise(J, u, dofs)
        box, sides = _read_box(bounds, dofs), (cells := Simplices(mesh)).box
        if tolerance is not None:
            check_positive("tolerance", tolerance)
            check_refinable(mesh)
        constants = Constants(density, sides)
        largest = team.max(cells.longest_edges.max(initial=0))
        if not constants.coercivity(np.array([largest]))[0] > 0:
            raise constants.coarse_mesh_error(largest)

    space = u.function_space()
    # Firedrake would assemble a new Function on a component of a space as if it were interleaved with the others.
    own = fd.Function(space if space.component is None else fd.FunctionSpace(mesh, space.ufl_element()))
    lower, upper, minimizer, history = -np.inf, np.inf, u, list[tuple[int, float, float]]()
    level_conditions, status = conditions, ""
    with run:
        while not status:
            side = lower_side(density, constants, mesh, level_conditions, box, order, run)
            with timings.stage("upper bound"):
                function = _finer_function(mesh, u) if history else own
                value = upper_side(density, function, level_conditions, side.interpolant, run.prefix)
            if value < upper:
                upper, minimizer = value, function if history else u
            lower = max(lower, side.bound)
            history.append((team.sum(mesh.cell_set.size), side.bound, value))
            run.report(f"{history[-1][0]} cells", side.bound, value)
            closed = run.closes(lower, upper) and (tolerance is None or gap_tolerance is not None)
            closed |= tolerance is not None and -np.inf < lower >= upper - tolerance * max(abs(lower), abs(upper))
            if lower > upper:
                status = "bounds too tight"
            elif tolerance is not None and closed:
                status = "converged"
            elif run.must_stop():
                status = run.stopped
            elif tolerance is None:
                status = "bracketed"
            elif len(history) > 2 and side.status != "certified" and side.bound <= history[-3][1]:
                status = "stalled"  # the relaxation's own gap grows faster than the residuals fall
            else:
                marked = _mark(side.residuals, upper - side.bound, team, first=len(history) == 1)
                mesh, boundaries = refined(mesh, marked, [condition.boundary for condition in level_conditions])
                level_conditions = [replace(c, boundary=b) for c, b in zip(level_conditions, boundaries, strict=True)]

    with timings.stage("constants"):
        reason = _why_unconditional(constants, conditions, box, sides, upper, u.function_space().mesh())
    if reason and lower > upper:
        raise SolverError(f"The lower bound {lower!r} exceeds the energy {upper!r} of a function. Please report this.")
    u.dat.data[...] = own.dat.data_ro
    statement = _statement(density, box, reason, side.on_bounds)
    if lower > upper:
        lower, statement = -np.inf, "A function beyond the bounds has less energy than any within them. Widen them."
    timed = team.gather(dict(timings))[0]
    # A bracket on the functions within the bounds is what was asked for, so the bounds are no assumption.
    closed = bool(closed and lower > -np.inf)
    notes = () if closed or status == "bracketed" else (f"The gap exceeds the tolerance, as the work ended: {status}.",)
    found = bool(reason), statement, minimizer, constants.semiconvexity, history
    steps = run.steps_to(lower, upper)
    return ContinuousResult(
        lower, upper, status, timed, *found, certified=closed, estimate=upper, notes=notes, _steps=steps
    )


def _recognise(J: Any, u: Any, dofs: DofMap) -> tuple[Density, list[Condition]]:
    space = u.function_space()
    if len(space) > 1 or len(u.ufl_shape) > 1:
        raise outside("a mixed or tensor space. Use a scalar or a vector space")
    check_mesh(space.mesh())
    degree = ElementEnergy(J, u, dofs).degree  # also checks the form
    if degree > _HIGHEST_DEGREE:
        raise outside(f"an energy of degree {degree}. Its relaxation would not fit in memory beyond {_HIGHEST_DEGREE}")
    density = Density(J, u)
    conforming = ("Hermite",) if density.order == 2 else ("Lagrange", "Hermite")
    if family(space) not in conforming:
        raise outside(f"the element {family(space)}. Its upper bound needs {' or '.join(conforming)}")
    conditions = [read_condition(bc, density.order) for bc in dofs.conditions]
    needed = max((condition.degree for condition in conditions), default=0)
    fixed = {part for each in conditions if each.component is None for part in listed(each.boundary)}
    if not set(space.boundary_set or ()) <= fixed:
        inside = fd.Function(space)
        dofs.write(np.zeros(dofs.size), inside)
        if conditions or dofs.team.any(inside.dat.data_ro.any()) or family(space) != "Lagrange":
            raise outside("this restricted space. Give a DirichletBC for each boundary that it leaves out")
        conditions = [read_condition(fd.DirichletBC(space, 0, part), density.order) for part in space.boundary_set]
    if needed > space.ufl_element().degree() and (density.dimension == 2 or family(space) == "Hermite"):
        raise InputError(
            f"u's space cannot hold boundary values of degree {needed}. Raise its degree, or lower theirs."
        )
    if density.dimension == 2:
        _check_compatible(conditions, space, dofs.team)
    return density, conditions


def _check_compatible(conditions: list[Condition], space: Any, team: Team) -> None:
    """Where two conditions meet, the later one overwrites the earlier, which then no longer holds exactly."""
    bcs, function = [condition.imposed_on(space) for condition in conditions], fd.Function(space)
    for bc in bcs:
        bc.apply(function)
    values = function.dat.data_ro.copy()
    size = team.max(np.abs(values).max(initial=0))
    for bc in bcs:
        bc.apply(function)
        team.require(
            (np.abs(function.dat.data_ro - values) <= _JUMP * size).all(),
            "The boundary values jump where two conditions meet, so no function of finite energy has them.",
        )


def _read_box(bounds: Any, dofs: DofMap) -> tuple[float, float]:
    sides = list(bounds) if isinstance(bounds, list | tuple) else [bounds]
    if not all(isinstance(side, Real | fd.Constant) and not getattr(side, "ufl_shape", ()) for side in sides):
        raise InputError("The bounds on the interpolant's DOFs must be a number, or a pair (low, high) of numbers.")
    low, high = (side.item() for side in read_box(sides[0] if len(sides) == 1 else sides, 1, float, dofs.team))
    dofs.team.require(np.isfinite([low, high]).all(), "The bounds are NaN or infinite. The lower bound needs a box.")
    return low, high


def _finer_function(mesh: Any, u: Any) -> Any:
    """Cubic at least, so that the upper side converges faster than the lower."""
    space = u.function_space()
    return make_function(mesh, u.ufl_shape, family(space), max(space.ufl_element().degree(), 3))


def _mark(residuals: Floats, gap: float, team: Team, first: bool) -> Bools:
    """The cells with the largest residual terms, or all if these terms explain little of the gap."""
    ordered = np.sort(np.concatenate(team.gather(residuals)))[::-1]
    if not first and ordered.sum() < 0.05 * gap:
        return np.ones(len(residuals), bool)
    return residuals >= ordered[np.searchsorted(np.cumsum(ordered), _MARKED_SHARE * ordered.sum())]


def _why_unconditional(
    constants: Constants, conditions: list[Condition], box: tuple[float, float], sides: Floats, upper: float, mesh: Any
) -> str:
    if all(condition.lies_within(*box, sides) for condition in conditions) and constants.truncation_keeps_minimum(*box):
        return "truncating a function to the bounds does not raise its energy"
    if mesh.geometric_dimension == 1 and is_one_interval(mesh) and constants.amplitude(upper) <= min(-box[0], box[1]):
        return "a function that exceeds the bounds has more energy than the upper bound"
    return ""


def _statement(density: Density, box: tuple[float, float], reason: str, on_bounds: bool) -> str:
    functions = f"function in H{density.order} of the meshed domain that meets the boundary conditions"
    if reason:
        return f"No {functions} has less energy than the lower bound. This is unconditional, since {reason}."
    dofs = (
        "means over the edges"
        if density.dimension == 2
        else "values" + " and slopes" * (density.order - 1) + " at the nodes"
    )
    touches = " The relaxation's minimizer touches these bounds: widen them." if on_bounds else ""
    limits = f"[{box[0]:g}, {box[1]:g}]"
    return f"No {functions}, and whose {dofs} lie in {limits}, has less energy than the lower bound.{touches}"
