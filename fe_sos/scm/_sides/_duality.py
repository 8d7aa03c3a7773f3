"""A lower bound on a small linear program whose coefficients are known only to within errors."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core import EPSILON, ERROR_SLACK, TINY, Bools, Floats
from ...sdp import implied_rows

_HARMLESS = 1e-13  # a charge, relative to the cost, that is no more than rounding
_IN_RANGE = 1e250  # scaling a row by up to this cannot overflow
_MOST_DEFECT = 0.9  # of an approximate inverse: safely below one, where its series converges


@dataclass(frozen=True)
class Program:
    """Minimize ``cost @ z`` within the bounds, where ``P @ [1, z] >= 0`` for one P within ``errors`` of ``planes``.

    The slopes of P are exactly ``Q @ factors``, for some Q that vanishes where ``reached`` is false.
    """

    cost: Floats
    planes: Floats
    errors: Floats
    low: Floats
    high: Floats
    reached: Bools
    factors: Floats

    def bound(self, z: Floats, multipliers: Floats) -> float:
        """Weak duality about the point z, or -inf.

        A variable's residual is charged against its bounds. Where that would cost more than rounding does, exact
        multipliers near the given ones are shown to leave none.
        """
        active = multipliers > 0
        weights, planes, errors = multipliers[active], self.planes[active], self.errors[active]
        rounding = (len(weights) + 2) * EPSILON
        residual = self.cost - weights @ planes[:, 1:]
        doubt = weights @ errors[:, 1:] + rounding * (weights @ abs(planes[:, 1:]) + abs(self.cost))
        doubt += TINY * errors[:, 1:].any(axis=0)
        point = np.append(1.0, z)
        slack = planes @ point + (errors + (len(z) + 2) * EPSILON / 2 * abs(planes)) @ abs(point)
        size = abs(self.cost) @ abs(z)
        below, above = self.low - z, self.high - z

        def value(charges: Floats, radii: Floats | float) -> float:
            lost = weights @ slack + (radii + rounding * weights) @ abs(slack)
            total = self.cost @ z - lost + charges.sum()
            total -= (len(z) + 2) * EPSILON * (size + abs(lost) + abs(charges).sum())
            return float(total) if math.isfinite(total) else -math.inf

        charges = least_products(residual, doubt, below, above)
        charged = value(charges, 0.0)
        exact = ~(charges >= -_HARMLESS * size)
        if not exact.any():
            return charged
        for chosen in (exact, np.isinf(charges)):
            radii = self._radii(active, chosen, weights, (abs(residual) + doubt)[chosen])
            if radii is not None:
                moved = doubt + ERROR_SLACK * radii @ (abs(planes) + errors)[:, 1:]
                bound = value(least_products(residual, moved, below, above)[~chosen], radii)
                if bound > -math.inf:
                    return max(charged, bound)
        return charged

    def _radii(self, active: Bools, chosen: Bools, weights: Floats, residuals: Floats) -> Floats | None:
        """How far nonnegative multipliers that meet the chosen variables' equations may lie from the weights."""
        slopes, errors = (part[active][:, 1:][:, chosen].T * weights for part in (self.planes, self.errors))
        shares = _shares(slopes, errors, residuals)
        if shares is None and len(residuals) > 1:
            # Variables that act only together, as x and y in x + y, have one equation between them.
            factors = sparse.csr_array(self.factors[self.reached[active].any(axis=0)][:, chosen].T)
            implied = implied_rows(factors, self.cost[chosen], np.arange(len(residuals)))
            if implied is not None and len(implied):
                shares = _shares(*(np.delete(part, implied, axis=0) for part in (slopes, errors, residuals)))
        return None if shares is None else shares * weights


def least_products(centres: Floats, radii: Floats, low: Floats, high: Floats) -> Floats:
    """The least product of a number within a radius of its centre and one from low to high, to a few roundings."""
    with np.errstate(invalid="ignore", over="ignore"):
        ends = [
            np.where((a == 0) | (b == 0), 0.0, a * b) for a in (centres - radii, centres + radii) for b in (low, high)
        ]
    return np.minimum(np.minimum(ends[0], ends[1]), np.minimum(ends[2], ends[3]))


def _shares(matrix: Floats, errors: Floats, residuals: Floats) -> Floats | None:
    """Bounds below one on a solution of ``A t = r``, for all A within the errors and r within the residuals.

    `fe_sos.sdp.enclose_solution` does this for large sparse systems, but alone takes longer than an online answer.
    """
    sizes = abs(matrix).max(axis=1, initial=0.0)
    if not 0 < len(matrix) <= matrix.shape[1] or not ((sizes > 1 / _IN_RANGE) & (sizes < _IN_RANGE)).all():
        return None
    matrix, errors, residuals = matrix / sizes[:, None], errors / sizes[:, None], residuals / sizes
    try:
        inverse = np.linalg.inv(matrix) if len(matrix) == matrix.shape[1] else np.linalg.pinv(matrix)
    except np.linalg.LinAlgError:
        return None
    doubt = errors + (matrix.shape[1] + 4) * EPSILON * abs(matrix)
    defect = ERROR_SLACK * (abs(matrix @ inverse - np.eye(len(matrix))) + doubt @ abs(inverse)).sum(axis=1)
    if not defect.max() < _MOST_DEFECT:
        return None
    shares = ERROR_SLACK * abs(inverse) @ (residuals + defect * residuals.max() / (1 - defect.max()))
    return shares if (ERROR_SLACK * shares < 1).all() else None
