"""What it costs to meet the equality constraints exactly, when a point meets them only to rounding.

On a small box about x the mean value theorem gives ``c(x + d) = c(x) + A(d) d``, with A(d) in an interval matrix. If
each such system has a solution d within the box, Brouwer's theorem gives a zero of c there. The energy at that zero
exceeds the one at x by no more than its slopes on the box allow.

A linear equality may be left out if it follows from the others, but not if it only nearly does: two such meet in one
place, which may be far from x. The user's numbers are exact, so among those a dependence must be. Varying data
cannot be compared so, and an equality with such a slope is never taken to follow from a different one. One whose
numbers differ between its integrals must follow region by region. Basis functions are known only to the error of
reading them, so there a dependence within that error counts.
"""

from collections.abc import Iterable
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import ufl
from flint import fmpq_mat
from scipy import linalg, optimize, sparse

from ..._core import ERROR_SLACK, TINY, Bools, Floats, Ints, offsets
from ...forms import PSD, READ_ERROR, Bounds, Constraint, DofMap, Zero
from ...sdp import Matrix, enclose
from ._enclosures import Functions, Rows, stacked

_ROUNDS, _INFLATION = 8, 3.0
_ON_A_BOUND = 1e-8  # relative distance within which a variable is held, if the equalities allow that
_ROUNDED = 1e-12  # relative distance from the span of the others at which an equality may be a repeat
_GIVE = 2e-14  # how far past a bound a box may reach, to enclose an equality that ends on that bound
_INWARD = 1e-11  # relative step off the bounds, which leaves room to correct the rounding of the equalities
_STEP_SECONDS = 5.0
_LARGEST_MINOR = 4
_MOST_DENSE = 2e7  # entries of the matrix in which dependent rows are sought


def cost_of_equalities(J: Any, constraints: list[Constraint], dofs: DofMap, bounds: Bounds, x: Floats) -> float:
    """How much more energy than x, at most, an exactly feasible point has. Infinite if none is found. Collective."""
    if not any(isinstance(constraint, Zero) for constraint in constraints):
        return 0.0
    with np.errstate(all="ignore"):
        system = _System(constraints, dofs, x)
        below, above, sizes = np.zeros((3, dofs.space.dim()))
        for ids, *own in dofs.team.gather((dofs.global_ids, x - bounds.low, bounds.high - x, np.abs(x))):
            below[ids], above[ids], sizes[ids] = own
        room = np.minimum(below, above)
        is_free = room > _ON_A_BOUND * sizes.max()
        radii = system.solve(room * is_free)
        if radii is None and (radii := system.solve(room + _GIVE * sizes)) is not None:
            sides = [(-1.0 * (radii > below), bounds.low), (1.0 * (radii > above), bounds.high)]
            radii = radii if all(system.confines(radii, *side) for side in sides) else None
        if radii is None:
            inward = np.where(below < above, 1.0, -1.0) * (below + above > 0)
            radii = system.solve_inside(bounds, _INWARD * sizes.max() * inward, is_free)
        if radii is None or not radii.any():
            return np.inf if radii is None else 0.0
        energy, moved = Functions(J, dofs).over(x, radii), np.flatnonzero(radii)
        rise = np.fmin(ERROR_SLACK * (energy.steepest[:, moved] @ radii[moved])[0], 2 * energy.errors[0])
    return float(np.nan_to_num(rise, nan=np.inf, posinf=np.inf))


class _System:
    """The constraints about a point. Vectors have an entry for each DOF of the whole space."""

    def __init__(self, constraints: list[Constraint], dofs: DofMap, x: Floats) -> None:
        self._x, self._width, self._constraints, self._dofs = x, dofs.space.dim(), constraints, dofs
        parts = [part for constraint in constraints if isinstance(constraint, Zero) for part in _scalars(constraint)]
        distinct = [p for k, p in enumerate(parts) if not any(type(p) is type(q) and bool(p == q) for q in parts[:k])]
        self.equalities = [Functions(part, dofs) for part in distinct]
        others = [part for each in constraints if not isinstance(each, Zero) for part in _scalars(each)]
        self._inequalities = [Functions(part, dofs) for part in others]
        at_x = [functions.over(x, np.zeros(self._width)) for functions in self.equalities]
        self._start = stacked(at_x, self._width)
        self._counts = [len(rows.values) for rows in at_x]
        self._linear = [part for each in self.equalities for part in each.enclosures if part.is_linear]
        # A row without variables was checked when the problem was read.
        anywhere = stacked([each.over(x, np.ones(self._width)) for each in self.equalities], self._width)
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
            elif (endangered := self._endangered(radii) | (needed > room)).any():
                moving, radii = moving & ~endangered, radii * ~endangered
            else:
                return radii if (np.abs(rows.values) <= rows.errors)[np.setdiff1d(self._rows, kept)].all() else None
            rows = stacked([functions.over(self._x, radii) for functions in self.equalities], self._width)
        return None

    def confines(self, radii: Floats, outward: Floats, limits: Any) -> bool:
        """Whether each zero in the box is within these limits, which the box passes where ``outward`` is not zero."""
        if not outward.any():
            return True
        limits, own = np.broadcast_to(limits, self._x.shape), outward[self._dofs.global_ids]
        confined = [functions.confines(self._x, radii, limits, own) for functions in self.equalities]
        return not np.setdiff1d(np.flatnonzero(outward), np.concatenate(sum(self._dofs.team.gather(confined), []))).size

    def solve_inside(self, bounds: Bounds, inward: Floats, is_free: Bools) -> Floats | None:
        """As `solve`, after a step along the equalities that takes the other variables off their bounds."""
        slopes, team, ids = self._start.slopes[self._rows], self._dofs.team, self._dofs.global_ids
        inward = inward * (abs(slopes).sum(axis=0) != 0)
        if not inward[~is_free].any() or not np.isfinite(slopes.data).all():
            return None
        matrix = sparse.diags_array(1 / (abs(slopes).sum(axis=1) + TINY)) @ slopes @ sparse.diags_array(np.sign(inward))
        ranges = np.column_stack([np.where(is_free, -np.inf, 1.0), np.full(self._width, np.inf)])
        zeros, options = np.zeros(len(self._rows)), {"time_limit": _STEP_SECONDS}
        found = optimize.linprog(1.0 * ~is_free, A_eq=matrix, b_eq=zeros, bounds=ranges, options=options)
        if (lengths := team.gather(found.x)[0]) is None:
            return None
        x, (room, steps) = self._x + (lengths * inward)[ids], np.zeros((2, self._width))
        for some, *own in team.gather((ids, np.minimum(x - bounds.low, bounds.high - x), np.abs(x - self._x))):
            room[some], steps[some] = own
        if not (room >= 0).all() or (radii := _System(self._constraints, self._dofs, x).solve(room / 2)) is None:
            return None
        radii = ERROR_SLACK * (radii + steps)
        return None if self._endangered(radii).any() else radii

    def _radii(self, rows: Rows, kept: Ints, moving: Bools) -> Floats | None:
        mask, start = sparse.diags_array(1.0 * moving), self._start
        parts = [sparse.csr_array(part[kept] @ mask) for part in (rows.slopes, rows.slope_errors)]
        if not all(np.isfinite(part.data).all() for part in parts):
            return None
        return enclose(Matrix(*parts), -start.values[kept], start.errors[kept], np.zeros(self._width))

    def _independent(self, kept: Ints) -> Ints:
        """Without the linear equalities that repeat others."""
        if len(fewer := np.setdiff1d(kept, self._combinations())) < len(kept):
            return fewer
        candidates = kept[np.repeat(list(map(self._may_repeat, self.equalities)), self._counts)[kept]]
        matrix = self._start.slopes[candidates]
        columns = np.unique(matrix.indices)
        if not 0 < len(candidates) * len(columns) <= _MOST_DENSE or self._has_a_near_repeat():
            return kept
        triangle, order, rank = _span(matrix[:, columns].toarray())
        shares = np.linalg.norm(linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]), axis=0)
        repeats = np.linalg.norm(triangle[rank:, rank:], axis=0) <= 2 * READ_ERROR * (1 + shares)
        return np.setdiff1d(kept, candidates[order[rank:][repeats]])

    def _combinations(self) -> list[int]:
        """The rows of the piecewise forms that are exact combinations of other forms."""
        numbered = zip(offsets(np.array(self._counts)), self.equalities, strict=False)
        forms = sorted((pair for pair in numbered if pair[1].coefficients), key=lambda pair: pair[1].is_piecewise)
        echelon, rank = fmpq_mat(_table([each.coefficients for _, each in forms])).transpose().rref()
        leading = {next(k for k, entry in enumerate(row) if entry) for row in echelon.tolist()[:rank]}
        return [row for k, (row, each) in enumerate(forms) if each.is_piecewise and k not in leading]

    def _may_repeat(self, functions: Functions) -> bool:
        if functions.is_piecewise or not functions.is_linear:
            return False
        varying = [part for part in functions.enclosures if part.varies or _is_delicate(part.slopes.values())]
        rivals = ([other.slopes for other in self._linear if other.components & part.components] for part in varying)
        return all(fmpq_mat(_table(slopes)).rank() == 1 for slopes in rivals)

    def _has_a_near_repeat(self) -> bool:
        """Whether the coefficients of the linear equalities are dependent to rounding, but not exactly."""
        slopes, whole = [part.slopes for part in self._linear], [part.slopes | part.constants for part in self._linear]
        forms = [each.coefficients for each in self.equalities if each.coefficients]
        tables = [_table(rows) for rows in (slopes, whole, forms) if rows]
        return any(_span(np.array(table, float))[2] < fmpq_mat(table).rank() for table in tables)

    def _endangered(self, radii: Floats) -> Bools:
        """The moving variables of the inequalities that may fail somewhere in the box."""
        found = np.zeros(self._width, bool)
        for functions in self._inequalities if radii.any() else ():
            rows = functions.over(self._x, radii)
            found |= rows.steepest[~(rows.values >= rows.errors)].sum(axis=0) != 0
        return found & (radii > 0)


def _is_delicate(numbers: Iterable[Any]) -> bool:
    """Whether reading the basis functions could hide one of these numbers, or the difference of two."""
    sizes = sorted(set(map(abs, numbers)))
    return any(float((larger - smaller) / sizes[-1]) < _ROUNDED for smaller, larger in pairwise([0, *sizes]))


def _table(rows: list[dict[Any, Any]]) -> list[list[Any]]:
    keys = dict.fromkeys(key for row in rows for key in row)
    return [[row.get(key, 0) for key in keys] for row in rows]


def _span(rows: Floats) -> tuple[Floats, Ints, int]:
    """The pivoted QR factorization of the unit rows as columns: its triangle, their order, and the numerical rank."""
    triangle, order = linalg.qr(rows.T / (np.linalg.norm(rows, axis=1) + TINY), mode="r", pivoting=True)
    return triangle, order, int(np.sum(np.abs(np.diag(triangle)) > _ROUNDED))


def _scalars(constraint: Constraint) -> list[Any]:
    """A matrix is semidefinite if all its principal minors are at least zero."""
    expression = constraint.expression
    if isinstance(constraint, PSD):
        size = expression.ufl_shape[0]
        if size > _LARGEST_MINOR:  # these are never positive, so every variable of the matrix is held
            return [-(expression[index] ** 2) for index in np.ndindex(size, size)]
        subsets = [rows for count in range(size) for rows in combinations(range(size), count + 1)]
        return [ufl.det(ufl.as_matrix([[expression[i, j] for j in rows] for i in rows])) for rows in subsets]
    shape = () if isinstance(expression, ufl.Form) else expression.ufl_shape
    return [expression[index] if index else expression for index in np.ndindex(shape)]
