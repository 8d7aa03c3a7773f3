"""The outer relaxation in two and three dimensions: the inequality on a span of finite element eigenfunctions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl

from ..._core import Floats, Run, read_prefix
from ...forms import mesh_of
from ...spectral import ROUNDING, Eigensolver, RitzSpace
from .._reading._affine import Affine
from ._pose import Pose

_SEARCH = 0.01  # the relative width for each eigenvalue, which tends to zero


class Subspace:
    """Functions of w's space that obey its conditions. Any of them give a true bound. Collective.

    Attributes
    ----------
    obstacles
        Why the quadrature error has no bound, if so.
    """

    def __init__(self, pose: Pose, run: Run) -> None:
        matrices = self._assemble(pose, [ufl.inner(pose.w, pose.w) * ufl.dx(domain=mesh_of(pose.w))])
        prefix = "inequalities_" if run.prefix == read_prefix(None) else run.prefix
        self._solver = Eigensolver(matrices, self._unknowns.comm, prefix, run)
        self._pencil = self._solver.pencil
        self._span = RitzSpace(self._pencil)

    def extend(self, point: Floats, tolerance: float) -> bool:
        """Add the lowest eigenfunction for these decisions, unless the inequality holds. Returns whether it did."""
        solver, weights = self._solver, self._weights(point)
        solver.smallest(weights, _SEARCH)
        vector = solver.subspace.lowest_vector(weights)
        parts = weights * solver.subspace.cuts(weights).quotients[0]
        holds = parts.sum() >= -tolerance * np.abs(parts).sum()
        return not (holds and len(self._span.basis)) and self._span.add(vector)

    def constraint(self) -> tuple[Affine, list[tuple[Affine, Floats]]]:
        """A matrix on the span, and its errors: each a semidefinite matrix times a number up to ``bound.at(abs(y))``.

        The true matrix is at most their sum.
        """
        owners, count = np.append(self._variables, self._charged), len(self._variables)
        projections = self._span.projections[: len(owners)]
        rounding = ROUNDING * (self._span.roots[: len(owners)] ** 2).sum(axis=1)
        parts = [Affine(self._variables, projections[:count])]
        errors = [(Affine.total(map(Affine.single, owners.tolist(), rounding), ()), np.eye(len(self._span.basis)))]
        for variable, matrix in zip(self._charged, projections[count:], strict=True):
            if variable == 0:
                parts.append(Affine.single(0, matrix))
            elif matrix.any():
                errors.append((Affine.single(variable, 1.0), matrix))
        return Affine.total(parts, projections.shape[1:]), errors

    def critical(self, coordinates: Floats) -> Callable[[], Any]:
        """A way to make this member of the span, scaled to a unit L2 norm."""
        values = self._pencil.scaling * (coordinates @ self._span.basis) / np.linalg.norm(coordinates)
        return partial(self._unknowns.function, values * (np.sign(self._unknowns.team.sum(values.sum())) or 1.0))

    def _assemble(self, pose: Pose, further: list[Any]) -> list[Any]:
        """The operators for the variables, those for their quadrature errors, and those of some further forms."""
        forms, owners, self.obstacles = pose.with_rules()
        self._variables, self._charged = np.split(owners, [len(pose.parts)])
        self._unknowns, matrices = pose.assemble([*forms, *further])
        return matrices

    def _weights(self, point: Floats) -> Floats:
        return np.append(point[self._variables], point[0] * (self._charged == 0))
