"""An upper bound over all bounded measurable trajectories: section 4 of Ahmadi and El Khadir, on each cell.

A condition is only asked to have a nonnegative product with every semidefinite polynomial matrix up to some degree.
Those products see finitely many Legendre coefficients of the controls, so it loses nothing to cut the controls there.
A condition without controls is continuous on each cell, and is imposed at the ends too: its multiplier may have atoms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .. import sdp
from .._arrays import EPSILON, Floats, Ints, sum_at
from .._control import Timings
from ..forms._interval import VARYING, Monomial, Symbol, Terms
from ..polynomials import _legendre as legendre
from ..polynomials._positivity import moment_blocks
from ..sdp._certificate import dual_residual
from ._discretization import Discretization, on_each_cell
from ._evaluation import Evaluation, end_values
from ._families import FAINT, CellFamily, family_of, merged, without_pinned
from ._model import INTEGRAL, Condition, Model, Trajectory, restriction
from ._primal import Solver
from ._projection import Equalities
from ._radii import variable_radii

# For variables without a known bound: the residual that counts as converged, how many times its own value each is
# allowed to be when the residual is charged, and up to where a proof of infeasibility must hold.
CONVERGED_RESIDUAL, ASSUMED_GROWTH, ASSUMED_RANGE = 1e-7, 10.0, 1e10
_VISIBLE = 10.0  # times their whole residual: the least cost that a solve is trusted to have seen


@dataclass(frozen=True)
class Dual:
    status: sdp.Status
    bound: float = np.inf  # minus infinity proves infeasibility
    assumes_convergence: bool = False
    grams: list[Floats] | None = None


class Relaxation:
    """The SDP in the Legendre coefficients of the controls, whose multipliers have ``degree`` or more."""

    def __init__(self, model: Model, degree: int) -> None:
        # Inside a cell, a point value would depend on all coefficients of the controls.
        self.model = model = model.split(np.array([value.point for value in model.point_values]))
        reaches = _Reaches(model)
        own = [max(map(reaches.of, condition.entries)) for condition in model.conditions]
        seen = max([degree + max([0, *own]), *map(reaches.of, [model.objective, *model.rates]), *model.orders])
        self._space = space = Discretization(model, model.orders, [seen] * model.components)
        self._families: list[CellFamily] = []
        self._equalities = list(space.links)
        for condition, reach in zip(model.conditions, own, strict=True):
            # All conditions see the same coefficients, so that bounds on x can absorb whatever the others leave.
            tested = seen - reach if reach >= 0 else max(degree, space.condition_degree(condition))
            tested = 0 if condition.timeless else tested
            self._impose(condition, tested)
            if not condition.timeless and not any(s in space.controls for e in condition.entries for m in e for s in m):
                self._impose_at_ends(condition)
        linear, constant = space.stack(self._equalities)
        clear = np.flatnonzero(abs(linear).sum(axis=1) + np.abs(constant) > FAINT)
        linear, constant = linear[clear], constant[clear]
        self._families = merged(without_pinned(self._families, Equalities(linear, constant)))
        cost = -model.cells * space.objective[:-1]
        self.sdp = sdp.BlockSDP(cost, tuple(family for family, _ in self._families), 0.0, linear, -constant)

    def solve(self, solver: Solver, timings: Timings) -> Dual:
        with timings.stage("dual"):
            solution = solver(self.sdp)
        radii = variable_radii(self._space)
        assumes = not np.isfinite(radii).all()
        if solution.status is sdp.Status.INFEASIBLE:
            feasibility = self.sdp.with_cost(0 * self.sdp.cost)
            radii = np.where(np.isfinite(radii), radii, ASSUMED_RANGE)
            if not self._proved(feasibility, solution, radii) > 0:
                with timings.stage("dual"):
                    solution = solver(feasibility)  # without a cost, the ray has a smaller residual
            proved = self._proved(feasibility, solution, radii) > 0
            return Dual(sdp.Status.INFEASIBLE, -np.inf if proved else np.inf, assumes and bool(proved))
        status, value = self._bound(self.model.objective, solution, radii, solver, timings)
        if not value < np.inf:
            return Dual(status)
        constant = self._space.objective[-1]
        rounding = (self.model.rounding + self.model.cells * EPSILON) * (abs(value) + abs(constant))
        return Dual(status, float(value + constant + rounding), assumes, solution.grams)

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
        for family, cells in self._families:
            for block in family.blocks:
                gaps += sum_at(cells, (family.matrices(block, y) * next(remaining)).sum(axis=(1, 2)), model.cells)
        return np.maximum(gaps, 0.0) / model.cells

    def _bound(
        self, objective: Terms, solution: sdp.Solution, radii: Floats, solver: Solver, timings: Timings
    ) -> tuple[sdp.Status, float]:
        """An upper bound on an objective without its constant, from the solve that had it as the cost."""
        problem, free = self._with_objective(objective), np.isinf(radii)
        solved = solution.status in (sdp.Status.SOLVED, sdp.Status.ALMOST_SOLVED)
        if free.any() and solved and solution.dual_residual <= CONVERGED_RESIDUAL:
            # A cost that the residual could hide may grow without limit unnoticed, so it needs a solve in its own unit.
            residual = dual_residual(problem, solution.grams, solution.multipliers).residual
            clear, faint = _by_size(self.model, objective, min(_VISIBLE * np.abs(residual[free]).sum(), 0.25))
            if faint:
                return self._sum_of_bounds([part for part in (faint, clear) if part], radii, solver, timings)
            radii = np.where(free, ASSUMED_GROWTH * np.maximum(np.abs(solution.y), 1.0), radii)
        with timings.stage("verification"):
            return solution.status, -self._proved(problem, solution, radii) / self.model.cells

    def _sum_of_bounds(
        self, parts: list[Terms], radii: Floats, solver: Solver, timings: Timings
    ) -> tuple[sdp.Status, float]:
        total = 0.0
        for part in parts:
            exponent = int(np.frexp(max(sizes.max() for sizes in _cost_sizes(self.model, part).values()))[1])
            objective = {monomial: np.ldexp(series, -exponent) for monomial, series in part.items()}
            with timings.stage("dual"):
                solution = solver(self._with_objective(objective))
            status, value = self._bound(objective, solution, radii, solver, timings)
            if not value < np.inf:
                return status, np.inf
            total = np.nextafter(total + np.ldexp(value, exponent), np.inf)
        return status, total

    def _with_objective(self, objective: Terms) -> sdp.BlockSDP:
        return self.sdp.with_cost(-self.model.cells * self._space.mean(objective)[:-1])

    def _proved(self, problem: sdp.BlockSDP, solution: sdp.Solution, radii: Floats) -> float:
        """A lower bound on the cost, less what rounding in the data could be worth at these multipliers."""
        mass = np.abs(solution.multipliers).sum() * max(np.abs(problem.rhs).max(initial=0.0), 1.0)
        for (_, block), gram in zip(problem.blocks(), solution.grams, strict=True):
            mass += np.abs(block.values).max(initial=0.0) * np.abs(gram).sum()
        if problem.cost.any():
            mass += np.abs(problem.cost) @ np.minimum(radii, np.abs(solution.y) + 1)
        return sdp.proved_lower_bound(problem, solution.grams, solution.multipliers, radii) - self.model.rounding * mass

    def _impose(self, condition: Condition, degree: int) -> None:
        space, cells = self._space, self._space.cells_of(condition)
        rows = [space.local(terms, degree) for terms in condition.entries]
        if condition.equality:
            self._equalities.append(space.assemble(rows[0], cells))
        else:
            moments = on_each_cell(legendre.to_chebyshev_moments(degree), self.model.cells)
            self._add_family([moments @ row for row in rows], moment_blocks(condition.size, degree), cells)

    def _impose_at_ends(self, condition: Condition) -> None:
        space = self._space
        left, right = ([space.at_ends(terms, side) for terms in condition.entries] for side in (0, 1))
        # Where the data are continuous, a left end repeats the right end before it.
        fresh = np.arange(self.model.cells) == 0
        for series in (series for terms in condition.entries for series in terms.values()):
            starts, ends = end_values(series)
            fresh[1:] |= np.abs(starts[1:] - ends[:-1]) > 1e-12 * np.abs(series).max()
        for rows, chosen in ((left, fresh), (right, np.ones_like(fresh))):
            cells = np.flatnonzero(chosen)
            if condition.equality:
                self._equalities.append(space.assemble(rows[0], cells))
            else:
                self._add_family(rows, moment_blocks(condition.size, 0), cells)

    def _add_family(self, moments: list[sparse.csr_array], templates: tuple[sdp.Block, ...], cells: Ints) -> None:
        self._families.append(family_of(moments, templates, self._space.table, cells))


def _cost_sizes(model: Model, objective: Terms) -> dict[Monomial, Floats]:
    """How large each term is on each cell in the SDP's cost. The cells share a point value, so its terms add up."""
    sizes = {m: model.cells * model.lengths * np.abs(series).sum(axis=1) for m, series in objective.items() if m}
    return {m: size if m[0].point == VARYING else np.full_like(size, size.sum()) for m, size in sizes.items()}


def _by_size(model: Model, objective: Terms, threshold: float) -> tuple[Terms, Terms]:
    """The terms on the cells where they reach the threshold, and on the others."""
    clear: Terms = {}
    faint: Terms = {}
    for monomial, sizes in _cost_sizes(model, objective).items():
        for part, cells in ((clear, sizes >= threshold), (faint, sizes < threshold)):
            if sizes[cells].any():
                part[monomial] = objective[monomial] * cells[:, None]
    return clear, faint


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
