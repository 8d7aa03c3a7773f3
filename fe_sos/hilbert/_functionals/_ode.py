"""The terminal cost of a controlled ODE, bounded by an expansion about a computed trajectory.

Let y and p be any piecewise linear functions with y(0) = x(0) and p(T) = c, and let d = x - y. Integration by parts
gives, for every control u,

    c.x(T) = c.y(T) + int p.(f(y) - y') + int p.B u + int (p' + Df(y)' p).d + int p.(f(x) - f(y) - Df(y) d).

The last integrand is at most ``curvature |p| |d|^2 / 2``, and Gronwall's lemma bounds d by the running integral of
``B u + f(y) - y'``. So the identity charges the errors of y and p, and how they were computed does not matter.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..._core import Floats
from .._statement._functional import Box, Quadratic, StructuredFunctional, Truncation
from .._statement._numbers import ROUNDING, finite_vector, parse_interval
from .._statement._piecewise import Control, Panels
from ._dynamics import Dynamics

_STEPS = 1024
_PICARD_SWEEPS = 200
_SETTLED = 1e-11  # the relative change that ends the sweeps: far below the steps' error, and charged like it


@dataclass(frozen=True)
class _Expansion:
    """``abs(F(u) - constant - <gradient, u>) <= errors @ (1, w, w^2)``, where w is the norm of the running integral
    of u less the reference control. The gradient is piecewise linear, with these values at the grid's edges."""

    constant: float
    gradient: Floats
    errors: Floats


class ODETerminalCost(StructuredFunctional):
    """``F(u) = cost @ x(end)``, where ``x' = dynamics(x) + forcing * u`` and ``x(start) = initial``.

    Parameters
    ----------
    dynamics, states : list
        One SymPy expression for each SymPy symbol of the state, of which there are at most 50.
    forcing, cost : list of float
        One number per state.
    interval : tuple of float
        The start and the end. Its length times ``lipschitz`` is at most 20.
    lipschitz, curvature : float
        Bounds on ``|Df(x)|`` and on ``|Df(x) - Df(y)| / |x - y|`` for all states, in the Euclidean and spectral norms,
        where Df is the Jacobian of the dynamics. The bracket is true only if they are.
    initial : list of float, optional
        One number per state. It is zero by default.

    Raises
    ------
    InputError
        If the sizes differ or pass these limits. Later calls raise it if a trajectory refutes the two bounds.

    Examples
    --------
    >>> import sympy
    >>> from fe_sos.hilbert import Control, ODETerminalCost
    >>> q = sympy.Symbol("q")
    >>> F = ODETerminalCost([-q], [q], forcing=[1], cost=[1], interval=(0, 1), lipschitz=1, curvature=0)
    >>> round(F.value(Control([0, 1], [1])), 3)  # 1 - 1 / e
    0.632
    """

    def __init__(
        self,
        dynamics: Sequence[Any],
        states: Sequence[Any],
        forcing: Sequence[float],
        cost: Sequence[float],
        interval: tuple[float, float],
        *,
        lipschitz: float,
        curvature: float,
        initial: Sequence[float] | None = None,
    ) -> None:
        self.interval = parse_interval(interval)
        self._dynamics = Dynamics(dynamics, states, forcing, lipschitz, curvature, self.interval[1] - self.interval[0])
        size = self._dynamics.size
        self._cost = finite_vector("cost", cost, size)
        self._initial = np.zeros(size) if initial is None else finite_vector("initial", initial, size)
        self._panels = Panels(np.linspace(*self.interval, _STEPS + 1), 2)
        # The search asks twice about each control and each box, and one expansion answers both times.
        self._evaluate, self._bounds = lru_cache(1)(self._about_control), lru_cache(1)(self._about_box)

    def value(self, x: Control) -> float:
        """Evaluate the functional.

        Parameters
        ----------
        x : Control
            A function on the functional's interval.

        Returns
        -------
        float
            F(x) plus a bound on the error of the integration.
        """
        return self._evaluate(x)[2]

    def gradient(self, x: Control, points: Floats) -> Floats:
        """Evaluate the gradient of F at x, which is a function on the interval.

        Parameters
        ----------
        x : Control
            A function on the functional's interval.
        points : ndarray
            Points of the interval.

        Returns
        -------
        ndarray
            The gradient's values there.
        """
        return np.interp(points, *self._evaluate(x)[:2])

    def lower_bound(self, box: Box) -> Quadratic:
        """Bound F of the truncated series from below.

        Parameters
        ----------
        box : Box
            The functions to cover.

        Returns
        -------
        Quadratic
            The tangent at the box's center, less a bound on the remainder that is quadratic in the coefficients.
        """
        return self._bounds(box)[0]

    def truncation_bound(self, box: Box) -> float:
        """Bound how much further the tail of a member can lower F.

        Parameters
        ----------
        box : Box
            The functions to cover.

        Returns
        -------
        float
            Delta_M.
        """
        return self.truncation(box).largest(box)

    def truncation(self, box: Box) -> Truncation:
        return self._bounds(box)[1]

    def trajectory(self, x: Control) -> tuple[Floats, Floats]:
        """Integrate the ODE under a control.

        Parameters
        ----------
        x : Control
            A function on the functional's interval.

        Returns
        -------
        times : ndarray
            The ends of the time steps.
        states : ndarray
            The computed state at each of them, as a row.
        """
        grid, means = self._means(x)
        return grid.edges, self._integrate(grid.widths, means).T

    def _means(self, x: Control) -> tuple[Panels, Floats]:
        """The time steps, which end at the control's edges too, and its mean on each."""
        inside = x.edges[(x.edges > self.interval[0]) & (x.edges < self.interval[1])]
        grid = Panels(np.union1d(self._panels.edges, inside), 1)
        return grid, grid.moments(x) / np.sqrt(grid.widths)

    def _about_control(self, x: Control) -> tuple[Floats, Floats, float]:
        """Times, the gradient at them, and the value."""
        grid, means = self._means(x)
        steps, ripple = grid.widths, _ripple(x.norm, grid.widths, means)
        expansion = self._expand(steps, means, ripple, 0.0)
        slope = expansion.gradient
        terms = steps * means * (slope[:-1] + slope[1:]) / 2
        error = expansion.errors[0] + ripple * math.sqrt(steps @ np.diff(slope) ** 2 / 12)
        return grid.edges, slope, float(expansion.constant + terms.sum() + error + ROUNDING * np.abs(terms).sum())

    def _about_box(self, box: Box) -> tuple[Quadratic, Truncation]:
        steps, center, widths = self._panels.widths, box.center, box.half_widths
        projection = self._panels.projection(box.basis, box.order + 1)
        means = projection.head[::2] @ center / np.sqrt(steps)
        size = float(np.linalg.norm(center))
        expansion = self._expand(steps, means, _ripple(size, steps, means), size + box.norm)
        slope, (fixed, first, second) = expansion.gradient, expansion.errors
        gradient = np.column_stack([(slope[:-1] + slope[1:]) / 2, np.diff(slope) / math.sqrt(12)])
        gradient = (gradient * np.sqrt(steps)[:, None]).ravel()
        gram, beyond = box.basis.primitive_bound(box.order + 1)
        spreads = widths * (np.abs(gram) @ widths)
        matrix = -second * gram
        constant = expansion.constant - fixed - first * math.sqrt(spreads.sum()) + center @ matrix @ center
        constant -= ROUNDING * (np.linalg.norm(gradient) * box.norm + np.linalg.norm(matrix) * (center @ center))
        looseness = (second + first / (math.sqrt(spreads.sum()) or 1.0)) * spreads
        model = Quadratic(constant, projection.head.T @ gradient - 2 * matrix @ center, matrix, looseness)
        tail_slope = np.linalg.norm(projection.tail(gradient)) + first * math.sqrt(beyond)
        return model, Truncation(0.0, np.zeros((1, len(center))), np.array([tail_slope]), second * beyond)

    def _integrate(self, steps: Floats, means: Floats) -> Floats:
        driven = self._initial[:, None] + np.outer(self._dynamics.forcing, np.append(0, np.cumsum(steps * means)))
        return _solve_trapezoidal(self._dynamics.rates, driven, steps)

    def _expand(self, steps: Floats, means: Floats, ripple: float, distance: float) -> _Expansion:
        """Expand about a control within ``ripple`` of these means on the steps, for those within ``distance`` of it."""
        dynamics, y = self._dynamics, self._integrate(steps, means)
        lipschitz, curvature, forcing = dynamics.lipschitz, dynamics.curvature, float(np.linalg.norm(dynamics.forcing))
        rates, jacobians = dynamics.rates(y), dynamics.jacobians(y)
        final = np.outer(self._cost, np.ones(y.shape[1]))
        p = _solve_trapezoidal(lambda q: _transposed(jacobians[..., ::-1], q), final, steps[::-1])[:, ::-1]

        moves, pushes, scale = np.diff(y), np.outer(dynamics.forcing, steps * means), _lengths(y).max()
        travel, costate = _lengths(moves), _larger_end(_lengths(p))
        mean_rates, mean_p = (rates[:, :-1] + rates[:, 1:]) / 2, (p[:, :-1] + p[:, 1:]) / 2
        constant = self._cost @ y[:, -1] + np.sum(mean_p * (steps * mean_rates - moves))
        constant += np.sum(steps * np.diff(p) * np.diff(rates)) / 12
        # On each step, f(y) is integrated as its linear interpolant, from which the curvature lets it stray so far.
        strays = curvature * steps * travel**2 / 12
        strays += ROUNDING * (steps * (_lengths(mean_rates) + lipschitz * scale) + travel + _lengths(pushes))
        defects = _lengths(np.cumsum(pushes + steps * mean_rates - moves, axis=1)) + np.cumsum(strays)
        defects = _larger_end(np.append(0, defects)) + lipschitz * steps * travel / 8
        # Under the reference control, the norm of d is at most this. The ripple is charged by Poincare's inequality.
        offset = dynamics.amplification * (math.sqrt(steps @ defects**2) + forcing * ripple * steps.max() / math.pi)

        # The last integral of the identity is at most (root_offset + root_gain * w)^2.
        weights = curvature / 2 * _larger_end(_lengths(p[dynamics.curved_rows]))
        peak = math.sqrt(weights.max())
        root_offset = peak * offset
        root_gain = peak * dynamics.direct_gain + math.sqrt((steps * weights) @ dynamics.memory(np.cumsum(steps)))

        # On each step the costate's defect has three parts: a constant, one from the change of Df, and one from the
        # change of p. The last has mean zero, so by Poincare's inequality it acts only through d'.
        mean_jacobians = (jacobians[..., :-1] + jacobians[..., 1:]) / 2
        slips = _lengths(np.diff(p) / steps + _transposed(mean_jacobians, mean_p)) + ROUNDING * lipschitz * costate
        twist = math.sqrt((steps * weights) @ travel**2)
        wobble = lipschitz * math.sqrt(steps @ _lengths(np.diff(p)) ** 2 / 12) * steps.max() / math.pi
        slip = math.sqrt(steps @ slips**2) + wobble * lipschitz
        drifts = _lengths(pushes + steps * mean_rates - moves) / steps + lipschitz * travel / 2
        speed = forcing * (distance + ripple) + math.sqrt(steps @ drifts**2)

        fixed = costate @ strays + ROUNDING * costate.max() * scale
        fixed += slip * offset + wobble * speed + (twist + root_offset) * root_offset
        first = slip * dynamics.amplification * forcing + (twist + 2 * root_offset) * root_gain
        errors = np.array([fixed, first, root_gain**2]) * (1 + ROUNDING)
        return _Expansion(float(constant), dynamics.forcing @ p, errors)


def _solve_trapezoidal(rates: Callable[[Floats], Floats], driven: Floats, steps: Floats) -> Floats:
    """Solve ``y = driven + int rates(y)`` by Picard sweeps, which unlike time steps are vectorized."""
    y, halves = driven, steps / 2
    for _ in range(_PICARD_SWEEPS):
        values, previous, y = rates(y), y, driven.copy()
        y[:, 1:] += np.cumsum((values[:, :-1] + values[:, 1:]) * halves, axis=1)
        if np.abs(y - previous).max() <= _SETTLED * np.abs(y).max():
            break
    return y


def _ripple(norm: float, steps: Floats, means: Floats) -> float:
    """The distance of a function with this norm from its means."""
    return math.sqrt(max(norm**2 * (1 + ROUNDING) - float(steps @ means**2), 0.0))


def _transposed(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("ijt,it->jt", matrices, vectors)


def _lengths(columns: Floats) -> Floats:
    return np.sqrt(np.einsum("it,it->t", columns, columns))


def _larger_end(values: Floats) -> Floats:
    return np.maximum(values[:-1], values[1:])
