"""The inner side: one definiteness test on nonconforming elements proves an inequality for all smooth fields.

`_losses` derives ``F(w) >= F(p) - loss(p)`` for the interpolant p, which obeys w's conditions. It keeps each cell's
mean divergence, so a penalty on ``div p`` is zero where w is free of divergence, and may be added.
"""

import math
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..._core import Floats, Run
from ...forms import nodes_of
from ...spectral import ROUNDING, SymmetricMatrix, least_value, orthonormal
from .._reading._affine import Affine
from ._cells import NoBound
from ._losses import Losses
from ._pose import Pose
from ._ranges import CoefficientRanges

_ELEMENTS = [("DG", 0), ("CR", 1), ("Morley", 2)]  # by the order of the highest derivatives
_ASSEMBLY = 4 * ROUNDING  # an assembled entry's error, relative to its row's absolute sum
_NEARLY_SINGULAR = 1e-9  # highest derivatives that are no more definite than this need an integration by parts
# A penalty costs about its reciprocal. A factorization's rounding grows with it, and with the square of the size.
_PENALTY_PER_TOLERANCE, _PENALTY_ROOM, _LEAST_PENALTY = 20.0, 2e14, 30.0
# The next decisions keep this much of the loss, and of the terms, in hand. Both grow after a failed proof.
_LOSS_MARGIN, _TERM_MARGIN = 0.01, 1e-8
_USEFUL = 3  # times as fine as the coarsest mesh that allows a proof
_NEW_DIRECTION = 1e-6  # the least part of a vector that must lie outside the span


class Unproved(NoBound):
    """A mesh whose edges are cut into ``parts`` may do better."""

    parts = 2


class TooCoarse(Unproved):
    def __init__(self, parts: int, diameter: float) -> None:
        super().__init__(
            f"the mesh is too coarse, with cells of diameter {diameter:.3g}. Cut each edge into {parts} parts, or into "
            f"{_USEFUL * parts} for a useful bound, or give a gap_tolerance"
        )
        self.parts = _USEFUL * parts


class InnerSpan:
    """Tests decisions, and gathers the directions in which a test failed. Collective.

    The proof is `proves` alone. `constraint` only guides the choice of the next decisions.
    """

    def __init__(self, pose: Pose, parts: int, tolerance: float, run: Run) -> None:
        if max(pose.orders) > 2 or (max(pose.orders) == 2 and pose.cells.dimension == 3):
            raise NoBound("F has derivatives of a higher order than the second, or than the first on tetrahedra")
        self._run, self._tolerance = run, tolerance
        self._load(pose.recast([_ELEMENTS[order] for order in pose.orders], pose.cut_into(parts)))
        if any(self._ranges.jets.orders[component] != 1 for each in pose.divergences for component in each):
            raise NoBound("the highest derivatives of a field that is free of divergence are not the first")
        self._basis = np.zeros((0, self._matrices[0].shape[0]))
        self._integrated, self._failures = False, 0

    def proves(self, point: Floats, radii: Floats) -> bool:
        """Whether the inequality holds for all decisions within the radii. `NoBound` if this mesh cannot tell."""
        with self._run.timings.stage("losses"), np.errstate(all="ignore"):
            self._charge(point, self._losses(point, radii))
        with self._run.timings.stage("proof"):
            sizes = np.abs(point[self._owners]) + radii[self._owners]
            weights = np.where(self._is_error, -sizes, point[self._owners])
            terms = [*zip(weights, self._matrices, strict=True), (-1.0, self._loss), (1.0, self._penalty)]
            doubts = [*(_ASSEMBLY * sizes + radii[self._owners]), _ASSEMBLY, _ASSEMBLY]
            lowering = sum(doubt * abs(rows).sum(axis=1) for doubt, (_, rows) in zip(doubts, terms, strict=True))
            total = reduce(add, (weight * rows for weight, rows in terms)).tocoo()
            team = self._unknowns.team
            rows = total.row + sum(team.gather(total.shape[0])[: team.rank])
            upper = total.col >= rows
            matrix = SymmetricMatrix(team, total.shape[0], rows[upper], total.col[upper], f"{self._run.prefix}inner_")
            with closing(matrix):
                matrix.set((total.data * np.where(total.col == rows, 1, 2))[upper])
                least = least_value(matrix, np.zeros(matrix.size), 0.0, lowering, 0.0)
                if not least.definite:
                    self._failures += 1
                    self._learn(least.descent() if least.step is None else least.step)
                elif not len(self._basis) and len(point) > 1:  # or nothing would hold the next decisions back
                    self._learn(least.softest())
        return least.definite

    def constraint(self) -> Affine | None:
        """The tested matrix on the span with the last test's loss, less a margin. None if the span is empty."""
        if not len(self._basis):
            return None
        vectors = np.concatenate(self._unknowns.team.gather(self._basis.T))
        matrices = (*self._matrices, self._loss, self._penalty)
        *own, loss, penalty = self._unknowns.team.sum(np.array([self._basis @ (rows @ vectors) for rows in matrices]))
        growth = 2.0 ** max(self._failures - 1 - len(self._basis) // 2, 0)
        fixed, terms = penalty - (1 + growth * _LOSS_MARGIN) * loss, []
        for variable, is_error, matrix in zip(self._owners.tolist(), self._is_error, own, strict=True):
            values, axes = np.linalg.eigh(matrix)
            size = abs(self._point[variable]) * (axes * np.abs(values)) @ axes.T
            fixed = fixed - (is_error + growth**2 * _TERM_MARGIN) * size
            terms += [] if is_error else [Affine.single(variable, (matrix + matrix.T) / 2)]
        return Affine.total([*terms, Affine.single(0, (fixed + fixed.T) / 2)], fixed.shape)

    def _load(self, pose: Pose) -> None:
        self._pose, cells, self._ranges = pose, pose.cells, CoefficientRanges(pose)
        forms, self._owners, obstacles = pose.with_rules()
        for text in obstacles:
            raise NoBound(text)
        self._is_error = np.arange(len(forms)) >= len(pose.parts)
        if not cells.team.any((~pose.pinned_facets()).any()) and set(pose.orders) == {1}:
            raise TooCoarse(2, cells.team.max(cells.diameters.max(initial=0)))
        self._unknowns, self._matrices = pose.assemble(forms)

    def _losses(self, point: Floats, radii: Floats) -> Losses:
        cells, jets = self._pose.cells, self._ranges.jets
        losses = Losses(jets, cells, *self._ranges.at(point, radii))
        if cells.team.any(not (losses.definiteness > _NEARLY_SINGULAR).all()) and not self._integrated:
            self._integrated = True
            if forms := _integrated_by_parts(self._pose, self._ranges):
                self._load(replace(self._pose, parts=forms))
                return self._losses(point, radii)
        if cells.team.any(not (losses.definiteness > 0).all()):
            raise NoBound(
                "on some cell the coefficient of the highest derivatives is not positive definite, or varies too much"
            )
        parts = 1
        while cells.team.any(not (losses.stiffness(parts) > 0).all()) and parts < 2**40:
            parts = math.ceil(1.1 * parts)
        if parts > 1:
            raise TooCoarse(parts, cells.team.max(cells.diameters.max(initial=0)))
        return losses

    def _charge(self, point: Floats, losses: Losses) -> None:
        pose, cells, self._point = self._pose, self._pose.cells, point
        groups = self._ranges.jets.groups
        weights = fd.Function(fd.VectorFunctionSpace(cells.mesh, "DG", 0, dim=len(groups) + len(pose.divergences) + 1))
        values = [losses.weights(math.pi / cells.extent)]
        if cells.team.any(not np.isfinite(values[0]).all()):
            raise Unproved("the decisions that were tried overflow. Refine the mesh, or bound them")
        size = self._matrices[0].shape[1]
        penalty = max(min(_PENALTY_PER_TOLERANCE / self._tolerance, _PENALTY_ROOM / size**2), _LEAST_PENALTY)
        scales = np.broadcast_to(losses.scales, (len(cells.corners), len(pose.fields)))
        values += [penalty * scales[:, each].max(axis=1) for each in pose.divergences]
        weights.dat.data[nodes_of(weights.function_space())[:, 0], :-1] = np.column_stack(values)

        def assembled(factors: list[Any], start: int) -> Any:
            integrand = sum(weights[start + index] * ufl.inner(each, each) for index, each in enumerate(factors))
            form = integrand * ufl.dx(domain=cells.mesh, degree=2 * max(pose.orders))
            return self._unknowns.assemble(pose.operator(form), "The loss")

        self._loss = assembled([reduce(lambda f, _: ufl.grad(f), range(k), pose.fields[i]) for i, k in groups], 0)
        self._penalty = assembled(pose.divergence_terms(), len(groups)) if pose.divergences else 0 * self._loss

    def _learn(self, direction: Floats | None) -> None:
        if direction is None:
            return
        team, weights = self._unknowns.team, sum(abs(rows).sum(axis=1) for rows in self._matrices)
        if (unit := orthonormal(team, direction, self._basis, lambda x: weights * x, _NEW_DIRECTION)) is not None:
            self._basis = np.vstack([self._basis, unit])


def _integrated_by_parts(pose: Pose, ranges: CoefficientRanges) -> list[Any] | None:
    """The parts with the mean coefficients of the highest derivatives spread evenly over equal integrals.

    Where two components vanish on the whole boundary with their lower derivatives, derivatives pass freely between
    them. This makes ``div(grad(w))**2`` and ``inner(sym(grad(v)), sym(grad(v)))`` definite, and changes no value.
    """
    cells, jets, team = pose.cells, ranges.jets, pose.cells.team
    pinned = np.where(np.greater(jets.orders, 1)[:, None, None], pose.pinned_facets(True), pose.pinned_facets())
    is_free = [team.any(each.any()) for each in cells.marked_facets("on_boundary") & ~pinned]
    equal = defaultdict(list)
    for a in jets.top:
        for b in jets.top:
            (i, left), (j, right) = jets.listed[a], jets.listed[b]
            if not (is_free[i] or is_free[j]) and len(left) == len(right):
                equal[i, j, tuple(sorted(left + right))].append((a, b))
    factors = [reduce(lambda f, axis: f.dx(axis), axes, pose.fields[i]) for i, axes in jets.listed]
    counts, parts, changed = jets.units**2, dict(zip(pose.variables, pose.parts, strict=True)), False
    for variable, (middle, _) in ranges.bulk:
        mean = team.sum((cells.volumes[:, None, None] * middle).sum(axis=0)) / team.sum(cells.volumes.sum())
        for (a, b), *others in equal.values():
            level = sum(mean[pair] for pair in ((a, b), *others))
            level /= sum(counts[k] * counts[l] for k, l in ((a, b), *others))
            for k, l in others:
                if shift := level * counts[k] * counts[l] - mean[k, l]:
                    null = fd.Constant(shift) * (factors[k] * factors[l] - factors[a] * factors[b])
                    parts[variable], changed = parts[variable] + null * ufl.dx(domain=cells.mesh), True
    return list(parts.values()) if changed else None
