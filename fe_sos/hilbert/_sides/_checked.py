"""Calls to the functional, checked: its answers must be well formed, and its bounds must not exceed its values."""

import math
from typing import Any

import numpy as np

from ..._core import Floats, InputError
from .._statement._bases import Basis
from .._statement._functional import Box, Functional, Quadratic, StructuredFunctional, Truncation
from .._statement._numbers import as_float
from .._statement._piecewise import Control

_SLACK = 1e-10  # relative: a user's values and bounds carry rounding
_INSIDE = 1e-8  # of its norm: a member this far inside a box is in it, whatever the quadrature's rounding


class CheckedFunctional:
    """A functional with the best member that it was given, and every bound that was claimed from it."""

    best: Control

    def __init__(self, functional: Functional, basis: Basis) -> None:
        self._functional, self._basis = functional, basis
        self.upper_bound = math.inf
        self._scale = 0.0
        self._claims: list[tuple[float, Floats, Floats]] = []
        self._audited: Control | None = None

    @property
    def rounding(self) -> float:
        """Values that differ by less cannot be told apart."""
        return _SLACK * self._scale

    @property
    def cutoff(self) -> float:
        """A box whose bound is above this cannot hold a minimizer."""
        return self.upper_bound + self.rounding

    def evaluate(self, x: Control) -> float:
        """The value of a member of the set."""
        answer = self._functional.value(x)
        value = as_float(answer)
        if not math.isfinite(value):
            raise InputError(f"The functional's value must be a finite number, but is {answer!r} for {x!r}.")
        self._scale = max(self._scale, abs(value))
        if value < self.upper_bound:
            self.best, self.upper_bound = x, value
        return value

    def gradient(self, x: Control, points: Floats) -> Floats:
        values = _array(self._functional.gradient(x, points))  # type: ignore[attr-defined]
        if values.shape != points.shape or not np.isfinite(values).all():
            raise InputError("The functional's gradient must return one finite number for each point.")
        return values

    def model(self, box: Box) -> Quadratic | None:
        """The functional's lower bound as a symmetric quadratic, or None if it is minus infinity."""
        answer, size = self._functional.lower_bound(box), box.order + 1
        given = answer if isinstance(answer, Quadratic) else Quadratic(answer, np.zeros(size), np.zeros((size, size)))
        constant, linear, matrix = as_float(given.constant), _array(given.linear), _array(given.matrix)
        looseness = None if given.looseness is None else _array(given.looseness)
        if constant == -math.inf:
            return None
        shaped = [(linear, (size,)), (matrix, (size, size))] + ([] if looseness is None else [(looseness, (size,))])
        if not math.isfinite(constant) or not all(a.shape == shape and np.isfinite(a).all() for a, shape in shaped):
            raise InputError(
                f"The functional's lower_bound must be a number or a finite Quadratic in {size} coefficients, not "
                f"{answer!r}. Return -inf where you know none."
            )
        return Quadratic(constant, linear, (matrix + matrix.T) / 2, looseness)

    def truncation(self, box: Box) -> Truncation:
        if isinstance(self._functional, StructuredFunctional):
            return self._functional.truncation(box)
        answer = self._functional.truncation_bound(box)
        if not as_float(answer) >= 0:
            raise InputError(f"The functional's truncation_bound must be a nonnegative number, not {answer!r}.")
        return Truncation.fixed(as_float(answer), box.order + 1)

    def record_bound(self, box: Box, bound: float, *attained: tuple[Control, float]) -> None:
        """Record that no member of the box is below the bound, and test it on these members and on the best."""
        self._claims.append((bound, box.low, box.high))
        for x, value in [*attained, (self.best, self.upper_bound)]:
            self._test(self._claims[-1:], x, value)

    def check_bounds(self) -> None:
        """Test all claims on the best member."""
        if self._audited is not self.best:
            self._audited = self.best
            self._test(self._claims, self.best, self.upper_bound)

    def wrong_bounds(self, bound: float | None, value: float) -> InputError:
        claim = "on every box" if bound is None else f"{bound:.9g}"
        return InputError(
            f"The bounds of this {type(self._functional).__name__} are wrong: its lower bound {claim} exceeds the "
            f"value {value:.9g}, which a feasible function attains. Check its lower_bound and truncation_bound, or "
            "the constants that they come from."
        )

    def _test(self, claims: list[tuple[float, Floats, Floats]], x: Control, value: float) -> None:
        above = [claim for claim in claims if claim[0] > value + self.rounding]
        if not above:
            return
        count = max(len(low) for _, low, _ in above)
        points, weights = x.quadrature(self._basis.resolving_degree(count, 1.0))
        coefficients, margin = (weights * x(points)) @ self._basis.values(points, count), _INSIDE * x.norm
        for bound, low, high in above:
            leading = coefficients[: len(low)]
            if ((low + margin <= leading) & (leading <= high - margin)).all():
                raise self.wrong_bounds(bound, value)


def _array(given: Any) -> Floats:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        return np.array(math.nan)
