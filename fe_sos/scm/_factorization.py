"""Counting the eigenvalues below a shift, by a sparse LDL^T factorization and Sylvester's law of inertia."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from .._core import EPSILON, Bools, Floats, InputError, SolverError, offsets
from ..spectral import Mumps, Ordering
from ._pencil import ROUNDING, Pencil


class Factorization:
    """``sum(weights[q] * F[q])``, factorized by MUMPS. One pattern and one ordering serve all weights.

    A term ``c l l^T`` becomes a border ``s l`` with the corner ``-s^2 / c``. Eliminating the corner gives the term
    back, so the bordered matrix has the operator's negative eigenvalues and one more for each c >= 0.
    """

    def __init__(self, pencil: Pencil, operators: list[Any], options_prefix: str) -> None:
        self._pencil, self._prefix = pencil, options_prefix
        self._borders = list(pencil.vectors)
        self._size = pencil.size + len(self._borders)
        last = pencil.team.rank == pencil.team.size - 1
        self._local_size = pencil.local_size + (len(self._borders) if last else 0)
        entries = [self._upper_entries(index, operator) for index, operator in enumerate(operators)]
        diagonal = np.arange(self._local_size) * (self._size + 1) + pencil.start
        pattern = np.sort(np.concatenate([diagonal, *(keys for keys, _ in entries)]), kind="stable")
        pattern = pattern[np.diff(pattern, prepend=-1) != 0]
        self._diagonal = np.searchsorted(pattern, diagonal)
        self._table = sparse.csc_array(
            (
                np.concatenate([values for _, values in entries]),
                np.concatenate([np.searchsorted(pattern, keys) for keys, _ in entries]),
                offsets(np.array([len(keys) for keys, _ in entries])),
            ),
            shape=(len(pattern), len(operators)),
        )
        self._border_table = self._table[:, self._borders]
        self._border_sums = pencil.team.sum(np.array([abs(vector).sum() for vector in pencil.vectors.values()]))
        self._border_lengths = pencil.team.sum(np.array([np.count_nonzero(each) for each in pencil.vectors.values()]))
        self._pointers = np.append(self._diagonal, len(pattern)).astype(PETSc.IntType)
        self._columns = (pattern % self._size).astype(PETSc.IntType)
        sizes = ((self._local_size, self._size),) * 2
        self._matrix = PETSc.Mat().createSBAIJ(sizes, 1, csr=(self._pointers, self._columns), comm=pencil.comm)
        self._input, self._output = self._matrix.createVecs()
        # Nested dissection repays its cost on large meshes in three dimensions, but is quadratic in a dense border.
        well_connected = pencil.size > 20_000 and pencil.team.sum(len(pattern)) > 5 * pencil.size
        ordering = Ordering.AUTOMATIC if well_connected and not self._borders else Ordering.QUASI_DENSE_MINIMUM_DEGREE
        self._solver = Mumps(self._matrix, options_prefix, ordering, pivoting=True)

    @property
    def count(self) -> int:
        return self._solver.count

    def _upper_entries(self, index: int, operator: Any) -> tuple[Any, Floats]:
        """Keys that order this rank's entries of the upper triangle by rows, and the values."""
        if index in self._borders:
            rows = np.flatnonzero(operator)
            return rows * self._size + self._pencil.size + self._borders.index(index), operator[rows]
        rows = np.repeat(np.arange(operator.shape[0]), np.diff(operator.indptr))
        upper = operator.indices >= rows + self._pencil.start
        return rows[upper] * self._size + operator.indices[upper], operator.data[upper]

    def negative_count(self, weights: Floats, magnitudes: Floats, skipped: Bools | None = None) -> int | None:
        """Factorize, and count the negative eigenvalues. None if the matrix is singular.

        The diagonal is first lowered by an allowance for rounding, in proportion to ``magnitudes >= |weights|``,
        so that a count of zero shows the exact operator to be positive definite. The ``skipped`` rows, which
        must be zero, are left out.
        """
        pencil = self._pencil
        largest = magnitudes @ pencil.largest_row_sums
        if not np.isfinite(largest):
            raise SolverError("The operator's entries overflow. Rescale the problem.")
        if largest == 0:
            return None
        unit = 2.0 ** -np.ceil(np.log2(largest))
        factors = unit * weights
        # A corner collects one rounding error from each entry of its border, and they may all have one sign.
        strengths = factors[self._borders] - abs(factors[self._borders]) * self._border_lengths * EPSILON / 2
        factors[self._borders] = 0.0
        values = self._table @ factors
        values[self._diagonal[: pencil.local_size]] -= (ROUNDING * unit * magnitudes) @ pencil.row_sums
        if skipped is not None:
            values[self._diagonal[: pencil.local_size][skipped]] = 1.0
        if self._borders:
            self._add_borders(values, strengths)
        self._matrix.setValuesCSR(self._pointers, self._columns, values)
        self._matrix.assemble()
        pivots = self._negative_pivots()
        count = -1 if pivots is None else pivots - int((strengths >= 0).sum())
        return count if count >= 0 else None

    def _add_borders(self, values: Floats, strengths: Floats) -> None:
        # A border that outweighed the sparse entries would make MUMPS put off every pivot, into one dense front.
        largest = max(self._pencil.team.max(abs(values).max(initial=0.0)), ROUNDING**2)
        roots = np.sqrt(abs(strengths))
        shrinking = largest / np.maximum(roots * self._border_sums, largest)
        values += self._border_table @ (roots * shrinking)
        if self._local_size > self._pencil.local_size:
            values[self._diagonal[self._pencil.local_size :]] = np.where(strengths < 0, 1.0, -1.0) * shrinking**2

    def solve(self, rhs: Floats) -> Floats:
        """Apply a positive multiple of the inverse of the operator that was factorized last."""
        self._input.array[: len(rhs)] = rhs
        self._solver.solve(self._input, self._output)
        return self._output.array_r[: len(rhs)].copy()

    def _negative_pivots(self) -> int | None:
        if not self._solver.in_double_precision:
            raise InputError(
                "A factorization in another precision is inexact, so it would prove nothing. "
                f"Leave -{self._prefix}pc_precision unset."
            )
        self._solver.analyse()
        pivots = self._solver.factor() if self._solver.exact else None
        if not self._solver.exact:  # a retry reads the options again
            self._solver.close()
            raise InputError(
                "These MUMPS options make the factorization or its inertia inexact, so it would prove nothing. "
                "Leave icntl_13, icntl_24, icntl_35, cntl_1 and cntl_4 unset."
            )
        return pivots
