"""The pieces that equality rows add to the Newton system.

The system is ``[[M + E' diag(rho) E, E'], [E, 0]]``. The term in rho changes no solution, but keeps the first block
definite where M is so only on the null space of E. A long row would make it dense, so it has no such term.
"""

import numpy as np

from ..._core import Floats, Ints, groups, segments_by_length
from .._problem import BlockSDP

_SHORT_ROW = 64
_SHORT_ROW_PER_WIDTH = 4
_PROXIMAL = 1e-7  # the pivot of a variable that is only in long rows; refinement makes up for it


class EqualityPieces:
    def __init__(self, sdp: BlockSDP) -> None:
        self._matrix, count = sdp.equalities, sdp.variable_count
        self._sharing, self._absent = sdp.sharing, not sdp.sharing.team.any(len(sdp.rhs))
        self._squares = self._matrix.multiply(self._matrix).tocsr()
        limit = max([_SHORT_ROW, *(_SHORT_ROW_PER_WIDTH * family.variables.shape[1] for family in sdp.families)])
        lengths = np.diff(self._matrix.indptr)
        self._short = lengths <= limit
        self.tables: list[Ints] = []
        self._bundles: list[tuple[Ints, Floats]] = []
        columns = self._matrix.indices.astype(np.int64)
        for rows, entries in segments_by_length(self._matrix.indptr.astype(np.int64)):
            if not self._short[rows[0]]:
                continue
            # Rows on the same variables share one piece.
            _, pattern, repeats = np.unique(columns[entries], axis=0, return_inverse=True, return_counts=True)
            by_pattern = np.argsort(pattern.ravel(), kind="stable")
            for height, chosen in groups(repeats[pattern.ravel()[by_pattern]]):
                bundles = by_pattern[chosen].reshape(-1, height)
                self.tables.append(np.column_stack([columns[entries[bundles[:, 0]]], count + rows[bundles]]))
                self._bundles.append((rows[bundles], self._matrix.data[entries[bundles]]))
        row_of = np.repeat(np.arange(len(lengths)), lengths)
        long = ~self._short[row_of]
        self.tables.append(np.column_stack([columns[long], count + row_of[long]]))
        self._long_values = self._matrix.data[long]
        in_piece = np.zeros(count, bool)
        for table in (*(family.variables for family in sdp.families), columns[~long]):
            in_piece[table] = True
        self._unsupported = np.intersect1d(np.flatnonzero(~in_piece), columns)
        self.tables.append(self._unsupported[:, None])
        self.rho = np.zeros(len(lengths))

    def write(self, values: Floats, diagonal: Floats) -> Floats:
        """Write the pieces for a matrix M with this diagonal. Returns the size to expect of each pivot. Collective."""
        if self._absent:
            return np.where(diagonal > 0, diagonal, 1.0)
        diagonal = self._sharing.accumulate(self._complete(diagonal) * self._sharing.owned(len(diagonal)))
        spread = self._squares @ (1 / diagonal)
        spread[spread == 0] = 1.0
        self.rho = self._short / spread
        at = 0
        for rows, dense in self._bundles:
            count, height, length = dense.shape
            piece = np.zeros((count, length + height, length + height))
            piece[:, :length, :length] = dense.transpose(0, 2, 1) @ (self.rho[rows][:, :, None] * dense)
            piece[:, length:, :length] = dense
            packed = piece[:, np.tri(length + height, dtype=bool)].ravel()
            values[at : at + len(packed)] = packed
            at += len(packed)
        values[at + 1 : at + 3 * len(self._long_values) : 3] = self._long_values
        at += 3 * len(self._long_values)
        values[at : at + len(self._unsupported)] = _PROXIMAL * diagonal[self._unsupported]
        return np.concatenate([diagonal + self._sharing.accumulate(self._squares.T @ self.rho), spread])

    @property
    def all_short(self) -> bool:
        """Collective."""
        return not self._sharing.team.any(not self._short.all())

    def roots(self, weights: Floats) -> list[tuple[Ints, Floats]]:
        """Each piece of short rows as its variables and its columns of R, where ``R R' = E' diag(weights) E``."""
        return [
            (unknowns[: piece.shape[1]], piece.T)
            for table, (rows, dense) in zip(self.tables, self._bundles, strict=False)
            for unknowns, piece in zip(table, np.sqrt(weights[rows])[:, :, None] * dense, strict=True)
        ]

    def _complete(self, diagonal: Floats) -> Floats:
        """A variable that is in no block takes its scale from those that it is tied to."""
        diagonal = diagonal.copy()
        for _ in range(3):
            if diagonal.all():
                break
            spread = self._squares @ _reciprocal(diagonal)
            diagonal = np.where(diagonal > 0, diagonal, self._squares.T @ _reciprocal(spread))
        known = diagonal > 0
        return np.where(known, diagonal, np.exp(np.log(diagonal[known]).mean()) if known.any() else 1.0)


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)
