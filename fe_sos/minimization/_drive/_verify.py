"""Judge a point that the user already has."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import PathLike
from ...forms import local_values
from .._export._file import exporting
from .._report._findings import NOT_ENCLOSED, Findings, checked_energy, feasibility_charge, report
from .._report._results import MinimizationResult
from .._statement._problem import MinimizationProblem
from .._statement._run import MinimizationRun
from .._upper._polynomial_descent import PolynomialDescent
from ._methods import choose_method, find, relax_once

_SAME_POINT = 1e-6  # relative distance from a feasible minimizer up to which u only misses it by a solver's tolerance
_ROUNDED = 1e-9  # relative distance up to which a point counts as obeying its boundary conditions and bounds


def verify(
    J: Any,
    u: Any,
    bcs: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    *,
    method: str = "auto",
    gap_tolerance: float = 1e-5,
    time_limit: float | None = None,
    options_prefix: str | None = None,
    verbose: bool = False,
    certificate: PathLike | None = None,
) -> MinimizationResult:
    """Tell whether u, as it is, is a global minimizer of J. Collective.

    Parameters
    ----------
    J : UFL form
        The energy, without test functions.
    u : Function
        The point to judge. It is never changed.
    bcs, bounds, constraints, method, gap_tolerance, time_limit, options_prefix, verbose, certificate : optional
        As for `minimize`.

    Returns
    -------
    MinimizationResult
        It is ``certified`` if u is within ``gap_tolerance`` of the minimum. ``upper_bound`` is the energy of u, and
        infinite if u is not feasible. ``minimizers`` holds better points, if any turned up.

    Raises
    ------
    InputError
        If u is not finite, and as in `minimize`.
    SolverError
        As in `minimize`.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> verdict = fe_sos.verify(J, u.assign(-1))
    >>> verdict.certified, verdict.minimizers[0].dat.data_ro.round(2).tolist()
    (False, [2.0, 2.0, 2.0, 2.0, 2.0])
    >>> fe_sos.verify(J, u.assign(2)).certified
    True
    """
    run = MinimizationRun(gap_tolerance, time_limit, verbose, options_prefix)
    problem = MinimizationProblem(J, u, bcs, bounds, constraints)
    dofs, team = problem._dofs, problem._team
    team.require(np.isfinite(local_values(u)).all(), "u holds NaN or infinite values, so there is nothing to judge.")

    def by_moments(earlier: Findings | None) -> Findings:
        findings = relax_once(problem, run, earlier)
        return findings if earlier else _judged_by_polynomials(problem, findings)

    with run.on(team), exporting(certificate, problem, run) as export:
        findings = find(problem, choose_method(method, run), run, by_moments, judge=True)
    limits, values, points, best = problem._read_bounds(), local_values(u), findings.minimizers, findings.upper_bound
    admissible = dofs.function(np.clip(dofs.read(u), limits.low, limits.high), u.name(), limits.stored)
    offset = team.max(np.abs(local_values(admissible) - values).max(initial=0))
    upper = given = np.inf
    if offset <= _ROUNDED * team.max(np.abs(values).max(initial=0)) and np.isfinite(findings.given):
        if offset or findings.nearly:  # only a feasible point bounds the minimum
            given = problem._assembled()
            upper = max(given, best + (feasibility_charge(problem, points[0]) if points else 0.0))
        else:
            charge = feasibility_charge(problem, dofs.read(u))
            given = checked_energy(problem, replace(findings, upper_bound=findings.given), charge)
            upper = given + charge
    refuted = bool(points) and best + findings.allowed_gap < min(upper, given)
    notes = {
        "u breaks a boundary condition, a bound or a constraint, or its energy is undefined.": given == np.inf,
        NOT_ENCLOSED: given < upper == np.inf,
        f"u is not a global minimizer: result.minimizers[0] has the energy {best:.9g}.": refuted,
    }
    findings = replace(findings, notes=(*(text for text, applies in notes.items() if applies), *findings.notes))
    result = report(problem, findings, upper, run, points if refuted else [], dofs.read(u))
    return export(replace(result, _judged=dofs.function(dofs.read(u), u.name())), findings.allowed_gap)


def _judged_by_polynomials(problem: MinimizationProblem, findings: Findings) -> Findings:
    instance, x = problem._instance("element"), problem._dofs.read(problem.u)
    descent, z = PolynomialDescent(instance, ""), instance.scaling.to_unit(x)
    with np.errstate(all="ignore"):
        feasible, largest = descent.is_feasible(z), descent.variables.largest
    nearly = any(largest(x - point) <= _SAME_POINT * largest(x) for point in findings.minimizers)
    given = descent.value(z) if (feasible or nearly) and not instance.imposed.violated else np.inf
    return replace(findings, given=given, nearly=not feasible)
