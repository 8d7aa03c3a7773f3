"""A sum of matrices, one for each piece, each on the few coordinates that its piece uses.

Neighbours share only the values at their vertex. Move any symmetric matrix on those from one to the other, and the sum
stays. So it is semidefinite if each of them can be made so, and the work is linear in the number of pieces. Nothing is
lost: for a semidefinite sum, Schur complements are such matrices.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Ints
from .._reading._affine import Affine
from .._reading._functional import Pair
from .._sdps._program import Program
from ._expansion import Expansion, require_room

_MOST_SHARED = 12  # coordinates between two blocks; each pair of them costs a variable


class Part(NamedTuple):
    """The matrix of some terms, on these ascending columns of an expansion."""

    columns: Ints
    matrix: Affine
    terms: dict[Pair, Affine]


def summed(expansion: Expansion, parts: list[Part], columns: Ints) -> Affine:
    """The symmetric sum, on columns that include those of the parts."""
    variables = np.unique(np.concatenate([[0], *(part.matrix.variables for part in parts)]))
    require_room(len(variables) * len(columns) ** 2, "The matrix of all pieces")
    values = np.zeros((len(variables), len(columns), len(columns)))
    for part in parts:
        places = np.searchsorted(columns, part.columns)
        values[np.ix_(np.searchsorted(variables, part.matrix.variables), places, places)] += part.matrix.values
    terms = {pair: coefficient for part in parts for pair, coefficient in part.terms.items()}
    return expansion.restricted(columns).without_noise(Affine(variables, values).pruned(), terms)


def impose_chain(program: Program, expansion: Expansion, parts: list[Part]) -> None:
    """Make the sum semidefinite."""
    used, has_diagonal = np.zeros((len(parts), expansion.size), bool), np.zeros(expansion.size, bool)
    for row, part in zip(used, parts, strict=True):
        row[part.columns] = True
        has_diagonal[part.columns] |= np.einsum("vii->vi", part.matrix.values).any(axis=0)
    group: list[Part] = []
    for index, part in enumerate(parts):
        group.append(part)
        shared = np.flatnonzero(used[: index + 1].any(axis=0) & used[index + 1 :].any(axis=0))
        # A row without a diagonal entry must vanish, and that shows only in the sum.
        if index + 1 < len(parts) and not (expansion.is_nodal and len(shared) <= _MOST_SHARED):
            continue
        if not has_diagonal[shared].all():
            continue
        rows, columns = np.triu_indices(len(shared))
        moved = Affine(
            program.variables(len(rows)), np.eye(len(shared))[rows, :, None] * np.eye(len(shared))[columns, None]
        )
        group.append(Part(shared, moved, {}))
        program.semidefinite(summed(expansion, group, np.unique(np.concatenate([each.columns for each in group]))))
        group = [Part(shared, moved.times(-1.0), {})]
