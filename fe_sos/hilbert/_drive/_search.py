"""Algorithm 1 of Houska and Chachuat: select, bound, fathom, and then lift or branch.

The box with the least bound is selected. Each box has its own order, and the lifting condition is applied to it alone.
"""

import heapq
import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ... import sdp
from ..._core import TINY, Floats, Run
from .._result import Progress
from .._sides._checked import CheckedFunctional
from .._sides._local import LocalSearch, bang_bang
from .._sides._relaxation import BoxBound, BoxRelaxation
from .._sides._tightening import tighten
from .._statement._bases import Basis
from .._statement._functional import Box, Functional, Quadratic, StructuredFunctional
from .._statement._numbers import LEAST_TOLERANCE, ROUNDING
from .._statement._piecewise import Control
from .._statement._sets import ConstraintSet, PointwiseBounds

_RANDOM_STARTS = 2
_GRID_ROUNDS = 3
_KEPT_EDGES = 24
# What a box's SDP may leave open: a part of the tolerance or, while the gap is wide, a smaller part of the gap.
_TOLERANCE_SHARE, _GAP_SHARE = 0.02, 0.004
_GRID_SHARE = 0.25  # of what a bound lacks: a smaller loss to the grid does not pay for another solve
_PROMISING = 0.1  # of the tolerance: a member that gains as much is worth a descent
_SAME_EDGE = 1e-7  # of the interval: a narrower step would only spoil the SDP's condition
_GRID_SKEW = 1.001  # a power that shifts the grid, so that no edge falls on another and the SDP keeps its pattern


@dataclass(frozen=True)
class Options:
    tolerance: float  # absolute, or zero
    rho: float
    max_order: int
    solver: sdp.SolverChoice


@dataclass(frozen=True, order=True)
class _Node:
    """A box of the partition. ``scores`` rank its coefficients for branching; ``edges`` refine its grid of steps."""

    bound: float
    box: Box = field(compare=False)
    truncation: float = field(compare=False, default=math.inf)
    point: Floats = field(compare=False, default_factory=lambda: np.zeros(0))
    scores: Floats = field(compare=False, default_factory=lambda: np.zeros(0))
    edges: Floats = field(compare=False, default_factory=lambda: np.linspace(0, 1, _KEPT_EDGES + 2)[1:-1])


class Search:
    """The partition and the best member. Between steps, every minimizer, or its mirror image, is in a box."""

    def __init__(
        self, functional: Functional, constraint: ConstraintSet, basis: Basis, options: Options, run: Run
    ) -> None:
        self.functional, self.boxes, self.order = CheckedFunctional(functional, basis), 0, 0
        self._constraint, self._basis, self._options, self._run = constraint, basis, options, run
        evaluate = self.functional.evaluate
        gradient = self.functional.gradient if callable(getattr(functional, "gradient", None)) else None
        self._local = LocalSearch(constraint, basis, evaluate, gradient, lambda: self._wanted_gap, run.reason_here)
        self._mirrored = isinstance(functional, StructuredFunctional) and functional.even and constraint.center == 0
        self._partition: list[_Node] = []
        self._workspaces: dict[int, sdp.Workspace] = {}
        self._next_descent = 1

    @property
    def is_closed(self) -> bool:
        """Whether the gap meets either tolerance."""
        lower, upper = self._lower_bound, self.functional.upper_bound
        return bool(upper - lower <= self._options.tolerance or self._run.closes(lower, upper))

    def progress(self) -> Progress:
        upper = self.functional.upper_bound
        level = upper - self._wanted_gap
        open_boxes = sum(node.bound < level for node in self._partition)
        return Progress(self._run.seconds, self._lower_bound, upper, self.order, self.boxes, open_boxes)

    def step(self) -> str:
        """Refine the box with the least bound. Returns the status if the search is over, and else an empty word."""
        obstacle = self._branch_or_lift()
        if self.functional.upper_bound - self._lower_bound > self._wanted_gap:
            return obstacle
        with self._run.timings.stage("local search"):  # the best member may come straight from a relaxation
            self._local.improve(self.functional.best)
        return "solved" if self.is_closed else "stalled"

    @property
    def _lower_bound(self) -> float:
        return min(self._partition[0].bound, self.functional.upper_bound)

    @property
    def _wanted_gap(self) -> float:
        """The wider of the two tolerances. A relative one alone would ask for less than rounding near zero."""
        least = self._options.tolerance or self.functional.rounding or LEAST_TOLERANCE
        return max(least, self._run.gap_tolerance * abs(self.functional.upper_bound))

    def _branch_or_lift(self) -> str:
        if not self.boxes:
            with self._run.timings.stage("local search"):
                self.functional.evaluate(self._local.center())
                for _ in range(_RANDOM_STARTS):
                    self._local.improve(self._local.random_member())
            parent = _Node(-math.inf, Box.enclosing(self._constraint, self._basis, 0))
            children = [parent.box]
        else:
            parent = self._partition[0]
            refined = self._refine(parent)
            if isinstance(refined, str):
                return refined
            children = refined
            heapq.heappop(self._partition)
        before = self.functional.upper_bound
        for box in children:
            if node := self._bound(box, parent):
                heapq.heappush(self._partition, node)
        if self.functional.upper_bound < before - self._wanted_gap:
            self.functional.check_bounds()
        if self.functional.upper_bound < before:
            self._partition = [node for node in self._partition if node.bound <= self.functional.cutoff]
            heapq.heapify(self._partition)
        if not self._partition:
            self.functional.check_bounds()
            raise self.functional.wrong_bounds(None, self.functional.upper_bound)
        return ""

    def _refine(self, node: _Node) -> list[Box] | str:
        box, gap = node.box, self.functional.upper_bound - node.bound
        factor = 2 * (1 + self._options.rho)
        if gap <= factor * node.truncation and (math.isfinite(gap) or math.isinf(node.truncation)):
            if box.order < self._options.max_order:
                return [box.lifted()]
            # Splits still help while the truncation bound of a single point is much smaller.
            point = np.clip(node.point, box.low, box.high)
            single = replace(box, low=point, high=point)
            if gap <= min(factor, 4) * self.functional.truncation(single).largest(single):
                return "order limit"
        wide = box.half_widths > ROUNDING * box.norm
        if not wide.any():
            return "stalled"
        scores = np.where(wide, node.scores, 0)
        index = int(np.argmax(scores if scores.max() > 0 else box.half_widths))
        if self._mirrored:
            # This is the only box so far. Of x and -x, which have one value, it need only keep one.
            self._mirrored = False
            if box.low[index] < 0 < box.high[index]:
                return [box.split(index, 0.0)[1]]
        return list(box.split(index, box.center[index]))

    def _bound(self, part: Box, parent: _Node) -> _Node | None:
        """The node of a part of the parent, or None if it holds no minimizer."""
        self.boxes, self.order = self.boxes + 1, max(self.order, part.order)
        with self._run.timings.stage("cuts"):
            box = tighten(part)
        if box is None:
            return None
        functional, size = self.functional, box.order + 1
        with self._run.timings.stage("models"):
            model, truncation = functional.model(box), functional.truncation(box)
        largest = truncation.largest(box)
        if model is None or math.isinf(truncation.constant):
            return _Node(parent.bound, box, largest, box.center, np.zeros(size), parent.edges)
        if not (model.linear.any() or model.matrix.any()) and model.constant - largest > functional.cutoff:
            functional.record_bound(box, model.constant - largest)
            return None
        with self._run.timings.stage("relaxations"):
            relaxed, grid, edges = self._relax(BoxRelaxation(box, model, truncation), box, parent)
        if relaxed.bound == math.inf:
            return None
        bound = max(parent.bound, relaxed.bound)
        if relaxed.box is None:
            functional.record_bound(box, bound)
            return None
        with self._run.timings.stage("local search"):
            functional.record_bound(box, bound, self._try_member(relaxed, grid))
        if bound > functional.cutoff:
            return None
        scores = _scores(relaxed, model, box, functional.upper_bound)
        return _Node(bound, relaxed.box, relaxed.truncation, relaxed.point, scores, edges)

    def _relax(self, relaxation: BoxRelaxation, box: Box, parent: _Node) -> tuple[BoxBound, Floats, Floats]:
        """Solve, and again on finer grids while the grid limits the bound. Returns the best, its grid, and edges."""
        wanted, cutoff = self._wanted_gap, self.functional.cutoff
        workspace = self._workspaces.setdefault(box.order, sdp.Workspace())
        solver = partial(self._options.solver.solve, self._run, workspace=workspace)
        gap = self.functional.upper_bound - parent.bound
        accuracy = max(_TOLERANCE_SHARE * wanted, _GAP_SHARE * gap if math.isfinite(gap) else 0.0)
        coarse = self._basis.sweep(np.linspace(0, 1, 2 * box.order + 18) ** _GRID_SKEW)
        edges, attempts = parent.edges, []
        for _ in range(_GRID_ROUNDS):
            grid = np.sort(np.concatenate([coarse, edges]))
            relaxed = relaxation.solve(grid, cutoff, accuracy, solver)
            attempts.append((relaxed, grid))
            if relaxed.box is None:
                return relaxed, grid, edges
            if isinstance(box.constraint, PointwiseBounds):
                edges = _refined_edges(edges, grid, relaxed, box.constraint)
            remaining = cutoff - relaxed.bound
            if relaxed.grid_loss < _GRID_SHARE * remaining or remaining < wanted or self._run.reason_here():
                break
        return *max(attempts, key=lambda attempt: attempt[0].bound), edges

    def _try_member(self, relaxed: BoxBound, grid: Floats) -> tuple[Control, float]:
        """Evaluate the member that the relaxation suggests. Descend from it if it is good, and ever more rarely."""
        local, before = self._local, self.functional.upper_bound
        x = local.from_steps(grid, relaxed.levels) if len(relaxed.levels) else local.from_series(relaxed.point)
        value = self.functional.evaluate(x)
        if value < before - _PROMISING * self._wanted_gap or self.boxes >= self._next_descent:
            self._next_descent = self.boxes + self.boxes // 2 + 3
            local.improve(x)
        return x, value


def _scores(relaxed: BoxBound, model: Quadratic, box: Box, upper_bound: float) -> Floats:
    """How much of the gap each coefficient's width causes, in the relaxation and in the model."""
    widths = (relaxed.box or box).half_widths
    if model.looseness is not None:
        return relaxed.losses + model.looseness * widths / np.maximum(box.half_widths, TINY)
    return relaxed.losses + max(upper_bound - model(relaxed.point), 0.0) * widths / (widths.sum() or 1.0)


def _refined_edges(edges: Floats, grid: Floats, relaxed: BoxBound, bounds: PointwiseBounds) -> Floats:
    """Replace the oldest edges by those where the step function and the cut want to switch."""
    primal = bang_bang(grid, relaxed.levels, bounds)[0]
    wanted = np.concatenate([primal, relaxed.switches]) if len(primal) <= _KEPT_EDGES // 2 else relaxed.switches
    fresh = np.unique(wanted[np.abs(wanted[:, None] - grid).min(axis=1) > _SAME_EDGE])
    return np.concatenate([fresh, edges])[:_KEPT_EDGES]
