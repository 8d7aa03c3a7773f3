"""Arrays that are affine in numbered variables, and linear algebra that keeps exact zeros exact."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._core import EPSILON, Floats, Ints

# A sum this far below its terms counts as zero: the terms were rounded a few times, so not even its sign is known.
CANCELLED = 8 * EPSILON
NOISE = 256 * EPSILON  # beside the largest entry of a fitted series, or of a matrix that was built from one
# An equation whose relative error grows beyond this in an elimination is no longer the one that was stated.
_BLURRED = 1e-8


@dataclass(frozen=True)
class Affine:
    """``sum(y[variables[i]] * values[i])``. The variable 0 is the number one, and the decisions follow it."""

    variables: Ints
    values: Floats

    @classmethod
    def single(cls, variable: int, value: ArrayLike) -> "Affine":
        return cls(np.array([variable]), np.array([value], dtype=float))

    @classmethod
    def dense(cls, values: Floats) -> "Affine":
        """From one array for each of the variables 0, 1, ..."""
        return cls(np.arange(len(values)), values).pruned()

    @classmethod
    def total(cls, parts: Iterable["Affine"], shape: tuple[int, ...]) -> "Affine":
        """The sum of parts, each padded with zeros to the shape."""
        parts = list(parts)
        variables = np.unique(np.concatenate([[0], *(part.variables for part in parts)]))
        values = np.zeros((len(variables), *shape))
        for part in parts:
            corner = values[tuple(map(slice, (None, *part.values.shape[1:])))]
            corner[np.searchsorted(variables, part.variables)] += part.values
        return cls(variables, values).pruned()

    @property
    def is_fixed(self) -> bool:
        return not self.variables.any()

    def pruned(self) -> "Affine":
        used = self.values.any(axis=tuple(range(1, self.values.ndim)))
        return self if used.all() else Affine(self.variables[used], self.values[used])

    def map(self, linear: Callable[[Floats], Floats]) -> "Affine":
        """Apply a linear map that leaves the leading axis alone."""
        return Affine(self.variables, linear(self.values))

    def times(self, array: ArrayLike) -> "Affine":
        """The outer product with an array or a number."""
        return Affine(self.variables, np.multiply.outer(self.values, array))

    def table(self, variables: Ints) -> Floats:
        """A row for each entry, and a column for each of these ascending variables. Its other ones are left out."""
        table, own = np.zeros((math.prod(self.values.shape[1:]), len(variables))), np.isin(self.variables, variables)
        table[:, np.searchsorted(variables, self.variables[own])] = self.values[own].reshape(own.sum(), len(table)).T
        return table

    def at(self, y: Floats) -> Floats:
        return np.tensordot(y[self.variables], self.values, 1)


def cancel(values: Floats, magnitudes: Floats, share: float = CANCELLED) -> Floats:
    """The values, with zero for those that are only the rounding of terms of these magnitudes."""
    return np.where(np.abs(values) <= share * magnitudes, 0.0, values)


def clean_product(left: Floats, right: Floats) -> Floats:
    return cancel(left @ right, np.abs(left) @ np.abs(right))


def pivot_rows(rows: Floats, magnitudes: Floats, priority: Ints) -> tuple[Floats, dict[int, int], bool]:
    """A basis of the null space, the row that eliminates each other column, and whether that is accurate.

    Each row eliminates its largest entry among those of the highest priority. Dependence is judged entry by entry
    against the ``magnitudes`` of the terms that made it, so it does not depend on the units of rows or columns.
    """
    given, given_magnitudes = rows, magnitudes
    rows, magnitudes = cancel(rows, magnitudes), magnitudes.copy()
    pivots: dict[int, int] = {}
    accurate = True
    for index, row in enumerate(rows):
        if not row.any():
            continue
        accurate &= bool(EPSILON * magnitudes[index, row != 0].max() <= _BLURRED * np.abs(row).max())
        pivot = int(np.argmax(np.abs(row) * (priority == priority[row != 0].max())))
        magnitudes[index] /= abs(row[pivot])
        row /= row[pivot]
        others = np.setdiff1d(np.flatnonzero(rows[:, pivot]), index)
        factors = rows[others, pivot, None]
        # The factor and the pivot are uncertain too.
        spread = magnitudes[others, pivot, None] + np.abs(factors) * magnitudes[index, pivot]
        magnitudes[others] = np.maximum(magnitudes[others], np.abs(factors) * magnitudes[index])
        magnitudes[others] = np.maximum(magnitudes[others], spread / 2 * np.abs(row))
        rows[others] = cancel(rows[others] - factors * row, magnitudes[others])
        pivots[pivot] = index
    free = np.setdiff1d(np.arange(rows.shape[1]), list(pivots))
    basis = np.zeros((rows.shape[1], len(free)))
    basis[free, np.arange(len(free))] = 1.0
    basis[list(pivots)] = -rows[list(pivots.values())][:, free]
    # After much cancellation, an entry that matters may have been taken for rounding.
    accurate &= bool((np.abs(given @ basis) <= _BLURRED * given_magnitudes @ np.abs(basis)).all())
    return basis, pivots, accurate
