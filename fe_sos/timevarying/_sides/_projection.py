"""Move points onto a set of sparse linear equalities."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core import Floats

_SHIFT = 1e-13  # lets the equalities be dependent; repeating the step makes up for it
_STEPS = 3
_EMPTY = 1e-12  # a row this small may be all rounding, which must not be scaled up


class Equalities:
    """``matrix @ y + constants == 0``, with rows of norm one."""

    def __init__(self, matrix: sparse.csr_array, constants: Floats) -> None:
        norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        kept = np.flatnonzero(norms > _EMPTY)
        self.matrix, self.constants = sparse.diags_array(1 / norms[kept]) @ matrix[kept], constants[kept] / norms[kept]

    @cached_property
    def _factor(self) -> Any:
        rows, size = self.matrix.shape
        blocks = [[sparse.eye_array(size), self.matrix.T], [self.matrix, -_SHIFT * sparse.eye_array(rows)]]
        return splu(sparse.block_array(blocks, format="csc"))

    def project(self, y: Floats) -> Floats:
        """The nearest point at which they hold to rounding, if there is one."""
        for _ in range(_STEPS if len(self.constants) else 0):
            y = y - self._factor.solve(np.append(np.zeros(len(y)), self.matrix @ y + self.constants))[: len(y)]
        return y
