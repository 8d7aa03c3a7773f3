"""A time-varying SDP as exact data: affine expressions whose coefficients are rational polynomials on each cell.

Derivatives and integrals are taken in the time that runs from 0 to 1 over the horizon. Only vertices and the points of
symbols keep the user's time.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from flint import fmpq_poly

from ..._core import Floats, Rational, rational
from ...forms import VARYING, Monomial, Symbol
from ...polynomials import Pieces

TRAJECTORY, INTEGRAL = 0, -1  # the values of Symbol.unknown

Trajectory = list[Floats]  # for each component of x its series on each cell
Exact = dict[Monomial, Pieces]  # an expression: the coefficient of each symbol, and of the empty monomial


@dataclass(frozen=True)
class Condition:
    """A symmetric matrix, given by its lower triangle, is semidefinite at all times; or a scalar is zero."""

    entries: tuple[Exact, ...]
    size: int = 1
    equality: bool = False

    @cached_property
    def timeless(self) -> bool:
        """Whether it reads the same at all times, as one on point values does."""
        return not any(map(varies, self.entries))


@dataclass(frozen=True)
class Problem:
    """Maximize the mean of ``objective`` under the conditions. Running integral j has the derivative ``rates[j]``."""

    vertices: Floats
    objective: Exact
    conditions: tuple[Condition, ...]
    rates: tuple[Exact, ...]
    components: int

    @property
    def cells(self) -> int:
        return len(self.vertices) - 1

    @cached_property
    def one(self) -> Pieces:
        return Pieces([fmpq_poly([1])] * self.cells)

    @cached_property
    def lengths(self) -> list[Rational]:
        """Each cell's share of the horizon."""
        ends = list(map(rational, self.vertices))
        return [(right - left) / (ends[-1] - ends[0]) for left, right in pairwise(ends)]

    def expressions(self) -> list[Exact]:
        return [self.objective, *self.rates, *(terms for c in self.conditions for terms in c.entries)]

    @cached_property
    def symbols(self) -> list[Symbol]:
        return sorted({symbol for terms in self.expressions() for monomial in terms for symbol in monomial})

    @cached_property
    def point_values(self) -> list[Symbol]:
        return [symbol for symbol in self.symbols if symbol.point != VARYING]

    @cached_property
    def orders(self) -> list[int]:
        """For each component, how many of its value and derivatives must be continuous for all terms to have sense."""
        orders = [0] * self.components
        for symbol in self.symbols:
            if symbol.unknown == TRAJECTORY:
                orders[symbol.component] = max(orders[symbol.component], symbol.order + (symbol.point != VARYING))
        return orders

    def locate(self, time: float) -> int:
        """The cell of a time, the later one at a vertex."""
        return min(int(np.searchsorted(self.vertices, time, side="right")) - 1, self.cells - 1)

    def split(self, times: Floats) -> "Problem":
        """The same problem with these further vertices."""
        vertices = np.union1d(self.vertices, times)
        if len(vertices) == len(self.vertices):
            return self
        parents, maps = (np.searchsorted(self.vertices, vertices[:-1], side="right") - 1).tolist(), []
        for parent, (a, b) in zip(parents, pairwise(map(rational, vertices)), strict=True):
            left, right = map(rational, self.vertices[parent : parent + 2])
            maps.append(fmpq_poly([a + b - left - right, b - a]) / (right - left))

        def moved(terms: Exact) -> Exact:
            return {
                monomial: Pieces(data.polynomials[parent](inner) for parent, inner in zip(parents, maps, strict=True))
                for monomial, data in terms.items()
            }

        conditions = tuple(replace(c, entries=tuple(map(moved, c.entries))) for c in self.conditions)
        return Problem(vertices, moved(self.objective), conditions, tuple(map(moved, self.rates)), self.components)


def varies(terms: Exact) -> bool:
    """Whether an expression depends on time."""
    changes = any(data.degree > 0 or any(p != data.polynomials[0] for p in data.polynomials) for data in terms.values())
    return changes or any(symbol.point == VARYING for monomial in terms for symbol in monomial)
