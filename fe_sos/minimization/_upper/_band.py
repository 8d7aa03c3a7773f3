"""Newton's matrix on one rank, factored by LAPACK if its band is narrow. It serves no proof.

MUMPS polls MPI at each of its many tiny fronts. That is most of its time on such a matrix, and takes up to twice as
long in a job of several ranks, even if the matrix is on one of them.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._core import Bools, Floats, Ints, PETSc, Team, sum_at
from ...spectral import SymmetricMatrix

_WIDEST = 64  # diagonals below the main one, up to which a row's flops cost less than MUMPS's overhead


def narrow_if_possible(team: Team, size: int, rows: Ints, columns: Ints, prefix: str) -> SymmetricMatrix:
    """Unless the user has options for the factorization. Collective."""
    if team.size == 1 and size and not PETSc.Options(prefix).getAll():
        kept = (rows >= 0) & (columns >= 0)
        graph = sparse.csr_array((np.ones(kept.sum(), bool), (rows[kept], columns[kept])), (size, size))
        places = np.argsort(reverse_cuthill_mckee(graph))
        if (width := int(np.abs(places[rows] - places[columns])[kept].max(initial=0))) <= _WIDEST:
            return BandMatrix(places, width, rows, columns, prefix)
    return SymmetricMatrix(team, size, rows, columns, prefix)


class BandMatrix(SymmetricMatrix):
    """Row i stands at ``places[i]`` of the band. `factor` tells definite from indefinite, but counts no further."""

    def __init__(self, places: Ints, width: int, rows: Ints, columns: Ints, prefix: str) -> None:
        self._places, self._order, self._width = places, np.argsort(places), width
        self._kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        left, right = places[rows[self._kept]], places[columns[self._kept]]
        self._slots = np.minimum(left, right) * (width + 1) + np.abs(left - right)
        self._shares = np.where(left == right, 1.0, 0.5)
        self._pivots: Ints | None = None
        super().__init__(Team(), len(places), rows, columns, prefix)

    def set(self, values: Floats) -> None:
        super().set(values)
        entries = sum_at(self._slots, self._shares * values[self._kept], self.size * (self._width + 1))
        self._band = entries.reshape(self.size, -1).T  # entry (k, j) is that of row j + k and column j

    def factor(self, added_diagonal: Floats | float, held: Bools | None = None) -> int | None:
        size, width, band = self.size, self._width, self._band.copy("F")
        band[0, self._places] += added_diagonal
        if held is not None and held.any():
            held = held[self._order]
            band[0, held] = np.abs(band[0, held]) + (band[0, held] == 0)
            for k in range(1, width + 1):
                band[k, :-k] *= ~(held[k:] | held[:-k])
        if not np.isfinite(band).all():
            return None
        (self._factors, failed), self._pivots = lapack.dpbtrf(band, lower=True), None
        if not failed:
            return 0
        whole = np.zeros((3 * width + 1, size), order="F")  # the first rows are room for the pivoting
        whole[2 * width :] = band
        for k in range(1, width + 1):
            whole[2 * width - k, k:] = band[k, :-k]
        self._factors, self._pivots, singular = lapack.dgbtrf(whole, width, width, overwrite_ab=True)
        return None if singular else 1

    def solve(self, rhs: Floats) -> Floats:
        if self._pivots is None:
            solution, _ = lapack.dpbtrs(self._factors, rhs[self._order], lower=True)
        else:
            solution, _ = lapack.dgbtrs(self._factors, self._width, self._width, rhs[self._order], self._pivots)
        return solution[self._places]
