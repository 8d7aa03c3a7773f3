"""An upper bound over all bounded measurable trajectories: section 4 of Ahmadi and El Khadir, on each cell.

A condition is only asked to have a nonnegative product with every semidefinite polynomial matrix up to some degree.
Those products see finitely many Legendre coefficients of the controls, so it loses nothing to cut the controls there.
A condition without controls is continuous on each cell, and is imposed at the ends too: its multiplier may have atoms.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly
from scipy import sparse

from .. import sdp
from .._core import Floats, Ints, Rational, Timings, below, nearest, rational, sum_at
from ..forms import VARYING, Symbol, Terms
from ..polynomials import legendre, moment_blocks, semidefinite_series
from ._discretization import Discretization, on_each_cell
from ._evaluation import Evaluation, end_values
from ._families import FAINT, CellFamily, family_of, merged, without_pinned
from ._feasible import CONVERGED, HALTS, Anchor, Solver
from ._model import INTEGRAL, Model, Problem, Trajectory, restriction
from ._multipliers import Lagrangian
from ._projection import Equalities
from ._radii import variable_radii
from ._rows import Rows
from ._semidefinite import Matrix, coefficient_rows

_CHEAP = 1e-6  # the relative loss against the solver's value at which better multipliers are sought


@dataclass(frozen=True)
class Dual:
    status: sdp.Status
    bound: float = np.inf  # minus infinity proves infeasibility
    estimate: float | None = None
    grams: list[Floats] | None = None


class _Test(NamedTuple):
    """A condition against multipliers of a degree on the whole cell, or at its left (0) or right (1) end."""

    condition: int
    degree: int
    side: int | None = None


class Relaxation:
    """The SDP in the Legendre coefficients of the controls, whose multipliers have ``degree`` or more."""

    def __init__(self, problem: Problem, degree: int) -> None:
        # Inside a cell, a point value would depend on all coefficients of the controls.
        self.problem = problem.split(np.array([value.point for value in problem.model.point_values]))
        self.model = model = self.problem.model
        reaches = _Reaches(model)
        own = [max(map(reaches.of, condition.entries)) for condition in model.conditions]
        seen = max([degree + max([0, *own]), *map(reaches.of, [model.objective, *model.rates]), *model.orders])
        self._space = space = Discretization(model, model.orders, [seen] * model.components)
        self._families: list[CellFamily] = []
        self._radii = variable_radii(space)
        self._equalities = list(space.links)
        self._rows, self._tests = Rows(self.problem, space), list[_Test]()
        self._exact_equalities = self._rows.links()
        for index, (condition, reach) in enumerate(zip(model.conditions, own, strict=True)):
            # All conditions see the same coefficients, so that bounds on x can absorb whatever the others leave.
            tested = seen - reach if reach >= 0 else max(degree, space.condition_degree(condition))
            tested = 0 if condition.timeless else tested
            self._impose(index, tested)
            if not condition.timeless and not any(s in space.controls for e in condition.entries for m in e for s in m):
                self._impose_at_ends(index)
        linear, constant = space.stack(self._equalities)
        clear = np.flatnonzero(abs(linear).sum(axis=1) + np.abs(constant) > FAINT)
        linear, constant = linear[clear], constant[clear]
        self._exact_equalities = [self._exact_equalities[row] for row in clear]
        self._families = merged(without_pinned(self._families, Equalities(linear, constant)))
        cost = -model.cells * space.objective[:-1]
        self.sdp = sdp.BlockSDP(cost, tuple(item.family for item in self._families), 0.0, linear, -constant)

    def solve(self, solver: Solver, timings: Timings) -> Dual:
        anchor = Anchor(with_grams=not np.isfinite(self._radii).all())
        with timings.stage("dual"):
            solution = solver(self.sdp, monitor=anchor.watch)
        cells, status = self.model.cells, solution.status
        if status is sdp.Status.INFEASIBLE:
            return Dual(status, -np.inf if self._contradicted(solution, solver, timings) else np.inf)
        objective = {variable: value * cells for variable, value in self._rows.mean(self.problem.objective).items()}
        with timings.stage("verification"):
            points = [self._multipliers(solution.multipliers, solution.grams)]
            bounds = [self._lagrangian.bound(objective, points[0])]
        value = cells * self._space.objective[-1] - solution.dual_objective
        known = status is not sdp.Status.UNBOUNDED and bool(np.isfinite(value))
        close = known and bounds[0] is not None and below(bounds[0]) <= value + _CHEAP * max(abs(value), cells)
        if not close and (status in CONVERGED or (bounds[0] is None and status is sdp.Status.STALLED)):
            if anchor.grams and anchor.multipliers is not None:
                points.append(self._multipliers(anchor.multipliers, anchor.grams))
            start = [np.array(list(map(nearest, point[:-1]))) for point in points] if status in CONVERGED else []
            # A bound that is finite but loose comes from generous radii, so then no slope may be left at all.
            found = self._lagrangian.search(objective, solver, timings, bounds[0] is not None, start)
            status = found.status if found.status in HALTS else status
            bounds.append(None if found.point is None else self._lagrangian.bound(objective, found.point))
        bound = min((-below(-bound / cells) for bound in bounds if bound is not None), default=np.inf)
        return Dual(status, bound, float(value / cells) if known else None, solution.grams if known else None)

    def local_gaps(self, grams: list[Floats], vertices: Floats, trajectory: Trajectory) -> Floats:
        """Each cell's share of the gap: the multipliers times the slacks of a trajectory on ``vertices``."""
        space, model = self._space, self.model
        restrict = restriction(vertices, model.vertices, max(series.shape[1] for series in trajectory) - 1)
        evaluation, y = Evaluation(model, list(map(restrict, trajectory))), np.zeros(space.size)
        for control, slots in space.controls.items():
            y[space.table[:, slots]] = legendre.resize(evaluation.signal(control), len(slots) - 1)
        for state, slot in space.states.items():
            y[space.table[:, slot : slot + 2]] = np.transpose(end_values(evaluation.signal(state)))
        for value, slot in space.points.items():
            y[space.table[0, slot]] = evaluation.signal(value)[0, 0]
        gaps, remaining = np.zeros(model.cells), iter(grams)
        for family, cells, _ in self._families:
            for block in family.blocks:
                gaps += sum_at(cells, (family.matrices(block, y) * next(remaining)).sum(axis=(1, 2)), model.cells)
        return np.maximum(gaps, 0.0) / model.cells

    def _contradicted(self, solution: sdp.Solution, solver: Solver, timings: Timings) -> bool:
        """Whether multipliers bound the objective zero by a negative number."""
        bound = self._lagrangian.bound({}, self._multipliers(solution.multipliers, solution.grams))
        if bound is None or bound >= 0:
            point = self._lagrangian.search(None, solver, timings).point
            bound = None if point is None else self._lagrangian.bound({}, point)
        return bound is not None and bool(bound < 0)

    @cached_property
    def _lagrangian(self) -> Lagrangian:
        members = (pair for item in self._families for pair in zip(item.sources, item.cells.tolist(), strict=True))
        matrices = [self._exact(self._tests[source], cell) for source, cell in members]
        return Lagrangian(self._exact_equalities, matrices, self._radii, self._rows.roots)

    def _exact(self, test: _Test, cell: int) -> Matrix:
        condition, rows = self.problem.conditions[test.condition], self._rows
        if test.side is None:
            entries = [rows.entry(terms, cell) for terms in condition.entries]
        else:
            ends = (rows.at_end(terms, cell, test.side) for terms in condition.entries)
            entries = [{variable: fmpq_poly([value]) for variable, value in end.items()} for end in ends]
        return Matrix(entries, condition.size, test.degree, cell)

    def _multipliers(self, of_equalities: Floats, grams: list[Floats]) -> list[Rational]:
        """The solver's multipliers as unknowns of the Lagrangian, made semidefinite."""
        values = list(map(rational, np.where(np.isfinite(of_equalities), of_equalities, 0.0).tolist()))
        remaining = iter(grams)
        for family, _, sources in self._families:
            blocks = [next(remaining) for _ in family.blocks]
            own: dict[int, list[Rational]] = {}
            for source in np.unique(sources):
                test, members = self._tests[source], np.flatnonzero(sources == source)
                size = self.model.conditions[test.condition].size
                series = semidefinite_series([gram[members] for gram in blocks], size, test.degree)
                own |= dict(zip(members.tolist(), series, strict=True))
            values += [value for member in range(len(family)) for value in own[member]]
        return [*values, fmpq(1)]

    def _impose(self, index: int, degree: int) -> None:
        condition, space = self.model.conditions[index], self._space
        rows = [space.local(terms, degree) for terms in condition.entries]
        if not condition.equality:
            moments = on_each_cell(legendre.to_chebyshev_moments(degree), self.model.cells)
            rows = [moments @ row for row in rows]
        self._add(_Test(index, degree), rows, space.cells_of(condition))

    def _impose_at_ends(self, index: int) -> None:
        condition, space = self.model.conditions[index], self._space
        left, right = ([space.at_ends(terms, side) for terms in condition.entries] for side in (0, 1))
        # Where the data are continuous, a left end repeats the right end before it.
        fresh = np.arange(self.model.cells) == 0
        for series in (series for terms in condition.entries for series in terms.values()):
            starts, ends = end_values(series)
            fresh[1:] |= np.abs(starts[1:] - ends[:-1]) > 1e-12 * np.abs(series).max()
        self._add(_Test(index, 0, 0), left, np.flatnonzero(fresh))
        self._add(_Test(index, 0, 1), right, np.arange(self.model.cells))

    def _add(self, test: _Test, rows: list[sparse.csr_array], cells: Ints) -> None:
        condition = self.model.conditions[test.condition]
        if condition.equality:
            self._equalities.append(self._space.assemble(rows[0], cells))
            for cell in cells.tolist():
                self._exact_equalities += coefficient_rows(self._exact(test, cell).entries[0], test.degree)
        else:
            templates = moment_blocks(condition.size, test.degree)
            self._families.append(family_of(rows, templates, self._space.table, cells, len(self._tests)))
            self._tests.append(test)


class _Reaches:
    """Tested against degree d, an expression sees the controls up to degree d plus its *reach*; -1 if it sees none."""

    def __init__(self, model: Model) -> None:
        self._orders, self._integrals = model.orders, []
        for rate in model.rates:
            self._integrals.append(self.of(rate) + 1)

    def of(self, terms: Terms) -> int:
        varying = [(m[0], series) for m, series in terms.items() if m and m[0].point == VARYING]
        return max((series.shape[1] - 1 + self._of_symbol(symbol) for symbol, series in varying), default=-1)

    def _of_symbol(self, symbol: Symbol) -> int:
        if symbol.unknown == INTEGRAL:
            return self._integrals[symbol.component]
        return self._orders[symbol.component] - symbol.order
