"""Terms at the points that need more than a square: a function of one quantity, less a parabola below it."""

import heapq
import math
from fractions import Fraction
from functools import cache, partial
from typing import Any

import numpy as np
from flint import arb

from ._archive import Arrays, afford, require
from ._exact import Box, Exact, outward
from ._intervals import INF, ZERO, Interval, Taylor, ball, balls, on_taylors, rational
from ._problem import Algebra, Program

_MOST_SPLITS = 4000  # for one parabola
_intervals = np.frompyfunc(Interval, 2, 1)


class Ranges:
    """Of polynomials in the jets, at each point of a part, within the box."""

    def __init__(self, algebra: Algebra, box: Box) -> None:
        self._algebra, self._box, self._jet = algebra, box, cache(self._jet_range)

    def is_nonnegative(self, polynomial: Any) -> bool:
        coefficients = self._algebra.coefficients(polynomial)
        if set(coefficients) <= {()}:
            return all((value.ints >= 0).all() for value in coefficients.values())
        return all(each.low >= 0 for each in self.of(polynomial).flat)

    def of(self, polynomial: Any) -> Any:
        total = np.full((1, 1), Interval(0))
        for jets, coefficient in self._algebra.coefficients(self._algebra.about_zero(polynomial)).items():
            term = _intervals(*[np.atleast_2d(balls(coefficient))] * 2)
            for jet in set(jets):
                term = term * self._jet(jet, jets.count(jet))
            total = total + term
        return total

    def _jet_range(self, index: int, power: int) -> Any:
        if power > 1:
            return np.frompyfunc(lambda each: each.power(Fraction(power)), 1, 1)(self._jet(index, 1))
        part, box, ends = self._algebra.part, self._box, []
        (columns, basis), slots = part.jets[index], part.slots
        low, high = box.low[slots[columns]][:, None], box.high[slots[columns]][:, None]
        for side, (first, second) in ((-INF, (low, high)), (INF, (high, low))):
            chosen = np.where(basis > 0, first, np.where(basis < 0, second, 0.0))
            end = balls((Exact.of(basis) * Exact.of(np.where(np.isinf(chosen), 0.0, chosen))).sum(0))
            ends.append(np.where(np.isinf(chosen).any(axis=0), np.array(side, object), end))
        return _intervals(*ends)


class Curve:
    """``factor * (G(t) - c0 - c1 t - c2 t^2)``, where each point takes a weighted mean of a table's parabolas.

    If it is *radial*, G is a function of ``t^2 = sum(metric * forms^2)``, and ``c1 >= 0``. Then the term has
    ``sum(metric * directions * forms)`` for the t beside c1, which by Cauchy's inequality is no greater.
    """

    def __init__(self, evidence: Arrays) -> None:
        self._evidence, self._arguments, self._function = evidence, Program(evidence), Program(evidence["function"])
        self._radial = len(self._arguments.results) > 2
        self.room = Algebra.room(self._arguments) + Algebra.room(self._function) + 3
        self._taylor = cache(self._enclose)

    def excess(self, algebra: Algebra, ranges: Ranges) -> Any:
        evidence, lines = self._evidence, algebra.run(self._arguments)
        factor, t, *rest = (lines[line] for line in self._arguments.results)
        sizes = algebra.coefficients(factor)
        require(set(sizes) == {()} and (sizes[()].ints >= 0).all(), f"The factor of {evidence.prefix} may be negative.")
        if self._radial:
            triples = list(zip([t, *rest][0::3], rest[0::3], rest[1::3], strict=True))  # metric, form, direction
            t, square, norm = (
                sum(algebra.product(algebra.product(x[0], x[i]), x[j]) for x in triples)
                for i, j in ((1, 2), (1, 1), (2, 2))
            )
            require(
                [ranges.is_nonnegative(x) for x in (1 - norm, *(x[0] for x in triples))], "A direction is too long."
            )
            spans = sum((ranges.of(m) * _squares(ranges.of(form)) for m, form, _ in triples), np.array(Interval(0)))
            spans = np.frompyfunc(lambda each: each.power(Fraction(1, 2)), 1, 1)(spans)
        else:
            square, spans = algebra.product(t, t), ranges.of(t)
        self._lines = algebra.run(self._function, square if self._radial else t)
        self._must_exist = [
            algebra.must_exist(name, [self._lines[i] for i in words]) if name in _PARTIAL else False
            for name, words in self._function.steps
        ]
        means = self._means(np.broadcast_to(sizes[()].ints != 0, algebra.part.weights.shape), spans)
        c0, c1, c2 = (algebra.symbol((evidence.prefix, f"c{k}"), partial(means.__getitem__, k)) for k in range(3))
        c2 = c2 if means[2].ints.any() else 0  # below a function of a quadratic, t^2 need not be multiplied out
        return algebra.product(factor, self._lines[self._function.results[0]] - c0 - c1 * t - c2 * square)

    def _means(self, used: Any, spans: Any) -> list[Exact]:
        """The coefficients at each point. Each parabola is first lowered until it is proved to lie below G."""
        evidence, axes = self._evidence, [(1, length) for length in used.shape]
        table = evidence.floats("parabolas", 3, None)
        require(not self._radial or (table[1] >= 0).all(), f"A parabola of {evidence.prefix} falls at zero.")
        rows = evidence.ints("choices", 0, table.shape[1], None, *axes)
        shares = Exact.of(evidence.floats("shares", len(rows), *axes))
        require(
            (shares.ints >= 0).all() and ((shares.sum(0) - Exact(1)).ints == 0).all(), "Shares do not add up to one."
        )
        afford(len(rows), used.size)
        chosen = np.broadcast_to(rows, (len(rows), *used.shape))[:, used]
        low, high = np.full(table.shape[1], math.inf), np.full(table.shape[1], -math.inf)
        for hull, side, extend in ((low, -1, np.minimum), (high, 1, np.maximum)):
            ends = np.array([_float(span.high if side > 0 else span.low, side) for span in spans.flat]).reshape(
                spans.shape
            )
            extend.at(hull, chosen.ravel(), np.tile(np.broadcast_to(ends, used.shape)[used], len(rows)))
        for row in np.unique(chosen):
            aim, c1, c2 = table[:, row].tolist()
            table[0, row] = self._height(aim, c1, c2, float(low[row]), float(high[row]))
        require(np.isfinite(table), f"A parabola of {evidence.prefix} is not shown to stay below its function.")
        return [(Exact.of(coefficients)[rows] * shares).sum(0) for coefficients in table]

    def _height(self, aim: float, c1: float, c2: float, low: float, high: float) -> float:
        """A lower bound on ``G(t) - c1 t - c2 t^2`` for low <= t <= high, by bisection. It need not pass the aim."""
        cells = [(-math.inf, low, high)]  # floats only choose where to split
        for split in range(_MOST_SPLITS):
            bound, a, b = cells[0]
            middle = (
                0.0 if a < 0 < b else 2 * a + 1 if b == math.inf else 2 * b - 1 if a == -math.inf else a / 2 + b / 2
            )
            if bound >= aim or (split and not a < middle < b) or not a <= middle <= b or math.isinf(middle):
                break
            heapq.heappop(cells)
            for cell in ((a, middle), (middle, b)):
                heapq.heappush(cells, (self._least(arb(c1), arb(c2), *cell), *cell))
        return min(aim, cells[0][0])

    def _least(self, c1: Any, c2: Any, a: float, b: float) -> float:
        """On one cell, by the range of G, or by Taylor's formula about a point of it."""
        point = a if b == math.inf else b if a == -math.inf else min(max(a / 2 + b / 2, a), b)
        if (whole := self._taylor(a, b)) is None:
            return math.inf
        m = arb(point)
        parabola, slope, radii = (c1 + c2 * m) * m, c1 + 2 * c2 * m, (m - a, b - m)
        candidates = [(whole.value.low, ZERO, ZERO, ZERO)]
        if whole.smooth and (here := self._taylor(point, point)) and here.smooth:
            candidates.append((here.value.low, here.slope.low, here.slope.high, whole.bend.low / 2))
        best = -math.inf
        for value, least_slope, most_slope, bend in candidates:
            dips = _dip(slope - most_slope, bend - c2, radii[0]), _dip(least_slope - slope, bend - c2, radii[1])
            best = max(best, min(_float((value - parabola + dip).lower(), -1) for dip in dips))
        return best

    def _enclose(self, a: float, b: float) -> Taylor | None:
        t = Taylor(Interval(a, b), Interval(1))
        variable = on_taylors("power", [t], Fraction(2), False) if self._radial else t

        def leaf(name: str, number: Any) -> Taylor | None:
            require(name in ("number", "variable"), "The function of a curve has more than its variable.")
            return Taylor(Interval(ball(number))) if name == "number" else variable

        def operation(line: int, name: str, operands: list[Any]) -> Taylor | None:
            kind, (exponent, *_) = self._function.steps[self._function.steps[line][1][-1]]
            require(name != "select" and (name != "power" or kind == "number"), "A curve has an operation on data.")
            if None in operands:
                return None
            return on_taylors(name, operands, exponent if name == "power" else None, self._must_exist[line])

        return self._function.run(leaf, operation)[self._function.results[0]]


_PARTIAL = ("power", "ln", "xlogx", "asin", "acos", "tan")
_squares = np.frompyfunc(lambda each: each.power(Fraction(2)), 1, 1)


def _dip(slope: Any, bend: Any, radius: Any) -> Any:
    """A ball whose lower end is below ``slope e + bend e^2`` for ``0 <= e <= radius``, or that is not finite."""
    if not (slope.is_finite() and bend.is_finite()):
        return -INF
    slope, bend = slope.lower(), bend.lower()
    if slope >= 0 and bend >= 0:
        return ZERO
    if bend > 0 and not -slope > 2 * bend * radius:
        return -slope * slope / (4 * bend)
    return min(((slope + bend * radius) * radius).lower(), ZERO) if radius.is_finite() else -INF


def _float(end: Any, side: int) -> float:
    """Outwards, from a ball without radius."""
    if not end.is_finite():
        return side * math.inf
    if abs(end) > 1e300 or 0 < abs(end) < 1e-300:
        return side * (1e-300 if abs(end) < 1 else math.inf if side * end > 0 else -1e300)
    return outward(rational(end), side)
