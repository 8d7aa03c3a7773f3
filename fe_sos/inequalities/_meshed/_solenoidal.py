"""The outer side for fields that are free of divergence: Scott and Vogelius's elements on Alfeld's split.

A computed field v keeps a divergence of the size of rounding. So the bound is for ``v - z``, where z obeys the boundary
conditions and has the same divergence. Such a z is built in two steps. Bubbles on the facets of a spanning tree carry
each cell's net source to an open facet; a region without one has no net source. No facet then passes more than the L1
norm of ``div v``. What remains has the mean zero on each cell, and is the divergence of a cubic field inside that cell.
"""

import math
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..._core import EPSILON, ERROR_SLACK, Floats, Run
from ...spectral import Pencil, RitzSpace
from .._reading._affine import Affine
from ._cells import NoBound
from ._outer import Subspace
from ._pose import Pose
from ._ranges import CoefficientRanges
from ._subdivision import split_at_centre

LOCAL_INVERSE = {2: 4.0, 3: 8.0}  # bounds |grad z| / |div z| for that cubic on the reference cell; a test computes it
_BUBBLE = {2: 6 / math.sqrt(6), 3: 60 / math.sqrt(210)}  # the root mean square of a cofactor, over the mean
_EVALUATION = 32 * EPSILON  # the error of a computed divergence, relative to the sizes of its terms
_PENALTY, _CORRECTIONS = 1e6, 3  # each correction shrinks the divergence by about the penalty
_MOST_STEPS = 200
_FINE = 4000  # triangles, from which on quadratics are accurate enough


class SolenoidalSubspace(Subspace):
    """Davidson's method, with one factorization: of the H1 norm with a penalty on the divergence."""

    def __init__(self, pose: Pose, parts: int, run: Run) -> None:
        if max(pose.orders) > 1:
            raise NoBound("F has second derivatives")
        whole = pose.recast([("CG", 1)] * len(pose.orders), pose.cut_into(parts)) if parts > 1 else pose
        cells = whole.cells
        degree = 2 if cells.dimension == 2 and cells.team.sum(len(cells.corners)) > _FINE else 3
        self._correction, self._continuity = _correction_size(whole), _continuity(whole)
        pose = whole.recast([("CG", degree)] * len(pose.orders), split_at_centre(cells.dimension))
        measure, w = ufl.dx(domain=pose.cells.mesh, degree=2 * degree), pose.w
        self._divergence = sum(each**2 for each in pose.divergence_terms()) * measure(degree=2 * degree - 2)
        length = (ufl.inner(ufl.grad(w), ufl.grad(w)) + ufl.inner(w, w) / fd.Constant(cells.extent**2)) * measure
        *operators, penalty, plain = self._assemble(pose, [self._divergence, length])
        self._pencil = Pencil([*operators, penalty, plain, plain + _PENALTY * penalty], self._unknowns.comm, run.prefix)
        self._w, self._run, self._span = w, run, RitzSpace(self._pencil)
        self._search = RitzSpace(self._pencil)
        probe = self._search.random_vector()
        image = self._pencil.solve(self._pencil.apply(self._pencil.count, probe))
        self._multiple = cells.team.sum(image @ probe) / cells.team.sum(probe @ probe)
        self._leaks: list[float] = []
        for _ in range(2):
            self._search.add(self._smoothed(self._search.random_vector()))

    def extend(self, point: Floats, tolerance: float) -> bool:
        pencil, search, weights = self._pencil, self._search, np.append(self._weights(point), [0.0, 0.0])
        for _ in range(_MOST_STEPS):
            vector, terms = search.lowest_vector(weights), weights * search.cuts(weights).quotients[0]
            residual = np.append(weights[:-1], -terms.sum()) @ pencil.images(vector)[:-1]
            step = self._smoothed(residual)
            # The Ritz value errs by about the residual's square, over the distance to the next eigenvalue.
            if abs(pencil.team.sum(step @ residual)) <= tolerance * np.abs(terms).sum() ** 2 or self._run.must_stop():
                break
            search.make_room(weights, 1)
            if not search.add(step):
                break
        if terms.sum() >= -tolerance * np.abs(terms).sum() and self._leaks:
            return False
        # Orthogonal first, so that no cancellation follows the last correction.
        vector = vector - pencil.team.sum(self._span.basis @ pencil.apply(pencil.count, vector)) @ self._span.basis
        if not self._span.add(self._corrected(vector)):
            return False
        self._w.assign(self._unknowns.function(pencil.scaling * self._span.basis[-1]))
        self._leaks.append(math.sqrt(fd.assemble(self._divergence)) + _EVALUATION * self._span.roots[-2, -1])
        return True

    def constraint(self) -> tuple[Affine, list[tuple[Affine, Floats]]]:
        matrix, errors = super().constraint()
        moved, length = self._correction * math.hypot(*self._leaks), 2 * math.sqrt(self._span.projections[-2].trace())
        bounds = [Affine.single(variable, size * moved * (length + moved)) for variable, size in self._continuity]
        return matrix, [*errors, (Affine.total(bounds, ()), np.eye(len(self._leaks)))]

    def critical(self, coordinates: Floats) -> Callable[[], Any]:
        make = super().critical(coordinates)
        return lambda: (function := make()).assign(function / fd.norm(function))

    def _smoothed(self, residual: Floats) -> Floats:
        return self._corrected(self._pencil.solve(residual) / self._multiple)

    def _corrected(self, vector: Floats) -> Floats:
        pencil = self._pencil
        for _ in range(_CORRECTIONS):
            vector = vector - _PENALTY / self._multiple * pencil.solve(pencil.apply(pencil.count - 2, vector))
        return vector


def _correction_size(pose: Pose) -> float:
    """A bound on ``|grad z| / |div v|`` in L2, and on ``|z| / |div v|`` over the diameter on each cell."""
    cells, dimension = pose.cells, pose.cells.dimension
    slopes, pinned = np.linalg.norm(cells.slopes, axis=2), pose.pinned_facets()
    corners = np.stack([np.delete(cells.corners, facet, axis=1) for facet in range(dimension + 1)], axis=1)
    is_normal = (corners == corners[:, :, :1]).all(axis=2)  # for each axis, exactly
    openness, distortion = np.ones(slopes.shape), np.linalg.cond(cells.jacobians)
    for components in pose.divergences:
        is_held = np.moveaxis(pinned[list(components)], 0, 2)
        is_closed = is_held.all(axis=2) | (is_held & is_normal).any(axis=2)
        free = np.linalg.norm(cells.slopes * ~is_held, axis=2) / slopes - _EVALUATION * distortion[:, None]
        openness = np.where(is_closed, openness, np.minimum(openness, free))
    if cells.team.any(not (openness > 0).all()):
        raise NoBound("a wall on which one component vanishes is within rounding of an axis, but not along it")
    areas = dimension * cells.volumes[:, None] * slopes
    bubbles = _BUBBLE[dimension] * slopes.sum(axis=1) * np.sqrt(cells.volumes) * (1 / (areas * openness)).sum(axis=1)
    carried = math.sqrt(cells.team.sum(cells.volumes.sum()) * cells.team.sum(bubbles @ bubbles))
    local = LOCAL_INVERSE[dimension] * cells.team.max(distortion.max(initial=0))
    return ERROR_SLACK * (carried + local * (1 + math.sqrt(dimension) * carried))


def _continuity(pose: Pose) -> list[tuple[int, float]]:
    """For each variable, a bound on its part's bilinear form, for the H1 norm of v and the size of z above."""
    ranges, cells, bounds = CoefficientRanges(pose), pose.cells, []
    diameter = cells.team.max(cells.diameters.max(initial=0))
    units = np.array([1.0 if axes else cells.extent + 2 * diameter for _, axes in ranges.jets.listed])
    units_of_z = np.array([1.0 if axes else diameter for _, axes in ranges.jets.listed])
    for variable in pose.variables:
        point = np.eye(1, pose.variables.max() + 1, variable)[0]
        bulk, rims = ranges.at(point, 0 * point)
        # On the boundary, the trace inequality costs twice the share.
        sizes = [
            share * (units @ (np.abs(middle) + radius) @ units_of_z)
            for (middle, radius), share in ((bulk, 1.0), *((each, 2 * share) for each, share in rims))
        ]
        bounds.append((variable, ERROR_SLACK * cells.team.max(np.max(sum(sizes), initial=0))))
    return bounds
