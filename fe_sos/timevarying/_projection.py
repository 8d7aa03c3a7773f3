"""Move points onto a set of sparse linear equalities."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._core import Floats

_SHIFT = 1e-13  # lets the equalities be dependent; repeating the step makes up for it
_STEPS = 3
_EMPTY = 1e-12  # a row this small may be all rounding, which must not be scaled up


class Equalities:
    """``matrix @ y + constants == 0``, with rows of norm one."""

    def __init__(self, matrix: sparse.csr_array, constants: Floats) -> None:
        norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        kept = np.flatnonzero(norms > _EMPTY)
        self.matrix, self.constants = sparse.diags_array(1 / norms[kept]) @ matrix[kept], constants[kept] / norms[kept]
        self._factor: Any = None

    def residual(self, y: Floats) -> Floats:
        return self.matrix @ y + self.constants

    def project(self, y: Floats) -> Floats:
        """The nearest point at which they hold to rounding, if there is one."""
        rows, size = self.matrix.shape
        if not rows:
            return y
        if self._factor is None:
            blocks = [[sparse.eye_array(size), self.matrix.T], [self.matrix, -_SHIFT * sparse.eye_array(rows)]]
            self._factor = splu(sparse.block_array(blocks, format="csc"))
        for _ in range(_STEPS):
            y = y - self._factor.solve(np.concatenate([np.zeros(size), self.residual(y)]))[:size]
        return y
