"""Find the best point, and raise the lower bound until it meets that point's energy or stops rising."""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._control import Interruption, Timings, progress_bar
from ...curvature import Effort
from .._candidates import Candidates
from .._findings import Findings
from .._options import Options
from ._descent import Descent
from ._lagrangian import Lagrangian
from ._proof import Guide, Proof, prove
from ._statement import Statement

_SLACK = 0.5  # of the allowed gap
_MOST_LAYERS = 6
_SETTLED = 2e-4  # relative distance from the lifted energy at which the bound counts as having stopped rising
_RUNG, _MOST_RUNGS = 10.0, 16  # of the ladder of slacks
_NEARLY_FEASIBLE = 1e-7  # relative violation up to which a given point is judged
_ROOM = 300  # allowed gaps: a minorant that rises no more over the point's size may hide another minimizer
_BLURS = (1e-2, 1e-3, 1e-4, 1e-5, 0.0)  # of the size of the energy's terms
_LEVELS = 4.0 ** np.arange(-8, 9)
_SCAN = 2.0 ** np.arange(-6, 4.01, 0.25)  # steps along a soft direction, in units of the point's size


def search(statement: Statement, start: Floats, options: Options, timings: Timings, judge: bool = False) -> Findings:
    """``judge`` asks about the start itself: nothing else is done if it is certified as it is. Collective."""
    shown = statement.variables.team.rank == 0 and not options.verbose
    with (
        np.errstate(all="ignore"),
        Interruption() as interruption,
        progress_bar("Curvature", shown, unit=" steps") as bar,
        closing(_Search(statement, options, timings, interruption, bar)) as running,
    ):
        return running.run(start, judge)


class _Search:
    def __init__(
        self, statement: Statement, options: Options, timings: Timings, interruption: Interruption, bar: Any
    ) -> None:
        self._statement, self._options, self._timings = statement, options, timings
        self._interruption, self._bar = interruption, bar
        self._variables, self._team = statement.variables, statement.variables.team
        with timings.stage("relaxation"):
            parts = statement.energy.blocks(), statement.pointwise, statement.integrals
        self._lagrangian = Lagrangian(self._variables, *parts, f"{options.prefix}newton_")
        self._descent = Descent(self._lagrangian, self._must_stop)
        self._candidates = Candidates(self._descent, options.gap_tolerance, timings)
        self._lower, self._obstacle, self._stopped = -np.inf, "", ""
        self._relaxed: Floats | None = None  # the layers of the last lifted minimizer
        self._lifted_steps = 0
        self._given, self._nearly = np.inf, False

    def close(self) -> None:
        self._candidates.close()

    def run(self, start: Floats, judge: bool) -> Findings:
        variables, candidates = self._variables, self._candidates
        if judge:
            self._judge(start)
            if candidates.meets(self._lower):
                return self._findings()
        start = self._first_point(np.clip(np.nan_to_num(start), variables.low, variables.high))
        candidates.polish([start])
        proof = self._prove_best()
        if not self._is_done() and not self._obstacle and self._has_converged():
            proof = self._lift(proof)
        if not self._is_done() and not self._obstacle and self._relaxed is None:
            self._climb(self._descent.last, Effort(self._slack(), True))
        if not self._is_done() and not self._obstacle and self._statement.energy.tabled:
            self._prove(self._descent.last, Effort(self._slack(), True, level=True))
        doubtful = candidates.meets(self._lower) and not judge and self._seek_equals(proof)
        return self._findings(doubtful)

    def _must_stop(self) -> bool:
        self._bar.update()
        late = time.perf_counter() > self._options.deadline
        reasons = self._team.gather("interrupted" if self._interruption.requested else "time limit" if late else "")
        self._stopped = self._stopped or next(filter(None, reasons), "")
        return bool(self._stopped)

    def _is_done(self) -> bool:
        return self._candidates.meets(self._lower) or self._must_stop()

    def _has_converged(self) -> bool:
        return np.isfinite(self._descent.value(self._descent.last)) and not self._has_diverged()

    def _has_diverged(self) -> bool:
        return self._candidates.upper < 0 and self._variables.largest(self._descent.last) > 1e12 * self._descent.radius

    def _slack(self) -> float:
        candidates, descent = self._candidates, self._descent
        if candidates.found:
            allowed = candidates.allowed_gap(candidates.upper)
        else:
            allowed = self._options.gap_tolerance * np.nan_to_num(descent.magnitude(descent.last), posinf=0.0)
        return _SLACK * allowed or 1e-12

    def _report(self, stage: str) -> None:
        text = f"{stage}: [{self._lower:.8g}, {self._candidates.upper:.8g}]"
        self._bar.set_postfix_str(text, refresh=False)
        if self._options.verbose and self._team.rank == 0:
            print(f"{self._descent.newton.steps + self._lifted_steps:3d}  {text}", flush=True)

    def _judge(self, start: Floats) -> None:
        """Prove at the start as it is."""
        descent, z = self._descent, np.clip(start, self._variables.low, self._variables.high)
        descent.settle(z)
        if np.isfinite(value := descent.value(z)) and descent.violation(z) <= _NEARLY_FEASIBLE:
            self._given, self._nearly = value, not descent.is_feasible(z)
            if not self._nearly:
                self._candidates.add(z)
                self._prove(z, Effort(self._slack()))

    def _first_point(self, start: Floats) -> Floats:
        """The start, unless the boundary values suggest a better one, or the energy is infinite there."""
        variables, value = self._variables, self._descent.value
        least = value(start)
        if variables.largest(variables.fixed) and not (variables.largest(start) and np.isfinite(least)):
            with self._timings.stage("newton"):
                smooth = self._lagrangian.smoothest(self._statement.energy.roughness())
            if smooth is not None and value(smooth := np.clip(smooth, variables.low, variables.high)) < least:
                return smooth
        if self._statement.integrals and not variables.largest(start):
            # Zero is a saddle of a norm's penalty, and ground states are more like a constant than like the way down.
            self._descent.settle(start)
            levels = [start, *(np.clip(level, variables.low, variables.high) for level in _LEVELS)]
            start = min(levels, key=lambda z: self._descent.violation(z) if np.isfinite(value(z)) else np.inf)
            least = value(start)
        return start if np.isfinite(least) else next((z for z in self._plain_points() if np.isfinite(value(z))), start)

    def _plain_points(self) -> Iterator[Floats]:
        low, high = self._variables.low, self._variables.high
        middle = np.where(np.isfinite(high - low), low / 2 + high / 2, np.clip(0.0, low, high))
        yield middle
        for size in (0.5, 1.0, 0.1, 10.0, 1e-3, 1e3, 1e-6, 1e6):
            for sign in (1, -1):
                yield np.clip(
                    middle + sign * size * np.where(np.isfinite(high - low), (high - low) / 2.5, 1), low, high
                )

    def _prove(self, z: Floats, effort: Effort, guide: Guide | None = None) -> Proof:
        if self._must_stop():
            return Proof(-np.inf)
        with self._timings.stage("factorization"):
            proof = prove(self._lagrangian, z, effort, guide)
        self._lower, self._obstacle = max(self._lower, proof.bound), proof.obstacle
        self._report("lifted" if guide else "tangent")
        return proof

    def _prove_best(self) -> Proof:
        """At the end of the last descent, whose multipliers the constraints hold."""
        z, effort = self._descent.last, Effort(self._slack())
        proof = self._prove(z, effort)
        if self._is_done() or self._obstacle:
            return proof
        if self._candidates.upper - proof.bound < 100 * effort.slack:
            return self._prove(z, Effort(effort.slack / 30, True))
        bounded = self._team.any(np.isfinite([self._variables.low, self._variables.high]).any())
        return self._prove(z, Effort(effort.slack, True)) if bounded else proof

    def _climb(self, z: Floats, effort: Effort, guide: Guide | None = None) -> None:
        """Give up ever more of the bound for curvature, until the bound is finite and no longer rises."""
        best = -np.inf
        for rung in range(1, _MOST_RUNGS):
            bound = self._prove(z, effort.scaled(_RUNG**rung), guide).bound
            if bound < best or self._is_done() or self._obstacle:
                return
            best = bound

    def _lift(self, proof: Proof) -> Proof:
        """Minimize with further layers, each begun along a direction of negative curvature.

        The least lifted energy is the best bound that minorants can give, and its minimizer shows which ones do.
        """
        variables, candidates = self._variables, self._candidates
        if not all(integral.functional.is_quadratic for integral in self._statement.integrals):
            return proof
        columns, guide, effort = self._descent.last[:, None], None, Effort(self._slack(), True)
        while columns.shape[1] < _MOST_LAYERS and not self._is_done():
            if (direction := self._soft_direction(proof)) is None:
                break
            size = max(variables.largest(columns), self._descent.radius / 10)
            columns = np.column_stack([columns, direction * size / columns.shape[1] ** 2])
            columns, guide, value = self._minimize_lifted(columns, effort)
            self._relaxed = columns
            for start in _roundings(columns, self._variables):
                before = candidates.upper
                candidates.polish([start] if not self._must_stop() else [])
                if candidates.upper < before - candidates.allowed_gap(before):
                    proof = self._prove_best()
                if self._is_done():
                    self._relaxed = None
                    return proof
            # Only where the gap can close is all of the tolerance worth keeping.
            effort = Effort(max(self._slack(), min(_SETTLED * abs(value), candidates.upper - value) / 10), True)
            proof = self._prove(columns[:, 0], effort, guide)
            if value - self._lower <= _SETTLED * max(abs(value), candidates.upper - value):
                return proof
        if guide and not self._is_done():
            self._climb(columns[:, 0], effort, guide)
        return proof

    def _soft_direction(self, proof: Proof) -> Floats | None:
        """With entries up to one: of negative curvature, or else towards the minimizer of the minorants."""
        if proof.least is None or not self._variables.total:
            return None
        with self._timings.stage("factorization"):
            direction = proof.least.step if proof.least.definite else proof.least.descent()
        if direction is None or not 0 < (size := self._variables.largest(direction)) < np.inf:
            return None
        return self._variables.spread(direction / size)

    def _minimize_lifted(self, columns: Floats, effort: Effort) -> tuple[Floats, Guide, float]:
        # Tables are made for the present point. They begin blurred, which carries Newton's method over kinks.
        magnitude = sum(
            self._descent.magnitude(np.clip(z, self._variables.low, self._variables.high)) for z in columns.T
        )
        magnitude = magnitude if 0 < magnitude < np.inf else self._descent.magnitude(self._descent.last)
        for blur in _BLURS if self._statement.energy.tabled else [0.0]:
            blurred = replace(effort, blur=blur * magnitude)
            with self._timings.stage("lifting"), closing(self._lagrangian.lifted(columns, blurred)) as lifted:
                descent = Descent(lifted, self._must_stop)
                z = descent.approach(columns.ravel(), 1e-4 * effort.slack + 1e-3 * blurred.blur)
            magnitude = descent.magnitude(z)
            self._lifted_steps += descent.newton.steps
            columns = z.reshape(columns.shape)
        return columns, Guide(lifted, z), descent.value(z)

    def _seek_equals(self, proof: Proof) -> bool:
        """Look for other global minimizers, and tell whether the proof leaves room for any.

        They all lie where the minorants' sum is below the upper bound: in an ellipsoid, whose long axis is searched.
        """
        variables, candidates, matrix = self._variables, self._candidates, self._lagrangian.matrix
        z = candidates.found[0][1]
        size, allowed = max(variables.largest(z), self._descent.radius / 10), candidates.allowed_gap(candidates.upper)
        if proof.least is None or not variables.total:
            return False
        with self._timings.stage("extraction"):
            axis = proof.least.softest()
        if axis is None or self._team.sum(axis @ matrix.times(axis)) * size**2 > _ROOM * allowed:
            return False
        self._follow(z, variables.spread(axis) * size, allowed)
        return True

    def _follow(self, z: Floats, axis: Floats, allowed: float) -> None:
        candidates, descent, low, high = self._candidates, self._descent, self._variables.low, self._variables.high
        mirror = np.clip(-z, low, high)
        if (
            candidates.is_new(mirror)
            and descent.value(mirror) <= candidates.upper + allowed
            and descent.is_feasible(mirror)
        ):
            candidates.add(mirror)
            return
        for side in (axis, -axis):
            values = [descent.value(np.clip(z + step * side, low, high)) for step in _SCAN]
            dips = [k for k in range(1, len(_SCAN) - 1) if values[k - 1] > values[k] <= values[k + 1]]
            candidates.polish(z + _SCAN[k] * side for k in dips[:3] if not self._must_stop())

    def _findings(self, doubtful: bool = False) -> Findings:
        candidates, variables = self._candidates, self._variables
        certified, points = candidates.meets(self._lower), candidates.best(self._lower)
        notes = []
        if self._obstacle and self._lower == -np.inf:
            notes.append(
                f"No quadratic was found below {self._obstacle}, so there is no lower bound. "
                "That term needs finite bounds on u, within which it is bounded below."
            )
        if self._has_diverged():
            notes.append("Newton's method diverged: the energy seems to have no minimum. Give bounds.")
        elif not (certified or self._stopped or self._obstacle):
            if self._statement.energy.tabled and self._team.any(np.isinf(variables.high - variables.low).any()):
                notes.append(
                    f"Finite bounds on u may give more curvature to {' and '.join(self._statement.energy.tabled)}."
                )
            notes.append(
                "No sum of quadratics below the integrand reaches the energy, as happens at interfaces and vortices."
                if self._lower > -np.inf
                else "No sum of quadratics below the integrand was found that is bounded below. Give finite bounds."
            )
        layers = self._relaxed if self._relaxed is not None and not certified else None
        rank = max(len(points), 1) if layers is None else 1 + len(_principal_axes(layers, variables))
        statistics = dict(self._lagrangian.matrix.statistics)
        statistics |= {"moments": variables.total, "cliques": 1, "interface": variables.sharing.interface_size}
        return Findings(
            "curvature",
            self._lower,
            candidates.upper,
            candidates.allowed_gap(candidates.upper),
            "certified" if certified else self._stopped or "not certified",
            points[: self._options.max_minimizers],
            layers[:, 0] if layers is not None else np.mean(points, axis=0) if points else self._descent.last,
            self._descent.magnitude(points[0]) if points else 0.0,
            order=1,
            iterations=self._descent.newton.steps + self._lifted_steps,
            ranks={rank: 1},
            flat=certified,
            statistics=statistics,
            truncated=len(points) > self._options.max_minimizers,
            notes=tuple(notes),
            given=self._given,
            nearly=self._nearly,
            doubtful=doubtful,
        )


def _principal_axes(columns: Floats, variables: Any) -> list[Floats]:
    """Of the further layers, without those that have shrunk away. The longest is first."""
    layers = columns[:, 1:]
    _, rotation = np.linalg.eigh(np.nan_to_num(variables.team.sum(layers[variables.owned].T @ layers[variables.owned])))
    size = variables.largest(columns)
    return [axis for axis in (layers @ rotation).T[::-1] if variables.largest(axis) > 1e-2 * size]


def _roundings(columns: Floats, variables: Any) -> list[Floats]:
    """Starts for Newton's method. A lifted point stands for a mixture of points about its first layer."""
    mean = columns[:, 0]
    return [mean + sign * axis for axis in _principal_axes(columns, variables)[:1] for sign in (1, -1)] + [mean]
