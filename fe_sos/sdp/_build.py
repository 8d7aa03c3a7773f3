"""Ways to state an SDP without writing templates by hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import Floats, InputError, Ints, equal_rows, groups, offsets, ranges, sum_at
from ._problem import CONSTANT, Block, BlockFamily, BlockSDP


def dense_family(variables: ArrayLike, *blocks: ArrayLike) -> BlockFamily:
    """Make the family of the matrices ``F[0] + sum(y[v[i]] * F[i + 1])``, for each row ``v`` of ``variables``.

    Parameters
    ----------
    variables : array_like of int
        A row for each member.
    *blocks : array_like
        Each F has the shape (1 + len(v), size, size), with a leading axis of members if it differs between them. A
        matrix stands for its symmetric part.

    Returns
    -------
    BlockFamily
        With one template for each F.

    Raises
    ------
    InputError
        If the variables are not integers, or a block has another shape.

    Examples
    --------
    >>> from fe_sos import sdp
    >>> family = sdp.dense_family([[0], [1]], [[[-1]], [[1]]])  # y[0] >= 1 and y[1] >= 1
    >>> round(sdp.solve(sdp.BlockSDP([1.0, 2.0], (family,))).objective, 4)
    3.0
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
    """Make an SDP from a list of matrix entries.

    An off-diagonal entry is given once, in either triangle. Repeated entries add.

    Parameters
    ----------
    cost : array_like
        One number per variable.
    sizes : array_like of int
        The number of rows of each block.
    block, variable, row, column : array_like of int
        The indices of each entry, from zero. The variable -1 is the constant term.
    value : array_like
        The value of each entry.
    offset : float, default 0
        The constant in the cost.
    **constraints
        The ``equalities`` and ``rhs`` of `BlockSDP`.

    Returns
    -------
    BlockSDP
        Blocks of one pattern become one family, so their order changes.

    Raises
    ------
    InputError
        If the lengths differ, an index is out of range, or the data are not finite.

    Examples
    --------
    >>> from fe_sos import sdp
    >>> entries = {"block": [0, 0, 0], "variable": [0, -1, 0], "row": [0, 1, 1], "column": [0, 0, 1]}
    >>> problem = sdp.from_entries([1.0], [2], **entries, value=[1, 2, 1])  # [[y, 2], [2, y]]
    >>> round(sdp.solve(problem).objective, 4)
    2.0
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
