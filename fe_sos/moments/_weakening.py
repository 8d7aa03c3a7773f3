"""A weaker form of a relaxation that is far cheaper to solve. Its Gram matrices are candidates for the relaxation's.

In a proof, neighbouring cliques pass polynomials to each other, as cells pass fluxes. Those of the top degree are the
most numerous and the least useful: on a fine mesh, no square is left that could take them up. So here each clique
keeps its own copies of the top moments, with its own cells' share of their cost. That halves the moments along a cut
through the mesh, and factoring takes their cube.

Where a proof does need them, a *mild* form lets them go only between patches of cliques. The long cuts run there, and
cost the most. Nothing here is trusted: `lower_bound` checks the result.
"""

from collections import deque
from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._core import Bools, Floats, Ints, Sharing, sum_at
from ..sdp import BlockFamily, BlockSDP, Iterate, Resumed, Solution
from ._cliques import containments, incidence, partition
from ._normal_form import Monitor
from ._relaxation import Relaxation

_WAYPOINTS, _WAYPOINT_SPACING = 6, 2.0  # iterates that are kept, and the least ratio of their duality gaps
_FLOPS_PER_ENTRY = 130  # what the rest of an iteration takes, per entry of the cliques' pieces of the Schur matrix
_PATCH = 48  # cliques. Half as many save a fifth of the flops, but leave a gap for Swift-Hohenberg on 1600 elements.
_CUBE_SHARE = 0.7  # measured: the work along cuts grows somewhat less than the cube of the moments on them


class Weakening:
    """Of a relaxation without equalities. Construction is collective."""

    def __init__(self, relaxation: Relaxation, is_mild: bool = False) -> None:
        full, sharing = relaxation.sdp, relaxation.sdp.sharing
        self._full, self._origins = full, relaxation.block_origins
        self._stays, self.is_mild = [True] * len(self._origins), is_mild
        degrees = relaxation.index.degrees[relaxation.unknown]
        is_top = degrees == sharing.team.max(degrees.max(initial=0))
        if is_mild:
            is_top &= _between_patches(relaxation)
        common, numbers = np.flatnonzero(~is_top), np.cumsum(~is_top) - 1
        families, sources, holders = [], [common], [np.zeros(0, np.int64)]
        for family, cliques in zip(full.families, relaxation.families, strict=True):
            table, top = numbers[family.variables], is_top[family.variables]
            table[top] = sum(map(len, sources)) + np.arange(top.sum())
            sources.append(family.variables[top])
            holders.append(np.repeat(cliques.cliques, top.sum(axis=1)))
            families.append(BlockFamily(table, family.blocks))
        self._sources = np.concatenate(sources)
        self._copies = self._summed(np.ones(len(self._sources)))
        copied = self._sources[len(common) :]
        shares = np.append(np.zeros(len(common)), _own_costs(relaxation, is_top, np.concatenate(holders), copied))
        rest = (full.cost - self._summed(shares)) / np.where(is_top, self._copies, 1.0)
        self._is_top, self._path = is_top, deque[tuple[float, Floats, list[Floats]]](maxlen=_WAYPOINTS)
        kept = ~is_top[sharing.entries]
        self.sdp = BlockSDP(
            shares + rest[self._sources],
            tuple(families),
            full.offset,
            interior=None if full.interior is None else self.restricted(full.interior),
            sharing=Sharing.from_keys(sharing.team, numbers[sharing.entries[kept]], sharing.positions[kept]),
        )

    def unconstrained(self) -> "Weakening":
        """With the moment matrices alone. Collective."""
        other = copy(self)
        other._stays = [origin.localized is None for origin in self._origins]
        stays = iter(other._stays)
        families = [replace(own, blocks=tuple(b for b in own.blocks if next(stays))) for own in self.sdp.families]
        other.sdp = replace(self.sdp, families=tuple(families))
        return other

    def restricted(self, y: Floats) -> Floats:
        """The variables here that stand for the relaxation's y."""
        return y[self._sources]

    def solve(self, solver: Callable[..., Solution], sdp: BlockSDP, monitor: Monitor) -> Solution:
        """``solver(sdp, monitor=monitor)`` for a multiple of ``self.sdp``, with points of the relaxation itself."""

        self._path.clear()

        def watch(now: Iterate) -> bool | None:
            if all(self._stays) and (not self._path or _WAYPOINT_SPACING * now.complementarity <= self._path[-1][0]):
                self._path.append((now.complementarity, now.y, now.grams()))
            return monitor(replace(now, y=self._moments(now.y), grams=lambda: self._grams(now.grams())))

        found = solver(sdp, monitor=watch)
        return replace(found, y=self._moments(found.y), grams=self._grams(found.grams))

    def handover(self, gap: float) -> Resumed | None:
        """For the relaxation itself, the last solve's latest iterate whose duality gap was still this large."""
        if not self._path:
            return None
        _, y, grams = next((point for point in reversed(self._path) if point[0] >= gap), self._path[0])
        self._path.clear()
        return Resumed(self._moments(y), [family.matrices(block, y) for family, block in self.sdp.blocks()], grams)

    def share_of_work(self, flops: float) -> float:
        """About what part of a full iteration one takes here, given this rank's ``flops`` to factor. Collective."""
        team, size = self._full.sharing.team, self._full.variable_count
        holders = sum((np.bincount(f.variables.ravel(), minlength=size) for f in self._full.families), np.zeros(size))
        entries = inside = 0.0
        for family in self._full.families:
            width, private = float(family.variables.shape[1]), (self._is_top | (holders == 1))[family.variables]
            entries += len(family) * width**2
            inside += np.sum(width**3 - (width - private.sum(axis=1)) ** 3) / 3
        shared = np.sum(holders > 1), np.sum((holders > 1) & ~self._is_top)
        flops, entries, inside, before, after = team.sum(np.array([flops, entries, inside, *shared]))
        work, growth = flops + _FLOPS_PER_ENTRY * entries, max(_CUBE_SHARE * (before / max(after, 1)) ** 3, 1.0)
        return float(work / (work + (growth - 1) * max(flops - inside, 0.0))) if work < np.inf else np.inf

    def _moments(self, y: Floats) -> Floats:
        return self._summed(y) / self._copies

    def _summed(self, values: Floats) -> Floats:
        """Over the copies of each moment, on all ranks."""
        return self._full.sharing.accumulate(sum_at(self._sources, values, self._full.variable_count))

    def _grams(self, grams: list[Floats]) -> list[Floats]:
        given, blocks = iter(grams), zip(self._full.blocks(), self._stays, strict=True)
        return [next(given) if stays else np.zeros((len(f), b.size, b.size)) for (f, b), stays in blocks]


def _between_patches(relaxation: Relaxation) -> Bools:
    """The moments that just two cliques hold, in different patches. No patch spans ranks. Collective.

    Those of vertices stay shared: they are few, and make up for much of the rest.
    """
    sdp, count = relaxation.sdp, len(relaxation.orders)
    patches = partition(relaxation.cliques, relaxation.orders, max(count // _PATCH, 1))
    holders, lowest, highest = np.zeros(sdp.variable_count), *np.full((2, sdp.variable_count), [[count], [0]])
    for family, cliques in zip(sdp.families, relaxation.families, strict=True):
        np.add.at(holders, family.variables, 1)
        np.minimum.at(lowest, family.variables, patches[cliques.cliques, None])
        np.maximum.at(highest, family.variables, patches[cliques.cliques, None])
    return (sdp.sharing.accumulate(holders.copy()) == 2) & ((holders == 1) | (lowest < highest))


def _own_costs(relaxation: Relaxation, is_top: np.ndarray, cliques: Ints, moments: Ints) -> Floats:
    """The cost of each clique's copy of a moment, once each polynomial has gone to one clique that holds it."""
    shape = relaxation.cliques.shape[0], len(is_top)
    costs, variable_of = sparse.csr_array(shape), np.full(len(relaxation.index) + 1, -1)
    variable_of[relaxation.unknown[is_top]] = np.flatnonzero(is_top)
    for batch in relaxation.program.objective:
        inner, outer = containments(incidence([batch.variables], relaxation.program.size), relaxation.cliques)
        home, (found, present) = np.full(len(batch), -1), relaxation.index.locate(batch)
        home[inner] = outer
        row, term = np.nonzero(present & (variable_of[found] >= 0) & (home >= 0)[:, None])
        costs += sparse.csr_array((batch.coefficients[row, term], (home[row], variable_of[found[row, term]])), shape)
    return costs[cliques, moments] if len(cliques) else np.zeros(0)
