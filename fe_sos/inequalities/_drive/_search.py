"""Solve the relaxations of a statement at one degree after another, and keep the best of each side."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core import Floats, InputError, Stopped, oriented
from ...sdp import Backend, Status
from .._meshed._outer import Subspace
from .._reading._affine import Affine
from .._reading._functions import function_from_series
from .._sdps._objective import Objective
from .._sdps._relaxation import InnerAnswer, OuterAnswer
from ._levels import Levels
from ._problem import Further, Problem
from ._statement import Statement

_MOST_EIGENFUNCTIONS = 100
_MOST_HALVINGS = 60
_DEEPER = (18, 27, 40)  # from each of these degrees on, one more piece leads up to a singular end
_PATIENCE = 2  # degrees that may pass without narrowing a finite bracket
_NARROWER = 0.999  # of the last gap: more is no progress
_BISECTION_SHARE, _EIGENVALUE_SHARE = 1 / 8, 1 / 100  # of the tolerance, so that most of it is left to the relaxations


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
    whole, wants_inner
        The search that this one serves, if any, and whether that needs the inner side.
    levels
        The inequalities in two and three dimensions, if there are any.
    degree, stalled
        The last degree that was tried, and whether the last ones failed to narrow the bracket.
    """

    def __init__(self, statement: Statement, backend: Backend, tolerance: float, whole: "Search | None" = None) -> None:
        self.whole = whole
        self.statement, self._backend, self.run, self._tolerance = statement, backend, backend.run, tolerance
        self.accuracy = max(tolerance, self.run.gap_tolerance)
        self.lower, self.upper, self.degree = -math.inf, math.inf, 0
        self.point: Floats | None = None
        self.outer_point: Floats | None = None
        self.critical: list[tuple[float, Callable[[], Any] | None]] = []
        self.outer_status = self.inner_status = Status.SOLVED
        self.levels: Levels | None = None
        if not all(each.on_interval for each in statement.inequalities):
            self.levels = Levels(statement, self.run)
        self.estimate: float | None = None
        self.equations_lost = self.assumes_reach = self.stalled = False
        self.obstacles: list[str] = []
        self._kept: tuple[int, Problem] | None = None
        self.wants_inner, self.critical_parameters = True, dict[Any, float]()

    @property
    def is_closed(self) -> bool:
        """Whether the gap meets either tolerance."""
        gap, size = self.upper - self.lower, max(abs(self.lower), abs(self.upper))
        within = math.isfinite(gap) and gap <= self._tolerance * size
        return within or self.lower == self.upper or self.run.closes(self.lower, self.upper)

    def raise_degree(self, degrees: list[int], ends: list[float] | None) -> None:
        """Go through the degrees until the gap closes or stalls, or the run stops. With ``ends``, bisect at each."""
        idle = 0
        for degree in degrees:
            self.degree, before = degree, self.upper - self.lower
            self._solve(ends)
            idle = idle + 1 if math.inf > self.upper - self.lower > _NARROWER * before else 0
            self.stalled = idle == _PATIENCE
            unbounded = self.point is not None and self.inner_status is Status.UNBOUNDED
            if self.is_closed or self.run.must_stop() or self.stalled or unbounded:
                return

    def refine_meshes(self, degree: int, ends: list[float] | None) -> None:
        """Solve on the given meshes and, with a ``gap_tolerance``, on finer ones until it is met."""
        assert self.levels is not None
        self.degree = degree
        self._solve(ends)
        while self.run.gap_tolerance and not (self.is_closed or self.run.must_stop()):
            gap = self.upper - self.lower
            if self.inner_status is Status.UNBOUNDED and self.point is not None:
                return
            if not self.levels.refine(gap / abs(self.upper) if self.upper and gap < math.inf else math.inf):
                return
            try:
                self._solve(ends)
            except InputError as error:  # too large for the memory, or data that cannot be carried over
                self.levels.limit = str(error).rstrip(".")
                return

    def _solve(self, ends: list[float] | None) -> None:
        with suppress(Stopped):
            self._optimize() if ends is None else self._bisect(*ends)
        if self.lower > self.upper:
            # Only rounding in the data can cross the sides, and a feasible point depends less on it.
            self.lower, self.outer_status = -math.inf, Status.STALLED
        self.report(printed=True)

    def report(self, printed: bool) -> None:
        if self.whole is not None:  # its own bounds need not be those of the problem
            return self.whole.report(False)
        stage = f"degree {self.degree}" if self.levels is None else f"edges cut into {max(self.levels.parts, 1)}"
        self.run.report(stage, *oriented(self.statement.sign, self.lower, self.upper), printed)

    def _optimize(self) -> None:
        for answer in self._outer(self._problem, None):
            self.lower = max(self.lower, answer.bound)
            self.estimate = self.estimate if answer.estimate is None else answer.estimate
        if answer.bound < math.inf and self.wants_inner:
            found = self._inner(self._problem, None)
            if answer.estimate is None and found.estimate is not None:
                self.estimate = found.estimate
            if found.point is not None and found.bound <= self.upper:
                self.upper, self.point = found.bound, found.point

    def _bisect(self, low: float, high: float) -> None:
        """Bracket the cost above which the constraints can be met, with each trial a problem of feasibility."""

        def refuted(value: float) -> bool:
            if any(answer.bound == math.inf for answer in self._outer(self._read(value), value)):
                return True
            self.run.raise_if_stopped()  # a solve that was cut short must not count as the other answer
            return False

        def feasible(value: float) -> bool:
            if (point := self._inner(self._read(value), value).point) is not None:
                self.upper, self.point = value, point
            return point is not None

        # Unless the answer changes between the ends, a refuted value says nothing about those below it.
        start, high = low, min(high, self.upper)
        if (self.lower > -math.inf or refuted(low)) and (high == self.upper or not refuted(high)):
            self.lower, start = self._halve(max(low, self.lower), high, lambda value: not refuted(value))
        else:
            self.lower = -math.inf  # a lower degree may have missed that the worse end fails too
        # The inner threshold is seldom far from the outer one.
        failed, step = start, _BISECTION_SHARE * self.accuracy * (abs(start) or high - low)
        trial = start
        while trial < self.upper and not feasible(trial):
            if trial == high or (self.levels and self.levels.is_hopeless):
                return
            failed, trial, step = trial, min(start + step, high), 16 * step
        self._halve(failed, self.upper, feasible, (failed - start) / 100)

    def _halve(
        self, low: float, high: float, holds: Callable[[float], bool], width: float = 0.0
    ) -> tuple[float, float]:
        with suppress(Stopped):
            for _ in range(_MOST_HALVINGS):
                if high - low <= max(width, _BISECTION_SHARE * self.accuracy * max(abs(low), abs(high))):
                    break
                middle = (low + high) / 2
                low, high = (low, middle) if holds(middle) else (middle, high)
        return low, high

    @property
    def _problem(self) -> Problem:
        if self._kept is None or (
            self._kept[0] != self._depth and any(each.singular for each in self._kept[1].functionals)
        ):
            self._kept = self._depth, self._read(None)
        return self._kept[1]

    @property
    def _depth(self) -> int:
        return 1 + sum(self.degree >= degree for degree in _DEEPER)

    def _read(self, value: float | None) -> Problem:
        with self._backend.timings.stage("reading"):
            return self.statement.read(value, self.run.raise_if_stopped, self._depth)

    def _subspaces(self, value: float | None) -> list[Subspace]:
        subspaces = self.levels.outer(value) if self.levels else []
        self.obstacles = list(dict.fromkeys(self.obstacles + [text for each in subspaces for text in each.obstacles]))
        return subspaces

    def _inner(self, problem: Problem, value: float | None) -> InnerAnswer:
        def solve(further: list[Affine]) -> InnerAnswer:
            return self._agreed(lambda: problem.inner(self.degree, self._backend, further).inner_answer())

        self.run.raise_if_stopped()
        if self.levels is None:
            answer = solve([])
        else:
            start = np.eye(1, problem.decisions + 1)[0] if self.outer_point is None else self.outer_point
            answer = self.levels.inner(value, start, self.lower, solve) or InnerAnswer(Status.STALLED)
        self.inner_status, self.equations_lost = answer.status, answer.lost
        return answer

    def _outer(self, problem: Problem, value: float | None) -> Iterator[OuterAnswer]:
        """One answer or more. Each round adds the eigenfunctions that object to the last round's decisions."""
        point, subspaces = np.eye(1, problem.decisions + 1)[0], self._subspaces(value)
        for rounds in range(_MOST_EIGENFUNCTIONS):
            self.run.raise_if_stopped()
            if subspaces:
                with self._backend.timings.stage("eigenvalues"):
                    extended = [subspace.extend(point, _EIGENVALUE_SHARE * self.accuracy) for subspace in subspaces]
                self.run.raise_if_stopped()
                if rounds and not any(extended):
                    return
            answer = self._outer_round(problem, subspaces)
            yield replace(answer, bound=-math.inf) if any(each.obstacles for each in subspaces) else answer
            if not subspaces or answer.point is None or answer.bound == math.inf:
                return
            point = answer.point

    def _outer_round(self, problem: Problem, subspaces: list[Subspace]) -> OuterAnswer:
        matrices, bisects = [subspace.constraint() for subspace in subspaces], self.statement.parameter is not None
        with self.run.abandonable():
            relaxation, blocks, numbers = problem.outer(self.degree, self._backend, matrices)
        trial = partial(relaxation.trial_answer, tries_proof=not self.assumes_reach)
        answer = self._agreed(trial if bisects else relaxation.outer_answer)
        self.assumes_reach |= answer.assumed
        if self.run.must_stop() and self.critical:  # keep the critical functions of a solve that ran to its end
            return answer
        unproved = answer.bound < math.inf if answer.status is Status.INFEASIBLE else answer.bound == -math.inf
        if unproved and answer.status is not Status.UNBOUNDED and not bisects and not self.run.stopped:
            answer = self._retried(answer, problem, matrices)
        self.outer_status = answer.status
        # In a bisection, only a refuted trial shows how the inequality fails.
        if answer.vectors and (not bisects or answer.bound == math.inf):
            self.outer_point = None if answer.bound == math.inf else answer.point
            if problem.basis is not None and self.outer_point is not None:
                self.outer_point = problem.basis.rounded(self.outer_point)[0]
            self.critical, expanded = [], zip(blocks, problem.layouts, strict=True)
            meshed = zip(subspaces, numbers, strict=True)
            for inequality in self.statement.inequalities:
                if inequality.on_interval:
                    block, layout = next(expanded)
                    found = answer.vectors.get(block.number)
                    make = found and partial(
                        function_from_series, inequality.w, layout.partition.vertices, block.fields(found[1], layout)
                    )
                else:
                    subspace, number = next(meshed)
                    found = answer.vectors.get(number)
                    make = found and subspace.critical(found[1])
                self.critical.append((found[0], make) if found else (0.0, None))
        return answer

    def _retried(self, answer: OuterAnswer, problem: Problem, matrices: Further) -> OuterAnswer:
        """Try again without the side constraints or cost that do not matter: they can hide a redundant decision."""
        relaxed = problem if answer.point is None else problem.without_slack(answer.point)
        drops_cost = answer.status is Status.INFEASIBLE and not problem.objective.is_constant
        if drops_cost:
            relaxed = replace(relaxed, objective=Objective.from_matrix(*np.zeros((2, *problem.objective.error.shape))))
        elif len(relaxed.matrices) == len(problem.matrices):
            return answer
        bound = self._agreed(lambda: relaxed.outer(self.degree, self._backend, matrices)[0].outer_answer()).bound
        return answer if drops_cost and bound < math.inf else replace(answer, bound=max(answer.bound, bound))

    def _agreed(self, solve: Callable[[], Any]) -> Any:
        self.report(printed=False)
        with self.run.abandonable():
            answer = solve()
        return self.run.team.gather(answer)[0]
