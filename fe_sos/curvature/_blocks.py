"""Terms on some cells, facets or nodes, as a function of the DOFs: its derivatives, and a quadratic below it."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core import ROUNDOFF, Floats, Ints
from ..intervals import Inexact, Interval
from ._quadratics import add_to
from ._terms import Effort, Term

_RUN = 128  # numbers that are added in floating point before an exact sum takes over


class Jet(NamedTuple):
    """At the points it is ``sum(basis[i] * x[slots[columns[i]]])``; ``basis`` has the axes (i, points, entities)."""

    columns: tuple[int, ...]
    basis: Floats


class Model(NamedTuple):
    """For every admissible step d the terms are at least

        constant + gradient . d + entries . (d d) - gradient_error . |d| - diagonal_error . d^2.

    The vectors have the shape of the slots, and the entries follow `Block.pattern`.
    """

    constant: Inexact
    gradient: Floats
    gradient_error: Floats
    diagonal_error: Floats
    entries: Floats
    witnesses: Sequence[tuple[Any, Any]] = ()  # each term's piece and `Minorant.witness`, if the effort keeps them


class NoMinorant(Exception):
    """The argument names the term."""


class Block:
    """``slots`` has a column for each entity, with places in a vector x. ``error`` is the bases' relative one."""

    def __init__(self, slots: Ints, jets: Sequence[Jet], terms: list[Term], error: float) -> None:
        self.slots, self.jets, self.terms, self._error = slots, jets, terms, error

    @cached_property
    def _panels(self) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        """The pairs of column sets that the matrix couples."""
        pairs = {(a, a) for a in range(len(self.jets))}.union(*(term.couplings() for term in self.terms))
        columns = [(self.jets[a].columns, self.jets[b].columns) for a, b in pairs]
        return sorted({(min(pair), max(pair)) for pair in columns})

    def pattern(self) -> tuple[Ints, Ints]:
        """The rows of the slots whose two DOFs each row of entries multiplies."""
        rows, columns = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for left, right in self._panels:
            i, j = np.triu_indices(len(left)) if left == right else np.indices((len(left), len(right))).reshape(2, -1)
            rows.append(np.array(left, np.int64)[i])
            columns.append(np.array(right, np.int64)[j])
        return np.concatenate(rows), np.concatenate(columns)

    def with_terms(self, terms: list[Term]) -> "Block":
        """Other terms on the same pattern, which must hold their couplings."""
        block = copy(self)
        block.terms, block._panels = terms, self._panels
        return block

    def jets_at(self, x: Floats, absolute: bool = False) -> list[Floats]:
        local = x[self.slots]
        return [_apply(np.abs(basis) if absolute else basis, local[list(columns)]) for columns, basis in self.jets]

    def value(self, x: Floats) -> float:
        return float(sum(np.sum(expansion.value) for _, _, expansion in self._expansions(x, 0)))

    def magnitude(self, x: Floats, absolute: bool = False) -> float:
        """The sum of the terms' sizes. With ``absolute``, the jets count with the sizes of their own terms."""
        total = 0.0
        for term, z, (value, slopes, _) in self._expansions(x, 1):
            sizes = self.jets_at(np.abs(x), absolute) if absolute else [np.abs(jet) for jet in z]
            total += np.sum(np.abs(value)) * (type(term) is not Term)
            total += sum(np.sum(np.abs(slope) * term.features[k].magnitude(sizes)) for k, slope in slopes.items())
        return float(total)

    def gradient(self, x: Floats) -> Floats:
        """With the shape of the slots."""
        by_jet: dict[int, Any] = {}
        for term, z, expansion in self._expansions(x, 1):
            for index, slope in expansion.slopes.items():
                for jet, inner in term.features[index].rounded.slopes(z).items():
                    add_to(by_jet, jet, self.reduced(slope * inner, jet))
        return self.scatter(by_jet)

    def hessian(self, x: Floats) -> Floats:
        """The entries of ``d . H d``."""
        by_pair: dict[Any, Any] = {}
        for term, z, (_, slopes, bends) in self._expansions(x, 2):
            features = [feature.rounded for feature in term.features[: term.arguments]]
            for index, slope in slopes.items():
                for pair, coefficient in features[index].pairs.items():
                    add_to(by_pair, pair, self.reduced(slope * (2 * coefficient), *pair))
            inner = [feature.slopes(z) for feature in features] if bends else []
            for (k, m), bend in bends.items():
                for a, left in inner[k].items():
                    once = bend * left
                    twice = 2 * once
                    for b, right in inner[m].items():
                        if k != m or a <= b:
                            product = (once if k == m and a == b else twice) * right
                            add_to(by_pair, (min(a, b), max(a, b)), self.reduced(product, a, b))
        return self.entries(by_pair)

    def model(self, x: Floats, box: tuple[Floats, Floats], effort: Effort, summands: int, guide: Any = None) -> Model:
        """About x, for steps that stay in the box. Up to ``summands`` parts of it may be added in floating point.

        The minorants touch at x, or else where ``guide``, a lifted block and its vector, has its features.
        """
        values, sizes = self.jets_at(x), self.jets_at(np.abs(x), absolute=True)
        z = [
            Inexact(value, (self._error + (len(jet.columns) + 1) * ROUNDOFF) * size)
            for jet, value, size in zip(self.jets, values, sizes, strict=True)
        ]
        terms, guiding = (self.terms, None) if guide is None else (guide[0].terms, guide[0].jets_at(guide[1]))
        effort = effort.scaled(1 / max(sum(type(term) is not Term for term in terms), 1))
        ranges, constant, by_jet, by_pair = self.ranges(box), Inexact(0.0), dict[int, Any](), dict[Any, Any]()
        witnesses = []
        for term in terms:
            at = [] if type(term) is Term else [feature.rounded.value(guiding or values) for feature in term.features]
            if (minorant := term.minorant(at, effort, ranges)) is None:
                raise NoMinorant(term.text)
            height = minorant.constant
            witnesses += [(term.piece, minorant.witness)] * effort.witnessed
            for index, factor in minorant.factors.items():
                feature = term.features[index].below(len(z))
                height = height + factor * feature.value(z)
                for jet, slope in feature.slopes(z).items():
                    add_to(by_jet, jet, self.reduced(factor * slope, jet))
                for pair, coefficient in feature.pairs.items():
                    add_to(by_pair, pair, self.reduced(factor * coefficient, *pair))
            constant = constant + _total(height)
        return self._on_slots(constant, by_jet, by_pair, summands)._replace(witnesses=witnesses)

    def _on_slots(self, constant: Inexact, by_jet: dict[int, Any], by_pair: dict[Any, Any], summands: int) -> Model:
        points = max((len(jet.basis[0]) for jet in self.jets if jet.columns), default=1)
        lost = 2 * self._error + (points + 2 * len(self.jets) + 8 + summands) * ROUNDOFF
        slope_errors = {jet: slope.error + lost * np.abs(slope.value) for jet, slope in by_jet.items()}
        # |z_a z_b| <= (z_a^2 + z_b^2) / 2, and the square of a sum of n terms is at most n times the sum of squares.
        square_errors: dict[int, Any] = {}
        for pair, bend in by_pair.items():
            error = bend.error + lost * np.abs(bend.value)
            for jet in set(pair):
                share = len(self.jets[jet].columns) / len(set(pair))
                add_to(square_errors, jet, self.reduced(share * error, jet))
        return Model(
            constant,
            self.scatter({jet: slope.value for jet, slope in by_jet.items()}),
            self.scatter(slope_errors, np.abs),
            self.scatter(square_errors, np.square),
            self.entries({pair: bend.value for pair, bend in by_pair.items()}),
        )

    def ranges(self, box: tuple[Floats, Floats]) -> Callable[[], list[Interval]]:
        @cache
        def ranges() -> list[Interval]:
            low, high = (side[self.slots] for side in box)
            return [Interval.outward(self._least(jet, low, high), -self._least(jet, -high, -low)) for jet in self.jets]

        return ranges

    def _least(self, jet: Jet, low: Floats, high: Floats) -> Floats:
        least: Any = 0.0
        open_ended: Any = np.False_
        for part, side in ((np.maximum(jet.basis, 0), low), (np.maximum(-jet.basis, 0), -high)):
            side = side[list(jet.columns)]
            if (infinite := np.isinf(side)).any():
                open_ended, side = open_ended | (_apply(part, 1.0 * infinite) > 0), np.where(infinite, 0.0, side)
            least = least + _apply(part, side - 2 * (self._error + (len(side) + 4) * ROUNDOFF) * np.abs(side))
        return np.where(open_ended, -np.inf, least)

    def lifted(self, layers: int, x: Floats, box: tuple[Floats, Floats], effort: Effort) -> "Block":
        """On a vector with ``layers`` entries for each of the present ones, near the columns of x."""
        count, width = len(self.jets), len(self.slots)
        shifts, ranges = [layer * count for layer in range(1, layers)], self.ranges(box)
        z, terms = [jet for column in x.T for jet in self.jets_at(column)], []
        for term in self.terms:
            at = [feature.rounded.value(z) for feature in term.features]
            spread = [feature.rounded.on_layers(shifts).value(z) for feature in term.features]
            terms += (own := term.lifted(shifts, at, spread, effort, ranges))
            own[0].piece = term.piece
        jets = [
            Jet(tuple(i + layer * width for i in jet.columns), jet.basis)
            for layer in range(layers)
            for jet in self.jets
        ]
        return Block(np.vstack([self.slots * layers + layer for layer in range(layers)]), jets, terms, self._error)

    def scatter(self, by_jet: dict[int, Any], transform: Callable[[Floats], Floats] = np.asarray) -> Floats:
        """The sums over the points of these factors times the jets' basis functions."""
        result = np.zeros(self.slots.shape)
        for jet, factor in by_jet.items():
            columns, basis = self.jets[jet].columns, transform(self.jets[jet].basis)
            factor = np.broadcast_to(factor, (basis.shape[1], self.slots.shape[1]))
            result[list(columns)] += (
                basis[..., 0] @ factor if basis.shape[2] == 1 else np.einsum("ipe,pe->ie", basis, factor)
            )
        return result

    def entries(self, by_pair: dict[Any, Any]) -> Floats:
        """Of the sum over the points of these factors times products of two jets."""
        count = self.slots.shape[1]
        panels = {(left, right): np.zeros((len(left), len(right), count)) for left, right in self._panels}
        halves: dict[tuple[int, tuple[int, ...]], Any] = {}
        for pair, factor in by_pair.items():
            a, b = sorted(pair, key=lambda jet: self.jets[jet].columns)
            (left, first), (right, second) = self.jets[a], self.jets[b]
            factor = np.broadcast_to(factor, (max(first.shape[1], second.shape[1]), count))
            if first.shape[2] == second.shape[2] == 1:
                panels[left, right] += np.tensordot(first[:, None, :, 0] * second[None, :, :, 0], factor, 1)
            else:
                half = second * factor
                add_to(halves, (a, right), half.sum(axis=1, keepdims=True) if first.shape[1] < len(factor) else half)
        for (a, right), half in halves.items():
            panels[self.jets[a].columns, right] += np.einsum("ipe,jpe->ije", self.jets[a].basis, half)
        rows: list[Floats] = [np.zeros((0, count))]
        for (left, right), panel in panels.items():
            if left == right:
                i, j = np.triu_indices(len(left))
                rows.append(panel[i, j] + panel[j, i] * (i != j)[:, None])
            else:
                rows.append(panel.reshape(len(left) * len(right), count))
        return np.concatenate(rows)

    def _expansions(self, x: Floats, order: int) -> Iterator[tuple[Term, list[Floats], Any]]:
        z = self.jets_at(x)
        for term in self.terms:
            yield term, z, term.expand([feature.rounded.value(z) for feature in term.features[: term.arguments]], order)

    def reduced(self, factor: Any, *jets: int) -> Any:
        """Summed over the points, if these jets are the same at all of them."""
        shape = np.shape(factor.value if isinstance(factor, Inexact) else factor)
        if len(shape) < 2 or shape[0] == 1 or any(self.jets[jet].basis.shape[1] > 1 for jet in jets):
            return factor
        return factor.sum(0) if isinstance(factor, Inexact) else factor.sum(axis=0, keepdims=True)


def _apply(basis: Floats, local: Floats) -> Floats:
    return basis[..., 0].T @ local if basis.shape[2] == 1 else np.einsum("ipe,ie->pe", basis, local)


def _total(numbers: Inexact) -> Inexact:
    values = np.ravel(numbers.value)
    if not np.isfinite(size := np.abs(values).sum()):
        return Inexact(np.nan, np.inf)
    total = math.fsum(np.add.reduceat(values, np.arange(0, len(values), _RUN)))
    return Inexact(total, np.broadcast_to(numbers.error, np.shape(numbers.value)).sum() + _RUN * ROUNDOFF * size)
