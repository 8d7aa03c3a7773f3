"""Find the best point, and raise the lower bound until it meets that point's energy or stops rising.

Nothing here can make a bound false: `prove` takes any point, effort and guide.
"""

from contextlib import closing
from dataclasses import replace

import numpy as np

from ..._core import Floats, InputError
from ...curvature import Effort
from .._report._findings import Findings
from .._statement._functionals import Statement
from .._statement._run import MinimizationRun
from .._upper._candidates import Candidates
from .._upper._descent import Descent
from .._upper._lagrangian import Lagrangian
from .._upper._starts import dips, first_point, principal_axes, roundings
from ._curvature_proof import Guide, Proof, prove

_SLACK = 0.5  # of the allowed gap
_MOST_LAYERS = 6
_SETTLED = 2e-4  # relative distance from the lifted energy at which the bound counts as having stopped rising
_RUNG, _MOST_RUNGS = 10.0, 16  # of the ladder of slacks
_NEARLY_FEASIBLE = 1e-7  # relative violation up to which a given point is judged
_ROOM = 300  # allowed gaps: a minorant that rises no more over the point's size may hide another minimizer
_BLURS = (1e-2, 1e-3, 1e-4, 1e-5, 0.0)  # of the size of the energy's terms
_SLACK_WITHOUT_SCALE = 1e-12  # any positive slack gives a true bound
_OF_SLACK, _OF_BLUR = 1e-4, 1e-3  # how nearly a lifted energy is minimized, so that the rest does not show
_DIVERGED = 1e12  # radii


class CurvatureSearch:
    """Every method is collective."""

    def __init__(self, statement: Statement, run: MinimizationRun) -> None:
        self._statement, self._run, self._timings = statement, run, run.timings
        self._variables, self._team = statement.variables, run.team
        with run.timings.stage("relaxation"):
            self._lagrangian = Lagrangian.of(statement, run.prefix)
        self._descent = Descent(self._lagrangian, self._must_stop)
        self._candidates = Candidates(self._descent, run)
        self._lower, self._obstacle = -np.inf, ""
        self._relaxed: Floats | None = None  # the layers of the last lifted minimizer
        self._lifted_steps, self._notes = 0, list[str]()
        self._given, self._nearly = np.inf, False

    def close(self) -> None:
        self._descent.close()

    def search(self, start: Floats, judge: bool) -> Findings:
        """``judge`` asks about the start itself: nothing else is done if it is certified as it is."""
        candidates = self._candidates
        if judge:
            self._judge(start)
            if candidates.meets(self._lower):
                return self._findings()
        self._descend_from(start)
        self._try_zero()
        proof = self._prove_best()
        if not self._is_done() and not self._obstacle and self._variables.largest(start) and self._has_converged():
            # A fresh start costs far less than further layers, and often leaves a wrong well too.
            reached, upper = self._descent.last, candidates.upper
            self._descend_from(np.zeros(len(start)))
            if not candidates.upper < upper:
                candidates.polish([reached])
            proof = self._prove_best()
        if not self._is_done() and not self._obstacle and self._has_converged():
            try:
                proof = self._lift(proof)
            except InputError as error:  # too large for the memory
                self._notes.append(f"Further layers were not tried. {error}")
        if not self._is_done() and not self._obstacle and self._relaxed is None:
            self._climb(self._descent.last, Effort(self._slack(), True))
        if not self._is_done() and not self._obstacle and self._statement.energy.tabled:
            self._prove(self._descent.last, Effort(self._slack(), True, level=True))
        doubtful = candidates.meets(self._lower) and not judge and self._seek_equals(proof)
        return self._findings(doubtful)

    def _must_stop(self) -> bool:
        self._run.report("Newton", self._lower, self._candidates.upper, printed=False)
        return bool(self._run.must_stop())

    def _is_done(self) -> bool:
        return self._candidates.meets(self._lower) or self._must_stop()

    def _has_converged(self) -> bool:
        return np.isfinite(self._descent.value(self._descent.last)) and not self._has_diverged()

    def _has_diverged(self) -> bool:
        descent = self._descent
        return self._candidates.upper < 0 and self._variables.largest(descent.last) > _DIVERGED * descent.radius

    def _slack(self) -> float:
        candidates, descent = self._candidates, self._descent
        if candidates.found:
            allowed = candidates.allowed_gap(candidates.upper)
        else:
            allowed = self._run.gap_tolerance * np.nan_to_num(self._lagrangian.magnitude(descent.last), posinf=0.0)
        return _SLACK * allowed or _SLACK_WITHOUT_SCALE

    def _judge(self, start: Floats) -> None:
        """Prove at the start as it is."""
        descent, z = self._descent, self._variables.clip(start)
        descent.settle(z)
        descent.measure(z)
        if np.isfinite(value := descent.value(z)) and descent.violation(z) <= _NEARLY_FEASIBLE:
            self._given, self._nearly = value, not descent.is_feasible(z)
            # Where every term vanishes the tolerance has no scale, so a way down must be ruled out first.
            if not self._nearly and self._lagrangian.magnitude(z, absolute=True):
                self._candidates.add(z)
                self._prove(z, Effort(self._slack()))

    def _descend_from(self, start: Floats) -> None:
        with self._timings.stage("newton"):
            start = first_point(start, self._statement.energy, self._descent)
        self._candidates.polish([start])

    def _try_zero(self) -> None:
        """A minimum at zero, where every term vanishes, has a closed gap only at zero itself."""
        descent, zero = self._descent, np.zeros(self._variables.size)
        if not self._variables.largest(self._variables.clip(zero)) and descent.value(zero) < self._candidates.upper:
            if descent.is_feasible(zero):
                self._candidates.polish([zero])

    def _prove(self, z: Floats, effort: Effort, guide: Guide | None = None) -> Proof:
        if self._must_stop():
            return Proof(-np.inf)
        with self._timings.stage("factorization"):
            proof = prove(self._lagrangian, z, replace(effort, witnessed=self._run.witnesses.wanted), guide)
        self._run.witnesses.add_curvature(proof.bound, self._statement, proof.witness)
        self._lower, self._obstacle = max(self._lower, proof.bound), proof.obstacle
        self._run.report("lifted" if guide else "tangent", self._lower, self._candidates.upper)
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
            for start in roundings(columns, self._variables):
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
        magnitude = sum(self._lagrangian.magnitude(self._variables.clip(z)) for z in columns.T)
        magnitude = magnitude if 0 < magnitude < np.inf else self._lagrangian.magnitude(self._descent.last)
        for blur in _BLURS if self._statement.energy.tabled else [0.0]:
            blurred = replace(effort, blur=blur * magnitude)
            with self._timings.stage("lifting"), closing(self._lagrangian.lifted(columns, blurred)) as lifted:
                descent = Descent(lifted, self._must_stop)
                z = descent.approach(columns.ravel(), _OF_SLACK * effort.slack + _OF_BLUR * blurred.blur)
            magnitude = lifted.magnitude(z)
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
        descent, mirror = self._descent, variables.clip(-z)
        if (
            candidates.is_new(mirror)
            and descent.value(mirror) <= candidates.upper + allowed
            and descent.is_feasible(mirror)
        ):
            candidates.add(mirror)
        else:
            starts = dips(z, variables.spread(axis) * size, descent)
            candidates.polish(start for start in starts if not self._must_stop())
        return True

    def _findings(self, doubtful: bool = False) -> Findings:
        candidates, variables = self._candidates, self._variables
        certified, points = candidates.meets(self._lower), candidates.best(self._lower)
        notes = self._notes
        if self._obstacle and self._lower == -np.inf:
            notes.append(
                f"No quadratic was found below {self._obstacle}, so there is no lower bound. "
                "That term needs finite bounds on u, within which it is bounded below."
            )
        if self._has_diverged():
            notes.append("Newton's method diverged: the energy seems to have no minimum. Give bounds.")
        elif not (certified or self._run.stopped or self._obstacle):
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
        rank = max(len(points), 1) if layers is None else 1 + len(principal_axes(layers, variables))
        statistics = dict(self._lagrangian.matrix.statistics)
        statistics |= {"moments": variables.total, "cliques": 1, "interface": variables.sharing.interface_size}
        return Findings.of(
            candidates,
            self._lower,
            self._run.stopped or "not certified",
            self._run.max_minimizers,
            method="curvature",
            relaxed=layers[:, 0] if layers is not None else np.mean(points, axis=0) if points else self._descent.last,
            order=1,
            iterations=self._descent.newton.steps + self._lifted_steps,
            ranks={rank: 1},
            flat=certified,
            statistics=statistics,
            notes=tuple(notes),
            given=self._given,
            nearly=self._nearly,
            doubtful=doubtful,
        )
