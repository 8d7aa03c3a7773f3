"""Writing SDPA files."""

import bz2
import gzip
import lzma
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy import sparse

from ..._core import Floats, InputError, Ints, PathLike, as_path, atomic_write
from .._conic import ConicForm
from .._problem import BlockSDP
from ._note import Note

_CHUNK = 1 << 16
_COMPRESSORS: dict[str, Any] = {
    # Without a name and a time in the gzip header, equal problems give equal files.
    ".gz": lambda file: gzip.GzipFile("", "wb", 3, file, 0),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb", preset=1),
}


def write_sdpa(sdp: BlockSDP, path: PathLike) -> None:
    """Write an SDP in the sparse SDPA format, atomically.

    The 1x1 blocks form one diagonal block, in which each equality is a pair of inequalities. The offset stands in a
    comment: `read_sdpa` restores it and the equalities, while other programs report the cost without it.

    Parameters
    ----------
    sdp : BlockSDP
        The problem.
    path : str or Path
        The file, which is compressed if its name ends in ``.gz``, ``.bz2`` or ``.xz``.

    Raises
    ------
    InputError
        If the SDP is distributed or has no variable or no constraint, or the file cannot be created.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos import sdp
    >>> A = np.array([[2.0, 1.0], [1.0, 2.0]])  # its largest eigenvalue is the least y with y I - A semidefinite
    >>> problem = sdp.BlockSDP([1.0], (sdp.dense_family([[0]], [-A, np.eye(2)]),))
    >>> sdp.write_sdpa(problem, "eigenvalue.dat-s")
    >>> print(sdp.read_sdpa("eigenvalue.dat-s"))
    SDP with 1 variables, 0 equalities and 1 blocks of size up to 2
    """
    if not isinstance(sdp, BlockSDP):
        raise InputError(f"write_sdpa takes a BlockSDP and then a path, but got a {type(sdp).__name__} first.")
    if sdp.sharing.team.size > 1:
        raise InputError("Writing an SDPA file is serial only, but this SDP is distributed. Run on one rank.")
    form = ConicForm(sdp)
    if sdp.variable_count == 0 or form.row_count == 0:
        raise InputError("The SDPA format needs at least one variable and one constraint.")
    diagonal = form.scalar_count + 2 * form.equality_count
    sizes = form.orders.tolist() + ([-diagonal] if diagonal else [])
    indices, values = _entries(form, len(sizes))
    header = [
        str(Note(sdp.offset, form.equality_count, len(values))),
        str(sdp.variable_count),
        str(len(sizes)),
        " ".join(map(str, sizes)),
        " ".join(f"{cost:.17g}" for cost in sdp.cost.tolist()),
    ]
    compressor = _COMPRESSORS.get(as_path(path).suffix.lower(), nullcontext)
    with atomic_write(path) as file, compressor(file) as stream:
        stream.write("".join(line + "\n" for line in header).encode())
        for lines in _format(indices, values):
            stream.write(lines.encode())


def _entries(form: ConicForm, block_count: int) -> tuple[Ints, Floats]:
    """The matrix, block, row and column of each entry as the file counts them, and its value."""
    equalities, scalars = form.terms[: form.equality_count], form.terms[form.equality_count : form.first_triangle]
    square = sparse.coo_array(form.terms[form.first_triangle :])
    diagonal = sparse.coo_array(sparse.vstack([scalars, equalities, -equalities]))
    block, row, column = form.locate(form.first_triangle + square.row.astype(np.int64))
    last = np.full(diagonal.nnz, block_count)
    indices = np.hstack(
        [[square.col, block + 1, column + 1, row + 1], [diagonal.col, last, diagonal.row + 1, diagonal.row + 1]]
    )
    values = np.concatenate([square.data, diagonal.data]) * np.where(indices[0] == 0, -1, 1)
    # A last matrix or block without entries would look like a truncated file.
    last_matrix = form.terms.shape[1] - 1
    if indices[0].max(initial=0) < last_matrix or indices[1].max(initial=0) < block_count:
        indices, values = np.column_stack([indices, [last_matrix, block_count, 1, 1]]), np.append(values, 0.0)
    order = np.lexsort(indices[1::-1])
    return indices[:, order], values[order]


def _format(indices: Ints, values: Floats) -> Iterator[str]:
    for start in range(0, len(values), _CHUNK):
        # Printing a double is the slow part, and a relaxation has few distinct ones.
        distinct, which = np.unique(values[start : start + _CHUNK], return_inverse=True)
        table = np.empty((len(which), 5), object)
        table[:, :4] = indices[:, start : start + _CHUNK].T
        table[:, 4] = np.array([f"{value:.17g}" for value in distinct.tolist()], object)[which]
        yield "%d %d %d %d %s\n" * len(table) % tuple(table.ravel().tolist())
