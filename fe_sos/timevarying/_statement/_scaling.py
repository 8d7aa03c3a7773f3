"""Choose units in which the data are near one, so that the tolerances mean the same whatever the user's units are."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ..._core import Floats
from ...forms import Monomial, Symbol
from ._model import INTEGRAL, TRAJECTORY, Condition, Exact, Problem

_REWEIGHTINGS = 6
_DAMPING = 1e-3  # leaves a unit that nothing settles at one
_FIT = 1e-7  # ample for logarithms that are rounded to whole numbers


@dataclass(frozen=True)
class Units:
    """The user's values are these multiples of the scaled problem's. They are powers of two, so nothing is rounded."""

    components: Floats
    objective: float


def equilibrate(problem: Problem) -> tuple[Problem, Units]:
    """Scale the unknowns, the integrals, the objective, and each matrix by a diagonal congruence."""
    starts = problem.components + len(problem.rates) + np.cumsum([0, *(c.size for c in problem.conditions)])

    def column(monomial: Monomial) -> list[int]:
        return [s.component + problem.components * (s.unknown == INTEGRAL) for s in monomial]

    # Each coefficient asks that the logarithms of its factors cancel that of its size.
    wishes = [(terms, [problem.components + j], -1.0) for j, terms in enumerate(problem.rates)]
    for condition, start in zip(problem.conditions, starts, strict=False):
        pairs = start + np.transpose(np.tril_indices(condition.size))
        wishes += [(terms, pair.tolist(), 0.5) for terms, pair in zip(condition.entries, pairs, strict=True)]
    # The objective's wishes are weak: they only settle the units that the constraints leave open.
    costs = {monomial: data for monomial, data in problem.objective.items() if monomial}
    wishes.append((costs, [starts[-1]], 1.0))
    matrix = sparse.lil_array((sum(len(terms) for terms, _, _ in wishes), starts[-1] + 1))
    sizes: list[float] = []
    for terms, rows, weight in wishes:
        for monomial, data in terms.items():
            for index, power in [*((i, weight) for i in rows), *((i, 1.0) for i in column(monomial))]:
                matrix[len(sizes), index] += power
            sizes.append(np.log2(np.abs(data.series).sum(axis=1).max()))
    strengths = np.repeat([1.0, 0.03], [len(sizes) - len(costs), len(costs)])
    logarithms = _fit(matrix.tocsr(), -np.array(sizes), strengths)
    factors = 2.0 ** np.rint(logarithms[: starts[0]])

    def scale(terms: Exact, factor: float) -> Exact:
        return {monomial: data * factor * factors[column(monomial)].prod() for monomial, data in terms.items()}

    conditions = []
    for condition, start in zip(problem.conditions, starts, strict=False):
        halves = 2.0 ** np.rint(logarithms[start : start + condition.size] / 2)
        products = np.outer(halves, halves)[np.tril_indices(condition.size)]
        conditions.append(replace(condition, entries=tuple(map(scale, condition.entries, products))))
    rates = tuple(scale(rate, 1 / factors[problem.components + j]) for j, rate in enumerate(problem.rates))
    slopes = [np.abs(data.series).max() * factors[column(monomial)].prod() for monomial, data in costs.items()]
    unit = float(2.0 ** np.rint(np.log2(max(slopes, default=1.0))))
    scaled = replace(problem, objective=scale(problem.objective, 1 / unit), conditions=tuple(conditions), rates=rates)
    return scaled, Units(factors[: problem.components], unit)


def _fit(matrix: sparse.csr_array, wanted: Floats, strengths: Floats) -> Floats:
    """Nearly the fit of least absolute deviations, which one stray coefficient does not drag away."""
    solution, weights = np.zeros(matrix.shape[1]), strengths
    for _ in range(_REWEIGHTINGS if len(wanted) else 0):
        solution = lsqr(sparse.diags_array(weights) @ matrix, weights * wanted, _DAMPING, _FIT, _FIT)[0]
        weights = strengths * np.maximum(np.abs(matrix @ solution - wanted), 1.0) ** -0.75
    return solution


def with_bounds(problem: Problem, units: Units, low: Floats, high: Floats) -> Problem:
    """Add the user's bounds. They are often generous, so they have no say in the units."""
    added = []
    for sign, limits in ((1.0, low), (-1.0, high)):
        for component in np.flatnonzero(np.isfinite(limits)).tolist():
            limit, unit = limits[component], units.components[component]
            factor = problem.one * (sign * 2.0 ** -max(int(np.frexp(limit / unit)[1]), 0))
            terms: Exact = {(Symbol(TRAJECTORY, component),): factor}
            added.append(Condition((terms | ({(): factor * -limit * (1 / unit)} if limit else {}),)))
    return replace(problem, conditions=problem.conditions + tuple(added))
