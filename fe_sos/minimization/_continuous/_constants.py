"""The constants of the cell inequality, and when the bounds on the interpolant lose no minimizer.

docs/continuous.md derives them.
"""

from typing import Any

import numpy as np
import sympy
from scipy.optimize import brentq

from ..._core import ERROR_SLACK, Floats, InputError
from ...forms import CROUZEIX_RAVIART
from ...moments import least_eigenvalue
from ._density import Density, outside

# For what the interpolant leaves on a cell of diameter h, the highest derivative's norm is at least
# FREQUENCY / h^order times its own. The keys are (dimension, order), and the figures are rounded down.
FREQUENCY = {
    (1, 1): 3.14159265,  # pi
    (1, 2): 22.37328,  # the clamped beam
    (2, 1): 1 / CROUZEIX_RAVIART,
}
_EIGENVALUE_ERROR = 1e-13  # of the entries' sum: far above LAPACK's for so small a matrix
_SAFETY = 1e-10  # covers the rounding of cell sizes and of the few operations on these constants


class Constants:
    """``extent`` holds the least and the greatest of each coordinate."""

    def __init__(self, density: Density, extent: Floats) -> None:
        self._density, self._length = density, float(extent[1, 0] - extent[0, 0])
        sides = [[sympy.Rational(float(value)) for value in side] for side in extent.T]
        self._to_box = {x: (a + b) / 2 + (b - a) / 2 * x for x, (a, b) in zip(density.position, sides, strict=True)}
        self._leading = _least_constant_eigenvalue(density.coupling(density.highest, density.highest) / 2)
        if not self._leading > 0:
            raise outside(
                f"the quadratic part {density.quadratic.n(6)}, which is not positive in its highest derivatives"
            )
        self._middle = max(-_least_constant_eigenvalue(density.middle()), 0.0) if density.order == 2 else 0.0
        drift = density.coupling(density.fields, density.slopes) if density.dimension == 1 else sympy.zeros(1)
        self._drift = float(((drift - drift.T) / 2).norm())
        self.semiconvexity = -self._least(sympy.hessian(density.potential, density.fields)) / 2
        if self.semiconvexity == np.inf:
            raise outside(
                f"the potential {density.potential.n(6)}: no lower bound on its second derivative could be proved "
                "for all u and on the mesh's bounding box"
            )

    def coercivity(self, diameters: Floats) -> Floats:
        """Each cell's kappa, or zero where the cell is too large."""
        density = self._density
        ratio = FREQUENCY[density.dimension, density.order] / (diameters * (1 + _SAFETY)) ** density.order
        losses = self._middle * ratio + self._drift * ratio ** (1 / density.order)
        quadratic = (1 - _SAFETY) * self._leading * ratio**2 - (1 + _SAFETY) * losses
        kappa = quadratic - self.semiconvexity - _SAFETY * abs(self.semiconvexity)
        return np.where(quadratic > 0, np.maximum(kappa, 0), 0.0)

    def coarse_mesh_error(self, diameter: float) -> InputError:
        def sign(logarithm: float) -> float:
            return 1.0 if self.coercivity(np.exp([logarithm]))[0] > 0 else -1.0

        limit = np.exp(brentq(sign, np.log(diameter) - 60, np.log(diameter), maxiter=500))
        return InputError(
            f"The mesh is too coarse for the cell inequality: a cell has the diameter {diameter:.4g}. Refine until all "
            f"are below {limit / ERROR_SLACK:.4g}; from about {limit / 2:.2g} on the bound becomes useful."
        )

    def truncation_keeps_minimum(self, low: float, high: float) -> bool:
        """Whether clipping each component to the bounds never raises the energy."""
        density, step = self._density, sympy.Dummy()
        owner = {slope: index // density.dimension for index, slope in enumerate(density.slopes)}
        for term in sympy.Add.make_args(density.quadratic):
            if sympy.total_degree(term) != 2 or {owner.get(s) for s in term.free_symbols} not in [
                {k} for k in owner.values()
            ]:
                return False
        for field in density.fields:
            for limit, outward in ((low, -1), (high, 1)):
                slope = outward * density.potential.diff(field).subs(field, sympy.Rational(limit) + outward * step**2)
                if not self._least(sympy.Matrix([slope]), step) >= 0:
                    return False
        return True

    def amplitude(self, energy: float) -> float:
        """In 1D, a bound on the interpolant's DOFs of any function with at most this energy."""
        density = self._density
        if density.dimension > 1:
            return np.inf
        best, window = np.inf, min(self._length, 1.0) * (1 - _SAFETY)
        squares = sum(symbol**2 for symbol in density.fields + density.highest)
        if density.order == 1:
            embedding = np.hypot(window**-0.5, window**0.5)
        else:
            embedding = max(np.hypot(2 * window**-0.5, window**1.5), np.hypot(12**0.5 * window**-1.5, window**0.5))
        for weight in self._leading * np.array([0.5, 0.1]):
            floor = self._least(sympy.Matrix([density.total - sympy.Rational(weight) * squares]))
            room = energy - floor * self._length + _SAFETY * (abs(energy) + abs(floor) * self._length)
            best = min(best, embedding * (max(room, 0) / weight) ** 0.5 * (1 + _SAFETY))
        return best

    def _least(self, matrix: Any, *more: Any) -> float:
        density = self._density
        free = [*density.fields, *density.slopes, *density.curvatures, *more]
        if not matrix.free_symbols:
            return _least_constant_eigenvalue(matrix)
        return least_eigenvalue(matrix.subs(self._to_box, simultaneous=True).expand(), free, density.position)


def _least_constant_eigenvalue(matrix: Any) -> float:
    numbers = np.array(matrix, dtype=float)
    return float(np.linalg.eigvalsh(numbers)[0] - _EIGENVALUE_ERROR * np.abs(numbers).sum())
