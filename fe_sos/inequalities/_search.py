"""Solve the relaxations of a statement at one degree after another, and keep the best of each side."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core import Floats, Interruption
from ..sdp import Status
from ._domain import function_from_series
from ._objective import Objective
from ._problem import Further, Problem
from ._relaxation import Backend, InnerAnswer, OuterAnswer
from ._statement import Statement

if TYPE_CHECKING:
    from ._finite_elements import Subspace

_MOST_EIGENFUNCTIONS = 100
_MOST_HALVINGS = 60


class Search:
    """Bounds on the least cost. Collective: every rank goes on with the answers of the first.

    Attributes
    ----------
    point
        One and then the decisions that attain ``upper``.
    outer_point
        The same for the outer relaxation. They need not be feasible.
    critical
        For each inequality, its share of the outer certificate and a way to make its critical function.
    estimate
        The last least cost that a solver converged to.
    equations_lost
        Whether rounding hid from the inner relaxation what the equations say, or blurred their solution.
    assumes_reach
        Whether a bisection refuted a value only for decisions of a limited size.
    obstacles
        Why the quadrature error of an inequality has no bound, which leaves the outer side unproved.
    """

    def __init__(self, statement: Statement, backend: Backend, tolerance: float, interruption: Interruption) -> None:
        self.statement, self._backend, self.tolerance, self._interruption = statement, backend, tolerance, interruption
        self.lower, self.upper = -math.inf, math.inf
        self.point: Floats | None = None
        self.outer_point: Floats | None = None
        self.critical: list[tuple[float, Callable[[], Any] | None]] = []
        self.outer_status = self.inner_status = Status.SOLVED
        self.has_inner = all(each.on_interval for each in statement.inequalities)
        self.estimate: float | None = None
        self.equations_lost = self.assumes_reach = False
        self.obstacles: list[str] = []

    @property
    def interrupted(self) -> bool:
        return self.statement.team.any(self._interruption.requested)

    @property
    def is_over(self) -> bool:
        """Whether a higher degree can no longer help."""
        return self.interrupted or (self.point is not None and self.inner_status is Status.UNBOUNDED)

    @property
    def relative_gap(self) -> float:
        if self.lower == self.upper:
            return 0.0
        gap = self.upper - self.lower
        return gap / max(abs(self.lower), abs(self.upper)) if math.isfinite(gap) else math.inf

    def optimize(self, degree: int) -> None:
        problem = self._problem
        answer = self._outer(problem, degree, self._subspaces(None))
        self.lower = max(self.lower, answer.bound)
        estimates = [answer.estimate]
        if self.has_inner and answer.bound < math.inf and not self.interrupted:
            found = self._inner(problem, degree)
            estimates.append(found.estimate)
            if found.point is not None and found.bound <= self.upper:
                self.upper, self.point = found.bound, found.point
        self.estimate = next((value for value in estimates if value is not None), self.estimate)
        if self.lower > self.upper:
            # Only rounding in the data can cross the sides, and a feasible point depends less on it.
            self.lower, self.outer_status = -math.inf, Status.STALLED

    def bisect(self, degree: int, low: float, high: float) -> None:
        """Bracket the cost above which the constraints can be met, with each trial a problem of feasibility."""

        def refuted(value: float) -> bool:
            return self._outer(self._read(value), degree, self._subspaces(value)).bound == math.inf

        def feasible(value: float) -> bool:
            if (point := self._inner(self._read(value), degree).point) is not None:
                self.upper, self.point = value, point
            return point is not None

        # Unless the answer changes between the ends, a refuted value says nothing about those below it.
        start, high = low, min(high, self.upper)
        if (self.lower > -math.inf or refuted(low)) and (high == self.upper or not refuted(high)):
            self.lower, start = self._halve(max(low, self.lower), high, lambda value: not refuted(value))
        else:
            self.lower = -math.inf  # a lower degree may have missed that the worse end fails too
        if not self.has_inner:
            return
        # The inner threshold is seldom far from the outer one.
        failed, step = start, self.tolerance / 8 * (abs(start) or high - low)
        trial = start
        while trial < self.upper and not feasible(trial):
            if trial == high or self.interrupted:
                return
            failed, trial, step = trial, min(start + step, high), 16 * step
        self._halve(failed, self.upper, feasible, (failed - start) / 100)

    def _halve(
        self, low: float, high: float, holds: Callable[[float], bool], width: float = 0.0
    ) -> tuple[float, float]:
        for _ in range(_MOST_HALVINGS):
            if high - low <= max(width, self.tolerance / 8 * max(abs(low), abs(high))) or self.interrupted:
                break
            middle = (low + high) / 2
            low, high = (low, middle) if holds(middle) else (middle, high)
        return low, high

    @cached_property
    def _problem(self) -> Problem:
        return self._read(None)

    def _read(self, value: float | None) -> Problem:
        with self._backend.timings.stage("reading"):
            return self.statement.read(value)

    def _subspaces(self, value: float | None) -> list["Subspace"]:
        if self.has_inner:
            return []
        from ._finite_elements import Subspace  # only this needs SLEPc

        statement = self.statement
        with self._backend.timings.stage("assembly"):
            meshed = [each for each in statement.inequalities if not each.on_interval]
            subspaces = [Subspace(each, statement.decisions, statement.fixed(value)) for each in meshed]
        self.obstacles = list(dict.fromkeys(self.obstacles + [text for each in subspaces for text in each.obstacles]))
        return subspaces

    def _inner(self, problem: Problem, degree: int) -> InnerAnswer:
        answer = self._agreed(lambda: problem.inner(degree, self._backend).inner_answer())
        self.inner_status, self.equations_lost = answer.status, answer.lost
        return answer

    def _outer(self, problem: Problem, degree: int, subspaces: list["Subspace"]) -> OuterAnswer:
        """The best answer. Each round adds the eigenfunctions that object to the last round's decisions."""
        point, best = np.eye(1, problem.decisions + 1)[0], None
        for _ in range(_MOST_EIGENFUNCTIONS):
            if subspaces:
                with self._backend.timings.stage("eigenvalues"):
                    extended = [subspace.extend(point, self.tolerance / 100) for subspace in subspaces]
                if best is not None and not any(extended):
                    break
            answer = self._outer_round(problem, degree, subspaces)
            best = answer if best is None or answer.bound >= best.bound else best
            if not subspaces or answer.point is None or answer.bound == math.inf or self.interrupted:
                break
            point = answer.point
        assert best is not None
        return replace(best, bound=-math.inf) if any(each.obstacles for each in subspaces) else best

    def _outer_round(self, problem: Problem, degree: int, subspaces: list["Subspace"]) -> OuterAnswer:
        matrices = [subspace.constraint() for subspace in subspaces]
        with self.statement.team.shared_errors():
            relaxation, blocks, numbers = problem.outer(degree, self._backend, matrices)
        trial = partial(relaxation.trial_answer, tries_proof=not self.assumes_reach)
        answer = self._agreed(relaxation.outer_answer if self.statement.parameter is None else trial)
        self.assumes_reach |= answer.assumed
        unproved = answer.bound < math.inf if answer.status is Status.INFEASIBLE else answer.bound == -math.inf
        if unproved and answer.status is not Status.UNBOUNDED and self.statement.parameter is None:
            answer = self._retried(answer, problem, degree, matrices)
        self.outer_status = answer.status
        # In a bisection, only a refuted trial shows how the inequality fails.
        if answer.vectors and (self.statement.parameter is None or answer.bound == math.inf):
            self.outer_point = None if answer.bound == math.inf else answer.point
            inequalities = self.statement.inequalities
            self.critical = [(0.0, None)] * len(inequalities)
            for index, block in zip(
                [i for i, each in enumerate(inequalities) if each.on_interval], blocks, strict=True
            ):
                if found := answer.vectors.get(block.number):
                    make = partial(function_from_series, inequalities[index].w, block.fields(found[1]))
                    self.critical[index] = found[0], make
            meshed = [i for i, each in enumerate(inequalities) if not each.on_interval]
            for index, subspace, number in zip(meshed, subspaces, numbers, strict=True):
                if found := answer.vectors.get(number):
                    self.critical[index] = found[0], subspace.critical(found[1])
        return answer

    def _retried(self, answer: OuterAnswer, problem: Problem, degree: int, matrices: Further) -> OuterAnswer:
        """Try again without the side constraints or cost that do not matter: they can hide a redundant decision."""
        relaxed = problem if answer.point is None else problem.without_slack(answer.point)
        drops_cost = answer.status is Status.INFEASIBLE and not problem.objective.is_constant
        if drops_cost:
            relaxed = replace(relaxed, objective=Objective.from_matrix(*np.zeros((2, *problem.objective.error.shape))))
        elif len(relaxed.matrices) == len(problem.matrices):
            return answer
        bound = self._agreed(lambda: relaxed.outer(degree, self._backend, matrices)[0].outer_answer()).bound
        return answer if drops_cost and bound < math.inf else replace(answer, bound=max(answer.bound, bound))

    def _agreed(self, solve: Callable[[], Any]) -> Any:
        with self.statement.team.shared_errors():
            answer = solve()
        return self.statement.team.gather(answer)[0]
