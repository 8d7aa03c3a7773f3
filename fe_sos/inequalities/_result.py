"""What `minimize` and `maximize` return."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .._arrays import Floats
from .._result import Bracket
from ..sdp import Status
from ._search import Search


@dataclass(frozen=True, eq=False)
class InequalityResult(Bracket):
    """A bracket on the best objective. Without an objective, that is zero if the constraints can be met.

    Attributes
    ----------
    status
        "solved": the gap is within the tolerance. "bracketed": both sides are finite. "feasible": only the inner side
        is, or there is no objective. "outer bound": only the outer side is. "infeasible" or "undecided".
    feasible
        Whether decisions that satisfy all constraints were found, and written back.
    degree
        The last degree of the expansion. None if no inequality is on an interval.
    hint
        Why a side is infinite or the tolerance was missed, and what to try. Otherwise empty.
    outer_decisions
        The best decisions of the outer relaxation, which need not be feasible, or None. A Constant gives an array of
        its shape, and a Function a row of Legendre coefficients for each stored component.
    """

    feasible: bool
    degree: int | None
    hint: str
    outer_decisions: list[Floats] | None = field(repr=False)
    _critical: list[tuple[float, Callable[[], Any] | None]] = field(repr=False)

    @cached_property
    def critical_functions(self) -> list[Any]:
        """For each inequality the admissible Function that comes closest to breaking it, or None. Collective."""
        return [make and make() for _, make in self._critical]

    @cached_property
    def critical_function(self) -> Any:
        """That of the inequality with the largest share in the outer bound, or None. Collective."""
        _, make = max(self._critical, key=lambda entry: entry[0])
        return make and make()

    def _headline(self) -> str:
        degree = "" if self.degree is None else f", degree {self.degree}"
        return f"{super()._headline()}{degree}" + (f"\n{self.hint}" if self.hint else "")


def report(search: Search, degree: int | None, tolerance: float | None, timings: dict[str, float]) -> InequalityResult:
    """The result of a search. ``tolerance`` is what the gap was asked to meet, if anything."""
    statement = search.statement
    bounds = (search.lower, search.upper) if statement.sign > 0 else (-search.upper, -search.lower)
    outer = None if search.outer_point is None else statement.decisions.values(search.outer_point)
    critical = search.critical or [(0.0, None)] * len(statement.inequalities)
    hint, feasible = " ".join(_hints(search, tolerance)), search.point is not None
    return InequalityResult(
        bounds[0] + 0.0, bounds[1] + 0.0, _status(search), timings, feasible, degree, hint, outer, critical
    )


def _status(search: Search) -> str:
    has_objective = search.statement.has_objective
    if search.lower == math.inf:
        return "infeasible"
    bounded = has_objective and search.lower > -math.inf
    if search.point is None:
        return "outer bound" if bounded else "undecided"
    if not bounded:
        return "feasible"
    return "solved" if search.relative_gap <= search.tolerance else "bracketed"


def _hints(search: Search, tolerance: float | None) -> list[str]:
    hints = ["The search was interrupted."] if search.interrupted else []
    if not search.exact_quadrature:
        hints.append("The integrand is not polynomial on straight simplices, so the bound neglects a quadrature error.")
    if search.lower == math.inf:
        return [*hints, "No decisions satisfy the constraints. The critical function shows how an inequality fails."]
    if search.lower == -math.inf:
        if search.statement.parameter is not None:
            hints.append(
                "The outer relaxation does not fail at the best end of bisect and hold at the other. Widen it."
            )
        elif search.outer_status is Status.UNBOUNDED:
            hints.append("The outer relaxation is unbounded. Raise the degree, or bound the decisions.")
        else:
            hints.append(f"The outer solve did not converge ({search.outer_status}). Bound the decisions, or rescale.")
    if not search.has_inner:
        hints.append("In two and three dimensions there is no inner relaxation, so no decisions were written back.")
    elif search.point is None and search.inner_status is Status.INFEASIBLE:
        hints.append(
            "The inner relaxation is infeasible, so no decisions were written back. Raise the degree. The highest "
            "derivatives need a positive definite coefficient on the closed interval, side constraints some slack, "
            "and equations must not be nearly dependent."
        )
    elif search.point is None:
        hints.append(
            f"The inner solve found no feasible point ({search.inner_status}). Try another degree, or rescale."
        )
    elif search.inner_status is Status.UNBOUNDED:
        hints.append(
            "The inner relaxation is unbounded, so the problem seems to be. The decisions are merely feasible."
        )
    elif tolerance is not None and tolerance < search.relative_gap < math.inf:
        hints.append("The gap missed the tolerance. Raise max_degree, or tighten the solver's tolerance.")
    return hints
