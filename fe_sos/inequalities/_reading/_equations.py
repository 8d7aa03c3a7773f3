"""The `Zero` constraints on the decisions, solved before anything is rounded."""

from collections.abc import Iterable

import numpy as np

from ..._core import nearest
from ...polynomials import to_series
from ._affine import NOISE, Affine
from ._echelon import Echelon, Row, as_floats
from ._terms import Terms, series_of, total


class Equations:
    """From polynomials that are affine in the decisions, each with two flags: only its mean is zero; it is sampled.

    Attributes
    ----------
    rows, rounded
        The equations for the relaxations. Where only rounding parts two of them, both are left as stated: the
        relaxations then keep the side that holds either way.
    has_ties
        Whether coefficients at the level of rounding were dropped, because the equations contradict with them.
    """

    def __init__(self, stated: list[tuple[Terms, bool, bool]]) -> None:
        def rows_of(sampled: bool, noise: float) -> list[Row]:
            chosen = (mode_rows(terms, noise)[: 1 if mean else None] for terms, mean, flag in stated if flag == sampled)
            return [row for rows in chosen for row in rows if row]

        exact = _echelon(rows := rows_of(False, 0.0))
        self.has_ties = 0 in exact.solved and 0 not in _echelon(rows_of(False, NOISE)).solved
        if self.has_ties:
            exact = _echelon(rows := rows_of(False, NOISE))
        as_stated = exact.ties and len(_echelon(map(as_floats, rows)).solved) >= len(exact.solved)
        self._solved = {} if as_stated or 0 in exact.solved else exact.solved
        # A coefficient that is only a Function's rounding must not become a constraint.
        self.rows = (rows if as_stated else exact.rows) + rows_of(True, NOISE)
        self.rounded = tuple(map(_rounded, self.rows))

    def substituted(self, terms: Terms) -> Terms:
        """Terms that are affine in the decisions, without the decisions that were solved for."""
        return total(
            {monomial._replace(decisions=(variable,) if variable else ()): coefficient * factor}
            for monomial, coefficient in terms.items()
            for variable, factor in self._solved.get(sum(monomial.decisions), {sum(monomial.decisions): 1}).items()
        )


def mode_rows(terms: Terms, noise: float = 0.0) -> list[Row]:
    """A row for each Legendre mode of the polynomial terms, without entries below the share ``noise`` of a series."""
    rows: list[Row] = [{} for _ in range(max(map(len, terms.values()), default=0))]
    for monomial, coefficient in terms.items():
        sizes = np.abs(series_of(coefficient))
        for row, value, kept in zip(rows, to_series(coefficient).coeffs(), sizes >= noise * sizes.max(), strict=False):
            if value and kept and not monomial.factors:
                row[sum(monomial.decisions)] = value
    return rows


def _echelon(rows: Iterable[Row]) -> Echelon:
    """It is solved for the variable 0, the number one, only if the rows contradict each other."""
    return Echelon(rows, lambda variable: min(variable, 1)).with_ties()


def _rounded(row: Row) -> Affine:
    return Affine(np.array(sorted(row)), np.array([[nearest(row[variable])] for variable in sorted(row)]))
