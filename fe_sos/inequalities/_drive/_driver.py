"""The two entry points."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from ..._core import InputError, Run, Team, check_integer, check_positive, cite, listed
from ...sdp import SolverChoice
from .._reading._inequality import IntegralInequality
from .._sdps._relaxation import Backend
from ._covers import search_ranges
from ._result import InequalityResult, report
from ._search import Search
from ._statement import Statement

MOST_DEGREE = 400
_FIRST_DEGREE = 8
_TOLERANCE = 1e-6  # relative; it stands in if the user names no tolerance of either kind
_SOLVER_TOLERANCE = 1e-9  # leaves room for what the proofs charge


def minimize(
    objective: Any,
    decisions: Any,
    constraints: Any,
    degree: int | None = None,
    *,
    tolerance: float | None = None,
    max_degree: int = 100,
    bisect: tuple[float, float] | None = None,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    gap_tolerance: float | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    options_prefix: str | None = None,
) -> InequalityResult:
    """Bracket the least objective, and write back decisions that satisfy every constraint. Collective.

    Parameters
    ----------
    objective
        A scalar expression or form that is affine or convex quadratic in the decisions. None asks for feasibility.
    decisions
        Constants, and Functions in CG or DG on an interval, which stand for their whole space.
    constraints
        `IntegralInequality` objects, and `Nonnegative`, `Zero` and `PSD` constraints on the decisions.
    degree
        Of the Legendre expansion on each smooth piece, at most 400.
    tolerance, max_degree
        Raise the degree, up to ``max_degree``, until the relative gap is within the tolerance. It is 1e-6 if none of
        ``degree``, ``tolerance`` and ``gap_tolerance`` is given.
    bisect
        ``(low, high)``, if the objective is one Constant that multiplies other decisions, or enters in any other way.
        The outer side then assumes that the values for which the constraints can be met form an interval.
    solver, solver_parameters
        As for `fe_sos.sdp.solve`. The solver's tolerance is 1e-9 by default.
    gap_tolerance, time_limit, verbose, options_prefix
        As in every method. ``gap_tolerance`` raises the degree too, and ``verbose`` prints the bracket at each degree.
    """
    run = Run("inequalities", None, gap_tolerance, time_limit, verbose, options_prefix)
    options = degree, tolerance, max_degree, bisect, solver, solver_parameters
    return _solve(1.0, objective, decisions, constraints, *options, run)


def maximize(
    objective: Any,
    decisions: Any,
    constraints: Any,
    degree: int | None = None,
    *,
    tolerance: float | None = None,
    max_degree: int = 100,
    bisect: tuple[float, float] | None = None,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    gap_tolerance: float | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    options_prefix: str | None = None,
) -> InequalityResult:
    """Bracket the greatest objective, which is affine or concave quadratic. Otherwise the same as `minimize`."""
    run = Run("inequalities", None, gap_tolerance, time_limit, verbose, options_prefix)
    options = degree, tolerance, max_degree, bisect, solver, solver_parameters
    return _solve(-1.0, objective, decisions, constraints, *options, run)


def _solve(
    sign: float,
    objective: Any,
    decisions: Any,
    constraints: Any,
    degree: int | None,
    tolerance: float | None,
    max_degree: int,
    bisect: Any,
    solver: str,
    solver_parameters: Any,
    run: Run,
) -> InequalityResult:
    refines = degree is None or tolerance is not None or run.gap_tolerance > 0
    degrees = _degrees(degree, max_degree, refines)
    if tolerance is not None:
        check_positive("tolerance", tolerance, below=1)
    ends = None if bisect is None else sorted(sign * end for end in _ends(bisect))
    choice = SolverChoice.read(solver, solver_parameters, run.prefix, Team()).by_default(_SOLVER_TOLERANCE)
    cite("FantuzziWynn")
    with run.timings.stage("total"), run:
        with run.timings.stage("reading"):
            statement = Statement(objective, sign, decisions, constraints, ends is not None)
        run.team = statement.team
        backend, tolerance = Backend(choice, run), run.own_tolerance(tolerance, _TOLERANCE)
        search = Search(statement, backend, tolerance)

        def restated(inequalities: list[IntegralInequality]) -> Search:
            sides = [each for each in listed(constraints) if not isinstance(each, IntegralInequality)]
            own = Statement(objective, sign, decisions, inequalities + sides, False)
            own.assumptions = statement.assumptions  # one set, which the result reports
            return Search(own, backend, tolerance, search)

        if any(each.for_all for each in statement.inequalities):
            search_ranges(search, restated, degrees)
        elif search.levels is None:
            search.raise_degree(degrees, ends)
        else:  # the gap does not show whether a higher degree helps, so take one that is ample
            search.refine_meshes(degrees[0] if degree is not None else degrees[:4][-1], ends)
        result = report(search, refines)
        if search.point is not None:
            statement.decisions.write(search.point)
            for parameter, value in statement.fixed(None if ends is None else search.upper).items():
                parameter.assign(value)
    return result


def _degrees(degree: int | None, max_degree: int, refines: bool) -> list[int]:
    check_integer("max_degree", max_degree, 0, MOST_DEGREE)
    if degree is not None:
        check_integer("degree", degree, 0, MOST_DEGREE)
    degrees = [int(min(_FIRST_DEGREE, max_degree) if degree is None else degree)]
    while refines and degrees[-1] < max_degree:
        degrees.append(min(degrees[-1] + max(degrees[-1] // 2, 4), int(max_degree)))
    return degrees


def _ends(bisect: Any) -> list[float]:
    ends = list(bisect) if isinstance(bisect, list | tuple) else []
    if len(ends) != 2 or not all(isinstance(end, Real) and math.isfinite(end) for end in ends) or ends[0] >= ends[1]:
        raise InputError(f"bisect must be two finite numbers (low, high) with low < high, not {bisect!r}.")
    return [float(end) for end in ends]
