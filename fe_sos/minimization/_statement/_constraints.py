"""Constraints with their multipliers. x is an extended vector, and violations are this rank's."""

from typing import Any

import numpy as np

from ..._core import EPSILON, Floats, Team
from ...curvature import Block, Jet, Penalty, Quadratic
from ...intervals import Inexact
from ._variables import Variables

# These three are relative to the sum of a constraint's terms at the point, since bounds may be arbitrarily loose.
EQUALITY_TOLERANCE = 1e-11
_MARGIN = 1e-11  # inequalities are aimed at from inside, so that they truly hold
_ACTIVE = 1e-6  # an inequality that is this near to zero gets a multiplier
ROUNDED_ZERO = 1e-14  # data such as sin(pi x) at x = 1, relative to the constraint's terms elsewhere
SPECK = 1e-3  # of a constraint's typical terms: where its own vanish, the method of multipliers aims at this


class Constraint:
    """``size`` is that of its typical terms. It steers the multipliers, but has no say in what is feasible."""

    penalty: Penalty
    variables: Variables
    team: Team  # the ranks that share it
    blocks: list[Block]
    size: Any = 0.0
    moves: Any = True  # with the variables
    count = 1

    def values(self, x: Floats) -> Any:
        raise NotImplementedError

    def magnitudes(self, x: Floats) -> Any:
        """The sums of the sizes of the terms."""
        raise NotImplementedError

    def clearances(self, x: Floats) -> Any:
        """What must be at least zero, for an inequality."""
        return self.values(x)

    def next_multipliers(self, x: Floats) -> Any:
        return self.penalty.next_multipliers(self.values(x))

    def resize(self, x: Floats, radius: float) -> None:
        """From the largest DOF that it involves, or else from its constant terms, or else from the radius."""
        variables, team = self.variables, self.team
        largest = team.max(max((np.abs(x[block.slots]).max(initial=0) for block in self.blocks), default=0.0))
        here, at_zero, typical = (
            np.nan_to_num(self.magnitudes(point), posinf=0.0)
            for point in (x, 0 * x, variables.extend(np.full(variables.size, largest or radius)))
        )
        constant = team.max(np.max(at_zero, initial=0))
        size = np.maximum(here, typical if largest or not constant else constant)
        if not constant:  # it must not shrink along with a point that nears zero
            size = np.maximum(size, self.size)
        self.size = np.where(size > 0, size, 1.0) * self.moves

    def stiffen(self, energy: float, x: Floats) -> None:
        """A violation as large as the terms will cost this energy."""
        self.penalty.stiffness = energy / self.count / np.where(self.size > 0, self.size**2, np.inf)
        self.penalty.margin = 0.0 if self.penalty.equality else _MARGIN * self._scale(x)

    def update(self, x: Floats) -> float:
        """Step the multipliers. Returns how far x is from feasibility and complementarity."""
        penalty, previous = self.penalty, self.penalty.multipliers
        penalty.multipliers = self.next_multipliers(x)
        change = np.abs(penalty.multipliers - previous) / np.where(self.size > 0, penalty.stiffness * self._scale(x), 1)
        return float(np.max(change, initial=0))

    def violation(self, x: Floats) -> float:
        """Relative to the terms."""
        sizes = self.magnitudes(x)
        excess = np.abs(self.values(x)) if self.penalty.equality else 64 * EPSILON * sizes - self.clearances(x)
        relative = np.where(excess > 0, excess / np.where(sizes > 0, sizes, excess), 0.0)
        return float(
            np.max(np.where(self.moves, np.where(np.isfinite(excess + sizes), relative, np.inf), 0), initial=0)
        )

    def holds(self, x: Floats) -> bool:
        return self.violation(x) <= (EQUALITY_TOLERANCE if self.penalty.equality else 0.0)

    def _scale(self, x: Floats) -> Any:
        return np.maximum(self.magnitudes(x), SPECK * self.size)

    def _step(self, x: Floats, change: Any) -> None:
        penalty = self.penalty
        active = (self.size > 0) & (penalty.equality | (self.values(x) <= _ACTIVE * self._scale(x)))
        stepped = np.where(active, penalty.multipliers + np.nan_to_num(change, posinf=0.0, neginf=0.0), 0.0)
        penalty.multipliers = stepped if penalty.equality else np.maximum(stepped, 0)


class Pointwise(Constraint):
    """A block with one `Penalty`. ``violated`` tells that it fails somewhere, whatever the variables are."""

    def __init__(self, block: Block, variables: Variables) -> None:
        (penalty,) = block.terms
        assert isinstance(penalty, Penalty)
        self.block, self.blocks, self.penalty, self.variables = block, [block], penalty, variables
        self.team, self.count = variables.team, max(variables.team.sum(block.slots.shape[1]), 1)
        at_rest = variables.extend(np.zeros(variables.size))
        self.moves = self._variable_terms() > 0
        values, sizes = self.values(at_rest), self.magnitudes(at_rest)
        floor = min(variables.team.max(np.max(part, initial=0)) for part in (sizes, self._variable_terms()))
        excess = (np.abs(values) if penalty.equality else -values) - EQUALITY_TOLERANCE * sizes - ROUNDED_ZERO * floor
        self.violated = variables.team.any((~self.moves & (excess > 0)).any())

    def values(self, x: Floats) -> Any:
        return self._per_entity(self.penalty.features[0].rounded.value(self.block.jets_at(x)))

    def magnitudes(self, x: Floats) -> Any:
        return self._per_entity(self.penalty.features[0].magnitude(self.block.jets_at(np.abs(x), absolute=True)))

    def improve_multipliers(self, x: Floats, residual: Floats) -> None:
        """Step towards the multipliers that cancel the gradient of the Lagrangian, if they belong to x."""
        block, variables = self.block, self.variables
        slopes = block.scatter(self.penalty.features[0].rounded.slopes(block.jets_at(x)))
        slopes *= block.slots < variables.size
        lengths = np.sum(slopes**2, axis=0) * (slopes != 0)
        shares = np.nan_to_num(residual / variables.collect([(block, lengths)]), posinf=0.0, neginf=0.0)
        self._step(x, np.sum(slopes * np.append(shares, 0 * variables.fixed)[block.slots], axis=0))

    def _variable_terms(self) -> Floats:
        """The size of the slope in the variables, where they and the fixed DOFs are all one, without cancellation."""
        block, terms = self.block, self.penalty.features[0].rounded.terms
        absolute = Quadratic({monomial: np.abs(value) for monomial, value in terms.items()})
        slopes = absolute.slopes(block.jets_at(np.ones(len(self.variables.numbers)), absolute=True))
        return np.sum(block.scatter(slopes, np.abs) * (block.slots < self.variables.size), axis=0, keepdims=True)

    def _per_entity(self, values: Any) -> Floats:
        return values + np.zeros((1, self.block.slots.shape[1]))


class Integral(Constraint):
    """The value of a form. ``functional`` gives its blocks times any number."""

    def __init__(self, functional: Any, blocks: list[Block], variables: Variables, equality: bool) -> None:
        self.functional, self.blocks, self.variables = functional, blocks, variables
        self.team, self.penalty = variables.team, Penalty(Quadratic({}), equality)

    def values(self, x: Floats) -> Any:
        return np.float64(self.team.sum(sum(block.value(x) for block in self.blocks)))

    def magnitudes(self, x: Floats) -> Any:
        return np.float64(self.team.sum(sum(block.magnitude(x) for block in self.blocks)))

    def gradient(self, x: Floats) -> Floats:
        return self.variables.collect((block, block.gradient(x)) for block in self.blocks)

    def improve_multipliers(self, x: Floats, residual: Floats) -> None:
        variables = self.variables
        slope = self.gradient(x) * ((variables.low < x[: variables.size]) & (x[: variables.size] < variables.high))
        self._step(x, np.float64(variables.sharing.dot(slope, residual)) / variables.sharing.dot(slope, slope))


def box_block(variables: Variables) -> Block:
    """``(x - low) (high - x) >= 0`` at the owned variables that have two distinct bounds."""
    low, high = variables.low, variables.high
    slots = np.flatnonzero(variables.owned & np.isfinite(high - low) & (low < high))[None]
    terms = {(): -low[slots] * high[slots], (0,): low[slots] + high[slots], (0, 0): np.float64(-1)}
    feature = Quadratic({monomial: Inexact(value) for monomial, value in terms.items()})
    return Block(slots, [Jet((0,), np.ones((1, 1, 1)))], [Penalty(feature, equality=False)], 0.0)
