"""The relaxation's matrix inequalities as block families, with one member for each cell."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core import Floats, Ints, require_memory
from ..sdp import Block, BlockFamily
from ._discretization import REMEDY
from ._projection import Equalities

# A constraint this small, as at a root of its data, may be all rounding and have the wrong sign. It is left out.
FAINT = 1e-9


class CellFamily(NamedTuple):
    family: BlockFamily
    cells: Ints  # of each member
    sources: Ints  # which call of `family_of` made it


def family_of(
    entries: list[sparse.csr_array], templates: tuple[Block, ...], table: Ints, cells: Ints, source: int
) -> CellFamily:
    """Put each entry's moments, a local matrix on the slots of ``table``, into the templates' own slots."""
    total, width = table.shape
    count, moments = entries[0].shape[0] // total, sparse.vstack(entries).tocoo()
    entry, rest = np.divmod(moments.row.astype(np.int64), total * count)
    cell, k = np.divmod(rest, count)
    # The pattern lists the pairs of a moment and a slot that occur on any cell.
    pattern, position = np.unique((entry * count + k) * width + moments.col, return_inverse=True)
    values = sparse.csr_array((moments.data, (position, cell)), shape=(len(pattern), total))[:, cells]
    moment, slot = np.divmod(pattern, width)
    used = np.union1d(slot, [0])  # slot 0 is the constant
    slot = np.searchsorted(used, slot)
    shape = len(entries) * count, len(pattern)
    of_moment = sparse.csr_array((np.ones(len(pattern)), (moment, np.arange(len(pattern)))), shape)
    products = sum(int(np.diff(of_moment.indptr)[block.slots].sum()) for block in templates)
    require_memory(products * (100.0 + 50 * len(cells)), "The dual of the time-varying SDP", REMEDY)
    blocks = []
    for block in templates:
        pairs = of_moment[block.slots].tocoo()
        keys = (block.rows * block.size + block.columns)[pairs.row] * len(used) + slot[pairs.col]
        keys, target = np.unique(keys, return_inverse=True)
        collect = sparse.csr_array((block.values[pairs.row], (target, pairs.col)), shape=(len(keys), len(pattern)))
        place, own = np.divmod(keys, len(used))
        rows, columns = np.divmod(place, block.size)
        blocks.append(Block(block.size, rows, columns, own - 1, _shared((collect @ values).toarray().T)))
    return CellFamily(BlockFamily(table[cells][:, used[1:]], tuple(blocks)), cells, np.full(len(cells), source))


def without_pinned(families: list[CellFamily], equalities: Equalities) -> list[CellFamily]:
    """Drop faint members, and those that the equalities fix and satisfy, such as x(0) >= 0 beside x(0) = 0.

    They would take the relaxation's interior away. Dropping a wrong one could only weaken the bound.
    """
    points = [equalities.project(y) for y in np.random.default_rng(0).standard_normal((2, equalities.matrix.shape[1]))]
    kept = []
    for family, cells, sources in families:
        needed = np.zeros(len(family), bool)
        for block in family.blocks:
            first, second = (family.matrices(block, y) for y in points)
            needed |= np.abs(first - second).max(axis=(1, 2)) > FAINT
            needed[~needed] = np.linalg.eigvalsh(first[~needed])[:, 0] < -FAINT
        if needed.any():
            blocks = tuple(replace(b, values=b.values[needed]) if b.values.ndim == 2 else b for b in family.blocks)
            kept.append(CellFamily(BlockFamily(family.variables[needed], blocks), cells[needed], sources[needed]))
    return kept


def merged(families: list[CellFamily]) -> list[CellFamily]:
    """Join the families of one pattern, such as the capacities of all pipes: the solver batches within a family."""
    alike: dict[Any, list[CellFamily]] = {}
    for item in families:
        patterns = ((b.size, b.rows.tobytes(), b.columns.tobytes(), b.slots.tobytes()) for b in item.family.blocks)
        alike.setdefault((item.family.variables.shape[1], *patterns), []).append(item)
    return [group[0] if len(group) == 1 else _joined(group) for group in alike.values()]


def _joined(group: list[CellFamily]) -> CellFamily:
    blocks = []
    for k, block in enumerate(group[0].family.blocks):
        values = [np.broadcast_to(family.blocks[k].values, (len(family), len(block.slots))) for family, *_ in group]
        blocks.append(replace(block, values=_shared(np.vstack(values))))
    variables = np.vstack([family.variables for family, *_ in group])
    cells, sources = (np.concatenate([item[k] for item in group]) for k in (1, 2))  # type: ignore[misc]
    return CellFamily(BlockFamily(variables, tuple(blocks)), cells, sources)


def _shared(values: Floats) -> Floats:
    """One row for all members, where they agree."""
    return np.ascontiguousarray(values[0] if (values == values[0]).all() else values)
