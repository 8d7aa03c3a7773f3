"""Lower bounds from dual matrices, with no assumption on the size of the variables.

Take any matrices R, one for each block F. At a feasible point each ``Z = R' F(z) R`` is semidefinite, so

    cost(z) >= value + sum(trace(Z)) - weights @ abs(z),    and    norm(Z) <= trace(Z) in Frobenius's norm,

where the weights hold the dual residual and every error in the data. Thus a low cost makes the Z small. If they
determine z well enough to outweigh the weights, that confines z to a box, on which the residual is then charged.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..._core import EPSILON, ERROR_SLACK, Bools, Floats
from ...sdp import HUGE
from .._reading._affine import Affine
from ._elimination import Enclosed

ROUNDING = 32 * EPSILON  # allowed in each entry of a block, relative to its terms
_MOST_FEEDBACK = 0.99  # dividing by one minus it magnifies rounding no more than the slack covers


@dataclass(frozen=True)
class Primal:
    """Minimize ``cost @ z``, to within ``doubt @ abs(z)``, over the z with ``z[0] = 1`` and semidefinite blocks.

    A variable in ``errors`` stands for an unknown number of at most ``errors[variable] @ abs(z)``.
    """

    cost: Floats
    doubt: Floats
    blocks: list[Enclosed]
    errors: dict[int, Floats]

    def stated_radius(self) -> Floats:
        """The bounds on ``abs(z)`` that blocks of one entry state."""
        sides = np.full((2, len(self.cost)), np.inf)
        for block in self.blocks:
            own = np.setdiff1d(np.append(block.middle.variables, block.doubt.variables), 0)
            if block.middle.values.shape[1] == 1 and len(own) == 1:
                constant, slope, slack, tilt = (
                    part.values[part.variables == variable].sum()
                    for part in (block.middle, block.doubt)
                    for variable in (0, own[0])
                )
                if tilt < abs(slope) / 2:
                    reach = ERROR_SLACK * (max(constant, 0.0) + slack) / (abs(slope) - tilt)
                    sides[int(slope > 0), own[0]] = min(sides[int(slope > 0), own[0]], reach)
        sides[:, 0] = 1.0
        return sides.max(axis=0)


def proved_bound(
    primal: Primal, candidates: Iterable[list[Floats]], centre: Floats, level: float, enough: float, radius: Floats
) -> tuple[float, Floats]:
    """A lower bound on the cost, and bounds on ``abs(z)`` for all feasible z that cost at most ``level``.

    A candidate has a Gram matrix for each block. The search ends once the bound exceeds ``enough``. The centre is any
    guess of the solution, and ``radius`` holds the bounds on ``abs(z)`` that are known beforehand.
    """
    best, found = -np.inf, []
    for grams in candidates:
        projection = _Projection(primal, grams)
        found.append((projection.value, projection.weights))
        radius = np.fmin(radius, projection.radius(centre, level, radius, known=np.zeros(len(radius), bool)))
        if np.isinf(radius[projection.weights > 0]).any() and np.isfinite(radius[1:]).any():
            radius = np.fmin(radius, projection.radius(centre, level, radius, known=np.isfinite(radius)))
        for value, weights in found:
            bound = value - 2 * EPSILON * abs(value) - charge(weights, radius)
            best = min(bound, level) if best < bound < np.inf else best
        if best > enough:
            break
    return float(best), radius


def charge(weights: Floats, radius: Floats) -> float:
    """An upper bound on ``weights @ abs(z)``. A variable without weight may have any size."""
    return ERROR_SLACK * float(weights[weights != 0] @ radius[weights != 0])


class _Projection:
    """The blocks between factors of their Gram matrices: ``Z = images @ z``, to within ``blur @ abs(z)`` in norm."""

    def __init__(self, primal: Primal, grams: list[Floats]) -> None:
        count = len(primal.cost)
        traces, slack, self._blur, self._norms = np.zeros((4, count))
        self._images: list[Affine] = []
        for block, gram in zip(primal.blocks, grams, strict=True):
            root, middle, doubt = _root(gram), block.middle, block.doubt
            images = root.T @ middle.values @ root
            traces[middle.variables] += np.einsum("vii->v", images)
            self._norms[middle.variables] += np.linalg.norm(images, axis=(1, 2))
            self._images.append(Affine(middle.variables, images))
            rounding = ROUNDING + (2 * len(root) + len(grams)) * EPSILON
            for variables, errors in (
                (middle.variables, rounding * np.abs(middle.values)),
                (doubt.variables, doubt.values),
            ):
                errors = np.abs(root.T) @ errors @ np.abs(root)
                slack[variables] += np.einsum("vii->v", errors)
                self._blur[variables] += np.linalg.norm(errors, axis=(1, 2))
        self.value = float(primal.cost[0] - traces[0])
        self.weights = slack + primal.doubt + np.abs(primal.cost - traces) * (np.arange(count) > 0)
        for variable, reach in primal.errors.items():
            self.weights += self.weights[variable] * reach
            self._blur += (self._blur[variable] + self._norms[variable]) * reach
            self.weights[variable] = self._blur[variable] = self._norms[variable] = 0.0

    def radius(self, centre: Floats, level: float, radius: Floats, known: Bools) -> Floats:
        """Bounds on ``abs(z)`` where the cost is at most ``level``. The ``known`` variables keep their radius."""
        result = np.full(len(centre), np.inf)
        sought = np.flatnonzero(~known & (self._norms > 0) & (np.arange(len(centre)) > 0))
        if not len(sought) or not np.isfinite([self.weights, self._blur, self._norms]).all():
            return result
        reach = _reach(np.vstack([images.table(sought) for images in self._images]))
        growth = self.weights + self._blur
        if reach is None or not (feedback := ERROR_SLACK * growth[sought] @ reach) < _MOST_FEEDBACK:
            return result
        middle, sizes = np.zeros(len(centre)), radius.copy()
        middle[0], middle[sought], sizes[sought] = 1.0, centre[sought], np.abs(centre[sought])
        at_middle = np.linalg.norm(np.concatenate([images.at(middle).ravel() for images in self._images]))
        # What a variable that is not sought adds to Z counts in full, and for the others only its rounding.
        shares = np.where(middle == 0, 1.0, len(centre) * EPSILON)
        start = max(level - self.value, 0.0) + at_middle + charge(growth + shares * self._norms, sizes)
        result[sought] = ERROR_SLACK * (sizes[sought] + reach * start / (1 - feedback))
        return result


def _reach(matrix: Floats) -> Floats | None:
    """Bounds on the entries of every x with ``norm(matrix @ x) <= 1``, or None if the columns may be dependent."""
    rows, count = matrix.shape
    if rows < count or not (triangle := np.asarray(np.linalg.qr(matrix, mode="r"))).diagonal().all():
        return None
    inverse = solve_triangular(triangle, np.eye(count), check_finite=False)
    # Any triangular P will do for which matrix @ P is nearly orthogonal: x = P u, and u is no longer than its image.
    product = matrix @ inverse
    defect = np.linalg.norm(product.T @ product - np.eye(count)) + 2 * rows * count * EPSILON
    rounding = count * EPSILON * np.linalg.norm(np.linalg.norm(matrix, axis=0) @ np.abs(inverse))
    if not defect + rounding < 0.5:
        return None
    return ERROR_SLACK * np.linalg.norm(inverse, axis=1) / (1 - defect - rounding)


def _root(gram: Floats) -> Floats:
    """Some R with ``R @ R.T`` near the matrix. Rows that are zero, or so small that products underflow, become zero."""
    used = np.flatnonzero((gram.diagonal() > 1 / HUGE) & np.isfinite(gram).all())
    units = np.sqrt(gram.diagonal()[used])
    values, vectors = np.linalg.eigh(gram[np.ix_(used, used)] / np.outer(units, units))
    root = np.zeros((len(gram), np.count_nonzero(values > 0)))
    root[used] = units[:, None] * vectors[:, values > 0] * np.sqrt(values[values > 0])
    return root
