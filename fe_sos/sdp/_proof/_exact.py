"""Sums of products without rounding, or with a known one."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..._core import EPSILON, ERROR_SLACK, TINY, Bools, Floats, Ints, offsets, sum_at

_UNDERFLOW = 1e-250  # below it Dekker's remainder may underflow, so a product is taken as it was rounded
_UNDERFLOW_ERROR = 1e-260  # more than the rounding of such a product


@dataclass(frozen=True)
class Matrix:
    """A sparse matrix that lies entry by entry within ``errors`` of ``values``."""

    values: sparse.csr_array
    errors: sparse.csr_array

    @classmethod
    def summed(cls, rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int], errors: float = 0.0) -> "Matrix":
        """The matrix in which repeated entries add up exactly. Each is uncertain by the relative ``errors``."""
        used = values != 0
        keys = rows[used].astype(np.int64) * shape[1] + columns[used]
        order = np.argsort(keys, kind="stable")
        values = values[used][order]
        keys, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
        sums = values[first]
        lost = ERROR_SLACK * errors * sum_at(np.repeat(np.arange(len(keys)), counts), abs(values), len(keys))
        for entry in np.flatnonzero(counts > 1):
            terms = values[first[entry] : first[entry] + counts[entry]].tolist()
            sums[entry] = total = _sum(terms)
            lost[entry] += ERROR_SLACK * abs(_sum([*terms, -total]))
        places = np.divmod(keys, max(shape[1], 1))
        parts = [sparse.csr_array((data, places), shape=shape) for data in (sums, lost)]
        for part in parts:
            part.eliminate_zeros()
        return cls(*parts)

    def rows(self, chosen: Bools | Ints) -> "Matrix":
        return Matrix(self.values[chosen], self.errors[chosen])

    def columns(self, chosen: Bools | Ints) -> "Matrix":
        return Matrix(self.values[:, chosen], self.errors[:, chosen])

    def residual(self, rhs: Floats, x: Floats) -> tuple[Floats, Floats]:
        """``rhs - matrix @ x`` and a bound on its error. Both are zero only where the row holds exactly."""
        a, b = self.values.data, x[self.values.indices]
        with np.errstate(all="ignore"):
            product = a * b
            (a_high, a_low), (b_high, b_low) = _split(a), _split(b)
            lost = a_low * b_low - (((product - a_high * b_high) - a_low * b_high) - a_high * b_low)  # Dekker
            underflows = (abs(product) < _UNDERFLOW) & (b != 0)
        terms = (-np.column_stack([product, np.where(underflows, 0.0, lost)])).ravel().tolist()
        bounds = pairwise((2 * self.values.indptr.astype(np.int64)).tolist())
        value = np.array([_sum([c, *terms[i:j]]) for c, (i, j) in zip(rhs.tolist(), bounds, strict=True)])
        inexact = np.diff(offsets(underflows)[self.values.indptr]) * _UNDERFLOW_ERROR
        return value, EPSILON * abs(value) + inexact + product_above(self.errors, abs(x))


def product_above(matrix: sparse.csr_array, x: Floats) -> Floats:
    """An upper bound on the product of a nonnegative matrix and vector, which is zero where the product is."""
    return (matrix @ x) * (1 + (len(x) + 4) * EPSILON) + TINY * (matrix @ (x != 0).astype(float) != 0)


def _split(x: Floats) -> tuple[Floats, Floats]:
    scaled = (2.0**27 + 1) * x
    high = scaled - (scaled - x)
    return high, x - high


def _sum(terms: list[float]) -> float:
    try:
        return math.fsum(terms)
    except (OverflowError, ValueError):
        return math.nan
