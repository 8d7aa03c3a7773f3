"""Carry a minimizer to another mesh or element, and polish it there."""

from contextlib import closing
from typing import Any

import firedrake as fd
import numpy as np

from ..._core import InputError, SolverError, Timings, read_prefix
from ...forms import transfer
from .._report._results import MinimizationResult, restoring
from .._statement._problem import MinimizationProblem
from .._upper._descent import Descent
from .._upper._lagrangian import Lagrangian


def refine(
    J: Any, u: Any, bcs: Any = None, start: Any = None, *, bounds: Any = None, options_prefix: str | None = None
) -> MinimizationResult:
    """Interpolate ``start`` into u, and run Newton's method on J from there. Collective.

    Parameters
    ----------
    J : UFL form
        The energy, without test functions.
    u : Function
        The unknown, which receives the result.
    bcs : DirichletBC, Clamped or list of them, optional
        The boundary conditions.
    start : Function, optional
        A point on any mesh of the domain, such as a coarse global minimizer. By default u as it is.
    bounds : optional
        As for `minimize`, but not a `Ball`.
    options_prefix : str, optional
        Of the PETSc options, which override the arguments. It is ``fe_sos_`` by default.

    Returns
    -------
    MinimizationResult
        Its status is "local minimum" or "not converged", and its lower bound is minus infinity.

    Raises
    ------
    InputError
        If the problem is malformed, or the start cannot be interpolated or has no finite energy.
    SolverError
        If Newton's method diverges. u is then unchanged.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> start = Function(FunctionSpace(UnitIntervalMesh(2), "CG", 1)).assign(-1.2)
    >>> result = fe_sos.refine(J, u, start=start)
    >>> result.status, round(result.upper_bound, 2)
    ('local minimum', -5.0)
    """
    timings, prefix, problem = Timings(), read_prefix(options_prefix), MinimizationProblem(J, u, bcs, bounds)
    dofs, team, limits = problem._dofs, problem._team, problem._read_bounds()
    if len(limits.radii):
        raise InputError("A Ball belongs to the cliques of a relaxation. Give refine a box, or no bounds.")
    with timings.stage("transfer"):
        if start is not None:
            transfer(start, moved := fd.Function(u.function_space()), bcs)
        x = dofs.read(u if start is None else moved)
        team.require(np.isfinite(x).all(), "start holds NaN or infinite values. Start from a finite Function.")
    with timings.stage("newton"), np.errstate(all="ignore"), restoring(u):
        with closing(Descent(Lagrangian.of(problem._statement(), prefix), lambda: False)) as descent:
            team.require(descent.is_defined(x := descent.variables.clip(x)), "The start's energy is NaN or infinite.")
            x, converged = descent.run_newton(x, 0.0)
        if descent.newton.diverged:
            raise SolverError("Newton's method diverged: the energy has no lower bound. Give bounds.")
        dofs.write(x, u, limits.stored)
        upper = problem._assembled()
    active = team.any(((limits.low < limits.high) & ((x <= limits.low) | (x >= limits.high))).any())
    status, timed = "local minimum" if converged else "not converged", team.gather(dict(timings))[0]
    steps, copy = descent.newton.steps, dofs.function(x, u.name(), limits.stored)
    return MinimizationResult(-np.inf, upper, status, timed, bounds_active=active, iterations=steps, _judged=copy)
