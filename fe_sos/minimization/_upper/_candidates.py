"""The local minimizers that Newton's method has found, and the test for a closed gap."""

from collections.abc import Iterable

import numpy as np

from ..._core import Floats, Run
from ._descent import Descent

TIE = 1e-3  # of the allowed gap: values that are this close count as equal
_DISTINCT = 1e-3  # relative distance from which two minimizers count as two
_ROUNDING = 1e-12  # of the terms of a value, which is zero if it is within the square of this of the natural energy
_ZERO_TOLERANCE, _NATURAL_SHARE = 1e-3, 1e-4  # a zero minimum's share of the tolerance, and of the natural energy


class Candidates:
    """Distinct feasible points, the best first. Every method is collective."""

    def __init__(self, descent: Descent, run: Run) -> None:
        self.descent, self._timings, self._tolerance = descent, run.timings, run.gap_tolerance
        self.found: list[tuple[float, Floats]] = []
        self._magnitude = 0.0

    @property
    def upper(self) -> float:
        return self.found[0][0] if self.found else np.inf

    def allowed_gap(self, value: float) -> float:
        """The tolerance is relative, but for a value that is zero to the accuracy of its own terms."""
        if not np.isfinite(value):
            return 0.0
        fine = _ZERO_TOLERANCE * self._tolerance
        if abs(value) <= fine * self._magnitude + _ROUNDING**2 * self.descent.energy:
            return fine * (self._magnitude + _NATURAL_SHARE * self.descent.energy)
        return self._tolerance * abs(value)

    def meets(self, lower: float) -> bool:
        return bool(self.found) and self.upper - lower <= self.allowed_gap(self.upper)

    def polish(self, starts: Iterable[Floats], until: float | None = None) -> None:
        """Run Newton's method from each start, or only until the best value meets ``until``."""
        with self._timings.stage("newton"):
            for z in self.descent.minimize_each(starts):
                if z is not None:
                    self.add(z)
                if until is not None and self.meets(until):
                    return

    def is_new(self, z: Floats) -> bool:
        return not self._near(z[: self.descent.variables.size])

    def add_mirror_images(self, changes: list[Floats], most: int) -> None:
        """Until more than ``most`` points tie. The changes of sign may keep the constraints only up to rounding."""
        for signs in changes:
            if len(points := self.best(-np.inf)) > most:
                return
            images = filter(self.is_new, [signs[: len(z)] * z for z in points])
            if self.descent.constrained:
                self.polish(images)
            else:
                for z in images:
                    self.add(z)

    def best(self, lower: float) -> list[Floats]:
        """The points that meet the lower bound or, if none does, that tie with the best."""
        limit = (lower if self.meets(lower) else self.upper) + self.allowed_gap(self.upper)
        return [z for index, (value, z) in enumerate(self.found) if value <= limit or index == 0]

    def lie_on_a_continuum(self, points: list[Floats]) -> bool:
        """Whether a small step from the first point towards another ends at a further minimizer nearby."""
        for other in points[1:4]:
            with self._timings.stage("newton"):
                (z,) = self.descent.minimize_each([points[0] + 0.1 * (other - points[0])])
            if z is not None and self.descent.value(z) <= self.upper + TIE * self.allowed_gap(self.upper):
                if 0.01 < self._distance(z, points[0]) / self._distance(other, points[0]) < 0.3:
                    return True
        return False

    def add(self, z: Floats) -> None:
        """A feasible point."""
        value, near, previous = self.descent.value(z), self._near(z), self.upper
        if np.isfinite(value) and all(value < self.found[index][0] for index in near):
            others = [pair for index, pair in enumerate(self.found) if index not in near]
            self.found = sorted([*others, (value, z)], key=lambda pair: pair[0])
            # A zero minimum is as hard to prove as the largest cancellation among the points that attain it.
            size = self.descent.magnitude(z)
            if value - previous <= _ROUNDING * size:
                self._magnitude = max(size, self._magnitude if previous - value <= _ROUNDING * self._magnitude else 0.0)

    def _near(self, z: Floats) -> list[int]:
        apart = _DISTINCT * max(self._distance(z, 0 * z), self.descent.radius / 10)
        return [index for index, (_, other) in enumerate(self.found) if self._distance(z, other) <= apart]

    def _distance(self, left: Floats, right: Floats) -> float:
        return self.descent.variables.largest(left - right)
