"""The local minimizers that Newton's method has found, and the test for a closed gap."""

from collections.abc import Iterable

import numpy as np

from .._arrays import Floats
from .._control import Timings
from ..moments import PolynomialProgram
from ._local import LocalSolver

_DISTINCT = 1e-3  # relative distance from which two minimizers count as two


class Candidates:
    """Distinct feasible points, the best first. Every method is collective."""

    def __init__(self, program: PolynomialProgram, prefix: str, gap_tolerance: float, timings: Timings) -> None:
        self._program, self._team, self._timings = program, program.sharing.team, timings
        self._tolerance = gap_tolerance
        self._radius, self._energy = program.natural_scales
        if self._radius == 1 and self._team.any(program.constraints and program.boxed.any()):
            self._energy = 0.0  # the box sets no scale if constraints may confine the variables to a speck of it
        with timings.stage("newton"):
            self._local = LocalSolver(program, f"{prefix}newton_")
        self.found: list[tuple[float, Floats]] = []
        self._magnitude = 0.0

    @property
    def upper(self) -> float:
        return self.found[0][0] if self.found else np.inf

    def allowed_gap(self, value: float) -> float:
        """The tolerance is relative, but for a value that is zero to the accuracy of its own terms."""
        if not np.isfinite(value):
            return 0.0
        fine = 1e-3 * self._tolerance
        if abs(value) <= fine * self._magnitude + 1e-24 * self._energy:
            return fine * (self._magnitude + 1e-4 * self._energy)
        return self._tolerance * abs(value)

    def meets(self, lower: float) -> bool:
        return bool(self.found) and self.upper - lower <= self.allowed_gap(self.upper)

    def polish(self, starts: Iterable[Floats], until: float | None = None) -> None:
        """Run Newton's method from each start, or only until the best value meets ``until``."""
        with self._timings.stage("newton"):
            for start in starts:
                if (z := self._local.minimize(start)) is not None:
                    self._add(z)
                if until is not None and self.meets(until):
                    return

    def is_new(self, z: Floats) -> bool:
        return not self._near(z)

    def add_mirror_images(self) -> None:
        """For a program that is even, but perhaps not to the last bit, which matters only to its constraints."""
        images = filter(self.is_new, [-z for z in self.best(-np.inf)])
        if self._team.any(self._program.constraints or self._program.sums):
            self.polish(images)
            return
        for z in images:
            self._add(z)

    def best(self, lower: float) -> list[Floats]:
        """The points that meet the lower bound or, if none does, that tie with the best."""
        limit = (lower if self.meets(lower) else self.upper) + self.allowed_gap(self.upper)
        return [z for index, (value, z) in enumerate(self.found) if value <= limit or index == 0]

    def lie_on_a_continuum(self, points: list[Floats]) -> bool:
        """Whether a small step from the first point towards another ends at a further minimizer nearby."""
        for other in points[1:4]:
            with self._timings.stage("newton"):
                z = self._local.minimize(points[0] + 0.1 * (other - points[0]))
            if z is not None and self._program.value(z) <= self.upper + 1e-3 * self.allowed_gap(self.upper):
                if 0.01 < self._distance(z, points[0]) / self._distance(other, points[0]) < 0.3:
                    return True
        return False

    def close(self) -> None:
        self._local.close()

    def _add(self, z: Floats) -> None:
        value, near, previous = self._program.value(z), self._near(z), self.upper
        if np.isfinite(value) and all(value < self.found[index][0] for index in near):
            others = [pair for index, pair in enumerate(self.found) if index not in near]
            self.found = sorted([*others, (value, z)], key=lambda pair: pair[0])
            # A zero minimum is as hard to prove as the largest cancellation among the points that attain it.
            size = self._program.magnitude(z)
            if value - previous <= 1e-12 * size:
                self._magnitude = max(size, self._magnitude if previous - value <= 1e-12 * self._magnitude else 0.0)

    def _near(self, z: Floats) -> list[int]:
        apart = _DISTINCT * max(self._distance(z, 0 * z), self._radius / 10)
        return [index for index, (_, other) in enumerate(self.found) if self._distance(z, other) <= apart]

    def _distance(self, left: Floats, right: Floats) -> float:
        return self._team.max(np.abs(left - right).max(initial=0))
