"""The best piecewise polynomial trajectory.

The solver gets the dual of the sum-of-squares program. Its variables are the Chebyshev moments of each condition's
multiplier on each cell, its Gram matrices are the sums of squares, and its multipliers are the trajectory.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .. import sdp
from .._arrays import Floats, Ints
from .._control import Timings
from ..polynomials._legendre import to_chebyshev
from ..polynomials._positivity import entry_weights, moment_blocks
from ._discretization import Discretization, on_each_cell
from ._evaluation import Evaluation
from ._model import TRAJECTORY, Model, Trajectory
from ._projection import Equalities
from ._scaling import balanced

Solver = Callable[..., sdp.Solution]  # `sdp.solve` with the user's options

FEASIBILITY_TOLERANCE = 1e-8
_NEGLIGIBLE = 1e-12  # a violation that rounding explains
# A violation gains about its product with the multiplier, and twice that where the gain is a square root.
_SAFETY = 4.0
_CONCESSIONS = (3e-8, 3e-7, 3e-6, 1e-4, 1e-2)  # relative parts of the objective to give up for feasibility
_ANCHOR_RESIDUAL = 1e-9
_MARGIN = 1e-5


@dataclass(frozen=True)
class Primal:
    """A checked trajectory with its lower bound, or none with the reason."""

    status: sdp.Status  # of the problem in x
    bound: float = -np.inf
    trajectory: Trajectory | None = None
    violation: float = np.inf


def solve_primal(
    model: Model, degrees: Sequence[int], continuous: Sequence[bool], solver: Solver, timings: Timings
) -> Primal:
    with timings.stage("assembly"):
        model = balanced(model)
        orders = [max(order, int(joined)) for order, joined in zip(model.orders, continuous, strict=True)]
        program = _Program(Discretization(model, orders, [p - r for p, r in zip(degrees, orders, strict=True)]))
    if program.equalities.stray > FEASIBILITY_TOLERANCE:
        return Primal(sdp.Status.INFEASIBLE)

    def attempt(objective: Floats, margin: float = 0.0) -> Primal:
        anchor = _Anchor()
        with timings.stage("primal"):
            solution = solver(program.moment_sdp(objective, margin), monitor=anchor.watch)
        if solution.status in (sdp.Status.INFEASIBLE, sdp.Status.UNBOUNDED):
            return Primal(sdp.Status.UNBOUNDED if solution.status is sdp.Status.INFEASIBLE else sdp.Status.INFEASIBLE)
        with timings.stage("verification"):
            passed = filter(None, (program.check(solution, candidate) for candidate in anchor.candidates(solution)))
            first = next(passed, Primal(solution.status))
            if anchor.deep and _NEGLIGIBLE < first.violation < np.inf:
                second = next(passed, first)
                return second if second.violation < first.violation / 10 else first
            return first

    objective = program.space.objective[:-1]
    found = Primal(sdp.Status.UNBOUNDED) if objective[~program.used].any() else attempt(objective)
    if found.status is sdp.Status.UNBOUNDED:
        # A direction of growth means nothing without a feasible trajectory to start from.
        found = attempt(0 * objective)
        if found.trajectory is not None:
            return replace(found, status=sdp.Status.UNBOUNDED)
    elif found.trajectory is None and found.status in (sdp.Status.SOLVED, sdp.Status.ALMOST_SOLVED):
        # The solver's residual is too large, so leave room for it.
        safer = attempt(objective, _MARGIN)
        return found if safer.trajectory is None else safer
    return found


class _Anchor:
    """An early iterate, deep inside the feasible set. A small step towards it makes up for the last one's rounding."""

    def __init__(self) -> None:
        self._point: Floats | None = None
        self._value, self._gap, self._residual = 0.0, 0.0, 1.0

    @property
    def deep(self) -> bool:
        """Whether the feasible set seems to have an interior: without one, the residual falls only with the gap."""
        return self._gap > 1e8 * self._residual

    def watch(self, now: sdp.Iterate) -> None:
        residual = max(now.dual_residual, 1e-13)
        if residual <= _ANCHOR_RESIDUAL and now.complementarity / residual > self._gap / self._residual:
            self._point, self._value = now.multipliers.copy(), now.dual_objective
            self._gap, self._residual = now.complementarity, residual

    def candidates(self, solution: sdp.Solution) -> Iterator[Floats]:
        """Points from near the solution towards the anchor, and then those two themselves."""
        if self._point is None:
            yield solution.multipliers
            return
        loss = max(solution.dual_objective - self._value, 1e-4 * self._gap)
        for concession in _CONCESSIONS:
            share = concession * max(abs(solution.dual_objective), 1.0) / loss
            if not share < 1:
                break
            yield solution.multipliers + share * (self._point - solution.multipliers)
        yield from (solution.multipliers, self._point)


class _Program:
    def __init__(self, space: Discretization) -> None:
        self.space = space
        inequalities, equalities, count = [], list(space.links), 0
        members: dict[tuple[int, int], list[Ints]] = {}
        self._traces: dict[int, Ints] = {}  # per condition and cell, the variables that sum to its multiplier's mass
        for index, condition in enumerate(space.model.conditions):
            degree, cells = space.condition_degree(condition), space.cells_of(condition)
            rows = [space.assemble(space.local(terms, degree), cells) for terms in condition.entries]
            if condition.equality:
                equalities += rows
                continue
            weights, convert = entry_weights(condition.size), on_each_cell(to_chebyshev(degree), len(cells))
            inequalities += [weight * (convert @ row) for weight, row in zip(weights, rows, strict=True)]
            moments = count + np.arange(len(rows) * len(cells) * (degree + 1)).reshape(len(rows), len(cells), -1)
            members.setdefault((condition.size, degree), []).append(moments.transpose(1, 0, 2).reshape(len(cells), -1))
            self._traces[index] = moments[weights == 1, :, 0]
            count += moments.size
        self._families = tuple(sdp.BlockFamily(np.vstack(v), moment_blocks(*shape)) for shape, v in members.items())

        self.equalities = Equalities(*space.stack(equalities))
        linear, constant = space.stack(inequalities)
        self._columns = -sparse.vstack([linear, self.equalities.matrix]).T.tocsr()
        self._cost = np.concatenate([constant, self.equalities.constants])
        self.used = np.diff(self._columns.indptr) > 0

    def moment_sdp(self, objective: Floats, margin: float) -> sdp.BlockSDP:
        """The dual of maximizing the objective while every least eigenvalue is at least the margin."""
        cost = self._cost.copy()
        for traces in self._traces.values():
            cost[traces] -= margin
        # Times the number of cells, so that the moments stay near one on any mesh.
        rhs = objective[self.used] * self.space.model.cells
        return sdp.BlockSDP(cost, self._families, 0.0, self._columns[np.flatnonzero(self.used)], rhs)

    def check(self, solution: sdp.Solution, candidate: Floats) -> Primal | None:
        """Evaluate a trajectory again, and charge what it violates against the multipliers."""
        space, model = self.space, self.space.model
        if not (np.isfinite(candidate).all() and np.isfinite(solution.y).all()):
            return None
        variables = np.zeros(space.size)
        variables[self.used] = candidate
        variables = self.equalities.project(variables)
        trajectory = space.trajectory(variables)
        evaluation = Evaluation(model, trajectory)
        if any(
            not evaluation.jump(state) <= 100 * model.rounding for state in space.states if state.unknown == TRAJECTORY
        ):
            return None
        residual = self.equalities.residual(variables)
        charge, worst = np.abs(solution.y[len(self._cost) - len(residual) :]) @ np.abs(residual), 0.0
        for index, condition in enumerate(model.conditions):
            violation, sizes = evaluation.violation(condition)
            if not (violation <= FEASIBILITY_TOLERANCE * sizes).all():
                return None
            worst = max(worst, float((violation / sizes).max()))
            if not condition.equality:
                charge += np.abs(solution.y[self._traces[index]]).sum(axis=0) @ violation[space.cells_of(condition)]
        return Primal(solution.status, evaluation.objective() - _SAFETY * charge / model.cells, trajectory, worst)
