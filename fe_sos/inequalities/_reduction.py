"""Bring a program into the form that an interior-point solver needs: no equations, no zero rows, entries near one."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from .._arrays import Floats, Ints
from ._affine import Affine, cancel, null_basis
from ._program import Program


@dataclass
class ReducedBlock:
    """Some ``rows`` of a program's block ``number``, which has ``size``, multiplied on both sides by ``scales``."""

    number: int
    size: int
    rows: Ints
    scales: Floats
    matrix: Affine


class Reduction:
    """An equivalent program in free variables z, of which the program's own are ``substitution @ z``.

    Variables keep their numbers; an eliminated one just occurs nowhere. ``contradictory`` says that the equations have
    no solution or, in an inner program, none that rounding leaves intact.
    """

    def __init__(self, program: Program) -> None:
        self.substitution = sparse.eye_array(program.count, format="csr")
        self.contradictory, self._inner = False, program.inner
        self._errors = np.array(sorted(program.errors), dtype=np.int64)
        sizes = [block.values.shape[1] for block in program.blocks]
        self.blocks = [
            ReducedBlock(number, size, np.arange(size), np.ones(size), block)
            for number, (block, size) in enumerate(zip(program.blocks, sizes, strict=True))
        ]
        equations = program.equations + self._drop_zero_diagonals()
        while equations and not self.contradictory:
            self._eliminate(equations)
            equations = self._drop_zero_diagonals()
        self._scale()

    def _drop_zero_diagonals(self) -> list[Affine]:
        """A row whose diagonal entry is always zero must vanish. Remove it, and return that demand as equations."""
        equations = []
        for block in self.blocks:
            variables, values = block.matrix.variables, block.matrix.values
            used = np.einsum("vii->vi", values).any(axis=0)
            if not used.all():
                if values[:, ~used].any():
                    entries = values[:, ~used].reshape(len(values), -1)
                    chosen = slice(None) if self._inner else _clearly_independent(entries, values)
                    equations.append(Affine(variables, entries[:, chosen]))
                block.rows, block.scales = block.rows[used], block.scales[used]
                block.matrix = Affine(variables, values[:, used][:, :, used]).pruned()
        self.blocks = [block for block in self.blocks if len(block.rows)]
        return equations

    def _eliminate(self, equations: list[Affine]) -> None:
        variables = np.unique(np.concatenate([[0], *(equation.variables for equation in equations)]))
        tables = []
        for equation in equations:
            tables.append(np.zeros((equation.values.shape[1], len(variables))))
            tables[-1][:, np.searchsorted(variables, equation.variables)] = equation.values.T
        rows = np.vstack(tables)
        # An equation with an unknown error says nothing exact, and an outer program may do without it.
        rows = rows[rows.any(axis=1) & ~rows[:, np.isin(variables, self._errors)].any(axis=1)]
        basis, free, accurate = null_basis(rows, np.abs(rows), (variables > 0).astype(np.int64))
        if not accurate:
            # An outer program may do without nearly dependent equations too, but an inner one then proves nothing.
            self.contradictory = self._inner
            return
        if 0 not in free:
            self.contradictory = True
            return
        step = sparse.eye_array(self.substitution.shape[0], format="lil")
        step[variables, variables] = 0.0
        step[np.ix_(variables, variables[free])] = basis
        step = step.tocsr()
        self.substitution = self.substitution @ step
        eliminated = np.zeros(step.shape[0], bool)
        eliminated[np.delete(variables, free)] = True
        for block in self.blocks:
            if eliminated[block.matrix.variables].any():
                block.matrix = substitute(block.matrix, step)

    def _scale(self) -> None:
        """Spread scales outward from the constant terms: a variable's matrix gets the size of those beside it."""
        scales = np.full(self.substitution.shape[0], np.nan)
        scales[0] = 1.0
        # A bound that keeps a variable far from zero must be within the solver's sight.
        least = np.zeros(len(scales))
        for matrix in (block.matrix for block in self.blocks if block.matrix.values.shape == (2, 1, 1)):
            if matrix.variables[0] == 0:
                constant, slope = matrix.values.ravel()
                least[matrix.variables[1]] = max(least[matrix.variables[1]], -constant / abs(slope))
        while pending := [block.matrix for block in self.blocks if np.isnan(scales[block.matrix.variables]).any()]:
            logarithms, weights = np.zeros((2, len(scales)))
            for matrix in pending:
                known = ~np.isnan(scales[matrix.variables])
                if known.any():
                    rows = _equilibrate(matrix.values[known], scales[matrix.variables[known]])
                    entries = np.abs(matrix.values[~known])
                    entries = cancel(entries, entries.max(axis=(1, 2), keepdims=True))  # rounding has no scale
                    sizes = (entries * np.outer(rows, rows)).max(axis=(1, 2))
                    reached = matrix.variables[~known][sizes > 0]
                    logarithms[reached] -= len(rows) ** 2 * np.log(sizes[sizes > 0])
                    weights[reached] += len(rows) ** 2
            scales[weights > 0] = np.exp(logarithms[weights > 0] / weights[weights > 0])
            scales = np.maximum(scales, least)
            if not weights.any():
                variables = pending[0].variables
                scales[variables[np.isnan(scales[variables])][0]] = 1.0
        # Powers of two scale without rounding.
        scales = np.exp2(np.round(np.log2(np.nan_to_num(scales, nan=1.0))))
        self.substitution = self.substitution @ sparse.diags_array(scales, format="csr")
        for block in self.blocks:
            variables, values = block.matrix.variables, block.matrix.values
            block.scales = np.exp2(np.round(np.log2(_equilibrate(values, scales[variables]))))
            factors = scales[variables, None, None] * np.outer(block.scales, block.scales)
            block.matrix = Affine(variables, values * factors)


def substitute(array: Affine, substitution: sparse.csr_array) -> Affine:
    rows = substitution[array.variables]
    variables = np.unique(rows.indices).astype(np.int64)
    weights = rows[:, variables].toarray().T
    values = cancel(np.tensordot(weights, array.values, 1), np.tensordot(np.abs(weights), np.abs(array.values), 1))
    return Affine(variables, values).pruned()


def _clearly_independent(entries: Floats, values: Floats) -> Ints:
    """The entries of a block whose equations rounding cannot have made. An outer program may do without the others."""
    triangle, order = qr(entries / np.abs(values).max(axis=(1, 2))[:, None], mode="r", pivoting=True)
    return order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-8)]


def _equilibrate(matrices: Floats, weights: Floats) -> Floats:
    """Row scales that bring the largest entry of each row near one (Ruiz). A zero row gets zero."""
    magnitudes = (np.abs(matrices) * weights[:, None, None]).max(axis=0)
    used = magnitudes.any(axis=0)
    scales = used.astype(float)
    for _ in range(1 if len(scales) == 1 else 6):
        scales[used] /= np.sqrt((scales * (magnitudes * scales).max(axis=1))[used])
    return scales
