"""Turn a solver's nearly feasible optimum of a `Program` into an exactly feasible point that is nearly as good."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ... import sdp
from ..._core import Floats, Rational
from ...polynomials import Polynomial
from ...sdp import float_rows, value_of
from ._faces import Face, shared_roots
from ._program import Program, Rounded

HALTS = (sdp.Status.INTERRUPTED, sdp.Status.TIME_LIMIT)
CONVERGED = (sdp.Status.SOLVED, sdp.Status.ALMOST_SOLVED)
_RAYS = {sdp.Status.INFEASIBLE: sdp.Status.UNBOUNDED, sdp.Status.UNBOUNDED: sdp.Status.INFEASIBLE}
# Relative parts of the objective to give up for feasibility. The first few are too small to look for a better point.
_CONCESSIONS, _CHEAP = (3e-9, 3e-8, 1e-7, 3e-7, 1e-6, 3e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1), 3e-7
_FAIR = 1e-5  # a larger concession is made only once a better anchor has failed
_ANCHOR_RESIDUAL = 1e-9  # an anchor must meet the equalities as well as a solution does
_ROUNDING = 1e-13  # residuals and losses below it all count alike
_SMALL = (1e-8, 1e-6, 1e-4)  # what may be a zero, tried in turn
_THIN = (1e-5, 1e-3)  # slacks that are no zeros, but are given up as a last resort
_MOST_REDUCTIONS = 8
_MARGINS = (1e-7, 1e-5)  # least eigenvalues to ask of the solver, above its usual residuals


@dataclass(frozen=True)
class Found:
    """An exactly feasible point or None, with what the solver thought of the program and of its optimum."""

    status: sdp.Status
    point: list[Rational] | None = None
    estimate: float | None = None


def best_point(program: Program, backend: sdp.Backend, stage: str, start: Sequence[Floats] = ()) -> Found:
    """``start`` may hold a nearly optimal point and an anchor, which can save the solve."""
    search = _Search(program, backend, stage)
    if not search.form.consistent:
        return Found(sdp.Status.INFEASIBLE)
    if start and search.adopt(start):
        return Found(sdp.Status.SOLVED, search.best)
    status, estimate = search.run()
    return Found(search.halt or status, search.best, estimate)


class Anchor:
    """An early iterate, deep inside the feasible set. A small step towards it makes up for the last one's rounding."""

    def __init__(self, with_grams: bool = False) -> None:
        self.multipliers: Floats | None = None
        self.grams: list[Floats] = []
        self._with_grams = with_grams
        self._depth = 0.0

    def watch(self, now: sdp.Iterate) -> None:
        residual = max(now.dual_residual, _ROUNDING)
        if residual <= _ANCHOR_RESIDUAL and now.complementarity / residual > self._depth:
            self.multipliers, self._depth = now.multipliers.copy(), now.complementarity / residual
            self.grams = [gram.copy() for gram in now.grams()] if self._with_grams else []


class _Search:
    def __init__(self, program: Program, backend: sdp.Backend, stage: str) -> None:
        self._program, self._backend, self._stage = program, backend, stage
        self._faces = [Face(matrix) for matrix in program.matrices]
        with backend.timings.stage("assembly"):
            self.form = Rounded(program, (), program.matrices)
        linear, (self._offset,) = float_rows([program.objective], program.size)
        self._objective = linear.toarray().ravel()
        self.best: list[Rational] | None = None
        self.halt: sdp.Status | None = None

    def adopt(self, points: Sequence[Floats]) -> bool:
        return self._try([self.form.point(point[self.form.used]) for point in points], most=_CHEAP / 10)

    def run(self) -> tuple[sdp.Status, float | None]:
        status, points = self._solve(self._objective)
        if not points:
            if status is sdp.Status.UNBOUNDED:  # a direction of growth means nothing without a point to start from
                self._centre()
            return status, None
        estimate = float(self._objective @ points[0] + self._offset)
        if self._try(points, most=_CHEAP) or self.halt:
            return status, estimate
        stated, centre = self.form, self._centre()
        if self.best is not None and not self._objective.any():
            return status, estimate
        if self.form is not stated:
            points = self._solve(self._objective)[1] or points
        if self._approach(points, centre):
            return status, estimate
        # The solver's residual is too large, so leave room for it.
        if status in CONVERGED and any(self._try(self._solve(self._objective, m)[1], most=0.0) for m in _MARGINS):
            return status, estimate
        # The set is too thin for the solver, as under unstable dynamics, so give up its thinnest directions.
        for small in _THIN if centre else ():
            if narrower := self._narrow(centre[0], (small,)):
                centre = narrower
                if self._approach(self._solve(self._objective)[1], centre):
                    break
        return status, estimate

    def _approach(self, points: list[Floats], centre: list[Floats]) -> bool:
        """Whether a point near the optimum is feasible. If not, settle for one farther away."""
        if not points or self._try([*points, *centre], most=_FAIR):
            return bool(points)
        self._try([*points, *centre], least=_FAIR)
        return False

    def _solve(self, objective: Floats, margin: float = 0.0) -> tuple[sdp.Status, list[Floats]]:
        """The status of the program, and the solver's point followed by an anchor, as far as there are any."""
        form, anchor = self.form, Anchor()
        if self.halt:
            return self.halt, []
        if objective[~form.used].any():
            return sdp.Status.UNBOUNDED, []
        if not form.used.any():
            return sdp.Status.SOLVED, [form.point(np.zeros(0))]
        problem = form.moment_sdp(objective, margin)
        solution = self._backend.solve(problem, self._stage, monitor=anchor.watch, check_rays=False)
        if solution.status in _RAYS:
            return _RAYS[solution.status], []
        self.halt = solution.status if solution.status in HALTS else None
        return solution.status, [form.point(m) for m in (solution.multipliers, anchor.multipliers) if m is not None]

    def _centre(self) -> list[Floats]:
        """A point in the middle of the feasible set, if one is found. Its zeros are forced, and are divided out."""
        centre = self._solve(0 * self._objective)[1][:1]
        for _ in range(_MOST_REDUCTIONS if centre else 0):
            feasible = self._try(centre)
            if feasible and not self._objective.any():
                break
            narrower = self._narrow(centre[0], _SMALL[:1] if feasible else _SMALL)
            if not narrower:
                break
            centre = narrower
        return centre

    def _narrow(self, centre: Floats, thresholds: tuple[float, ...]) -> list[Floats]:
        """Go on to a smaller face that is not empty, and return its centre."""
        before, exact = self.form, self.form.exact(centre)
        shared = shared_roots(self._faces, exact)

        def roots(cell: int) -> list[Polynomial]:
            return self._program.roots(cell) + shared.get(cell, [])

        for small in (*thresholds, 0.0):
            with self._backend.timings.stage("verification"):
                faces = [face.narrowed(exact, small, roots) for face in self._faces]
                if all(new is old for new, old in zip(faces, self._faces, strict=True)):
                    continue
                pins, matrices = zip(*(face.reduced() for face in faces), strict=True)
                self.form = Rounded(
                    self._program, [r for own in pins for r in own], [m for own in matrices for m in own]
                )
            if self.form.consistent and (found := self._solve(0 * self._objective)[1][:1]):
                self._faces = faces
                return found
            self.form = before
        return []

    def _try(self, points: list[Floats], least: float = -1.0, most: float = np.inf) -> bool:
        """Check points between the first and the others, from the cheapest on, and keep the first that is feasible."""
        with self._backend.timings.stage("verification"):
            passed = (self.form.checked(point) for cost, point in self._candidates(points) if least < cost <= most)
            found = next(filter(None, passed), None)
        objective = self._program.objective
        if found and (self.best is None or value_of(objective, found) > value_of(objective, self.best)):
            self.best = found
        return found is not None

    def _candidates(self, points: list[Floats]) -> Iterator[tuple[float, Floats]]:
        if not points:
            return
        first, *anchors = points
        yield 0.0, first
        size = max(abs(self._objective @ first), 1.0)
        losses = [max(self._objective @ (first - anchor) / size, _ROUNDING) for anchor in anchors]
        previous = 0.0
        for concession in _CONCESSIONS:
            for anchor, loss in zip(anchors, losses, strict=True):
                if previous < loss:
                    yield concession, first + min(concession / loss, 1.0) * (anchor - first)
            previous = concession
        yield from ((1.0, anchor) for anchor, loss in zip(anchors, losses, strict=True) if loss > previous)
