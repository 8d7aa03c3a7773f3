"""Multifrontal factorization L D L' of a sum of dense pieces, where D holds signs that are known beforehand.

A piece is a lower triangle, packed by rows, on a list of unknowns. The matrix is never assembled: each piece is added
straight into the front of its first unknown. Until then it lies where the panels of later fronts will be, so the
pieces take hardly any memory of their own. A front's update waits for its parent on one of two stacks, by the parity
of its depth, so that it never has to move.
"""

import ctypes

import numpy as np

from ..._core import Floats, Ints, offsets, ranges
from ._native import aligned_zeros, kernels
from ._ordering import (
    KEPT,
    Stop,
    Tree,
    check,
    find_tree,
    front_flops,
    never,
    order_unknowns,
    sum_ancestors,
    sum_elder_siblings,
    sum_subtrees,
)
from ._workers import Workers

_TASKS_PER_THREAD = 4
_FLOPS_PER_LOOK = 1e10  # between two looks at the clock and at Ctrl-C


class _FrontsData(ctypes.Structure):
    _fields_ = [(f"pointer{i}", ctypes.c_void_p) for i in range(15)]  # as in `Fronts` of fronts.c


class Analysis:
    """What the factorization keeps while the pieces' unknowns stay the same. Each table has one piece per row."""

    def __init__(self, tables: list[Ints], signs: Ints, threads: int, stop: Stop = never) -> None:
        self.tables, self.signs, self.threads = tables, signs, threads
        used = [table for table in tables if table.size]
        widths = np.repeat(*np.array([table.shape[::-1] for table in used], dtype=np.int64).reshape(-1, 2).T)
        pointers, self.piece_sizes = offsets(widths), widths * (widths + 1) // 2
        given = np.concatenate([np.zeros(0, np.int64), *(table.ravel() for table in used)])
        self.order, first = order_unknowns(given, pointers, signs, stop)
        self.place = np.empty_like(self.order)
        self.place[self.order] = np.arange(len(signs))
        unknowns = self.place[given].astype(np.int32)
        self.tree = tree = find_tree(first, unknowns, pointers)
        check(stop)
        front_signs = signs[self.order[first[:-1]]]
        self.kept = int(np.sum(signs == KEPT))
        self.eliminated_fronts = int(np.sum(front_signs != KEPT))

        width = kernels("fronts.c").width
        pivots, border = np.diff(first), np.diff(tree.border_start)
        heights = -(-(pivots + border) // width) * width
        self.panel_sizes = pivots * heights
        self.tallest = int(heights.max(initial=0))
        work = front_flops(pivots, border) * (front_signs != KEPT)
        self.flops = float(work.sum())
        owner = _share_subtrees(tree.parent, (work / 1000 + 5 + heights**2 / 20).astype(np.int64), threads)
        self.lists = [np.flatnonzero(owner == thread) for thread in range(threads + 1)]
        self.stages = [
            np.split(fronts, 1 + np.flatnonzero(np.diff(np.cumsum(work[fronts]) // _FLOPS_PER_LOOK)))
            for fronts in self.lists
        ]
        update_at, update_size = _stack_updates(tree.parent, -(-border // width) * width * border, owner, threads)
        self.panel_at, self.piece_at, size = _overlay(tree, self.lists, self.panel_sizes, self.piece_sizes, width)
        self.factor_size = size + 8 * width  # the kernels read whole vectors past the end
        self.update_size = update_size + 8 * width

        children = np.argsort(tree.parent, kind="stable")[np.sum(tree.parent < 0) :]
        child_start = offsets(np.bincount(tree.parent[children], minlength=len(pivots)))
        self.layout = [first, tree.border_start, child_start, children, tree.piece_start, pointers[tree.pieces]]
        self.layout += [widths[tree.pieces], self.piece_at[tree.pieces], self.panel_at, update_at, front_signs]
        self.layout += [tree.borders, unknowns]

    @property
    def memory(self) -> float:
        """The bytes that a `Factorization` takes."""
        return 8.0 * (self.factor_size + self.update_size)

    def value_places(self, first_piece: int = 0) -> Ints:
        """Where the entries of the pieces from this one on lie in `Factorization.values`."""
        return ranges(self.piece_at[first_piece:], self.piece_sizes[first_piece:])

    def fits(self, tables: list[Ints], signs: Ints, threads: int) -> bool:
        alike = threads == self.threads and len(tables) == len(self.tables) and np.array_equal(signs, self.signs)
        return alike and all(map(np.array_equal, tables, self.tables))


def _share_subtrees(parent: Ints, work: Ints, threads: int) -> Ints:
    """The thread of each front. The fronts near the root get the number ``threads``, and run last."""
    owner = np.full(len(parent), threads)
    if threads == 1 or not len(parent):
        return owner
    below, sizes = sum_subtrees(parent, work), sum_subtrees(parent, np.ones_like(work))
    small = below <= work.sum() // (_TASKS_PER_THREAD * threads)
    roots = np.flatnonzero(small & ((parent < 0) | ~small[parent]))
    loads = np.zeros(threads)
    for root in roots[np.argsort(-below[roots])]:
        owner[root] = loads.argmin()
        loads[owner[root]] += below[root]
    owner[ranges(roots - sizes[roots] + 1, sizes[roots])] = np.repeat(owner[roots], sizes[roots])
    return owner


def _overlay(tree: Tree, lists: list[Ints], panel_sizes: Ints, piece_sizes: Ints, width: int) -> tuple[Ints, Ints, int]:
    """Where the panels and the pieces lie, and the room for all.

    Each list of fronts has a region. Its panels fill that from the start, and never reach the pieces that still wait.
    """
    panel_at, piece_at, start = np.zeros_like(panel_sizes), np.zeros_like(piece_sizes), 0
    for fronts in lists:
        counts = np.diff(tree.piece_start)[fronts]
        pieces = tree.pieces[ranges(tree.piece_start[fronts], counts)]
        written, used = offsets(panel_sizes[fronts]), offsets(piece_sizes[pieces])
        lead = int((written[1:] - used[offsets(counts)[:-1]]).max(initial=0))
        panel_at[fronts], piece_at[pieces] = start + written[:-1], start + lead + used[:-1]
        start += -(-(lead + int(used[-1])) // width) * width
    return panel_at, piece_at, start


def _stack_updates(parent: Ints, sizes: Ints, owner: Ints, threads: int) -> tuple[Ints, int]:
    """Where each update lies, and the room for all. One that passes between threads has a place of its own."""
    handed_over = (parent >= 0) & (owner != owner[parent])
    inner = np.where(handed_over, -1, parent)
    stacked = np.where(handed_over, 0, sizes)
    grandparent = np.where(inner >= 0, inner[inner], -1)
    at = sum_ancestors(grandparent, sum_elder_siblings(inner, stacked))
    stack = 2 * owner + sum_ancestors(inner, np.ones_like(sizes)) % 2
    heights = np.zeros(2 * threads + 2, np.int64)
    np.maximum.at(heights, stack, at + stacked)
    # The last list runs when the others are done, so its stacks take the room of theirs.
    bases = np.concatenate([offsets(heights[:-2])[:-1], offsets(heights[-2:])[:-1]])
    own = (bases + heights).max() + offsets(sizes - stacked)
    return np.where(handed_over, own[:-1], bases[stack] + at), int(own[-1])


class Factorization:
    """Write each piece into ``values`` at `Analysis.piece_at`, then `factor`, which overwrites them."""

    def __init__(self, analysis: Analysis, workers: Workers, stop: Stop = never) -> None:
        self.analysis, self._workers, self._kernels = analysis, workers, kernels("fronts.c")
        self._stop = stop
        self.values = aligned_zeros(analysis.factor_size + analysis.update_size)
        arrays = *analysis.layout, self.values, self.values[analysis.factor_size :]
        self._data = _FrontsData(*(array.ctypes.data for array in arrays))
        self._places = np.zeros((workers.count, len(analysis.order)), np.int32)
        self._work = np.zeros((workers.count, 2 * analysis.tallest), np.int64)
        self._column = aligned_zeros(analysis.tallest)

    def factor(self, scale: Floats, shift: float, least: float, substitute: float) -> int:
        """Eliminate all but the kept unknowns. Returns how many pivots were lost to rounding.

        Relative to its ``scale``, each pivot grows by ``shift``, and becomes ``substitute`` if it is below ``least``.
        A long factorization may raise `Stopped`.
        """
        pivoting = scale[self.analysis.order], float(shift), float(least), float(substitute)

        def run(stages: list[Ints], thread: int) -> int:
            scratch, lost = (self._places[thread], self._work[thread]), 0
            for number, fronts in enumerate(stages):
                check(self._stop if number else never)
                lost += self._kernels("factor", self._data, len(fronts), fronts, *pivoting, *scratch)
            return lost

        lost = sum(self._workers.each(lambda thread: run(self.analysis.stages[thread], thread)))
        return lost + run(self.analysis.stages[-1], 0)

    def kept_matrix(self) -> Floats:
        """The Schur complement on the kept unknowns, which stay in their given order, in its upper triangle."""
        if not self.analysis.kept:
            return np.zeros((0, 0))
        return self.panel(self.analysis.eliminated_fronts)

    def panel(self, front: int) -> Floats:
        """The front's rows of the transposed factor."""
        start, (first, last) = self.analysis.panel_at[front], self.analysis.tree.first[front : front + 2]
        return self.values[start : start + self.analysis.panel_sizes[front]].reshape(last - first, -1)

    def forward(self, rhs: Floats) -> Floats:
        """The result ends with the right-hand side for the kept unknowns. Replace it by their solution."""
        x = rhs[self.analysis.order]
        self._kernels("forward", self._data, self.analysis.eliminated_fronts, x, self._column)
        return x

    def backward(self, x: Floats) -> Floats:
        self._kernels("backward", self._data, self.analysis.eliminated_fronts, x, self._column)
        return x[self.analysis.place]
