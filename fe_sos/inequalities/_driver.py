"""The two entry points."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from .._core import InputError, Interruption, Team, Timings, check_integer, check_positive, cite, progress_bar
from ..sdp import Settings, check_solver
from ._relaxation import Backend
from ._result import InequalityResult, report
from ._search import Search
from ._statement import Statement

MOST_DEGREE = 400
_FIRST_DEGREE = 8
_TOLERANCE = 1e-6
_SOLVER_TOLERANCE = 1e-9
_PATIENCE = 2  # degrees that may pass without narrowing a finite bracket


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
    verbose: bool = False,
) -> InequalityResult:
    """Bracket the least objective, and write back decisions that satisfy every constraint. Collective.

    Parameters
    ----------
    objective
        A scalar expression or form that is affine or convex quadratic in the decisions. None asks for feasibility.
    decisions
        Constants, and Functions on an interval of one cell, which stand for polynomials of their degree.
    constraints
        `IntegralInequality` objects, and `Nonnegative`, `Zero` and `PSD` constraints on the decisions.
    degree
        Of the Legendre expansion, at most 400.
    tolerance, max_degree
        Raise the degree, up to ``max_degree``, until the relative gap is within the tolerance. Without a degree the
        tolerance is 1e-6 by default.
    bisect
        ``(low, high)``, if the objective is one Constant that multiplies other decisions, or enters in any other way.
        The outer side then assumes that the values for which the constraints can be met form an interval.
    solver, solver_parameters
        As for `fe_sos.sdp.solve`. The solver's tolerance is 1e-9 by default.
    verbose
        Print the bracket at each degree.
    """
    options = degree, tolerance, max_degree, bisect, solver, solver_parameters, verbose
    return _solve(1.0, objective, decisions, constraints, *options)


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
    verbose: bool = False,
) -> InequalityResult:
    """Bracket the greatest objective, which is affine or concave quadratic. Otherwise the same as `minimize`."""
    options = degree, tolerance, max_degree, bisect, solver, solver_parameters, verbose
    return _solve(-1.0, objective, decisions, constraints, *options)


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
    verbose: bool,
) -> InequalityResult:
    tolerance = _TOLERANCE if degree is None and tolerance is None else tolerance
    degrees = _degrees(degree, tolerance, max_degree)
    ends = None if bisect is None else sorted(sign * end for end in _ends(bisect))
    if isinstance(solver_parameters, Mapping | None):
        solver_parameters = {"tolerance": _SOLVER_TOLERANCE, **(solver_parameters or {})}
    backend = Backend(check_solver(solver, Team()), Settings.parse(solver_parameters), Timings())
    cite("FantuzziWynn")
    with backend.timings.stage("total"), Interruption() as interruption:
        with backend.timings.stage("reading"):
            statement = Statement(objective, sign, decisions, constraints, ends is not None)
        search = Search(statement, backend, tolerance or _TOLERANCE, interruption)
        expands = any(each.on_interval for each in statement.inequalities)
        degrees = degrees if search.has_inner else [degree if degree is not None else degrees[min(3, len(degrees) - 1)]]
        first_rank, idle = statement.team.rank == 0, 0
        with progress_bar("Raising the degree", first_rank and not verbose, total=len(degrees)) as bar:
            for degree in degrees:
                before = search.upper - search.lower
                search.optimize(degree) if ends is None else search.bisect(degree, *ends)
                bar.update()
                if verbose and (line := report(search, degree, None, {})) and first_rank:
                    print(str(line).splitlines()[0], flush=True)
                idle = idle + 1 if math.inf > search.upper - search.lower > 0.999 * before else 0
                if search.relative_gap <= search.tolerance or idle == _PATIENCE or search.is_over:
                    break
        result = report(search, degree if expands else None, tolerance, backend.timings)
        if search.point is not None:
            statement.decisions.write(search.point)
            for parameter, value in statement.fixed(None if ends is None else search.upper).items():
                parameter.assign(value)
    return result


def _degrees(degree: int | None, tolerance: float | None, max_degree: int) -> list[int]:
    check_integer("max_degree", max_degree, 0, MOST_DEGREE)
    if degree is not None:
        check_integer("degree", degree, 0, MOST_DEGREE)
    degrees = [int(min(_FIRST_DEGREE, max_degree) if degree is None else degree)]
    if tolerance is not None:
        check_positive("tolerance", tolerance, below=1)
        while degrees[-1] < max_degree:
            degrees.append(min(degrees[-1] + max(degrees[-1] // 2, 4), int(max_degree)))
    return degrees


def _ends(bisect: Any) -> list[float]:
    ends = list(bisect) if isinstance(bisect, list | tuple) else []
    if len(ends) != 2 or not all(isinstance(end, Real) and math.isfinite(end) for end in ends) or ends[0] >= ends[1]:
        raise InputError(f"bisect must be two finite numbers (low, high) with low < high, not {bisect!r}.")
    return [float(end) for end in ends]
