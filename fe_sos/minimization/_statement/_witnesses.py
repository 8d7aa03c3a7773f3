"""What the searches keep of their best proofs, if a certificate is wanted. Each rank holds its own share."""

from typing import Any, NamedTuple

import numpy as np

from ..._core import Floats


class CurvatureWitness(NamedTuple):
    """``terms`` has each block's pairs of a piece and the witness of its minorant.

    ``on_variables`` is what the bounds add to the diagonal, what they take from the gradient, and the pins.
    """

    bound: float
    statement: Any
    z: Floats
    terms: list[list[tuple[Any, Any]]]
    integrals: list[float]
    on_variables: tuple[Any, Any, Any]


class Dual(NamedTuple):
    instance: Any
    relaxation: Any
    grams: list[Floats]
    multipliers: Floats


class MomentWitness(NamedTuple):
    """Its box comes from the ``narrowings``: each is an energy, and the duals that confine the points below it."""

    bound: float
    dual: Dual
    narrowings: tuple[tuple[float, list[Dual]], ...]


class Witnesses:
    def __init__(self) -> None:
        self.wanted = False
        self.curvature: CurvatureWitness | None = None
        self.instance: Any = None  # of the moment method
        self._moments: dict[bool, MomentWitness] = {}  # by whether the box was narrowed
        self._narrowings: tuple[tuple[float, list[Dual]], ...] = ()

    def add_curvature(self, bound: float, statement: Any, fields: tuple[Any, ...]) -> None:
        if self.wanted and bound > (self.curvature.bound if self.curvature else -np.inf):
            self.curvature = CurvatureWitness(bound, statement, *fields)

    def add_moments(
        self, bound: float, instance: Any, relaxation: Any, grams: list[Floats], multipliers: Floats
    ) -> None:
        known = self._moments.get(narrowed := bool(self._narrowings))
        if self.wanted and (known is None or bound > known.bound):
            dual = Dual(instance, relaxation, [gram.copy() for gram in grams], multipliers.copy())
            self.instance, self._moments[narrowed] = instance, MomentWitness(bound, dual, self._narrowings)

    def add_narrowing(self, level: float, instance: Any, relaxation: Any, duals: list[Any]) -> None:
        if self.wanted:
            self._narrowings += ((level, [Dual(instance, relaxation, *dual) for dual in duals]),)

    def best_first(self) -> list[Any]:
        found = [*self._moments.values(), *([self.curvature] if self.curvature else [])]
        return sorted(found, key=lambda witness: -witness.bound)
