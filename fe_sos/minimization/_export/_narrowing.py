"""Evidence for narrower bounds: each power of a variable as a combination of the squares' roots."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core import Floats, Ints
from ...check import ONE, distinct
from ...sdp import symmetric_lu
from ._arrays import Tree, Unexportable, stacked
from ._rows import Frame

_MOST_WEIGHTS = 6e6  # of one narrowing: the rows of its blocks times the variables

Squares = list[tuple[Ints, Floats]]  # monomials and factors


def narrowing_weights(duals: list[Squares], spares: list[float], frame: Frame) -> list[Any]:
    """For each dual point, its squares with weights and the powers that they limit, or None if another does better.

    ``spares`` is the most that each one's squares add up to.
    """
    if sum(factors[..., 0].size for _, factors in duals[0]) * frame.moves[: frame.size].sum() > _MOST_WEIGHTS:
        raise Unexportable("The evidence for the narrowed bounds would be too large.")
    ellipsoids: list[Any] = []
    low, high = frame.box[:, : frame.size].copy()
    best = np.full((2, frame.size, 2), -1)  # by side and variable, the dual point and its target
    for number, (squares, spare) in enumerate(zip(duals, spares, strict=True)):
        try:
            ellipsoids.append(ellipsoid := _Ellipsoid(squares, frame, spare))
        except RuntimeError:  # singular
            ellipsoids.append(None)
            continue
        for target, (i, least, most) in enumerate(zip(ellipsoid.variables, *ellipsoid.extents, strict=True)):
            if least > low[i]:
                low[i], best[0, i] = least, (number, target)
            if most < high[i]:
                high[i], best[1, i] = most, (number, target)
    chosen = [np.unique(best[best[..., 0] == number][:, 1]) for number in range(len(duals))]
    return [each.evidence(targets) if len(targets) else None for each, targets in zip(ellipsoids, chosen, strict=True)]


class _Ellipsoid:
    """The squares add up to ``v' Q v``, where v lists their monomials and begins with one."""

    def __init__(self, squares: Squares, frame: Frame, spare: float) -> None:
        self._squares, self._frame = squares, frame
        tables = [np.full((1, 1), ONE), *(monomials.reshape(-1, monomials.shape[2]) for monomials, _ in squares)]
        first, labels = distinct(table := np.sort(stacked(tables), axis=1))
        table, own = table[first], np.split(labels, np.cumsum([len(each) for each in tables]))[1:-1]
        self._labels = [each.reshape(monomials.shape[:2]) for each, (monomials, _) in zip(own, squares, strict=True)]
        parts = [
            [
                each.ravel()
                for each in np.broadcast_arrays(at[:, :, None], at[:, None], factors @ factors.swapaxes(1, 2))
            ]
            for at, (_, factors) in zip(self._labels, squares, strict=True)
        ]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), (len(table),) * 2)
        live = 1 + np.flatnonzero(matrix.diagonal()[1:] > 0)
        scale = sparse.diags_array(matrix.diagonal()[live] ** -0.5)
        factor = symmetric_lu(scale @ matrix[live][:, live] @ scale)
        last = table[live, -1]
        targets = np.flatnonzero(
            ((table[live] == last[:, None]) | (table[live] == ONE)).all(axis=1) & (last < frame.size)
        )
        self.variables, self._powers = last[targets], (table[live[targets]] != ONE).sum(axis=1)
        sides = np.zeros((len(live), 1 + len(targets)))
        sides[:, 0], sides[targets, 1 + np.arange(len(targets))] = -matrix[live][:, [0]].toarray()[:, 0], 1
        solved = np.zeros((len(table), sides.shape[1]))
        solved[live] = scale @ factor.solve(scale @ sides)
        self._centre, self._responses = np.append(1.0, solved[1:, 0]), solved[:, 1:]
        room = max(spare - self._centre @ (matrix @ self._centre), 0.0)
        radii = np.sqrt(room * self._responses[live[targets], np.arange(len(targets))])
        ends = self._centre[live[targets]] + np.array([-radii, radii])
        least, most = np.sign(ends) * np.abs(ends) ** (1 / self._powers)
        self.extents = np.where(self._powers % 2, least, -most), most

    def evidence(self, targets: Ints) -> tuple[list[tuple[Ints, Floats, Floats]], Tree]:
        """The roots are shifted to vanish at the centre, so that the sum's least value joins the bound."""
        variables, powers, squares = self.variables[targets], self._powers[targets], []
        responses = self._responses[:, targets] * self._frame.scale[variables] ** powers
        for labels, (monomials, factors) in zip(self._labels, self._squares, strict=True):
            shift, one = -self._centre[labels][:, None] @ factors, np.full_like(monomials[:, :1], ONE)
            weights = factors.swapaxes(1, 2) @ responses[labels]
            squares.append((np.hstack([monomials, one]), np.hstack([factors, shift]), weights))
        return squares, {"variables": variables, "powers": powers}
