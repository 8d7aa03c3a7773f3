"""Solves with a factorized matrix and a few dense rows, which stay out of the factorization."""

from collections.abc import Callable

import numpy as np

from .._core import EPSILON, Floats, Team


class LowRankSolver:
    """Solves with ``F + rows.T @ rows / softness`` by Woodbury's formula; with no softness, with F on ``rows d = 0``.

    That operator has ``removed`` fewer negative eigenvalues than F: those of ``softness + rows F^-1 rows.T``, as
    eliminating ``[[F, rows.T], [rows, -softness]]`` from either end shows.
    """

    def __init__(self, team: Team, solve: Callable[[Floats], Floats], rows: Floats, softness: float) -> None:
        self._team, self._solve, self._rows = team, solve, rows
        self.responses = np.array([solve(row) for row in rows]).reshape(rows.shape)
        self.removed, self._inverse = 0, np.zeros((len(rows),) * 2)
        if len(rows) and np.isfinite(small := team.sum(rows @ self.responses.T) + softness * np.eye(len(rows))).all():
            lengths = np.sqrt(np.abs(small).max(axis=1))
            lengths[lengths == 0] = 1.0
            values, vectors = np.linalg.eigh(small / lengths / lengths[:, None])
            kept = np.abs(values) > 8 * EPSILON * np.abs(values).max()  # the rows may be dependent
            values, vectors = values[kept], vectors[:, kept] / lengths[:, None]
            self.removed, self._inverse = int((values < 0).sum()), (vectors / values) @ vectors.T

    def solve(self, rhs: Floats) -> Floats:
        solution = self._solve(rhs)
        if len(self._rows):
            solution -= (self._inverse @ self._team.sum(self._rows @ solution)) @ self.responses
        return solution
