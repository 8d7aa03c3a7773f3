"""The relaxation's matrix inequalities, rounded, as blocks in their Chebyshev moments."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..._core import Floats, require_memory
from ...polynomials import legendre, moment_blocks
from ...sdp import BlockFamily, alike_blocks, float_rows
from ._discretization import REMEDY
from ._semidefinite import Matrix, coefficients

# A constraint this small, as at a root of its data, may be all rounding and have the wrong sign. It is left out.
FAINT = 1e-9


class Moments:
    """Matrices of one size and degree, less the faint ones and those that the equalities fix and satisfy.

    These, such as x(0) >= 0 beside x(0) = 0, would take the relaxation's interior away. They are the same at the two
    ``probes``, random solutions of the equalities. Dropping a wrong one could only weaken the bound.
    """

    def __init__(self, matrices: Sequence[Matrix], probes: Sequence[Floats]) -> None:
        _, self.size, self.degree, _ = matrices[0]
        linear, constant = float_rows(coefficients(matrices), len(probes[0]))
        entries = sparse.eye_array(len(constant) // (self.degree + 1))
        convert = sparse.kron(entries, legendre.to_chebyshev_moments(self.degree).T, "csr")
        self._moments = convert @ sparse.hstack([sparse.csr_array(constant[:, None]), linear], "csr")
        slots, blocks = np.arange(len(constant)).reshape(len(matrices), -1), moment_blocks(self.size, self.degree)
        self._family, needed = BlockFamily(slots, blocks), np.zeros(len(matrices), bool)
        for first, second in zip(*map(self.at, probes), strict=True):
            needed |= np.abs(first - second).max(axis=(1, 2)) > FAINT
            needed[~needed] = np.linalg.eigvalsh(first[~needed])[:, 0] < -FAINT
        self._family = BlockFamily(slots[needed], blocks)
        self.matrices = [matrices[member] for member in np.flatnonzero(needed).tolist()]
        self._parts = []  # for each block: families in the variables, with the numbers of their members
        for block in blocks:
            rows = self._family.variables[:, block.slots].ravel()
            require_memory(
                200.0 * np.diff(self._moments.indptr)[rows].sum(), "The dual of the time-varying SDP", REMEDY
            )
            terms = self._moments[rows].tocoo()
            member, entry = np.divmod(terms.row, len(block.slots))
            places = member, terms.col - 1, block.rows[entry], block.columns[entry]
            self._parts.append(
                alike_blocks(np.full(needed.sum(), block.size), *places, terms.data * block.values[entry])
            )
        self.families = [family for part in self._parts for family, _ in part]

    def at(self, y: Floats) -> list[Floats]:
        """Each of the `moment_blocks`, for all matrices."""
        return [self._family.matrices(block, self._moments @ np.append(1.0, y)) for block in self._family.blocks]

    def grams(self, remaining: Iterator[Floats]) -> list[Floats]:
        """The next Gram matrices of a solution, which are those of ``families``, arranged as in `at`."""
        stacks = [np.zeros((len(self._family), block.size, block.size)) for block in self._family.blocks]
        for stack, part in zip(stacks, self._parts, strict=True):
            for _, members in part:
                stack[members] = next(remaining)
        return stacks
