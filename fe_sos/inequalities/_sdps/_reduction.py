"""Bring a program into the form that an interior-point solver needs: no equations, no zero rows, entries near one."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from ..._core import Floats, Ints
from .._reading._affine import NOISE, Affine, cancel
from ._elimination import Enclosed, Failure, eliminate
from ._program import Program

_INDEPENDENT = 1e-8  # a relative pivot that is halfway, in digits, between rounding and the data


@dataclass
class ReducedBlock:
    """Some ``rows`` of a program's block ``number``, which has ``size``, multiplied on both sides by ``scales``.

    Each coefficient of ``matrix`` is within that of ``doubt`` of what exact elimination would give.
    """

    number: int
    size: int
    rows: Ints
    scales: Floats
    matrix: Affine
    doubt: Affine


class Reduction:
    """A program in free variables z, of which the program's own are ``substitution @ z``, up to ``spread @ abs(z)``.

    Variables keep their numbers; an eliminated one just occurs nowhere. ``contradictory`` says that the equations have
    no solution or, in an inner program, none that could be enclosed. ``lost`` says that rounding hid an equation.
    """

    def __init__(self, program: Program, cost: Affine) -> None:
        self.substitution = sparse.eye_array(program.count, format="csr")
        self.spread = sparse.csr_array((program.count, program.count))
        self.contradictory = self.lost = False
        self._program, self._cost = program, Enclosed.exact(cost)
        self.blocks = []
        for number, block in enumerate(program.blocks):
            size, doubt = block.values.shape[1], Enclosed.exact(block).doubt
            self.blocks.append(ReducedBlock(number, size, np.arange(size), np.ones(size), block, doubt))
        equations = [(Enclosed.exact(each), True) for each in program.equations] + self._drop_zero_diagonals()
        while equations and not self.contradictory:
            self._eliminate(equations)
            equations = self._drop_zero_diagonals()
        scales = self._scale()
        self.cost = self._cost.middle.table(np.arange(program.count))[0] * scales
        self.cost_doubt = self._cost.doubt.table(np.arange(program.count))[0] * scales

    def _drop_zero_diagonals(self) -> list[tuple[Enclosed, bool]]:
        """A row whose diagonal entry is always zero must vanish. Remove it, and return that demand as equations."""
        equations, inner = [], self._program.inner
        for block in self.blocks:
            if not inner and len(block.doubt.variables):
                _raise_vanished_diagonal(block)
            parts = block.matrix, block.doubt
            used, doubtful = (np.einsum("vii->vi", part.values).any(axis=0) for part in parts)
            if used.all():
                continue
            # An outer program may do without a row whose diagonal only seems zero, but an inner one proves nothing.
            if inner and (doubtful & ~used).any():
                self.contradictory = self.lost = True
            zero = ~used & ~doubtful
            entries = [part.values[:, zero].reshape(len(part.values), zero.sum() * len(zero)) for part in parts]
            if entries[0].any() or (inner and entries[1].any()):
                chosen = slice(None) if inner else _clearly_independent(entries[0], block.matrix.values)
                sides = (Affine(p.variables, own[:, chosen]).pruned() for p, own in zip(parts, entries, strict=True))
                equations.append((Enclosed(*sides), block.number < self._program.stated))
            block.rows, block.scales = block.rows[used], block.scales[used]
            block.matrix, block.doubt = (Affine(p.variables, p.values[:, used][:, :, used]).pruned() for p in parts)
        self.blocks = [block for block in self.blocks if len(block.rows)]
        return equations

    def _eliminate(self, equations: list[tuple[Enclosed, bool]]) -> None:
        program = self._program
        # An equation with an unknown error says nothing exact.
        found = eliminate(equations, program.count, np.array(list(program.errors), dtype=np.int64), program.inner)
        if isinstance(found, Failure):
            self.lost = found is Failure.UNDECIDED
            self.contradictory = program.inner or not self.lost
            return
        self.spread = abs(self.substitution) @ found.spread + self.spread @ (abs(found.step) + found.spread)
        self.substitution = self.substitution @ found.step
        self._cost = found.apply(self._cost)
        for block in self.blocks:
            reduced = found.apply(Enclosed(block.matrix, block.doubt))
            block.matrix, block.doubt = reduced.middle, reduced.doubt

    def _scale(self) -> Floats:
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
                    entries = cancel(entries, entries.max(axis=(1, 2), keepdims=True), NOISE)  # rounding has no scale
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
        self.spread = self.spread @ sparse.diags_array(scales, format="csr")
        for block in self.blocks:
            block.scales = np.exp2(np.round(np.log2(_equilibrate(block.matrix.values, scales[block.matrix.variables]))))
            factors = np.outer(block.scales, block.scales)
            block.matrix, block.doubt = (
                Affine(part.variables, part.values * (scales[part.variables, None, None] * factors))
                for part in (block.matrix, block.doubt)
            )
        return scales


def _raise_vanished_diagonal(block: ReducedBlock) -> None:
    """Raise a diagonal entry that cancelled to the most its constant may be, so that the row is kept."""
    vanished = ~np.einsum("vii->vi", block.matrix.values).any(axis=0)
    most = block.doubt.values[block.doubt.variables == 0].sum(axis=0).diagonal() * vanished
    block.matrix = Affine.total([block.matrix, Affine.single(0, np.diag(most))], block.matrix.values.shape[1:])


def _clearly_independent(entries: Floats, values: Floats) -> Ints:
    """The entries of a block whose equations rounding cannot have made. An outer program may do without the others."""
    triangle, order = qr(entries / np.abs(values).max(axis=(1, 2))[:, None], mode="r", pivoting=True)
    return order[: np.count_nonzero(np.abs(triangle.diagonal()) > _INDEPENDENT)]


def _equilibrate(matrices: Floats, weights: Floats) -> Floats:
    """Row scales that bring the largest entry of each row near one (Ruiz). A zero row gets zero."""
    magnitudes = (np.abs(matrices) * weights[:, None, None]).max(axis=0)
    used = magnitudes.any(axis=0)
    scales = used.astype(float)
    for _ in range(1 if len(scales) == 1 else 6):
        scales[used] /= np.sqrt((scales * (magnitudes * scales).max(axis=1))[used])
    return scales
