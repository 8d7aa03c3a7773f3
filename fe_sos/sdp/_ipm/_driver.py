"""Run the interior-point iteration: decide when to stop, and keep the best point."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from ..._core import EPSILON, Floats, InputError, Run, Stopped, Timings
from .._problem import BlockSDP
from .._settings import Settings
from .._solution import Solution, Status
from ._blocks import Blocks
from ._iteration import Iteration, Start
from ._system import NewtonSystem, Workspace
from ._workers import workers

_DEFAULT_ITERATIONS = 200
_PATIENCE, _PATIENCE_NEAR_THE_END = 25, 6  # iterations without progress
# A problem whose solution is huge looks infeasible at first, so a rough ray counts only once the solve has stalled.
_SURE_RAY, _ROUGH_RAY = 1e-12, 1e-8
_PROGRESS = 0.9  # a measure must fall to this part of its record
_CANCELLATION = 1e3 * EPSILON  # a ray must gain more than rounding in the multipliers could


@dataclass(frozen=True)
class Iterate:
    """What the monitor of `solve` sees in each iteration.

    Attributes
    ----------
    iteration : int
        Counted from zero.
    objective, dual_objective : float
        The costs of the primal and the dual point. Neither is a proved bound.
    complementarity : float
        The inner product of the blocks' slacks with the Gram matrices.
    primal_residual, dual_residual : float
        The violation of the constraints on ``y`` and on the Gram matrices, relative to the data.
    error : float
        The largest of these two and the relative gap. The tolerance applies to it.
    y, multipliers : ndarray
        The variables, and the multipliers of the equalities.
    grams : callable
        Returns the Gram matrices. It is valid only during the monitor's call.
    dual_feasible : bool
        A full step has removed the dual residual, of which only rounding is then left.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos import sdp
    >>> A = np.array([[2.0, 1.0], [1.0, 2.0]])  # its largest eigenvalue is the least y with y I - A semidefinite
    >>> problem = sdp.BlockSDP([1.0], (sdp.dense_family([[0]], [-A, np.eye(2)]),))
    >>> solution = sdp.solve(problem, monitor=lambda iterate: iterate.iteration == 2)
    >>> print(solution.status, solution.iterations)
    stopped 2
    """

    iteration: int
    objective: float
    dual_objective: float
    complementarity: float
    primal_residual: float
    dual_residual: float
    error: float
    y: Floats = field(repr=False)
    multipliers: Floats = field(repr=False)
    grams: Callable[[], list[Floats]] = field(repr=False)
    dual_feasible: bool = False

    def __str__(self) -> str:
        return (
            f"{self.iteration:3d}  objective {self.objective: .8e}  dual {self.dual_objective: .8e}  "
            f"gap {self.complementarity:.1e}  residuals {self.primal_residual:.1e} {self.dual_residual:.1e}"
        )


Monitor = Callable[[Iterate], bool | None]


def solve(
    sdp: BlockSDP,
    settings: Settings,
    monitor: Monitor | None,
    workspace: Workspace,
    remedy: str,
    start: Start = None,
) -> Solution:
    with workers(settings.threads) as threads, Run("SDP", sdp.sharing.team, time_limit=settings.time_limit) as run:
        timings = run.timings
        try:
            with timings.stage("analysis"):
                system = NewtonSystem(sdp, settings, threads, workspace, remedy, lambda: bool(run.reason_here()))
        except Stopped:
            return _unstarted(sdp, Status(run.must_stop() or Status.INTERRUPTED), timings)
        with closing(system):
            with timings.stage("analysis"), sdp.sharing.team.shared_errors():
                blocks = Blocks(sdp, threads)
            # Diverging iterates may overflow; they end as a stall.
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                search = _Search(Iteration(sdp, blocks, system, timings, start), settings)
                status = search.run(monitor, lambda: Status(run.stopped) if run.must_stop() else None)
        analysis = system.analysis
        statistics = {"factor_flops": analysis.flops, "factor_entries": int(analysis.panel_sizes.sum())}
        statistics |= {"memory": system.memory, "interface": sdp.sharing.interface_size, "orthogonal": system.accurate}
        del system, search.state
        return replace(search.solution(status), timings=dict(timings), statistics=statistics)


def factor_flops(sdp: BlockSDP, settings: Settings, workspace: Workspace, run: Run) -> float:
    """Of this rank's part of one factorization, or infinite if that does not fit or the run is stopped. Collective.

    The workspace keeps the analysis for a solve.
    """
    try:
        with workers(settings.threads) as threads, run.timings.stage("analysis"):
            system = NewtonSystem(sdp, settings, threads, workspace, "", lambda: bool(run.reason_here()))
    except (InputError, Stopped):
        return np.inf
    system.close()
    return system.analysis.flops


def _unstarted(sdp: BlockSDP, status: Status, timings: Timings) -> Solution:
    """Zero Gram matrices still give a true bound."""
    y = np.zeros(sdp.variable_count) if sdp.interior is None else np.array(sdp.interior, dtype=float)
    grams = [np.zeros((len(family), block.size, block.size)) for family, block in sdp.blocks()]
    values = sdp.offset + sdp.sharing.dot(sdp.cost, y), sdp.offset
    statistics = dict.fromkeys(("factor_flops", "factor_entries", "memory", "orthogonal"), 0.0)
    statistics["interface"] = sdp.sharing.interface_size
    return Solution(status, *values, y, grams, np.zeros(len(sdp.rhs)), np.inf, np.inf, 0, dict(timings), statistics)


class _Search:
    _best: Iterate

    def __init__(self, state: Iteration, settings: Settings) -> None:
        self.state, self._settings, self._sdp, self._blocks = state, settings, state.sdp, state.blocks
        sdp = self._sdp
        self._cost_norm = self._norm(sdp.cost) or 1.0
        self._row_norms = np.sqrt(sdp.equalities.multiply(sdp.equalities).sum(axis=1))
        self._row_norms[self._row_norms == 0] = 1.0
        self._rhs_norm = self._norm_of_rows(sdp.rhs)
        self._columns = state.norms[:-1] + sdp.sharing.accumulate(abs(sdp.equalities).T @ (1 / self._row_norms))
        self._inverse_columns = 1 / np.where(self._columns > 0, self._columns, 1.0)
        self._count = 0

    def run(self, monitor: Monitor | None, limit: Callable[[], Status | None]) -> Status:
        settings, state = self._settings, self.state
        most = _DEFAULT_ITERATIONS if settings.max_iterations is None else settings.max_iterations
        record, improved, least_flaw, ray = np.full(4, np.inf), 0, np.inf, None
        while True:
            now = self._observe()
            kind, flaw = self._ray()
            if flaw < min(_ROUGH_RAY, least_flaw):
                least_flaw, ray = flaw, (kind, now, self._blocks.scalings(copy=True))
            if not self._count or now.error <= self._best.error:
                self._keep(now)
            if monitor is not None and monitor(now):
                self._keep(now)
                return Status.STOPPED
            if now.error <= settings.tolerance:
                return Status.SOLVED
            if status := limit() or (Status.ITERATION_LIMIT if self._count >= most else None):
                return status
            close = self._best.error <= settings.reduced_tolerance
            measures = np.array([now.error, now.complementarity, now.primal_residual, now.dual_residual])
            counted = slice(1) if close else slice(None)
            if (measures < _PROGRESS * record)[counted].any():
                record, improved = np.minimum(record, measures), self._count
            patience = _PATIENCE_NEAR_THE_END if close else _PATIENCE
            if flaw < _SURE_RAY or self._count - improved >= patience or not state.step():
                if status := limit():  # it may have cut the step short
                    return status
                if ray and not close:
                    kind, self._best, self._scalings = ray
                    return kind
                return Status.ALMOST_SOLVED if close else Status.STALLED
            self._count += 1

    def solution(self, status: Status) -> Solution:
        best, grams = self._best, self._blocks.grams(self._scalings)
        values = best.objective, best.dual_objective
        y, multipliers = best.y, best.multipliers
        if status is Status.INFEASIBLE:
            gain = best.dual_objective - self._sdp.offset
            values, grams, multipliers = (np.inf, np.inf), [gram / gain for gram in grams], multipliers / gain
        elif status is Status.UNBOUNDED:
            values, y = (-np.inf, -np.inf), y / (self._sdp.offset - best.objective)
        return Solution(status, *values, y, grams, multipliers, best.primal_residual, best.dual_residual, self._count)

    def _keep(self, now: Iterate) -> None:
        self._best, self._scalings = now, self._blocks.scalings(copy=True)

    def _norm(self, vector: Floats) -> float:
        return float(np.sqrt(self._sdp.sharing.dot(vector, vector)))

    def _norm_of_rows(self, values: Floats) -> float:
        return float(np.sqrt(self._sdp.sharing.team.sum(np.sum((values / self._row_norms) ** 2))))

    def _observe(self) -> Iterate:
        state, blocks = self.state, self._blocks
        violation = self._norm_of_rows(state.violation) / (1 + self._rhs_norm)
        primal = float(max(state.theta * state.shift_size, violation))
        dual = self._norm(state.residual) / self._cost_norm
        size = max(abs(state.objective), abs(state.dual_objective), min(1.0, self._cost_norm))
        gap = max(abs(state.objective - state.dual_objective), state.gap) / size
        error = float(np.nan_to_num(np.max([primal, dual, gap]), nan=np.inf))
        values = state.objective, state.dual_objective, state.gap, primal, dual, error
        point = state.y, state.multipliers, lambda: blocks.grams(blocks.scalings())
        return Iterate(self._count, *values, *point, state.dual_feasible)

    def _ray(self) -> tuple[Status, float]:
        """The certificate that the point, scaled down, comes closest to, and its flaw relative to the data."""
        state, sdp = self.state, self._sdp
        columns, inverse = self._columns, self._inverse_columns
        constant = (state.norms[-1] + self._rhs_norm) or 1.0
        cancelled = sdp.sharing.team.sum(np.abs(sdp.rhs) @ np.abs(state.multipliers))
        gain = state.dual_objective - sdp.offset - _CANCELLATION * cancelled
        dual = self._norm((sdp.cost - state.residual) * inverse) * constant / gain if gain > 0 else np.inf
        drift = self._norm_of_rows(sdp.rhs - state.violation)
        slack = state.norms[-1] + drift + state.theta * state.shift_size * (1 + state.norms[-1])
        slack += EPSILON * self._norm(columns * state.y)
        descent = sdp.offset - state.objective
        primal = self._norm(sdp.cost * inverse) * slack / descent if descent > 0 else np.inf
        return (Status.UNBOUNDED, primal) if primal < dual else (Status.INFEASIBLE, float(dual))
