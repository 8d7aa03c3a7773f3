"""The convex, bounded sets of functions over which the search minimizes."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core import Floats, InputError, read_box
from ._bases import Basis
from ._numbers import LARGEST, ROUNDING, as_float


@dataclass(frozen=True)
class PointwiseBounds:
    """The functions with ``low <= x(s) <= high`` everywhere.

    Parameters
    ----------
    low, high : float
        The two limits.

    Raises
    ------
    InputError
        Unless ``low < high``, and both are of size at most 1e50.

    Examples
    --------
    >>> import sympy
    >>> from fe_sos.hilbert import KernelQuadratic, PointwiseBounds, branch_and_lift
    >>> t, s = sympy.symbols("t s")
    >>> F = KernelQuadratic([(-1, s)], t, s, (0, 1))  # minus the square of the integral of s x(s)
    >>> round(branch_and_lift(F, PointwiseBounds(-4, 1), 1e-3).upper_bound, 2)
    -4.0
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = (side.item() for side in read_box((self.low, self.high), 1, as_float))
        given = f"PointwiseBounds({self.low!r}, {self.high!r})"
        if not (abs(low) <= LARGEST and abs(high) <= LARGEST):
            raise InputError(f"{given} is unbounded. Give two numbers of size at most {LARGEST:g}.")
        if high - low < 1 / LARGEST:
            raise InputError(f"{given} leaves nothing to choose. Give bounds that differ.")
        self.__dict__.update(low=low, high=high)

    @property
    def center(self) -> float:
        """The constant function about which the set is symmetric."""
        return (self.low + self.high) / 2

    @property
    def amplitude(self) -> float:
        """Half the distance between the limits."""
        return max(self.high - self.center, self.center - self.low)

    def levels(self, scaled: Floats) -> Floats:
        """Map [-1, 1] onto the range from low to high.

        Parameters
        ----------
        scaled : ndarray
            Numbers in [-1, 1].

        Returns
        -------
        ndarray
            Their images, which rounding never takes outside the range.
        """
        return np.clip(self.center + self.amplitude * scaled, self.low, self.high)

    def reach(self, basis: Basis) -> float:
        """Bound the distance of the members from the center.

        Parameters
        ----------
        basis : Legendre or Trigonometric
            A basis of the interval.

        Returns
        -------
        float
            At least the L2 norm of ``x - center``.
        """
        return (self.amplitude + ROUNDING * (self.amplitude + abs(self.center))) * math.sqrt(basis.length)

    def support(self, basis: Basis, direction: Floats) -> tuple[float, float, Floats]:
        """Bound ``direction @ a`` for the leading coefficients a of any member.

        Parameters
        ----------
        basis : Legendre or Trigonometric
            The basis of the coefficients.
        direction : ndarray
            One weight for each.

        Returns
        -------
        low, high : float
            The bounds.
        switches : ndarray
            The fractions of the interval at which the extreme members switch.
        """
        integral, switches = basis.absolute_integral(direction)
        middle = self.center * math.sqrt(basis.length) * direction[0]
        spread = self.amplitude * integral * (1 + ROUNDING) + ROUNDING * abs(middle)
        return middle - spread, middle + spread, switches


@dataclass(frozen=True)
class NormBall:
    """The functions whose square has an integral of at most ``radius**2``.

    Parameters
    ----------
    radius : float
        The largest L2 norm.

    Raises
    ------
    InputError
        Unless the radius is from 1e-50 to 1e50.

    Examples
    --------
    >>> import sympy
    >>> from fe_sos.hilbert import KernelQuadratic, NormBall, branch_and_lift
    >>> t, s = sympy.symbols("t s")
    >>> F = KernelQuadratic([(-1, s)], t, s, (0, 1))  # minus the square of the integral of s x(s)
    >>> round(branch_and_lift(F, NormBall(3), 1e-3).upper_bound, 2)
    -3.0
    """

    radius: float

    def __post_init__(self) -> None:
        radius = as_float(self.radius)
        if radius < 1 / LARGEST:
            raise InputError(f"NormBall({self.radius!r}) is empty or a single point. Give a positive radius.")
        if not radius <= LARGEST:
            raise InputError(f"NormBall({self.radius!r}) is unbounded or not real. Give a radius up to {LARGEST:g}.")
        self.__dict__.update(radius=radius)

    @property
    def center(self) -> float:
        """The constant function about which the set is symmetric."""
        return 0.0

    def reach(self, basis: Basis) -> float:
        """Bound the distance of the members from the center.

        Parameters
        ----------
        basis : Legendre or Trigonometric
            A basis of the interval.

        Returns
        -------
        float
            At least the L2 norm of ``x - center``.
        """
        return self.radius * (1 + ROUNDING)

    def support(self, basis: Basis, direction: Floats) -> tuple[float, float, Floats]:
        """Bound ``direction @ a`` for the leading coefficients a of any member.

        Parameters
        ----------
        basis : Legendre or Trigonometric
            The basis of the coefficients.
        direction : ndarray
            One weight for each.

        Returns
        -------
        low, high : float
            The bounds.
        switches : ndarray
            Empty, since the extreme members have no jumps.
        """
        spread = self.reach(basis) * float(np.linalg.norm(direction))
        return -spread, spread, np.zeros(0)


ConstraintSet = PointwiseBounds | NormBall
