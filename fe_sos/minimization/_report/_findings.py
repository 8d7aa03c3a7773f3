"""What a search has found by either method, and how that becomes the result."""

import warnings
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..._core import Floats, InputError, Run, SolverError
from .._statement._problem import MinimizationProblem
from .._upper._candidates import TIE, Candidates
from .._upper._enclosures import Functions
from .._upper._equalities import cost_of_equalities
from ._results import MinimizationResult, restoring

CONTRADICTION = "The boundary conditions or the bounds alone contradict a constraint."
NOT_ENCLOSED = (
    "The point meets the equalities only to rounding, and no exact solution was found near it, so its energy is no "
    "bound. State them so that their gradients are independent, such as u - 1 for (u - 1)**2."
)
_ON_BOUNDS = "The minimizer touches the bounds, so the answer depends on them."
_MISREAD = 1e-8  # of the energy's terms: no rounding explains so large a disagreement with Firedrake


@dataclass(frozen=True, eq=False)
class Findings(MinimizationResult):
    """A result whose ``minimizers`` and ``relaxed`` are still consistent vectors of the free DOFs.

    Attributes
    ----------
    magnitude
        The size of the energy's terms at the best point.
    given
        If the start was to be judged, its energy, which is infinite if it is not feasible. It is ``nearly`` feasible if
        it misses the constraints by no more than a solver's tolerance.
    doubtful
        The proof leaves room for more minimizers than were found.
    """

    upper_bound: float = np.inf
    status: str = "infeasible"
    timings: dict[str, float] = field(default_factory=dict)
    allowed_gap: float = 0.0
    magnitude: float = 0.0
    truncated: bool = False
    given: float = np.inf
    nearly: bool = False
    doubtful: bool = False

    @classmethod
    def of(cls, candidates: Candidates, lower: float, otherwise: str, most: int, **figures: Any) -> "Findings":
        """With the status ``otherwise`` if a gap remains, and the ``most`` best points."""
        points, upper = candidates.best(lower), candidates.upper
        return cls(
            lower,
            upper,
            "certified" if candidates.meets(lower) else otherwise,
            minimizers=points[:most],
            allowed_gap=candidates.allowed_gap(upper),
            magnitude=candidates.descent.lagrangian.magnitude(points[0]) if points else 0.0,
            truncated=len(points) > most,
            **figures,
        )

    def joined(self, later: "Findings") -> "Findings":
        """The better lower bound with its figures, and the better points. The later search wins a tie."""
        if later.status == "infeasible" and not self.minimizers:
            return later
        proving = later if later.lower_bound >= self.lower_bound and later.status != "infeasible" else self
        finding = later if later.upper_bound <= self.upper_bound + TIE * self.allowed_gap else self
        closed = finding.upper_bound - proving.lower_bound <= finding.allowed_gap
        stopped = "not certified" if later.status in ("certified", "infeasible") else later.status
        return replace(
            finding,
            **{name: getattr(proving, name) for name in ("method", "lower_bound", "order", "statistics")},
            status="certified" if closed else stopped,
            iterations=self.iterations + later.iterations,
            notes=later.notes,
            given=self.given,
            nearly=self.nearly,
        )


def conclude(problem: MinimizationProblem, findings: Findings, run: Run) -> MinimizationResult:
    """Write the best point into u, and take the upper bound from Firedrake's own assembly."""
    if not findings.minimizers:
        note = ("No feasible point was found, and u is unchanged.",) * (findings.status != "infeasible")
        return report(problem, replace(findings, notes=findings.notes + note), np.inf, run, [], None)
    best = findings.minimizers[0]
    with restoring(problem.u):
        with run.timings.stage("extraction"):
            problem._dofs.write(best, problem.u, problem._read_bounds().stored)
            charge = feasibility_charge(problem, best)
            upper = checked_energy(problem, findings, charge) + charge
        findings = replace(findings, notes=findings.notes + (NOT_ENCLOSED,) * (upper == np.inf))
        return report(problem, findings, upper, run, findings.minimizers, best)


def feasibility_charge(problem: MinimizationProblem, x: Floats) -> float:
    """What exact equalities add to the energy of x."""
    return cost_of_equalities(problem.J, problem._listed, problem._dofs, problem._read_bounds(), x)


def checked_energy(problem: MinimizationProblem, findings: Findings, charge: float) -> float:
    """Firedrake's value of the energy at u, which is an independent check on how the form was read.

    It may lie below the lower bound by the `feasibility_charge`.
    """
    assembled, lower, upper = problem._assembled(), findings.lower_bound, findings.upper_bound
    allowed = _MISREAD * max(findings.magnitude, abs(upper)) + findings.allowed_gap
    miss = max(abs(assembled - upper), lower - assembled - charge)
    if not (miss <= allowed or miss <= allowed + 2 * _rounding(problem)):  # both evaluations round
        raise SolverError(
            f"Firedrake assembles the energy {assembled!r} where its terms give {upper!r}, with the "
            f"lower bound {lower!r}. The bracket cannot be trusted; please report this form."
        )
    return assembled


def _rounding(problem: MinimizationProblem) -> float:
    """A bound on the error of evaluating the energy at u, or zero if there is none. Collective.

    The energy's terms may vanish although the numbers that cancelled in them are large, as in u - 30 at 30.
    """
    dofs, x = problem._dofs, problem._dofs.read(problem.u)
    with np.errstate(all="ignore"):
        try:
            _, error = problem._energy.value(x)
        except InputError:  # no polynomial. Its enclosure is wider, since that multiplies out.
            (error,) = Functions(problem.J, dofs).over(x, np.zeros(dofs.space.dim())).errors
    return float(np.nan_to_num(error, posinf=0.0))


def report(
    problem: MinimizationProblem,
    findings: Findings,
    upper: float,
    run: Run,
    points: list[Floats],
    answer: Floats | None,
) -> MinimizationResult:
    """``answer`` is the point in u, which has the energy ``upper``, and ``points`` become the minimizers."""
    lower, within = min(findings.lower_bound, upper), problem._read_bounds().stored
    certified = bool(upper < np.inf and upper - lower <= findings.allowed_gap)
    active = answer is not None and (findings.bounds_active or problem._touches_bounds(answer))
    if active and problem._team.rank == 0:
        warnings.warn(_ON_BOUNDS, stacklevel=5)
    remarks = {
        **dict.fromkeys(run.stop_notes, not certified and findings.status == run.stopped),
        _ON_BOUNDS: active,
        f"{len(points)} distinct minimizers were found.": certified and len(points) > 1,
        "They lie on a continuum of minimizers.": findings.continuum,
        "There may be more; raise max_minimizers.": findings.truncated and not findings.continuum,
    }
    return replace(
        MinimizationResult(**{shared.name: getattr(findings, shared.name) for shared in fields(MinimizationResult)}),
        lower_bound=lower,
        upper_bound=upper,
        status="certified" if certified else "not certified" if findings.status == "certified" else findings.status,
        timings=problem._team.gather(dict(run.timings))[0],
        bounds_active=active,
        relaxed=None if findings.relaxed is None else problem._dofs.function(findings.relaxed, "relaxed"),
        minimizers=[problem._dofs.function(x, problem.u.name(), within) for x in points],
        certified=certified,
        _steps=run.steps_to(lower, upper),
        estimate=findings.upper_bound if findings.minimizers else None,
        notes=(*findings.notes, *(text for text, holds in remarks.items() if holds)),
    )
