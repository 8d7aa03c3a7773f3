"""The terms that are any function of one quantity, or of several jets."""

from fractions import Fraction
from typing import Any

import numpy as np

from .._core import Floats
from ..intervals import Inexact, Interval, integer_power, real_power
from ._decomposition import Piece
from ._envelope import Envelope, RadialEnvelope, directions
from ._expressions import Node, expand, fields_of
from ._heights import Rows, Shape
from ._parabolas import parabolas
from ._quadratics import Quadratic
from ._tables import means, on_hull, parabolas_at, typical_size
from ._terms import Effort, Expansion, Minorant, Parabolas, Ranges, Term

_SIGN = -1  # the index of the field that holds the weight's sign
_NEAR_NODES = 40  # of an envelope
_FAR_NODES = np.ravel(np.outer([-1, 1], [1.2, 1.5, 2, 3, 5, 10, 30]))  # in units of the points' size


class Function(Term):
    """``weight * function(*features[:arguments])``, which is infinite where it is undefined."""

    def __init__(self, weight: Inexact, features: list[Quadratic], piece: Piece, fields: list[Inexact]) -> None:
        super().__init__(weight, features)
        self.text, self._function = piece.text, piece.of_square or piece.function
        self._signed = Node("product", (Node("field", value=_SIGN), piece.function))
        self._fields = {index: fields[index] for index in fields_of(piece.function)}

    def expand(self, at: list[Any], order: int) -> Expansion:
        values = {index: field.value for index, field in self._fields.items()}
        taylor, weight = expand(self._function, at[: self.arguments], values, order), self.weight.value

        def weighted(derivatives: dict[Any, Any]) -> dict[Any, Any]:
            return {key: weight * np.where(np.isfinite(entry), entry, 0.0) for key, entry in derivatives.items()}

        return Expansion(weight * taylor.value, weighted(taylor.gradient), weighted(taylor.hessian))

    def lifted(self, shifts: list[int], at: list[Any], spread: list[Any], effort: Effort, ranges: Ranges) -> list[Any]:
        """The term itself, and the curvature of its present minorant on the further layers."""
        factors = found.factors if (found := self.minorant(at, effort, ranges)) else {}
        layers = [self.features[index].on_layers(shifts) for index in factors]
        return [self, Term(Inexact(1.0), [Quadratic.combination(list(factors.values()), layers)])]

    def _size_and_fields(self) -> tuple[Inexact, dict[int, Interval]]:
        """The weight is its size times a number in the field of signs, which is wide where rounding hides the sign."""
        value, error = self.weight.value, self.weight.error
        unsure = (np.abs(value) <= 2 * error) & (error > 0)
        sign = np.where(value < 0, -1.0, 1.0)
        signs = Interval(np.where(unsure, -1.0, sign), np.where(unsure, 1.0, sign))
        size = Inexact(np.where(unsure, 4 * error, np.abs(value)), np.where(unsure, 0.0, error))
        return size, {index: Interval.of(field) for index, field in self._fields.items()} | {_SIGN: signs}

    def _rows(self, y: Any, span: Interval) -> tuple[Inexact, Any, Rows]:
        """The weights' sizes, where they are not zero, and a problem for each of those points."""
        size, fields = self._size_and_fields()
        used = size.value > 0

        def picked(array: Any) -> Floats:
            return np.broadcast_to(array, used.shape)[used]

        low, high = picked(span.low), picked(span.high)
        fields = {index: Interval(picked(field.low), picked(field.high)) for index, field in fields.items()}
        return size, used, Rows(self._signed, fields, np.clip(np.nan_to_num(picked(y)), low, high), low, high)

    def _parabolas(self, y: Any, span: Interval, shape: Shape, effort: Effort) -> list[Any] | None:
        """The weighted coefficients of 1, t and t^2, and then their witness."""
        size, used, rows = self._rows(y, span)
        table, slack = np.zeros((2, 3, *used.shape)), effort.slack / np.sum(size.value)
        witness = Parabolas(np.zeros((3, 1)), np.zeros((1, 0), np.int64), np.ones((1, 0)), 0.0, 1.0)
        for kind in (("level", shape) if effort.level else (shape, "level")) if used.any() else ():
            found = means(witness := parabolas_at(rows, kind, slack, effort.thorough))
            if np.isfinite(found.value).all():
                table[0][:, used], table[1][:, used] = found.value, found.error
                break
        else:
            if used.any():
                return None
        weighted = [size * Inexact(value, error) for value, error in zip(*table, strict=True)]
        return [*weighted, self._at_all_points(witness, used) if effort.witnessed else witness]

    def _at_all_points(self, found: Parabolas, used: Any) -> Parabolas:
        shape = len(found.choices), *used.shape
        choices, shares = np.zeros(shape, np.int64), np.full(shape, 1 / len(found.choices))
        choices[:, used], shares[:, used] = found.choices, found.shares
        return found._replace(choices=choices, shares=shares, negative=self.weight.value < 0)

    def _envelope(self, y: Any, variance: Any, span: Interval, shape: Shape, effort: Effort) -> Any:
        """The weights, table, softness, size and signs of an envelope near these points, if one table serves all."""
        size, used, rows = self._rows(y, span)
        if self._fields or not used.any() or np.ptp(rows.fields[_SIGN].low + rows.fields[_SIGN].high):
            return None
        reach, total = 1.5 * np.sqrt(np.abs(variance)), np.sum(size.value)
        scale = max(typical_size(rows), np.max(reach))
        ends = np.min(y - reach) - scale / 20, np.max(y + reach) + scale / 20
        near = np.linspace(max(ends[0], rows.low.min()), min(ends[1], rows.high.max()), _NEAR_NODES)
        nodes = on_hull(rows, np.concatenate([near, np.mean(ends) + scale * _FAR_NODES]))
        table = parabolas(nodes, shape, effort.slack / total, scale)
        table = table[:, np.isfinite(table).all(axis=0)]
        middles = near[:-1] / 2 + near[1:] / 2
        heights = np.max(np.vander(middles, 3, increasing=True) @ table, axis=1, initial=-np.inf)
        losses = nodes.sample(middles).value - heights
        if not np.isfinite(losses).any():
            return None
        return (
            size,
            table,
            max(np.quantile(losses[np.isfinite(losses)], 0.25), (effort.slack + effort.blur) / total),
            scale,
            self.weight.value < 0,
        )


class Curve(Function):
    """Of a linear t. The features are t and t^2."""

    def minorant(self, at: list[Any], effort: Effort, ranges: Ranges) -> Minorant | None:
        found = self._parabolas(at[0], self.features[0].enclose(ranges()), "parabola", effort)
        return Minorant(found[0], {0: found[1], 1: found[2]}, found[3]) if found else None

    def lifted(self, shifts: list[int], at: list[Any], spread: list[Any], effort: Effort, ranges: Ranges) -> list[Any]:
        if parts := self._envelope(at[0], spread[1], self.features[0].enclose(ranges()), "parabola", effort):
            return [Envelope([feature.lifted(shifts) for feature in self.features], *parts)]
        return super().lifted(shifts, at, spread, effort, ranges)


class Ridge(Function):
    """Of a quadratic, the one feature. Its minorants are lines, which touch where it is convex."""

    def minorant(self, at: list[Any], effort: Effort, ranges: Ranges) -> Minorant | None:
        feature, (_, _, bends) = self.features[0], self.expand(at, 2)
        # As for a square, touching a little further along adds curvature.
        cost = np.sum(np.abs(bends.get((0, 0), 0.0)) * feature.distance_from_vertex(at[0]))
        shift = min(effort.slack / 2 / cost, np.abs(at[0]).max()) if cost > 0 else 0.0
        y = at[0] + shift * feature.convexity
        found = self._parabolas(y, feature.below(len(ranges())).enclose(ranges()), "line", effort.scaled(0.5))
        return Minorant(found[0], {0: found[1]}, found[3]) if found else None

    def lifted(self, shifts: list[int], at: list[Any], spread: list[Any], effort: Effort, ranges: Ranges) -> list[Any]:
        if (self.expand(at, 2).bends.get((0, 0), 0 * at[0]) >= 0).all():
            return Term.lifted(self, shifts, at, spread, effort, ranges)
        if parts := self._envelope(at[0], spread[0] ** 2, self.features[0].enclose(ranges()), "line", effort):
            return [Envelope([self.features[0].lifted(shifts)] * 2, *parts)]
        return super().lifted(shifts, at, spread, effort, ranges)


class Radial(Function):
    """Of r, where r^2 = sum(metric * forms^2). The features are r^2 and the linear forms.

    A parabola in r with a linear coefficient of at least zero gives a minorant, by `directions`.
    """

    def __init__(self, weight: Inexact, forms: list[Quadratic], piece: Piece, fields: list[Inexact]) -> None:
        square = Quadratic.combination(piece.metric, [form.times(form) for form in forms])
        super().__init__(weight, [square, *forms], piece, fields)
        self._metric = piece.metric

    def expand(self, at: list[Any], order: int) -> Expansion:
        return super().expand([np.maximum(at[0], 0)], order)

    def minorant(self, at: list[Any], effort: Effort, ranges: Ranges) -> Minorant | None:
        if not (found := self._parabolas(np.sqrt(np.maximum(at[0], 0)), self._span(ranges), "outward", effort)):
            return None
        along = directions(self._metric, at[1:])
        factors = {0: found[2]} | {1 + k: found[1] * n for k, n in enumerate(along)}
        return Minorant(found[0], factors, found[3]._replace(directions=along))

    def lifted(self, shifts: list[int], at: list[Any], spread: list[Any], effort: Effort, ranges: Ranges) -> list[Any]:
        if not (
            parts := self._envelope(np.sqrt(np.maximum(at[0], 0)), spread[0], self._span(ranges), "outward", effort)
        ):
            return super().lifted(shifts, at, spread, effort, ranges)
        square, *forms = self.features
        envelope = RadialEnvelope([square, square.lifted(shifts), *forms], *parts)
        envelope.metric = self._metric
        return [envelope]

    def _span(self, ranges: Ranges) -> Interval:
        square = Interval.of(0.0)
        for weight, form in zip(self._metric, self.features[1:], strict=True):
            square = square + integer_power(form.enclose(ranges()), 2) * weight
        return real_power(Interval(np.maximum(square.low, 0), square.high), Interval.of(Fraction(1, 2)))


class Tangle(Function):
    """Of several jets. The features are these and their products. Taylor's remainder is enclosed on the whole box."""

    def __init__(self, weight: Inexact, jets: list[Quadratic], piece: Piece, fields: list[Inexact]) -> None:
        self.arguments = len(jets)
        self._pairs = [(i, j) for i in range(len(jets)) for j in range(i, len(jets))]
        super().__init__(weight, jets + [jets[i].times(jets[j]) for i, j in self._pairs], piece, fields)

    def minorant(self, at: list[Any], effort: Effort, ranges: Ranges) -> Minorant | None:
        size, fields = self._size_and_fields()
        box = [jet.enclose(ranges()) for jet in self.features[: self.arguments]]
        y = [np.clip(value, side.low, side.high) for value, side in zip(at, box, strict=False)]
        whole = expand(self._signed, box, fields)
        centre = expand(self._signed, list(map(Interval.of, y)), fields, 1)
        # Every Hessian in the box exceeds its midpoint, less a diagonal that dominates the radii.
        hessian = {pair: (entry * 0.5).inexact() for pair, entry in whole.hessian.items()}
        bends = {(i, j): Inexact(entry.value * (1 + (i != j))) for (i, j), entry in hessian.items() if i != j}
        for i in range(self.arguments):
            least = whole.hessian.get((i, i), Interval.of(0.0)) * 0.5
            for pair, entry in hessian.items():
                least = least - entry.error if pair.count(i) == 1 else least
            bends[i, i] = Inexact(least.low)
        constant = centre.value.inexact()
        factors = {i: centre.gradient.get(i, Interval.of(0.0)).inexact() for i in range(self.arguments)}
        for i, slope in factors.items():
            constant = constant - slope * y[i]
        for (i, j), bend in bends.items():
            constant = constant + bend * y[i] * y[j]
            factors[i] = factors[i] - bend * y[j]
            factors[j] = factors[j] - bend * y[i]
            factors[self.arguments + self._pairs.index((i, j))] = bend
        curved = ~(whole.partial | whole.void)
        for entry in (constant, *factors.values()):
            curved = curved & np.isfinite(entry.value + entry.error)
        curved = curved & ~(effort.level & np.isfinite(whole.value.low)) & (size.value > 0)
        level = Inexact(np.where(size.value > 0, whole.value.low, 0.0))
        if not (curved | np.isfinite(level.value)).all():
            return None
        factors = {index: size * Inexact.where(curved, factor, Inexact(0.0)) for index, factor in factors.items()}
        return Minorant(size * Inexact.where(curved, constant, level), factors)
