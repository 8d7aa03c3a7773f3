"""Check the user's UFL and turn it into a `Problem`."""

from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..._core import Floats, InputError, listed, read_box
from ...forms import PSD, VARYING, Constraint, Zero, combine, describe, scaled
from ._expressions import TrajectoryReader, same_terms
from ._model import TRAJECTORY, Condition, Exact, Problem, varies
from ._unknown import Unknown

_ASYMMETRY = 1e-10  # relative; up to it two entries differ by the rounding of their data, and their mean is taken


def read_problem(objective: Any, unknown: Unknown, constraints: Any, sign: float) -> Problem:
    """The problem of maximizing ``sign * objective``. Collective."""
    reader = _ProblemReader(unknown)
    goal = scaled(reader.objective(objective), sign)
    conditions = [condition for given in listed(constraints) for condition in reader.conditions(given)]
    cells, horizon = unknown.cells, reader.horizon

    def in_unit_time(terms: Exact, factor: Any = 1) -> Exact:
        return {m: series * (factor / horizon ** sum(s.order for s in m)) for m, series in terms.items()}

    conditions = [Condition(tuple(map(in_unit_time, c.entries)), c.size, c.equality) for c in conditions]
    rates = tuple(in_unit_time(rate, horizon) for rate in reader.rates)
    problem = Problem(cells.vertices, in_unit_time(goal), tuple(conditions), rates, len(unknown.degrees))
    if not any(symbol.unknown == TRAJECTORY for symbol in problem.symbols):
        raise InputError(
            "Neither the objective nor a constraint depends on x. Pass the Function they were written with."
        )
    return problem


def read_bounds(bounds: Any, components: int) -> tuple[Floats, Floats]:
    """The least and the greatest value of each component."""
    usage = "bounds must be a positive number, or a pair (low, high) with low < high of numbers or of one number for "
    usage += f"each of the {components} stored components of x, not {bounds!r}."
    try:
        limit = partial(np.asarray, dtype=float) if isinstance(bounds, tuple) else float
        low, high = read_box(bounds, components, limit)
    except (TypeError, ValueError) as error:
        raise InputError(usage) from error
    if isinstance(bounds, bool | str | list) or (low == high).any():
        raise InputError(usage)
    return low, high


class _ProblemReader(TrajectoryReader):
    def __init__(self, unknown: Unknown) -> None:
        super().__init__(unknown.cells, unknown.function)
        self._unknown = unknown

    def objective(self, given: Any) -> Exact:
        """An expression whose mean over the horizon is the objective."""
        if isinstance(given, ufl.Form):
            inside, ends = self._form_parts(given, "the objective")
            return combine([*scaled(inside, self.horizon).items(), *ends.items()])
        if isinstance(given, int | float) or (isinstance(given, ufl.classes.Expr) and not given.ufl_shape):
            terms = self._checked(self.components(given)[0], "the objective")
            if not varies(terms):
                return terms
        raise InputError(
            f"The objective {describe(given)} is not a number. Multiply a scalar by dx, or take it at(..., time)."
        )

    def conditions(self, given: Any) -> list[Condition]:
        if not isinstance(given, Constraint):
            hint = " Write Zero(at(x, time) - value) for it." if isinstance(given, fd.DirichletBC) else ""
            raise InputError(f"A constraint must be PSD, Nonnegative or Zero, not {type(given).__name__}.{hint}")
        if isinstance(given.expression, ufl.Form):
            # As the end value of a running integral, it couples only neighbouring cells.
            inside, ends = self._form_parts(given.expression, str(given))
            total = self.evaluate(self.integral(inside), self.cells.vertices[-1], given)
            entries = [combine([*total.items(), *ends.items()])]
        else:
            entries = [self._checked(terms, str(given)) for terms in self.components(given.expression)]
        if isinstance(given, PSD):
            size = given.expression.ufl_shape[0]
            return [Condition(_lower_triangle(entries, size, given), size)] if any(entries) else []
        distinct: dict[Any, Exact] = {}  # a symmetric matrix lists its entries twice
        for terms in filter(None, entries):
            distinct[frozenset((monomial, str(series.polynomials)) for monomial, series in terms.items())] = terms
        return [Condition((terms,), equality=isinstance(given, Zero)) for terms in distinct.values()]

    def integral(self, integrand: Exact) -> Exact:
        return super().integral(self._checked(integrand, "a running integral"))

    def _form_parts(self, form: Any, where: str) -> tuple[Exact, Exact]:
        inside, ends = self.form(form)
        return self._checked(inside, where), self._checked(ends, where)

    def _checked(self, terms: Exact, where: str) -> Exact:
        """Refuse the derivatives and point values that the unknown's element does not have."""
        for symbol in (symbol for monomial in terms for symbol in monomial if symbol.unknown == TRAJECTORY):
            order, degree = symbol.order + (symbol.point != VARYING), self._unknown.degrees[symbol.component]
            what = f"derivative of order {symbol.order}" if symbol.point == VARYING else "point value"
            if order and not self._unknown.continuous[symbol.component]:
                raise InputError(f"There is a {what} of a discontinuous unknown in {where}. Use the element CG for it.")
            if order > degree:
                raise InputError(f"The {what} in {where} needs an element of degree {order} or more, not {degree}.")
        return terms


def _lower_triangle(entries: list[Exact], size: int, given: PSD) -> tuple[Exact, ...]:
    triangle = []
    for i, j in zip(*np.tril_indices(size), strict=True):
        lower, upper = entries[i * size + j], entries[j * size + i]
        if not same_terms(lower, upper, _ASYMMETRY):
            raise InputError(
                f"The matrix of {given} is not symmetric: its entries ({j}, {i}) and ({i}, {j}) differ. Write "
                "sym(matrix) for its symmetric part, or give a matrix unknown symmetry=True."
            )
        triangle.append({m: series * 0.5 for m, series in combine([*lower.items(), *upper.items()]).items()})
    return tuple(triangle)
