"""The affine map from the unit box to the user's bounds, and the balls in those variables."""

from dataclasses import dataclass

import numpy as np

from .._arrays import EPSILON, Floats, Ints
from ..forms import Bounds
from ..moments import Constraints
from ..moments._cliques import Cliques, tables_by_width
from ..polynomials import PolynomialBatch, monomial_basis

_THINNEST = 1e-12  # a box of no width is widened by this much, relatively, which keeps the lower bound true


@dataclass(frozen=True)
class Scaling:
    """``x = centre + scale * z`` maps ``z_low <= z <= z_high``, within [-1, 1], onto a box that holds the given one."""

    low: Floats
    high: Floats
    centre: Floats
    scale: Floats
    z_low: Floats
    z_high: Floats

    @classmethod
    def of_box(cls, low: Floats, high: Floats) -> "Scaling":
        # Expanding about zero avoids cancellation where the bounds are loose on one side.
        centre = np.where((low <= 0) & (high >= 0), 0.0, low / 2 + high / 2)
        reach = np.maximum(high - centre, centre - low) * np.where(centre == 0, 1.0, 1 + 4 * EPSILON)
        least = _THINNEST * np.where(centre == 0, reach == 0, np.abs(centre))
        scale, thin = np.maximum(reach, least), reach <= least
        z_low = np.where(thin, -1.0, np.maximum((low - centre) / scale * (1 + 4 * EPSILON), -1))
        z_high = np.where(thin, 1.0, np.minimum((high - centre) / scale * (1 + 4 * EPSILON), 1))
        return cls(low, high, centre, scale, z_low, z_high)

    def to_physical(self, z: Floats) -> Floats:
        """Auxiliary variables at the end of z are left out."""
        return np.clip(self.centre + self.scale * z[: len(self.scale)], self.low, self.high)

    def to_unit(self, x: Floats) -> Floats:
        return np.clip(np.nan_to_num((x - self.centre) / self.scale), self.z_low, self.z_high)


def ball_tables(cliques: Cliques, bounds: Bounds) -> list[tuple[float, Ints]]:
    """Each radius with the variables of its balls, one per row and padded with -1."""
    balls = []
    for number, radius in enumerate(bounds.radii):
        bounded = np.flatnonzero(bounds.ball == number)
        restricted = cliques[:, bounded]
        restricted.sort_indices()
        balls += [(float(radius), bounded[table]) for _, table in tables_by_width(restricted)]
    return balls


def ball_constraints(radius: float, table: Ints, scaling: Scaling) -> Constraints:
    """``1 - |x|^2 / radius^2 >= 0``."""
    centre, scale = scaling.centre[table] / radius, scaling.scale[table] / radius
    basis, linear = monomial_basis(table.shape[1], 2), 1 + np.arange(table.shape[1])
    coefficients = np.zeros((len(table), len(basis)))
    coefficients[:, 0] = 1 - np.sum(centre**2, axis=1)
    coefficients[:, linear] = -2 * centre * scale
    coefficients[:, basis.product(linear, linear)] = -(scale**2)
    errors = 4 * EPSILON * np.abs(coefficients)
    errors[:, 0] = (4 + table.shape[1]) * EPSILON * (1 + np.sum(centre**2, axis=1))
    return Constraints(PolynomialBatch(table, coefficients, 2, errors))
