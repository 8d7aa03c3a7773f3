"""One step of Mehrotra's predictor-corrector method with Nesterov-Todd scaling.

The slack is ``S = (1 - theta) F_0 + sum(y_i F_i) + theta * identity``. So the violation of the matrix inequalities is
the one number theta, and a full step removes it for good.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Floats, Timings, sum_at
from .._problem import BlockSDP
from ._blocks import Blocks, column_norms
from ._krylov import reduce_error
from ._system import NewtonSystem

_REFINEMENTS, _MOST_CORRECTORS = 4, 4
# A factorization is dear if it costs five recentrings: these flops, and so many for each cube of a block's size.
_DEAR_FLOPS, _DEAR_PER_CUBE = 1e9, 500
_REACH, _BAND = 0.2, 10.0  # a recentring seeks a step that much longer, with X S within this factor of its mean
_FULL = 1.05  # a longer way to the boundary is no gain
_BOLD_CENTRING, _LONG_STEP = 0.1, 0.5  # recentring can afford this target, relative to the mean, after such a step
_BLOCKED = 0.01  # so short a predictor shows a start that is too small: the gap has to grow, which recentring hinders
_NEARLY_AFFINE = 0.03  # below this relative target the predictor alone goes far, and the solve ends superlinearly
_EXACT_ENOUGH = 1e-16  # a direction's squared error, in the Schur diagonal's norm and relative to the mean of X S
_LEAST_CENTRING = 0.1  # near an optimum only the residual has to go, and a smaller target would cut the last step short
_OVERSIZE = 8.0  # of the first Gram matrices: the solver shrinks them quickly, but grows them slowly
_CANCELLED = 1e-10  # of its terms: a diagonal entry that small puts the start on the boundary
_HARMFUL = 0.02  # a direction's error in the dual objective, relative to the duality gap


class Near(NamedTuple):
    """A feasible point that is believed optimal, and the duality gap with which to start beside it.

    ``inward`` leads from it into the interior. By default that is the way to the usual start.
    """

    y: Floats
    gap: float
    inward: Floats | None = None


class Resumed(NamedTuple):
    """An iterate of a related problem. Its ``slacks`` need not be the blocks at y: the difference goes with theta."""

    y: Floats
    slacks: list[Floats]
    grams: list[Floats]


Start = Near | Resumed | None


class Iteration:
    """The primal and dual point. ``residual`` is the dual's, and ``violation`` that of the equality rows."""

    def __init__(
        self, sdp: BlockSDP, blocks: Blocks, system: NewtonSystem, timings: Timings, start: Start = None
    ) -> None:
        self.sdp, self.blocks, self._system, self._timings = sdp, blocks, system, timings
        self._order = max(sdp.sharing.team.sum(blocks.order), 1)
        # Further correctors pay where members are wide, so that factoring costs far more than solving.
        widest = sdp.sharing.team.max(max((family.variables.shape[1] for family in sdp.families), default=0))
        self._correctors = min(int(widest) // 100, _MOST_CORRECTORS)
        self.norms = column_norms(sdp)
        self.multipliers = np.zeros(len(sdp.rhs))
        self.dual_feasible = False  # but for rounding: a full dual step has been taken
        self._is_near = isinstance(start, Near)
        is_dear = sdp.sharing.team.sum(system.analysis.flops - _DEAR_PER_CUBE * blocks.cubes) > _DEAR_FLOPS
        self._recentres, self._last_step = is_dear and not self._is_near, 1.0
        self.shift_size = 0.0  # of the identity that theta multiplies, relative to the data
        if isinstance(start, Resumed):
            self._resume(start)
            return
        if isinstance(start, Near) and start.inward is not None and self._move_inward(start, start.inward):
            return
        self._start()
        if isinstance(start, Near) and not self._move_near(start):
            self._start()  # rounding, or the point's own violation, outweighs so little of the usual start

    def _resume(self, start: Resumed) -> None:
        self.y, self.theta, self.shift_size = start.y, 1.0, 1.0
        pairs = zip(start.slacks, self.sdp.blocks(), strict=True)
        self.blocks.start_at(start.grams, [slack - f.matrices(block, start.y, 0.0) for slack, (f, block) in pairs])
        self._advance(0.0)

    def _move_near(self, start: Near) -> bool:
        """Blend the usual start with the point, until a centred X leaves the given duality gap."""
        if not 0 < start.gap < self.gap:
            return True
        weight = start.gap / self.gap
        self.y, self.theta = start.y + weight * (self.y - start.y), weight * self.theta
        return self._centre(start.gap)

    def _move_inward(self, start: Near, inward: Floats) -> bool:
        """The optimal X has the rise of the objective as its product with S. The first X is some times as large."""
        rise = self.sdp.sharing.dot(self.sdp.cost, inward)
        self.y, self.theta = start.y + start.gap / (_OVERSIZE * rise or np.inf) * inward, 0.0
        return self._centre(start.gap)

    def _centre(self, gap: float) -> bool:
        if not self.blocks.start_centred(self.y, self.theta):
            return False
        self.blocks.scale_grams(gap / self._order)
        return self._advance(0.0)

    def _start(self) -> None:
        sdp, blocks = self.sdp, self.blocks
        if sdp.interior is not None and _is_clear(sdp, sdp.interior) and blocks.start_centred(sdp.interior):
            self.y, self.theta = np.array(sdp.interior, dtype=float), 0.0
            size = sdp.sharing.total(np.abs(sdp.cost * self.y)) or sdp.sharing.total(np.abs(sdp.cost)) or 1.0
            blocks.scale_grams(10 * size / self._order)
        else:
            self.y, self.theta = np.zeros(sdp.variable_count), 1.0
            largest = blocks.start_at_identity(sdp.sharing.team.max(np.abs(sdp.cost).max(initial=0)) or 1.0)
            self.shift_size = sdp.sharing.team.max(largest) / (1 + self.norms[-1])
        self._advance(0.0)

    def step(self) -> bool:
        """Move to the next point. False means that rounding has stopped progress."""
        with self._timings.stage("schur"):
            diagonal = self.blocks.schur(self._system.values, self._system.analysis.piece_at)
        while True:
            with self._timings.stage("factorization"):
                if not self._system.factor(diagonal, self.blocks):
                    return False
            with self._timings.stage("directions"):
                dy, dv, error, is_bold = self._predict_and_correct()
            harm = self.sdp.sharing.dot(np.abs(error), np.abs(self.y))
            if harm <= _HARMFUL * self.gap or self._system.accurate:
                break
            if not self._system.become_accurate():
                with self._timings.stage("directions"):
                    dy, dv = self._refine_further(dy, dv)
                break
        if self.sdp.sharing.team.any(not (np.isfinite(dy).all() and np.isfinite(dv).all())):
            return False
        with self._timings.stage("directions"):
            primal, dual, _ = self.blocks.limit_steps()
        self._last_step = min(primal, dual, 1.0)
        # This rule, and that for the centring below, are from Toh, Todd and Tutuncu's SDPT3.
        fraction = 0.9 + (0.0 if is_bold else 0.09 * self._last_step)
        primal, dual = min(fraction * primal, 1.0), min(fraction * dual, 1.0)
        self.multipliers, self.dual_feasible = self.multipliers + dual * dv, self.dual_feasible or dual == 1
        y, theta = self.y, self.theta
        # S is evaluated afresh, and its rounding may call for a shorter step than the scaled direction did.
        for retreat in (1.0, 0.8, 0.3):
            self.y, self.theta = y + retreat * primal * dy, theta * (1 - retreat * primal)
            if self._advance(dual if retreat == 1 else 0.0):
                return True
        return False

    def _predict_and_correct(self) -> tuple[Floats, Floats, Floats, bool]:
        """The changes of y and of the multipliers, the dual residual that a full step would leave, and whether the
        target is bolder than the predictor suggests. Such a step must keep well clear of the boundary.
        """
        self.blocks.aim(0.0, 0.0)
        self._direction(None if self.theta else self.sdp.row_combination(self.multipliers) - self.sdp.cost)
        primal, dual, changes = self.blocks.limit_steps()
        primal, dual = min(primal, 1.0), min(dual, 1.0)
        ratio = min(max(self._gap_after(primal, dual, changes) / self.gap, 0.0), 1.0) if self.gap > 0 else 0.0
        self._recentres &= min(primal, dual) > _BLOCKED
        extra = _MOST_CORRECTORS if self._system.accurate else self._correctors
        target = ratio ** max(2.0 if extra else 1.0, 3 * min(primal, dual) ** 2) * self.gap / self._order
        if self._is_near and not self.dual_feasible:
            target = max(target, _LEAST_CENTRING * self.gap / self._order)
        mean = self.gap / self._order
        is_bold = self._recentres and self._last_step >= _LONG_STEP and target > _NEARLY_AFFINE * mean
        target = min(target, _BOLD_CENTRING * mean) if is_bold else target
        self.blocks.aim(target, 1.0)
        direction = self._correct_again(self._direction(None), target, 1 if self._recentres else extra)
        return *self._refine(*(self._recentre(*direction, target) if self._recentres else direction)), is_bold

    def _gap_after(self, primal: float, dual: float, changes: Floats) -> float:
        return float(self.gap + primal * changes[0] + dual * changes[1] + primal * dual * changes[2])

    def _correct_again(self, direction: tuple[Floats, Floats], target: float, times: int) -> tuple[Floats, Floats]:
        """Take the second-order term from the corrected direction, for as long as the steps grow."""
        steps = self.blocks.limit_steps()[:2] if times else ()
        for _ in range(times):
            saved = self.blocks.copy_direction()
            self.blocks.aim(target, min(1.3 * min(steps), 1.0))
            trial, trial_steps = self._direction(None), self.blocks.limit_steps()[:2]
            if np.prod(trial_steps) < np.prod(steps):
                self.blocks.restore_direction(saved)
                break
            direction, steps = trial, trial_steps
        return direction

    def _recentre(self, dy: Floats, dv: Floats, target: float) -> tuple[Floats, Floats]:
        """Gondzio's centrality correctors, on the eigenvalues of X S: among many blocks, a few cut the step short."""
        *steps, changes = self.blocks.limit_steps()
        for _ in range(_MOST_CORRECTORS):
            if min(steps) >= 1:
                break
            saved, (primal, dual) = self.blocks.copy_direction(), np.minimum(np.add(steps, _REACH), _FULL)
            mean = max(self._gap_after(primal, dual, changes) / self._order, target)
            self.blocks.recentre(primal, dual, mean / _BAND, mean * _BAND)
            correction, multipliers = self._system.solve(*np.split(self._errors(dy, dv), [len(dy)]))
            self.blocks.push(np.append(correction, 0.0))
            *trial_steps, changes = self.blocks.limit_steps()
            if np.prod(np.minimum(trial_steps, _FULL)) < np.prod(np.minimum(steps, _FULL)):
                self.blocks.restore_direction(saved)
                break
            dy, dv, steps = dy + correction, dv + multipliers, trial_steps
        return dy, dv

    def _direction(self, known: Floats | None) -> tuple[Floats, Floats]:
        """Complete the direction that `Blocks.aim` began. ``known`` is its dual error, where that is at hand."""
        if self.theta:
            self.blocks.push(np.append(np.zeros(len(self.y)), self.theta), -self.theta)
        dy, dv = self._system.solve(self.blocks.pull() - self.residual if known is None else known, self.violation)
        self.blocks.push(np.append(dy, 0.0))
        return dy, dv

    def _refine(self, dy: Floats, dv: Floats) -> tuple[Floats, Floats, Floats]:
        """Refining against the blocks, not the rounded Schur matrix, keeps the dual residual falling."""
        last, previous, correction = np.inf, None, dy
        for count in range(_REFINEMENTS + 1):
            errors = self._errors(dy, dv)
            size, (error, missing) = self._dot(errors, errors), np.split(errors, [len(dy)])
            if previous is not None and not size < last:
                self.blocks.push(np.append(-correction, 0.0))
                return previous
            if count == _REFINEMENTS or size < self._enough() or not size < last / 4:
                break
            last, previous = size, (dy, dv, error)
            correction, multipliers = self._system.solve(error, missing)
            self.blocks.push(np.append(correction, 0.0))
            dy, dv = dy + correction, dv + multipliers
        return dy, dv, error

    def _refine_further(self, dy: Floats, dv: Floats) -> list[Floats]:
        """For a harmful error, where the orthogonal factorization is too dear."""
        direction, cut = np.concatenate([dy, dv]), [len(dy)]

        def change(by: Floats) -> Floats:
            self.blocks.push(np.append(by[: len(dy)], 0.0))
            direction[:] += by
            return self._errors(*np.split(direction, cut))

        def solve(errors: Floats) -> Floats:
            return np.concatenate(self._system.solve(*np.split(errors, cut)))

        total = reduce_error(change, solve, self._dot, self._errors(dy, dv), self._enough())
        return np.split(np.concatenate([dy, dv]) + total, cut)

    def _errors(self, dy: Floats, dv: Floats) -> Floats:
        """What a full step would leave of the dual residual, and then of the rows' violation."""
        error = self.blocks.pull() + self.sdp.row_combination(dv) - self.residual
        return np.concatenate([error, self.violation - self.sdp.equalities @ dy])

    def _dot(self, left: Floats, right: Floats) -> float:
        """Of two such vectors, in the inverse of the Schur matrix's diagonal."""
        products, sharing = left / self._system.scale * right, self.sdp.sharing
        products[sharing.copies] = 0
        return float(sharing.team.sum(products.sum()))

    def _enough(self) -> float:
        """The error stays in the dual residual, which a proof must pay for. So it has to fall as the gap does."""
        size = max(abs(self.objective), self.gap, np.finfo(float).tiny)
        return float(_EXACT_ENOUGH * self.gap / self._order * self.gap / size)

    def _advance(self, dual_step: float) -> bool:
        sdp = self.sdp
        with self._timings.stage("scaling"):
            point = np.append(self.y, 1 - self.theta)
            definite, adjoint, self.gap = self.blocks.advance(point, self.theta, dual_step)
        self.residual = sdp.cost - adjoint[:-1] - sdp.row_combination(self.multipliers)
        self.violation = sdp.rhs - sdp.equalities @ self.y
        self.objective = sdp.offset + sdp.sharing.dot(sdp.cost, self.y)
        self.dual_objective = float(sdp.offset - adjoint[-1] + sdp.sharing.team.sum(sdp.rhs @ self.multipliers))
        return definite


def _is_clear(sdp: BlockSDP, y: Floats) -> bool:
    """Whether no diagonal entry is positive by rounding alone, where a centred X would explode. Collective."""
    point, touches = np.append(y, 1.0), False
    for family, block in sdp.blocks():
        on = block.rows == block.columns
        variables = np.pad(family.variables, ((0, 0), (0, 1)), constant_values=-1)[:, block.slots[on]]
        terms = block.values[..., on] * point[variables]
        places = block.size * np.arange(len(family))[:, None] + block.rows[on]
        touches |= bool((sum_at(places, terms - _CANCELLED * np.abs(terms), len(family) * block.size) <= 0).any())
    return not sdp.sharing.team.any(touches)
