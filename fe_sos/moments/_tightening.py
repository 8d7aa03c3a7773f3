"""Narrow the box without losing a point whose value is at most a known upper bound.

A dual point writes the objective as a constant, plus ``v' Q v``, plus what is nonnegative, where v lists the monomials
of the moment matrices. So the v of each such point lies in an ellipsoid, which limits every power of every variable.
Under MPI every rank factors Q, which is small beside the Schur matrix, and finds the limits of its own variables.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._core import EPSILON, Floats, Ints
from ..sdp import dual_residual, round_down, symmetric_lu
from ._relaxation import Relaxation

_CHUNK = 2**16  # entries of the right-hand sides that are solved together: they stay in a core's own cache
_FEWEST_COLUMNS = 8  # with fewer, reading the factor takes longer than the flops


def tighten(relaxation: Relaxation, grams: list[Floats], multipliers: Floats, upper: float) -> tuple[Floats, Floats]:
    """Limits on z that hold for all feasible points with an objective of at most ``upper``.

    Collective. The limits of a shared variable may differ between its holders.
    """
    program, sharing = relaxation.program, relaxation.sdp.sharing
    dual = dual_residual(relaxation.sdp, grams, multipliers)
    charge = sharing.total(np.abs(dual.residual) + dual.uncertainty + relaxation.cost_errors)
    rows = sharing.team.sum(np.sum(np.abs(multipliers) * relaxation.row_errors))
    level = -round_down(-upper, dual.constant, -charge, -rows, -relaxation.neglected)
    monomials, numbers, matrix, absolute, terms = _assemble(relaxation, dual.grams)
    low, high = program.low.copy(), program.high.copy()
    with np.errstate(all="ignore"):
        try:
            ellipsoid = _Ellipsoid(matrix, absolute, terms, level)
        except RuntimeError:  # singular
            return low, high
        variables = np.arange(program.size)
        for power in range(1, int(relaxation.orders.max(initial=0)) + 1):
            wanted = relaxation.index.find(np.tile(variables[:, None], power))
            place = np.minimum(np.searchsorted(monomials, wanted), len(monomials) - 1)
            known = variables[monomials[place] == wanted]
            least, most = ellipsoid.extent(numbers[place[known]] - 1)
            least, most = (np.sign(side) * np.abs(side) ** (1 / power) for side in (least, most))
            least = least if power % 2 else -most
            low[known] = np.fmax(low[known], least - 16 * EPSILON * np.abs(least))
            high[known] = np.fmin(high[known], most + 16 * EPSILON * np.abs(most))
    return low, high


def _assemble(relaxation: Relaxation, grams: list[Floats]) -> tuple[Ints, Ints, Any, Any, int]:
    """This rank's monomials of v and their places in v; Q; the sum of its terms' absolute values; and the most terms in
    one of its rows. The constant comes first."""
    program, team = relaxation.program, relaxation.program.sharing.team
    parts = [[np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)]]
    for position, (family, rows) in relaxation.moment_blocks.items():
        numbers = relaxation.index.numbers[family][:, rows]
        parts.append([a.ravel() for a in np.broadcast_arrays(numbers[:, :, None], numbers[:, None], grams[position])])
    left, right, values = map(np.concatenate, zip(*parts, strict=True))
    monomials = np.union1d(left, 0)
    places, count = relaxation.index.sharing(monomials[1:], program.sharing, program.names).numbering(
        len(monomials) - 1
    )
    places, shape = np.append(0, 1 + places), (count + 1, count + 1)
    at = tuple(places[np.searchsorted(monomials, side)] for side in (left, right))
    matrix, absolute = (team.sum(sparse.csr_array((entries, at), shape)) for entries in (values, np.abs(values)))
    return monomials, places, matrix, absolute, int(team.sum(np.bincount(at[0], minlength=count + 1)).max())


class _Ellipsoid:
    """The v in [-1, 1]^n with ``(1, v)' Q (1, v) <= level``, for a semidefinite Q. The linear solves may be inexact."""

    def __init__(self, matrix: sparse.csr_array, absolute: sparse.csr_array, terms: int, level: float) -> None:
        self._matrix, self._absolute = matrix[1:, 1:], absolute[1:, 1:]
        self._rounding = 2 * (terms + 64) * EPSILON  # of a product with Q, relative to `absolute`
        self._scale = self._matrix.diagonal() ** -0.5
        self._factor = symmetric_lu(sparse.diags(self._scale) @ self._matrix @ sparse.diags(self._scale))
        self._centre = -self._solve(matrix[1:, [0]].toarray())[:, 0]
        self._reach = 1 + np.abs(self._centre)
        point = np.append(1.0, self._centre)
        slope, doubt = matrix @ point, self._rounding * (absolute @ np.abs(point))
        # With v = centre + d, the form is its value at the centre, plus 2 slope . d, plus d' Q d.
        linear = 2 * np.sum((np.abs(slope) + doubt)[1:] * self._reach)
        self._room = max(-round_down(-level, np.sum(point * slope), -np.sum(np.abs(point) * doubt), -linear), 0.0)

    def extent(self, entries: Ints) -> tuple[Floats, Floats]:
        """For any w, ``d_i = w' Q d + (e_i - Q w) . d``, and Cauchy's inequality bounds the first term."""
        size, centre, radius = len(self._centre), self._centre[entries], np.full(len(entries), np.inf)
        together = max(_CHUNK // max(size, 1), _FEWEST_COLUMNS)
        for first in range(0, len(entries), together):
            chunk = entries[first : first + together]
            unit, own = np.zeros((size, len(chunk)), order="F"), (chunk, np.arange(len(chunk)))
            unit[own] = 1
            w = self._solve(unit)
            # The radius is about the root of w_i times the room. One that reaches past [-1, 1] is not worth a proof.
            useful = np.flatnonzero(w[own] * self._room < self._reach[chunk] ** 2)
            unit, w = (np.ascontiguousarray(each[:, useful]) for each in (unit, w))
            product, doubt = self._matrix @ w, self._rounding * (self._absolute @ np.abs(w))
            energy = np.sum(w * product + (doubt + size * EPSILON * np.abs(product)) * np.abs(w), axis=0)
            radius[first + useful] = np.sqrt(energy * self._room) + self._reach @ (np.abs(unit - product) + doubt)
        radius = radius * (1 + (size + 64) * EPSILON) + 4 * EPSILON * np.abs(centre)
        return centre - radius, centre + radius

    def _solve(self, rhs: Floats) -> Floats:
        return self._scale[:, None] * self._factor.solve(self._scale[:, None] * rhs)
