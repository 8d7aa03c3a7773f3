"""Ways to state an SDP without writing templates by hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import Floats, InputError, Ints, equal_rows, groups, offsets, ranges, sum_at
from ._problem import CONSTANT, Block, BlockFamily, BlockSDP


def dense_family(variables: ArrayLike, *blocks: ArrayLike) -> BlockFamily:
    """The family of the matrices ``F[0] + sum(y[v[i]] * F[i + 1])``, for each row ``v`` of ``variables``.

    Each block F has the shape (1 + len(v), size, size), with a leading axis of members if it differs between them.
    A matrix stands for its symmetric part.
    """
    table = np.atleast_2d(_integers(variables))
    templates = []
    for given in blocks:
        stack = np.asarray(given, dtype=float)
        if stack.ndim not in (3, 4) or stack.shape[-3:] != (table.shape[1] + 1, stack.shape[-1], stack.shape[-1]):
            raise InputError(f"A block needs {table.shape[1] + 1} square matrices, but has the shape {stack.shape}.")
        stack = (stack + stack.swapaxes(-1, -2)) / 2
        used = (stack != 0).any(axis=0) if stack.ndim == 4 else stack != 0
        terms, rows, columns = np.nonzero(np.tril(used))
        templates.append(Block(stack.shape[-1], rows, columns, terms - 1, stack[..., terms, rows, columns]))
    return BlockFamily(table, tuple(templates))


def from_entries(
    cost: ArrayLike,
    sizes: Sequence[int] | Ints,
    block: ArrayLike,
    variable: ArrayLike,
    row: ArrayLike,
    column: ArrayLike,
    value: ArrayLike,
    offset: float = 0.0,
    **constraints: Any,
) -> BlockSDP:
    """The SDP with these matrix entries. Blocks of one pattern become one family, so their order changes.

    Indices are zero-based, and the variable -1 is the constant term. An off-diagonal entry is given once, in either
    triangle; repeated entries add. ``constraints`` are the ``equalities`` and ``rhs`` of `BlockSDP`.
    """
    sizes, block, variable, row, column = map(_integers, (sizes, block, variable, row, column))
    value = np.asarray(value, dtype=float)
    if sizes.ndim != 1 or value.ndim != 1 or any(a.shape != value.shape for a in (block, variable, row, column)):
        raise InputError("Give a vector of sizes, and the entries as five vectors of one length.")
    if ((block < 0) | (block >= len(sizes)) | (variable < CONSTANT)).any():
        raise InputError(f"Each entry needs a block below {len(sizes)} and a variable of at least -1.")
    families = tuple(family for family, _ in alike_blocks(sizes, block, variable, row, column, value))
    return BlockSDP(np.asarray(cost), families, offset, **constraints)


def _integers(given: ArrayLike) -> Ints:
    array = np.asarray(given)
    if array.size and array.dtype.kind not in "iu":
        raise InputError(f"Sizes and indices must be integers, not {array.dtype}.")
    return array.astype(np.int64, copy=False)


def alike_blocks(
    sizes: Ints, block: Ints, variable: Ints, row: Ints, column: Ints, value: Floats
) -> list[tuple[BlockFamily, Ints]]:
    """The families of `from_entries`, each with the numbers of the blocks that are its members."""
    keys = np.stack([block, variable, np.maximum(row, column), np.minimum(row, column)])
    order = np.lexsort(keys[::-1])
    keys = keys[:, order]
    fresh = np.ones(len(order), bool)
    fresh[1:] = np.diff(keys, axis=1).any(axis=0)
    values = sum_at(np.cumsum(fresh) - 1, value[order], int(fresh.sum()))
    block, variable, row, column = keys[:, fresh].astype(np.int64)
    lengths = np.bincount(block, minlength=len(sizes))
    starts = offsets(lengths)
    opens_slot = (variable != CONSTANT) & ((np.diff(variable, prepend=-2) != 0) | (np.diff(block, prepend=-1) != 0))
    opened = offsets(opens_slot.astype(np.int64))
    slot = opened[1:] - opened[starts[block]] - 1
    families = []
    for length, members in groups(lengths):
        entries = ranges(starts[members], lengths[members]).reshape(len(members), length)
        patterns = np.column_stack([sizes[members], slot[entries], row[entries], column[entries]])
        for alike in equal_rows(patterns):
            own, first = entries[alike], entries[alike[0]]
            shared = (values[own] == values[first]).all()
            size = int(sizes[members[alike[0]]])
            template = Block(size, row[first], column[first], slot[first], values[first if shared else own])
            families.append((BlockFamily(variable[own[:, opens_slot[first]]], (template,)), members[alike]))
    return families
