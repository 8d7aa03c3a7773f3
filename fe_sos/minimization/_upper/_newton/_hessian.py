"""The Hessian at one point, in the variables that no bound holds."""

import numpy as np

from ...._core import EPSILON, Bools, Floats, Team
from ....spectral import LowRankSolver, SymmetricMatrix
from ._path import Path

FIRST_SHIFT = 1e-8  # where nothing is known of the negative curvature: about the square root of rounding
_NEGLIGIBLE = 1e-12  # relative size that is well above rounding, and changes no step
_NUDGE = 1e-3  # of a gradient step: short, so that only variables that are about to touch a bound are held


class Hessian:
    """``matrix + dense.T @ dense``. A shift is a multiple of ``sizes``, the sums of the sparse part's rows."""

    def __init__(self, team: Team, matrix: SymmetricMatrix, dense: Floats, gradient: Floats, path: Path) -> None:
        self._team, self._matrix, self._dense, self._path = team, matrix, dense, path
        # Where the energy is flat, a gradient step must still have a sensible length.
        width = path.high - path.low
        reach = np.where((width > 0) & (width < np.inf), width, max(path.length(), 1.0))
        sizes = np.maximum(matrix.row_sizes(), np.abs(gradient) / reach)
        self.sizes = np.maximum(sizes, _NEGLIGIBLE * team.max(sizes.max(initial=0)) or 1.0)
        self.finite = not team.any(not (np.isfinite(sizes).all() and np.isfinite(dense).all()))
        self.held = self.pressed(gradient)
        self.solvable = False

    def nudge(self, gradient: Floats) -> Floats:
        """Where a short gradient step leads."""
        return np.clip(self._path.x - _NUDGE * gradient / self.sizes, self._path.low, self._path.high)

    def pressed(self, gradient: Floats) -> Bools:
        """The variables that such a step takes to a bound."""
        nudged, low, high = self.nudge(gradient), self._path.low, self._path.high
        return (nudged <= low) & (gradient > 0) | (nudged >= high) & (gradient < 0) | (low == high)

    def times(self, x: Floats, held: Bools | None = None) -> Floats:
        """The product with an x that is zero where it is held."""
        product = self._matrix.times(x)
        if len(self._dense):
            product += self._team.sum(self._dense @ x) @ self._dense
        return ~(self.held if held is None else held) * product

    def factor(self, shift: Floats | float, held: Bools | None = None) -> bool:
        """Whether the shifted Hessian is definite. If not, it may still be ``solvable``."""
        self._factor_held = held = self.held if held is None else held
        # A zero pivot would cost a new analysis, and Woodbury's formula needs more room still.
        self._added = (shift + (_NEGLIGIBLE if len(self._dense) else 2 * EPSILON)) * self.sizes
        count = self._matrix.factor(self._added, held)
        self.solvable = count is not None
        if count is None:
            return False
        self._solver = LowRankSolver(self._team, self._matrix.solve, ~held * self._dense, 1.0)
        return count <= self._solver.removed

    def solve(self, rhs: Floats) -> Floats:
        rhs = ~self._factor_held * rhs
        solution = self._solver.solve(rhs)
        if len(self._dense):  # Woodbury's formula cancels
            solution += self._solver.solve(rhs - self.times(solution, self._factor_held) - self._added * solution)
        return solution
