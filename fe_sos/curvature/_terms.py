"""The terms of an integrand at many points, each a function of quadratic *features* of the jets.

A minorant of a term is affine in its features, so it is a quadratic in the jets. Arrays have the axes (points,
entities); the first has length one, and the weights are summed, where nothing else differs between the points.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core import TINY
from ..intervals import Inexact, Interval
from ._quadratics import Quadratic


@dataclass(frozen=True)
class Effort:
    """How to choose minorants. Every choice gives true ones.

    Attributes
    ----------
    slack
        How much of the bound may be given up for more curvature.
    thorough
        Use each point's own range of the jets, and not only the widest.
    level
        Take a constant wherever a term has a least value. That is weak, but needs no curvature to be finite.
    blur
        How much a lifted term may exceed its minorants, for the sake of being smooth.
    witnessed
        Keep what a certificate needs.
    """

    slack: float
    thorough: bool = False
    level: bool = False
    blur: float = 0.0
    witnessed: bool = False

    def scaled(self, factor: float) -> "Effort":
        return replace(self, slack=self.slack * factor, blur=self.blur * factor)


class Expansion(NamedTuple):
    """A term's weighted value, and its derivatives by feature and by ascending pair of features."""

    value: Any
    slopes: dict[int, Any]
    bends: dict[tuple[int, int], Any]


class Minorant(NamedTuple):
    """The weighted term is at least ``constant + sum(factors[k] * features[k])`` for some numbers within the errors.

    ``witness`` tells a certificate why: it is a `Touch`, `Parabolas`, or a constraint's multipliers.
    """

    constant: Inexact
    factors: dict[int, Inexact]
    witness: Any = None


class Touch(NamedTuple):
    """The s of a `Square`. Or the y of a `Well`, with the least distance of t + y from zero, which has its sign."""

    at: Any
    clearance: Any = None


class Parabolas(NamedTuple):
    """Each point takes the mean, with these ``shares``, of the columns ``choices`` of a table of coefficients.

    They lie below the function, or below its negative where the weight is ``negative``. Each has given up about
    ``slack``, and ``size`` is a typical argument. A radial term has ``directions`` too.
    """

    table: Any
    choices: Any
    shares: Any
    slack: float
    size: float
    negative: Any = np.False_
    directions: Sequence[Any] = ()


Ranges = Callable[[], Sequence[Interval]]  # of the jets, within the bounds


class Term:
    """``weight * features[0]``. Its subclasses are the nonlinear terms.

    Attributes
    ----------
    arguments
        How many of the features the value depends on. The others only occur in minorants.
    """

    arguments = 1
    text = "the quadratic part"
    piece: Any = None  # of the integrand's decomposition

    def __init__(self, weight: Inexact, features: list[Quadratic]) -> None:
        self.weight, self.features = weight, features

    def couplings(self) -> set[tuple[int, ...]]:
        """The pairs of jets that its Hessian or a minorant can have."""
        if type(self) is Term:
            return set(self.features[0].pairs)
        jets = sorted({jet for feature in self.features for jet in feature.jets})
        return {(a, b) for a in jets for b in jets if a <= b}

    def expand(self, at: list[Any], order: int) -> Expansion:
        return Expansion(self.weight.value * at[0], {0: self.weight.value}, {})

    def minorant(self, at: list[Any], effort: Effort, ranges: Ranges) -> Minorant | None:
        """One that nearly touches where the features have these values. None if there is none."""
        return Minorant(Inexact(0.0), {0: self.weight})

    def lifted(self, shifts: list[int], at: list[Any], spread: list[Any], effort: Effort, ranges: Ranges) -> list[Any]:
        """Terms in more layers of jets, whose sum is close to the greatest minorant.

        The features are expected near ``at``, to which the further layers add ``spread``.
        """
        term = copy(self)
        term.features = [feature.lifted(shifts) for feature in self.features]
        return [term]


class Square(Term):
    """``weight * q^2`` with weights of at least zero: ``q^2 >= 2 s q - s^2`` for any s."""

    def expand(self, at: list[Any], order: int) -> Expansion:
        weighted = self.weight.value * at[0]
        return Expansion(weighted * at[0], {0: 2 * weighted} if order else {}, {(0, 0): 2 * self.weight.value})

    def minorant(self, at: list[Any], effort: Effort, ranges: Ranges) -> Minorant:
        touching = self._touching(at[0], effort)
        weighted = self.weight * touching
        return Minorant(weighted * -touching, {0: Inexact(2 * weighted.value, 2 * weighted.error)}, Touch(touching))

    def _touching(self, value: Any, effort: Effort) -> Any:
        """Moving s by e adds curvature, and costs at most about ``e^2 + 2 e distance``."""
        allowed, feature = effort.slack / (np.sum(self.weight.value) + TINY), self.features[0]
        distance = feature.distance_from_vertex(value)
        return value + feature.convexity * allowed / (np.sqrt(distance**2 + allowed) + distance + TINY)


class Well(Square):
    """``weight * t^4`` with the features t^2 and t: ``t^4 = 2 y^2 t^2 - y^4 + (t + y)^2 (t - y)^2`` for any y."""

    def minorant(self, at: list[Any], effort: Effort, ranges: Ranges) -> Minorant:
        if not effort.thorough:
            return super().minorant(at, effort, ranges)
        y = np.copysign(np.sqrt(np.abs(self._touching(at[0], effort))), at[1])
        span = self.features[1].enclose(ranges()) + y
        clearance = abs(span).low
        extra, square = Inexact(clearance) * clearance, Inexact(y) * y
        factors = {0: square * 2.0 + extra, 1: extra * (-2 * y)}
        weighted, touch = {k: self.weight * f for k, f in factors.items()}, Touch(y, np.copysign(clearance, span.low))
        return Minorant(self.weight * (square * (extra - square)), weighted, touch)


class Penalty(Term):
    """The augmented Lagrangian of a constraint ``c = 0`` or ``c >= 0`` at each entity.

    At feasible points it stands for zero, which is at least ``-multiplier * c``. An entity of no stiffness is left out.
    """

    text = "a constraint"

    def __init__(self, feature: Quadratic, equality: bool) -> None:
        super().__init__(Inexact(1.0), [feature])
        self.equality = equality
        self.multipliers: Any = 0.0
        self.stiffness: Any = 0.0
        self.margin: Any = 0.0

    def next_multipliers(self, value: Any) -> Any:
        stepped = self.multipliers - self.stiffness * (value - self.margin)
        return stepped if self.equality else np.maximum(stepped, 0)

    def expand(self, at: list[Any], order: int) -> Expansion:
        stepped = self.next_multipliers(at[0])
        active = (stepped > 0) | self.equality
        released = self.multipliers / np.where(self.stiffness > 0, self.stiffness, 1.0)
        excess = np.where(active, at[0] - self.margin, released)
        value = excess * (self.stiffness / 2 * excess - self.multipliers)
        return Expansion(value, {0: -stepped}, {(0, 0): self.stiffness * active})

    def minorant(self, at: list[Any], effort: Effort, ranges: Ranges) -> Minorant:
        feature, used = self.features[0], (self.stiffness > 0) & np.ones(np.shape(at[0]), bool)
        cost = np.sum(used * np.abs(feature.convexity) * (feature.distance_from_vertex(at[0]) + np.abs(at[0])))
        multipliers = self.multipliers - used * (feature.convexity * effort.slack / cost if cost > 0 else 0.0)
        multipliers = multipliers if self.equality else np.maximum(multipliers, 0)
        return Minorant(Inexact(0.0), {0: Inexact(-multipliers)}, multipliers)
