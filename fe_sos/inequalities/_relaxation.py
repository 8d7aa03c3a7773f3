"""Solve a program, and check the answer apart from the solver."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from .. import sdp
from .._arrays import EPSILON, Bools, Floats, Ints
from .._control import Timings
from ..sdp import Status
from ._objective import Objective
from ._polish import backward_error, candidate_grams
from ._program import Program
from ._reduction import ReducedBlock, Reduction, substitute

# A dual point counts if its backward error is below this. Its residual is charged for each scaled variable up to
# _REACH times its size at the solution, or _REACH if that is more.
_CONVERGED, _REACH = 1e-9, 10.0
_ENDED = (Status.SOLVED, Status.ALMOST_SOLVED, Status.STOPPED, Status.STALLED)
_ROUNDING = 32 * EPSILON  # allowed in each entry of a block, relative to its terms


@dataclass(frozen=True)
class Backend:
    """The SDP solver, and where its time is recorded."""

    solver: str
    settings: sdp.Settings
    timings: Timings


@dataclass(frozen=True)
class OuterAnswer:
    """What an outer program proves.

    Attributes
    ----------
    bound
        On the least cost, from below: infinite if nothing is feasible, and minus that if nothing is proved.
    point
        One, then the decisions that the solver ended on. If the cost is unbounded: zero, then a direction.
    vectors
        By the number of a block, its share of the certificate and the coordinates of its critical direction.
    """

    bound: float
    status: Status
    point: Floats | None = None
    vectors: dict[int, tuple[float, Floats]] = field(default_factory=dict)


class Relaxation:
    """An inner or outer program with a cost, ready to solve."""

    def __init__(self, program: Program, objective: Objective, backend: Backend) -> None:
        self._program, self._objective, self._backend = program, objective, backend
        cost = objective.impose(program)
        self._reduction = Reduction(program)
        self._cost = np.zeros(program.count)
        if len(cost.variables):
            cost = substitute(cost, self._reduction.substitution)
            self._cost[cost.variables] = cost.values
        self._is_error = np.isin(np.arange(program.count), list(program.errors))
        used = np.zeros(program.count, bool)
        shapes: dict[tuple[int, int], list[ReducedBlock]] = defaultdict(list)
        for block in self._reduction.blocks:
            own = self._unknowns(block)
            used[block.matrix.variables[own]] = True
            shapes[len(block.rows), int(own.sum())].append(block)
        self._groups = list(shapes.values())
        self._unknown = np.flatnonzero(used)
        self._descent = np.where(used, 0.0, -self._cost) * (np.arange(program.count) > 0)

    def outer_answer(self) -> OuterAnswer:
        """The lower bound of an outer program."""
        answer = self._least_cost()
        if answer.bound == -np.inf and answer.status in (Status.INFEASIBLE, Status.UNBOUNDED, *_ENDED):
            # Even a ray along which the cost falls does not show that there is a point to start from.
            refutation = self._refutation()
            return refutation if refutation.bound == np.inf else answer
        return answer

    def _least_cost(self) -> OuterAnswer:
        if self._reduction.contradictory:
            return OuterAnswer(np.inf, Status.INFEASIBLE)
        if self._descent.any():
            return OuterAnswer(-np.inf, Status.UNBOUNDED, self._decisions(self._descent))
        if not self._cost[1:].any():
            return self._refutation()
        size = float(np.abs(self._cost[self._unknown]).max())
        solution = self._solve(problem := self.minimization(), "outer")
        if solution.status is Status.UNBOUNDED:
            return OuterAnswer(-np.inf, solution.status, self._decisions(self._full(solution.y, 0.0)))
        enough = solution.dual_objective - self._backend.settings.tolerance * abs(solution.dual_objective)
        bound, sizes = self._certified(problem, solution, enough)
        if bound == -np.inf:
            return OuterAnswer(bound, solution.status)
        bound = self._cost[0] + size * bound - self._objective.doubt(sizes)
        bound -= 4 * EPSILON * (abs(bound) + abs(self._cost[0]))
        point = self._decisions(self._full(solution.y))
        return OuterAnswer(float(bound), solution.status, point, self._vectors(solution))

    def _refutation(self) -> OuterAnswer:
        """Try to prove that an outer program is infeasible: that its blocks need a positive shift."""
        if self._reduction.contradictory:
            return OuterAnswer(np.inf, Status.INFEASIBLE)
        floor = -np.inf
        if not (self._cost[1:].any() or self._objective.error[1:].any()):
            floor = float(self._cost[0] - self._objective.error[0, 0])
            floor -= 4 * EPSILON * abs(floor) * (not self._objective.is_constant)
        problem = self._least_shift()
        solution = self._solve(problem, "outer", _decides_shift)
        refuted = solution.objective > 0 and self._certified(problem, solution, 0.0)[0] > 0
        status = Status.INFEASIBLE if refuted else solution.status
        point = self._decisions(self._full(solution.y[:-1]))
        return OuterAnswer(np.inf if refuted else floor, status, point, self._vectors(solution))

    def best_point(self) -> tuple[Floats | None, Status]:
        """One and then decisions that are proved feasible for an inner program, as good as could be found."""
        if self._reduction.contradictory or self._descent.any() or not self._cost[1:].any():
            point, status = self._feasible_point()
            return point, Status.UNBOUNDED if point is not None and self._descent.any() else status
        solution = self._solve(self.minimization(), "inner")
        end = self._full(solution.y)
        if solution.status is not Status.UNBOUNDED and self._holds(end):
            return self._decisions(end), solution.status
        centre, status = (None, solution.status) if solution.status is Status.INFEASIBLE else self._centre()
        if centre is None:
            return None, status
        # The solver's point may lie just outside. The segment to a point well inside soon enters the feasible set.
        trials = np.zeros(0) if solution.status is Status.UNBOUNDED else np.logspace(-13, 0, 27)[:-1]
        inside = (z for z in (end + share * (centre - end) for share in trials) if self._holds(z))
        return self._decisions(next(inside, centre)), solution.status

    def _feasible_point(self) -> tuple[Floats | None, Status]:
        """One and then any decisions that are proved feasible for an inner program."""
        centre, status = (None, Status.INFEASIBLE) if self._reduction.contradictory else self._centre()
        return (None if centre is None else self._decisions(centre)), status

    def _centre(self) -> tuple[Floats | None, Status]:
        solution = self._solve(self._least_shift(), "inner", _decides_shift)
        point = self._full(solution.y[:-1])
        if self._holds(point):
            return point, Status.SOLVED
        return None, Status.INFEASIBLE if solution.status in _ENDED else solution.status

    def _holds(self, z: Floats) -> bool:
        """Whether every block is positive definite by more than its rounding."""
        with self._backend.timings.stage("check"), np.errstate(over="ignore", invalid="ignore"):
            for block in self._reduction.blocks:
                weights, values = z[block.matrix.variables], block.matrix.values
                matrix = np.tensordot(weights, values, 1)
                magnitudes = np.tensordot(np.abs(weights), np.abs(values), 1)
                if not (np.isfinite(magnitudes).all() and (matrix.diagonal() > 0).all()):
                    return False
                units = np.sqrt(magnitudes.diagonal())
                margin = _ROUNDING * units * (magnitudes @ (1 / units)) + len(units) * EPSILON * units**2
                try:
                    np.linalg.cholesky(matrix - np.diag(margin))
                except np.linalg.LinAlgError:
                    return False
        return bool(np.isfinite(z).all())

    def _certified(self, problem: sdp.BlockSDP, solution: sdp.Solution, enough: float) -> tuple[float, Floats]:
        """The bound from the Gram matrices, and the sizes of the decisions up to which it is proved."""
        if solution.status not in _ENDED:
            return -np.inf, np.zeros(0)
        radius, substitution = _REACH * np.maximum(1.0, np.abs(solution.y)), self._reduction.substitution
        # A decision that is in no block is free, but then its size matters to nothing.
        sizes = (abs(substitution) @ self._full(radius[: len(self._unknown)]))[: self._program.decisions + 1]
        errors, scales = np.zeros(self._program.count), substitution.diagonal()
        for variable, remainder in self._program.errors.items():
            errors[variable] = remainder.at(sizes) / scales[variable]

        stacks = self._stacks(shifted=problem.variable_count > len(self._unknown))
        best = -np.inf
        with self._backend.timings.stage("check"), np.errstate(over="ignore", invalid="ignore"):
            for grams in candidate_grams(problem.cost, stacks, solution.grams):
                residual = backward_error(problem.cost, stacks, grams)
                if residual <= _CONVERGED:
                    bound = sdp.proved_lower_bound(problem, grams, solution.multipliers, radius)
                    for block, gram in self._grams(grams) if self._program.errors else ():
                        products = np.tensordot(block.matrix.values, gram, 2)
                        bound -= float(errors[block.matrix.variables] @ np.abs(products))
                    best = max(best, float(bound))
                if best > enough or residual < _ROUNDING:
                    break
        return best, sizes

    def _grams(self, grams: list[Floats]) -> list[tuple[ReducedBlock, Floats]]:
        groups = zip(self._groups, grams, strict=False)
        return [pair for group, own in groups for pair in zip(group, own, strict=True)]

    def _vectors(self, solution: sdp.Solution) -> dict[int, tuple[float, Floats]]:
        vectors = {}
        for block, gram in self._grams(solution.grams):
            if np.isfinite(gram).all():
                coordinates = np.zeros(block.size)
                coordinates[block.rows] = block.scales * np.linalg.eigh(gram)[1][:, -1]
                vectors[block.number] = float(gram.trace()), coordinates
        return vectors

    def minimization(self) -> sdp.BlockSDP:
        """The SDP, with its cost scaled to a largest entry of one."""
        cost = self._cost[self._unknown]
        return sdp.BlockSDP(cost / np.abs(cost).max(), self._families(shifted=False))

    def _least_shift(self) -> sdp.BlockSDP:
        """Minimize the multiple of the identity, at least -1, that makes every block semidefinite."""
        shift = len(self._unknown)
        constants = [block.matrix.values[block.matrix.variables == 0] for block in self._reduction.blocks]
        start = 1 + max((np.abs(constant).sum(axis=-1).max(initial=0) for constant in constants), default=0)
        last = np.eye(1, shift + 1, shift)[0]
        return sdp.BlockSDP(last, self._families(shifted=True), interior=start * last)

    def _families(self, shifted: bool) -> tuple[sdp.BlockFamily, ...]:
        with self._backend.timings.stage("setup"):
            return tuple(sdp.dense_family(table, stack) for table, stack in self._stacks(shifted))

    def _stacks(self, shifted: bool) -> list[tuple[Ints, Floats]]:
        """The variables and matrices of each group of blocks. The shift is one more variable, with one more block."""
        stacks = []
        for group in self._groups:
            size, width = len(group[0].rows), int(self._unknowns(group[0]).sum())
            stack = np.zeros((len(group), 1 + width + shifted, size, size))
            table = np.full((len(group), width + shifted), len(self._unknown))
            stack[:, 1 + width :] = np.eye(size)
            for member, block in enumerate(group):
                matrix, own = block.matrix, self._unknowns(block)
                stack[member, 0] = matrix.values[matrix.variables == 0].sum(axis=0)
                stack[member, 1 : 1 + width] = matrix.values[own]
                table[member, :width] = np.searchsorted(self._unknown, matrix.variables[own])
            stacks.append((table, stack))
        return stacks + [(np.array([[len(self._unknown)]]), np.ones((1, 2, 1, 1)))] * shifted

    def _solve(self, problem: sdp.BlockSDP, stage: str, monitor: "sdp._ipm.Monitor | None" = None) -> sdp.Solution:
        with self._backend.timings.stage(stage):
            remedy = "Lower the degree, or use fewer inequalities."
            return sdp.solve(problem, self._backend.solver, self._backend.settings, monitor=monitor, _remedy=remedy)

    def _unknowns(self, block: ReducedBlock) -> Bools:
        return (block.matrix.variables > 0) & ~self._is_error[block.matrix.variables]

    def _full(self, y: Floats, constant: float = 1.0) -> Floats:
        z = np.zeros(self._program.count)
        z[0], z[self._unknown] = constant, y
        return z

    def _decisions(self, z: Floats) -> Floats:
        return (self._reduction.substitution @ z)[: self._program.decisions + 1]


def _decides_shift(iterate: sdp.Iterate) -> bool:
    """Whether the sign of the least shift is clear, with room to spare for the checks."""
    if iterate.objective < 0:
        return iterate.objective < min(-1e-11, iterate.dual_objective / 4)
    doubt = iterate.dual_residual * _REACH * max(1.0, np.abs(iterate.y).max())
    return iterate.dual_residual < 1e-6 and iterate.dual_objective > max(iterate.objective / 2, doubt)
