"""Terms at the points that need more than a square: a function of one quantity, less a parabola below it."""

import heapq
import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from flint import arb

from ._archive import Arrays, afford, require
from ._exact import Box, Exact, outward
from ._intervals import INF, ZERO, Interval, Taylor, ball, balls, on_taylors, rational
from ._problem import Algebra, Part, Program

_MOST_SPLITS = 4000  # for one parabola
_PARTIAL = ("power", "ln", "xlogx", "asin", "acos", "tan")
_intervals: Any = np.frompyfunc(Interval, 2, 1)
_powers: Any = np.frompyfunc(Interval.power, 2, 1)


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
            return _powers(self._jet(index, 1), Fraction(power))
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
        self._taylor = lru_cache(2**16)(self._enclose)

    def term(self, algebra: Algebra, ranges: Ranges) -> Any:
        name, lines = self._evidence.prefix, algebra.run(self._arguments)
        factor, *arguments = (lines[line] for line in self._arguments.results)
        sizes = algebra.coefficients(factor)
        require(set(sizes) == {()} and (sizes[()].ints >= 0).all(), f"The factor of {name} may be negative.")
        if self._radial:
            t, square, spans = _distance(algebra, ranges, arguments)
        else:
            t, square, spans = arguments[0], algebra.product(arguments[0], arguments[0]), ranges.of(arguments[0])
        lines = algebra.run(self._function, square if self._radial else t)
        self._must_exist = [
            step in _PARTIAL and algebra.must_exist(step, [lines[i] for i in words])
            for step, words in self._function.steps
        ]
        means = self._means(algebra.part, sizes[()].ints != 0, spans)
        c0, c1, c2 = (algebra.symbol((name, k), partial(means.__getitem__, k)) for k in range(3))
        c2 = c2 if means[2].ints.any() else 0  # below a function of a quadratic, t^2 need not be multiplied out
        return algebra.product(factor, lines[self._function.results[0]] - c0 - c1 * t - c2 * square)

    def _means(self, part: Part, used: Any, spans: Any) -> list[Exact]:
        """The coefficients at each point. Each parabola is first lowered until it is proved to lie below G."""
        evidence, used = self._evidence, np.broadcast_to(used, part.weights.shape)
        table = evidence.floats("parabolas", 3, None)
        require(not self._radial or (table[1] >= 0).all(), f"A parabola of {evidence.prefix} falls at zero.")
        rows = evidence.ints("choices", 0, table.shape[1], None, *part.shape)
        afford(len(rows), used.size)
        shares = Exact.of(evidence.floats("shares", len(rows), *part.shape))
        is_mean = (shares.ints >= 0).all() and ((shares.sum(0) - Exact(1)).ints == 0).all()
        require(is_mean, f"The shares of {evidence.prefix} are negative, or do not add up to one.")
        chosen = np.broadcast_to(rows, (len(rows), *used.shape))[:, used].ravel()

        def hulls(lows: Any, highs: Any) -> list[tuple[float, float]]:
            """For each parabola, over the points that use it."""
            low, high = np.full(table.shape[1], math.inf), np.full(table.shape[1], -math.inf)
            for hull, ends, extend in ((low, lows, np.minimum), (high, highs, np.maximum)):
                extend.at(hull, chosen, np.tile(np.broadcast_to(ends, used.shape)[used], len(rows)))
            return list(zip(low.tolist(), high.tolist(), strict=True))

        ranges = hulls(*np.vectorize(lambda span: (_float(span.low, -1), _float(span.high, 1)), "dd")(spans))
        data = {k: hulls(part.data[k], part.data[k]) for step, (k, *_) in self._function.steps if step == "datum"}
        for row in np.unique(chosen):
            aim, c1, c2 = table[:, row].tolist()
            least = partial(self._least, arb(c1), arb(c2), tuple((k, each[row]) for k, each in data.items()))
            table[0, row] = _bisected(least, aim, *ranges[row])
            require(table[0, row] > -math.inf, f"A parabola of {evidence.prefix} is not shown to stay below G.")
        return [(Exact.of(coefficients)[rows] * shares).sum(0) for coefficients in table]

    def _least(self, c1: Any, c2: Any, data: Any, a: float, b: float) -> float:
        """A lower bound on ``G(t) - c1 t - c2 t^2`` for a <= t <= b: by the range of G, or by Taylor's formula."""
        point = a if b == math.inf else b if a == -math.inf else min(max(a / 2 + b / 2, a), b)
        if (whole := self._taylor(data, a, b)) is None:
            return math.inf
        m = arb(point)
        parabola, slope, radii = (c1 + c2 * m) * m, c1 + 2 * c2 * m, (m - a, b - m)
        candidates = [(whole.value.low, ZERO, ZERO, ZERO)]
        if whole.smooth and (here := self._taylor(data, point, point)) and here.smooth:
            candidates.append((here.value.low, here.slope.low, here.slope.high, whole.bend.low / 2))
        best = -math.inf
        for value, least_slope, most_slope, bend in candidates:
            dips = _dip(slope - most_slope, bend - c2, radii[0]), _dip(least_slope - slope, bend - c2, radii[1])
            best = max(best, min(_float((value - parabola + dip).lower(), -1) for dip in dips))
        return best

    def _enclose(self, data: Any, a: float, b: float) -> Taylor | None:
        """G on a cell, with the data in these ranges. None if the problem is undefined throughout."""
        t, steps = Taylor(Interval(a, b), Interval(1)), self._function.steps
        variable = on_taylors("power", [t], Fraction(2), False) if self._radial else t

        def leaf(name: str, word: Any) -> Taylor | None:
            require(name in ("number", "datum", "variable"), f"The function of a curve has a {name}.")
            if name == "variable":
                return variable
            return Taylor(Interval(ball(word)) if name == "number" else Interval(*dict(data)[word]))

        def operation(line: int, name: str, operands: list[Any]) -> Taylor | None:
            if None in operands:
                return None
            exponent, first = None, operands[0].value
            if name == "select":
                require(first.low == first.high and first.low in (0, 1), "A parabola serves both sides of a select.")
                name = "choose"
            if name == "power":
                kind, (exponent, *_) = steps[steps[line][1][1]]
                require(kind == "number", "The function of a curve has an exponent that is no number.")
            return on_taylors(name, operands, exponent, self._must_exist[line])

        return self._function.run(leaf, operation)[self._function.results[0]]


def _distance(algebra: Algebra, ranges: Ranges, arguments: list[Any]) -> tuple[Any, Any, Any]:
    """Of a radial curve: what is at most the distance, the distance squared, and the distance's ranges."""
    along, square, norm, spans = 0, 0, 0, np.array(Interval(0))
    for metric, form, direction in zip(*(arguments[k::3] for k in range(3)), strict=True):
        require(ranges.is_nonnegative(metric), "A radial curve has a negative metric.")
        along += algebra.product(algebra.product(metric, form), direction)
        square += algebra.product(algebra.product(metric, form), form)
        norm += algebra.product(algebra.product(metric, direction), direction)
        spans = spans + ranges.of(metric) * _powers(ranges.of(form), Fraction(2))
    require(ranges.is_nonnegative(1 - norm), "A radial curve has a direction that is too long.")
    return along, square, _powers(spans, Fraction(1, 2))


def _bisected(least: Callable[[float, float], float], aim: float, low: float, high: float) -> float:
    """A lower bound on an interval from those on its cells. It need not pass the aim. Floats only choose the cells."""
    cells = [(-math.inf, low, high)]
    for split in range(_MOST_SPLITS):
        bound, a, b = cells[0]
        middle = 0.0 if a < 0 < b else 2 * a + 1 if b == math.inf else 2 * b - 1 if a == -math.inf else a / 2 + b / 2
        if bound >= aim or (split and not a < middle < b) or not a <= middle <= b or math.isinf(middle):
            break
        heapq.heappop(cells)
        for cell in ((a, middle), (middle, b)):
            heapq.heappush(cells, (least(*cell), *cell))
    return min(aim, cells[0][0])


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
