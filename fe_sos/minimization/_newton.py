"""Newton's method for a minimum within a box. Vectors hold the entries that this rank owns."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import numpy as np

from .._arrays import EPSILON, Bools, Floats
from .._parallel import Team
from ..spectral import LowRankSolver, SymmetricMatrix, krylov_space, lowest_direction, negative_direction

_MOST_HESSIANS, _MOST_REUSES = 200, 12
_ARMIJO = 1e-4
_NEGLIGIBLE_SHIFT = 1e-11  # like every shift, relative to the sums of the Hessian's rows
_RUNAWAY = 1e40


class Objective(Protocol):
    """Every method is collective, and a number is the same on all ranks."""

    def value(self, x: Floats) -> float:
        """Infinite where the objective is undefined."""

    def gradient(self, x: Floats) -> Floats: ...

    def hessian(self, x: Floats) -> tuple[SymmetricMatrix, Floats]:
        """A sparse matrix and a few dense rows. The Hessian is ``matrix + dense.T @ dense``."""

    def noise(self, x: Floats) -> float:
        """The change of the value that rounding can hide."""


class Newton:
    """A projected Newton method with a line search.

    An indefinite Hessian is shifted until it is definite. Each factorization then preconditions L-BFGS steps for as
    long as they converge fast. ``steps`` and ``hessians`` count over all calls, and ``diverged`` tells whether the last
    one ran off towards minus infinity.
    """

    def __init__(self, team: Team) -> None:
        self._team = team
        self.steps = self.hessians = 0
        self.diverged = False

    def minimize(
        self,
        objective: Objective,
        x: Floats,
        low: Floats,
        high: Floats,
        enough: float = 0.0,
        stop: Callable[[], bool] = lambda: False,
    ) -> tuple[Floats, bool]:
        """A point that is no worse than the start's projection, and whether the method converged.

        It has once the predicted decrease is within the noise or ``enough``. If ``enough`` is zero, only a fresh
        Hessian may say so, which rules out a saddle and makes the point itself accurate. ``stop`` is collective.
        """
        path = _Path(self._team, objective, x, low, high)
        with np.errstate(all="ignore"):  # trial points may overflow
            converged = bool(np.isfinite(path.value)) and self._descend(objective, path, enough, stop)
        self.diverged = path.diverged
        return path.x, converged and not path.diverged

    def _descend(self, objective: Objective, path: "_Path", enough: float, stop: Callable[[], bool]) -> bool:
        team, model, last = self._team, None, self.hessians + _MOST_HESSIANS
        while not (path.diverged or stop()):
            x, gradient = path.x, objective.gradient(path.x)
            if team.any(not np.isfinite(gradient).all()):
                return False
            step = None if model is None else model.reused_step(gradient, max(path.noise, enough), not enough)
            fresh = step is None
            if model is None or step is None:
                if self.hessians == last:
                    return False
                self.hessians += 1
                model = _Model(team, path, gradient, *objective.hessian(x), model)
                path.noise = objective.noise(x)
                if (step := model.first_step(gradient)) is None:
                    return False
            self.steps += 1
            small = step.decrease <= max(path.noise, enough)
            length = path.search(gradient, step.direction, once=small)
            model.spent = model.spent or length < 0.1
            if fresh and model.shifted and (small or not length or model.shifts_in_a_row > 2):
                if path.bend(gradient, *model.negative_curvature(), max(path.noise, enough)):
                    model.spent = True
                    continue
            if small:
                return path.is_resolved()
            if fresh and not length and not model.stiffen():
                return False
        return False


class _Path:
    """The current point, and the searches that move it along a direction projected on the box."""

    def __init__(self, team: Team, objective: Objective, x: Floats, low: Floats, high: Floats) -> None:
        self._team, self._objective, self.low, self.high = team, objective, low, high
        self.x = np.clip(x, low, high)
        self.value = self._first_value = objective.value(self.x)
        self.noise, self.diverged = 0.0, False
        self._first_length = self.length()
        self._open = team.any(np.isinf(high - low).any())

    def length(self) -> float:
        return self._team.max(np.abs(self.x).max(initial=0))

    def is_resolved(self) -> bool:
        """False where a flat, unbounded energy has led so far out that rounding swamps its value."""
        far = self._open and self.length() > 1e8 * max(self._first_length, 1.0)
        self.diverged |= far and self.noise > 1e-3 * max(abs(self.value), abs(self._first_value))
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
            length *= 0.3 if value == np.inf or not slope else 0.01 if ratio < 1e-8 else min(max(ratio, 0.1), 0.5)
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
        self.diverged |= value == -np.inf
        return x, value if np.isfinite(value) else np.inf

    def _move(self, x: Floats, value: float) -> None:
        self.x, self.value = x, value
        if self._open and self.length() > 1e8 * max(self._first_length, 1.0):
            self.diverged |= value < -_RUNAWAY * max(abs(self._first_value), 1.0) or self.length() > _RUNAWAY**2


@dataclass(frozen=True)
class _Step:
    direction: Floats
    decrease: float  # as predicted


class _Model:
    """A factorization of the shifted Hessian at one point, and the secant pairs gathered since."""

    def __init__(
        self, team: Team, path: _Path, gradient: Floats, matrix: SymmetricMatrix, dense: Floats, old: "_Model | None"
    ) -> None:
        self._team, self._path, self._matrix = team, path, matrix
        # Where the energy is flat, a gradient step must still have a sensible length.
        width = path.high - path.low
        reach = np.where((width > 0) & (width < np.inf), width, max(path.length(), 1.0))
        sizes = np.maximum(matrix.row_sizes(), np.abs(gradient) / reach)
        self._sizes = np.maximum(sizes, 1e-12 * team.max(sizes.max(initial=0)) or 1.0)
        self._finite = not team.any(not (np.isfinite(sizes).all() and np.isfinite(dense).all()))
        self._held = self._find_held(gradient)
        self._dense = dense * ~self._held
        self._pairs: list[tuple[Floats, Floats, float]] = []
        self._probes: list[Floats] = [] if old is None else old._probes[-4:]
        self._decreases: list[float] = []
        self._last_shift: float = 0.0 if old is None else old._last_shift
        self._least_shift: float = 0.0 if old is None else old._next_least_shift
        self._next_least_shift = self._shift = 0.0
        self.shifts_in_a_row: int = 0 if old is None else old.shifts_in_a_row
        self.spent = False

    @property
    def shifted(self) -> bool:
        return self._shift > _NEGLIGIBLE_SHIFT

    def first_step(self, gradient: Floats) -> _Step | None:
        if not (self._finite and self._factor(gradient)):
            return None
        self.shifts_in_a_row = self.shifts_in_a_row + 1 if self.shifted else 0
        step = self._step(gradient)
        return step if np.isfinite(step.decrease) else None

    def reused_step(self, gradient: Floats, goal: float, confirm: bool) -> _Step | None:
        """A quasi-Newton step, or None if a new Hessian is the better buy. That costs about four such steps."""
        team = self._team
        if (
            self.spent
            or len(self._decreases) > _MOST_REUSES
            or team.any((self._find_held(gradient) != self._held).any())
        ):
            return None
        moved, change = ~self._held * (self._path.x - self._x), ~self._held * (gradient - self._gradient)
        if (curvature := team.sum(moved @ change)) > 0:
            self._pairs.append((moved, change, curvature))
        step = self._step(gradient)
        if not 0 <= step.decrease < np.inf:
            return None
        if step.decrease <= goal:
            return None if confirm or self.shifted else step
        # The first quasi-Newton step is judged leniently, since the secant pairs have yet to act.
        span = min(len(self._decreases) - 1, 2)
        rate = (step.decrease / self._decreases[-1 - span]) ** (1 / span)
        if rate > (0.5 if span == 1 else 0.3):
            return None
        return step

    def negative_curvature(self) -> tuple[float, Floats]:
        curvature, direction = negative_direction(self._team, self._times, self._solve, self._sizes)
        self.shifts_in_a_row = min(self.shifts_in_a_row, 1)
        self._probes.append(direction)
        return curvature, direction

    def stiffen(self) -> bool:
        """After a step that led nowhere, make the next one more like the gradient's. False if it is so already."""
        self._next_least_shift = max(1e3 * self._shift, 1e-6)
        return self._shift < 1

    def _find_held(self, gradient: Floats) -> Bools:
        """A variable is held if a short gradient step would take it to its bound."""
        path = self._path
        self._nudged = np.clip(path.x - 1e-3 * gradient / self._sizes, path.low, path.high)
        pressed = (self._nudged <= path.low) & (gradient > 0) | (self._nudged >= path.high) & (gradient < 0)
        return pressed | (path.low == path.high)

    def _step(self, gradient: Floats) -> _Step:
        """L-BFGS's two loops, around the factorization."""
        team, rhs, shares = self._team, -gradient, []
        for moved, change, curvature in reversed(self._pairs):
            shares.append(team.sum(moved @ rhs) / curvature)
            rhs = rhs - shares[-1] * change
        direction = self._solve(rhs)
        for (moved, change, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            direction += (share - team.sum(change @ direction) / curvature) * moved
        direction = np.where(self._held, self._nudged - self._path.x, direction)
        self._x, self._gradient = self._path.x, gradient.copy()
        self._probes = [*self._probes[-4:], direction]
        self._decreases.append(-team.sum(gradient @ direction) / 2)
        return _Step(direction, self._decreases[-1])

    def _factor(self, gradient: Floats) -> bool:
        """Shift by twice the most negative curvature that is known. A failed factorization reveals more of it."""
        team, sizes, free = self._team, self._sizes, ~self._held
        # Woodbury's formula needs a sparse part that is not singular.
        self._base = 1e-12 if len(self._dense) else 2 * EPSILON
        start = free * gradient / sizes
        probes = [free * probe for probe in self._probes] + [start]
        lowest, direction = lowest_direction(team, self._times, probes, sizes)
        shift, growth = max(-2 * lowest, self._least_shift, 0.0), 4.0
        while shift < 1e4:
            self._shift = shift
            count = self._matrix.factor((shift + self._base) * sizes, self._held)
            if count is not None:
                self._solver = LowRankSolver(team, self._matrix.solve, self._dense, 1.0)
                if count <= self._solver.removed:
                    self._last_shift = shift or self._last_shift
                    if lowest < 0:
                        self._probes.append(direction)
                    return True
                seed = start + free * np.random.default_rng(team.rank).uniform(0.5, 1.5, len(sizes)) * (
                    team.max(np.abs(start).max(initial=0)) or 1.0
                )
                space = islice(krylov_space(team, lambda x: self._solve(sizes * x), seed, sizes), 4)
                lowest, direction = lowest_direction(team, self._times, [direction, start, *space], sizes)
            known = count is not None and lowest < 1e-14
            shift = max(growth * shift, max(-3 * lowest, 1e-14) if known else max(self._last_shift / 4, 1e-8))
            growth = min(2 * growth, 100.0)
        return False

    def _times(self, x: Floats) -> Floats:
        """The Hessian in the free variables."""
        product = ~self._held * self._matrix.times(x)
        return product + self._team.sum(self._dense @ x) @ self._dense if len(self._dense) else product

    def _solve(self, rhs: Floats) -> Floats:
        rhs = ~self._held * rhs
        solution = self._solver.solve(rhs)
        if len(self._dense):  # Woodbury's formula cancels
            solution += self._solver.solve(
                rhs - self._times(solution) - (self._shift + self._base) * self._sizes * solution
            )
        return solution
