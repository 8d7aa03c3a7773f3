"""Fixed operators and a norm: their products, and the inertia of their combinations by Sylvester's law."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._core import EPSILON, ROUNDOFF, Bools, Floats, InputError, OnArrays, PETSc, SolverError, Team
from ._matrix import SymmetricMatrix

# What a product or a factorization is charged for rounding, relative to the absolute row sums.
ROUNDING = 8 * EPSILON
_SHORT_ROW = 32  # a longer row is summed term by term too, so its charge grows with its length

_NOT_DEFINITE = (
    "The norm is not positive definite. Add a mass term such as inner(u, v) * dx for every field, "
    "or boundary conditions that remove its null space."
)


@dataclass(frozen=True, eq=False)
class RankOne:
    """The bilinear form ``l(u) * l(v)``, as an operator of `fe_sos.scm`. Only the vector is ever stored.

    Parameters
    ----------
    functional : linear form, Cofunction, PETSc Vec or ndarray
        The functional l.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos.scm import ParametricLMI, RankOne
    >>> lmi = ParametricLMI([np.diag([-1.0, 5.0]), (1, RankOne(np.array([2.0, 0.0])))], np.eye(2))
    >>> round(lmi.minimize().lower_bound, 3)  # the least eigenvalue of diag(3, 5)
    3.0
    """

    functional: Any


class Pencil:
    """Symmetric operators ``F[0], ..., F[Q - 1]`` and the norm ``F[Q]``, distributed by rows. Collective.

    The unknowns are scaled by powers of two, which is exact, so that the norm's diagonal is near one.

    One ``matrix`` serves all combinations. In it a term ``c l l^T`` is a border ``s l`` with the corner ``-s^2 / c``.
    Eliminating the corner gives the term back, so it has the operator's negative eigenvalues and one for each c >= 0.

    Parameters
    ----------
    operators
        For each, this rank's rows as a SciPy CSR matrix, or its entries of the vector l that stands for ``l l^T``.
        The norm is last. They are scaled in place.
    """

    def __init__(self, operators: list[Any], comm: Any, options_prefix: str) -> None:
        self.comm, self.team = comm, (team := Team(comm))
        self.local_size, self.size = operators[-1].shape
        self.start = sum(team.gather(self.local_size)[: team.rank])
        diagonal = operators[-1].diagonal(self.start)
        team.require((diagonal > 0).all(), _NOT_DEFINITE)
        self.scaling = 2.0 ** -np.round(np.log2(diagonal) / 2)
        everywhere = np.concatenate(team.gather(self.scaling))
        self.count = len(operators) - 1
        self.row_sums = np.empty((len(operators), self.local_size))
        self.vectors: dict[int, Floats] = {}
        self._matrices: dict[int, Any] = {}
        self._errors: dict[int, Any] = {}
        entries = []  # of each upper triangle or border: the local rows, the columns and the values
        for index, operator in enumerate(operators):
            if sparse.issparse(operator):
                operator.sum_duplicates()
                lengths, columns = np.diff(operator.indptr), operator.indices.astype(PETSc.IntType)
                rows = np.repeat(np.arange(self.local_size, dtype=PETSc.IntType), lengths)
                operator.data *= self.scaling[rows] * everywhere[columns]
                self.row_sums[index] = abs(operator).sum(axis=1) * np.maximum(lengths / _SHORT_ROW, 1)
                csr = operator.indptr.astype(PETSc.IntType), columns, operator.data
                self._matrices[index] = PETSc.Mat().createAIJ(((self.local_size, self.size),) * 2, csr=csr, comm=comm)
                upper = columns >= rows + self.start
                entries.append((rows[upper], columns[upper], operator.data[upper]))
            else:
                operator *= self.scaling
                self.row_sums[index] = abs(operator) * team.sum(abs(operator).sum())
                rows = np.flatnonzero(operator).astype(PETSc.IntType)
                entries.append((rows, np.full_like(rows, self.size + len(self.vectors)), operator[rows]))
                self.vectors[index] = operator
        self.largest_row_sums = np.max(team.gather(self.row_sums.max(axis=1, initial=0.0)), axis=0)
        self.norm = self._matrices[self.count]
        self._on_arrays = OnArrays(self.norm)

        self._counts = [len(values) for *_, values in entries]
        rows, columns, self._values = map(np.concatenate, zip(*entries, strict=True))
        self._values[rows + self.start != columns] *= 2  # for the mirror image
        self._corners = slice(None if team.rank == team.size - 1 else 0)  # the last rank owns them
        size = self.local_size + len(list(self.vectors)[self._corners])
        self.matrix = SymmetricMatrix(team, size, rows + self.start, columns, options_prefix, pivoting=True)
        self._border_sums = team.sum(np.array([abs(vector).sum() for vector in self.vectors.values()]))
        self._border_lengths = team.sum(np.array([np.count_nonzero(vector) for vector in self.vectors.values()]))
        only_norm = np.append(np.zeros(self.count), 1.0)
        if self.negative_count(only_norm, only_norm) != 0:
            raise InputError(_NOT_DEFINITE)

    def apply(self, index: int, vector: Floats) -> Floats:
        """``F[index] @ vector``."""
        if index in self.vectors:
            return self.vectors[index] * self.team.sum(pairwise_products(self.vectors[index], vector))
        return self._on_arrays(self._matrices[index].mult, vector)

    def apply_error(self, index: int, vector: Floats) -> Floats:
        """A bound on the rounding error in each entry of `apply`, and at least `ROUNDING` of that entry."""
        if index in self.vectors:
            sizes = abs(self.vectors[index])
            return 2 * ROUNDING * sizes * self.team.sum(sizes @ abs(vector))
        if index not in self._errors:
            pointers, columns, values = self._matrices[index].getValuesCSR()
            lengths = np.diff(pointers)
            csr = pointers, columns, abs(values) * np.repeat(ROUNDING + lengths * ROUNDOFF, lengths)
            self._errors[index] = PETSc.Mat().createAIJ(self.norm.getSizes(), csr=csr, comm=self.comm)
        return self._on_arrays(self._errors[index].mult, abs(vector))

    def images(self, vector: Floats) -> Floats:
        return np.array([self.apply(index, vector) for index in range(self.count + 1)])

    def negative_count(self, weights: Floats, magnitudes: Floats, skipped: Bools | None = None) -> int | None:
        """Factorize ``sum(weights[q] * F[q])``, and count its negative eigenvalues. None if it is singular.

        The diagonal is first lowered by an allowance for rounding, in proportion to ``magnitudes >= |weights|``,
        so that a count of zero shows the exact operator to be positive definite. The ``skipped`` rows, which
        must be zero, are left out.
        """
        matrix, borders, largest = self.matrix, list(self.vectors), magnitudes @ self.largest_row_sums
        if not np.isfinite(largest):
            raise SolverError("The operator's entries overflow. Rescale the problem.")
        if largest == 0:
            return None
        if not matrix.analysed().exact:
            matrix.close()
            raise InputError(
                f"The options under -{matrix.prefix} make the factorization or its inertia inexact, so it would prove "
                "nothing. Leave pc_precision, and MUMPS's icntl_13, icntl_24, icntl_35, cntl_1 and cntl_4 unset."
            )
        self.unit = unit = 2.0 ** -np.ceil(np.log2(largest))
        factors = unit * weights
        # A corner collects one rounding error from each entry of its border, and they may all have one sign.
        strengths = factors[borders] - abs(factors[borders]) * self._border_lengths * ROUNDOFF
        factors[borders] = 1.0
        matrix.set(np.repeat(factors, self._counts) * self._values)
        diagonal = matrix.diagonal()[: self.local_size] - (ROUNDING * unit * magnitudes) @ self.row_sums
        if skipped is not None:
            diagonal[skipped] = 1.0
        scale = np.ones(self.local_size)
        if borders:
            # A border that outweighed the sparse entries would make MUMPS put off every pivot, into one dense front.
            sizes = abs(diagonal) + self._inner_part(matrix.absolute_times, scale)
            largest, roots = max(self.team.max(sizes.max(initial=0.0)), ROUNDING**2), np.sqrt(abs(strengths))
            shrinking = largest / np.maximum(roots * self._border_sums, largest)
            scale = np.append(scale, (roots * shrinking)[self._corners])
            diagonal = np.append(diagonal, (np.where(strengths < 0, 1.0, -1.0) * shrinking**2)[self._corners])
        pivots = matrix.factor_exactly(diagonal, scale)
        count = -1 if pivots is None else pivots - int((strengths >= 0).sum())
        return count if count >= 0 else None

    def solve(self, rhs: Floats) -> Floats:
        """Apply the inverse of the operator that was factorized last, divided by the positive ``unit``."""
        return self._inner_part(self.matrix.solve, rhs)

    def _inner_part(self, operation: Any, vector: Floats) -> Floats:
        """An operation of the bordered matrix, without the corners."""
        return operation(np.append(vector, np.zeros(self.matrix.size - len(vector))))[: len(vector)]


def pairwise_products(rows: Floats, vector: Floats) -> Any:
    """``rows @ vector``, summed in pairs. The error of BLAS would outgrow `ROUNDING` with the number of unknowns."""
    return (rows * vector).sum(axis=-1)
