"""What an inequality can lose, on each cell, to the part of a field that its nonconforming interpolant misses.

Let m be the highest order of derivative of a component. Split it as p + e, with p the interpolant in DG0, the
Crouzeix-Raviart space or Morley's, for m = 0, 1 or 2. On each cell ``D^m p`` is constant and ``D^m e`` has the mean
zero. With g the L2 norm of ``D^m e`` on the cell, that of a lower derivative of e is at most ``kappa g``. Then

    F(p + e) = F(p) + 2 F(p, e) + F(e),   F(e) >= sum(stiffness g^2),   |F(p, e)| <= sum(g pull),

where the sums run over cells and components, and ``pull`` is a sum of norms of derivatives of p. Minimizing over g
gives ``F(p + e) >= F(p) - sum(pull^2 / stiffness)``. Since ``D^m e`` is orthogonal to constants, the pull is of the
order of the diameter h, and so the loss of the order h^2.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement, groupby
from typing import NamedTuple

import numpy as np

from ..._core import EPSILON, ERROR_SLACK, Floats
from ...forms import MORLEY, Simplices

_EIGENVALUE_ERROR = 1e-12  # of a small dense matrix with a diagonal of about one


class Ranges(NamedTuple):
    """A symmetric matrix over the jets is within ``radius`` of ``middle``: on each cell, or on all alike."""

    middle: Floats
    radius: Floats


class Jets:
    """The derivatives of each component up to its order. A *group* holds those of one component and order."""

    def __init__(self, orders: Sequence[int], dimension: int) -> None:
        self.orders = orders
        self.listed = [
            (component, axes)
            for component, highest in enumerate(orders)
            for order in range(highest + 1)
            for axes in combinations_with_replacement(range(dimension), order)
        ]
        grouped = groupby(range(len(self.listed)), lambda jet: (self.listed[jet][0], len(self.listed[jet][1])))
        members = {group: list(jets) for group, jets in grouped}
        self.groups, self._members = list(members), [slice(jets[0], jets[-1] + 1) for jets in members.values()]
        self.group_owners, self.group_orders = np.transpose(self.groups)
        self.is_top = self.group_orders == np.take(orders, self.group_owners)
        self.owners = np.array([component for component, _ in self.listed])
        self.top = np.flatnonzero([len(axes) == orders[component] for component, axes in self.listed])
        # A mixed derivative counts twice in the norm of the Hessian.
        self.units = np.array([math.sqrt(len(set(axes)) or 1) for _, axes in self.listed])

    def norms(self, sizes: Floats) -> Floats:
        """From bounds on the entries to bounds on the spectral norm of the block of each two groups."""
        result = np.empty((len(sizes), len(self.groups), len(self.groups)))
        for i, rows in enumerate(self._members):
            for j, columns in enumerate(self._members):
                block = sizes[:, rows, columns]
                by_sums = block.sum(axis=1).max(axis=1) * block.sum(axis=2).max(axis=1)
                result[:, i, j] = np.sqrt(np.minimum(by_sums, (block**2).sum(axis=(1, 2))))
        return result

    def floors(self, ranges: Ranges) -> Floats:
        """For each group a lower bound on the least eigenvalue of its own block, by Gershgorin's theorem."""
        sizes, diagonal = np.abs(ranges.middle) + ranges.radius, np.diagonal(ranges.middle, axis1=1, axis2=2)
        sums = np.hstack([sizes[:, rows, rows].sum(axis=2) for rows in self._members]) * (1 + 8 * EPSILON)
        return np.minimum.reduceat(2 * np.maximum(diagonal, 0) - sums, [rows.start for rows in self._members], axis=1)

    def harm(self, ranges: Ranges) -> Floats:
        """Like the norms, but of a group with itself only the negative part counts."""
        result = self.norms(np.abs(ranges.middle) + ranges.radius)
        own = np.arange(len(self.groups))
        result[:, own, own] = np.clip(-self.floors(ranges), 0, result[:, own, own])
        return result


class Losses:
    """``rims`` pairs the coefficients of each boundary integral with its `Simplices.share`. They hold values only.

    Attributes
    ----------
    scales
        For each cell and component, the mean coefficient of its highest derivatives, which serves as its unit.
    definiteness
        For each cell a lower bound on the least eigenvalue of the highest derivatives' coefficient in those units.
    """

    def __init__(self, jets: Jets, cells: Simplices, bulk: Ranges, rims: Sequence[tuple[Ranges, Floats]]) -> None:
        self._jets, self._cells = jets, cells
        diagonal = np.diagonal(bulk.middle, axis1=1, axis2=2)[:, jets.top] / jets.units[jets.top] ** 2
        of_component = jets.owners[jets.top, None] == np.arange(len(jets.orders))
        self.scales = diagonal @ of_component / of_component.sum(axis=0)
        self._units = jets.units * np.sqrt(np.where(self.scales > 0, self.scales, 1.0))[:, jets.owners]
        self._bulk, self._rims = self._scaled(bulk), [(self._scaled(ranges), share) for ranges, share in rims]
        middle, radius = (part[:, jets.top[:, None], jets.top] for part in self._bulk)
        doubt = ERROR_SLACK * (radius + _EIGENVALUE_ERROR * np.abs(middle)).sum(axis=2).max(axis=1)
        self.definiteness = np.linalg.eigvalsh(middle)[:, 0] - doubt

    def stiffness(self, parts: float = 1.0) -> Floats:
        """For each cell and component; with ``parts``, as it would be if each edge were cut into so many."""
        jets, kappa = self._jets, self._kappa(parts)
        spent = kappa * (self._harm @ kappa[:, :, None])[:, :, 0]
        for ranges, share in self._rims:
            spent += jets.harm(ranges).sum(axis=2) * (share * self._trace() / parts)[:, None]
        return self.definiteness[:, None] - ERROR_SLACK * self._by_component(spent)

    def weights(self, wavenumber: float) -> Floats:
        """The loss is at most the sum of these times the squared norm of each group of p on each cell.

        The stiffness must be positive. Any wavenumber will do, and that of the critical field gives the least loss.
        """
        jets, diameters, (middle, radius) = self._jets, self._cells.diameters[:, None, None], self._bulk
        sizes, spreads, lower = jets.norms(np.abs(middle) + radius), jets.norms(radius), ~jets.is_top
        # Against D^m e only a term's variation counts: that of its coefficient, and by Poincare that of its factor.
        varied = spreads + np.roll(sizes * lower, 1, axis=2) * diameters / np.pi
        kappa, stiffness, own = self._kappa(1.0), self.stiffness(), np.arange(len(jets.groups))
        pulls = np.where(jets.is_top[:, None], varied, sizes) * kappa[:, :, None]
        # A term that damps takes a share of its own pull, so that it never loses more than it gives.
        damping = np.maximum(jets.floors(self._bulk), 0) * lower
        per_damping = kappa**2 / (damping * kappa**2 + stiffness[:, jets.group_owners])
        damped = damping * (per_damping * sizes[:, own, own]) ** 2
        pulls[:, own, own] *= 1 + 4 * EPSILON - damping * per_damping
        for (middle, radius), share in self._rims:
            # On a facet e has the mean zero too, and p is within h |grad p| of its mean on the cell.
            spreads = jets.norms(radius)
            varied = spreads + np.roll(spreads + jets.norms(np.abs(middle) + radius), 1, axis=2) * diameters
            pulls += varied * (share * np.sqrt(self._trace()))[:, None, None]
        pulls = self._by_component(pulls.swapaxes(1, 2))
        # Cauchy's inequality turns the square of each pull into a sum of squares.
        typical = (wavenumber ** (jets.group_orders - np.take(jets.orders, jets.group_owners)))[:, None]
        shares = (pulls * typical).sum(axis=1) / stiffness
        weights = damped + (pulls / typical * shares[:, None]).sum(axis=2)
        return ERROR_SLACK * weights * self.scales[:, jets.group_owners]

    @cached_property
    def _harm(self) -> Floats:
        return self._jets.harm(self._bulk) * ~np.outer(self._jets.is_top, self._jets.is_top)

    def _scaled(self, ranges: Ranges) -> Ranges:
        units = self._units[:, :, None] * self._units[:, None]
        return Ranges(ranges.middle / units, (ranges.radius + 8 * EPSILON * np.abs(ranges.middle)) / units)

    def _kappa(self, parts: float) -> Floats:
        cells, jets = self._cells, self._jets
        by_depth = [np.ones_like(cells.reach), cells.reach / parts, MORLEY * (cells.diameters / parts) ** 2]
        return np.column_stack(by_depth)[:, np.take(jets.orders, jets.group_owners) - jets.group_orders]

    def _trace(self) -> Floats:
        """The mean of e^2 on a facet is at most this times that of ``|grad e|^2`` on the cell.

        It follows from the divergence theorem for ``(x - opposite corner) e^2``.
        """
        cells = self._cells
        return cells.reach * (cells.reach + 2 * cells.diameters / cells.dimension)

    def _by_component(self, by_group: Floats) -> Floats:
        return by_group @ (self._jets.group_owners[:, None] == np.arange(len(self._jets.orders)))
