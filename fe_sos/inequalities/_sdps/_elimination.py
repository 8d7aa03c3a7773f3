"""Solve linear equations in rational arithmetic, and enclose the exact solutions in floating point."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import sparse

from ..._core import EPSILON, ERROR_SLACK, Bools, Floats, Ints, nearest, rational, rational_matrix
from .._reading._affine import NOISE, Affine, cancel, pivot_rows

_READING = 16 * EPSILON  # the relative error that reading may have left in a coefficient of an equation
_INFLATION = 1.5  # of a box, so that its next image can fall inside it
_MOST_EXACT_SUMS = 2000  # in one array; beyond them a sum that cancels is charged without a look


class Failure(Enum):
    CONTRADICTORY = "the equations have no solution"
    UNDECIDED = "rounding hides what the equations say"


@dataclass(frozen=True)
class Enclosed:
    """An affine array whose coefficients are each within those of ``doubt`` of those of ``middle``."""

    middle: Affine
    doubt: Affine

    @classmethod
    def exact(cls, array: Affine) -> "Enclosed":
        return cls(array, Affine(array.variables[:0], array.values[:0]))


@dataclass(frozen=True)
class Elimination:
    """The solutions are ``S @ z`` for all z, with an S within ``spread`` of ``step``. ``columns`` has S exactly."""

    step: sparse.csr_array
    spread: sparse.csr_array
    eliminated: Bools
    columns: dict[int, dict[int, fmpq]]

    def apply(self, array: Enclosed) -> Enclosed:
        middle, doubt = array.middle, array.doubt
        if not (self.eliminated[middle.variables].any() or self.eliminated[doubt.variables].any()):
            return array
        result = mapped(middle, self.step)
        absolute = middle.map(np.abs)
        magnitudes = mapped(absolute, abs(self.step)).values
        values = cancel(result.values, magnitudes, NOISE)  # what is dropped here is charged
        errors = (len(middle.variables) + 2) * EPSILON * magnitudes + np.abs(result.values - values)
        moved = mapped(absolute, self.spread)
        parts = [Affine(result.variables, errors), moved]
        own = Affine.total(parts, values.shape[1:])
        vanished = np.argwhere((values == 0) & (magnitudes > 0))
        for place, *entry in vanished if len(vanished) <= _MOST_EXACT_SUMS else ():
            variable = result.variables[place]
            if self._is_zero(int(variable), middle.variables, middle.values[(slice(None), *entry)]):
                own.values[(own.variables == variable, *entry)] = 0.0
        inherited = mapped(doubt, abs(self.step) + self.spread)
        return Enclosed(Affine(result.variables, values).pruned(), Affine.total([own, inherited], values.shape[1:]))

    def _is_zero(self, variable: int, variables: Ints, values: Floats) -> bool:
        column = self.columns[variable]
        return not sum(column.get(int(v), 0) * rational(value) for v, value in zip(variables, values, strict=True))


def eliminate(equations: list[tuple[Enclosed, bool]], count: int, ignored: Ints, inner: bool) -> Elimination | Failure:
    """Solve those equations that are clearly independent, for some of ``count`` variables.

    An outer program may do without the other equations, and without those in an ``ignored`` variable. For an inner one
    they must follow: exactly if their flag is set, and else up to the rounding that built them.
    """
    parts = [part for equation, _ in equations for part in (equation.middle, equation.doubt)]
    variables = np.unique(np.concatenate([[0], *(part.variables for part in parts)]))
    rows, doubts = (np.vstack([part.table(variables) for part in parts[start::2]]) for start in (0, 1))
    strict = np.concatenate([np.full(equation.middle.values.shape[1], flag) for equation, flag in equations])
    present = (rows != 0) | (doubts != 0)
    kept = present.any(axis=1) & ~present[:, np.isin(variables, ignored)].any(axis=1)
    rows, doubts, strict = rows[kept], doubts[kept], strict[kept]

    _, pivots, accurate = pivot_rows(rows, np.abs(rows), (variables > 0).astype(np.int64))
    clashes = pivots.pop(0, None) is not None
    solved = _solve(rows, doubts + _READING * np.abs(rows), pivots) if accurate else None
    if solved is None or (inner and clashes):
        return Failure.UNDECIDED
    free, exact, basis, spread = solved
    others = np.delete(np.arange(len(rows)), list(pivots.values()))
    for index in others[strict[others]] if inner else others if clashes else ():
        (left,) = (rational_matrix(rows[[index]]) * exact).tolist()
        # Doubtful coefficients may or may not be dependent.
        is_sharp = not doubts[[index, *pivots.values()], 0 if inner else 1 :].any()
        if inner and (any(left) or not is_sharp):
            return Failure.UNDECIDED
        slack = np.abs(rows[index]) @ (NOISE * np.abs(basis[:, 0]) + spread[:, 0]) + doubts[index, 0]
        if not inner and is_sharp and not any(left[1:]) and abs(float(left[0])) > slack:
            return Failure.CONTRADICTORY

    eliminated = np.isin(np.arange(count), variables[list(pivots)])
    step, wide = sparse.lil_array(sparse.diags_array((~eliminated).astype(float))), sparse.lil_array((count, count))
    step[np.ix_(variables, variables[free])], wide[np.ix_(variables, variables[free])] = basis, spread
    columns = {variable: {variable: fmpq(1)} for variable in range(count)}
    for variable, column in zip(variables[free].tolist(), exact.transpose().tolist(), strict=True):
        columns[variable] = dict(zip(variables.tolist(), column, strict=True))
    return Elimination(step.tocsr(), wide.tocsr(), eliminated, columns)


def _solve(rows: Floats, errors: Floats, pivots: dict[int, int]) -> tuple[Ints, fmpq_mat, Floats, Floats] | None:
    """The free columns and a null basis: exact, rounded, and how far it can move if the rows err by ``errors``."""
    bound, chosen = np.array([list(pivots), list(pivots.values())], dtype=np.int64)
    free = np.delete(np.arange(rows.shape[1]), bound)
    identity = np.eye(rows.shape[1])
    try:
        inverse = rational_matrix(rows[np.ix_(chosen, bound)]).inv()
    except ZeroDivisionError:
        return None
    exact = rational_matrix(identity[:, free]) - rational_matrix(identity[:, bound]) * inverse * rational_matrix(
        rows[np.ix_(chosen, free)]
    )
    basis, gain = _rounded(exact), np.abs(_rounded(inverse)) @ errors[chosen]
    spread = np.zeros_like(basis)
    # A box that the error's fixed-point map sends into itself holds the solution (Brouwer).
    for _ in range(20):
        image = gain @ (np.abs(basis) + spread)
        if (ERROR_SLACK * image <= spread[bound]).all():
            return (free, exact, basis, spread) if np.isfinite(spread).all() else None
        spread[bound] = _INFLATION * image
    return None


def mapped(array: Affine, matrix: sparse.csr_array) -> Affine:
    """The array in z, if its own variables are ``matrix @ z``."""
    rows = matrix[array.variables]
    variables = np.unique(rows.indices).astype(np.int64)
    return Affine(variables, np.tensordot(rows[:, variables].toarray().T, array.values, 1))


def _rounded(matrix: fmpq_mat) -> Floats:
    return np.array(list(map(nearest, matrix.entries()))).reshape(matrix.nrows(), matrix.ncols())
