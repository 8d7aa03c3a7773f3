"""Judge a point that the user already has."""

from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np

from .._core import Timings
from ..forms import local_values
from ._findings import Findings
from ._methods import choose_method, find, relax_once
from ._options import read_options
from ._penalty import is_feasible
from ._problem import MinimizationProblem
from ._results import NOT_ENCLOSED, MinimizationResult, as_function, check_assembly, feasibility_charge, report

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
) -> MinimizationResult:
    """Tell whether u, as it is, is a global minimizer of J. It is never changed. The arguments are those of `minimize`.

    Returns
    -------
    MinimizationResult
        ``certified`` if u is within ``gap_tolerance`` of the minimum. ``upper_bound`` is the energy of u, and infinite
        if u is not feasible. ``minimizers`` holds better points, if any turned up.
    """
    problem, timings = MinimizationProblem(J, u, bcs, bounds, constraints), Timings()
    options = read_options(problem._team, "auto", None, options_prefix, gap_tolerance, verbose).lasting(time_limit)
    dofs, team = problem._dofs, problem._team
    team.require(np.isfinite(local_values(u)).all(), "u holds NaN or infinite values, so there is nothing to judge.")

    def by_moments(earlier: Findings | None) -> Findings:
        findings = relax_once(problem, earlier, options, timings)
        return findings if earlier else _judged_by_polynomials(problem, findings)

    findings = find(problem, choose_method(method, options), options, timings, by_moments, judge=True)
    limits, values = problem._read_bounds(), local_values(u)
    admissible = as_function(problem, np.clip(dofs.read(u), limits.low, limits.high), u.name())
    offset = team.max(np.abs(local_values(admissible) - values).max(initial=0))
    upper = given = np.inf
    if offset <= _ROUNDED * team.max(np.abs(values).max(initial=0)) and np.isfinite(findings.given):
        upper = given = float(team.gather(fd.assemble(J))[0])
        if offset or findings.nearly:  # only a feasible point bounds the minimum
            charge = feasibility_charge(problem, findings.points[0], findings.magnitude) if findings.points else 0.0
            upper = max(upper, findings.upper + charge)
        else:
            check_assembly(upper, replace(findings, upper=findings.given))
            upper += feasibility_charge(problem, dofs.read(u), findings.magnitude)
    refuted = bool(findings.points) and findings.upper + findings.allowed_gap < min(upper, given)
    notes = {
        "u breaks a boundary condition, a bound or a constraint, or its energy is undefined.": given == np.inf,
        NOT_ENCLOSED: given < upper == np.inf,
        f"u is not a global minimizer: result.minimizers[0] has the energy {findings.upper:.9g}.": refuted,
    }
    findings = replace(findings, notes=(*(text for text, applies in notes.items() if applies), *findings.notes))
    return report(problem, findings, upper, timings, findings.points if refuted else [], dofs.read(u))


def _judged_by_polynomials(problem: MinimizationProblem, findings: Findings) -> Findings:
    instance, x, team = problem._instance("element"), problem._dofs.read(problem.u), problem._team
    program, z = instance.program, instance.to_unit(x)
    feasible = is_feasible(program, z)
    size = team.max(np.abs(x).max(initial=0))
    nearly = any(team.max(np.abs(x - point).max(initial=0)) <= 1e-6 * size for point in findings.points)
    given = program.value(z) if (feasible or nearly) and not instance.imposed.violated else np.inf
    return replace(findings, given=given, nearly=not feasible)
