"""What a minimization returns, and writing its point into the user's Function."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import firedrake as fd
import numpy as np

from .._core import Bracket, Floats, SolverError, Timings
from ._curvature import cost_of_equalities
from ._findings import Findings
from ._problem import MinimizationProblem

_ON_BOUNDS = "The minimizer touches the bounds, so the answer depends on them."
NOT_ENCLOSED = (
    "The point meets the equalities only to rounding, and no exact solution was found near it, so its energy is no "
    "bound. State them so that their gradients are independent, such as u - 1 for (u - 1)**2."
)
_ASSEMBLY_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class MinimizationResult(Bracket):
    """A bracket on the least energy within the bounds. ``upper_bound`` is the energy of u.

    Attributes
    ----------
    status
        "certified"; "not certified", if the relaxation was solved and has a gap; "infeasible"; or why the solver
        stopped: "stalled", "iteration limit", "time limit" or "interrupted". `refine` gives "local minimum" or
        "not converged".
    certified
        The gap is within tolerance, so u is a global minimizer within the bounds.
    method
        "curvature" or "moments": which of the two gave the lower bound. None after `refine`.
    bounds_active
        u touches the bounds.
    relaxed
        The Function of the first moments, before Newton's method: the mean of the minimizers, if there is no gap.
    minimizers
        The distinct global minimizers found, u's values first; without a certificate, the best points found.
    ranks, flat
        How many cliques' moment matrices have each numerical rank, and whether all pass the flat extension test.
        The curvature method has one clique and the order 1, and is flat if it leaves no gap.
    continuum
        The minimizers found lie on a continuum of them.
    statistics
        Sizes of the relaxation and the solver's counts, summed over the ranks.
    """

    bounds_active: bool = False
    relaxed: Any = field(default=None, repr=False)
    minimizers: list[Any] = field(default_factory=list, repr=False)
    order: int | None = None
    iterations: int = 0
    ranks: dict[int, int] = field(default_factory=dict)
    flat: bool = False
    continuum: bool = False
    statistics: dict[str, float] = field(default_factory=dict, repr=False)
    method: str | None = None

    def _headline(self) -> str:
        work = f"{self.iterations} iterations, {sum(self.timings.values()):.2f} s"
        if self.method == "curvature" and self.statistics:
            work = f"by curvature, {self.statistics['moments']:.0f} DOFs, {work}"
        elif "moments" in self.statistics:
            work = f"order {self.order}, {self.statistics['moments']:.0f} moments, {work}"
        return f"Minimum {super()._headline()}\n  {work}"


def as_function(problem: MinimizationProblem, x: Floats, name: str) -> Any:
    function = fd.Function(problem.u.function_space(), name=name)
    problem._dofs.write(x, function)
    return function


def conclude(problem: MinimizationProblem, findings: Findings, timings: Timings) -> MinimizationResult:
    """Write the best point into u, and take the upper bound from Firedrake's own assembly."""
    if not findings.points:
        note = ("No feasible point was found, and u is unchanged.",) * (findings.status != "infeasible")
        return report(problem, replace(findings, notes=findings.notes + note), np.inf, timings, [], None)
    before = fd.Function(problem.u.function_space()).assign(problem.u)
    try:
        with timings.stage("extraction"):
            problem._dofs.write(findings.points[0], problem.u)
            upper = float(problem._team.gather(fd.assemble(problem.J))[0])
        check_assembly(upper, findings)
        with timings.stage("extraction"):
            upper += feasibility_charge(problem, findings.points[0], findings.magnitude)
        if upper == np.inf:
            findings = replace(findings, notes=(*findings.notes, NOT_ENCLOSED))
        return report(problem, findings, upper, timings, findings.points, findings.points[0])
    except BaseException:
        problem.u.assign(before)
        raise


def feasibility_charge(problem: MinimizationProblem, x: Floats, magnitude: float) -> float:
    """What exact equalities add to the energy of x, unless that is lost in the rounding of its assembly."""
    cost = cost_of_equalities(problem.J, problem._listed, problem._dofs, problem._read_bounds(), x)
    return cost if cost > _ASSEMBLY_ROUNDING * magnitude else 0.0


def check_assembly(assembled: float, findings: Findings) -> None:
    """Firedrake's value of the energy is an independent check on how the form was read."""
    rounding = 1e-8 * max(findings.magnitude, abs(findings.upper)) + findings.allowed_gap
    if not (abs(assembled - findings.upper) <= rounding and findings.lower <= assembled + rounding):
        raise SolverError(
            f"Firedrake assembles the energy {assembled!r} where its terms give {findings.upper!r}, with the "
            f"lower bound {findings.lower!r}. The bracket cannot be trusted; please report this form."
        )


def report(
    problem: MinimizationProblem,
    findings: Findings,
    upper: float,
    timings: Timings,
    points: list[Floats],
    answer: Floats | None,
) -> MinimizationResult:
    """``answer`` is the point in u, which has the energy ``upper``, and ``points`` become the minimizers."""
    lower = min(findings.lower, upper)
    certified = bool(upper < np.inf and upper - lower <= findings.allowed_gap)
    status = "certified" if certified else "not certified" if findings.status == "certified" else findings.status
    active = answer is not None and (findings.on_sphere or problem._touches_bounds(answer))
    if active and problem._team.rank == 0:
        warnings.warn(_ON_BOUNDS, stacklevel=5)
    remarks = {
        _ON_BOUNDS: active,
        f"{len(points)} distinct minimizers were found.": certified and len(points) > 1,
        "They lie on a continuum of minimizers.": findings.continuum,
        "There may be more; raise max_minimizers.": findings.truncated and not findings.continuum,
    }
    return MinimizationResult(
        lower,
        upper,
        status,
        problem._team.gather(dict(timings))[0],
        active,
        None if findings.relaxed is None else as_function(problem, findings.relaxed, "relaxed"),
        [as_function(problem, x, problem.u.name()) for x in points],
        findings.order,
        findings.iterations,
        findings.ranks,
        findings.flat,
        findings.continuum,
        findings.statistics,
        findings.method,
        certified=certified,
        estimate=findings.upper if findings.points else None,
        notes=(*findings.notes, *(text for text, holds in remarks.items() if holds)),
    )
