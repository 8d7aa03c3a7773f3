"""A pointwise constraint as samples: one entity for each distinct thing that it states at a node."""

from typing import Any, NamedTuple

import numpy as np

from ..._core import Bools, Floats, Ints
from .._functions._dofs import DofMap
from .._functions._entities import owned_cells
from .._functions._spaces import cell_dofs, mesh_of
from ._compression import compressed
from ._layout import Layout
from ._points import NOISE, nodal_tabulator, read_pointwise
from ._samples import Samples, jet_tables
from ._tabulation import Chunk


class _Part(NamedTuple):
    """What one part of u's space adds to some statements, each by one cell at one point, on the last axis."""

    nodes: Ints  # (n, statements): the first local DOF of those that matter, in their global order
    bases: Floats  # (tables, n, statements)

    def padded(self, count: int) -> "_Part":
        extra = count - len(self.nodes)
        nodes = np.vstack([self.nodes, np.repeat(self.nodes[:1], extra, axis=0)])
        return _Part(nodes, np.pad(self.bases, ((0, 0), (0, extra), (0, 0))))


def sample_nodes(expression: Any, dofs: DofMap) -> Samples:
    """A scalar expression at the points of `NodalValues`, with one point per entity and weights of one. Collective.

    What several cells state alike, to rounding, appears once, and on one rank only.
    """
    integrand = read_pointwise(expression, dofs.u, dofs.team)
    tabulator, cells = nodal_tabulator(integrand, dofs.u), owned_cells(mesh_of(dofs.u))
    layout, varying = tabulator.layout, len(tabulator.varying)
    pieces = {part: [_no_statements(layout, part)] for part in layout.elements}
    data_pieces = [np.zeros((2, varying, 0))]
    for chunk in tabulator.chunks(cells):
        local = cell_dofs(dofs.space, cells.cells[chunk.entities, 0]).T
        for part, found in pieces.items():
            found.append(_compact(chunk, layout, part, local, dofs))
        sizes = np.abs(np.nan_to_num(chunk.data, posinf=0, neginf=0)).max(axis=1, keepdims=True)
        data_pieces.append(np.stack([_flat(chunk.data), _flat(np.broadcast_to(sizes, chunk.data.shape))]))
    parts = {part: _joined(found, dofs) for part, found in pieces.items()}
    data, data_sizes = np.concatenate(data_pieces, axis=2)

    nodes = np.vstack([np.zeros((0, data.shape[1]), np.int64), *(part.nodes for part in parts.values())])
    bases = [basis for part in parts.values() for basis in part.bases]
    values = np.vstack([data, *bases])
    sizes = np.vstack([data_sizes, *(np.broadcast_to(np.abs(basis).max(axis=0), basis.shape) for basis in bases)])
    kept = np.flatnonzero(_firsts(dofs.ids[nodes], values, sizes))

    rows: dict[int, Ints] = {}  # of the slots, for each component by its first column in a cell
    slots = np.zeros((0, len(kept)), np.int64)
    for table, columns in layout.jets:
        part = layout.tables[table][0]
        if (first := int(columns[0])) not in rows:
            rows[first] = len(slots) + np.arange(len(parts[part].nodes))
            slots = np.vstack([slots, dofs.slots[parts[part].nodes[:, kept] + first - layout.starts[part]]])
    if dofs.team.size > 1:
        mine = _first_among_ranks(dofs.ids[nodes[:, kept]], values[:, kept], sizes[:, kept], slots, dofs)
        kept, slots = kept[mine], np.ascontiguousarray(slots[:, mine])

    jets = jet_tables(
        [(table, rows[int(columns[0])]) for table, columns in layout.jets],
        [compressed(basis[:, None, kept]) for basis in bases],
    )
    fields = {index: compressed(row[None, None, kept])[0] for index, row in zip(tabulator.varying, data, strict=True)}
    return Samples(integrand, slots, np.ones((1, len(kept))), tabulator.numbers(), fields, jets)


def _flat(values: Any) -> Any:
    """Points and entities as one axis, cell by cell."""
    return values.swapaxes(-1, -2).reshape(*values.shape[:-2], values.shape[-2] * values.shape[-1])


def _no_statements(layout: Layout, part: int) -> _Part:
    return _Part(np.zeros((1, 0), np.int64), np.zeros((sum(owner == part for owner, _ in layout.tables), 1, 0)))


def _compact(chunk: Chunk, layout: Layout, part: int, local: Ints, dofs: DofMap) -> _Part:
    nodes = local[layout.starts[part] : layout.starts[part + 1] : dofs.space.subspaces[part].block_size]
    bases = np.array([basis for basis, (owner, _) in zip(chunk.bases, layout.tables, strict=True) if owner == part])
    bases *= dofs.factors[nodes][:, None]
    nodes, bases = _flat(np.broadcast_to(nodes[:, None], bases.shape[1:])), _flat(bases)
    matters = bases.any(axis=0)
    count = max(matters.sum(axis=0).max(), 1)
    keys = np.where(matters, dofs.ids[nodes], np.iinfo(np.int64).max)
    order = keys.argmin(axis=0)[None] if count == 1 else np.argsort(keys, axis=0)[:count]
    nodes, matters = (np.take_along_axis(array, order, axis=0) for array in (nodes, matters))
    return _Part(np.where(matters, nodes, nodes[0]), np.take_along_axis(bases, order[None], axis=1))


def _joined(pieces: list[_Part], dofs: DofMap) -> _Part:
    count = int(dofs.team.max(max(len(piece.nodes) for piece in pieces)))
    nodes, bases = zip(*(piece.padded(count) for piece in pieces), strict=True)
    return _Part(np.concatenate(nodes, axis=-1), np.concatenate(bases, axis=-1))


def _firsts(keys: Ints, values: Floats, sizes: Floats) -> Bools:
    """The columns that repeat no earlier one: in their keys exactly, and in their values to noise at these sizes."""
    firsts = np.zeros(keys.shape[1], bool)
    if not len(keys):
        return ~firsts
    waiting = np.lexsort(keys)
    while len(waiting):
        ordered = keys[:, waiting]
        leads = np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0))
        leaders = waiting[leads][np.cumsum(leads) - 1]
        firsts[waiting[leads]] = True
        differs = np.zeros(len(waiting), bool)
        for row, size in zip(values, sizes, strict=True):
            own, other = row[waiting], row[leaders]
            with np.errstate(invalid="ignore"):
                differs |= ~((own == other) | (np.abs(own - other) <= NOISE * size[waiting]))
        waiting = waiting[differs & ~leads]
    return firsts


def _first_among_ranks(keys: Ints, values: Floats, sizes: Floats, slots: Ints, dofs: DofMap) -> Bools:
    """Another rank can repeat a statement only if each of its DOFs is shared or fixed."""
    private = np.append(np.ones(dofs.size, bool), False)
    private[dofs.sharing.entries] = False
    mine = np.count_nonzero(private[np.minimum(slots, dofs.size)], axis=0) > 0
    gathered = dofs.team.gather([array[:, ~mine] for array in (keys, values, sizes)])
    start = sum(theirs[0].shape[1] for theirs in gathered[: dofs.team.rank])
    firsts = _firsts(*(np.hstack(arrays) for arrays in zip(*gathered, strict=True)))
    mine[~mine] = firsts[start : start + np.count_nonzero(~mine)]
    return mine
