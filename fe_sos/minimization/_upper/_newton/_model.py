"""Steps from a factorization of the shifted Hessian, and from the secant pairs gathered since."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...._core import Floats, Team
from ....spectral import krylov_space, least_quotient, lowest_direction, negative_direction
from ._hessian import FIRST_SHIFT, Hessian
from ._path import Path

_MOST_REUSES = 12
_NEARLY_THERE = 1e4  # goals: from here a few more steps cost less than a new Hessian
# Shifts: one that rounding alone may call for, one that leaves the step Newton's, and the least after a failed step.
_ROUNDED_SHIFT, _NEGLIGIBLE_SHIFT, _STIFFENED_SHIFT = 1e-14, 1e-11, 1e-6
_STALLED = 1e-3  # a shifted step that gains only this share of the last one's is heading for a saddle


@dataclass(frozen=True)
class Step:
    direction: Floats
    decrease: float  # as predicted


class Model:
    def __init__(self, team: Team, path: Path) -> None:
        self._team, self._path = team, path
        self._pairs: list[tuple[Floats, Floats, float]] = []
        self._probes: list[Floats] = []  # recent directions, on which the next Hessian is tried first
        self._decreases: list[float] = []
        self._shift = self._least_shift = self.last_shift = 0.0
        self._usable = self.nears_saddle = False

    @property
    def shifted(self) -> bool:
        return self._shift > _NEGLIGIBLE_SHIFT

    def first_step(self, hessian: Hessian, gradient: Floats) -> Step | None:
        earlier = self._decreases[0] if self.shifted else 0.0
        self._hessian, self._pairs, self._decreases = hessian, [], []
        self._usable = self._factor(gradient)
        if not self._usable:
            return None
        step = self._step(gradient)
        self.nears_saddle = self.shifted and step.decrease < _STALLED * earlier
        return step if np.isfinite(step.decrease) else None

    def reused_step(self, gradient: Floats, goal: float, confirm: bool) -> Step | None:
        """A quasi-Newton step, or None if a new Hessian is the better buy. That costs about four such steps."""
        if not self._usable or len(self._decreases) > _MOST_REUSES and self._decreases[-1] > _NEARLY_THERE * goal:
            return None
        team, held = self._team, self._hessian.held
        if team.any((self._hessian.pressed(gradient) != held).any()):
            return None
        moved, change = ~held * (self._path.x - self._x), ~held * (gradient - self._gradient)
        if (curvature := team.sum(moved @ change)) > 0:
            self._pairs.append((moved, change, curvature))
        step = self._step(gradient)
        if not 0 <= step.decrease < np.inf:
            return None
        if step.decrease <= goal:
            return None if confirm or self.shifted else step
        # The first quasi-Newton step is judged leniently, since the secant pairs have yet to act.
        span = min(len(self._decreases) - 1, 2)
        return step if step.decrease <= (0.5 if span == 1 else 0.3) ** span * self._decreases[-1 - span] else None

    def negative_curvature(self) -> tuple[float, Floats]:
        return negative_direction(self._team, self._hessian.times, self._hessian.solve, self._hessian.sizes)

    def discard(self) -> None:
        self._usable = False

    def stiffen(self) -> bool:
        """After a step that led nowhere, make the next one more like the gradient's. False if it is so already."""
        self._least_shift = max(1e3 * self._shift, _STIFFENED_SHIFT)
        return self._shift < 1

    def _step(self, gradient: Floats) -> Step:
        """L-BFGS's two loops, around the factorization."""
        team, hessian, rhs, shares = self._team, self._hessian, -gradient, []
        for moved, change, curvature in reversed(self._pairs):
            shares.append(team.sum(moved @ rhs) / curvature)
            rhs = rhs - shares[-1] * change
        direction = hessian.solve(rhs)
        for (moved, change, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            direction += (share - team.sum(change @ direction) / curvature) * moved
        if hessian.held.any():
            direction = np.where(hessian.held, hessian.nudge(gradient) - self._path.x, direction)
        self._x, self._gradient = self._path.x, gradient.copy()
        self._probes = [*self._probes[-3:], direction]
        self._decreases.append(-team.sum(gradient @ direction) / 2)
        return Step(direction, self._decreases[-1])

    def _factor(self, gradient: Floats) -> bool:
        """Shift by twice the most negative curvature that is known.

        Products alone reveal its sharp modes, and a few solves with a factorization that failed its smooth ones.
        """
        team, hessian, sizes, free = self._team, self._hessian, self._hessian.sizes, ~self._hessian.held
        start, seed = free * gradient / sizes, free * np.random.default_rng(team.rank).uniform(0.2, 1.8, len(sizes))
        lowest, direction = lowest_direction(team, hessian.times, [start, *(free * p for p in self._probes)], sizes)
        sharp = least_quotient(team, hessian.times, seed, sizes, 24) if self.shifted or lowest < 0 else None
        shift, self._least_shift = max(-2 * lowest, -2 * (sharp or 0.0), self._least_shift), 0.0
        growth = 3.0
        while not hessian.factor(shift):
            if shift > 1e3:
                return False
            sharp = least_quotient(team, hessian.times, seed, sizes, 24) if sharp is None else sharp
            if hessian.solvable and -2 * sharp <= shift:
                first = seed + start / (team.max(np.abs(start).max(initial=0)) or 1.0)
                space = islice(krylov_space(team, lambda x: hessian.solve(sizes * x), first, sizes), 3)
                lowest, direction = lowest_direction(team, hessian.times, [direction, start, *space], sizes)
            known = min(lowest, sharp)
            guess = (
                max(-2.5 * known, _ROUNDED_SHIFT) if known < _ROUNDED_SHIFT else max(self.last_shift / 4, FIRST_SHIFT)
            )
            shift, growth = max(growth * shift, guess), min(2 * growth, 30.0)
        self._shift, self.last_shift = shift, shift or self.last_shift
        if lowest < 0:
            self._probes.append(direction)
        return True
