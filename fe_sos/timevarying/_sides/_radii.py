"""Bounds on the variables of the relaxation that follow from the constraints on single symbols."""

from collections.abc import Callable

import numpy as np

from ..._core import TINY, Floats, nearest
from ...forms import VARYING, Symbol
from .._statement._model import INTEGRAL, Exact, Problem
from ._discretization import Discretization

_ROUNDING = 1 + 1e-9  # of the rounded data and of the sums of nonnegative numbers here, for up to a million terms


def variable_radii(space: Discretization) -> Floats:
    """For each variable, a bound on its absolute value for every feasible trajectory, or infinity."""
    limits, lengths = _stated_limits(space.problem), np.array(list(map(nearest, space.problem.lengths)))

    def limit(symbol: Symbol) -> float:
        return limits.get(symbol._replace(point=VARYING), np.inf)

    for state in space.states:
        if state.unknown == INTEGRAL:  # an integral starts at zero, and the horizon has the length one
            limits[state] = min(limit(state), _expression_limit(space.rate(state), limit))
    radii = np.full(space.size, np.inf)
    for state, slot in space.states.items():
        radii[space.table[:, slot : slot + 2]] = limit(state)
    for value, slot in space.points.items():
        radii[space.table[0, slot]] = limit(value)
    for control, slots in space.controls.items():
        k = np.arange(len(slots))
        # By Cauchy and Schwarz; and by parts, as P_k is one at the ends and varies by at most 2 k in total.
        direct = np.sqrt(2 * k + 1) * limit(control)
        below = limit(control._replace(order=control.order - 1))
        radii[space.table[:, slots]] = np.minimum(direct, (2 * k + 1) * (2 * k + 2) * below / lengths[:, None])
    return _ROUNDING * radii


def _stated_limits(problem: Problem) -> dict[Symbol, float]:
    """The symbols that are bounded on both sides, by scalar conditions, diagonal entries or 2 x 2 minors."""
    reach: dict[tuple[Symbol, float], float] = {}  # sign * symbol is at least minus this

    def note(terms: Exact, sign: float, allowance: float = 0.0) -> None:
        """Use that ``sign * terms + allowance`` is nonnegative."""
        unknowns = [monomial for monomial in terms if monomial]
        if len(unknowns) == 1 and terms[unknowns[0]].degree == 0:
            slopes = sign * terms[unknowns[0]].series[:, 0]
            if (slopes > TINY).all() or (slopes < -TINY).all():
                key = unknowns[0][0], float(np.sign(slopes[0]))
                reach[key] = min(
                    reach.get(key, np.inf), ((_size(terms) + allowance + TINY) / np.abs(slopes)).max() + TINY
                )

    def limit(symbol: Symbol) -> float:
        return max(reach.get((symbol, sign), np.inf) for sign in (1.0, -1.0))

    diagonals = []
    for condition in problem.conditions:
        rows, columns = np.tril_indices(condition.size)
        diagonals.append([condition.entries[e] for e in np.flatnonzero(rows == columns)])
        for terms in diagonals[-1]:
            for sign in (1.0, -1.0) if condition.equality else (1.0,):
                note(terms, sign)
    for condition, diagonal in zip(problem.conditions, diagonals, strict=True):
        tops = [_expression_limit(terms, limit) for terms in diagonal]
        for terms, i, j in zip(condition.entries, *np.tril_indices(condition.size), strict=True):
            if i != j and max(tops[i], tops[j]) < np.inf:
                for sign in (1.0, -1.0):
                    note(terms, sign, np.sqrt(tops[i]) * np.sqrt(tops[j]))
    return {symbol: limit(symbol) for symbol, _ in reach}


def _expression_limit(terms: Exact, limit: Callable[[Symbol], float]) -> float:
    sizes = (np.abs(data.series).sum(axis=1).max() * (limit(m[0]) if m else 1.0) for m, data in terms.items())
    return sum(sizes, TINY)


def _size(terms: Exact) -> Floats | float:
    """A bound on the part without unknowns, on each cell."""
    return np.abs(terms[()].series).sum(axis=1) if () in terms else 0.0
