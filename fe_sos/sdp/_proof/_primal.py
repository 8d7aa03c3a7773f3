"""Exactly feasible points and rays of an SDP."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import lsmr

from ..._core import EPSILON, ERROR_SLACK, TINY, Floats, InputError, rational_matrix
from .._certificate import HUGE
from .._problem import BlockSDP
from .._solution import Solution
from ._bound import Solve, default_solve
from ._enclose import check_errors, enclose
from ._entries import Entries, definite, diagonals
from ._exact import product_above
from ._gather import on_one_rank

_NEGLIGIBLE = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)  # relative sizes that may stand for zeros, tried in turn
_FIT = 1e-14  # of the least-squares step onto the zeros: as near as rounding allows
_EXACT_SIZE = 30  # of a singular block that is checked in rational arithmetic


def proves_unbounded(problem: BlockSDP, solution: Solution, solve: Solve | None = None, errors: float = 0.0) -> bool:
    """Check whether ``solution.y`` is near an exact ray of falling cost, and some point is feasible. Collective.

    Parameters
    ----------
    problem : BlockSDP
        The problem.
    solution : Solution
        What `solve` returned for it, with any status.
    solve : callable, optional
        May be given the problem without its cost, to find that point. The default, and the only choice under MPI, is
        the built-in solver.
    errors : float, default 0
        The result also holds for all data within this relative distance of the problem's.

    Returns
    -------
    bool
        True proves that the cost has no lower bound. False proves nothing.

    Raises
    ------
    InputError
        If the solution does not fit the problem, or an option is out of range.

    Examples
    --------
    >>> from fe_sos import sdp
    >>> problem = sdp.BlockSDP([-1.0], (sdp.dense_family([[0]], [[[0]], [[1]]]),))  # the least -y with y >= 0
    >>> sdp.proves_unbounded(problem, sdp.solve(problem))
    True
    """
    if not isinstance(problem, BlockSDP) or not isinstance(solution, Solution):
        raise InputError("Give a BlockSDP and the Solution that solve returned for it.")
    problem.sharing.team.require(np.shape(solution.y) == problem.cost.shape, "The solution is not this problem's.")
    check_errors(errors)
    again = solve if solve and problem.sharing.team.size == 1 else default_solve

    def prove(whole: BlockSDP, point: Solution, _: Floats) -> bool:
        entries, cost = Entries(whole, errors), whole.cost
        doubt = (len(cost) + 4) * EPSILON + errors

        def feasible(y: Floats | None) -> bool:
            return y is not None and any(True for _ in _boxes(entries, y, 1.0))

        with np.errstate(all="ignore"):
            rays = _boxes(entries, point.y / abs(point.y).max(initial=0.0), 0.0)
            slopes = (cost @ y + ERROR_SLACK * abs(cost) @ (radii + doubt * (abs(y) + radii)) for y, radii in rays)
            if not any(slope < -TINY for slope in slopes):
                return False
            zero = np.zeros(len(cost))
            return feasible(whole.interior) or feasible(zero) or feasible(again(whole.with_cost(zero)).y)

    return on_one_rank(problem, solution, np.zeros(problem.variable_count), prove)


def _boxes(entries: Entries, y: Floats, constant: float) -> Iterator[tuple[Floats, Floats]]:
    """Centres and radii of boxes near y that hold a feasible point, with the constant terms times ``constant``."""
    if not (abs(y) < HUGE).all():
        return
    terms, largest = entries.terms, max(abs(y).max(initial=0.0), constant)
    for negligible in _NEGLIGIBLE:
        point = np.append(np.where(abs(y) > negligible * largest, y, 0.0), constant)
        sizes = abs(terms.values) @ np.append(np.full(len(y), largest), constant)
        # A row of a block whose diagonal entry is about zero must vanish exactly, like an equality.
        live = diagonals(entries.stacks(terms.values @ point - negligible * sizes)) > 0
        alive = np.append(live, False)
        zeros = terms.rows(~(alive[entries.first] & alive[entries.second]))
        moving = np.append(point[:-1] != 0 if negligible else np.ones(len(y), bool), False)
        for _ in range(2 if moving.any() and zeros.values.nnz else 0):
            point[moving] -= lsmr(zeros.values[:, moving], zeros.values @ point, atol=_FIT, btol=_FIT)[0]
        last = np.array([len(y)])
        rhs, unsure = (constant * part[:, last].toarray().ravel() for part in (zeros.values, zeros.errors))
        found = enclose(zeros.columns(moving), -rhs, unsure, point[moving])
        if found is not None:
            radii = np.zeros(len(point))
            radii[moving] = found
            value, error = terms.residual(np.zeros(len(sizes)), point)
            error = ERROR_SLACK * (error + product_above(abs(terms.values) + terms.errors, radii))
            blocks = zip(entries.stacks(-value), entries.stacks(error), entries.by_block(live), strict=True)
            if all(definite(*block).all() for block in blocks):
                yield point[:-1], radii[:-1]
    for bits in (20, 10, 4):
        point = np.append(np.round(y * 2.0**bits) / 2.0**bits, constant)
        if _exactly_feasible(entries, point):
            yield point[:-1], np.zeros(len(y))


def _exactly_feasible(entries: Entries, point: Floats) -> bool:
    """For points with few digits, at which blocks may be singular in any direction."""
    value, error = entries.terms.residual(np.zeros(len(entries.first)), point)
    inexact = np.any(entries.terms.residual(-value, point))
    if inexact or value[: entries.equality_count].any():
        return False
    for stack, radii in zip(entries.stacks(-value), entries.stacks(error), strict=True):
        doubtful = stack[~definite(stack, radii, abs(stack).sum(axis=2) > 0)]
        if len(doubtful) and (stack.shape[1] > _EXACT_SIZE or not all(map(_semidefinite, doubtful))):
            return False
    return True


def _semidefinite(matrix: Floats) -> bool:
    """``det(t I + M)`` has no positive root if no coefficient is negative."""
    return min(rational_matrix(-matrix).charpoly().coeffs()) >= 0
