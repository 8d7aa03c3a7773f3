"""The upper bound: the energy on a tiny box about the given point, which is shown to hold a feasible one."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, fmpz_mat

from ._archive import Arrays
from ._exact import Box, Exact, Polynomials, matches
from ._intervals import ball, balls, on_balls, rational
from ._problem import Algebra, Constraint, Part, Problem, linear


def upper_bound(problem: Problem, evidence: Arrays) -> Fraction | float:
    if "point" not in evidence:
        return math.inf
    x = evidence.floats("point", problem.size)
    reach = abs(evidence.floats("reach", problem.size)) if "reach" in evidence else np.zeros(problem.size)
    (low, open_low), (high, open_high) = Box(x, problem.low, problem.high).ends(slice(None))
    steps = Exact.of(reach)
    feasible = (
        ((open_low | ((low + steps).ints <= 0)) & (open_high | ((high - steps).ints >= 0))).all()
        and all(_holds(constraint, x, reach) for constraint in problem.constraints if not constraint.equality)
        and _has_a_zero(problem, evidence, x, reach)
    )
    return enclosure(problem.energy, x, reach)[1] if feasible else math.inf


def enclosure(parts: Sequence[Part], x: Any, reach: Any) -> tuple[Fraction | float, Fraction | float]:
    """Of the sum of the parts, within ``reach`` of x. It is infinite unless that is defined throughout."""
    low = high = Fraction(0)
    for part in parts:
        algebra = Algebra(part, x, moving=reach.any())
        if algebra.is_exact:
            value, spread = (each.total() for each in _entries(algebra, reach)[0])
        elif (total := _in_balls(part, x, reach)).is_finite():
            value, spread = Fraction(rational(total.mid())), Fraction(rational(total.rad()))
        else:
            return -math.inf, math.inf
        low, high = low + value - spread, high + value + spread
    return low, high


def _entries(algebra: Algebra, reach: Any) -> list[tuple[Exact, Exact]]:
    """For each result and entity, the value at x and how far it may move."""
    part, found = algebra.part, []
    steps = [part.jet(index, reach, absolute=True) for index in range(len(part.jets) if reach.any() else 0)]
    for result in algebra.results:
        coefficients, zero = algebra.coefficients(result), Exact(np.zeros(part.weights.shape, int))
        value = coefficients.pop((), zero)
        terms = (math.prod((steps[jet] for jet in jets), start=abs(c)) for jets, c in coefficients.items())  # type: ignore
        found.append((value.sum(0), sum(terms, zero).sum(0)))
    return found


def _in_balls(part: Part, x: Any, reach: Any) -> Any:
    def leaf(name: str, index: Any) -> Any:
        if name != "jet":
            return ball(index) if name == "number" else balls(Exact.of(part.data[index]))
        return balls(part.jet(index, x)) + balls(part.jet(index, reach, absolute=True)) * arb(0, 1)

    lines = part.program.run(leaf, lambda _, name, operands: on_balls(name, *operands))
    return arb(0) + (balls(Exact.of(part.weights)) * lines[part.program.results[0]]).sum()


def _holds(constraint: Constraint, x: Any, reach: Any) -> bool:
    """An inequality, throughout the box."""
    if constraint.integral:
        return enclosure(constraint.parts, x, reach)[0] >= 0
    for part in constraint.parts:
        entries, size = _entries(Algebra(part, x, moving=reach.any()), reach), constraint.size
        ints, _ = Exact.aligned(*(each for pair in entries for each in pair))
        values, spreads = (np.array(ints[k::2], object).T.reshape(-1, size, size) for k in (0, 1))
        matrices, spreads = values + values.swapaxes(1, 2), spreads + spreads.swapaxes(1, 2)
        matrices[:, range(size), range(size)] -= spreads.sum(axis=2)
        # A symmetric M is semidefinite exactly if det(t + M) has no negative coefficient.
        signs = (
            (fmpz_mat((-matrix).tolist()).charpoly().coeffs() for matrix in matrices) if size > 1 else [matrices.flat]
        )
        if any(coefficient < 0 for coefficients in signs for coefficient in coefficients):
            return False
    return True


def _has_a_zero(problem: Problem, evidence: Arrays, x: Any, reach: Any) -> bool:
    """Of the equalities c. If ``t - c(x + D t)`` maps the box ``|t| <= radii`` into itself, it has a fixed point."""
    equalities, count = [constraint for constraint in problem.constraints if constraint.equality], problem.row_count
    if not equalities:
        return True
    if "radii" not in evidence or not all(Algebra(part, x).is_exact for each in equalities for part in each.parts):
        return False
    radii, columns = Exact.of(abs(evidence.floats("radii", count))), evidence.ints("directions.rows", 0, count, None)
    variables = evidence.ints("directions.variables", 0, problem.size, len(columns))
    directions = Exact.of(evidence.floats("directions.values", len(columns)))
    if (((abs(directions) * radii[columns]).sum_at(variables, problem.size) - Exact.of(reach)).ints > 0).any():
        return False
    rows = problem.rows(equalities, Box(x, np.where(reach > 0, -math.inf, x), np.where(reach > 0, math.inf, x)))
    slopes, others = rows.terms(rows.degrees == 1), rows.terms(rows.degrees != 1)
    i, j = matches(slopes.monomials[:, -1], variables)
    own = np.concatenate([each.first + np.arange(each.count) for each in equalities])
    identity = linear(own, own, Exact(np.full(len(own), -1)))
    defects = Polynomials.sum([linear(slopes.rows[i], columns[j], slopes.values[i] * directions[j]), identity])
    image = (abs(defects.values) * radii[defects.monomials[:, -1]]).sum_at(defects.rows, count)
    image += (abs(others.values) * Box(0 * x, -reach, reach).reach(others.monomials)[0]).sum_at(others.rows, count)
    return bool(((radii - image).ints >= 0).all())
