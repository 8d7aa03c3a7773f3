"""The `Zero` constraints on the decisions, solved before anything is rounded."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from ..._core import nearest
from ...polynomials import to_series
from ._affine import NOISE, Affine
from ._echelon import Echelon, Row, as_floats
from ._terms import Monomial, Terms, polynomial, product, series_of, total


class Equations:
    """From polynomials that are affine in the decisions, each with two flags: only its mean is zero; it is sampled.

    Attributes
    ----------
    rows, rounded
        The equations for the relaxations. Where only rounding parts two of them, both are left as stated: the
        relaxations then keep the side that holds either way.
    solved, are_solved
        What some decisions are in terms of the others, and whether that is all that the equations say.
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
        self.solved = {} if as_stated or 0 in exact.solved else exact.solved
        # A coefficient that is only a Function's rounding must not become a constraint.
        self.rows = (rows if as_stated else exact.rows) + rows_of(True, NOISE)
        self.rounded = tuple(map(_rounded, self.rows))
        self.are_solved = len(self.rows) == len(self.solved)


def substituted(terms: Terms, rows: dict[int, Row]) -> Terms:
    """The terms with a row of variables in the place of some decisions."""

    def image(decision: int) -> Terms:
        row = rows.get(decision, {decision: 1})
        return total(polynomial(factor, Monomial(decisions=(key,) if key else ())) for key, factor in row.items())

    if not rows:
        return terms
    return total(
        reduce(product, map(image, m.decisions), {m._replace(decisions=()): each}) for m, each in terms.items()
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
