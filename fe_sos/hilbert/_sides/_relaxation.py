"""The least value of a quadratic over the members of a box, bounded by its first moment relaxation.

The coefficients are scaled to z in the unit box, and the SDP's variables are the moments of z up to degree two. It
states the box, the set's norm bound, and the set's extent along the most concave directions. Parseval's identity
bounds the square of the tail's norm by a quadratic in z, so the truncation bound enters through a 2 by 2 block.

Pointwise bounds would need infinitely many cuts. The SDP instead ties z to a feasible step function, at a price for
any mismatch. That is too strict to be a relaxation, but its multipliers d are the best cut: ``d @ a <= h(d)`` with the
set's exact support function h. The proved bound is that of the relaxation without the steps, for the quadratic plus
``d @ a - h(d)``.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ... import sdp
from ..._core import EPSILON, TINY, Floats, Ints
from .._statement._functional import Box, Quadratic, Truncation
from .._statement._numbers import LARGEST, ROUNDING
from .._statement._sets import PointwiseBounds

_CONCAVE_DIRECTIONS = 3
_NEARLY_FEASIBLE = 1e-4  # the primal residual below which an iterate's gap says how good its bound is
_LARGEST_CUT = 1e30  # any cut is valid, and this keeps a diverged one from overflowing
_MISMATCH_PRICE = 1e3  # times the accuracy: the least cost of leaving the step function by a box's width
# An ellipsoid's matrix is shifted by this part of its norm. That caps its condition number, so that rounding in the
# eigenvectors moves the radii by less than a thousandth, which the margin covers ten times.
_SHIFT, _MARGIN = 1e-10, 1.01


@dataclass(frozen=True)
class BoxBound:
    """What one solve shows about a box.

    Attributes
    ----------
    bound
        On the quadratic less the truncation bound, over the box's members; infinite if there are none.
    box
        A part of the box that holds all members whose value is at most the cutoff; None if there are none.
    point, truncation
        The first moments of the coefficients, and the truncation bound at the moments.
    losses
        Roughly how much the bound loses because each coefficient's second moment exceeds its first one's square.
    levels, switches, grid_loss
        The step function, where the cut's extreme function switches, and what a finer grid could add to the bound.
    """

    bound: float
    box: Box | None = None
    point: Floats = field(default_factory=lambda: np.zeros(0))
    truncation: float = 0.0
    losses: Floats = field(default_factory=lambda: np.zeros(0))
    levels: Floats = field(default_factory=lambda: np.zeros(0))
    switches: Floats = field(default_factory=lambda: np.zeros(0))
    grid_loss: float = 0.0


class BoxRelaxation:
    """The relaxation of one quadratic on one box, which can be solved for several grids of steps."""

    def __init__(self, box: Box, model: Quadratic, truncation: Truncation) -> None:
        self._box, self._truncation, self._size = box, truncation, box.order + 1
        middle, identity, curvature = box.set_center, np.eye(self._size), truncation.curvature
        energy = Quadratic(box.constraint.reach(box.basis) ** 2 - float(middle @ middle), 2 * middle, -identity)
        self._energy = self._row(energy)
        self._model = Quadratic(
            model.constant, model.linear - curvature * energy.linear, model.matrix + curvature * identity
        )
        self._cost = self._moment_costs(self._model.linear, self._model.matrix)
        self._constant = model(box.center) - curvature * self._energy[0] - truncation.constant
        self._constant -= _rounding(model, box) + ROUNDING * truncation.constant

        eigenvalues, vectors = np.linalg.eigh(self._model.matrix)
        self._concavity = vectors**2 @ np.maximum(-eigenvalues, 0)
        concave = vectors.T[eigenvalues < -ROUNDING * np.abs(eigenvalues).max()][:_CONCAVE_DIRECTIONS]
        rows, _ = _normalized(np.array([self._energy, *map(self._extent_row, concave)]))
        rows = np.vstack([_unit_box_rows(self._size), rows])
        count, nowhere = len(self._cost), np.zeros(rows.shape[1], np.int64)
        scalars = sdp.Block(1, nowhere, nowhere, np.arange(-1, count), rows)
        # Few families, since on SDPs this small the solver's time goes into calls, not arithmetic.
        self._families = [
            _moment_matrix(self._size),
            sdp.BlockFamily(np.tile(np.arange(count), (len(rows), 1)), (scalars,)),
        ]
        self._product = 0.0
        if truncation.coupling.any() or truncation.slope.any():
            self._add_product()

    def solve(self, grid: Floats, cutoff: float, accuracy: float, solver: Callable[..., sdp.Solution]) -> BoxBound:
        """Stop once the bound is within ``accuracy`` or above ``cutoff``. The grid's edges are fractions."""
        box, size, count = self._box, self._size, len(self._cost)
        scale = math.ldexp(1.0, math.frexp(np.abs(self._cost).max() or accuracy)[1])  # a power of two rounds nothing
        bounds = box.constraint if isinstance(box.constraint, PointwiseBounds) else None
        relaxation = problem = sdp.BlockSDP(self._cost / scale, tuple(self._families))
        if bounds:
            columns = bounds.amplitude * box.basis.cell_integrals(grid, size).T
            problem = self._tied_to_steps(columns, scale, accuracy)
        norm, target = np.abs(problem.cost).sum(), (cutoff - self._constant) / scale

        def is_enough(now: sdp.Iterate) -> bool:
            doubt = now.dual_residual * norm
            gap = abs(now.objective - now.dual_objective) + now.complementarity + doubt
            if now.primal_residual < _NEARLY_FEASIBLE and gap < accuracy / scale:
                return True
            return now.dual_objective - target > doubt + min(gap, 10 * accuracy / scale)

        solution = solver(problem, monitor=is_enough, check_rays=False)
        y, grams = np.clip(np.nan_to_num(solution.y), -1, 1), solution.grams[: len(self._families)]
        cut, levels, switches, grid_loss, shift = np.zeros(size), np.zeros(0), np.zeros(0), 0.0, 0.0
        if bounds:
            cut = np.nan_to_num(-solution.multipliers).clip(-_LARGEST_CUT, _LARGEST_CUT) * scale / box.norm
            _, support, switches = bounds.support(box.basis, cut)
            shift = float(cut @ box.center - support - ROUNDING * (np.abs(cut) @ _magnitudes(box) + abs(support)))
            if shift > np.abs(cut) @ box.half_widths:
                return BoxBound(math.inf)
            grid_loss = support - cut @ box.set_center - np.abs(cut @ columns).sum()
            levels = bounds.levels(y[count : count + len(grid) - 1])
        tilt = np.append(cut * box.half_widths, np.zeros(count - size)) / scale

        def proved(cost: Floats) -> float:
            return shift + scale * sdp.proved_lower_bound(relaxation.with_cost(cost), grams, np.zeros(0), 1.0)

        if solution.status is sdp.Status.INFEASIBLE and proved(tilt) > ROUNDING * abs(shift):
            return BoxBound(math.inf)
        least = proved(relaxation.cost + tilt)
        bound = self._constant + least - ROUNDING * abs(least)
        z, squares = y[:size], y[_squares(size)]
        smaller = self._below_cutoff(grams[0][0], (cutoff - bound) / scale, cut, -shift) if bound <= cutoff else None
        point, variances = box.center + box.half_widths * z, np.maximum(squares - z**2, 0) * box.half_widths**2
        truncation, product = self._truncation, self._product * max(y[count - 1], 0)
        energy = max(self._energy[0] + self._energy[1:] @ y[: len(self._energy) - 1], 0)
        spreads = (truncation.coupling**2).sum(axis=0) * variances
        square = spreads.sum() + np.sum((truncation.coupling @ point + truncation.slope) ** 2)
        losses = self._concavity * variances + product * spreads / (square or 1.0)
        charged = float(truncation.constant + product + truncation.curvature * energy)
        return BoxBound(bound, smaller, point, charged, losses, levels, switches, float(grid_loss))

    def _add_product(self) -> None:
        """One more variable, at most the geometric mean of ``norm(coupling @ a + slope)^2`` and the tail's energy."""
        coupling, slope, count = self._truncation.coupling, self._truncation.slope, len(self._cost)
        rounding = ROUNDING * np.sum((np.abs(coupling) @ _magnitudes(self._box) + np.abs(slope)) ** 2)
        square = Quadratic(float(slope @ slope + rounding), 2 * slope @ coupling, coupling.T @ coupling)
        rows, sizes = _normalized(np.array([self._row(square), self._energy]))
        stack = np.zeros((count + 2, 2, 2))
        stack[:-1, 0, 0], stack[:-1, 1, 1] = rows
        stack[-1, 0, 1] = stack[-1, 1, 0] = 1
        self._families.append(sdp.dense_family(np.arange(count + 1), stack))
        self._product = float(np.sqrt(sizes).prod()) * (1 + ROUNDING)
        self._cost = np.append(self._cost, -self._product)

    def _moment_costs(self, linear: Floats, matrix: Floats) -> Floats:
        """The coefficients of the moments in a quadratic of the unscaled coefficients."""
        widths, (rows, columns) = self._box.half_widths, _pairs(self._size)
        second = (matrix * widths * widths[:, None])[rows, columns] * np.where(rows == columns, 1, 2)
        return np.concatenate([(linear + 2 * matrix @ self._box.center) * widths, second])

    def _row(self, nonnegative: Quadratic) -> Floats:
        constant = nonnegative(self._box.center) + _rounding(nonnegative, self._box)
        return np.append(constant, self._moment_costs(nonnegative.linear, nonnegative.matrix))

    def _extent_row(self, direction: Floats) -> Floats:
        """``(v @ a - low) (high - v @ a) >= 0``."""
        box = self._box
        low, high, _ = box.constraint.support(box.basis, direction)
        middle, spread = direction @ box.center, np.abs(direction) @ (box.half_widths + ROUNDING * _magnitudes(box))
        low, high = max(low, float(middle - spread)), min(high, float(middle + spread))
        return self._row(Quadratic(-low * high, (low + high) * direction, -np.outer(direction, direction)))

    def _tied_to_steps(self, columns: Floats, scale: float, accuracy: float) -> sdp.BlockSDP:
        """Add levels in [-1, 1] whose ``columns`` give the coefficients, up to nonnegative excesses and shortfalls."""
        box, model, size, count, cells = self._box, self._model, self._size, len(self._cost), columns.shape[1]
        slopes = np.abs(model.linear + 2 * model.matrix @ box.center) + 2 * np.abs(model.matrix) @ box.half_widths
        width = box.half_widths.max() + ROUNDING * box.norm
        price = 4 * slopes.max() + (_MISMATCH_PRICE * accuracy + 4 * self._product) / width
        moments = np.pad(np.diag(box.half_widths), [(0, 0), (0, count - size)])
        rows = np.hstack([moments / box.norm, -columns / box.norm, np.eye(size), -np.eye(size)])
        cost = np.concatenate([self._cost, np.zeros(cells), np.full(2 * size, price * box.norm)]) / scale
        families = *self._families, _step_limits(count, cells, 2 * size)
        return sdp.BlockSDP(cost, families, equalities=rows, rhs=(box.set_center - box.center) / box.norm)

    def _below_cutoff(self, gram: Floats, slack: float, cut: Floats, room: float) -> Box | None:
        """The box around ``(1, z)' gram (1, z) <= slack`` and ``cut @ (a - center) <= room``.

        The certificate exceeds its bound by at least that quadratic, so all other members are above the cutoff.
        """
        box, size = self._box, self._size
        low, high = -np.ones(size), np.ones(size)
        if LARGEST**-2 < np.abs(gram).max() < LARGEST**2 and math.isfinite(slack):
            values, vectors = np.linalg.eigh((gram + gram.T) / 2)
            lift = _SHIFT * np.abs(values).max() + max(-values[0], 0)
            inverse_root = vectors / np.sqrt(values + lift)
            middle = inverse_root[1:] @ inverse_root[0] / (inverse_root[0] @ inverse_root[0])
            # Cauchy-Schwarz, for the linear forms z - middle.
            lengths = np.linalg.norm(inverse_root[1:] - np.outer(middle, inverse_root[0]), axis=1)
            radii = _MARGIN * lengths * math.sqrt(slack + 2 * lift * (size + 1)) + ROUNDING * (1 + np.abs(middle))
            low, high = np.maximum(low, middle - radii), np.minimum(high, middle + radii)
        weights = cut * box.half_widths
        least = np.minimum(weights * low, weights * high)
        with np.errstate(all="ignore"):
            limits = (room + ROUNDING * np.abs(weights).sum() - least.sum() + least) / weights
        low, high = np.where(weights < 0, np.fmax(low, limits), low), np.where(weights > 0, np.fmin(high, limits), high)
        margin = 4 * EPSILON * _magnitudes(box)
        low = np.maximum(box.low, box.center + box.half_widths * low - margin)
        high = np.minimum(box.high, box.center + box.half_widths * high + margin)
        return None if (low > high).any() else replace(box, low=low, high=high)


def _magnitudes(box: Box) -> Floats:
    return np.abs(box.center) + box.half_widths


def _rounding(quadratic: Quadratic, box: Box) -> float:
    """Covers writing the quadratic in the scaled variables."""
    a = _magnitudes(box)
    terms = abs(quadratic.constant) + np.abs(quadratic.linear) @ a + a @ np.abs(quadratic.matrix) @ a
    return float(8 * (len(a) + 4) * EPSILON * terms)


def _normalized(rows: Floats) -> tuple[Floats, Floats]:
    """Affine functions of the moments, rounded up and then divided by the sizes that keep them below one."""
    sizes = np.abs(rows).sum(axis=1) + TINY
    rows = np.column_stack([rows[:, 0] + ROUNDING * sizes, rows[:, 1:]])
    sizes *= 1 + 3 * ROUNDING
    return rows / sizes[:, None], sizes


@lru_cache
def _pairs(size: int) -> tuple[Ints, Ints]:
    return np.tril_indices(size)


def _squares(size: int) -> Ints:
    """The variables that stand for the squares."""
    return size + np.flatnonzero(np.equal(*_pairs(size)))


def _unit_box_rows(size: int) -> Floats:
    """``1 - z^2 >= 0``."""
    rows = np.zeros((size, 1 + size + len(_pairs(size)[0])))
    rows[:, 0], rows[np.arange(size), 1 + _squares(size)] = 1, -1
    return rows


@lru_cache
def _moment_matrix(size: int) -> sdp.BlockFamily:
    rows, columns = _pairs(size)
    count = size + len(rows)
    rows, columns = np.append(np.arange(size + 1), rows + 1), np.append(np.zeros(size + 1, np.int64), columns + 1)
    matrix = sdp.Block(size + 1, rows, columns, np.arange(-1, count), np.ones(count + 1))
    return sdp.BlockFamily(np.arange(count)[None], (matrix,))


@lru_cache
def _step_limits(first: int, cells: int, slacks: int) -> sdp.BlockFamily:
    """``1 - level >= 0``, ``1 + level >= 0`` and ``slack >= 0``."""
    variables = first + np.append(np.arange(cells), np.arange(cells + slacks))
    terms = np.repeat([[1.0, -1.0], [1.0, 1.0], [0.0, 1.0]], [cells, cells, slacks], axis=0)
    return sdp.dense_family(variables[:, None], terms[..., None, None])
