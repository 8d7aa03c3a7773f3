"""Solve a program, and check the answer apart from the solver."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from ... import sdp
from ..._core import EPSILON, Bools, Floats
from ...sdp import Backend, Status
from .._reading._affine import Affine
from ._basis import Basis
from ._dual import ROUNDING, Primal, charge, proved_bound
from ._elimination import Enclosed
from ._objective import Objective
from ._polish import candidate_grams
from ._program import Program
from ._reduction import ReducedBlock, Reduction

REACH = 1000.0  # how far a bisection may assume the variables to stay, in units of their size or scale
_BLURRED = 1e-9  # an enclosure of the decisions that is wider than the solver's tolerance deserves a note
_CLEAR_SHIFT = 1e-11  # room that exceeds the rounding of blocks whose entries are near one
_SETTLED = 1e-6  # a dual residual that a few steps can remove
_CONVERGED = (Status.SOLVED, Status.ALMOST_SOLVED)
_ENDED = (*_CONVERGED, Status.STOPPED, Status.STALLED)
# A solver's ray only steers the search, so it does not matter whether it was checked.
_RAYS = {Status.ALMOST_INFEASIBLE: Status.INFEASIBLE, Status.ALMOST_UNBOUNDED: Status.UNBOUNDED}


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
    estimate
        The solver's least cost, if it converged.
    assumed
        Whether infeasibility is shown only for variables within `REACH`.
    """

    bound: float
    status: Status
    point: Floats | None = None
    vectors: dict[int, tuple[float, Floats]] = field(default_factory=dict)
    estimate: float | None = None
    assumed: bool = False


@dataclass(frozen=True)
class InnerAnswer:
    """What an inner program proves.

    Attributes
    ----------
    point
        One and then decisions, within ``radii`` of a feasible point whose cost is at most ``bound``. Or None.
    estimate
        The solver's least cost, if it converged.
    lost
        Whether rounding hid what the equations say, or blurred their solution.
    """

    status: Status
    point: Floats | None = None
    bound: float = np.inf
    estimate: float | None = None
    lost: bool = False
    radii: Floats | None = None


class Relaxation:
    """An inner or outer program with a cost, ready to solve."""

    def __init__(self, program: Program, objective: Objective, backend: Backend, basis: Basis | None = None) -> None:
        self._program, self._objective, self._backend, self._basis = program, objective, backend, basis
        cost = objective.impose(program)
        self._reduction = Reduction(program, cost)
        self._cost = self._reduction.cost
        # The absolute values of one and the decisions are at most this matrix times those of the free variables.
        self._sizes = (abs(self._reduction.substitution) + self._reduction.spread)[: program.decisions + 1]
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
            return refutation if refutation.status is Status.INFEASIBLE else answer
        return answer

    def trial_answer(self, tries_proof: bool) -> OuterAnswer:
        """Whether an outer program without a cost is infeasible: by proof, or else for variables within `REACH`.

        If the decisions can grow for free along a direction that is not a coordinate, as a Lyapunov weight can along
        a stable mode, then every exact certificate is singular, and none can be enclosed.
        """
        return self._refutation((np.inf, REACH) if tries_proof else (REACH,))

    def _least_cost(self) -> OuterAnswer:
        if self._reduction.contradictory:
            return OuterAnswer(np.inf, Status.INFEASIBLE)
        if self._descent.any():
            return OuterAnswer(-np.inf, Status.UNBOUNDED, self._decisions(self._descent))
        if not self._cost[1:].any():
            return self._refutation()
        solution = self._solve(problem := self.minimization(), "outer")
        if solution.status is Status.UNBOUNDED:
            return OuterAnswer(-np.inf, solution.status, self._decisions(self._full(solution.y, 0.0)))
        if solution.status is Status.INFEASIBLE or not np.isfinite(solution.y).all():
            return OuterAnswer(-np.inf, solution.status)
        enough = solution.dual_objective - self._backend.choice.settings.tolerance * abs(solution.dual_objective)
        primal = self._primal(shifted=False)
        bound, radius = self._certified(primal, problem, solution, enough)
        if not self._objective.is_polynomial:
            radius = primal.stated_radius()  # the other rests on a low cost, which this error could outweigh
        bound = self._cost[0] + self._cost_unit * bound - self._objective.quadratic_error(self._sizes @ radius)
        bound -= 4 * EPSILON * (abs(bound) + abs(self._cost[0]))
        point, vectors = self._decisions(self._full(solution.y)), self._vectors(solution)
        bound = float(bound) if bound < np.inf else -np.inf
        return OuterAnswer(bound, solution.status, point, vectors, self._estimate(solution))

    def _refutation(self, reaches: tuple[float, ...] = (np.inf,)) -> OuterAnswer:
        """Try to prove that an outer program is infeasible: that its blocks need a positive shift."""
        if self._reduction.contradictory:
            return OuterAnswer(np.inf, Status.INFEASIBLE)
        floor, estimate = -np.inf, None
        if not self._cost[1:].any():
            radius, estimate = self._primal(shifted=False).stated_radius(), float(self._cost[0])
            error = charge(self._cost_doubt, radius) + self._objective.quadratic_error(self._sizes @ radius)
            floor = estimate - error - 4 * EPSILON * abs(estimate) * (error > 0 or not self._objective.is_constant)
        problem = self._least_shift()
        solution = self._solve(problem, "outer", _decides_shift)
        point, vectors = self._decisions(self._full(solution.y[:-1])), self._vectors(solution)
        for reach in reaches if solution.objective > 0 else ():
            if self._certified(self._primal(shifted=True), problem, solution, 0.0, reach)[0] > 0:
                return OuterAnswer(np.inf, Status.INFEASIBLE, point, vectors, assumed=reach < np.inf)
        status = Status.INFEASIBLE if solution.dual_objective > 0 and solution.status in _ENDED else solution.status
        return OuterAnswer(floor if floor < np.inf else -np.inf, status, point, vectors, estimate)

    def inner_answer(self) -> InnerAnswer:
        """Decisions that are proved feasible for an inner program, as good as could be found."""
        z, status, estimate = self._best_point()
        if z is None:
            return InnerAnswer(status, estimate=estimate, lost=self._reduction.lost)
        written, z = self._rounded(z)
        point, spread = self._decisions(z), (self._reduction.spread @ np.abs(z))[: self._program.decisions + 1]
        sizes = self._sizes @ np.abs(z)
        rounding = (np.diff(self._sizes.indptr) + 1) * EPSILON * sizes * ((spread > 0) | (self._basis is not None))
        bound = self._objective.upper_bound(point, spread + rounding)
        lost = bool(spread.max() > _BLURRED * sizes[1:].max(initial=0))
        return InnerAnswer(status, written, bound, estimate, lost, spread + rounding)

    def _best_point(self) -> tuple[Floats | None, Status, float | None]:
        if self._reduction.contradictory:
            return None, Status.INFEASIBLE, None
        if self._descent.any() or not self._cost[1:].any():
            centre, status = self._centre()
            return centre, Status.UNBOUNDED if centre is not None and self._descent.any() else status, None
        solution = self._solve(self.minimization(), "inner")
        end, estimate = self._full(solution.y), self._estimate(solution)
        if solution.status is not Status.UNBOUNDED and self._holds(end):
            return end, solution.status, estimate
        centre, status = (None, solution.status) if solution.status is Status.INFEASIBLE else self._centre()
        if centre is None:
            return None, status, estimate
        # The solver's point may lie just outside. The segment to a point well inside soon enters the feasible set.
        trials = np.zeros(0) if solution.status is Status.UNBOUNDED else np.logspace(-13, 0, 27)[:-1]
        inside = (z for z in (end + share * (centre - end) for share in trials) if self._holds(z))
        return next(inside, centre), solution.status, estimate

    def _centre(self) -> tuple[Floats | None, Status]:
        solution = self._solve(self._least_shift(), "inner", _decides_shift)
        point = self._full(solution.y[:-1])
        if self._holds(point):
            return point, Status.SOLVED
        return None, Status.INFEASIBLE if solution.status in _ENDED else solution.status

    def _rounded(self, z: Floats) -> tuple[Floats, Floats]:
        """The decisions to write back, and the variables that they stand for."""
        if self._basis is None:
            return self._decisions(z), z
        written, y = self._basis.rounded(self._decisions(z))
        scales, moved = self._reduction.substitution.diagonal()[: len(y)], z.copy()
        np.divide(y, scales, out=moved[: len(y)], where=scales != 0)
        return written, moved

    def _holds(self, z: Floats) -> bool:
        """Whether every block is positive definite by more than its rounding and that of the equations' solution."""
        with self._backend.timings.stage("check"), np.errstate(over="ignore", invalid="ignore"):
            z = self._rounded(z)[1]
            for group in self._groups:
                centres = np.array([block.matrix.at(z) for block in group])
                radii = [ROUNDING * block.matrix.map(abs).at(abs(z)) + block.doubt.at(abs(z)) for block in group]
                if not sdp.definite(centres, np.array(radii), np.ones(centres.shape[:2], bool)).all():
                    return False
        return bool(np.isfinite(z).all())

    def _certified(
        self, primal: Primal, problem: sdp.BlockSDP, solution: sdp.Solution, enough: float, reach: float = np.inf
    ) -> tuple[float, Floats]:
        """The bound from the Gram matrices, and bounds on the variables of every feasible point that might beat it."""
        centre = np.append(self._full(solution.y[: len(self._unknown)]), solution.y[len(self._unknown) :])
        with self._backend.timings.stage("check"), np.errstate(all="ignore"):
            flat = (list(chain(*grams)) for grams in candidate_grams(problem, solution.grams))
            radius = np.fmin(primal.stated_radius(), reach * np.maximum(1.0, np.abs(centre)))
            return proved_bound(primal, flat, centre, max(solution.objective, solution.dual_objective), enough, radius)

    def _primal(self, shifted: bool) -> Primal:
        """The outer SDP with all that is unknown about its data. The shift is the last variable."""
        count, scales = self._program.count, self._reduction.substitution.diagonal()
        errors = {
            variable: np.pad(remainder.values @ self._sizes[remainder.variables] / scales[variable], (0, int(shifted)))
            for variable, remainder in self._program.errors.items()
        }
        blocks = [Enclosed(block.matrix, block.doubt) for block in chain(*self._groups)]
        if not shifted:
            cost = self._cost * (np.arange(count) > 0) / self._cost_unit
            return Primal(cost, self._cost_doubt / self._cost_unit + 4 * EPSILON * np.abs(cost), blocks, errors)
        for index, block in enumerate(blocks):
            shift = Affine.single(count, np.eye(block.middle.values.shape[1]))
            blocks[index] = Enclosed(Affine.total([block.middle, shift], shift.values.shape[1:]), block.doubt)
        floor = Enclosed.exact(Affine(np.array([0, count]), np.ones((2, 1, 1))))
        return Primal(np.eye(1, count + 1, count)[0], np.zeros(count + 1), [*blocks, floor], errors)

    @property
    def _cost_unit(self) -> float:
        return float(np.abs(self._cost[self._unknown]).max(initial=0.0)) or 1.0

    @property
    def _cost_doubt(self) -> Floats:
        return self._reduction.cost_doubt + self._objective.linear_error @ self._sizes

    def _estimate(self, solution: sdp.Solution) -> float | None:
        return float(self._cost[0] + self._cost_unit * solution.objective) if solution.status in _CONVERGED else None

    def _vectors(self, solution: sdp.Solution) -> dict[int, tuple[float, Floats]]:
        vectors = {}
        for block, gram in zip(chain(*self._groups), chain(*solution.grams), strict=False):
            if np.isfinite(gram).all():
                coordinates = np.zeros(block.size)
                coordinates[block.rows] = block.scales * np.linalg.eigh(gram)[1][:, -1]
                vectors[block.number] = float(gram.trace()), coordinates
        return vectors

    def minimization(self) -> sdp.BlockSDP:
        """The SDP, with its cost scaled to a largest entry of one."""
        return sdp.BlockSDP(self._cost[self._unknown] / self._cost_unit, self._families(shifted=False))

    def _least_shift(self) -> sdp.BlockSDP:
        """Minimize the multiple of the identity, at least -1, that makes every block semidefinite."""
        shift = len(self._unknown)
        constants = [block.matrix.values[block.matrix.variables == 0] for block in self._reduction.blocks]
        start = 1 + max((np.abs(constant).sum(axis=-1).max(initial=0) for constant in constants), default=0)
        last = np.eye(1, shift + 1, shift)[0]
        return sdp.BlockSDP(last, self._families(shifted=True), interior=start * last)

    def _families(self, shifted: bool) -> tuple[sdp.BlockFamily, ...]:
        """One for each group of blocks. The shift is one more variable, with one more block."""
        families, shift = [], len(self._unknown)
        with self._backend.timings.stage("setup"):
            for group in self._groups:
                size, width = len(group[0].rows), int(self._unknowns(group[0]).sum())
                stack = np.zeros((len(group), 1 + width + shifted, size, size))
                table = np.full((len(group), width + shifted), shift)
                stack[:, 1 + width :] = np.eye(size)
                for member, block in enumerate(group):
                    matrix, own = block.matrix, self._unknowns(block)
                    stack[member, 0] = matrix.values[matrix.variables == 0].sum(axis=0)
                    stack[member, 1 : 1 + width] = matrix.values[own]
                    table[member, :width] = np.searchsorted(self._unknown, matrix.variables[own])
                families.append(sdp.dense_family(table, stack))
        return (*families, sdp.dense_family([shift], np.ones((2, 1, 1)))) if shifted else tuple(families)

    def _solve(self, problem: sdp.BlockSDP, stage: str, monitor: "sdp._ipm.Monitor | None" = None) -> sdp.Solution:
        found = self._backend.solve(problem, stage, monitor=monitor)
        return replace(found, status=_RAYS.get(found.status, found.status))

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
        return iterate.objective < min(-_CLEAR_SHIFT, iterate.dual_objective / 4)
    doubt = 10 * iterate.dual_residual * max(1.0, np.abs(iterate.y).max())
    return iterate.dual_residual < _SETTLED and iterate.dual_objective > max(iterate.objective / 2, doubt)
