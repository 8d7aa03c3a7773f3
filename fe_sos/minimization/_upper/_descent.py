"""Local minimization: Newton's method, inside a method of multipliers for the constraints."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from ..._core import EPSILON, TINY, Floats
from .._statement._constraints import EQUALITY_TOLERANCE, Integral, Pointwise
from ._lagrangian import Lagrangian
from ._newton import Newton

_MOST_ROUNDS = 40
_GROWTH = 100.0  # of the penalties' weight
_LIGHTEST = 1e-12  # weight, which only marks the constraints as present
_HEAVIEST = 1e7  # times the number of variables; beyond it rounding swamps the energy
_NEARLY_FEASIBLE = 1e-3  # violation up to which the gradient tells the multipliers
_ROUGH = 1e-4  # error above which the sizes still change, and the accuracy of the first round's energy
_APPROACHED = 1e-6  # error at which a point is only roughly feasible
_RUNAWAY = 1e8  # growth of the point in one round, which shows that the energy outgrew the penalties
_SNAPPED = 1e-13  # of the largest variable. A constraint whose terms all vanish holds only at exact zeros.
_GUESSED_ENERGY, _LEAST_ENERGY = 1e-8, 1e-80  # of a guessed size, and without one: such a proof needs very little
_DEFLATION = 1e-3  # the most that a size of the energy falls at once, and what multiplying out may have inflated it by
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

    first_weight = 10.0  # of the penalties, in units of the energy's terms

    def __init__(self, lagrangian: Lagrangian, stop: Callable[[], bool]) -> None:
        self.lagrangian, self.variables, self._stop = lagrangian, lagrangian.variables, stop
        self.team, self.constrained = self.variables.team, self.variables.team.any(lagrangian.constraints)
        self.value = lagrangian.energy_at
        self.newton = Newton(self.team)
        low, high = self.variables.low, self.variables.high
        self.radius = self.variables.largest(self.variables.fixed) or self.variables.largest(np.clip(1, low, high))
        self.radius = self.radius or self.variables.largest(np.clip(-1, low, high)) or 1.0
        self._least = np.inf
        self.energy, self.last = 0.0, np.clip(0.0, low, high)

    def minimize(self, start: Floats) -> Floats | None:
        """A feasible point near the start with as low an energy as Newton's method finds, or None."""
        if (z := self._descend(start)) is not None and (value := self.value(z)) <= self._least:
            self._least = value
            self.measure(z)
        return z

    def minimize_each(self, starts: Iterable[Floats]) -> Iterator[Floats | None]:
        return map(self.minimize, starts)

    def magnitude(self, z: Floats) -> float:
        """What a zero minimum is measured against. Multiplying out inflates the terms, so little more than rounding."""
        return _DEFLATION * self.lagrangian.magnitude(z)

    def measure(self, z: Floats) -> None:
        """Take the size of the energy from z, as if nothing cancelled within the jets either."""
        self.energy = np.nan_to_num(self.lagrangian.magnitude(z, absolute=True), posinf=0.0) or self._natural_energy()

    def _natural_energy(self) -> float:
        """For a point where every term vanishes: the size of the terms as far out as the quadratic ones prevail."""
        levels = (self.variables.clip(self.radius / 4.0**step) for step in range(30))
        sizes = (self.lagrangian.magnitude(level, absolute=True) for level in levels)
        size = next((outer for outer, inner in pairwise(sizes) if outer < 4**2.5 * inner), 0.0)
        return _GUESSED_ENERGY * size + _LEAST_ENERGY

    def approach(self, start: Floats, enough: float) -> Floats:
        """Only roughly feasible, and about this far from the least energy."""
        self._descend(start, _APPROACHED, enough)
        return self.last

    def violation(self, z: Floats) -> float:
        x = self.variables.extend(z)
        return self.team.max(max((each.violation(x) for each in self.lagrangian.constraints), default=0.0))

    def is_defined(self, z: Floats) -> bool:
        return bool(np.isfinite(self.value(z)) and np.isfinite(self.violation(z)))

    def is_feasible(self, z: Floats) -> bool:
        x = self.variables.extend(z)
        return not self.team.any([each for each in self.lagrangian.constraints if not each.holds(x)])

    def settle(self, z: Floats) -> float:
        """Give the constraints their sizes, and multipliers that fit z. Returns a size of the energy."""
        lagrangian, variables = self.lagrangian, self.variables
        if not self.constrained:
            return 0.0
        x, energy = variables.extend(z), self._resize(z)
        for constraint in lagrangian.constraints:
            constraint.penalty.multipliers = 0 * constraint.size
            constraint.stiffen(_LIGHTEST * energy, x)
        if self.violation(z) <= _NEARLY_FEASIBLE:
            fitted = [each for each in lagrangian.constraints if isinstance(each, Pointwise | Integral)]
            for constraint in fitted * (1 if len(fitted) == 1 else 4):
                constraint.improve_multipliers(x, variables.spread(lagrangian.gradient(z[variables.owned])))
        return energy

    def close(self) -> None:
        self.lagrangian.close()

    def _size_for_zero(self) -> float:
        return self.radius

    def _resize(self, z: Floats) -> float:
        """Take the size of z as the typical one. Returns that of the energy."""
        variables = self.variables
        typical = np.full(len(z), variables.largest(z) or self._size_for_zero())
        for constraint in self.lagrangian.constraints:
            constraint.resize(variables.extend(z), self.radius)
        sizes = (self.lagrangian.magnitude(point) for point in (z, variables.clip(typical)))
        return next((size for size in sizes if 0 < size < np.inf), 1.0)

    def _descend(self, start: Floats, tolerance: float = EQUALITY_TOLERANCE, enough: float = 0.0) -> Floats | None:
        variables, constraints = self.variables, self.lagrangian.constraints
        self.last = z = variables.clip(start)
        if not self.is_defined(z):
            return None
        if not self.constrained:
            # The last digits would cost another factorization, and the energy cannot show them.
            goal = TINY if variables.total > _LARGE else 0.0
            self.last = self.run_newton(z, max(enough, goal))[0]
            return self.last
        energy, weight, previous = self.settle(z), self.first_weight, 1.0
        feasible, first = z if self.is_feasible(z) else None, variables.largest(z)
        for _ in range(_MOST_ROUNDS):
            for constraint in constraints:
                constraint.stiffen(weight * energy, variables.extend(z))
            rough = _ROUGH * energy * min(previous, 1.0) ** 2 if previous > tolerance else 0.0
            moved = self.run_newton(z, max(enough, rough))[0]
            heaviest = weight >= _HEAVIEST * max(variables.total, 1)
            if variables.largest(moved) > _RUNAWAY * max(variables.largest(z), self.radius) and not heaviest:
                weight *= _GROWTH**2
                continue
            self.last = z = moved
            error = self.team.max(max((each.update(variables.extend(z)) for each in constraints), default=0.0))
            snapped = variables.clip(np.where(np.abs(z) < _SNAPPED * (max(variables.largest(z), first) or 1), 0.0, z))
            point = next(filter(self.is_feasible, (z, snapped)), None)
            holds = point is not None
            feasible = point if holds else feasible
            solved = error <= tolerance and (holds or enough) and rough <= max(enough, EPSILON * energy)
            if solved or self._stop() or (heaviest and error > max(0.9 * previous, tolerance)):
                break
            weight *= _GROWTH if error > max(previous / 300, tolerance) and not heaviest else 1.0
            if error > _ROUGH or (error <= tolerance and not holds):
                energy = max(self._resize(z), _DEFLATION * energy)
            previous = error
        return feasible

    def run_newton(self, z: Floats, enough: float) -> tuple[Floats, bool]:
        """With the penalties as they are. Also tells whether the method converged."""
        variables = self.variables
        if not variables.total:
            return z, True
        x, low, high = (vector[variables.owned] for vector in (z, variables.low, variables.high))
        x, converged = self.newton.minimize(self.lagrangian, x, low, high, enough, self._stop)
        return variables.spread(x), converged
