"""The two entry points."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from ..._core import InputError, PathLike, Run, Team, check_integer, check_positive, cite, listed
from ...sdp import Backend, SolverChoice
from .._reading._inequality import IntegralInequality
from ._certificate import exporter
from ._covers import search_ranges
from ._result import InequalityResult, report
from ._search import Search
from ._statement import Statement

MOST_DEGREE = 400
_FIRST_DEGREE = 8
_TOLERANCE = 1e-6  # relative; it stands in if the user names no tolerance of either kind
_SOLVER_TOLERANCE = 1e-9  # leaves room for what the proofs charge
_REMEDY = "Lower the degree, or use fewer inequalities."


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
    certificate: PathLike | None = None,
) -> InequalityResult:
    """Bracket the least objective, and write back decisions that satisfy every constraint. Collective.

    Parameters
    ----------
    objective : UFL expression, form or None
        A scalar that is affine or convex quadratic in the decisions. None asks for feasibility.
    decisions, constraints : list
        As for `maximize`.
    degree, tolerance, max_degree, bisect, solver, solver_parameters : optional
        As for `maximize`.
    gap_tolerance, time_limit, verbose, options_prefix, certificate : optional
        As for `maximize`.

    Returns
    -------
    InequalityResult
        The bracket. Unless it is ``feasible``, the decisions are as they were.

    Raises
    ------
    InputError
        If a constraint is not affine in the decisions, the objective is not of this kind, a term is not supported, an
        option is malformed, or the problem is too large.
    SolverError
        If the SDP back end or an eigensolver fails.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.inequalities import IntegralInequality, at, minimize
    >>> w, gamma = Function(FunctionSpace(UnitIntervalMesh(1), "CG", 1)), Constant(0.0)
    >>> damped = IntegralInequality((w.dx(0) ** 2 + (gamma - 15) * w**2) * dx, w, bcs=[at(w, 0), at(w, 1)])
    >>> round(minimize(gamma, [gamma], [damped]).upper_bound, 2)  # 15 - pi**2
    5.13
    """
    run = Run("inequalities", None, gap_tolerance, time_limit, verbose, options_prefix)
    options = degree, tolerance, max_degree, bisect, solver, solver_parameters, certificate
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
    certificate: PathLike | None = None,
) -> InequalityResult:
    """Bracket the greatest objective, and write back decisions that satisfy every constraint. Collective.

    Parameters
    ----------
    objective : UFL expression, form or None
        A scalar that is affine or concave quadratic in the decisions. None asks for feasibility.
    decisions : list
        Constants, Functions in R, and Functions in CG or DG on an interval, which stand for their whole space.
    constraints : list
        `IntegralInequality` objects, and `~fe_sos.Nonnegative`, `~fe_sos.Zero` and `~fe_sos.PSD` constraints on the
        decisions.
    degree : int, optional
        Of the Legendre expansion on each smooth piece, at most 400. With a tolerance it is the first degree.
    tolerance : float, optional
        Raise the degree until the gap, relative to the larger bound, is within this. It is 1e-6 if none of ``degree``,
        ``tolerance`` and ``gap_tolerance`` is given.
    max_degree : int, default 100
        Up to which the degree is raised.
    bisect : tuple of float, optional
        The range (low, high), if the objective is one Constant that multiplies other decisions, or enters in any other
        way. The outer side then assumes that the values for which the constraints can be met form an interval.
    solver : str, default "auto"
        The SDP back end, as in `fe_sos.sdp.solve`.
    solver_parameters : dict, optional
        The fields of `fe_sos.sdp.Settings`, for each SDP. Its tolerance is 1e-9 by default.
    gap_tolerance : float, optional
        As ``tolerance``, but relative to the objective of the decisions. In two and three dimensions it refines the
        mesh.
    time_limit : float, optional
        Seconds for the whole call. Then, as after Ctrl-C, the bracket so far is returned.
    verbose : bool, default False
        Print the bracket as it narrows.
    options_prefix : str, optional
        Of the PETSc options, which override the arguments. It is ``fe_sos_`` by default.
    certificate : str or Path, optional
        A file to write the problem and a proof of the inner side to, for `fe_sos.check`. It needs inequalities on an
        interval with piecewise polynomial coefficients.

    Returns
    -------
    InequalityResult
        The bracket. Unless it is ``feasible``, the decisions are as they were.

    Raises
    ------
    InputError
        If a constraint is not affine in the decisions, the objective is not of this kind, a term is not supported, an
        option is malformed, or the problem is too large.
    SolverError
        If the SDP back end or an eigensolver fails.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.inequalities import IntegralInequality, at, maximize
    >>> w, gamma = Function(FunctionSpace(UnitIntervalMesh(1), "CG", 1)), Constant(0.0)
    >>> poincare = IntegralInequality((w.dx(0) ** 2 - gamma * w**2) * dx, w, bcs=[at(w, 0), at(w, 1)])
    >>> result = maximize(gamma, [gamma], [poincare])
    >>> float(gamma) == result.lower_bound <= pi**2 <= result.upper_bound < 9.87
    True
    """
    run = Run("inequalities", None, gap_tolerance, time_limit, verbose, options_prefix)
    options = degree, tolerance, max_degree, bisect, solver, solver_parameters, certificate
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
    certificate: PathLike | None,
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
        export = exporter(certificate, statement, ends)
        backend, tolerance = Backend(choice, run, _REMEDY), run.own_tolerance(tolerance, _TOLERANCE)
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
        result = export(search, report(search, refines))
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
