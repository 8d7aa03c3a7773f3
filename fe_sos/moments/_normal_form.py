"""Solve equality rows for their leading moments, and substitute these in the blocks.

The moments are numbered in a graded monomial order, so for equalities at the nodes this is the normal form modulo
their ideal, and no row is left. No bound depends on it: a solution is lifted to the SDP with the rows, and checked
there. Leaving a row out only relaxes.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._core import Bools, Floats, Ints, Sharing, equal_rows, offsets, ranges
from ..sdp import Block, BlockFamily, BlockSDP, Iterate, Solution, Status, last_pivots
from ._cliques import containments, incidence

_CANCELLED = 1e-12  # of the terms that were summed: less than this is what rounding left of a zero
_LEAST_LEAD = 0.047  # of its row, or substituting would amplify errors. No round number, at which ranks could differ.
_LEAST_INTERIOR = 1e-8  # of the blocks at the start, which must be left after substituting

Monitor = Callable[[Iterate], bool | None]


class NormalForm:
    """Construction is collective. Matrices here have a last column for the number one.

    Attributes
    ----------
    needed
        The rows that do not follow from the others, ascending. The SDPs given to the methods have just these.
    """

    def __init__(self, families: tuple[BlockFamily, ...], rows: sparse.csr_array, rhs: Floats, sharing: Sharing):
        self._sharing, size = sharing, rows.shape[1]
        self._free, self.needed = np.ones(size, bool), np.zeros(0, np.int64)
        self._substitutes = False
        if not sharing.team.any(len(rhs)):
            return
        self._members = incidence([family.variables for family in families], size)
        self._weights = np.append(sharing.accumulate(np.random.default_rng(0).uniform(1, 2, size)), 1.0)
        self._map = sparse.eye_array(size + 1, format="csr")
        rest, left, solved = sparse.csr_array(sparse.hstack([rows, -rhs[:, None]])), np.arange(len(rhs)), self.needed
        step = self._map
        while True:
            rest = _product(rest, step)
            distinct = self._distinct(rest)
            rest, left = rest[distinct], left[distinct]
            chosen = self._choose(rest)
            if not sharing.team.any(chosen.any()):
                break
            step = self._substitution(rest[chosen])
            self._map, self._substitutes = _product(self._map, step), True
            solved, rest, left = np.append(solved, left[chosen]), rest[~chosen], left[~chosen]
        self.needed = np.sort(np.append(solved, left))
        self._solved, self._left = np.searchsorted(self.needed, solved), np.searchsorted(self.needed, left)
        columns = np.flatnonzero(np.append(self._free, True))
        self._map, self._rest = self._map[:, columns], rest[:, columns]
        self._parts = [list(equal_rows(self._free[family.variables].astype(np.int64))) for family in families]

    def reduced(self, sdp: BlockSDP) -> BlockSDP:
        """The same problem in the moments that were not solved for. Collective."""
        if not self._substitutes:
            return sdp
        sharing, free = self._sharing, self._free
        cost = self._map.T @ np.append(sdp.cost * sharing.owned(len(free)), 0.0)
        kept = free[sharing.entries]
        own = Sharing.from_keys(sharing.team, (np.cumsum(free) - 1)[sharing.entries[kept]], sharing.positions[kept])
        families = [
            self._substituted(family, members)
            for family, parts in zip(sdp.families, self._parts, strict=True)
            for members in parts
        ]
        offset, rhs = sdp.offset + float(sharing.team.sum(cost[-1])), -self._rest[:, [-1]].toarray().ravel()
        interior = self._interior(sdp)
        return BlockSDP(own.accumulate(cost[:-1]), tuple(families), offset, self._rest[:, :-1], rhs, interior, own)

    def solve(self, solver: Callable[..., Solution], sdp: BlockSDP, monitor: Monitor) -> Solution:
        """``solver(sdp, monitor=monitor)``, by way of the reduced problem."""
        if not self._substitutes:
            return solver(sdp, monitor=monitor)
        found = solver(self.reduced(sdp), monitor=lambda now: monitor(cast(Iterate, _Lifted(self, sdp, now))))
        grams, is_ray = self.grams(sdp, found.grams), found.status is Status.INFEASIBLE
        multipliers = self.multipliers(sdp, grams, found.multipliers, 0.0 if is_ray else 1.0)
        return replace(found, y=self.moments(found.y), grams=grams, multipliers=multipliers)

    def restricted(self, y: Floats) -> Floats:
        """The variables of the reduced problem."""
        return y[self._free]

    def moments(self, y: Floats) -> Floats:
        return (self._map @ np.append(y, 1.0))[:-1]

    def grams(self, sdp: BlockSDP, grams: list[Floats]) -> list[Floats]:
        """Put the parts of each family together again."""
        remaining, joined = iter(grams), []
        for family, parts in zip(sdp.families, self._parts, strict=True):
            order = np.argsort(np.concatenate(parts))
            own = [[next(remaining) for _ in family.blocks] for _ in parts]
            joined += [np.concatenate(block)[order] for block in zip(*own, strict=True)]
        return joined

    def multipliers(self, sdp: BlockSDP, grams: list[Floats], left: Floats, cost_factor: float = 1.0) -> Floats:
        """Those that leave no residual at the moments solved for. Each rank cancels its own summand of it."""
        multipliers = np.zeros(len(sdp.rhs))
        multipliers[self._left] = left
        if len(self._solved):
            cost = cost_factor * sdp.cost * self._sharing.owned(len(self._free))
            residual = cost - sdp.adjoint(grams)[:-1] - sdp.equalities.T @ multipliers
            square = sdp.equalities[self._solved][:, np.flatnonzero(~self._free)]
            multipliers[self._solved] = splu(sparse.csc_array(square.T)).solve(residual[~self._free])
        return multipliers

    def _interior(self, sdp: BlockSDP) -> Floats | None:
        """The start, unless substituting moves it onto the boundary, where its Gram matrices would explode."""
        if sdp.interior is None:
            return None
        start = self.restricted(sdp.interior)
        moved = self.moments(start)
        left = (f.matrices(b, moved) - _LEAST_INTERIOR * f.matrices(b, sdp.interior) for f, b in sdp.blocks())
        return None if self._sharing.team.any(not all((last_pivots(each) > 0).all() for each in left)) else start

    def _marks(self, rows: sparse.csr_array, scales: Floats) -> Floats:
        """A number per row that tells it from others, and is the same on all ranks up to rounding."""
        return rows @ self._weights / scales

    def _distinct(self, rows: sparse.csr_array) -> Ints:
        """The nonzero rows, without multiples of others: neighbouring cells state a node's equality several times."""
        filled = np.flatnonzero(np.diff(rows.indptr))
        leads, values, largest = _leading(rows[filled])
        marks = self._marks(rows[filled], np.copysign(largest, values))
        order = np.lexsort((marks, leads))
        new = (np.diff(leads[order], prepend=-2) > 0) | (np.diff(marks[order], prepend=-np.inf) > _CANCELLED)
        return filled[order[new]]

    def _choose(self, rows: sparse.csr_array) -> Bools:
        """One row for each moment that can be solved for without widening a clique, if all its holders agree."""
        size, sharing = len(self._free), self._sharing
        leads, values, largest = _leading(rows)
        holders = np.bincount(self._members.indices, minlength=size + 1)
        whole = np.bincount(containments(rows[:, :-1].astype(bool), self._members)[0], minlength=len(leads))
        fit = np.flatnonzero((leads >= 0) & (np.abs(values) >= _LEAST_LEAD * largest) & (whole == holders[leads]))
        fit = fit[np.unique(leads[fit], return_index=True)[1]]
        marks, lacking = np.zeros(size), np.ones(size, bool)
        marks[leads[fit]], lacking[leads[fit]] = self._marks(rows[fit], values[fit]), False
        mean = sharing.accumulate(marks) / sharing.accumulate(np.ones(size))
        differs = lacking | (np.abs(marks - mean) > _CANCELLED / _LEAST_LEAD * (1 + np.abs(mean)))
        chosen = np.zeros(len(leads), bool)
        chosen[fit] = sharing.accumulate(differs.astype(float))[leads[fit]] == 0
        return chosen

    def _substitution(self, rows: sparse.csr_array) -> sparse.csr_array:
        """The matrix that replaces the rows' leading moments by lower ones, until none of them is left."""
        leads, values, _ = _leading(rows)
        size = len(self._free) + 1
        self._free[leads] = False
        placed = sparse.csr_array((1 / values, (leads, np.arange(len(leads)))), (size, len(leads))) @ rows
        stays = np.append(self._free, True)
        step = sparse.csr_array(sparse.eye_array(size) - placed).tocoo()
        lower = (step.row != step.col) | stays[step.row]
        step = sparse.csr_array((step.data[lower], (step.row[lower], step.col[lower])), step.shape)
        while not stays[step.indices].all():
            step = _product(step, step)
        return step

    def _substituted(self, family: BlockFamily, members: Ints) -> BlockFamily:
        """The members must have solved for the same slots."""
        table, one = family.variables[members], self._map.shape[1] - 1
        variables = (np.cumsum(self._free) - 1)[table[:, self._free[table[0]]]]
        old, new = table.shape[1] + 1, variables.shape[1] + 1  # the number one comes last
        terms = self._map[np.column_stack([table, np.full(len(table), len(self._free))]).ravel()].tocoo()
        member, source = np.divmod(terms.row.astype(np.int64), old)
        keys = np.column_stack([variables, np.full(len(table), one)]) + (one + 1) * np.arange(len(table))[:, None]
        order = np.argsort(keys.ravel())
        target = order[np.searchsorted(keys.ravel(), member * (one + 1) + terms.col, sorter=order)] % new
        pairs, pair = np.unique(source * new + target, return_inverse=True)
        factors = np.zeros((len(table), len(pairs)))
        factors[member, pair] = terms.data
        alike = (np.abs(factors - factors[0]) <= 1e-3 * _CANCELLED * np.abs(factors)).all()
        counts, slots = np.bincount(pairs // new, minlength=old), np.where(pairs % new == new - 1, -1, pairs % new)

        def blocks() -> Iterator[Block]:
            for block in family.blocks:
                entry = np.repeat(np.arange(len(block.slots)), counts[block.slots])
                used = ranges(offsets(counts)[:-1][block.slots], counts[block.slots])
                values = block.values[members] if block.values.ndim == 2 else block.values
                values = values[..., entry] * (factors[0] if alike else factors)[..., used]
                yield Block(block.size, block.rows[entry], block.columns[entry], slots[used], values)

        return BlockFamily(variables, tuple(blocks()))


class _Lifted:
    """An iterate of the reduced problem as one of the whole. What takes time is computed only if it is asked for."""

    def __init__(self, form: NormalForm, sdp: BlockSDP, iterate: Iterate) -> None:
        self._form, self._sdp, self._iterate = form, sdp, iterate
        self.y = form.moments(iterate.y)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._iterate, name)

    def grams(self) -> list[Floats]:
        return self._form.grams(self._sdp, self._iterate.grams())

    @cached_property
    def multipliers(self) -> Floats:
        return self._form.multipliers(self._sdp, self.grams(), self._iterate.multipliers)


def _product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Without the entries that cancel."""
    product = left @ right
    product = sparse.csr_array(product.multiply(abs(product) > _CANCELLED * (abs(left) @ abs(right))))
    product.eliminate_zeros()
    product.sort_indices()
    return product


def _leading(rows: sparse.csr_array) -> tuple[Ints, Floats, Floats]:
    """Of each nonzero row the highest moment, or -1 for the number one, its coefficient, and the largest in size."""
    rows.sort_indices()
    first, last = rows.indptr[:-1], rows.indptr[1:] - 1
    one = rows.shape[1] - 1
    last = last - ((rows.indices[last] == one) & (last > first))
    leads = np.where(rows.indices[last] == one, -1, rows.indices[last]).astype(np.int64)
    return leads, rows.data[last], np.maximum.reduceat(np.abs(rows.data), first)
