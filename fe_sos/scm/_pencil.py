"""The fixed operators and the norm, distributed by rows."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from .._core import EPSILON, Floats, Team

# What a product or a factorization is charged for rounding, relative to the absolute row sums.
ROUNDING = 8 * EPSILON
_SHORT_ROW = 32  # a longer row is summed term by term too, so its charge grows with its length

NOT_DEFINITE = (
    "The norm is not positive definite. Add a mass term such as inner(u, v) * dx for every field, "
    "or boundary conditions that remove its null space."
)


class Pencil:
    """Symmetric operators ``F[0], ..., F[Q - 1]`` and the norm ``F[Q]``.

    The unknowns are scaled by powers of two, which is exact, so that the norm's diagonal is near one.

    Parameters
    ----------
    operators
        For each, this rank's rows as a SciPy CSR matrix, or its entries of the vector l that stands for ``l l^T``.
        The norm is last. They are scaled in place.
    """

    def __init__(self, operators: list[Any], comm: Any) -> None:
        self.comm, self.team = comm, Team(comm)
        self.local_size, self.size = operators[-1].shape
        self.start = sum(self.team.gather(self.local_size)[: self.team.rank])
        diagonal = operators[-1].diagonal(self.start)
        self.team.require((diagonal > 0).all(), NOT_DEFINITE)
        self.scaling = 2.0 ** -np.round(np.log2(diagonal) / 2)
        everywhere = np.concatenate(self.team.gather(self.scaling))
        self.count = len(operators) - 1
        self.row_sums = np.empty((len(operators), self.local_size))
        self.vectors: dict[int, Floats] = {}
        self.matrices: dict[int, Any] = {}
        for index, operator in enumerate(operators):
            if sparse.issparse(operator):
                operator.sum_duplicates()
                operator.data *= np.repeat(self.scaling, np.diff(operator.indptr)) * everywhere[operator.indices]
                self.row_sums[index] = abs(operator).sum(axis=1) * np.maximum(np.diff(operator.indptr) / _SHORT_ROW, 1)
                csr = operator.indptr.astype(PETSc.IntType), operator.indices.astype(PETSc.IntType), operator.data
                self.matrices[index] = PETSc.Mat().createAIJ(((self.local_size, self.size),) * 2, csr=csr, comm=comm)
            else:
                operator *= self.scaling
                self.row_sums[index] = abs(operator) * self.team.sum(abs(operator).sum())
                self.vectors[index] = operator
        self.largest_row_sums = np.max(self.team.gather(self.row_sums.max(axis=1, initial=0.0)), axis=0)
        self.norm = self.matrices[self.count]
        self._input, self._output = self.norm.createVecs()

    def apply(self, index: int, vector: Floats) -> Floats:
        """``F[index] @ vector``."""
        if index in self.vectors:
            return self.vectors[index] * self.team.sum(pairwise_products(self.vectors[index], vector))
        self._input.array[:] = vector
        self.matrices[index].mult(self._input, self._output)
        return self._output.array_r.copy()


def pairwise_products(rows: Floats, vector: Floats) -> Any:
    """``rows @ vector``, summed in pairs. The error of BLAS would outgrow `ROUNDING` with the number of unknowns."""
    return (rows * vector).sum(axis=-1)
