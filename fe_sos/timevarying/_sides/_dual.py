"""An upper bound over all bounded measurable trajectories: section 4 of Ahmadi and El Khadir, on each cell.

A condition is only asked to have a nonnegative product with every semidefinite polynomial matrix up to some degree.
Those products see finitely many Legendre coefficients of the controls, so it loses nothing to cut the controls there.
A condition without controls is continuous on each cell, and is imposed at the ends too: its multiplier may have atoms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq

from ... import sdp
from ..._core import Floats, Rational, below, nearest, rational, sum_at
from ...forms import VARYING, Symbol
from ...polynomials import basis_values, derivative_matrix, resize, restriction_matrix, semidefinite_series
from ...sdp import float_rows
from .._statement._model import INTEGRAL, TRAJECTORY, Condition, Exact, Problem, Trajectory
from ._discretization import Discretization
from ._families import FAINT, Moments
from ._feasible import CONVERGED, HALTS, Anchor
from ._multipliers import Lagrangian
from ._projection import Equalities
from ._radii import variable_radii
from ._semidefinite import Matrix, by_shape, coefficients

_CHEAP = 1e-6  # the relative loss against the solver's value at which better multipliers are sought
_JUMP = 1e-12  # of data at a vertex, relative to their size: a smaller one is the rounding of a Function's values


@dataclass(frozen=True)
class Dual:
    status: sdp.Status
    bound: float = np.inf  # minus infinity proves infeasibility
    estimate: float | None = None
    grams: list[Floats] | None = None


class Relaxation:
    """The SDP in the Legendre coefficients of the controls, whose multipliers have ``degree`` or more."""

    def __init__(self, problem: Problem, degree: int) -> None:
        # Inside a cell, a point value would depend on all coefficients of the controls.
        self.problem = problem = problem.split(np.array([value.point for value in problem.point_values]))
        reaches = _Reaches(problem)
        own = [max(map(reaches.of, condition.entries)) for condition in problem.conditions]
        seen = max([degree + max([0, *own]), *map(reaches.of, [problem.objective, *problem.rates]), *problem.orders])
        self._space = space = Discretization(problem, problem.orders, [seen] * problem.components)
        self._radii, self._objective, self._links = variable_radii(space), space.objective(), space.links()
        equalities, matrices = list(self._links), []
        for condition, reach in zip(problem.conditions, own, strict=True):
            # All conditions see the same coefficients, so that bounds on x can absorb whatever the others leave.
            tested = seen - reach if reach >= 0 else max(degree, space.degree(*condition.entries))
            tests = space.matrices(condition, 0 if condition.timeless else tested)
            if not condition.timeless and not any(s in space.controls for e in condition.entries for m in e for s in m):
                tests += self._at_ends(condition)
            if condition.equality:
                equalities += coefficients(tests)
            else:
                matrices += tests
        linear, constant = float_rows(equalities, space.size)
        clear = np.flatnonzero(abs(linear).sum(axis=1) + np.abs(constant) > FAINT)
        linear, constant, self._equalities = linear[clear], constant[clear], [equalities[row] for row in clear]
        probes = list(map(Equalities(linear, constant).project, np.random.default_rng(0).normal(size=(2, space.size))))
        self._groups = [group for alike in by_shape(matrices).values() if (group := Moments(alike, probes)).matrices]
        gain, (self._offset,) = float_rows([self._objective], space.size)
        families = tuple(family for group in self._groups for family in group.families)
        self.sdp = sdp.BlockSDP(-gain.toarray()[0], families, 0.0, linear, -constant)

    def solve(self, backend: sdp.Backend) -> Dual:
        anchor = Anchor(with_grams=not np.isfinite(self._radii).all())
        solution = backend.solve(self.sdp, "dual", monitor=anchor.watch, check_rays=False)
        cells, status, objective = self.problem.cells, solution.status, self._objective
        if status is sdp.Status.INFEASIBLE:
            return Dual(status, -np.inf if self._contradicted(solution, backend) else np.inf)
        with backend.timings.stage("verification"):
            points = [self._multipliers(solution.multipliers, solution.grams)]
            bounds = [self._lagrangian.bound(objective, points[0])]
        value = self._offset - solution.dual_objective
        known = status is not sdp.Status.UNBOUNDED and bool(np.isfinite(value))
        close = known and bounds[0] is not None and below(bounds[0]) <= value + _CHEAP * max(abs(value), cells)
        if not close and (status in CONVERGED or (bounds[0] is None and status is sdp.Status.STALLED)):
            if anchor.grams and anchor.multipliers is not None:
                points.append(self._multipliers(anchor.multipliers, anchor.grams))
            start = [np.array(list(map(nearest, point[:-1]))) for point in points] if status in CONVERGED else []
            # A bound that is finite but loose comes from generous radii, so then no slope may be left at all.
            found = self._lagrangian.search(objective, backend, bounds[0] is not None, start)
            status = found.status if found.status in HALTS else status
            bounds.append(None if found.point is None else self._lagrangian.bound(objective, found.point))
        bound = min((-below(-bound / cells) for bound in bounds if bound is not None), default=np.inf)
        return Dual(status, bound, float(value / cells) if known else None, solution.grams if known else None)

    def local_gaps(self, grams: list[Floats], vertices: Floats, trajectory: Trajectory) -> Floats:
        """Each cell's share of the gap: the multipliers times the slacks of a trajectory on ``vertices``."""
        y, remaining, count = self._variables(vertices, trajectory), iter(grams), self.problem.cells
        gaps = np.zeros(count)
        for group in self._groups:
            cells = np.array([matrix.cell for matrix in group.matrices])
            for slack, gram in zip(group.at(y), group.grams(remaining), strict=True):
                gaps += sum_at(cells, (slack * gram).sum(axis=(1, 2)), count)
        return np.maximum(gaps, 0.0) / count

    def _variables(self, vertices: Floats, trajectory: Trajectory) -> Floats:
        """Those of a trajectory whose cells are these or coarser, in floating point."""
        space, own = self._space, self.problem.vertices
        parents = np.searchsorted(vertices, own[:-1], side="right") - 1
        low, high = (2 * (ends - vertices[parents]) / np.diff(vertices)[parents] - 1 for ends in (own[:-1], own[1:]))
        restriction = restriction_matrix(max(series.shape[1] for series in trajectory) - 1, low, high)
        y = np.full(space.size, np.nan)
        for (control, slots), given in zip(space.controls.items(), trajectory, strict=True):
            series = np.einsum("ck,ckl->cl", given[parents], restriction[:, : given.shape[1], : given.shape[1]])
            for order in range(control.order):
                slot, degree = space.states[Symbol(TRAJECTORY, control.component, order)], series.shape[1] - 1
                y[space.table[:, slot : slot + 2]] = series @ basis_values([-1, 1], degree).T
                series = series @ derivative_matrix(degree) * (2 * np.ptp(own) / np.diff(own))[:, None]
            y[space.table[:, slots]] = resize(series, len(slots) - 1)
        # The links settle the integrals and the point values.
        rest, (linear, constant) = np.isnan(y), float_rows(self._links, space.size)
        y[rest] = 0.0
        y[rest] = Equalities(linear[:, rest], linear @ y + constant).project(y[rest])
        return y

    def _contradicted(self, solution: sdp.Solution, backend: sdp.Backend) -> bool:
        """Whether multipliers bound the objective zero by a negative number."""
        bound = self._lagrangian.bound({}, self._multipliers(solution.multipliers, solution.grams))
        if bound is None or bound >= 0:
            point = self._lagrangian.search(None, backend).point
            bound = None if point is None else self._lagrangian.bound({}, point)
        return bound is not None and bool(bound < 0)

    @cached_property
    def _lagrangian(self) -> Lagrangian:
        matrices = [matrix for group in self._groups for matrix in group.matrices]
        return Lagrangian(self._equalities, matrices, self._radii, self._space.roots)

    def _multipliers(self, of_equalities: Floats, grams: list[Floats]) -> list[Rational]:
        """The solver's multipliers as unknowns of the Lagrangian, made semidefinite."""
        values = list(map(rational, np.where(np.isfinite(of_equalities), of_equalities, 0.0).tolist()))
        remaining = iter(grams)
        for group in self._groups:
            values += semidefinite_series(group.grams(remaining), group.size, group.degree)
        return [*values, fmpq(1)]

    def _at_ends(self, condition: Condition) -> list[Matrix]:
        # Where the data are continuous, a left end repeats the right end before it.
        fresh = np.arange(self.problem.cells) == 0
        for data in (data for terms in condition.entries for data in terms.values()):
            starts, ends = basis_values([-1, 1], data.degree) @ data.series.T
            fresh[1:] |= np.abs(starts[1:] - ends[:-1]) > _JUMP * np.abs(data.series).max()
        return [
            Matrix([self._space.at_end(terms, cell, side) for terms in condition.entries], condition.size, 0, cell)
            for side, cells in enumerate([np.flatnonzero(fresh).tolist(), range(self.problem.cells)])
            for cell in cells
        ]


class _Reaches:
    """Tested against degree d, an expression sees the controls up to degree d plus its *reach*; -1 if it sees none."""

    def __init__(self, problem: Problem) -> None:
        self._orders, self._integrals = problem.orders, []
        for rate in problem.rates:
            self._integrals.append(self.of(rate) + 1)

    def of(self, terms: Exact) -> int:
        varying = [(m[0], data) for m, data in terms.items() if m and m[0].point == VARYING]
        return max((data.degree + self._of_symbol(symbol) for symbol, data in varying), default=-1)

    def _of_symbol(self, symbol: Symbol) -> int:
        if symbol.unknown == INTEGRAL:
            return self._integrals[symbol.component]
        return self._orders[symbol.component] - symbol.order
