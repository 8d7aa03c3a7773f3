"""The objective, and the line searches on it."""

from typing import Protocol

import numpy as np

from ...._core import Floats, Team
from ....spectral import SymmetricMatrix

_ARMIJO = 1e-4
_SWAMPED = 1e-3  # share of the value from which its noise hides a further descent
_WALL = 1e-8  # a parabola's step that is this short shows a steep wall, so the search backs off faster
_FAR, _RUNAWAY = 1e8, 1e40  # relative to the start


class Objective(Protocol):
    """Every method is collective, and a number is the same on all ranks."""

    def value(self, x: Floats) -> float:
        """Infinite where the objective is undefined."""

    def gradient(self, x: Floats) -> Floats: ...

    def hessian(self, x: Floats) -> tuple[SymmetricMatrix, Floats]:
        """A sparse matrix and a few dense rows. The Hessian is ``matrix + dense.T @ dense``."""

    def noise(self, x: Floats) -> float:
        """The change of the value that rounding can hide."""


class Path:
    """The current point, and the searches that move it along a direction projected on the box."""

    def __init__(self, team: Team, objective: Objective, x: Floats, low: Floats, high: Floats) -> None:
        self._team, self._objective, self.low, self.high = team, objective, low, high
        self.x = np.clip(x, low, high)
        self.value = self._first_value = objective.value(self.x)
        self.noise, self.diverged = 0.0, False
        self._first_length = self.length()
        self._open = team.any((np.isinf(low) | np.isinf(high)).any())

    def length(self) -> float:
        return self._team.max(np.abs(self.x).max(initial=0))

    def is_resolved(self) -> bool:
        """False where a flat, unbounded energy has led so far out that rounding swamps its value."""
        if self._is_far() and self.noise > _SWAMPED * max(abs(self.value), abs(self._first_value)):
            self.diverged = True
        return not self.diverged

    def search(self, gradient: Floats, direction: Floats, once: bool) -> float:
        """Move to a point of sufficient decrease. Returns the multiple of the direction, zero if there is none."""
        start, before, length = self.x, self.value, 1.0
        for _ in range(3 if once else 60):
            trial, value = self._try(start + length * direction)
            slope = min(self._team.sum(gradient @ (trial - start)), 0.0)
            if value <= before + _ARMIJO * slope + self.noise:
                self._move(trial, value)
                # A parabola with its minimum here would have given half of the slope.
                if length == 1 and not once and value - before < 0.58 * slope - self.noise:
                    return self._lengthen(start, direction)
                return length
            if self.diverged:
                break
            ratio = -slope / (2 * (value - before - slope))
            length *= 0.3 if value == np.inf or not slope else 0.01 if ratio < _WALL else min(max(ratio, 0.1), 0.5)
        return 0.0

    def bend(self, gradient: Floats, curvature: float, direction: Floats, least: float) -> bool:
        """Follow a direction of negative curvature, if that gains more than ``least``."""
        if not curvature < 0:
            return False
        start, before = self.x, self.value
        direction = -direction if self._team.sum(gradient @ direction) > 0 else direction
        length = (self.length() or 1.0) / self._team.max(np.abs(direction).max(initial=0))
        length = max(length, np.sqrt(1e3 * least / -curvature))
        for _ in range(40):
            if self.diverged or -curvature * length**2 / 2 <= least:
                break
            for side in (length, -length):
                trial, value = self._try(start + side * direction)
                if value < before - max(least, -curvature * length**2 / 200):
                    self._move(trial, value)
                    self._lengthen(start, side * direction)
                    return True
                if not self._team.any((trial != start + side * direction).any()):
                    break  # only a bound makes the other side worth a trial
            length /= 4
        return False

    def jump(self, direction: Floats) -> bool:
        """Take the whole step or a good part of it, if that lowers the value."""
        for length in (1.0, 0.5, 0.25):
            trial, value = self._try(self.x + length * direction)
            if value < self.value:
                self._move(trial, value)
                return True
        return False

    def _lengthen(self, start: Floats, direction: Floats) -> float:
        length = 1.0
        for attempt in range(24):
            growth = 2.0 ** max(1, attempt - 2)
            trial, value = self._try(start + growth * length * direction)
            if not value < self.value - self.noise:
                break
            self._move(trial, value)
            length *= growth
            if self.diverged:
                break
        return length

    def _try(self, x: Floats) -> tuple[Floats, float]:
        x = np.clip(x, self.low, self.high)
        value = self._objective.value(x)
        self.diverged |= bool(value == -np.inf)
        return x, value if np.isfinite(value) else np.inf

    def _move(self, x: Floats, value: float) -> None:
        self.x, self.value = x, value
        if self._is_far() and (value < -_RUNAWAY * max(abs(self._first_value), 1.0) or self.length() > _RUNAWAY**2):
            self.diverged = True

    def _is_far(self) -> bool:
        return self._open and self.length() > _FAR * max(self._first_length, 1.0)
