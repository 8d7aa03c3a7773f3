"""The entry point: check the input, then run the search while watching its limits."""

import math
import time
from collections.abc import Callable
from typing import Any

from .._core import InputError, Interruption, Team, check_integer, check_positive, cite, progress_bar
from ..sdp import check_solver
from ._bases import Basis, Legendre, Trigonometric
from ._functional import HIGHEST_ORDER, Functional
from ._numbers import finite_number, parse_interval
from ._pde import PDEQuadratic
from ._result import BranchAndLiftResult, Progress
from ._search import Options, Search
from ._sets import ConstraintSet

_BASES: dict[str, type[Legendre | Trigonometric]] = {"legendre": Legendre, "trigonometric": Trigonometric}
_MOST_BOXES = 1_000_000


def branch_and_lift(
    functional: Functional,
    constraint: ConstraintSet,
    tolerance: float = 1e-5,
    *,
    basis: str = "legendre",
    rho: float = 1.0,
    time_limit: float = math.inf,
    max_boxes: int = 20_000,
    max_order: int = 30,
    solver: str = "auto",
    monitor: Callable[[Progress], bool | None] | None = None,
    verbose: bool = False,
) -> BranchAndLiftResult:
    """Bracket the infimum of a functional over a set of functions, and find a member that attains the upper bound.

    The bracket is true however the search ends, also after Ctrl-C.

    Parameters
    ----------
    functional
        A `KernelQuadratic`, `ODETerminalCost` or `PDEQuadratic`, or your own `Functional`.
    constraint
        `PointwiseBounds` or a `NormBall`.
    tolerance
        The absolute gap at which the search ends.
    basis
        "legendre" or "trigonometric".
    rho
        The lifting parameter: a box is lifted, not split, when its gap is at most ``2 (1 + rho) Delta_M``.
    time_limit, max_boxes, max_order
        Limits on the seconds, on the boxes that are bounded, and on M. The first box is always bounded.
    solver
        The SDP back end, as in `fe_sos.sdp.solve`.
    monitor
        Called with the `Progress` after each step. A true result stops the search.
    verbose
        Print the progress at each lift, and every second. Otherwise a terminal shows a progress bar.
    """
    team = functional.team if isinstance(functional, PDEQuadratic) else Team()
    with team.shared_errors():
        expansion = _check_problem(functional, constraint, basis)
        for name, value in (("tolerance", tolerance), ("rho", rho), ("time_limit", time_limit)):
            check_positive(name, value)
        check_integer("max_boxes", max_boxes, 1, _MOST_BOXES)
        check_integer("max_order", max_order, 0, HIGHEST_ORDER)
        if monitor is not None and not callable(monitor):
            raise InputError(f"monitor must be a function of the progress, not {monitor!r}.")
        tolerance, rho = finite_number("tolerance", tolerance, 1e-100), finite_number("rho", rho)
        options = Options(tolerance, rho, max_order, check_solver(solver, Team()))

    cite("HouskaChachuat")
    started, shown = time.perf_counter(), team.rank == 0
    history: list[Progress] = []
    with Interruption() as interruption, progress_bar("branch-and-lift", shown and not verbose, unit=" boxes") as bar:

        def limit() -> str | None:
            late = time.perf_counter() - started > time_limit
            return "interrupted" if interruption.requested else "time limit" if late else None

        search, status, printed = Search(functional, constraint, expansion, options, limit), None, None
        while status is None:
            with team.shared_errors():
                status = search.step()
                if search.ledger.upper_bound - search.lower_bound <= tolerance:
                    search.polish()
            bounds = search.lower_bound, search.ledger.upper_bound
            now = Progress(time.perf_counter() - started, *bounds, search.order, search.boxes, search.open_boxes)
            history.append(now)
            stopped = "stopped" if monitor is not None and monitor(now) else None
            full = "box limit" if now.boxes + 2 > max_boxes else None
            status = "solved" if now.gap <= tolerance else status or limit() or stopped or full
            # Each rank runs the same search, but the ranks' clocks and signals differ.
            status = next(filter(None, team.gather(status)), None)
            bar.set_postfix_str(str(now), refresh=False)
            bar.update(now.boxes - bar.n)
            if verbose and shown and (status or _is_news(now, printed)):
                printed = now
                print(f"{now.seconds:7.1f} s  {now}", flush=True)
    with team.shared_errors():
        search.ledger.audit()
    solved = status == "solved"
    notes = () if solved else (f"The search ended early ({status}). Raise that limit, or the tolerance {tolerance:g}.",)
    own = BranchAndLiftResult(
        bounds[0],
        bounds[1],
        status,
        search.timings,
        search.ledger.best,
        now.boxes,
        now.order,
        tuple(history),
        certified=solved,
        estimate=bounds[1],
        notes=notes,
    )
    result = min(team.gather(own), key=lambda candidate: candidate.gap)
    if isinstance(functional, PDEQuadratic):
        functional.assign(result.x)
    return result


def _is_news(now: Progress, printed: Progress | None) -> bool:
    return printed is None or now.order > printed.order or now.seconds > printed.seconds + 1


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
    return _BASES[basis](parse_interval(functional.interval))
