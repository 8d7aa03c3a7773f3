"""One step of Mehrotra's predictor-corrector method with Nesterov-Todd scaling.

The slack is ``S = (1 - theta) F_0 + sum(y_i F_i) + theta * identity``. So the violation of the matrix inequalities is
the one number theta, and a full step removes it for good.
"""

import os
import numpy as np

from ..._arrays import Floats
from ..._control import Timings
from .._problem import BlockSDP
from ._blocks import Blocks, column_norms
from ._system import NewtonSystem

_REFINEMENTS = 4
E = lambda n, d: float(os.environ.get(n, d))


class Iteration:
    """The primal and dual point. ``residual`` is the dual's, and ``violation`` that of the equality rows."""

    def __init__(self, sdp: BlockSDP, blocks: Blocks, system: NewtonSystem, timings: Timings) -> None:
        self.sdp, self.blocks, self._system, self._timings = sdp, blocks, system, timings
        self._transposed = sdp.equalities.T.tocsr()
        self._order = max(sdp.sharing.team.sum(blocks.order), 1)
        self.norms = column_norms(sdp)
        self.multipliers = np.zeros(len(sdp.rhs))
        self.steps = (0.0, 0.0)
        self.shift_size = 0.0  # of the identity that theta multiplies, relative to the data
        self._start()

    def _start(self) -> None:
        sdp, team = self.sdp, self.sdp.sharing.team
        if sdp.interior is not None and self.blocks.start_centred(sdp.interior):
            self.y, self.theta = np.array(sdp.interior, dtype=float), 0.0
            size = sdp.sharing.total(np.abs(sdp.cost * self.y))
            self.blocks.scale_grams(E("MU",10) * (size or sdp.sharing.total(np.abs(sdp.cost)) or 1.0) / self._order)
        else:
            self.y, self.theta = np.zeros(sdp.variable_count), 1.0
            largest = self.blocks.start_at_identity(team.max(np.abs(sdp.cost).max(initial=0)) or 1.0)
            self.shift_size = team.max(largest) / (1 + self.norms[-1])
        self._advance(0.0)

    def step(self) -> bool:
        """Move to the next point. False means that rounding has stopped progress."""
        with self._timings.stage("schur"):
            diagonal = self.blocks.schur(self._system.values)
        with self._timings.stage("factorization"):
            if not self._system.factor(diagonal):
                return False
        with self._timings.stage("directions"):
            self._weights = 1 / np.where(diagonal > 0, diagonal, np.inf)
            self.blocks.aim(0.0, 0.0)
            self._direction(-self.sdp.cost + self._transposed @ self.multipliers if not self.theta else None, 0)
            primal, dual, (slack, gram, both) = self.blocks.limit_steps()
            primal, dual = min(primal, 1.0), min(dual, 1.0)
            predicted = self.gap + primal * slack + dual * gram + primal * dual * both
            ratio = min(max(predicted / self.gap, 0.0), 1.0) if self.gap > 0 else 0.0
            centring = max(ratio ** max(E("EX0",1), E("EX",3) * min(primal, dual) ** 2), E("SMIN",0.0))
            self.blocks.aim(centring * self.gap / self._order, E("W0",1) + (1-E("W0",1))*min(primal,dual))
            dy, dv = self._direction(None, _REFINEMENTS)
            primal, dual, _ = self.blocks.limit_steps()
        if self.sdp.sharing.team.any(not (np.isfinite(dy).all() and np.isfinite(dv).all())):
            return False
        fraction = E("F0",0.9) + E("F1",0.09) * min(primal, dual, 1.0)
        primal, dual = min(fraction * primal, 1.0), min(fraction * dual, 1.0)
        if E("SAME",0): primal = dual = min(primal, dual)
        self.steps = primal, dual
        self.multipliers = self.multipliers + dual * dv
        y, theta = self.y, self.theta
        # S is evaluated afresh, and its rounding may call for a shorter step than the scaled direction did.
        for retreat in (1.0, 0.8, 0.3):
            self.y, self.theta = y + retreat * primal * dy, theta * (1 - retreat * primal)
            if self._advance(dual if retreat == 1 else 0.0):
                return True
        return False

    def _direction(self, known: Floats | None, refinements: int) -> tuple[Floats, Floats]:
        """Complete the direction that `Blocks.aim` began. ``known`` is its dual error, where that is at hand."""
        sdp, blocks = self.sdp, self.blocks
        if self.theta:
            blocks.push(np.append(np.zeros(sdp.variable_count), self.theta), -self.theta)
        error = blocks.pull() - self.residual if known is None else known
        dy, dv = self._system.solve(error, self.violation)
        blocks.push(np.append(dy, 0.0))
        # Refining against the blocks, not the rounded Schur matrix, keeps the dual residual falling.
        last, correction = np.inf, None
        for _ in range(refinements):
            error = blocks.pull() + self._transposed @ dv - self.residual
            missing = self.violation - sdp.equalities @ dy
            size = sdp.sharing.dot(error * self._weights, error) + self._system.row_weights @ missing**2
            if correction is not None and not size < last:
                blocks.push(np.append(-correction[0], 0.0))
                return dy - correction[0], dv - correction[1]
            if size < E("REF",1e-16) * self.gap / self._order or size > last / 4:
                break
            self.refined = getattr(self, "refined", 0) + 1
            last, correction = size, self._system.solve(error, missing)
            blocks.push(np.append(correction[0], 0.0))
            dy, dv = dy + correction[0], dv + correction[1]
        return dy, dv

    def _advance(self, dual_step: float) -> bool:
        sdp = self.sdp
        with self._timings.stage("scaling"):
            point = np.append(self.y, 1 - self.theta)
            definite, adjoint, self.gap = self.blocks.advance(point, self.theta, dual_step)
        self.residual = sdp.cost - adjoint[:-1] - self._transposed @ self.multipliers
        self.violation = sdp.rhs - sdp.equalities @ self.y
        self.objective = sdp.offset + sdp.sharing.dot(sdp.cost, self.y)
        self.dual_objective = float(sdp.offset - adjoint[-1] + sdp.rhs @ self.multipliers)
        return definite
