"""Choose the order in which the unknowns of a sum of dense pieces are eliminated, and group them into fronts.

Unknowns that lie in the same pieces are one node. Nodes of a single piece, such as a clique's private moments, go
first, which is static condensation. METIS dissects the others. It orders the small regions without regard to their
weights and surroundings, so these are ordered again, greedily.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymetis
from scipy import sparse

from ..._core import Floats, Ints, Stopped, available_memory, groups, offsets
from ._native import kernels

POSITIVE, KEPT, NEGATIVE = 1, 0, -1

_REGION_SIZES = [150 * 2**k for k in range(8)]  # in nodes, tried in turn
_FLOPS_WORTH_A_TRY = 500  # times the square of a region's size
_SURELY_FITS = 1e9  # bytes of factor, below which the free memory is not looked up
_FEWEST_UNKNOWNS = 300  # below this, any order factors faster than a search for a better one runs

Stop = Callable[[], bool]


def never() -> bool:
    return False


def check(stop: Stop) -> None:
    if stop():
        raise Stopped


@dataclass(frozen=True)
class Tree:
    """Front f eliminates the unknowns from ``first[f]`` to ``first[f + 1]``; each piece belongs to one front."""

    first: Ints
    parent: Ints
    border_start: Ints
    borders: np.ndarray
    pieces: Ints  # sorted by front
    piece_start: Ints


def find_tree(first: Ints, unknowns: np.ndarray, pointers: Ints) -> Tree:
    """The elimination tree of the pieces ``unknowns[pointers[p]:pointers[p + 1]]``, given as 32-bit integers."""
    count, widths = len(first) - 1, np.diff(pointers)
    front_of = np.repeat(np.arange(count), np.diff(first))
    pieces = np.flatnonzero(widths)
    home = front_of[np.minimum.reduceat(unknowns, pointers[pieces])] if len(pieces) else pieces
    pieces, piece_start = pieces[np.argsort(home, kind="stable")], offsets(np.bincount(home, minlength=count))
    parent, border_start = np.zeros(count, np.int64), np.zeros(count + 1, np.int64)
    library = kernels("fronts.c")
    layout = first, front_of, piece_start, pointers[pieces], widths[pieces], unknowns
    address = library("find_borders", count, *layout, parent, border_start)
    if not address:
        raise MemoryError("No memory is left for the structure of the Schur matrix.")
    try:
        borders = np.array((ctypes.c_int32 * int(border_start[-1])).from_address(address), dtype=np.int32)
    finally:
        library("release", address)
    return Tree(first, parent, border_start, borders, pieces, piece_start)


def front_flops(pivots: Ints, border: Ints) -> Floats:
    return pivots * (pivots**2 / 3 + pivots * border + border**2.0)


def sum_subtrees(parent: Ints, values: Ints) -> Ints:
    sums = values.astype(np.int64)
    kernels("trees.c")("sum_subtrees", len(parent), parent, sums)
    return sums


def sum_ancestors(parent: Ints, values: Ints) -> Ints:
    """Each node's value plus those of its ancestors."""
    sums = values.astype(np.int64)
    kernels("trees.c")("sum_ancestors", len(parent), parent, sums)
    return sums


def sum_elder_siblings(parent: Ints, values: Ints) -> Ints:
    order = np.argsort(parent, kind="stable")
    running = offsets(values[order])[:-1]
    sums = np.empty_like(running)
    sums[order] = running - running[np.searchsorted(parent[order], parent[order])]
    return sums


def order_unknowns(unknowns: Ints, pointers: Ints, signs: Ints, stop: Stop = never) -> tuple[Ints, Ints]:
    """The unknowns in their order of elimination, and where each front starts in it. Subtrees are contiguous.

    A NEGATIVE unknown follows all POSITIVE ones of its pieces, so that no pivoting is needed. The KEPT ones form the
    last front. Each unknown must lie in a piece.
    """
    if not len(signs):
        return np.zeros(0, np.int64), np.zeros(1, np.int64)
    node_of, representative = _nodes(unknowns, pointers, signs)
    weights, node_signs = np.bincount(node_of), signs[representative]
    shape = len(pointers) - 1, len(weights)
    incidence = sparse.csr_array((np.ones(len(unknowns), bool), node_of[unknowns], pointers.copy()), shape)
    incidence.sum_duplicates()
    check(stop)
    order = _order_nodes(incidence, weights, node_signs, stop)
    check(stop)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    front = _merge(_node_tree(incidence, place), weights[order], node_signs[order])[place]
    front[node_signs == KEPT], place[node_signs == KEPT] = len(order), 0
    final = np.argsort((front * len(order) + place)[node_of], kind="stable")
    sizes = np.bincount(front, weights).astype(np.int64)
    return final, offsets(sizes[sizes > 0])


def _nodes(unknowns: Ints, pointers: Ints, signs: Ints) -> tuple[Ints, Ints]:
    """Group the unknowns by a hash of their pieces. A collision would cost only speed."""
    random = np.random.default_rng(0)
    widths = np.diff(pointers)
    labels = random.integers(0, 2**62, len(widths))
    # The pieces into which one long equality row is split count as one.
    last = unknowns[pointers[1:] - 1] if len(unknowns) else widths
    split = (signs[last] == NEGATIVE) & (widths == 2)
    labels[split] = random.integers(0, 2**62, len(signs))[last[split]]
    hashes = np.zeros(len(signs), np.int64)
    np.add.at(hashes, unknowns, np.repeat(labels, widths))
    keys = (hashes << 2) + (signs + 1)
    _, representative, node_of = np.unique(keys, return_index=True, return_inverse=True)
    # Numbering the nodes like the unknowns keeps neighbours close in memory.
    order = np.argsort(representative)
    return np.argsort(order)[node_of], representative[order]


def _order_nodes(incidence: sparse.csr_array, weights: Ints, signs: Ints, stop: Stop) -> Ints:
    count = len(weights)
    shared = np.flatnonzero((np.bincount(incidence.indices, minlength=count) > 1) & (signs != KEPT))
    order = shared[np.argsort(_dissect(incidence[:, shared], weights[shared]))]
    order = np.concatenate([order, np.flatnonzero(signs == KEPT)])
    order = order[_reorder_regions(incidence[:, order], weights[order], len(shared), stop)]
    place = np.where(signs == KEPT, 4 * count, 0)
    place[order[: len(shared)]] = 2 + 2 * np.arange(len(shared))
    negative = np.flatnonzero(signs == NEGATIVE)
    if len(negative):
        links = (incidence[:, negative].T @ incidence).tocoo()
        positive = signs[links.col] == POSITIVE
        np.maximum.at(place, negative[links.row[positive]], place[links.col[positive]] + 1)
    return np.argsort(place, kind="stable")


def _dissect(incidence: sparse.csr_array, weights: Ints) -> Ints:
    """Each node's place in a nested dissection."""
    graph = sparse.csr_array(incidence.T @ incidence)
    if graph.nnz in (len(weights), len(weights) ** 2):
        return np.arange(len(weights))
    graph.setdiag(False)
    graph.eliminate_zeros()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    return np.asarray(pymetis.nested_dissection(adjacency=adjacency, vweights=weights)[1], dtype=np.int64)


def _reorder_regions(incidence: sparse.csr_array, weights: Ints, movable: int, stop: Stop = never) -> Ints:
    """An order that takes no more flops than the given one. Only the first ``movable`` nodes change places.

    The order within a subtree of the elimination tree has no effect outside it.
    """
    order, graph = np.arange(len(weights)), None
    callback = ctypes.CFUNCTYPE(ctypes.c_int)(stop)
    asks = ctypes.cast(callback, ctypes.c_void_p)
    for most in _REGION_SIZES if weights.sum() >= _FEWEST_UNKNOWNS else ():
        check(stop)
        tree = _node_tree(incidence, np.argsort(order))
        heights = _border_weights(tree, weights[order])
        if (size := 8.0 * weights[order] @ heights) > _SURELY_FITS and size > 2 * available_memory():
            break  # no order would fit, so let the refusal come at once
        work = front_flops(weights[order], heights)
        below = sum_subtrees(tree.parent, (work / 1000).astype(np.int64)) * 1000.0
        sizes = sum_subtrees(tree.parent, np.ones_like(order))
        small = (sizes <= most) & (np.arange(len(order)) < movable)
        roots = small & ((tree.parent < 0) | ~small[tree.parent]) & (sizes > 2)
        roots &= below > _FLOPS_WORTH_A_TRY * (sizes + np.diff(tree.border_start)) ** 2
        if not roots.any():
            break
        if graph is None:
            adjacency = sparse.csr_array(incidence.T @ incidence)
            graph = adjacency.indptr.astype(np.int64), adjacency.indices.astype(np.int64), weights
        local, flops = np.full(len(order), -1), np.zeros(1)
        for label, places in groups(sum_ancestors(tree.parent, roots * (1 + np.arange(len(order))))):
            if label:
                check(stop)
                border = tree.borders[tree.border_start[label - 1] : tree.border_start[label]]
                nodes, greedy = order[np.concatenate([places, border])], np.empty_like(places)
                region = len(places), len(nodes), nodes
                done = kernels("fill.c")("order_region", *region, *graph, local, greedy, flops, asks)
                if done and flops[0] < below[label - 1]:
                    order[places] = greedy
        if most >= movable:
            break
    return order


def _node_tree(incidence: sparse.csr_array, place: Ints) -> Tree:
    return find_tree(np.arange(len(place) + 1), place[incidence.indices].astype(np.int32), incidence.indptr.astype(int))


def _border_weights(nodes: Tree, weights: Ints) -> Ints:
    return np.diff(offsets(weights[nodes.borders])[nodes.border_start])


def _merge(nodes: Tree, weights: Ints, signs: Ints) -> Ints:
    """For each node, the place of its front in a postorder of the merged tree."""
    border = _border_weights(nodes, weights)
    into = np.empty_like(nodes.parent)
    kernels("trees.c")("merge_fronts", len(into), nodes.parent, weights.copy(), border, signs, into)
    survives = into == np.arange(len(into))
    parent = np.where(survives & (nodes.parent >= 0), into[nodes.parent], -1)
    sizes = sum_subtrees(parent, survives)
    return (sum_ancestors(parent, sum_elder_siblings(parent, sizes)) + sizes - 1)[into]
