"""Operators that need not be symmetric, as blocks of a symmetric pencil whose inertia compares their dual norms."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._core import EPSILON, TINY, Floats, Team, require_memory
from ._pencil import ROUNDING, Pencil

_RESERVE = 4.0  # times the usual allowance, so that it far exceeds the rounding of the products that check a count
_VANISHED = 1e-9  # of a random error. It is about the chance that its part along a given direction is smaller still
_MAX_REFINEMENTS = 20  # so each must leave about a third of the error, or less


class BlockPencil:
    """The symmetric matrices ``[[-s X, A^T, B^T], [A, -t Y, 0], [B, 0, t Y]]``, or their first two blocks. Collective.

    A and B are combinations of the operators. For t > 0, eliminating the blocks of Y leaves
    ``S = (A^T Y^-1 A - B^T Y^-1 B) / t - s X``. So there are n negative eigenvalues, and one more for each of S.

    Parameters
    ----------
    operators
        For each, this rank's rows of it and of its transpose, or its entries of the vector l that stands for ``l l^T``.
    norms
        This rank's rows of X and of Y.
    compared
        The indices of the operators that B may use. With none there are two blocks.
    """

    def __init__(self, operators: list[Any], norms: list[Any], compared: list[int], comm: Any, prefix: str) -> None:
        self._team, (self.local_size, self.size) = Team(comm), norms[0].shape
        self._blocks = blocks = 3 if compared else 2
        placed = [(1, each) for each in operators] + [(2, operators[index]) for index in compared]
        entries = sum(each[0].size if isinstance(each, tuple) else 2 * each.size for _, each in placed)
        needed = 120 * (entries + blocks * sum(norm.size for norm in norms)) + 600 * blocks * self.local_size
        require_memory(needed, "The singular value solver", "Use a coarser mesh or more machines.", self._team)
        parts: list[Any] = []
        shares = []  # for each part, the weight that it belongs to, and its factor
        for index, (block, each) in enumerate(placed):
            if isinstance(each, tuple):
                parts.append(self._matrix({(block, 0): each[0], (0, block): each[1]}))
                shares.append((index, 1.0))
            else:  # 2 l(u) l(v) is half the difference of two squares
                ratio = self._balance(each, norms)
                parts += [self.vector(each * ratio, 0) + sign * self.vector(each / ratio, block) for sign in (1, -1)]
                shares += [(index, 0.5), (index, -0.5)]
        trial, test = norms
        # The zeros give an unknown's blocks the same neighbours, so that the ordering keeps them together as pivots.
        third = {(2, 2): test, (1, 2): test * 0.0, (2, 1): test * 0.0} if compared else {}
        parts += [self._matrix({(0, 0): -trial}), self._matrix({(1, 1): -test, **third})]
        shares += [(len(placed), 1.0), (len(placed) + 1, 1.0)]
        self._owners, self._factors = map(np.array, zip(*shares, strict=True))
        norm = self._matrix({(block, block): test if block else trial for block in range(blocks)})
        self.pencil = Pencil([*parts, norm], comm, prefix)
        self._probe = np.random.default_rng(self._team.rank).standard_normal(self.pencil.local_size)

    def vector(self, values: Floats, block: int) -> Floats:
        """With these values in one block, and zeros in the others."""
        whole = np.zeros((self._blocks, self.local_size))
        whole[block] = values
        return whole.ravel()

    def block(self, vector: Floats, block: int) -> Floats:
        return vector.reshape(self._blocks, self.local_size)[block]

    def times(self, weights: Floats, vector: Floats) -> Floats:
        """The product with the matrix. The weights are those of A, those of B, s and t; missing ones are zero."""
        spread = self._spread(weights)
        return sum((spread[i] * self.pencil.apply(i, vector) for i in np.flatnonzero(spread).tolist()), 0 * vector)

    def times_error(self, weights: Floats, vector: Floats) -> Floats:
        """A bound on the rounding error of `times`."""
        spread = abs(self._spread(weights))
        used = np.flatnonzero(spread).tolist()
        errors = (spread[index] * self.pencil.apply_error(index, vector) for index in used)
        return sum(errors, 0 * vector) * (1 + len(used) / 8)  # each addition is an eighth of ROUNDING at most

    def allowance(self, weights: Floats) -> Floats:
        """By how much a factorization lowers the diagonal."""
        return _RESERVE * ROUNDING * (abs(self._spread(weights)) @ self.pencil.row_sums)

    def is_zero(self, weights: Floats) -> bool:
        """Whether each term is zero, and does not just underflow."""
        return not self.pencil.largest_row_sums[self._spread(weights) != 0].any()

    def factor(self, weights: Floats) -> int | None:
        """Factorize, and count the negative eigenvalues of S. None if that failed. Only `is_definite` is a proof."""
        spread = self._spread(weights)
        count = self.pencil.negative_count(spread, _RESERVE * abs(spread))
        return None if count is None else count - self.size

    def is_definite(self, weights: Floats) -> bool:
        """Whether S is proved positive definite.

        Let M be the matrix with its diagonal lowered, which can only add negative eigenvalues. The pivots are those of
        some F = L D L^T, and in an indefinite factorization nothing keeps F near M. But if their inertias differ, a
        matrix between them is singular, so ``I - F^-1 M`` has an eigenvalue of one or more. Iterative refinement then
        never shrinks an error's part along its left eigenvector. So a count holds only if a random error vanishes.
        """
        if self.factor(weights) != 0:
            return False
        error, lowering = self._probe, self.allowance(weights)
        for _ in range(_MAX_REFINEMENTS):
            error = error - self.pencil.solve(self.pencil.unit * (self.times(weights, error) - lowering * error))
            if not _VANISHED < (size := math.sqrt(self._team.sum(error @ error))) < 1 / EPSILON:
                break
        return size <= _VANISHED

    def _balance(self, vector: Floats, norms: list[Any]) -> float:
        """A power of two that makes l(u) and l(v) alike in their norms, or else the rounding of one hides the other."""
        start = sum(self._team.gather(self.local_size)[: self._team.rank])
        diagonals = np.maximum([norm.diagonal(start) for norm in norms], TINY)
        trial, test = self._team.sum(diagonals**-0.5 @ abs(vector))
        return math.ldexp(1.0, (math.frexp(test)[1] - math.frexp(trial)[1]) // 2)

    def _spread(self, weights: Floats) -> Floats:
        """The weight of each of the pencil's operators, and of its norm."""
        padded = np.pad(weights, (0, self._owners[-1] + 1 - len(weights)))
        return np.append(padded[self._owners] * self._factors, 0.0)

    def _matrix(self, blocks: dict[tuple[int, int], Any]) -> Any:
        """This rank's rows. Each rank holds its part of the first block, then of the second, and so on."""
        sizes = np.array(self._team.gather(self.local_size))
        ends = np.cumsum(sizes)
        entries = []
        for (row, column), matrix in blocks.items():
            listed = matrix.tocoo()
            owners = np.searchsorted(ends, listed.col, side="right")
            columns = listed.col + (self._blocks - 1) * (ends - sizes)[owners] + column * sizes[owners]
            entries.append((listed.data, listed.row + row * self.local_size, columns))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        shape = self._blocks * self.local_size, self._blocks * self.size
        return sparse.csr_array((values, (rows, columns)), shape=shape)
