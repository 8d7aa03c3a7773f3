"""Cliques: the sets of variables that each get a moment matrix. They are the rows of a Boolean sparse matrix."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np
import pymetis
from scipy import sparse

from .._core import Bools, Floats, Ints, equal_rows, offsets, segments_by_length
from ..polynomials import monomial_count
from ..sdp import find_tree, symmetric_lu

Cliques: TypeAlias = sparse.csr_array

_FEWEST_FOR_METIS = 8  # cliques per part: with fewer it may leave parts empty, and says so on the standard output
_HEAVIEST = 100  # the integer weight of the dearest clique


def incidence(tables: Iterable[Ints], size: int) -> Cliques:
    """One set for each row of the tables, in which -1 is no variable."""
    listed = list(tables)
    none = [np.zeros(0, np.int64)]
    lengths = np.concatenate(none + [(table >= 0).sum(axis=1) for table in listed])
    members = np.concatenate(none + [table[table >= 0] for table in listed])
    sets = sparse.csr_array((np.ones(len(members), bool), members, offsets(lengths)), (len(lengths), size))
    sets.sum_duplicates()
    return sets


def stacked(parts: list[Cliques]) -> Cliques:
    return sparse.csr_array(sparse.vstack(parts))


def widths(cliques: Cliques) -> Ints:
    return np.diff(cliques.indptr).astype(np.int64)


def count_kinds(width: Ints, order: Ints | int) -> list[tuple[int, int, int]]:
    """Each distinct width and order, with the number of cliques that have them."""
    kinds = np.column_stack(np.broadcast_arrays(width, order))
    return [(int(kinds[rows[0], 0]), int(kinds[rows[0], 1]), len(rows)) for rows in equal_rows(kinds)]


def solve_work(width: int, order: int) -> float:
    """Roughly proportional to the time that a clique adds to a solve."""
    return float(min(monomial_count(width, 2 * order), 10**100)) ** 2.5


def partition(cliques: Cliques, orders: Ints, parts: int) -> Ints:
    """A part for each clique, such that the parts have about equal work and share few variables."""
    work = np.array(list(map(solve_work, widths(cliques).tolist(), orders.tolist())))
    if len(work) < _FEWEST_FOR_METIS * parts:
        return (parts * (np.cumsum(work) - work / 2) / (work.sum() or 1)).astype(np.int64).clip(0, parts - 1)
    graph = sparse.csr_array(_overlaps(cliques, cliques), dtype=np.int64)
    graph.setdiag(0)
    graph.eliminate_zeros()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    weights = np.ceil(_HEAVIEST * work / work.max()).astype(np.int64)
    found = pymetis.part_graph(parts, adjacency, vweights=weights, eweights=graph.data**2 if graph.nnz else None)
    return np.array(found.vertex_part, dtype=np.int64)


def homes(sets: Cliques, cliques: Cliques) -> Ints:
    """For each set a clique that shares the most with it, or -1 if it meets none."""
    overlaps, found = _overlaps(sets, cliques), np.full(sets.shape[0], -1)
    order = np.lexsort((overlaps.col, -overlaps.data, overlaps.row))
    rows, first = np.unique(overlaps.row[order], return_index=True)
    found[rows] = overlaps.col[order[first]]
    return found


def tables_by_width(cliques: Cliques) -> Iterator[tuple[Ints, Ints]]:
    """The cliques of each width, and their variables in ascending rows."""
    for members, places in segments_by_length(cliques.indptr.astype(np.int64)):
        yield members, cliques.indices[places].astype(np.int64)


def containments(inner: Cliques, outer: Cliques) -> tuple[Ints, Ints]:
    """All pairs (i, j) such that the nonempty set ``inner[i]`` lies in ``outer[j]``."""
    overlaps = _overlaps(inner, outer)
    inside = overlaps.data == widths(inner)[overlaps.row]
    return overlaps.row[inside].astype(np.int64), overlaps.col[inside].astype(np.int64)


def maximal_rows(sets: Cliques) -> Ints:
    """The sets that are nonempty and lie in no other; of equal sets, the first."""
    inner, outer = containments(sets, sets)
    size = widths(sets)
    keep = size > 0
    keep[inner[(size[inner] < size[outer]) | (outer < inner)]] = False
    return np.flatnonzero(keep)


def maximal(sets: Cliques) -> Cliques:
    kept = sets[maximal_rows(sets)]
    kept.sort_indices()
    return kept


def patches(cliques: Cliques, chosen: Bools | None = None) -> Cliques:
    """Join each chosen clique with each neighbour that shares the most with it: for cells, those across a facet."""
    pairs = _neighbours(cliques)
    return joined(cliques, pairs if chosen is None else pairs[chosen[pairs[:, 0]]])


def matching(cliques: Cliques, urgency: Floats) -> Ints:
    """Disjoint pairs of such neighbours, the most urgent first. An urgency of minus infinity leaves a clique out."""
    pairs, taken, chosen = _neighbours(cliques), np.isneginf(urgency), []
    for pair in pairs[np.argsort(-urgency[pairs].sum(axis=1), kind="stable")]:
        if not taken[pair].any():
            taken[pair] = True
            chosen.append(pair)
    return np.array(chosen, dtype=np.int64).reshape(-1, 2)


def joined(cliques: Cliques, pairs: Ints) -> Cliques:
    """The unions of the pairs, and the cliques that lie in none of them."""
    return maximal(stacked([cliques[pairs[:, 0]] + cliques[pairs[:, 1]], cliques]))


def chordal(cliques: Cliques) -> Cliques:
    """The maximal cliques of a minimum-degree chordal extension, ordered to have the running intersection property."""
    size = cliques.shape[1]
    if size == 0:
        return cliques
    place = symmetric_lu((cliques.T @ cliques).astype(float) + size * sparse.eye_array(size)).perm_c
    tree = find_tree(np.arange(size + 1), place[cliques.indices].astype(np.int32), cliques.indptr.astype(np.int64))
    borders = sparse.csr_array((np.ones(len(tree.borders), bool), tree.borders, tree.border_start), (size, size))
    columns = sparse.csr_array(borders + sparse.identity(size, dtype=bool))[:, place]
    # A column inside its child's is replaced by that child's clique, which then stands at its highest column.
    length, holder = widths(columns), np.arange(size)
    absorbed = np.zeros(size, bool)
    for child, parent in enumerate(tree.parent):
        if parent >= 0 and length[child] == length[parent] + 1 and holder[parent] == parent:
            holder[parent], absorbed[child] = holder[child], True
    ordered = columns[holder[~absorbed][::-1]]
    ordered.sort_indices()
    return ordered


def _neighbours(cliques: Cliques) -> Ints:
    """Each clique beside each of the others that share the most with it."""
    overlaps = _overlaps(cliques, cliques)
    shared = np.where(overlaps.row == overlaps.col, 0, overlaps.data)
    most = np.zeros(cliques.shape[0], shared.dtype)
    np.maximum.at(most, overlaps.row, shared)
    return np.column_stack([overlaps.row, overlaps.col])[(shared > 0) & (shared == most[overlaps.row])].astype(np.int64)


def _overlaps(left: Cliques, right: Cliques) -> sparse.coo_array:
    return (left.astype(np.int32) @ right.astype(np.int32).T).tocoo()
