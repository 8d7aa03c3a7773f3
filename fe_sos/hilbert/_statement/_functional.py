"""What the search asks of a functional, and the boxes that it asks about."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from ..._core import EPSILON, Floats, check_integer
from ._bases import Basis
from ._numbers import ROUNDING
from ._piecewise import Control
from ._sets import ConstraintSet

HIGHEST_ORDER = 64


@dataclass(frozen=True, eq=False)
class Box:
    """The members of a set whose leading coefficients in a basis lie in given ranges.

    The search passes boxes to a `Functional`. `enclosing` makes one to test your bounds with.

    Parameters
    ----------
    constraint : PointwiseBounds or NormBall
        The set.
    basis : Legendre or Trigonometric
        The orthonormal basis.
    low, high : ndarray
        The limits of the coefficients 0 to M.

    Examples
    --------
    >>> from fe_sos.hilbert import Box, Legendre, NormBall
    >>> box = Box.enclosing(NormBall(2), Legendre((0, 1)), 1)
    >>> box.high.round(3).tolist(), round(box.tail, 3)
    ([2.0, 2.0], 2.0)
    """

    constraint: ConstraintSet
    basis: Basis
    low: Floats
    high: Floats

    @classmethod
    def enclosing(cls, constraint: ConstraintSet, basis: Basis, order: int) -> "Box":
        """Make the least box of an order that holds the whole set.

        Parameters
        ----------
        constraint : PointwiseBounds or NormBall
            The set.
        basis : Legendre or Trigonometric
            The orthonormal basis.
        order : int
            M, the index of the last coefficient.

        Returns
        -------
        Box
            Its ranges are rounded outward.

        Raises
        ------
        InputError
            If the order is not an integer from 0 to 64.
        """
        check_integer("order", order, 0, HIGHEST_ORDER)
        low, high = np.array([_coefficient_range(constraint, basis, index) for index in range(order + 1)]).T
        return cls(constraint, basis, low, high)

    @property
    def order(self) -> int:
        """M, the index of the last coefficient."""
        return len(self.low) - 1

    @cached_property
    def center(self) -> Floats:
        """The middle of each coefficient's range."""
        return (self.low + self.high) / 2

    @cached_property
    def half_widths(self) -> Floats:
        """Half the width of each coefficient's range, rounded up."""
        return np.maximum(self.high - self.center, self.center - self.low) * (1 + 2 * EPSILON)

    @property
    def norm(self) -> float:
        """A bound on the norm of every member."""
        return self.constraint.reach(self.basis) + abs(float(self.set_center[0]))

    @property
    def tail(self) -> float:
        """A bound on the norm of what a member has beyond its leading terms, from Parseval's identity."""
        return math.sqrt(max(self.spare_energy, 0.0))

    @cached_property
    def set_center(self) -> Floats:
        """The coefficients of the set's center."""
        return np.append(self.constraint.center * math.sqrt(self.basis.length), np.zeros(self.order))

    @cached_property
    def spare_energy(self) -> float:
        """The square of `tail`. If it is negative, the box has no member."""
        nearest = np.clip(self.set_center, self.low, self.high) - self.set_center
        return self.constraint.reach(self.basis) ** 2 - float(nearest @ nearest)

    def lifted(self) -> "Box":
        """Add a range for one more coefficient.

        Returns
        -------
        Box
            One with the same members, and the next order.
        """
        low, high = _coefficient_range(self.constraint, self.basis, self.order + 1)
        tail = self.tail * (1 + ROUNDING)
        return replace(self, low=np.append(self.low, max(low, -tail)), high=np.append(self.high, min(high, tail)))

    def split(self, index: int, at: float) -> tuple["Box", "Box"]:
        """Cut one coefficient's range in two.

        Parameters
        ----------
        index : int
            Which coefficient.
        at : float
            Where, within its range.

        Returns
        -------
        tuple of Box
            The part below the cut, and the part above it.
        """
        low, high = self.low.copy(), self.high.copy()
        low[index] = high[index] = at
        return replace(self, high=high), replace(self, low=low)


@lru_cache(maxsize=1024)
def _coefficient_range(constraint: ConstraintSet, basis: Basis, index: int) -> tuple[float, float]:
    return constraint.support(basis, np.eye(index + 1)[index])[:2]


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The function ``constant + linear @ a + a @ matrix @ a`` of the leading coefficients a.

    `Functional.lower_bound` may return one. Call it with a for its value.

    Parameters
    ----------
    constant : float
        The value at zero.
    linear : ndarray
        One entry for each coefficient of the box.
    matrix : ndarray
        Square, and of any sign.
    looseness : ndarray, optional
        Roughly how much the width of each coefficient's range costs the bound. It guides the branching.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos.hilbert import Quadratic
    >>> Quadratic(1.0, np.zeros(2), -np.eye(2))(np.array([1.0, 2.0]))
    -4.0
    """

    constant: float
    linear: Floats
    matrix: Floats
    looseness: Floats | None = None

    def __call__(self, a: Floats) -> float:
        return float(self.constant + self.linear @ a + a @ self.matrix @ a)


@dataclass(frozen=True, eq=False)
class Truncation:
    """Delta_M as a function of a member's leading coefficients a and the norm r of its tail:
    ``constant + norm(coupling @ a + slope) * r + curvature * r**2``."""

    constant: float
    coupling: Floats
    slope: Floats
    curvature: float

    @classmethod
    def fixed(cls, constant: float, size: int) -> "Truncation":
        return cls(constant, np.zeros((0, size)), np.zeros(0), 0.0)

    def largest(self, box: Box) -> float:
        """Its maximum over the members of the box, or more."""
        scaled = self.coupling * box.half_widths
        on_box = np.linalg.norm(self.coupling @ box.center + self.slope) + np.sqrt(np.abs(scaled.T @ scaled).sum())
        on_set = np.linalg.norm(self.coupling @ box.set_center + self.slope)
        on_set += np.linalg.norm(self.coupling) * box.constraint.reach(box.basis)
        return float(self.constant + min(on_box, on_set) * box.tail + self.curvature * box.tail**2) * (1 + ROUNDING)


class StructuredFunctional(ABC):
    """A built-in functional, whose truncation bound the relaxation can follow across the box."""

    even = False  # whether x and -x have one value

    @abstractmethod
    def truncation(self, box: Box) -> Truncation:
        """Bound by how much F of a member can fall below the lower bound at its leading coefficients.

        Parameters
        ----------
        box : Box
            The functions to cover.

        Returns
        -------
        Truncation
            Delta_M as a function of those coefficients and of the tail's norm, for the search's own use.
        """


class Functional(Protocol):
    """A functional F with its bounds. Any object with these members will do.

    For every member x of a box, with leading coefficients a, the search relies on::

        F(x) >= lower_bound(box)(a) - truncation_bound(box)

    An optional method ``gradient(x, points)``, the values of F's gradient function, speeds up the local search.

    Examples
    --------
    >>> from fe_sos.hilbert import PointwiseBounds, branch_and_lift
    >>> class Mean:  # on (0, 1) it is the first coefficient
    ...     interval = (0, 1)
    ...
    ...     def value(self, x):
    ...         points, weights = x.quadrature()
    ...         return weights @ x(points)
    ...
    ...     def lower_bound(self, box):
    ...         return box.low[0]
    ...
    ...     def truncation_bound(self, box):
    ...         return 0.0
    >>> print(round(branch_and_lift(Mean(), PointwiseBounds(-1, 2)).lower_bound, 3))
    -1.0
    """

    @property
    def interval(self) -> tuple[float, float]:
        """The start and the end of the interval on which the functions live."""

    def value(self, x: Control) -> float:
        """Evaluate the functional.

        Parameters
        ----------
        x : Control
            A function on the functional's interval.

        Returns
        -------
        float
            F(x), or a close upper bound on it.
        """

    def lower_bound(self, box: Box) -> float | Quadratic:
        """Bound F of the truncated series from below, for all coefficients in a box.

        Parameters
        ----------
        box : Box
            The functions to cover.

        Returns
        -------
        float or Quadratic
            A number, or a quadratic in the leading coefficients.
        """

    def truncation_bound(self, box: Box) -> float:
        """Bound by how much F of a member of a box can differ from F of its truncated series.

        Parameters
        ----------
        box : Box
            The functions to cover.

        Returns
        -------
        float
            Delta_M, which is not negative.
        """
