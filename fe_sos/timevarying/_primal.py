"""The best piecewise polynomial trajectory.

The solver gets the dual of the sum-of-squares program. Its variables are the Chebyshev moments of each condition's
multiplier on each cell, its Gram matrices are the sums of squares, and its multipliers are the trajectory.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .. import sdp
from .._arrays import Floats, Ints
from .._control import Timings
from ..polynomials._legendre import to_chebyshev
from ..polynomials._positivity import entry_weights, moment_blocks
from ._discretization import Discretization, on_each_cell
from ._evaluation import Evaluation
from ._model import TRAJECTORY, Model, Trajectory

Solver = Callable[[sdp.BlockSDP], sdp.Solution]

FEASIBILITY_TOLERANCE = 1e-8
_JUMP_TOLERANCE = 1e-12
# A violation gains about its product with the multiplier, and twice that where the gain is a square root.
_SAFETY = 4.0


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
        orders = [max(order, int(joined)) for order, joined in zip(model.orders, continuous, strict=True)]
        program = _Program(Discretization(model, orders, [p - r for p, r in zip(degrees, orders, strict=True)]))
    if program.contradictory:
        return Primal(sdp.Status.INFEASIBLE)

    def attempt(objective: Floats) -> Primal:
        with timings.stage("primal"):
            solution = solver(program.moment_sdp(objective))
        if solution.status in (sdp.Status.INFEASIBLE, sdp.Status.UNBOUNDED):
            return Primal(sdp.Status.UNBOUNDED if solution.status is sdp.Status.INFEASIBLE else sdp.Status.INFEASIBLE)
        with timings.stage("verification"):
            return program.check(solution)

    objective = program.space.objective[:-1]
    found = Primal(sdp.Status.UNBOUNDED) if objective[~program.used].any() else attempt(objective)
    if found.status is sdp.Status.UNBOUNDED:
        # A direction of growth means nothing without a feasible trajectory to start from.
        found = attempt(0 * objective)
        if found.trajectory is not None:
            return Primal(sdp.Status.UNBOUNDED, found.bound, found.trajectory, found.violation)
    return found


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

        linear, constant = space.stack(equalities)
        norms = np.sqrt(linear.multiply(linear).sum(axis=1))
        self.contradictory = bool((np.abs(constant[norms == 0]) > FEASIBILITY_TOLERANCE).any())
        kept = np.flatnonzero(norms)
        self._equalities = sparse.diags_array(1 / norms[kept]) @ linear[kept]
        self._constants = constant[kept] / norms[kept]
        linear, constant = space.stack(inequalities)
        self._columns = -sparse.vstack([linear, self._equalities]).T.tocsr()
        self._cost = np.concatenate([constant, self._constants])
        self.used = np.diff(self._columns.indptr) > 0

    def moment_sdp(self, objective: Floats) -> sdp.BlockSDP:
        # Times the number of cells, so that the moments stay near one on any mesh.
        rhs = objective[self.used] * self.space.model.cells
        return sdp.BlockSDP(self._cost, self._families, 0.0, self._columns[np.flatnonzero(self.used)], rhs)

    def check(self, solution: sdp.Solution) -> Primal:
        """Evaluate the solver's trajectory again, and charge what it violates against the multipliers."""
        space, model = self.space, self.space.model
        if not (np.isfinite(solution.multipliers).all() and np.isfinite(solution.y).all()):
            return Primal(solution.status)
        variables = np.zeros(space.size)
        variables[self.used] = solution.multipliers
        variables = self._project(variables)
        trajectory = space.trajectory(variables)
        evaluation = Evaluation(model, trajectory)
        if any(not evaluation.jump(state) <= _JUMP_TOLERANCE for state in space.states if state.unknown == TRAJECTORY):
            return Primal(solution.status)
        residual = self._equalities @ variables + self._constants
        charge, worst = np.abs(solution.y[len(self._cost) - len(residual) :]) @ np.abs(residual), 0.0
        for index, condition in enumerate(model.conditions):
            violation, sizes = evaluation.violation(condition)
            if not (violation <= FEASIBILITY_TOLERANCE * sizes).all():
                return Primal(solution.status)
            worst = max(worst, float((violation / sizes).max()))
            if not condition.equality:
                charge += np.abs(solution.y[self._traces[index]]).sum(axis=0) @ violation[space.cells_of(condition)]
        return Primal(solution.status, evaluation.objective() - _SAFETY * charge / model.cells, trajectory, worst)

    def _project(self, variables: Floats) -> Floats:
        """The nearest point at which the equalities hold to rounding. The shift lets them be dependent."""
        matrix, size = self._equalities, len(variables)
        if not matrix.shape[0]:
            return variables
        blocks = [[sparse.eye_array(size), matrix.T], [matrix, -1e-13 * sparse.eye_array(matrix.shape[0])]]
        factor = splu(sparse.block_array(blocks, format="csc"))
        for _ in range(3):
            residual = matrix @ variables + self._constants
            variables = variables - factor.solve(np.concatenate([np.zeros(size), residual]))[:size]
        return variables
