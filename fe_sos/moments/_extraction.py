"""Read points off the moments: the atoms of each clique, joined where they agree.

The points are only starts for Newton's method. No bound depends on them.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from .._core import Floats, Ints
from ._families import CliqueFamily
from ._relaxation import Relaxation

_RANK_TOLERANCE = 1e-3  # of the largest eigenvalue, with the variables scaled to their root mean square
_SOLVED = 1e-9  # relative accuracy of the moments: a smaller eigenvalue is not inverted
_AGREEMENT = 5e-3  # atoms that are this close agree, on the same scale


class Measure:
    """The moments that solve a relaxation. Under MPI every method is collective."""

    def __init__(self, relaxation: Relaxation, y: Floats) -> None:
        self.relaxation, self._program = relaxation, relaxation.program
        self._team = self._program.sharing.team
        self._moments = np.clip(np.nan_to_num(relaxation.moments(y)), -1e3, 1e3)
        variables = np.arange(self._program.size)[:, None]
        self._clip = partial(np.clip, a_min=self._program.low, a_max=self._program.high)
        self.mean = self._clip(self._moments[relaxation.index.find(variables)])
        squares = self._moments[relaxation.index.find(np.tile(variables, 2))]
        self.deviation = np.sqrt(np.maximum(squares - self.mean**2, 0))
        self.size = max(self._team.max(squares.max(initial=0)) ** 0.5, 0.1 * relaxation.radius)
        self._joins: list[Floats] = []

    @cached_property
    def clique_ranks(self) -> tuple[Ints, Ints]:
        """The numerical rank of each clique's moment matrix, and of that of one order less."""
        return self._ranks(0), self._lower_ranks

    @property
    def clique_defects(self) -> Floats:
        """How far each moment matrix is from a flat extension: the trace of its top degree's Schur complement."""
        defects = np.zeros(len(self.relaxation.orders))
        for family, moments in self._scaled():
            matrices, low = _matrix(family, moments, family.up_to(family.order)), len(family.up_to(family.order - 1))
            across = matrices[:, :low, low:]
            explained = across * (np.linalg.pinv(matrices[:, :low, :low], _SOLVED, hermitian=True) @ across)
            defects[family.cliques] = np.einsum("cii->c", matrices[:, low:, low:]) - explained.sum(axis=(1, 2))
        return defects

    def lies_within(self, low: Floats, high: Floats) -> bool:
        """Whether the first variables' moments meet the localizing condition of these limits."""
        variables, orders = np.arange(len(low))[:, None], self.relaxation.orders
        order = int(self._team.min(orders.min() if len(orders) else np.inf))
        table = self._moments[[self.relaxation.index.find(np.tile(variables, k)) for k in range(2 * order + 1)]]
        weighted = (low + high) * table[1:-1] - low * high * table[:-2] - table[2:]
        hankel = weighted.T[:, np.add.outer(np.arange(order), np.arange(order))]
        return not self._team.any(not (np.linalg.eigvalsh(hankel) >= 0).all())

    def summary(self) -> tuple[dict[int, int], bool]:
        """How many cliques have each rank, and whether every moment matrix is a flat extension."""
        full, lower = self.clique_ranks
        counts: Counter[int] = sum(self._team.gather(Counter(full.tolist())), Counter())
        return dict(sorted(counts.items())), not self._team.any((full != lower).any())

    def is_one_orbit(self) -> bool:
        """Whether each clique has one atom, or one and its mirror image. A thin relaxation can tell no more apart."""
        fixed = self.deviation[self.relaxation.parities == 0]
        spread = (fixed**2 > _RANK_TOLERANCE * self.size**2).any()
        return not self._team.any(spread or (self.clique_ranks[0] > 2).any())

    def points(self, limit: int) -> Iterator[Floats]:
        """Up to ``limit`` joins of the atoms. There are none if every clique has one atom, the mean."""
        for index in range(limit):
            if index == len(self._joins):
                if (point := next(self._further_joins, None)) is None:
                    return
                self._joins.append(point)
            yield self._joins[index]

    def sample(self, seed: int) -> Floats:
        """The mean plus seeded noise of the measure's size, which also leaves a saddle point."""
        phases = np.random.default_rng(seed).uniform(0, 1e3, 2)
        noise = np.sin(phases[0] * self._program.names**1.5 + phases[1])  # the same on all ranks
        return self._clip(self.mean + 1.4 * noise * self.deviation)

    @cached_property
    def _lower_ranks(self) -> Ints:
        return self._ranks(1)

    def _ranks(self, lowered: int) -> Ints:
        ranks = np.zeros(len(self.relaxation.orders), np.int64)
        for (family, moments), rows in zip(self._scaled(), self.relaxation.rows, strict=True):
            rows = rows[family.basis.degrees[rows] <= family.order - lowered]
            blocks = (_matrix(family, moments, part) for part in family.split(rows))
            values = np.concatenate([np.linalg.eigvalsh(block) for block in blocks], axis=1)
            ranks[family.cliques] = (values > _RANK_TOLERANCE * values.max(axis=1, keepdims=True)).sum(axis=1)
        return ranks

    @cached_property
    def _further_joins(self) -> Iterator[Floats]:
        parts = [part for own in self._team.gather(list(self._atoms())) for part in own]
        if not parts:
            return iter(())
        most, widest = (max(atoms.shape[axis] for _, atoms in parts) for axis in (1, 2))
        names = np.concatenate([np.pad(table, ((0, 0), (0, widest - table.shape[1])), "edge") for table, _ in parts])
        padded = [np.pad(a, ((0, 0), (0, 0), (0, widest - a.shape[2])), "edge") for _, a in parts]
        padded = [np.pad(a, ((0, 0), (0, most - a.shape[1]), (0, 0)), constant_values=1e100) for a in padded]
        distinct, table = np.unique(names, return_inverse=True)
        place = np.minimum(np.searchsorted(distinct, self._program.names), len(distinct) - 1)
        known = distinct[place] == self._program.names
        joins = _join(table.reshape(names.shape), np.concatenate(padded))
        # Without a reference to self, which would keep the relaxation alive until the next garbage collection.
        size, mean, clip = self.size, self.mean, self._clip
        return (clip(np.where(known, joined[place] * size, mean)) for joined in joins)

    def _scaled(self) -> Iterator[tuple[CliqueFamily, Floats]]:
        for family, numbers in zip(self.relaxation.families, self.relaxation.index.numbers, strict=True):
            yield family, self._moments[numbers] / self.size**family.basis.degrees

    def _atoms(self) -> Iterator[tuple[Ints, Floats]]:
        """The cliques with several atoms, as their variables' names and arrays (cliques, atoms, width).

        The atoms are the joint eigenvalues of the multiplications by the variables on the range of the moment matrix,
        as the nodes of a Gauss rule are.
        """
        for family, moments in self._scaled():
            width, rows = family.variables.shape[1], family.up_to(family.order - 1)
            if family.order == 1 or self.relaxation.thin:
                yield from _pairs(self._program.names[family.variables], _matrix(family, moments, family.up_to(1)))
                continue
            matrices, ranks = _matrix(family, moments, rows), self._lower_ranks[family.cliques]
            shifted = family.basis.successors.T[:, family.basis.product(rows[:, None], rows)]
            weights = np.random.default_rng(0).normal(size=width)
            for rank in np.unique(ranks[ranks > 1]):
                chosen = ranks == rank
                values, vectors = np.linalg.eigh(matrices[chosen])
                whitening = (vectors[:, :, -rank:] / np.sqrt(values[:, None, -rank:]))[:, None]
                products = whitening.swapaxes(-1, -2) @ moments[chosen][:, shifted] @ whitening
                joint = np.linalg.eigh(np.einsum("cvab,v->cab", products, weights))[1]
                atoms = np.einsum("cak,cvak->ckv", joint, products @ joint[:, None])
                yield self._program.names[family.variables[chosen]], atoms


def _matrix(family: CliqueFamily, moments: Floats, rows: Ints) -> Floats:
    return moments[:, family.basis.product(rows[:, None], rows)]


def _pairs(names: Ints, matrices: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Order one has no third moments, so take two atoms along the principal axis."""
    mean = matrices[:, 0, 1:]
    values, vectors = np.linalg.eigh(matrices[:, 1:, 1:] - mean[:, :, None] * mean[:, None, :])
    if (spread := values[:, -1] > _RANK_TOLERANCE).any():
        axis = vectors[spread, :, -1] * np.sqrt(values[spread, -1:])
        yield names[spread], np.stack([mean[spread] + axis, mean[spread] - axis], axis=1)


def _join(table: Ints, atoms: Floats) -> Iterator[Floats]:
    """Depth-first search. Cliques whose choice is forced are settled together, and only then is one branched on."""
    real = atoms[:, :, 0] < 1e99
    spread = np.where(real[:, :, None], np.abs(atoms - atoms[:, :1]), 0).max(axis=(1, 2))
    columns, stack = np.ascontiguousarray(table.T), [np.full(table.max() + 1, np.nan)]
    while stack:
        point = stack.pop()
        while (unset := np.isnan(point)).any():
            missing = unset[columns].sum(axis=0)
            front = np.flatnonzero((missing > 0) & (missing < len(columns)))
            front = front if len(front) else np.array([np.where(missing > 0, spread, -1).argmax()])
            distances = np.nan_to_num(np.abs(atoms[front] - point[table[front]][:, None])).max(axis=2)
            distances[~real[front]] = np.inf
            agree = distances <= 2 * distances.min(axis=1, keepdims=True) + _AGREEMENT
            forced = agree.sum(axis=1) == 1
            if not forced.any():
                widest = spread[front].argmax()
                forced[widest] = True
                for other in np.argsort(distances[widest])[1 : agree[widest].sum()][::-1]:
                    stack.append(_assign(point.copy(), table[front[widest]], atoms[front[widest], other]))
            _assign(point, table[front[forced]], atoms[front[forced], distances[forced].argmin(axis=1)])
        yield point


def _assign(point: Floats, variables: Ints, values: Floats) -> Floats:
    unset = np.isnan(point[variables])
    point[variables[unset]] = values[unset]
    return point
