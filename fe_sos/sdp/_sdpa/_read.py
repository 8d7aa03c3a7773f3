"""Reading SDPA files."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._core import Bools, Floats, Ints, PathLike, offsets
from .._build import from_entries
from .._problem import BlockSDP
from ._note import Note
from ._text import Source, is_comment, is_text, open_source, quote, split_numbers

_BYTES_PER_ITEM = 300  # at the peak of reading, for each variable, block or entry


def read_sdpa(path: PathLike) -> BlockSDP:
    """Read a file in the sparse SDPA format.

    Parameters
    ----------
    path : str or Path
        The file, which may be compressed with gzip, bzip2 or xz.

    Returns
    -------
    BlockSDP
        It has the file's variables and optimal value. A diagonal block becomes 1x1 blocks, and blocks are regrouped by
        their pattern.

    Raises
    ------
    InputError
        If the file cannot be read, is too large for the memory, or is malformed. The message then has the line number.

    Examples
    --------
    >>> from fe_sos import sdp
    >>> with open("least.dat-s", "w") as file:  # the least y with y - 2 >= 0
    ...     for line in "1", "1", "1", "1.0", "0 1 1 1 2.0", "1 1 1 1 1.0":
    ...         print(line, file=file)
    >>> round(sdp.solve(sdp.read_sdpa("least.dat-s")).objective, 4)
    2.0
    """
    with open_source(path) as source:
        header = _Header(source)
        indices, values, lines = _read_entries(source, header)
    _check_complete(source, header, indices)
    kept = _distinct(source, indices, values, lines) & (values != 0)
    (matrix, block, row, column), values = indices[:, kept], values[kept]
    values[matrix == 0] *= -1

    diagonal = header.sizes < 0
    pieces = np.where(diagonal, -header.sizes, 1)
    sizes = np.repeat(np.where(diagonal, 1, header.sizes), pieces)
    split = diagonal[block]
    block = offsets(pieces)[block] + split * row
    row[split] = column[split] = 0

    note = header.note or Note(0.0, 0, len(lines))
    count = len(sizes) - 2 * note.equalities
    paired = block >= count
    shape = 2 * note.equalities, 1 + len(header.cost)
    if note.equalities and shape[0] > -header.sizes[-1]:
        raise source.error("the last block lacks the equalities named here. Write the file again", header.note_line)
    pairs = sparse.csr_array((values[paired], (block[paired] - count, matrix[paired])), shape=shape)
    rows = pairs[: note.equalities]
    if (rows + pairs[note.equalities :]).count_nonzero():
        raise source.error("the inequality pairs named here are not opposite. Write the file again", header.note_line)
    constraints = {"equalities": rows[:, 1:], "rhs": -rows[:, [0]].toarray().ravel()}
    block, variable, row, column = (array[~paired] for array in (block, matrix - 1, row, column))
    values = values[~paired]
    return from_entries(header.cost, sizes[:count], block, variable, row, column, values, note.offset, **constraints)


class _Header:
    """Everything before the entries."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.note: Note | None = None
        self.note_line = 0
        variables = self._count("number of variables")
        sizes = self._numbers(self._count("number of blocks"), "block sizes")
        if (sizes == 0).any() or (sizes != np.round(sizes)).any():
            raise source.error("block sizes must be nonzero integers, negative for a diagonal block")
        needed = np.where(sizes < 0, -_BYTES_PER_ITEM * sizes.clip(-1e99, 0), 8 * sizes.clip(0, 1e99) ** 2).sum()
        source.require_memory(needed, "one matrix with these block sizes")
        self.sizes = sizes.astype(np.int64)
        self.cost = self._numbers(variables, "costs", lambda numbers: _is_entry(numbers, variables, self.sizes))

    def _count(self, what: str) -> int:
        (count,) = self._numbers(1, what)
        if count < 1 or not count.is_integer():
            raise self._source.error(f"the {what} must be a positive integer, not {count:g}")
        self._source.require_memory(_BYTES_PER_ITEM * float(count), f"this {what}")
        return int(count)

    def _numbers(self, count: int, what: str, is_entry: Callable[[list[float]], bool] | None = None) -> Floats:
        """So many numbers, from as many lines as it takes. Text may follow the last."""
        source = self._source
        found: list[float] = []
        width = 0
        while len(found) < count:
            line = source.next_line()
            if not line:
                raise source.error(f"the file ends before the {what}{'' if count == 1 else ' are complete'}")
            if is_comment(line):
                if note := Note.parse(line, source.error):
                    self.note, self.note_line = note, source.line
                continue
            numbers, rest = split_numbers(line)
            total = len(found) + len(numbers)
            if (rest and (total < count or not is_text(rest))) or not all(map(math.isfinite, numbers)):
                raise source.error(f'expected the {what}, but found {quote(line)}. A comment must start with " or *')
            # A short list of costs must not be filled up with the first entries.
            if width not in (0, 5) and is_entry and is_entry(numbers):
                raise source.error(f"the entries begin after {len(found)} of {count} {what}. Correct the header")
            if total > count:
                raise source.error(f"expected {count} for the {what}, but found {total} numbers. Correct the header")
            found += numbers
            width = width or len(numbers)
        return np.array(found)


def _faults(table: Floats, variables: int, sizes: Ints) -> dict[str, Bools]:
    """Each rule for entries, with those that break it."""
    matrix, block, row, column, _ = table.T
    size = sizes[np.nan_to_num(block).clip(1, len(sizes)).astype(np.int64) - 1]
    return {
        "all numbers must be finite": ~np.isfinite(table).all(axis=1),
        "the four indices must be integers": (table[:, :4] != np.floor(table[:, :4])).any(axis=1),
        f"the matrix must be from 0 to {variables}": (matrix < 0) | (matrix > variables),
        f"the block must be from 1 to {len(sizes)}": (block < 1) | (block > len(sizes)),
        "row and column must be from 1 to the block's size": (np.minimum(row, column) < 1)
        | (np.maximum(row, column) > np.abs(size)),
        "a block of negative size has only diagonal entries": (size < 0) & (row != column),
    }


def _is_entry(numbers: list[float], variables: int, sizes: Ints) -> bool:
    return len(numbers) == 5 and not np.any(list(_faults(np.array([numbers]), variables, sizes).values()))


def _read_entries(source: Source, header: _Header) -> tuple[Ints, Floats, Ints]:
    """The matrix and the zero-based block, row and column of each entry, its value and its line."""
    indices, values, lines = [np.zeros((4, 0), np.int64)], [np.zeros(0)], [np.zeros(0, np.int64)]
    count = 0
    for table, numbers in source.entries():
        faults = _faults(table, len(header.cost), header.sizes)
        for first in np.flatnonzero(np.any(list(faults.values()), axis=0))[:1]:
            rule = next(rule for rule, broken in faults.items() if broken[first])
            entry = " ".join(f"{number:.15g}" for number in table[first])
            raise source.error(f"in the entry '{entry}', {rule}", numbers[first])
        count += len(table)
        source.require_memory(_BYTES_PER_ITEM * count, "the entries up to here")
        indices.append((table[:, :4] - [0, 1, 1, 1]).T.astype(np.int64))
        values.append(table[:, 4].copy())
        lines.append(numbers)
    return np.hstack(indices), np.concatenate(values), np.concatenate(lines)


def _check_complete(source: Source, header: _Header, indices: Ints) -> None:
    """The format has no end mark, so look for what a cut leaves behind."""
    if header.note and header.note.entries != indices.shape[1]:
        raise source.error(
            f"the file ends after {indices.shape[1]} entries, but line {header.note_line} announces "
            f"{header.note.entries}. It is truncated; if it was edited, correct that count"
        )
    if header.note and not source.ends_with_newline:
        raise source.error("the last line has no end, so its value may be truncated. If it is whole, add a newline")
    for what, used, last in ("matrix", indices[0], len(header.cost)), ("block", indices[1] + 1, len(header.sizes)):
        if used.max(initial=0) < last:
            raise source.error(
                f"the file ends with no entry for {what} {last}, so it looks truncated. "
                f"If that {what} is zero, give it an entry with the value 0"
            )


def _distinct(source: Source, indices: Ints, values: Floats, lines: Ints) -> Bools:
    """A mask without the mirror images of entries. Programs disagree on any other repetition, so it is refused."""
    matrix, block, row, column = indices
    keys = np.stack([np.minimum(row, column), np.maximum(row, column), block, matrix])
    order = np.lexsort(keys)
    repeats = np.flatnonzero(~np.diff(keys[:, order]).any(axis=0))
    earlier, later = order[repeats], order[repeats + 1]
    mirrored = (row[earlier] != row[later]) & (values[earlier] == values[later]) & (np.diff(repeats, prepend=-2) > 1)
    if not mirrored.all():
        first = np.argmin(np.where(mirrored, len(values), later))
        message = f"this position was already given on line {lines[earlier[first]]}. Give each entry once"
        raise source.error(message, lines[later[first]])
    kept = np.ones(len(values), bool)
    kept[later] = False
    return kept
