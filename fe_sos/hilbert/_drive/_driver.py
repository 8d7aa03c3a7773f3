"""The entry point: check the input, then run the search while watching its limits."""

from collections.abc import Callable
from typing import Any

from ..._core import InputError, Run, Team, check_integer, check_positive, cite
from ...sdp import SolverChoice
from .._functionals._pde import PDEQuadratic
from .._result import BranchAndLiftResult, Progress
from .._statement._bases import Basis, Legendre, Trigonometric
from .._statement._functional import HIGHEST_ORDER, Functional
from .._statement._numbers import LEAST_TOLERANCE, finite_number
from .._statement._sets import ConstraintSet
from ._search import Options, Search

_BASES: dict[str, type[Legendre | Trigonometric]] = {"legendre": Legendre, "trigonometric": Trigonometric}
_MOST_BOXES = 1_000_000
_TOLERANCE = 1e-5  # absolute; it stands in if the user names no tolerance of either kind
_SOLVER_TOLERANCE = 1e-11  # relative to a whole box, so the relaxation's own test usually ends a solve first
_NOTES = {
    "box limit": "The search reached max_boxes. Raise it, or loosen the tolerance.",
    "order limit": "The search reached max_order. Raise it, or loosen the tolerance.",
    "stalled": "Rounding keeps the gap open. Loosen the tolerance, or name an absolute one if the minimum is zero.",
    "stopped": "The monitor ended the search, so this is the bracket so far.",
}


def branch_and_lift(
    functional: Functional,
    constraint: ConstraintSet,
    tolerance: float | None = None,
    *,
    basis: str = "legendre",
    rho: float = 1.0,
    max_boxes: int = 20_000,
    max_order: int = 30,
    solver: str = "auto",
    monitor: Callable[[Progress], bool | None] | None = None,
    gap_tolerance: float | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    options_prefix: str | None = None,
) -> BranchAndLiftResult:
    """Bracket the infimum of a functional over a set of functions, and find a member that attains the upper bound.

    The bracket is true however the search ends, also after Ctrl-C. The first box always gets a bound.

    Parameters
    ----------
    functional : Functional
        A `KernelQuadratic`, `ODETerminalCost` or `PDEQuadratic`, or your own.
    constraint : PointwiseBounds or NormBall
        The set.
    tolerance : float, optional
        The absolute gap at which the search ends. It is 1e-5 if neither this nor ``gap_tolerance`` is given.
    basis : {"legendre", "trigonometric"}
        The second suits periodic kernels, and is slow on others.
    rho : float, default 1
        The lifting parameter: a box is lifted, not split, when its gap is at most ``2 (1 + rho) Delta_M``.
    max_boxes : int, default 20000
        The most boxes to bound, up to a million.
    max_order : int, default 30
        The highest index M of a coefficient, up to 64.
    solver : str, default "auto"
        The SDP back end, as in `fe_sos.sdp.solve`.
    monitor : callable, optional
        Called with the `Progress` after each step. A true result stops the search.
    gap_tolerance : float, optional
        The gap at which the search ends, relative to the upper bound.
    time_limit : float, optional
        Seconds for the whole call. Then, as after Ctrl-C, the bracket so far is returned.
    verbose : bool, default False
        Print the bracket at each lift, and every second.
    options_prefix : str, optional
        Of the PETSc options, which override the arguments. It is ``fe_sos_`` by default.

    Returns
    -------
    BranchAndLiftResult
        The bracket, and the best function as ``x``.

    Raises
    ------
    InputError
        If an argument is malformed, or a value of the functional refutes its own bounds.
    SolverError
        If the SDP back end fails.

    Examples
    --------
    >>> import sympy
    >>> from fe_sos.hilbert import KernelQuadratic, PointwiseBounds, branch_and_lift
    >>> t, s = sympy.symbols("t s")
    >>> F = KernelQuadratic([(-1, s)], t, s, (0, 1))  # minus the square of the integral of s x(s)
    >>> result = branch_and_lift(F, PointwiseBounds(-1, 2), tolerance=1e-3)
    >>> print(result.status, round(result.lower_bound, 2), round(result.upper_bound, 2))
    solved -1.0 -1.0
    """
    team = functional.team if isinstance(functional, PDEQuadratic) else Team()
    with team.shared_errors():
        run = Run("hilbert", team, gap_tolerance, time_limit, verbose, options_prefix)
        expansion = _check_problem(functional, constraint, basis)
        if tolerance is not None:
            check_positive("tolerance", tolerance)
            finite_number("tolerance", tolerance, LEAST_TOLERANCE)
        check_positive("rho", rho)
        check_integer("max_boxes", max_boxes, 1, _MOST_BOXES)
        check_integer("max_order", max_order, 0, HIGHEST_ORDER)
        if monitor is not None and not callable(monitor):
            raise InputError(f"monitor must be a function of the progress, not {monitor!r}.")
        choice = SolverChoice.read(solver, None, run.prefix, Team()).by_default(_SOLVER_TOLERANCE)
        options = Options(run.own_tolerance(tolerance, _TOLERANCE), finite_number("rho", rho), max_order, choice)

    cite("HouskaChachuat")
    search, history, printed, status = Search(functional, constraint, expansion, options, run), [], None, ""
    with run:
        while not status:
            with team.shared_errors():
                status = search.step()
            history.append(now := search.progress())
            stopped = "stopped" if monitor is not None and monitor(now) else ""
            full = "box limit" if now.boxes + 2 > max_boxes else ""
            # Each rank runs the same search, but the ranks' clocks and signals differ.
            ended, asked = (next(filter(None, team.gather(word)), "") for word in (status, stopped or full))
            status = ended or run.must_stop() or asked
            if status or printed is None or now.order > printed.order or now.seconds > printed.seconds + 1:
                printed = now
            run.report(str(now), now.lower_bound, now.upper_bound, printed is now)
    with team.shared_errors():
        search.functional.check_bounds()
    own = BranchAndLiftResult(
        now.lower_bound,
        now.upper_bound,
        "solved" if search.is_closed else status,
        run.timings,
        search.functional.best,
        now.boxes,
        now.order,
        tuple(history),
        certified=search.is_closed,
        estimate=now.upper_bound,
        notes=() if search.is_closed else (_NOTES[status],) if status in _NOTES else run.stop_notes,
        _steps=run.steps_to(now.lower_bound, now.upper_bound),
    )
    result = min(team.gather(own), key=lambda candidate: (not candidate.certified, candidate.gap))
    if isinstance(functional, PDEQuadratic):
        functional.assign(result.x)
    return result


def _check_problem(functional: Any, constraint: Any, basis: Any) -> Basis:
    missing = [
        name for name in ("value", "lower_bound", "truncation_bound") if not callable(getattr(functional, name, 0))
    ]
    if missing := missing + ([] if hasattr(functional, "interval") else ["interval"]):
        raise InputError(
            f"This {type(functional).__name__} is not a functional: it lacks {', '.join(missing)}. Use "
            "KernelQuadratic, ODETerminalCost or PDEQuadratic, or follow the protocol fe_sos.hilbert.Functional."
        )
    if not isinstance(constraint, ConstraintSet):
        raise InputError(
            f"The constraint set must be bounded: give PointwiseBounds(low, high) or NormBall(radius), not "
            f"{constraint!r}."
        )
    if not isinstance(basis, str) or basis not in _BASES:
        raise InputError(f"Unknown basis {basis!r}. Choose from {', '.join(_BASES)}.")
    return _BASES[basis](functional.interval)
