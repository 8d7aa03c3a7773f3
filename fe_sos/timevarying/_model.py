"""A time-varying SDP as arrays: affine expressions whose coefficients are Legendre series on each cell.

Derivatives and integrals are taken in the time that runs from 0 to 1 over the horizon. Only vertices and the points of
symbols keep the user's time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from flint import fmpq_poly

from .._core import Floats, Rational, rational
from ..forms import VARYING, Monomial, Symbol, Terms
from ..polynomials import Pieces, restriction_matrix

TRAJECTORY, INTEGRAL = 0, -1  # the values of Symbol.unknown

Trajectory = list[Floats]  # for each component of x its series on each cell
Exact = dict[Monomial, Pieces]  # `Terms` before rounding


@dataclass(frozen=True)
class Condition:
    """A symmetric matrix, given by its lower triangle, is semidefinite at all times; or a scalar is zero."""

    entries: tuple[Any, ...]  # `Exact` in a `Problem`, and `Terms` in its `Model`
    size: int = 1
    equality: bool = False

    @cached_property
    def timeless(self) -> bool:
        """Whether it reads the same at all times, as one on point values does."""
        return not any(map(varies, self.entries))


@dataclass(frozen=True)
class Model:
    """Maximize the mean of ``objective`` under the conditions. Running integral j has the derivative ``rates[j]``."""

    vertices: Floats
    objective: Terms
    conditions: tuple[Condition, ...]
    rates: tuple[Terms, ...]
    components: int

    @property
    def cells(self) -> int:
        return len(self.vertices) - 1

    @cached_property
    def lengths(self) -> Floats:
        """Each cell's share of the horizon."""
        return np.diff(self.vertices) / (self.vertices[-1] - self.vertices[0])

    def expressions(self) -> Iterator[Terms]:
        yield self.objective
        yield from self.rates
        for condition in self.conditions:
            yield from condition.entries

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

    def locate(self, time: float) -> tuple[int, float]:
        """The cell of a time, the later one at a vertex, and the coordinate in [-1, 1] there."""
        cell = min(int(np.searchsorted(self.vertices, time, side="right")) - 1, self.cells - 1)
        left, right = self.vertices[cell : cell + 2]
        return cell, 2 * (time - left) / (right - left) - 1


@dataclass(frozen=True)
class Problem:
    """The same with exact data. Bounds are proved for this one, and solvers see its `model`."""

    vertices: Floats
    objective: Exact
    conditions: tuple[Condition, ...]
    rates: tuple[Exact, ...]
    components: int

    @cached_property
    def model(self) -> Model:
        return Model(self.vertices, *self._mapped(lambda pieces: pieces.series), self.components)

    @cached_property
    def one(self) -> Pieces:
        return Pieces([fmpq_poly([1])] * len(self.lengths))

    @cached_property
    def lengths(self) -> list[Rational]:
        ends = list(map(rational, self.vertices))
        return [(right - left) / (ends[-1] - ends[0]) for left, right in pairwise(ends)]

    def expressions(self) -> list[Exact]:
        return [self.objective, *self.rates, *(terms for c in self.conditions for terms in c.entries)]

    def split(self, times: Floats) -> "Problem":
        """The same problem with these further vertices."""
        vertices = np.union1d(self.vertices, times)
        if len(vertices) == len(self.vertices):
            return self
        parents, maps = (np.searchsorted(self.vertices, vertices[:-1], side="right") - 1).tolist(), []
        for parent, (a, b) in zip(parents, pairwise(map(rational, vertices)), strict=True):
            left, right = map(rational, self.vertices[parent : parent + 2])
            maps.append(fmpq_poly([a + b - left - right, b - a]) / (right - left))

        def moved(pieces: Pieces) -> Pieces:
            return Pieces(pieces.polynomials[parent](inner) for parent, inner in zip(parents, maps, strict=True))

        return Problem(vertices, *self._mapped(moved), self.components)

    def _mapped(self, change: Callable[[Pieces], Any]) -> tuple[Any, tuple[Condition, ...], tuple[Any, ...]]:
        def each(terms: Exact) -> Any:
            return {monomial: change(pieces) for monomial, pieces in terms.items()}

        conditions = tuple(replace(c, entries=tuple(map(each, c.entries))) for c in self.conditions)
        return each(self.objective), conditions, tuple(map(each, self.rates))


def varies(terms: Terms | Exact) -> bool:
    """Whether an expression depends on time."""
    for monomial, data in terms.items():
        if isinstance(data, Pieces):
            changes = data.degree > 0 or any(p != data.polynomials[0] for p in data.polynomials)
        else:
            changes = data.shape[1] > 1 or bool((data != data[0]).any())
        if changes or any(symbol.point == VARYING for symbol in monomial):
            return True
    return False


def degree_of(terms: Terms, of_symbol: Callable[[Symbol], int] = lambda _: 0) -> int:
    """The degree of an expression whose symbols have these degrees."""
    return max((series.shape[1] - 1 + sum(map(of_symbol, monomial)) for monomial, series in terms.items()), default=0)


def restriction(coarse: Floats, fine: Floats, degree: int) -> Callable[[Floats], Floats]:
    """The map of series up to this degree from the cells between some vertices to those between more."""
    parents = np.searchsorted(coarse, fine[:-1], side="right") - 1
    low, high = (2 * (ends - coarse[parents]) / np.diff(coarse)[parents] - 1 for ends in (fine[:-1], fine[1:]))
    cut = np.flatnonzero(np.bincount(parents)[parents] > 1)
    matrices = restriction_matrix(degree, low[cut], high[cut])

    def restrict(series: Floats) -> Floats:
        result, count = series[parents], series.shape[1]
        result[cut] = np.einsum("ck,ckl->cl", result[cut], matrices[:, :count, :count])
        return result

    return restrict
