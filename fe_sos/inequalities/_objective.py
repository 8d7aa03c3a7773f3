"""A convex quadratic cost of the decisions."""

from dataclasses import dataclass

import numpy as np

from .._arrays import EPSILON, Floats
from .._errors import InputError
from ._affine import Affine
from ._program import Program


@dataclass(frozen=True)
class Objective:
    """``linear @ y + norm(root @ y)**2``, to within ``abs(y) @ error @ abs(y)``, for y = (1, decisions)."""

    linear: Floats
    root: Floats
    error: Floats

    @classmethod
    def from_matrix(cls, matrix: Floats, error: Floats) -> "Objective":
        """The cost ``y @ matrix @ y``."""
        matrix = (matrix + matrix.T) / 2
        linear = np.append(matrix[0, 0], 2 * matrix[0, 1:])
        curved = 1 + np.flatnonzero(matrix[1:, 1:].any(axis=0))
        square = matrix[np.ix_(curved, curved)]
        # Judging convexity on the unit diagonal keeps the units of the decisions out of it.
        units = np.sqrt(np.abs(square.diagonal()))
        values, vectors = np.linalg.eigh(square / np.outer(units, units)) if units.all() else (-np.ones(1), square)
        negligible = 64 * EPSILON * len(curved)
        if (values < -negligible).any():
            raise InputError(
                "The objective is not convex for minimize, or not concave for maximize. Use an affine objective, or a "
                "quadratic one of the right sign."
            )
        root = np.zeros((np.count_nonzero(values > negligible), len(matrix)))
        root[:, curved] = (vectors[:, values > negligible] * np.sqrt(values[values > negligible])).T * units
        error = error.copy()
        error[np.ix_(curved, curved)] += np.abs(square - (root.T @ root)[np.ix_(curved, curved)])
        return cls(linear, root, error)

    @property
    def is_constant(self) -> bool:
        return not (self.linear[1:].any() or len(self.root))

    def doubt(self, sizes: Floats) -> float:
        """The largest error for y up to these sizes."""
        return float(sizes @ self.error @ sizes)

    def upper_bound(self, y: Floats) -> float:
        square = float(np.sum((self.root @ y) ** 2))
        # One plain term is exact, so that the bound is the very number that is written back.
        terms = np.count_nonzero(self.linear) + 2 * len(self.root)
        exact = terms <= 1 and np.isin(np.abs(self.linear), (0, 1)).all()
        rounding = 0.0 if exact else (terms + 2) * EPSILON * (np.abs(self.linear) @ np.abs(y) + square)
        return float(self.linear @ y + square + rounding + self.doubt(np.abs(y)))

    def impose(self, program: Program) -> Affine:
        """A linear cost with the same minimum, through a Schur complement for the squares."""
        linear, rank = Affine.dense(self.linear), len(self.root)
        if not rank:
            return linear
        height, size = program.scalar(), float(np.abs(self.root).max())
        matrices = np.zeros((len(self.linear), rank + 1, rank + 1))
        matrices[0, 1:, 1:] = np.eye(rank)
        matrices[:, 0, 1:] = 2 * self.root.T / size
        program.semidefinite(Affine.total([Affine.dense(matrices), height.times([[1.0]])], matrices.shape[1:]))
        return Affine.total([linear, height.times(size**2)], ())
