"""A convex quadratic cost of the decisions."""

from dataclasses import dataclass

import numpy as np

from ..._core import EPSILON, Floats, InputError, Ints
from .._reading._affine import Affine
from ._program import Program

_ROUNDED_SHARE = 1e-8  # the most of a square to give up for its rounding: below the usual tolerance


@dataclass(frozen=True)
class Objective:
    """``linear @ y + norm(root @ y)**2``, to within ``abs(y) @ error @ abs(y)``, for y = (1, decisions).

    Attributes
    ----------
    curvature
        The quadratic part as it was stated, of which the root is only a rounded factor.
    share
        The quadratic part of the error is at most this share of the square. None if the square is too flat for that.
    is_polynomial
        Whether that part is only rounding.
    """

    linear: Floats
    root: Floats
    error: Floats
    curvature: Floats
    share: float | None
    is_polynomial: bool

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
        error, is_polynomial = error.copy(), not error[1:, 1:].any()
        error[np.ix_(curved, curved)] += np.abs(square - (root.T @ root)[np.ix_(curved, curved)])
        share = None
        if not error[1:, 1:].any():
            share = 0.0
        elif len(root) == len(curved) and np.count_nonzero(error[1:, 1:]) == np.count_nonzero(error[curved][:, curved]):
            ratio = 2 * float(np.linalg.norm(error[curved][:, curved] / np.outer(units, units)) / values[0])
            share = ratio if ratio < (_ROUNDED_SHARE if is_polynomial else 0.5) else None
        curvature = np.pad(matrix[1:, curved], ((1, 0), (0, 0)))
        return cls(linear, root, error, curvature, share, is_polynomial)

    @property
    def is_constant(self) -> bool:
        return not (self.linear[1:].any() or len(self.root))

    @property
    def linear_error(self) -> Floats:
        """The part of the error that is this vector times ``abs(y)``."""
        return np.append(self.error[0, 0], self.error[0, 1:] + self.error[1:, 0])

    @property
    def inexact_decisions(self) -> Ints:
        """Those whose error is more than the rounding of the root."""
        return np.flatnonzero(self.linear_error if self.is_polynomial else (self.error + self.error.T).any(axis=0))

    def quadratic_error(self, sizes: Floats) -> float:
        """The error, for y up to these sizes, that neither `linear_error` nor `impose` accounts for."""
        if self.share is not None:
            return 0.0
        rows, columns = np.nonzero(self.error[1:, 1:])
        return float(self.error[1:, 1:][rows, columns] @ (sizes[1:][rows] * sizes[1:][columns]))

    def upper_bound(self, y: Floats, radius: Floats) -> float:
        """On the cost of every point within the radius of y."""
        sizes, roots = np.abs(y) + radius, np.abs(self.root @ y)
        roots += np.abs(self.root) @ (radius + (len(y) + 2) * EPSILON * sizes)
        square = float(roots @ roots)
        # One plain term is exact, so that the bound is the very number that is written back.
        terms = np.count_nonzero(self.linear) + 2 * len(self.root)
        exact = terms <= 1 and np.isin(np.abs(self.linear), (0, 1)).all()
        rounding = 0.0 if exact else (terms + 2) * EPSILON * (np.abs(self.linear) @ sizes + square)
        return float(self.linear @ y + square + (rounding + np.abs(self.linear) @ radius + sizes @ self.error @ sizes))

    def impose(self, program: Program) -> Affine:
        """A linear cost with the same minimum, through a Schur complement for the squares less their error."""
        linear, rank = Affine.dense(self.linear), len(self.root)
        if not rank:
            return linear
        height, size = program.scalar(), float(np.abs(self.root).max())
        matrices = np.zeros((len(self.linear), rank + 1, rank + 1))
        matrices[0, 1:, 1:] = np.eye(rank)
        matrices[:, 0, 1:] = 2 * self.root.T / size
        program.semidefinite(Affine.total([Affine.dense(matrices), height.times([[1.0]])], matrices.shape[1:]))
        return Affine.total([linear, height.times(size**2 * (1 - (self.share or 0.0)))], ())
