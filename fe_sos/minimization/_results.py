"""What a minimization returns, and writing its point into the user's Function."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
import numpy as np

from .._arrays import Floats
from .._control import Timings
from .._errors import SolverError
from .._result import Bracket
from ._problem import Instance, MinimizationProblem
from ._search import Outcome

_ON_BOUNDS = "The minimizer touches the bounds, so the answer depends on them."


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
    bounds_active
        u touches the bounds.
    relaxed
        The Function of the first moments, before Newton's method.
    minimizers
        The distinct global minimizers found, u's values first; without a certificate, the best points found.
    ranks, flat
        How many cliques' moment matrices have each numerical rank, and whether all pass the flat extension test.
    continuum
        The minimizers found lie on a continuum of them.
    notes
        What else the reader of the bracket should know, in sentences.
    statistics
        Sizes of the relaxation and the solver's counts, summed over the ranks.
    """

    certified: bool = False
    bounds_active: bool = False
    relaxed: Any = field(default=None, repr=False)
    minimizers: list[Any] = field(default_factory=list, repr=False)
    order: int | None = None
    iterations: int = 0
    ranks: dict[int, int] = field(default_factory=dict)
    flat: bool = False
    continuum: bool = False
    notes: tuple[str, ...] = ()
    statistics: dict[str, float] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        work = f"{self.iterations} iterations, {sum(self.timings.values()):.2f} s"
        if "moments" in self.statistics:
            work = f"order {self.order}, {self.statistics['moments']:.0f} moments, {work}"
        return "\n  ".join([f"Minimum {super().__str__()}", work, *self.notes])


def as_function(problem: MinimizationProblem, x: Floats, name: str) -> Any:
    function = fd.Function(problem.u.function_space(), name=name)
    problem._dofs.write(x, function)
    return function


def conclude(
    problem: MinimizationProblem, instance: Instance, outcome: Outcome, timings: Timings, notes: tuple[str, ...] = ()
) -> MinimizationResult:
    """Write the best point into u, and take the upper bound from Firedrake's own assembly."""
    team, relaxation = problem._team, outcome.measure.relaxation
    with timings.stage("extraction"):
        points = [instance.scaling.to_physical(z) for z in outcome.points]
        minimizers = [as_function(problem, x, problem.u.name()) for x in points]
        relaxed = as_function(problem, instance.scaling.to_physical(outcome.measure.mean), "relaxed")
        ranks, flat = outcome.measure.summary()
        upper = _write(problem, minimizers[0], outcome, instance) if points else np.inf
    lower = min(outcome.lower, upper)
    certified = bool(points) and upper - lower <= outcome.allowed_gap
    status = "certified" if certified else "not certified" if outcome.status == "certified" else outcome.status
    active = bool(points) and instance.touches_bounds(points[0])
    if active and team.rank == 0:
        warnings.warn(_ON_BOUNDS, stacklevel=4)
    remarks = {
        _ON_BOUNDS: active,
        f"{len(points)} distinct minimizers were found.": certified and len(points) > 1,
        "They lie on a continuum of minimizers.": outcome.continuum,
        "There may be more; raise max_minimizers.": outcome.truncated and not outcome.continuum,
        "No feasible point was found, and u is unchanged.": not points and status != "infeasible",
        "Try a higher order, cliques='patch', tighter bounds, or certify.": status == "not certified" and not notes,
    }
    sdp = relaxation.sdp
    statistics = {name: float(team.sum(value)) for name, value in outcome.statistics.items()}
    statistics |= {"moments": sdp.sharing.total(np.ones(sdp.variable_count)), "interface": sdp.sharing.interface_size}
    statistics["cliques"] = team.sum(len(relaxation.orders))
    return MinimizationResult(
        lower,
        upper,
        status,
        team.gather(dict(timings))[0],
        certified,
        active,
        relaxed,
        minimizers,
        int(team.max(relaxation.orders.max(initial=1))),
        outcome.iterations,
        ranks,
        flat,
        outcome.continuum,
        (*notes, *(text for text, holds in remarks.items() if holds)),
        statistics,
    )


def _write(problem: MinimizationProblem, minimizer: Any, outcome: Outcome, instance: Instance) -> float:
    before = problem.u.copy(deepcopy=True)
    try:
        problem.u.assign(minimizer)
        upper = float(problem._team.gather(fd.assemble(problem.J))[0])
        rounding = 1e-8 * instance.program.magnitude(outcome.points[0]) + outcome.allowed_gap
        if not (abs(upper - outcome.upper) <= rounding and outcome.lower <= upper + rounding):
            raise SolverError(
                f"Firedrake assembles the energy {upper!r} where its polynomial gives {outcome.upper!r}, with the "
                f"lower bound {outcome.lower!r}. The bracket cannot be trusted; please report this form."
            )
    except BaseException:
        problem.u.assign(before)
        raise
    return upper
