"""The least singular value of a combination of operators, from both sides.

With the norms X and Y, that is the least ``|A u| / |u|``, where ``|u|^2 = u.X u`` and ``|A u|^2 = A u.Y^-1 A u``.
Lanczos's method only supplies vectors. An upper bound is such a quotient, computed again from the operators, and a
lower bound is a shift at which a `BlockPencil` has the right inertia.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._core import EPSILON, ERROR_SLACK, TINY, Floats, Run, Team
from ._blocks import BlockPencil
from ._eigen import Eigensolver
from ._krylov import dominant_vector, orthonormal
from ._pencil import ROUNDING, Pencil, pairwise_products

_MAX_SHIFTS = 80
_ROUGH = 0.5  # the relative width for the constant that only scales rounding errors
_SETTLED = 0.01  # of the width that is wanted: the change at which Lanczos's method stops
_WIDENING, _WIDEST = 8.0, 1e3  # of the relative margin on a rate, after each failed proof and in all
_LEAST_MARGIN = 1e-9  # on a rate: less would seldom survive the allowance for rounding


class SingularSolver:
    """Bounds for ``A = sum(weights[q] * operators[q])``, for any weights. The arguments are those of `BlockPencil`.

    Collective. ``mode`` is the best vector of the last search, in the scaled unknowns. A run that must stop ends a
    search early, with wider bounds.
    """

    def __init__(self, operators: list[Any], norms: list[Any], varying: list[int], comm: Any, prefix: str) -> None:
        self._team, self._varying, self._count = Team(comm), varying, len(operators)
        self._blocks = BlockPencil(operators, norms, [], comm, prefix)
        self._build_comparison = partial(BlockPencil, operators, norms, varying, comm)
        self._comparison: BlockPencil | None = None
        rows = np.arange(self._blocks.local_size)
        start = sum(self._team.gather(len(rows))[: self._team.rank])
        diagonal = sparse.csr_array((norms[1].diagonal(start), (rows, rows + start)), shape=norms[1].shape)
        solver = Eigensolver([diagonal, norms[1].copy()], comm, prefix)
        self._test, self.run = solver.pencil, solver.run
        # If D <= c Y for the diagonal D, then |r|^2 <= c r.D^-1 r in the dual norm.
        self._dual_weights = -solver.smallest(-np.ones(1), _ROUGH)[0] / self._test.apply(0, np.ones(len(rows)))
        self._test.negative_count(np.eye(2)[1], np.eye(2)[1])  # from now on it solves with Y
        self._random = np.random.default_rng(self._team.rank)
        self.size, self.mode = self._blocks.size, np.ones(len(rows))

    @property
    def pencils(self) -> list[Pencil]:
        return [self._test, *(each.pencil for each in (self._blocks, self._comparison) if each)]

    def serve(self, run: Run) -> None:
        """From now on use this run's clock, timings and prefix."""
        self.run = run
        for each in filter(None, (self._blocks, self._comparison)):
            each.pencil.matrix.use_prefix(run.prefix)

    def unit_mode(self, weights: Floats) -> Floats:
        """That of the last search, which was for these weights: in the unknowns as they were given, and of norm one."""
        return self._blocks.block(self._blocks.pencil.scaling, 0) * self.mode / self._least_length(self.mode)

    def smallest(
        self, weights: Floats, relative: float, absolute: float, report: Callable[[float, float], None]
    ) -> tuple[float, float]:
        """A lower and an upper bound, as close as either width or as rounding allows. ``report`` sees earlier ones."""
        blocks, self.mode = self._blocks, np.ones(len(self.mode))
        if blocks.is_zero(weights):
            return 0.0, 0.0
        least = self._least_shift(weights)
        lower, refuted, shift = 0.0, math.inf, least
        upper, noise = self._quotient(weights, self.mode)[0], 0.0
        for _ in range(_MAX_SHIFTS):
            if self.run.must_stop():
                break
            shifted = np.append(weights, [shift, shift])
            with self.run.timings.stage("factorization"):
                proved = blocks.is_definite(shifted)
                solvable = proved or (shift == least and blocks.factor(shifted) is not None)
            lower, refuted = (shift, refuted) if proved else (lower, refuted if shift == least else shift)
            width = max(0.9 * max(relative * upper, absolute), noise)
            if solvable and (shift == least or upper - lower > 1.05 * width):
                upper, noise = min((upper, noise), self._improve(shifted, upper, relative))
                width = max(0.9 * max(relative * upper, absolute), noise)
            if upper - lower <= 1.05 * width or refuted - lower <= max(width / 4, least):
                break
            report(lower, upper)
            shift = upper - width
            if shift >= refuted:  # the vector is not yet good, as in a cluster: come closer from below
                shift = min(upper - math.sqrt((upper - refuted) * (upper - lower)), (lower + 7 * refuted) / 8)
        return lower, upper

    def images(self) -> tuple[Floats, Floats]:
        """A square R and errors e, such that ``|R w| + e.|w|`` bounds the quotient of the mode for any weights w."""
        factor, errors = self._images(np.eye(self._count), self.mode)
        return np.pad(factor, ((0, self._count - len(factor)), (0, 0))), errors

    def rates(self, weights: Floats, least_singular: float, relative: float) -> Floats:
        """For each operator a number r with ``|operator u| <= r |A u|`` for all u. Infinite unless it is varying."""
        rates = np.full(self._count, math.inf)
        if not (self._varying and least_singular > 0) or self.run.must_stop():
            return rates
        with self.run.timings.stage("factorization"):
            if self._blocks.factor(np.append(weights, [self._least_shift(weights)] * 2)) is None:
                return rates
            self._comparison = self._comparison or self._build_comparison(self.run.prefix)
        for index, place in zip(self._varying, np.eye(len(self._varying)), strict=True):
            unit = np.eye(self._count)[index]
            if self._blocks.is_zero(unit):
                rates[index] = 0.0
                continue
            estimate, doubt = self._estimate_rate(weights, unit, relative)
            margin = max(relative, doubt, _LEAST_MARGIN)
            while 0 < estimate < math.inf and margin < _WIDEST and not self.run.must_stop():
                share = 1 / (estimate * (1 + margin))
                # Any t > 0 would do. With this one, rounding weighs on all blocks alike.
                with self.run.timings.stage("factorization"):
                    if self._comparison.is_definite(np.concatenate([weights, share * place, [0.0, least_singular]])):
                        rates[index] = (1 + 2 * EPSILON) / share
                        break
                margin *= _WIDENING
        return rates

    def _least_shift(self, weights: Floats) -> float:
        """One that rounding would hide."""
        return self._team.max(self._blocks.allowance(weights).max(initial=TINY))

    def _improve(self, shifted: Floats, upper: float, relative: float) -> tuple[float, float]:
        """The quotient of the eigenvector nearest to the shift, and the width that rounding will leave below it."""
        blocks, pencil = self._blocks, self._blocks.pencil
        norm = partial(pencil.apply, pencil.count)
        with self.run.timings.stage("eigensolve"):
            start = self._random.standard_normal(pencil.local_size)
            vector, _ = dominant_vector(self._team, lambda x: pencil.solve(norm(x)), norm, start, _SETTLED * relative)
            value, error = self._quotient(shifted[:-2], blocks.block(vector, 0))
        if not value < upper:
            return math.inf, 0.0
        self.mode = blocks.block(vector, 0)
        charge, square = self._team.sum(np.array([blocks.allowance(shifted) @ vector**2, vector @ norm(vector)]))
        return value, float(2 * charge / square + 2 * error)

    def _estimate_rate(self, weights: Floats, unit: Floats, relative: float) -> tuple[float, float]:
        """The largest ``|B u| / |A u|`` from below, and its likely relative error. A was factorized last."""
        blocks, norm = self._blocks, partial(self._test.apply, 1)

        def inverse(w: Floats) -> Floats:
            return blocks.block(blocks.pencil.solve(blocks.vector(norm(w), 1)), 0)

        def squared(w: Floats) -> Floats:
            image = self._test.solve(blocks.block(blocks.times(unit, blocks.vector(inverse(w), 0)), 1))
            return blocks.block(blocks.pencil.solve(blocks.times(unit, blocks.vector(image, 1))), 1)

        with self.run.timings.stage("eigensolve"):
            start = self._random.standard_normal(blocks.local_size)
            w, change = dominant_vector(self._team, squared, norm, start, _SETTLED * relative)
            u = inverse(w)
            (above, _), (below, error) = self._quotient(unit, u), self._quotient(weights, u)
        return above / below, 10 * (change + error / below)

    def _quotient(self, weights: Floats, u: Floats) -> tuple[float, float]:
        """An upper bound on ``|A u| / |u|``, and the part of it that is for rounding."""
        factor, errors = self._images(weights[None], u)
        return float(abs(factor).sum() + errors[0]), float(errors[0])

    def _images(self, rows: Floats, u: Floats) -> tuple[Floats, Floats]:
        """`images` for the operators with these rows of weights.

        For any W and R, ``A_q u = Y W R_q + r_q`` defines residuals, and then ``|sum(w_q A_q u)|`` is at most
        ``|W^T Y W|^(1/2) |R w| + sum(|w_q| |r_q|)``. Nothing is squared before it cancels, so small values stay sharp.
        """
        blocks, test, team, whole = self._blocks, self._test, self._team, self._blocks.vector(u, 0)
        images = np.array([blocks.block(blocks.times(weights, whole), 1) for weights in rows])
        doubts = np.array([blocks.block(blocks.times_error(weights, whole), 1) for weights in rows])
        basis = np.zeros((0, len(u)))
        for image in images:
            if (unit := orthonormal(team, test.solve(image), basis, partial(test.apply, 1))) is not None:
                basis = np.vstack([basis, unit])
        duals, dual_errors = (
            np.reshape([product(1, each) for each in basis], basis.shape) for product in (test.apply, test.apply_error)
        )
        factor = team.sum(basis @ images.T)
        rounding = (len(rows) + 4) * EPSILON
        residuals = abs(images - factor.T @ duals) + doubts + abs(factor.T) @ (dual_errors + rounding * abs(duals))
        sizes = np.max(team.gather(residuals.max(axis=1, initial=0.0)), axis=0)  # so that no square underflows
        scaled = residuals / np.where(sizes > 0, sizes, 1.0)[:, None]
        errors = sizes * np.sqrt(team.sum(scaled**2 @ self._dual_weights))
        gram = team.sum(np.reshape([pairwise_products(duals, each) for each in basis], (len(basis),) * 2))
        roots = np.sqrt(ROUNDING * team.sum(basis**2 @ test.row_sums[1]))
        stretch = math.sqrt((abs(gram) + np.outer(roots, roots)).sum(axis=1).max(initial=0.0))
        length = self._least_length(u)
        if not (length > 0 and np.isfinite(errors).all()):
            return factor[:0], np.full(len(rows), math.inf)
        factor = factor * (stretch / length)
        return factor, ERROR_SLACK * errors / length + 2 * rounding * abs(factor).sum(axis=0) + TINY

    def _least_length(self, u: Floats) -> float:
        pencil, whole = self._blocks.pencil, self._blocks.vector(u, 0)
        square = pairwise_products(pencil.apply(pencil.count, whole), whole) - ROUNDING * pencil.row_sums[-1] @ whole**2
        return math.sqrt(max(self._team.sum(square), 0.0))
