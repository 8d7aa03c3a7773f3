"""The lower bound. One idea serves both methods:

    energy - (terms that are at least zero at every feasible point) = residual,

where the evidence proposes the terms, the residual is computed exactly, and `least` bounds it from below.
"""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ._archive import Arrays, afford, require
from ._curves import Curve, Ranges
from ._exact import ONE, Box, Exact, Polynomials, least, outward
from ._factor import factor_squares
from ._intervals import ball, rational
from ._problem import HIGHEST_DEGREE, Algebra, Part, Problem, Program, constants, linear

_BATCH = 2**15  # entries of Gram matrices at a time, whose integers then stay in the processor's cache


def lower_bound(problem: Problem, evidence: Arrays) -> Fraction | float:
    """A proof may narrow the box for the later ones, which then speak only of points with an energy below its level."""
    low, high = problem.low, problem.high
    best: Fraction | float = -math.inf
    level: Fraction | float = math.inf
    for each in evidence.each("proofs"):
        proof = Proof(problem, each, low, high)
        bound = proof.bound()
        best = max(best, min(bound, level))
        if "level" in each and isinstance(bound, Fraction):
            level = min(level, Fraction(float(each.floats("level"))))
            low, high = proof.narrowed(max(Fraction(level) - bound, Fraction(0)))
            if (low > high).any():
                return max(best, level)
    return best


class Proof:
    """Its variables are d = x - centre, and then the auxiliary ones that it defines.

    ``sizes`` is the size of the semidefinite matrix that begins at each row, or 0. ``zero`` marks the rows that vanish.
    """

    def __init__(self, problem: Problem, evidence: Arrays, low: Any, high: Any) -> None:
        self.problem, self._evidence = problem, evidence
        extra = int(evidence.ints("auxiliaries", 0, 2**22)) if "auxiliaries" in evidence else 0
        self.size, far = problem.size + extra, np.full(extra, math.inf)
        centre = np.append(evidence.floats("centre", problem.size), np.zeros(extra))
        self.box = Box(centre, np.append(low, -far), np.append(high, far))
        self.sizes, self.zero = np.ones(problem.row_count, int), np.zeros(problem.row_count, bool)
        for constraint in problem.constraints:
            self.sizes[constraint.rows], self.zero[constraint.rows] = 0, constraint.equality
            self.sizes[constraint.rows][:: constraint.size**2] = constraint.size
        self._rows = constants(np.zeros(1, int), Exact([1]))
        self._waiting = list(problem.constraints)
        if extra:
            self._define(extra)

    def bound(self) -> Fraction | float:
        """Without the energy, a positive residual shows that no point is feasible."""
        residual, ways = self.residual(), (True,) if "factor.shapes" in self._evidence else (True, False)
        bound = max(least(residual, self.box, share) for share in ways)
        return bound if "infeasible" not in self._evidence else math.inf if bound > 0 else -math.inf

    def residual(self) -> Polynomials:
        return self._total(self._terms())

    def _total(self, terms: Iterable[Polynomials]) -> Polynomials:
        """Of all their rows."""
        return Polynomials.sum(self.box.without_fixed(each._replace(rows=0 * each.rows)) for each in terms)

    def _terms(self) -> Iterator[Polynomials]:
        yield from self._lagrangian()
        multipliers = self.box.without_fixed(Polynomials.sum(self._multipliers()))
        yield multipliers.times(self.rows(multipliers.rows)).negated()
        if "factor.shapes" in self._evidence:
            yield factor_squares(self._evidence["factor"], self.problem.size).negated()

    def _multipliers(self) -> Iterator[Polynomials]:
        """Of the rows: from sums of squares, and of any sign for an equality."""
        for gram in self._evidence.each("grams"):
            rows, monomials, factors, size = self._read_gram(gram)
            step = _BATCH // max(factors.shape[1], 1) ** 2 + 1
            for some in (slice(first, first + step) for first in range(0, len(rows), step)):
                yield _gram(rows[some], monomials[some], Exact.of(factors[some]), size)
        if "multipliers.rows" in self._evidence:
            free = self._polynomials(self._evidence["multipliers"], len(self.zero))
            require(self.zero[free.rows], "A multiplier of any sign belongs to a row that is no equality.")
            yield free

    def rows(self, wanted: Any) -> Polynomials:
        """At least these rows. A constraint is multiplied out when it is first needed."""
        needed = [c for c in self._waiting if ((c.rows.start <= wanted) & (wanted < c.rows.stop)).any()]
        if needed:
            self._waiting = [c for c in self._waiting if c not in needed]
            self._rows = Polynomials.sum([self._rows, self.problem.rows(needed, self.box)])
        # The rows of the auxiliary variables' bounds follow those that define them.
        extra = wanted - self.problem.row_count - (self.size - self.problem.size) + self.problem.size
        extra = np.where((extra >= self.problem.size) & (extra < self.size), extra, -1)
        variables = np.where(wanted <= self.problem.size, wanted - 1, extra)
        rows, first = np.unique(wanted[variables >= 0], return_index=True)
        return Polynomials.sum([self._rows, self._bounds(rows, variables[variables >= 0][first])])

    def _bounds(self, rows: Any, variables: Any) -> Polynomials:
        """``(x - low) (high - x)``, on a box that the evidence may widen."""
        box, evidence = self.box, self._evidence
        if "low" in evidence:
            low, high = (evidence.floats(name, self.size, infinite=True) for name in ("low", "high"))
            box = Box(box.centre, np.minimum(box.low, low), np.maximum(box.high, high))
        (low, open_low), (high, open_high) = box.ends(variables)
        require(~open_low & ~open_high, "A proof uses the bounds of a variable that has none.")
        ones = Exact(np.ones(len(rows), int))
        above = Polynomials.sum([linear(rows, variables, ones), constants(rows, -low)])
        return above.times(Polynomials.sum([linear(rows, variables, -ones), constants(rows, high)]))

    def _polynomials(self, arrays: Arrays, count: int) -> Polynomials:
        rows = arrays.ints("rows", 0, count, None)
        monomials = arrays.ints("monomials", ONE, self.size, len(rows), tuple(range(HIGHEST_DEGREE + 1)))
        return Polynomials(rows, monomials, Exact.of(arrays.floats("values", len(rows))))

    def _lagrangian(self) -> Iterator[Polynomials]:
        """The energy less multiples of the integral constraints, and less the terms at each point."""
        evidence, problem = self._evidence, self.problem
        sums = [] if "infeasible" in evidence else [("energy", problem.energy, 1.0)]
        given = evidence.floats("integrals", len(problem.constraints)) if "integrals" in evidence else []
        for index, (constraint, multiplier) in enumerate(zip(problem.constraints, given, strict=False)):
            valid = multiplier == 0 or (constraint.integral and (constraint.equality or multiplier > 0))
            require(valid, "The multiplier of an integral has the wrong sign, or belongs to no integral.")
            sums += [(f"constraints.{index}", constraint.parts, -multiplier)] if multiplier else []
        for name, parts, factor in sums:
            for index, part in enumerate(parts):
                yield self._total(self._less_pointwise_terms(part, Fraction(factor), evidence[f"{name}.{index}"]))

    def _less_pointwise_terms(self, part: Part, factor: Fraction, evidence: Arrays) -> list[Polynomials]:
        squares = [(each, Program(each)) for each in evidence.each("squares")]
        curves = [Curve(each) for each in evidence.each("curves")]
        symbols = sum(Algebra.room(program) for _, program in squares) + sum(curve.room for curve in curves)
        algebra = Algebra(part, self.box.centre, True, evidence.each("fields"), symbols)
        rest, ranges = algebra.results[0] * factor.numerator / factor.denominator, Ranges(algebra, self.box)
        for each, program in squares:  # the square of the first result, times the others
            lines = algebra.run(program)
            root, *factors = (lines[line] for line in program.results)
            term = algebra.product(root, root)
            for other in factors:
                require(ranges.is_nonnegative(other), f"A factor of {each.prefix} may be negative.")
                term = algebra.product(term, other)
            rest -= term
        for curve in curves:
            rest -= curve.term(algebra, ranges)
        return part.expanded(algebra.coefficients(rest))

    def _read_gram(self, gram: Arrays) -> tuple[Any, Any, Any, int]:
        rows = gram.ints("rows", 0, len(self.sizes), None)
        monomials = gram.ints("monomials", ONE, self.size, len(rows), None, tuple(range(HIGHEST_DEGREE + 1)))
        size = int(self.sizes[rows].max(initial=1))
        require(self.sizes[rows] == size, f"{gram.prefix} belongs to no inequality, or to those of several sizes.")
        afford(len(rows), (monomials.shape[1] * size) ** 2, monomials.shape[2] // 2 + 1)
        return rows, monomials, gram.floats("factors", len(rows), monomials.shape[1] * size, None), size

    def _define(self, extra: int) -> None:
        """Auxiliary variables, sums of rows, and the bounds that follow. They split an integral into small links."""
        evidence, first, numbers = self._evidence, len(self.sizes), np.arange(extra)
        given = self._polynomials(evidence["definitions"], extra)
        earlier = given.monomials < self.problem.size + given.rows[:, None]
        require(earlier, "An auxiliary variable is defined by itself, or by a later one.")
        defined = linear(first + numbers, self.problem.size + numbers, Exact(np.full(extra, -1)))
        self._rows = Polynomials.sum([self._rows, given._replace(rows=first + given.rows), defined])
        self.sizes, self.zero = np.append(self.sizes, np.ones(2 * extra, int)), np.append(self.zero, numbers >= 0)
        self.zero = np.append(self.zero, numbers < 0)
        for each in evidence.each("sums"):
            rows = each.ints("rows", 0, len(self.sizes), None)
            weights = each.floats("weights", len(rows))
            require(self.zero[rows] | ((self.sizes[rows] == 1) & (weights >= 0)), f"{each.prefix} has no known sign.")
            total = constants(rows, Exact.of(weights)).times(self.rows(rows))
            self._rows = Polynomials.sum([self._rows, total._replace(rows=0 * total.rows + len(self.sizes))])
            self.sizes, self.zero = np.append(self.sizes, 1), np.append(self.zero, self.zero[rows].all())
        rows = evidence.ints("deductions.rows", first, len(self.sizes), None)
        variables = evidence.ints("deductions.variables", self.problem.size, self.size, len(rows))
        for row, variable in zip(rows, variables, strict=True):
            own = self._rows.terms(slice(*np.searchsorted(self._rows.rows, [row, row + 1])))
            for signed in (own, own.negated()) if self.zero[row] else (own,):
                self._deduce(signed, variable)

    def _deduce(self, row: Polynomials, variable: int) -> None:
        """From ``slope * y + rest >= 0``."""
        alone = (row.degrees == 1) & (row.monomials[:, -1] == variable)
        slope, bound = row.values[alone].total(), least(row.terms(~alone).negated(), self.box)
        if slope > 0 and isinstance(bound, Fraction):
            self.box.low[variable] = max(self.box.low[variable], outward(bound / slope, -1))
        if slope < 0 and isinstance(bound, Fraction):
            self.box.high[variable] = min(self.box.high[variable], outward(bound / slope, 1))

    def narrowed(self, room: Fraction) -> tuple[Any, Any]:
        """A box for the points where the squares ``s = F' b`` of the Gram matrices add up to no more than ``room``.

        For any weights w, a power of a variable is ``w.s + rest``, and ``|w.s|^2 <= |w|^2 room``.
        """
        evidence, size = self._evidence, self.problem.size
        variables = evidence.ints("narrowed.variables", 0, size, None)
        count, powers = len(variables), evidence.ints("narrowed.powers", 1, HIGHEST_DEGREE + 1, len(variables))
        afford(count, powers.max(initial=1))
        targets = np.where(np.arange(powers.max(initial=1)) < powers[:, None], variables[:, None], ONE)
        parts, norms = [Polynomials(np.arange(count), targets, Exact(np.ones(count, int)))], Exact(np.zeros(count, int))
        entries = 0
        for gram in (gram for gram in evidence.each("grams") if "weights" in gram):
            rows, monomials, factors, _ = self._read_gram(gram)
            require(rows == 0, f"{gram.prefix} has weights, but is no plain sum of squares.")
            afford(entries := entries + monomials.size, count)
            weights = Exact.of(gram.floats("weights", len(rows), factors.shape[2], count))
            norms, combined = norms + (weights * weights).sum(0).sum(0), -(Exact.of(factors) @ weights).ravel()
            repeated = np.repeat(monomials.reshape(len(rows) * monomials.shape[1], monomials.shape[2]), count, axis=0)
            parts.append(Polynomials.sum([Polynomials(np.arange(len(repeated)) % count, repeated, combined)]))
        rest = self.box.without_fixed(Polynomials.sum(parts))
        fixed, moving = rest.terms(rest.degrees == 0), rest.terms(rest.degrees > 0)
        reach, infinite = self.box.reach(moving.monomials)
        require(~infinite, "Only finite bounds can be narrowed.")
        middles, spreads = (
            fixed.values.sum_at(fixed.rows, count),
            (abs(moving.values) * reach).sum_at(moving.rows, count),
        )
        low, high = self.box.low[:size].copy(), self.box.high[:size].copy()
        for k, (i, power) in enumerate(zip(variables, powers.tolist(), strict=True)):
            radius = _root(norms[k].total() * room, 2) + spreads[k].total()
            most = _root(middles[k].total() + radius, power)
            fewest = -_root(radius - middles[k].total(), power) if power % 2 else -most
            centre = Fraction(self.box.centre[i])
            low[i], high[i] = max(low[i], outward(centre + fewest, -1)), min(high[i], outward(centre + most, 1))
        return low, high


def _gram(rows: Any, monomials: Any, factors: Exact, size: int) -> Polynomials:
    """The multipliers of G's entries in ``<F F', b b' kron G>``. That is at least zero where G is semidefinite."""
    count, order, _ = factors.ints.shape
    matrices = np.zeros((count, order, order), object)
    for k in range(order):
        matrices[:, k, k:] = matrices[:, k:, k] = (factors[:, k:] @ factors[:, k, :, None]).ints[:, :, 0]
    i, j = np.indices((order, order)).reshape(2, -1)
    if size == 1:  # then (j, i) repeats the term of (i, j)
        i, j = i[i <= j], j[i <= j]
        matrices[:, i[i < j], j[i < j]] *= 2
    values = Exact(matrices[:, i, j], factors.unit**2)
    products = np.concatenate([monomials[:, i // size], monomials[:, j // size]], axis=2)
    entries = (rows[:, None] + i % size * size + j % size).ravel()
    return Polynomials.sum([Polynomials(entries, products.reshape(len(entries), products.shape[2]), values.ravel())])


def _root(number: Fraction, degree: int) -> Fraction:
    """At least the root of the absolute value, with the number's sign."""
    root = ball(abs(number)).root(degree) if number else ball(number)
    return Fraction(rational((root if number > 0 else -root).upper()))
