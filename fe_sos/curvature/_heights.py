"""The proof that a parabola of a given slope and curvature lies below a function of one variable.

On a finite range, branch and bound with interval arithmetic finds how low the function gets above the rest of the
parabola. Beyond that range a power law lies below the function, and is compared with the parabola in closed form.
"""

import operator
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, Literal

import numpy as np

from .._core import EPSILON, ERROR_SLACK, Floats, Ints
from ..intervals import Growth, Interval, real_power
from ._expressions import DOMAINS, Node, expand, fold

# A "line" has no curvature, and a "level" no slope either. An "outward" parabola does not fall at zero.
Shape = Literal["parabola", "line", "outward", "level"]

_TAILS = (2.0**20, 2.0**40, 2.0**80)  # where power laws may take over from intervals, in units of the points' size
_MOST_LEVELS = 120
_MOST_CELLS = 200  # per row and level, on average
_OF_THE_LOSS = 1e-3  # a height that falls short of its aim anyway is resolved only to this share of the shortfall


@dataclass(frozen=True)
class Rows:
    """One problem per entry: touch the function at y, and stay below it wherever it is defined in [low, high]."""

    function: Node
    fields: dict[int, Interval]
    y: Floats
    low: Floats
    high: Floats

    def __getitem__(self, rows: Any) -> "Rows":
        fields = {index: field[rows] for index, field in self.fields.items()}
        return Rows(self.function, fields, self.y[rows], self.low[rows], self.high[rows])

    def sample(self, t: Floats, order: int = 0) -> Any:
        fields = {index: field.inexact().value for index, field in self.fields.items()}
        return expand(self.function, [t], fields, order)


@dataclass(frozen=True)
class Tail:
    """Beyond ``start`` the function is at least ``factor * (t / start)**power``, unless the tail is ``absent``."""

    start: float
    factor: float
    power: int
    absent: Any


def proved_parabolas(
    rows: Rows,
    tails: list[Tail],
    shape: Shape,
    linear: Floats,
    curvature: Floats,
    aim: Floats,
    tolerance: float,
    size: float,
) -> tuple[Floats, Floats, Floats]:
    """Minorants on the rows' finite ranges and on their tails: coefficients, heights at y, and where they bind."""
    y, linear = Interval.of(rows.y), np.maximum(linear, 0) if shape == "outward" else linear
    curvature = curvature if shape in ("parabola", "outward") else np.zeros(len(rows.y))
    slope = y * (2 * curvature) + linear
    height, worst = _least_height(rows, slope, curvature, aim, tolerance, size)
    for tail in tails:
        height = np.minimum(height, _tail_height(rows, tail, slope, curvature))
    constant = (Interval.between(height, np.inf) - (y * curvature + linear) * y).low
    return np.array([constant, linear, curvature]), height, worst


def _least_height(
    rows: Rows, slope: Interval, curvature: Floats, aim: Floats, tolerance: float, size: float
) -> tuple[Floats, Floats]:
    """A lower bound on ``f(t) - slope d - curvature d^2`` with ``d = t - y``, and where that is least if below ``aim``.

    The bound is not refined beyond ``aim``, or beyond a value that is attained, less the tolerance.
    """
    count = len(rows.y)
    floor, best, worst = aim.copy(), aim.copy(), np.full(count, np.nan)
    row: Ints = np.tile(np.arange(count), 2)
    left, right = np.concatenate([rows.low, rows.y]), np.concatenate([rows.y, rows.high])
    for level in range(_MOST_LEVELS):
        here = rows[row]
        far = np.arcsinh((left - here.y) / size), np.arcsinh((right - here.y) / size)
        middle = np.where(far[1] - far[0] > 1, here.y + size * np.sinh(far[0] / 2 + far[1] / 2), left / 2 + right / 2)
        middle = np.clip(middle, left, right)
        bound, attained, rounding = _cell_bounds(here, slope[row], curvature[row], left, middle, right)
        np.minimum.at(best, row, attained)
        worst[row[attained == best[row]]] = middle[attained == best[row]]
        blurred = np.where(attained - 8 * rounding <= best[row], 4 * rounding, 0.0)  # no split would resolve this
        enough = best[row] - tolerance - blurred - _OF_THE_LOSS * (aim - best)[row]
        last = level == _MOST_LEVELS - 1 or len(row) > _MOST_CELLS * max(count, 64)
        split = (bound < enough) & (left < middle) & (middle < right) & (not last)
        np.minimum.at(floor, row[~split], bound[~split])
        if not split.any():
            break
        row, left, middle, right = row[split], left[split], middle[split], right[split]
        row, left, right = np.tile(row, 2), np.concatenate([left, middle]), np.concatenate([middle, right])
    return floor, worst


def _cell_bounds(
    rows: Rows, slope: Interval, curvature: Floats, left: Floats, middle: Floats, right: Floats
) -> tuple[Floats, Floats, Floats]:
    """The better of two lower bounds on each cell, a value that is attained in it, and that value's uncertainty."""
    point, zero = Interval.of(middle), Interval.of(0.0)
    whole = expand(rows.function, [Interval.between(left, right)], rows.fields)
    centre = expand(rows.function, [point], rows.fields, 1)
    step = point - rows.y
    turned = step * curvature
    parabola, parabola_slope = (turned + slope) * step, turned + turned + slope
    radii = (point - left).high, (right - point).high
    by_values = _least(whole.value - parabola, -parabola_slope, -curvature, radii)
    height, bend = centre.value - parabola, (whole.hessian.get((0, 0), zero) * 0.5 - curvature).low
    by_taylor = _least(height, centre.gradient.get(0, zero) - parabola_slope, bend, radii)
    bound = np.where(whole.partial, by_values, np.maximum(by_values, by_taylor))
    known = ~(centre.partial | centre.void) & np.isfinite(height.high - height.low)
    attained, rounding = np.where(known, height.high, np.inf), np.where(known, height.high - height.low, 0.0)
    return np.where(whole.void, np.inf, bound), attained, rounding


def _tail_height(rows: Rows, tail: Tail, slope: Interval, curvature: Floats) -> Floats:
    if np.all(tail.absent) or tail.factor == -np.inf:
        return np.where(tail.absent, np.inf, -np.inf)
    start, factor = Interval.of(tail.start), Interval.of(tail.factor)
    step, inverse = start - rows.y, start.reciprocal()
    height = factor - (step * curvature + slope) * step
    rise = factor * inverse * float(tail.power) - step * (2 * curvature) - slope
    bend = factor * inverse * inverse * float(tail.power == 2) - curvature
    radii = (np.inf, 0.0) if tail.start < 0 else (0.0, np.inf)
    return np.where(tail.absent, np.inf, _least(height, rise, bend.low, radii))


def _least(height: Interval, slope: Interval, bend: Any, radii: tuple[Any, Any]) -> Floats:
    """A lower bound on ``height + slope e + bend e^2`` for ``-radii[0] <= e <= radii[1]``."""
    dips = np.minimum(_dip(-slope.high, bend, radii[0]), _dip(slope.low, bend, radii[1]))
    return (height + Interval.between(dips, 0.0)).low


def _dip(slope: Any, bend: Any, radius: Any) -> Floats:
    """A lower bound on ``slope e + bend e^2`` for ``0 <= e <= radius``."""
    bent = np.where(bend == 0, 0.0, bend * radius)
    at_end = (slope + bent - 8 * EPSILON * (np.abs(slope) + np.abs(bent))) * radius
    at_vertex = -(slope / bend) * slope / 4 * (1 + 8 * EPSILON)
    least = np.where((bend > 0) & (-slope <= 2 * ERROR_SLACK * bent), at_vertex, at_end)
    least = np.where(((slope >= 0) & (bend >= 0)) | (radius == 0), 0.0, np.minimum(least, 0))
    return np.where(np.isnan(least), -np.inf, least)


def tail_of(rows: Rows, side: int, size: float) -> Tail:
    bounded = np.isfinite(rows.low if side < 0 else rows.high)
    if bounded.all():
        return Tail(float(side), 0.0, 0, bounded)
    reach = max(size, *(np.abs(x[np.isfinite(x)]).max(initial=0) for x in (rows.y, rows.low, rows.high)))
    found = []
    for distance in _TAILS:
        start = side * distance * reach
        beyond = Interval.between(*sorted([start, side * np.inf]))
        absent = bounded | expand(rows.function, [beyond], rows.fields, 0).void
        factor, power = _growth(rows.function, Growth.of(Interval.of(start), 1), rows.fields).low
        if factor >= 0:
            whole = int(np.clip(power // 1, 0, 2))
            found.append(Tail(start, factor if power >= 0 else 0.0, whole, absent))
            break
        whole = max(-int(-power // 1), 0)
        found.append(Tail(start, factor if whole <= 2 else -np.inf, min(whole, 2), absent))
    return found[-1] if found[-1].factor >= 0 else next((tail for tail in found if tail.factor > -np.inf), found[0])


def _growth(root: Node, variable: Growth, fields: Any) -> Growth:
    """Of an expression in one variable, for all the entries of the fields' intervals."""

    def rule(node: Node, operands: list[Growth]) -> Growth:
        match node.operation:
            case "number":
                return Growth.of(Interval.of(node.value))
            case "field":
                return Growth.of(fields[node.value])
            case "variable":
                return variable
            case "sum" | "product":
                return reduce(operator.add if node.operation == "sum" else operator.mul, operands)
            case "power" if node.value is not None:
                return operands[0].power(node.value)
            case "power":
                return _field_power(*operands)
            case "select":
                condition, first, second = operands
                if _is_total(node.operands[0]) and (condition.low.factor > 0 or condition.high.factor < 0):
                    return first if condition.low.factor > 0 else second
                return first.hull(second)
        return operands[0].apply(node.operation)

    return fold(root, rule)


def _field_power(base: Growth, exponent: Growth) -> Growth:
    """A power of a positive number is monotone in the exponent."""
    ends = exponent.range()
    if base.low.factor < 0 or not 0 < ends.low <= ends.high < np.inf:
        return Growth.of(real_power(base.range(), ends))
    return base.power(Fraction(float(ends.low))).hull(base.power(Fraction(float(ends.high))))


def _is_total(root: Node) -> bool:
    def rule(node: Node, total: list[bool]) -> bool:
        whole = node.operation != "power" or (node.value is not None and node.value.denominator == 1)
        return all(total) and whole and node.operation not in DOMAINS

    return fold(root, rule)
