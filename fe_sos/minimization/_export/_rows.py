"""Find the checker's row for each constraint of a relaxation, which states them scaled, rounded and in its own order.

Two polynomials count as alike if their values at a few random points are parallel. The links of an integral become
definitions of auxiliary variables, but for one, which is a sum of those and of the stated constraint.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._core import Bools, Floats, Ints, sum_at
from ...check import ONE, Box, Problem
from ._arrays import Tree, rounded, stacked

_SAMPLES = 5
_PARALLEL = 1e-6  # the greatest angle


class Batch(NamedTuple):
    """Monomial t of member m is the product of ``variables[m, factors[t]]``. A place of -1 is the number one."""

    variables: Ints
    factors: Ints
    coefficients: Floats
    equality: bool


class Frame(NamedTuple):
    """d = scale * z. The arrays end with an entry for `ONE`."""

    size: int
    auxiliaries: Ints
    scale: Floats
    moves: Bools
    box: Floats  # in z

    def renamed(self, names: Ints) -> Ints:
        """From the names of auxiliary variables to their numbers in the proof."""
        order = np.argsort(self.auxiliaries)
        places = np.append(order, 0)[np.searchsorted(self.auxiliaries[order], names)]
        return np.where(names >= self.size, self.size + places, names)

    def of(self, monomials: Ints) -> Floats:
        return self.scale[monomials].prod(axis=-1)


class _Link(NamedTuple):
    places: list[tuple[int, int, int]]  # rank, batch and member, wherever it is stated
    slopes: dict[int, float]  # by the name of an auxiliary variable
    monomials: Ints
    values: Floats
    equality: bool


class Rows:
    """``found[rank][batch]`` has each member's row, and the ratio of the member to it, or zero if it has none.

    ``tree`` is what the proof must hold for those rows to exist.
    """

    def __init__(self, problem: Problem, centre: Floats, scale: Floats, ranks: list[tuple[Ints, Floats, list[Batch]]]):
        self._problem, size = problem, problem.size
        links = _links([batches for *_, batches in ranks], size)
        defining, closing = _peeled(links)
        extra = len(defining)
        moves = np.append((problem.low != centre) | (problem.high != centre), np.ones(extra + 1, bool))
        scale, box = np.append(scale, np.ones(extra + 1)), np.zeros((2, size + extra))
        frame = self.frame = Frame(size, np.array(list(defining), np.int64), scale, moves, box)
        for names, own, _ in ranks:
            box[:, frame.renamed(names)] = own
        low, high = np.append(centre, np.zeros(extra)) + scale[:-1] * box
        self.tree: Tree = {"low": low, "high": high}
        self._z = np.random.default_rng(0).uniform(-1, 1, (len(scale), _SAMPLES)) * moves[:, None]
        self._z[ONE] = 1
        self._stated, self._lengths, self._tree = self._signatures(Box(centre, problem.low, problem.high))
        self.found: list[list[tuple[Any, Any]]] = []
        for _, _, (bounds, *others) in ranks:
            variables = frame.renamed(bounds.variables[:, 0])
            rows = np.where(variables < size, 1 + variables, problem.row_count + extra + variables - size)
            self.found.append([(rows, scale[variables] ** -2.0), *map(self._match_batch, others)])
        if links:
            self._define(defining, closing)

    def _signatures(self, box: Box) -> tuple[Ints, Floats, Any]:
        problem, rows = self._problem, self._problem.rows(self._problem.constraints, box)
        terms = (rounded(rows.values) * self.frame.of(rows.monomials))[:, None] * self._z[rows.monomials].prod(axis=1)
        values = np.column_stack([sum_at(rows.rows, column, problem.row_count) for column in terms.T])
        firsts, parts = [np.zeros(1, np.int64)], [_signature(np.zeros((1, 1, _SAMPLES)), False)]
        for each in problem.constraints:
            firsts.append(each.first + each.size**2 * np.arange(each.count))
            own = values[each.rows].reshape(each.count, each.size**2, _SAMPLES)
            parts.append(_signature(own, each.equality))
        points, lengths = map(np.concatenate, zip(*parts, strict=True))
        return np.concatenate(firsts), lengths, KDTree(points)

    def _match(self, values: Floats, equality: bool) -> tuple[Ints, Floats]:
        points, lengths = _signature(values, equality)
        distances, nearest = self._tree.query(points)
        ratios = np.nan_to_num(lengths / self._lengths[nearest], posinf=0.0)
        return self._stated[nearest], np.where(distances < _PARALLEL, ratios, 0.0)

    def _match_batch(self, batch: Batch) -> tuple[Ints, Floats]:
        monomials, present = _monomials(batch)
        samples = self._z[self.frame.renamed(monomials)].prod(axis=2) * present[:, :, None]
        count, size, _, terms = batch.coefficients.shape
        return self._match(batch.coefficients.reshape(count, size**2, terms) @ samples, batch.equality)

    def _define(self, defining: dict[int, _Link], closing: list[_Link]) -> None:
        frame, first, extra = self.frame, self._problem.row_count, len(defining)
        number = {name: index for index, name in enumerate(defining)}
        definitions, sums = [], list[Tree]()
        forward = [(first + index, name) for name, index in number.items()]
        backward = []

        def assign(link: _Link, row: int, ratio: float) -> None:
            for rank, batch, member in link.places:
                self.found[rank][batch][0][member], self.found[rank][batch][1][member] = row, ratio

        def sampled(link: _Link) -> Floats:
            """Without the auxiliary variables."""
            own = (link.monomials < frame.size).all(axis=1)
            return link.values[own] @ self._z[link.monomials[own]].prod(axis=1)

        for name, link in defining.items():
            assign(link, first + number[name], -link.slopes[name])
            others = (link.monomials != name).all(axis=1)
            monomials = frame.renamed(link.monomials[others])
            values = link.values[others] / -link.slopes[name] / frame.of(monomials)
            definitions.append((np.full(len(values), number[name]), monomials, values))
            backward += [(first + number[name], other) for other in link.slopes if other != name]
        for link in closing:
            slopes, values, rows, weights = defaultdict(float, link.slopes), sampled(link), [], []
            for name, other in reversed(defining.items()):
                if slope := slopes.pop(name, 0.0):
                    rows.append(first + number[name])
                    weights.append(-slope)
                    values = values - slope / other.slopes[name] * sampled(other)
                    for earlier in set(other.slopes) - {name}:
                        slopes[earlier] -= slope / other.slopes[name] * other.slopes[earlier]
            (stated,), (ratio,) = self._match(values[None, None], link.equality)
            assign(link, row := first + 2 * extra + len(sums), float(ratio > 0))
            if ratio > 0:
                sums.append({"rows": np.append(rows, stated), "weights": np.append(weights, ratio)})
                forward += [(row, name) for name in link.slopes]
        rows, names = np.array(forward + backward[::-1]).T
        numbers, factors, values = zip(*definitions, strict=True)
        monomials = stacked(factors)
        self.tree |= {
            "auxiliaries": extra,
            "sums": sums,
            "deductions": {"rows": rows, "variables": frame.renamed(names)},
        }
        self.tree["definitions"] = {
            "rows": np.concatenate(numbers),
            "monomials": monomials,
            "values": np.concatenate(values),
        }


def _signature(values: Floats, equality: bool) -> tuple[Floats, Floats]:
    """Unit vectors and their lengths, from (members, entries, samples). Other kinds of constraints lie far away."""
    combined = np.nan_to_num(np.sqrt(np.arange(values.shape[1]) + np.pi) @ values, posinf=0.0, neginf=0.0)
    lengths = np.hypot.reduce(combined, axis=1)
    kind = np.full(len(values), 2.0 * values.shape[1] + equality)
    return np.column_stack([np.nan_to_num(combined / lengths[:, None]), kind]), lengths


def _monomials(batch: Batch) -> tuple[Ints, Bools]:
    """Each member's, and whether all their variables are present."""
    monomials = np.pad(batch.variables, ((0, 0), (0, 1)), constant_values=ONE)[:, batch.factors]
    return monomials, ((monomials != ONE) | (batch.factors < 0)).all(axis=2)


def _links(ranks: list[list[Batch]], size: int) -> list[_Link]:
    links: dict[bytes, _Link] = {}
    for rank, number, batch in ((rank, *pair) for rank, batches in enumerate(ranks) for pair in enumerate(batches)):
        members = np.flatnonzero((batch.variables >= size).any(axis=1)) if number else ()
        monomials, present = _monomials(batch)
        for member in members:
            used = present[member] & (batch.coefficients[member, 0, 0] != 0)
            own, values = monomials[member, used], batch.coefficients[member, 0, 0, used]
            slopes = {
                int(name): float(value) for name, value in zip(own.max(axis=1), values, strict=True) if name >= size
            }
            link = links.setdefault(own.tobytes() + values.tobytes(), _Link([], slopes, own, values, batch.equality))
            link.places.append((rank, number, int(member)))
    return list(links.values())


def _peeled(links: list[_Link]) -> tuple[dict[int, _Link], list[_Link]]:
    """An equality defines its one auxiliary variable that no earlier one did. The other links close the chains."""
    holders, defining, used = defaultdict(list), dict[int, _Link](), set()
    for link in links:
        for name in link.slopes:
            holders[name].append(link)
    queue = list(links)
    for link in queue:
        if link.equality and len(unknown := [name for name in link.slopes if name not in defining]) == 1:
            defining[unknown[0]] = link
            used.add(link.places[0])
            queue += holders[unknown[0]]
    return defining, [link for link in links if link.places[0] not in used]
