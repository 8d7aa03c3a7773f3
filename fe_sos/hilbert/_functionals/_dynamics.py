"""The right-hand side of a controlled ODE, and how far a change of the control can move its solution."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from scipy.linalg import expm

from ..._core import Floats, InputError
from .._statement._numbers import ROUNDING, as_list, finite_number, finite_vector
from ._symbolic import check_symbols, parse_expression

_MOST_GROWTH = 20.0  # of lipschitz * length: the bounds grow with its exponential
_MOST_STATES = 50
_TABLE_STEPS = 256
_NOISE = 1e-9  # relative: ample for the rounding of a sampled Jacobian, or of a sum of time steps
_TABLE_SLACK = 1 + 1e-6  # covers the error of the matrix exponential, which each step of the table compounds


class Dynamics:
    """``x' = f(x) + forcing * u`` over a time ``length``. Arrays of states have a column for each time.

    Attributes
    ----------
    curved_rows
        Which components of f are not affine.
    amplification
        If ``d' = f(y + d) - f(y) + w'`` and ``d(0) = w(0) = 0``, the norm of d is at most this times that of w.
    direct_gain
        The norm of the forcing of the *curved* states, those in which f is not affine.
    """

    def __init__(self, rates: Any, states: Any, forcing: Any, lipschitz: Any, curvature: Any, length: float) -> None:
        states, rates = as_list(states), as_list(rates)
        check_symbols("states", states)
        self.size = size = len(states)
        if len(rates) != size or size > _MOST_STATES:
            raise InputError(
                f"Give one expression of dynamics for each of at most {_MOST_STATES} states, not {len(rates)}."
            )
        real = {state: sympy.Dummy(real=True) for state in states}
        rates = [parse_expression("The dynamics", rate, states).xreplace(real) for rate in rates]
        states = list(real.values())
        self.forcing = finite_vector("forcing", forcing, size)
        self.lipschitz = finite_number("lipschitz", lipschitz, 0)
        self.curvature = finite_number("curvature", curvature, 0)
        growth = self.lipschitz * length
        if growth > _MOST_GROWTH:
            raise InputError(
                f"lipschitz times the interval's length is {growth:g}, and the bounds grow with its exponential. Keep "
                f"it below {_MOST_GROWTH:g}: shorten the interval or rescale the states."
            )
        entries = [rate.diff(state) for rate in rates for state in states]
        self.rates, self._jacobian = _vectorized(rates, states), _vectorized(entries, states)
        varies = np.reshape([bool(entry.free_symbols) for entry in entries], (size, size))
        self.curved_rows = varies.any(axis=1)
        curved = varies.any(axis=0) | np.array([any(entry.has(state) for entry in entries) for state in states])
        # One plus the Hilbert-Schmidt norm of the convolution in Gronwall's lemma.
        self.amplification = 1 + math.sqrt(math.expm1(2 * growth) * (1 + ROUNDING) - 2 * growth) / 2
        self.direct_gain = float(np.linalg.norm(self.forcing[curved]))
        majorant = [self.lipschitz if entry.free_symbols else abs(float(entry)) for entry in entries]
        self._step = length / _TABLE_STEPS
        self._memory = self._memory_table(np.reshape(majorant, (size, size)), curved)

    def jacobians(self, y: Floats) -> Floats:
        """Shape (size, size, times). Samples cannot confirm the user's constants, but they can refute them."""
        jacobians, every = self._jacobian(y).reshape(self.size, self.size, -1), y.shape[1] // 16
        points, matrices = y[:, ::every], np.moveaxis(jacobians[..., ::every], -1, 0)
        sizes, changes = (np.linalg.norm(stack, 2, axis=(1, 2)) for stack in (matrices, np.diff(matrices, axis=0)))
        distances = np.linalg.norm(np.diff(points), axis=0) + _NOISE * np.abs(points).max()
        if sizes.max() > self.lipschitz * (1 + _NOISE):
            raise InputError(
                f"Your bound lipschitz={self.lipschitz:g} is wrong: the Jacobian's norm reaches {sizes.max():.6g}. "
                "Give one that holds for all states."
            )
        if (changes > self.curvature * distances + _NOISE * sizes.max()).any():
            raise InputError(
                f"Your bound curvature={self.curvature:g} is wrong: the Jacobian changes faster along a trajectory. "
                "Give one that holds for all states."
            )
        return jacobians

    def memory(self, elapsed: Floats) -> Floats:
        """G such that a change of the control with running integral W moves the curved states, at any time up to
        ``elapsed``, by at most ``direct_gain * abs(W) + sqrt(G) * norm(W)``."""
        return self._memory[np.minimum((elapsed / self._step * (1 + _NOISE)).astype(int), _TABLE_STEPS - 1)]

    def _memory_table(self, majorant: Floats, curved: Any) -> Floats:
        """Integrals of the square of Gronwall's kernel, in norm and entry by entry, whichever is less.

        Both kernels increase, so their values at the right ends of the steps bound them.
        """
        times = self._step * np.arange(1, _TABLE_STEPS + 1)
        in_norm = self.lipschitz * np.linalg.norm(self.forcing) * np.exp(self.lipschitz * times)
        advance, kernel, by_entry = expm(majorant * self._step), majorant @ np.abs(self.forcing), []
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in times:
                kernel = np.abs(advance) @ kernel
                by_entry.append(np.linalg.norm(kernel[curved]))
            return np.fmin(np.cumsum(in_norm**2), np.cumsum(np.square(by_entry))) * self._step * _TABLE_SLACK


def _vectorized(expressions: list[Any], states: list[Any]) -> Callable[[Floats], Floats]:
    """The function from states to a row per expression."""
    kinked = sympy.Piecewise, sympy.sign, sympy.Heaviside, sympy.DiracDelta, sympy.Derivative, sympy.Subs
    if any(e.has(sympy.I, *kinked) or e.atoms(sympy.core.function.AppliedUndef) for e in expressions):
        raise InputError("The dynamics must be real and smooth. Write them with SymPy's elementary functions.")
    function = sympy.lambdify(states, expressions, ["scipy", "numpy"], cse=True)

    def evaluate(y: Floats) -> Floats:
        result = np.empty((len(expressions), y.shape[1]))
        with np.errstate(all="ignore"):
            for row, values in zip(result, function(*y), strict=True):
                row[:] = values
        if not np.isfinite(result).all():
            raise InputError("The dynamics are not finite along a trajectory. They must be Lipschitz for all states.")
        return result

    return evaluate
