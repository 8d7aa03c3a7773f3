"""The problem of ``least_value`` in units where all is of order one, and the proof that its matrix is definite.

Every scale is a power of two, so only underflow can err. It may flush to zero, as it does once Firedrake has loaded a
kernel. With the variables' scales within 2^+-340 it moves no quantity by more than 1e-200, far below SCALED_TINY.
"""

import numpy as np

from .._core import EPSILON, Bools, Floats, Ints
from ._matrix import SymmetricMatrix

Equalities = tuple[Floats, Floats, Floats, Floats]

SCALED_TINY = 1e-100
OPERATION_ERROR = 0.51 * EPSILON  # k operations err by at most k of these, while that is below one per cent
CURVATURE_NOISE = 1e-14  # a quotient of the scaled matrix that may be rounding alone
_LARGEST_ALLOWANCE = 1e-3  # up to which OPERATION_ERROR covers the terms of second order
_WIDEST_EXPONENT = 340
_NO_EXPONENT = -(10**6)


class ScaledQuadratic:
    """``gradient.y + y.B y - gradient_error.|y|`` on ``rows y = targets``, where B is A less its diagonal error."""

    def __init__(
        self, matrix: SymmetricMatrix, gradient: Floats, gradient_error: Floats, lowering: Floats, plane: Equalities
    ) -> None:
        self.matrix, self.team, self._lowering = matrix, matrix.team, lowering
        rows, row_errors, targets, target_errors = plane
        sizes, diagonal = matrix.row_sizes(), matrix.diagonal() - lowering
        self.idle: Bools = ~np.any([sizes, gradient, gradient_error, lowering, *rows, *row_errors], axis=0)
        self._exponents = -(np.frexp(np.where(diagonal > 0, diagonal, sizes + lowering))[1].astype(np.int64) // 2)
        finite = all(np.isfinite(each).all() for each in (sizes, diagonal, gradient, gradient_error, *plane))
        self.in_range = not self.team.any(not finite or (np.abs(self._exponents) > _WIDEST_EXPONENT).any())
        self._scale = np.where(self.idle, 0.0, np.ldexp(1.0, self._exponents))
        self.diagonal = np.ldexp(diagonal, 2 * self._exponents)  # within [1/2, 2) where it is positive

        row_sizes = np.maximum(np.abs(rows), row_errors)
        of_rows = np.array([self._largest_exponent(row, self._exponents) for row in row_sizes], np.int64)
        of_rows[of_rows == _NO_EXPONENT] = 0
        self._unit = max(
            self._largest_exponent(np.maximum(np.abs(gradient), gradient_error), self._exponents),
            self._largest_exponent(np.maximum(np.abs(targets), target_errors), -of_rows),
        )
        self.homogeneous = self._unit == _NO_EXPONENT
        self._unit = 0 if self.homogeneous else self._unit
        self.gradient = np.ldexp(gradient, self._exponents - self._unit)
        self.gradient_error = np.ldexp(gradient_error, self._exponents - self._unit) + SCALED_TINY
        self.rows = np.ldexp(rows, self._exponents - of_rows[:, None])
        self.row_errors = np.ldexp(row_errors, self._exponents - of_rows[:, None]) + SCALED_TINY
        self.targets = np.ldexp(targets, -of_rows - self._unit)
        self.target_errors = np.ldexp(target_errors, -of_rows - self._unit) + SCALED_TINY

    def times(self, y: Floats) -> Floats:
        d = self._scale * y
        return self._scale * (self.matrix.times(d) - self._lowering * d)

    def times_error(self, y: Floats) -> Floats:
        """A bound on the rounding error of ``times``."""
        d = self._scale * (np.abs(y) + SCALED_TINY)
        sizes = self._scale * (self.matrix.absolute_times(d) + self._lowering * d)
        return OPERATION_ERROR * (self.matrix.longest_row + 3) * sizes + SCALED_TINY

    def allowance(self) -> float:
        """The backward error c of a factorization whose pivots are all positive, relative to the diagonal.

        In whatever order it sums, elimination gives ``L D L^T = F + E`` with ``|E_ij| <= g(m + 4) (|L| D |L|^T)_ij``,
        where ``g(k) = k u / (1 - k u)`` and m is the shorter of the rows i and j of L. The four are for the product,
        the pivot's reciprocal and the scaling by it. With D > 0 and ``G = L D L^T``, Cauchy and Schwarz give first
        ``|E_ij| <= sqrt(g_i G_ii g_j G_jj)`` and then ``y.E y <= sum(g_i) sum(G_ii y_i^2)``, where
        ``G_ii <= F_ii / (1 - g_i)``. So ``F + c diag(F)`` is definite for c just above ``u (entries of L + 4 n)``.
        The rest covers underflow and the rounding of F's diagonal. See Rump, "Verification of positive definiteness".
        """
        return OPERATION_ERROR * (self.matrix.factor_entries() + 5 * self.matrix.total + 16)

    def factor(self, floor: float, held: Bools) -> int | None:
        """Count the negative pivots of B less the allowance and ``floor``, without the held variables.

        If there is none and a solve comes out finite, so that no pivot is NaN, then ``y.B y >= floor |y|^2`` there.
        """
        for _ in range(2):
            allowance = self.allowance()
            diagonal = np.where(held, 1.0, self.diagonal * (1 - allowance) - floor)
            count = self.matrix.factor_exactly(diagonal, np.where(held, 0.0, self._scale))
            if count is None or self.allowance() <= allowance < _LARGEST_ALLOWANCE:
                return count
        return None

    def unscaled_step(self, y: Floats) -> Floats:
        return np.ldexp(y, self._exponents + self._unit)

    def unscaled_direction(self, y: Floats) -> Floats:
        """With the largest entry one."""
        d = self._scale * y
        return d / self.team.max(np.abs(d).max(initial=0))

    def scaled_value(self, value: float) -> float:
        return float(np.ldexp(value, -2 * self._unit))

    def unscaled_bound(self, bound: float) -> float:
        if self.homogeneous and bound > -np.inf:
            return 0.0  # a quadratic without linear terms that has a lower bound is nowhere negative
        smallest, largest = np.finfo(float).tiny, np.finfo(float).max
        bound = float(np.ldexp(bound, 2 * self._unit))
        return float(min(bound, largest) if abs(bound) > smallest else -2 * smallest)

    def _largest_exponent(self, sizes: Floats, shifts: Ints) -> int:
        return int(self.team.max((np.frexp(sizes)[1] + shifts)[sizes > 0].max(initial=_NO_EXPONENT)))
