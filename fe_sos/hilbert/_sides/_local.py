"""Feasible functions and their improvement by local search. Every function evaluated here is a member of the set."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..._core import Floats, Stopped
from ...polynomials import gauss_rule
from .._statement._bases import Basis
from .._statement._numbers import ROUNDING
from .._statement._piecewise import Control, Panels, step_function
from .._statement._sets import ConstraintSet, NormBall, PointwiseBounds

_MOST_SWITCHES = 40
_PATIENCE = 6  # steps without a gain
_SLIVER = 1e-3  # of the interval
_NEARLY = 1e-2  # of the range: a level this close to a bound is taken to be on it
_LEAST_GAIN = 1e-4  # of the tolerance
_SWITCH_UNIT = 0.02  # of the interval: the first step of L-BFGS has unit length, and must move a switch only a little
_LBFGS = {"maxiter": 60, "maxcor": 20, "ftol": 1e-7, "gtol": 1e-3}  # for values in units of the tolerance

_Limits = Sequence[tuple[float | None, float | None]]


class LocalSearch:
    """``evaluate`` returns the value of a member and keeps the best; ``gradient`` may be None."""

    def __init__(
        self,
        constraint: ConstraintSet,
        basis: Basis,
        evaluate: Callable[[Control], float],
        gradient: Callable[[Control, Floats], Floats] | None,
        tolerance: Callable[[], float],
        must_stop: Callable[[], Any],
    ) -> None:
        self._constraint, self._basis, self._tolerance = constraint, basis, tolerance
        self._evaluate, self._gradient, self._must_stop = evaluate, gradient, must_stop
        self._random = np.random.default_rng(0)
        self._panels = cache(partial(Panels, np.array(basis.interval)))

    def center(self) -> Control:
        return Control(self._basis.interval, [self._constraint.center])

    def random_member(self) -> Control:
        constraint = self._constraint
        if isinstance(constraint, NormBall):
            return self.from_series(constraint.radius * self._random.standard_normal(4))
        return self.from_steps(np.linspace(0, 1, 7), self._random.uniform(constraint.low, constraint.high, 6))

    def from_steps(self, fractions: Floats, levels: Floats) -> Control:
        return step_function(np.maximum.accumulate(self._basis.points(fractions)), levels)

    def from_series(self, coefficients: Floats) -> Control:
        """A polynomial in the ball that is close to the series."""
        panels = self._panels(self._basis.resolving_degree(len(coefficients), 1.0) + 1)
        return self._in_ball(panels, panels.projection(self._basis, len(coefficients)).head @ coefficients)

    def improve(self, x: Control) -> None:
        constraint = self._constraint
        if isinstance(constraint, NormBall):
            self._move_polynomial(x, constraint)
        elif self._move_switches(x, constraint) > self._evaluate(x) - self._tolerance():
            self._move_switches(self._move_levels(x, constraint), constraint)

    def _in_ball(self, panels: Panels, coordinates: Floats) -> Control:
        limit = self._constraint.reach(self._basis) * (1 - 2 * ROUNDING)
        return panels.function(coordinates * (limit / max(limit, float(np.linalg.norm(coordinates)))))

    def _descend(
        self,
        member: Callable[[Floats], Control],
        chain: Callable[[Floats, Callable[[Floats], Floats]], Floats],
        start: Floats,
        bounds: _Limits,
    ) -> tuple[Control, float]:
        """Minimize over the parameters of ``member``. ``chain`` turns the gradient function into their derivatives."""
        gradient, best = self._gradient, (member(start), np.inf)
        reference, tolerance, idle = self._evaluate(best[0]), self._tolerance(), 0
        patience = _PATIENCE * (1 if gradient else len(start) + 1)

        def objective(parameters: Floats) -> Any:
            nonlocal best, idle
            if idle > patience or self._must_stop():
                raise Stopped
            x = member(parameters)
            value = self._evaluate(x)
            idle = 0 if value < best[1] - _LEAST_GAIN * tolerance else idle + 1
            best = min(best, (x, value), key=lambda pair: pair[1])
            scaled = (value - reference) / tolerance
            if gradient is None:
                return scaled
            return scaled, chain(parameters, lambda points: gradient(x, points)) / tolerance

        options = _LBFGS | {"maxfun": 100 if gradient else 600}
        with suppress(Stopped):
            minimize(objective, start, jac=gradient is not None, method="L-BFGS-B", bounds=bounds, options=options)
        return best

    def _move_switches(self, x: Control, bounds: PointwiseBounds) -> float:
        """Round to a function that only takes the two bounds, and move its switching points."""
        switches, levels = bang_bang(self._basis.fractions(x.edges), x.coefficients[:, 0], bounds)
        switches, levels = _without_slivers(switches, levels)
        if len(switches) > _MOST_SWITCHES:
            return np.inf

        def member(scaled: Floats) -> Control:
            return self.from_steps(np.concatenate([[0], np.sort(np.minimum(_SWITCH_UNIT * scaled, 1)), [1]]), levels)

        def chain(scaled: Floats, gradient: Callable[[Floats], Floats]) -> Floats:
            fractions = np.minimum(_SWITCH_UNIT * scaled, 1)
            jumps = np.diff(levels)[np.argsort(np.argsort(fractions))] * (_SWITCH_UNIT * scaled <= 1)
            return _SWITCH_UNIT * (-jumps * gradient(self._basis.points(fractions)) * self._basis.length)

        if not len(switches):
            return self._evaluate(member(switches))
        return self._descend(member, chain, switches / _SWITCH_UNIT, [(0, None)] * len(switches))[1]

    def _move_levels(self, x: Control, bounds: PointwiseBounds) -> Control:
        uniform = np.linspace(0, 1, 33 if self._gradient else 9)
        grid = np.union1d(uniform, self._basis.fractions(x.edges)) if self._gradient else uniform
        nodes, weights = gauss_rule(3)
        points = self._basis.points(grid[:-1, None] + np.outer(np.diff(grid), nodes))
        sizes = np.diff(grid) * self._basis.length * bounds.amplitude

        def member(scaled: Floats) -> Control:
            return self.from_steps(grid, bounds.levels(scaled))

        def chain(_: Floats, gradient: Callable[[Floats], Floats]) -> Floats:
            return sizes * (gradient(points.ravel()).reshape(points.shape) @ weights)

        start = np.clip((x(points[:, 1]) - bounds.center) / bounds.amplitude, -1, 1)
        return self._descend(member, chain, start, [(-1, 1)] * len(start))[0]

    def _move_polynomial(self, x: Control, ball: NormBall) -> None:
        """The parameters are a direction and, last, the share of the radius."""
        panels = self._panels(max(x.degree + 1, 20 if self._gradient else 8))
        nodes, weights = gauss_rule(2 * panels.count + 16)
        points = self._basis.points(nodes)
        tests = (
            np.array([panels.function(unit)(points) for unit in np.eye(panels.count)]) * weights * self._basis.length
        )

        def member(parameters: Floats) -> Control:
            return self._in_ball(panels, ball.radius * parameters[-1] * _normalized(parameters[:-1])[0])

        def chain(parameters: Floats, gradient: Callable[[Floats], Floats]) -> Floats:
            (direction, length), slopes = _normalized(parameters[:-1]), ball.radius * tests @ gradient(points)
            return np.append(parameters[-1] / length * (slopes - (slopes @ direction) * direction), slopes @ direction)

        direction, length = _normalized(panels.moments(x))
        free = [(None, None)] * panels.count
        self._descend(member, chain, np.append(direction, min(length / ball.radius, 1)), [*free, (-1, 1)])


def _normalized(vector: Floats) -> tuple[Floats, float]:
    length = float(np.linalg.norm(vector)) or 1.0
    return vector / length, length


def _without_slivers(switches: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Drop the narrow pulses that rounding leaves beside a switch."""
    kept: list[float] = []
    for switch in switches.tolist():
        if kept and switch - kept[-1] < _SLIVER:
            kept.pop()
        else:
            kept.append(switch)
    return np.array(kept), levels[: len(kept) + 1]


def bang_bang(edges: Floats, levels: Floats, bounds: PointwiseBounds) -> tuple[Floats, Floats]:
    """The switches and levels of a function that takes only the bounds, with nearly the same mean on each cell."""
    shares = (levels - bounds.low) / (bounds.high - bounds.low)
    is_high = first_is_high = bool(shares[0] > 0.5 if min(shares[0], 1 - shares[0]) < _NEARLY else shares[:2][-1] < 0.5)
    switches = []
    for start, end, share in zip(edges[:-1].tolist(), edges[1:].tolist(), shares.tolist(), strict=True):
        kept = share if is_high else 1 - share
        if kept < 1 - _NEARLY:
            switches.append(start + kept * (end - start))
            is_high = not is_high
    highs = (np.arange(len(switches) + 1) % 2 == 0) == first_is_high
    return np.array(switches), np.where(highs, bounds.high, bounds.low)
