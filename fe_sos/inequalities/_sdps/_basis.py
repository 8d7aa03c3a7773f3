"""Better variables for decisions that act nearly alike, as the coefficients of powers of x do.

The change is triangular, and is made in the statement before anything is rounded. So any matrix is true, and floating
point may propose it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..._core import Floats, nearest, rational
from .._reading._affine import Affine
from .._reading._echelon import Row

_ALIKE = 1e-4  # of a decision's effect: if the earlier ones leave less, a solver that squares it keeps half its digits
_SAME = 1e-14  # less may be rounding


@dataclass(frozen=True)
class Basis:
    """Each decision in ``rows`` is its variable plus multiples of later ones. The ``solved`` follow from decisions."""

    rows: dict[int, Row]
    solved: dict[int, Row]

    def rounded(self, y: Floats) -> tuple[Floats, Floats]:
        """Decisions in floating point near those of y, and the variables that they have. Both begin with y[0].

        The decisions are large and cancel. Each makes up for the rounding of the later ones, as far as it can.
        """
        if not np.isfinite(y).all():
            return y, y
        exact, decisions = list(map(rational, y.tolist())), y.copy()
        for variable, row in sorted(self.rows.items(), reverse=True):
            wanted = sum(factor * exact[other] for other, factor in row.items())
            decisions[variable] = nearest(wanted)
            if not np.isfinite(decisions[variable]):
                return decisions, decisions
            exact[variable] += rational(decisions[variable]) - wanted
        for variable, row in self.solved.items():
            decisions[variable] = nearest(sum((f * rational(float(decisions[k])) for k, f in row.items()), rational(0)))
        return decisions, np.array(list(map(nearest, exact)))


def orthogonal_rows(arrays: list[Affine], variables: list[int]) -> dict[int, Row]:
    """The rows of a `Basis` whose variables have orthogonal effects on the arrays. Empty if there is no need."""
    if len(variables) < 3:
        return {}
    tables = [array.table(np.array(variables)) for array in arrays if np.isin(array.variables, variables).any()]
    tables = [table[table.any(axis=1)] for table in tables if table.any()]
    if not tables:
        return {}
    units = np.max([np.abs(table).max(axis=0) for table in tables], axis=0)
    units[units == 0] = 1.0
    table = np.vstack([each / units / np.abs(each / units).max() for each in tables])
    table = np.asarray(np.linalg.qr(table, mode="r"))
    kept, triangle = list(np.flatnonzero(table.any(axis=0))), table
    while kept:  # a decision that the earlier ones can replace stays as it is
        triangle = np.asarray(np.linalg.qr(np.pad(table[:, kept], ((0, len(kept)), (0, 0))), mode="r"))
        shares = np.abs(triangle.diagonal()) / np.linalg.norm(triangle, axis=0)
        if shares.min() > _SAME:
            break
        del kept[int(np.argmax(shares <= _SAME))]
    if not kept or shares.min() > _ALIKE:
        return {}
    inverse = solve_triangular(triangle / triangle.diagonal()[:, None], np.eye(len(kept)), unit_diagonal=True)
    inverse *= units[kept] / units[kept, None]
    if not np.isfinite(inverse).all():
        return {}
    return {
        variables[first]: {variables[second]: rational(value) for second, value in zip(kept, row, strict=True) if value}
        for first, row in zip(kept, inverse, strict=True)
    }
