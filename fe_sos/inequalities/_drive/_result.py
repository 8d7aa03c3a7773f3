"""What `minimize` and `maximize` return."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..._core import Bracket, Floats, Picture, oriented
from ...forms import pictures
from ...sdp import Status
from .._sdps._relaxation import REACH
from ._search import Search


@dataclass(frozen=True, eq=False)
class InequalityResult(Bracket):
    """A bracket on the best objective. Without an objective, that is zero if the constraints can be met.

    The inner side is the one that the decisions attain, and the outer side is the one that none can beat.

    Attributes
    ----------
    lower_bound, upper_bound : float
        Both are true, given ``assumptions``. A side that is not proved is infinite.
    status : str
        "solved": the gap is within the tolerance. "bracketed": both sides are finite. "feasible": only the inner side
        is, or there is no objective. "outer bound": only the outer side is. "infeasible", "undecided", "time limit" or
        "interrupted".
    certified : bool
        The gap is within the tolerance, and ``assumptions`` is empty.
    feasible : bool
        Whether decisions that satisfy all constraints were found, and written back. They meet equations to rounding.
    degree : int or None
        The last degree of the expansion. None if no inequality is on an interval.
    outer_decisions : list of ndarray or None
        The best decisions of the outer relaxation, which need not be feasible. A Constant gives an array of its shape,
        and a Function a row of Legendre coefficients for each stored component and, if it has several, cell.
    critical_parameters : dict
        For the Constant of each `ForAll`, the value that comes closest to breaking its inequality.
    estimate : float or None
        The solver's value, which proves nothing.
    assumptions : tuple of str
        What the outer side of a bisection rests on, and any rounding that was taken for zero. Normally empty.
    hint : str
        The notes as one text.
    notes : tuple of str
        Why a side is infinite or a tolerance was missed, and what to try.
    timings : dict
        Seconds by stage.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.inequalities import IntegralInequality, at, maximize
    >>> w, gamma = Function(FunctionSpace(UnitIntervalMesh(1), "CG", 1)), Constant(0.0)
    >>> poincare = IntegralInequality((w.dx(0) ** 2 - gamma * w**2) * dx, w, bcs=[at(w, 0), at(w, 1)])
    >>> result = maximize(gamma, [gamma], [poincare])
    >>> result.status, result.feasible, round(result.upper_bound, 2)
    ('solved', True, 9.87)
    """

    feasible: bool
    degree: int | None
    hint: str
    outer_decisions: list[Floats] | None = field(repr=False)
    _critical: list[tuple[float, Callable[[], Any] | None]] = field(repr=False)
    critical_parameters: dict[Any, float] = field(default_factory=dict, repr=False)

    @cached_property
    def critical_functions(self) -> list[Any]:
        """For each inequality the admissible Function that comes closest to breaking it, or None. Collective."""
        return [make and make() for _, make in self._critical]

    @cached_property
    def critical_function(self) -> Any:
        """That of the inequality with the largest share in the outer bound, or None. Collective."""
        _, make = max(self._critical, key=lambda entry: entry[0])
        return make and make()

    def _pictures(self) -> list[Picture]:
        return pictures(self.critical_function, "critical function")

    def _headline(self) -> str:
        degree = "" if self.degree is None else f", degree {self.degree}"
        return f"{super()._headline()}{degree}"


def report(search: Search, refines: bool) -> InequalityResult:
    """The result of a search. ``refines`` says whether the gap was asked to meet a tolerance."""
    statement, estimate = search.statement, search.estimate
    outer = None if search.outer_point is None else statement.decisions.values(search.outer_point)
    notes = tuple(_notes(search, refines))
    bisects = statement.parameter is not None
    assumptions = tuple(_assumptions(search)) if bisects and search.lower > -math.inf else ()
    assumptions += tuple(sorted(statement.assumptions))
    if bisects:
        estimate = next((side for side in (search.upper, search.lower) if math.isfinite(side)), None)
    sides = oriented(statement.sign, search.lower, search.upper)
    return InequalityResult(
        *sides,
        _status(search),
        search.run.timings,
        search.point is not None,
        search.degree if any(each.on_interval for each in statement.inequalities) else None,
        " ".join(notes),
        outer,
        search.critical or [(0.0, None)] * len(statement.inequalities),
        search.critical_parameters,
        certified=search.is_closed and not assumptions,
        estimate=None if estimate is None or search.lower == math.inf else statement.sign * estimate + 0.0,
        assumptions=assumptions,
        notes=notes,
        _steps=search.run.steps_to(*sides),
    )


def _status(search: Search) -> str:
    if search.lower == math.inf:
        return "infeasible"
    if search.run.stopped and not search.is_closed:
        return search.run.stopped
    bounded = search.statement.has_objective and search.lower > -math.inf
    if search.point is None:
        return "outer bound" if bounded else "undecided"
    if not bounded:
        return "feasible"
    return "solved" if search.is_closed else "bracketed"


def _assumptions(search: Search) -> list[str]:
    side, beyond = ("lower", "below") if search.statement.sign > 0 else ("upper", "above")
    reach = "" if search.point is not None else " that reaches the worse end of bisect"
    assumptions = [
        f"The feasible values of the parameter form one interval{reach}. Bisection refuted the {side} bound itself, "
        f"but not every value {beyond} it."
    ]
    if search.assumes_reach:
        assumptions.append(
            f"A feasible value needs no variable above {REACH:g} times its size in the solver's answer, or its natural "
            "scale. Bound the other decisions from both sides to avoid this assumption."
        )
    return assumptions


def _notes(search: Search, refines: bool) -> list[str]:
    if search.lower == math.inf:
        return ["No decisions satisfy the constraints. The critical function shows how an inequality fails."]
    if search.run.stopped and not search.is_closed:
        return list(search.run.stop_notes)
    hints, missed = [], not search.is_closed and search.upper - search.lower < math.inf
    doubted = search.outer_status is Status.INFEASIBLE and search.point is None and search.statement.parameter is None
    if search.lower == -math.inf or doubted:
        if search.obstacles:
            hints += [f"The quadrature error has no bound, so nothing is proved: {text}." for text in search.obstacles]
        elif search.statement.parameter is not None:
            hints.append(
                "The outer relaxation does not fail at the best end of bisect and hold at the other. Widen it."
            )
        elif search.outer_status is Status.UNBOUNDED:
            hints.append("The outer relaxation seems unbounded. Raise the degree, or bound the decisions.")
        elif doubted:
            hints.append("The problem seems infeasible, but no certificate passed the check. Bound the decisions.")
        elif search.outer_status in (Status.SOLVED, Status.ALMOST_SOLVED):
            hints.append(
                "The outer solve converged, but its dual point does not rule out better decisions far away. Bound "
                "each decision from both sides, or remove those that are redundant."
                + ("" if search.levels is None else " If one multiplies data with a thin layer, refine the mesh.")
            )
        else:
            hints.append(f"The outer solve did not converge ({search.outer_status}). Bound the decisions, or rescale.")
    if search.levels is not None:
        if search.point is None:
            hints.append(f"The inner side is not proved, so no decisions were written back: {search.levels.obstacle}.")
        if search.levels.limit:
            hints.append(f"The gap missed the tolerance, and the mesh was not refined further: {search.levels.limit}.")
        elif missed and not search.run.gap_tolerance:
            hints.append("The gap is that of the given mesh. With a gap_tolerance it is refined.")
    elif search.point is None and search.equations_lost:
        hints.append(
            "No exact solution of the equations could be enclosed, so no decisions were written back. They are nearly "
            "dependent, or leave a constraint only rounding as its slack. Remove those that follow from the others."
        )
    elif search.point is None and search.inner_status is Status.INFEASIBLE:
        hints.append(
            "The inner relaxation is infeasible, so no decisions were written back. Raise the degree. The highest "
            "derivatives need a positive definite coefficient, which may vanish only at an end, side constraints "
            "some slack, and equations must not be nearly dependent."
        )
    elif search.point is None:
        hints.append(
            f"The inner solve found no feasible point ({search.inner_status}). Try another degree, or rescale."
        )
    elif search.inner_status is Status.UNBOUNDED:
        hints.append(
            "The inner relaxation seems unbounded, and the problem with it. The decisions are merely feasible."
        )
    elif missed and search.equations_lost:
        hints.append("The equations are nearly dependent, so rounding widens the bracket. Make them clearly different.")
    elif missed and search.stalled:
        hints.append("Higher degrees no longer narrow the gap. Loosen the tolerance, tighten the solver's, or rescale.")
    elif missed and refines:
        hints.append("The gap missed the tolerance. Raise max_degree, tighten the solver's tolerance, or rescale.")
    return hints
