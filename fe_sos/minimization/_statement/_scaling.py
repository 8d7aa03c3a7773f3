"""The affine map from the unit box to the user's bounds, and the balls in those variables."""

from dataclasses import dataclass

import numpy as np

from ..._core import EPSILON, Floats, Ints
from ...forms import Bounds
from ...moments import Cliques, Constraints, tables_by_width
from ...polynomials import PolynomialBatch, monomial_basis
from ._dealing import Pool, moved

_THINNEST = 1e-12  # a box of no width is widened by this much, relatively, which keeps the lower bound true
_LOPSIDED = 4  # the ratio of a box's ends from which its middle is a poor centre


@dataclass(frozen=True)
class Scaling:
    """``x = centre + scale * z`` maps ``z_low <= z <= z_high``, within [-1, 1], onto a box that holds the given one.

    With a ``route``, the variables were dealt out from the first pool, the DOF map's, to the second. `to_unit` then
    takes and `to_physical` gives a vector of the DOF map, and both are collective.
    """

    low: Floats
    high: Floats
    centre: Floats
    scale: Floats
    z_low: Floats
    z_high: Floats
    route: tuple[Pool, Pool] | None = None

    @classmethod
    def of_box(cls, low: Floats, high: Floats, size: Floats | float = 0.0) -> "Scaling":
        """``size`` is a magnitude that the variables are known to reach, so that terms of that size do no harm."""
        # Tolerances are relative to the terms. About the middle of a box that is loose on one side, those would be
        # huge and cancel; about the point nearest to zero they are no larger than the user's own.
        nearest = np.clip(0.0, low, high)
        lopsided = np.maximum(-low, high) / _LOPSIDED > np.maximum(np.abs(nearest), size)
        centre = np.where((nearest == 0) | lopsided, nearest, low / 2 + high / 2)
        reach = np.maximum(high - centre, centre - low) * np.where(centre == 0, 1.0, 1 + 4 * EPSILON)
        least = _THINNEST * np.where(centre == 0, reach == 0, np.abs(centre))
        scale, thin = np.maximum(reach, least), reach <= least
        z_low = np.where(thin, -1.0, np.maximum((low - centre) / scale * (1 + 4 * EPSILON), -1))
        z_high = np.where(thin, 1.0, np.minimum((high - centre) / scale * (1 + 4 * EPSILON), 1))
        return cls(low, high, centre, scale, z_low, z_high)

    def dealt(self, source: Pool, target: Pool) -> "Scaling":
        """The target's part of a whole scaling."""
        arrays = self.low, self.high, self.centre, self.scale, self.z_low, self.z_high
        low, high, centre, scale, z_low, z_high = (array[target.places] for array in arrays)
        return Scaling(low, high, centre, scale, z_low, z_high, (source, target))

    def to_physical(self, z: Floats) -> Floats:
        """Auxiliary variables at the end of z are left out."""
        x = np.clip(self.centre + self.scale * z[: len(self.scale)], self.low, self.high)
        return moved(x, *self.route[::-1]) if self.route else x

    def from_dofs(self, x: Floats) -> Floats:
        return moved(x, *self.route) if self.route else x

    def to_unit(self, x: Floats) -> Floats:
        x = self.from_dofs(x)
        return np.clip(np.nan_to_num((x - self.centre) / self.scale), self.z_low, self.z_high)

    def narrowed(self, limits: list[tuple[Floats, Floats]], even: bool) -> tuple[Floats, Floats]:
        """A box that holds every x whose z is within all the limits; if ``even``, symmetric about the centre."""
        low, high, margin = self.low, self.high, 4 * EPSILON * (np.abs(self.centre) + self.scale)
        for sides in limits:
            least, most = (self.centre + self.scale * side[: len(low)] for side in sides)
            low, high = np.fmax(low, least - margin), np.fmin(high, most + margin)
        if not even:
            return low, high
        reach = np.maximum(high - self.centre, self.centre - low)
        return np.clip(self.centre - reach, self.low, low), np.clip(self.centre + reach, high, self.high)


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
