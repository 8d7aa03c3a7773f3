"""An exactly feasible dual point near a given one, after Jansson, Chaykin and Keil."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._core import ERROR_SLACK, Bools, Floats
from .._certificate import HUGE, cholesky_margin, round_down
from .._problem import CONSTANT, Block, BlockFamily, BlockSDP
from ._correct import corrected, on_face
from ._enclose import enclose
from ._entries import Entries, definite, diagonals
from ._exact import Matrix, product_above


class Face:
    """The dual points that vanish outside the ``live`` rows of the Gram matrices and the ``multipliers``.

    They meet exactly the equations of the variables with an infinite radius. Any face gives true bounds.
    """

    def __init__(
        self, sdp: BlockSDP, entries: Entries, radii: Floats, errors: float, live: Bools | None = None
    ) -> None:
        self.sdp, self.entries, self.radii, self._errors = sdp, entries, radii, ERROR_SLACK * errors
        twice = sparse.diags_array(entries.multiplicity)
        self._adjoint = Matrix(*(sparse.csr_array(p.T @ twice) for p in (entries.terms.values, entries.terms.errors)))
        self.live = np.ones(entries.order, bool) if live is None else live.copy()
        self.multipliers = np.ones(len(sdp.rhs), bool)
        free = np.isinf(radii)
        self._reduce(self._adjoint.values[np.flatnonzero(free & (sdp.cost == 0))])
        self._unknowns = self._alive()
        self._adjoint = self._adjoint.columns(self._unknowns)
        present = (np.diff(self._adjoint.values.indptr) + np.diff(self._adjoint.errors.indptr))[:-1] > 0
        self.empty = bool(sdp.cost[free & ~present].any())
        self._equations = free & present
        self._matrix = self._adjoint.rows(np.flatnonzero(self._equations))

    def bound(self, grams: list[Floats], multipliers: Floats, lift: Floats | float = 0.0) -> float:
        """The bound that a point near this one proves, once ``lift`` is added to the diagonals, or -inf."""
        if self.empty:
            return -np.inf
        entries, rhs = self.entries, self.sdp.cost[self._equations]
        masks, lifts = entries.by_block(self.live), entries.by_block(lift + np.zeros(entries.order))
        grams = [_interior(gram, mask, more) for gram, mask, more in zip(grams, masks, lifts, strict=True)]
        start = grams, np.where(self.multipliers, multipliers, 0.0)
        grams, multipliers = corrected(self.sdp, start, self._equations, self.multipliers)
        if not all(definite(gram, 0 * gram, mask).all() for gram, mask in zip(grams, masks, strict=True)):
            return -np.inf
        point = entries.vector(grams, multipliers)[self._unknowns]
        roots = np.sqrt(np.append(diagonals(grams), 1.0))
        sizes = roots[entries.first] * roots[entries.second]
        sizes[: len(multipliers)] = np.maximum(abs(multipliers), abs(point).max(initial=0.0) or 1.0)
        # Weights like the entries protect the small ones, but make the equations ill-conditioned.
        for power in (0.5, 0.0, 1.0):
            radii = enclose(self._matrix, rhs, self._errors * abs(rhs), point, sizes[self._unknowns] ** power)
            if radii is not None:
                spread = np.zeros(len(sizes))
                spread[self._unknowns] = radii
                if all(definite(*each).all() for each in zip(grams, entries.stacks(spread), masks, strict=True)):
                    return self._value(point, radii)
        return -np.inf

    def problem(self, margin: Floats) -> BlockSDP:
        """An SDP of the same shape whose Gram matrices, plus ``margin`` on their diagonals, lie in this face."""
        sdp, masks = self.sdp, iter(self.entries.by_block(self.live))
        lifts = [m[:, :, None] * np.eye(m.shape[1]) for m in self.entries.by_block(margin * self.live)]
        families = [BlockFamily(f.variables, tuple(_masked(b, next(masks)) for b in f.blocks)) for f in sdp.families]
        rows = sparse.diags_array(self.multipliers.astype(float)) @ sdp.equalities
        cost = sdp.cost - sdp.adjoint(lifts)[:-1]
        return replace(sdp, cost=cost, families=tuple(families), equalities=rows, rhs=sdp.rhs * self.multipliers)

    def _alive(self) -> Bools:
        alive = np.append(self.live, True)
        alive = alive[self.entries.first] & alive[self.entries.second]
        alive[: len(self.multipliers)] = self.multipliers
        return alive

    def _reduce(self, homogeneous: sparse.csr_array) -> None:
        """Drop what an equation forces to zero: diagonal entries of one sign, or a lone multiplier."""
        first, second = self.entries.first, self.entries.second
        on_diagonal = (first == second) & (first >= 0)
        positive, negative = (homogeneous > 0).astype(float), (homogeneous < 0).astype(float)
        pattern = positive + negative
        while True:
            alive = self._alive()
            one_sign = (positive @ alive == 0) | (negative @ alive == 0)
            forced = (pattern.T @ (one_sign & (pattern @ (alive & ~on_diagonal) == 0)) > 0) & alive
            lone = (pattern.T @ (pattern @ alive == 1) > 0)[: len(self.multipliers)] & self.multipliers
            if not forced.any() and not lone.any():
                return
            self.live[first[forced]] = False
            self.multipliers &= ~lone

    def _value(self, point: Floats, radii: Floats) -> float:
        """The least dual objective in the box, less the other variables' residuals times their radii."""
        sdp = self.sdp
        rows = np.flatnonzero(np.append(np.isfinite(self.radii), True))
        adjoint, rhs = self._adjoint.rows(rows), np.append(sdp.cost, sdp.offset)[rows]
        value, error = adjoint.residual(rhs, point)
        error += product_above(abs(adjoint.values) + adjoint.errors, radii) + self._errors * abs(rhs)
        charge = np.sum((abs(value) + error)[:-1] * self.radii[rows[:-1]])
        return round_down(value[-1], -error[-1], -charge)


def _interior(grams: Floats, live: Bools, lift: Floats) -> Floats:
    """The matrices on their live rows, a little inside the cone."""
    grams = on_face(grams, live)
    diagonal = np.einsum("mii->mi", grams)
    diagonal += live * (lift + 16 * cholesky_margin(grams.shape[-1]) * diagonal + 1 / HUGE)
    return grams


def _masked(block: Block, live: Bools) -> Block:
    """The block with the identity in place of the rows that are not live."""
    if live.all():
        return block
    rows = np.arange(block.size)
    values = np.hstack([block.values * (live[:, block.rows] & live[:, block.columns]), ~live])
    slots = np.append(block.slots, np.full(block.size, CONSTANT))
    return Block(block.size, np.append(block.rows, rows), np.append(block.columns, rows), slots, values)
