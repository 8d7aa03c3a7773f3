"""Local minimization: Newton's method, inside a method of multipliers for the constraints."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..._core import EPSILON, Floats
from .._newton import Newton
from .._penalty import EQUALITY_TOLERANCE
from ._lagrangian import Lagrangian

_MOST_ROUNDS = 40
_FIRST_WEIGHT, _GROWTH = 10.0, 100.0  # of the penalties, in units of the energy's terms
_HEAVIEST = 1e7  # times the number of variables; beyond it rounding swamps the energy
_NEARLY_FEASIBLE = 1e-3
_LEAST_ENERGY = 1e-80
_DEFLATION = 1e-3
_LARGE = 5000  # variables


class Descent:
    """Points are consistent vectors. The multipliers stay with the constraints. Every method is collective.

    Attributes
    ----------
    radius, energy
        Typical sizes of the variables, and of the energy's terms.
    last
        Where the last descent ended, feasible or not.
    """

    def __init__(self, lagrangian: Lagrangian, stop: Callable[[], bool]) -> None:
        self._lagrangian, self._variables, self._stop = lagrangian, lagrangian.variables, stop
        self.team, self.constrained = self._variables.team, bool(lagrangian.constraints)
        self.value = lagrangian.energy_at
        self.newton = Newton(self.team)
        low, high = self._variables.low, self._variables.high
        self.radius = self._variables.largest(self._variables.fixed) or self._variables.largest(np.clip(1, low, high))
        self.radius = self.radius or self._variables.largest(np.clip(-1, low, high)) or 1.0
        self._least = np.inf
        self.energy, self.last = 0.0, np.clip(0.0, low, high)

    def minimize(self, start: Floats) -> Floats | None:
        """A feasible point near the start with as low an energy as Newton's method finds, or None."""
        if (z := self._descend(start, EQUALITY_TOLERANCE, 0.0)) is not None and (value := self.value(z)) <= self._least:
            self._least = value
            self.measure(z)
        return z

    def magnitude(self, z: Floats) -> float:
        """What a zero minimum is measured against. Multiplying out inflates the terms, so little more than rounding."""
        return _DEFLATION * self._lagrangian.magnitude(z)

    def measure(self, z: Floats) -> None:
        """Take the size of the energy from z, as if nothing cancelled within the jets either."""
        self.energy = np.nan_to_num(self._lagrangian.magnitude(z, absolute=True), posinf=0.0) or self._natural_energy()

    def _natural_energy(self) -> float:
        """For a point where every term vanishes: the size of the terms as far out as the quadratic ones prevail."""
        levels = (self._variables.clip(self.radius / 4.0**step) for step in range(30))
        sizes = (self._lagrangian.magnitude(level, absolute=True) for level in levels)
        size = next((outer for outer, inner in pairwise(sizes) if outer < 4**2.5 * inner), 0.0)
        return 1e-8 * size + _LEAST_ENERGY  # the radius is a guess, and such a proof needs very little

    def approach(self, start: Floats, enough: float) -> Floats:
        """Only roughly feasible, and about this far from the least energy."""
        self._descend(start, 1e-6, enough)
        return self.last

    def violation(self, z: Floats) -> float:
        x = self._variables.extend(z)
        return max((constraint.violation(x) for constraint in self._lagrangian.constraints), default=0.0)

    def is_defined(self, z: Floats) -> bool:
        return bool(np.isfinite(self.value(z)) and np.isfinite(self.violation(z)))

    def is_feasible(self, z: Floats) -> bool:
        x = self._variables.extend(z)
        return all(constraint.holds(x) for constraint in self._lagrangian.constraints)

    def settle(self, z: Floats) -> float:
        """Give the constraints their sizes, and multipliers that fit z. Returns a size of the energy."""
        lagrangian, variables = self._lagrangian, self._variables
        if not self.constrained:
            return 0.0
        x, energy = variables.extend(z), self._resize(z)
        for constraint in lagrangian.constraints:
            constraint.penalty.multipliers = 0 * constraint.size
            constraint.stiffen(1e-12 * energy, x)
        if self.violation(z) <= _NEARLY_FEASIBLE:
            for constraint in lagrangian.constraints * (1 if len(lagrangian.constraints) == 1 else 4):
                constraint.improve_multipliers(x, variables.spread(lagrangian.gradient(z[variables.owned])))
        return energy

    def close(self) -> None:
        self._lagrangian.close()

    def _resize(self, z: Floats) -> float:
        """Take the size of z as the typical one. Returns that of the energy."""
        variables = self._variables
        typical = np.full(len(z), variables.largest(z) or self.radius)
        for constraint in self._lagrangian.constraints:
            constraint.resize(variables.extend(z), self.radius)
        sizes = (self._lagrangian.magnitude(point) for point in (z, variables.clip(typical)))
        return next((size for size in sizes if 0 < size < np.inf), 1.0)

    def _descend(self, start: Floats, tolerance: float, enough: float) -> Floats | None:
        variables, constraints = self._variables, self._lagrangian.constraints
        self.last = z = variables.clip(start)
        if not self.is_defined(z):
            return None
        if not constraints:
            # The last digits would cost another factorization, and the energy cannot show them.
            goal = 1e-300 if variables.total > _LARGE else 0.0
            self.last = self._newton(z, max(enough, goal))
            return self.last
        energy, weight, previous = self.settle(z), _FIRST_WEIGHT, 1.0
        feasible, first = z if self.is_feasible(z) else None, variables.largest(z)
        for _ in range(_MOST_ROUNDS):
            for constraint in constraints:
                constraint.stiffen(weight * energy, variables.extend(z))
            rough = 1e-4 * energy * min(previous, 1.0) ** 2 if previous > tolerance else 0.0
            moved = self._newton(z, max(enough, rough))
            heaviest = weight >= _HEAVIEST * max(variables.total, 1)
            if variables.largest(moved) > 1e8 * max(variables.largest(z), self.radius) and not heaviest:
                weight *= _GROWTH**2  # the energy outgrew the penalties
                continue
            self.last = z = moved
            error = max(constraint.update(variables.extend(z)) for constraint in constraints)
            # A constraint whose terms all vanish holds only at exact zeros.
            snapped = variables.clip(np.where(np.abs(z) < 1e-13 * (max(variables.largest(z), first) or 1), 0.0, z))
            point = next(filter(self.is_feasible, (z, snapped)), None)
            holds = point is not None
            feasible = point if holds else feasible
            solved = error <= tolerance and (holds or enough) and rough <= max(enough, EPSILON * energy)
            if solved or self._stop() or (heaviest and error > max(0.9 * previous, tolerance)):
                break
            weight *= _GROWTH if error > max(previous / 300, tolerance) and not heaviest else 1.0
            if error > 1e-4 or (error <= tolerance and not holds):
                energy = max(self._resize(z), 1e-3 * energy)
            previous = error
        return feasible

    def _newton(self, z: Floats, enough: float) -> Floats:
        variables = self._variables
        if not variables.total:
            return z
        x, low, high = (vector[variables.owned] for vector in (z, variables.low, variables.high))
        return variables.spread(self.newton.minimize(self._lagrangian, x, low, high, enough, self._stop)[0])
