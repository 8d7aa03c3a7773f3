"""What it costs to meet the equality constraints exactly, when a point meets them only to rounding.

On a small box about x the mean value theorem gives ``c(x + d) = c(x) + A(d) d``, with A(d) in an interval matrix. If
each such system has a solution d within the box, Brouwer's theorem gives a zero of c there. The energy at that zero
exceeds the one at x by no more than its slopes on the box allow.
"""

from typing import Any

import numpy as np
import ufl
from scipy import linalg, sparse

from ..._arrays import Bools, Floats, Ints
from ...forms import Bounds, DofMap
from ...forms._constraints import PSD, Constraint, Zero
from ...sdp._proof._enclose import enclose
from ...sdp._proof._exact import Matrix
from ._enclosures import Functions, Rows, stacked

_ROUNDS, _INFLATION = 8, 3.0
_ON_A_BOUND = 1e-8  # relative distance within which a variable is held, if the equalities allow that
_ROUNDED = 1e-12  # relative size up to which a linear equality follows from others, or a bound gives way
_MOST_DENSE = 2e7  # entries of the matrix in which dependent rows are sought


def cost_of_equalities(J: Any, constraints: list[Constraint], dofs: DofMap, bounds: Bounds, x: Floats) -> float:
    """How much more energy than x, at most, an exactly feasible point has. Infinite if none is found. Collective."""
    if not any(isinstance(constraint, Zero) for constraint in constraints):
        return 0.0
    with np.errstate(all="ignore"):
        system, size = _System(constraints, dofs, x), dofs.team.max(np.abs(x).max(initial=0))
        room = np.zeros(dofs.space.dim())
        for ids, distances in dofs.team.gather((dofs.global_ids, np.minimum(x - bounds.low, bounds.high - x))):
            room[ids] = distances
        radii = system.solve(room * (room > _ON_A_BOUND * size))
        radii = system.solve(room + _ROUNDED * size) if radii is None else radii
        if radii is None or not radii.any():
            return np.inf if radii is None else 0.0
        energy, moved = Functions(J, dofs).over(x, radii), np.flatnonzero(radii)
        rise = np.fmin(1.001 * (energy.steepest[:, moved] @ radii[moved])[0], 2 * energy.errors[0])
    return float(np.nan_to_num(rise, nan=np.inf, posinf=np.inf))


class _System:
    """The constraints about a point. Vectors have an entry for each DOF of the whole space."""

    def __init__(self, constraints: list[Constraint], dofs: DofMap, x: Floats) -> None:
        self._x, self._width = x, dofs.space.dim()
        parts = [part for constraint in constraints if isinstance(constraint, Zero) for part in _scalars(constraint)]
        distinct = [p for k, p in enumerate(parts) if not any(type(p) is type(q) and bool(p == q) for q in parts[:k])]
        self._equalities = [Functions(part, dofs) for part in distinct]
        self._others = [
            (isinstance(constraint, PSD), Functions(part, dofs))
            for constraint in constraints
            if not isinstance(constraint, Zero)
            for part in _scalars(constraint)
        ]
        at_x = [functions.over(x, np.zeros(self._width)) for functions in self._equalities]
        self._start = stacked(at_x, self._width)
        self._linear = np.repeat([each.is_linear for each in self._equalities], [len(rows.values) for rows in at_x])
        # A row without variables was checked when the problem was read.
        anywhere = stacked([each.over(x, np.ones(self._width)) for each in self._equalities], self._width)
        self._rows = np.flatnonzero(anywhere.steepest.sum(axis=1) != 0)

    def solve(self, room: Floats) -> Floats | None:
        """The radii of a box within this room that holds a feasible point."""
        radii, moving, kept, rows = np.zeros(self._width), room > 0, self._rows, self._start
        for _ in range(_ROUNDS):
            if (needed := self._radii(rows, kept, moving)) is None:
                if len(fewer := self._independent(kept)) == len(kept):
                    return None
                kept = fewer
                continue
            if (needed > radii).any():
                radii = np.maximum(radii, _INFLATION * needed)
            elif (endangered := self._endangered(radii) | (1.01 * radii > room)).any():
                moving, radii = moving & ~endangered, radii * ~endangered
            else:
                return radii if (np.abs(rows.values) <= rows.errors)[np.setdiff1d(self._rows, kept)].all() else None
            rows = stacked([functions.over(self._x, radii) for functions in self._equalities], self._width)
        return None

    def _radii(self, rows: Rows, kept: Ints, moving: Bools) -> Floats | None:
        mask, start = sparse.diags_array(1.0 * moving), self._start
        parts = [sparse.csr_array(part[kept] @ mask) for part in (rows.slopes, rows.slope_errors)]
        if not all(np.isfinite(part.data).all() for part in parts):
            return None
        return enclose(Matrix(*parts), -start.values[kept], start.errors[kept], np.zeros(self._width))

    def _independent(self, kept: Ints) -> Ints:
        """Without the linear equalities that repeat others."""
        candidates = kept[self._linear[kept]]
        matrix = self._start.slopes[candidates]
        columns = np.unique(matrix.indices)
        if not 0 < len(candidates) * len(columns) <= _MOST_DENSE:
            return kept
        dense = matrix[:, columns].toarray()
        triangle, order = linalg.qr(dense.T / (np.linalg.norm(dense, axis=1) + 1e-300), mode="r", pivoting=True)
        return np.setdiff1d(kept, candidates[order[np.sum(np.abs(np.diag(triangle)) > _ROUNDED) :]])

    def _endangered(self, radii: Floats) -> Bools:
        """The moving variables of the inequalities that may fail somewhere in the box."""
        found = np.zeros(self._width, bool)
        for in_matrix, functions in self._others if radii.any() else ():
            rows = functions.over(self._x, radii)
            # A matrix inequality holds at x with more than this margin, if it is close at all.
            safe = (
                rows.errors <= _ROUNDED * np.abs(rows.values).max(initial=0)
                if in_matrix
                else rows.values >= rows.errors
            )
            found |= rows.steepest[~safe].sum(axis=0) != 0
        return found & (radii > 0)


def _scalars(constraint: Constraint) -> list[Any]:
    expression = constraint.expression
    shape = () if isinstance(expression, ufl.Form) else expression.ufl_shape
    return [expression[index] if index else expression for index in np.ndindex(shape)]
