"""Lower bounds and Farkas certificates: which dual points to try, and in what order."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Floats, InputError
from .. import _ipm
from .._certificate import HUGE, check_dual, check_radius, proved_lower_bound
from .._problem import BlockSDP
from .._settings import Settings
from .._solution import Solution, Status
from ._dual import Face
from ._enclose import check_errors
from ._entries import Entries, diagonals
from ._gather import on_one_rank

Solve = Callable[[BlockSDP], Solution]

# These choose the points to try. Each point is checked, so none of them can make a bound false.
_SMALL_LOSS = 1e-7  # relative: ten times the solver's default tolerance, so not worth another try
_LIFTS = (1e-10, 1e-8, 1e-6)  # shares of the objective that are spent on moving into the cone
_MARGINS = (1e-7, 1e-5, 1e-3)  # the same for a new solve, whose own residual they must exceed
NEGLIGIBLE_ROWS = (1e-10, 1e-7, 1e-4)  # diagonal entries, relative to the largest, that may stand for zeros
_ENDED = (Status.INTERRUPTED, Status.TIME_LIMIT)


def prove_lower_bound(
    problem: BlockSDP, solution: Solution, radius: ArrayLike = np.inf, solve: Solve | None = None, errors: float = 0.0
) -> float:
    """Prove a lower bound on an SDP's value, from a solution of any quality. Collective.

    Parameters
    ----------
    problem : BlockSDP
        The problem.
    solution : Solution
        What `solve` returned for it, with any status.
    radius : float or array_like, default inf
        Known bounds on ``abs(y)``, which may be infinite. The dual equations of the variables without one are solved
        exactly, in a box about the solution's dual point.
    solve : callable, optional
        Is given a problem of the same shape with a margin, if that dual point is too near the boundary. The default,
        and the only choice under MPI, is the built-in solver. It is not called after a solve that ran out of time or
        was interrupted.
    errors : float, default 0
        The result also holds for all data within this relative distance of the problem's.

    Returns
    -------
    float
        A true bound, or minus infinity.

    Raises
    ------
    InputError
        If the solution does not fit the problem, or an option is out of range.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos import sdp
    >>> A = np.array([[2.0, 1.0], [1.0, 2.0]])  # its largest eigenvalue is the least y with y I - A semidefinite
    >>> problem = sdp.BlockSDP([1.0], (sdp.dense_family([[0]], [-A, np.eye(2)]),))
    >>> 2.999 < sdp.prove_lower_bound(problem, sdp.solve(problem)) <= 3
    True
    """
    radii = _checked(problem, solution, radius, errors)
    if solution.status in (*_ENDED, Status.UNBOUNDED, Status.ALMOST_UNBOUNDED):
        again = None
    else:
        again = solve or default_solve
    if problem.sharing.team.size > 1:
        charged = -np.inf if errors else proved_lower_bound(problem, solution.grams, solution.multipliers, radii)
        if _close(charged, solution):
            return charged
        again = again and default_solve  # the caller's may be collective
        return max(charged, on_one_rank(problem, solution, radii, partial(_bound, solve=again, errors=errors)))
    return _bound(problem, solution, radii, again, errors)


def proves_infeasible(problem: BlockSDP, solution: Solution, radius: ArrayLike = np.inf, errors: float = 0.0) -> bool:
    """Check whether a solution's dual point is near an exact Farkas certificate. Collective.

    Parameters
    ----------
    problem : BlockSDP
        The problem.
    solution : Solution
        What `solve` returned for it, with any status.
    radius : float or array_like, default inf
        Known bounds on ``abs(y)``, which may be infinite.
    errors : float, default 0
        The result also holds for all data within this relative distance of the problem's.

    Returns
    -------
    bool
        True proves that no y within the radius is feasible. False proves nothing.

    Raises
    ------
    InputError
        If the solution does not fit the problem, or an option is out of range.

    Examples
    --------
    >>> from fe_sos import sdp
    >>> family = sdp.dense_family([[0]], [[[-1]], [[1]]], [[[0]], [[-1]]])  # y >= 1 and y <= 0
    >>> problem = sdp.BlockSDP([1.0], (family,))
    >>> sdp.proves_infeasible(problem, sdp.solve(problem))
    True
    """
    radii = _checked(problem, solution, radius, errors)
    problem = problem.with_cost(np.zeros(problem.variable_count))
    if not errors and proved_lower_bound(problem, solution.grams, solution.multipliers, radii) > 0:
        return True

    def refutes(whole: BlockSDP, point: Solution, radii: Floats) -> bool:
        with np.errstate(all="ignore"):
            return _finite(point) and any(bound > 0 for bound in _attempts(whole, point, radii, None, errors))

    return on_one_rank(problem, solution, radii, refutes)


def default_solve(problem: BlockSDP) -> Solution:
    return _ipm.solve(problem, Settings(), None, _ipm.Workspace(), "Solve a smaller SDP, or give a radius.")


def _checked(problem: BlockSDP, solution: Solution, radius: ArrayLike, errors: float) -> Floats:
    if not isinstance(problem, BlockSDP) or not isinstance(solution, Solution):
        raise InputError("Give a BlockSDP and the Solution that solve returned for it.")
    check_errors(errors)
    check_dual(problem, solution.grams, solution.multipliers)
    return check_radius(problem, radius) + np.zeros(problem.variable_count)


def _close(bound: float, solution: Solution) -> bool:
    return bound > -np.inf and bound >= solution.dual_objective - _SMALL_LOSS * abs(solution.dual_objective)


def _finite(solution: Solution) -> bool:
    return all((abs(array) < HUGE).all() for array in (*solution.grams, solution.multipliers))


def _bound(problem: BlockSDP, solution: Solution, radii: Floats, solve: Solve | None, errors: float) -> float:
    best = -np.inf if errors else proved_lower_bound(problem, solution.grams, solution.multipliers, radii)
    if _close(best, solution) or not _finite(solution):
        return best
    # A large radius may cost more than none.
    for known in [radii] if np.isinf(radii).all() else [radii, np.full(len(radii), np.inf)]:
        with np.errstate(all="ignore"):
            bounds = _attempts(problem, solution, known, solve if best == -np.inf else None, errors)
            best = max(best, next((bound for bound in bounds if bound > -np.inf), -np.inf))
        if _close(best, solution):
            break
    return best


def _attempts(problem: BlockSDP, point: Solution, radii: Floats, solve: Solve | None, errors: float) -> Iterator[float]:
    """Bounds from ever more costly or more distant dual points."""
    entries = Entries(problem, errors)
    face = Face(problem, entries, radii, errors)
    if face.empty:
        return
    yield face.bound(point.grams, point.multipliers)
    diagonal = diagonals(point.grams)
    largest = diagonal.max(initial=0.0, where=face.live) or abs(problem.cost).max(initial=0.0) or 1.0
    # Adding to a diagonal entry costs the slack there, so each gets as much as a share of the objective pays for.
    slack = abs(diagonals([family.matrices(block, point.y) for family, block in problem.blocks()]))
    size = abs(problem.cost) @ abs(point.y) or largest * slack.mean() if slack.size else 0.0
    unit = np.fmin(largest, size / np.sqrt(entries.order) / slack) if size > 0 else np.full(entries.order, largest)
    tried = face.live
    for lift, negligible in zip(_LIFTS, NEGLIGIBLE_ROWS, strict=True):
        yield face.bound(point.grams, point.multipliers, lift * unit)
        # The equations may force zeros that no single one of them shows.
        live = face.live & (diagonal > negligible * largest)
        if (live != tried).any():
            tried = live
            yield Face(problem, entries, radii, errors, live).bound(point.grams, point.multipliers)
    for margin in _MARGINS if solve else ():
        assert solve is not None
        inner = solve(face.problem(margin * unit))
        if _finite(inner):
            yield face.bound(inner.grams, inner.multipliers, margin * unit)
        if inner.status in (*_ENDED, Status.UNBOUNDED, Status.ALMOST_UNBOUNDED):
            break
    bare = Face(problem, entries, radii, errors, np.zeros(entries.order, bool))
    yield bare.bound(point.grams, point.multipliers)
    if not problem.cost.any():
        yield bare.bound(point.grams, 0 * point.multipliers)
