"""Constraints with their multipliers. Every method is collective, and x is an extended vector."""

from typing import Any

import numpy as np

from ..._arrays import EPSILON, Floats
from ...curvature import Block, Jet, Penalty, Quadratic
from ...intervals import Inexact
from .._penalty import EQUALITY_TOLERANCE, MARGIN
from ._variables import Variables

_SPECK = 1e-3  # of a constraint's typical terms: where its terms vanish, tolerances refer to this


class Constraint:
    """``size`` is that of its typical terms, and zero where it is left out."""

    penalty: Penalty
    variables: Variables
    size: Any = 0.0
    count = 1

    def values(self, x: Floats) -> Any:
        raise NotImplementedError

    def magnitudes(self, x: Floats) -> Any:
        """The sums of the sizes of the terms."""
        raise NotImplementedError

    def improve_multipliers(self, x: Floats, residual: Floats) -> None:
        """Step towards the multipliers that cancel the gradient of the Lagrangian, if they belong to x."""
        raise NotImplementedError

    def resize(self, x: Floats, typical: Floats) -> None:
        self.size = np.nan_to_num(np.maximum(self.magnitudes(x), self.magnitudes(typical)), posinf=0.0)

    def stiffen(self, energy: float, x: Floats) -> None:
        """A violation as large as the terms will cost this energy."""
        self.penalty.stiffness = energy / self.count / np.where(self.size > 0, self.size**2, np.inf)
        self.penalty.margin = 0.0 if self.penalty.equality else MARGIN * self._scale(x)

    def update(self, x: Floats) -> float:
        """Step the multipliers. Returns how far x is from feasibility and complementarity."""
        penalty, previous = self.penalty, self.penalty.multipliers
        penalty.multipliers = penalty.next_multipliers(self.values(x))
        change = np.abs(penalty.multipliers - previous) / np.where(self.size > 0, penalty.stiffness * self._scale(x), 1)
        return self.variables.team.max(np.max(change, initial=0))

    def violation(self, x: Floats) -> float:
        """Relative to the terms."""
        values = self.values(x)
        excess = np.abs(values) if self.penalty.equality else 64 * EPSILON * self.magnitudes(x) - values
        relative = np.where(self.size > 0, excess / self._scale(x), 0.0)
        return self.variables.team.max(np.max(np.nan_to_num(relative, nan=np.inf), initial=0))

    def holds(self, x: Floats) -> bool:
        return self.violation(x) <= (EQUALITY_TOLERANCE if self.penalty.equality else 0.0)

    def _scale(self, x: Floats) -> Any:
        return np.maximum(self.magnitudes(x), _SPECK * self.size)

    def _step(self, x: Floats, change: Any) -> None:
        penalty = self.penalty
        active = (self.size > 0) & (penalty.equality | (self.values(x) <= 1e-6 * self._scale(x)))
        stepped = np.where(active, penalty.multipliers + np.nan_to_num(change, posinf=0.0, neginf=0.0), 0.0)
        penalty.multipliers = stepped if penalty.equality else np.maximum(stepped, 0)


class Pointwise(Constraint):
    """A block with one `Penalty`. ``violated`` tells that it fails somewhere, whatever the variables are."""

    def __init__(self, block: Block, variables: Variables) -> None:
        (penalty,) = block.terms
        assert isinstance(penalty, Penalty)
        self.block, self.penalty, self.variables = block, penalty, variables
        self.count = max(variables.team.sum(block.slots.shape[1]), 1)
        at_rest, moved = (variables.extend(np.full(variables.size, value)) for value in (0.0, 1.0))
        # Fixed DOFs count as one here, or a product with a fixed zero would hide the variable beside it.
        without, with_variables = (self.magnitudes(np.where(x == 0, 0.0, 1.0)) for x in (at_rest, moved))
        self._moves = with_variables > without
        values, sizes = self.values(at_rest), self.magnitudes(at_rest)
        floor = variables.team.max(np.max(self.magnitudes(moved), initial=0))
        excess = (np.abs(values) if penalty.equality else -values) - EQUALITY_TOLERANCE * sizes - 1e-14 * floor
        self.violated = variables.team.any((~self._moves & (excess > 0)).any())

    def values(self, x: Floats) -> Any:
        return self._per_entity(self.penalty.features[0].rounded.value(self.block.jets_at(x)))

    def magnitudes(self, x: Floats) -> Any:
        return self._per_entity(self.penalty.features[0].magnitude(self.block.jets_at(np.abs(x), absolute=True)))

    def resize(self, x: Floats, typical: Floats) -> None:
        super().resize(x, typical)
        self.size = self.size * self._moves

    def improve_multipliers(self, x: Floats, residual: Floats) -> None:
        block, variables = self.block, self.variables
        slopes = block.scatter(self.penalty.features[0].rounded.slopes(block.jets_at(x)))
        slopes *= block.slots < variables.size
        lengths = np.sum(slopes**2, axis=0) * (slopes != 0)
        shares = np.nan_to_num(residual / variables.collect([(block, lengths)]), posinf=0.0, neginf=0.0)
        self._step(x, np.sum(slopes * np.append(shares, 0 * variables.fixed)[block.slots], axis=0))

    def _per_entity(self, values: Any) -> Floats:
        return values + np.zeros((1, self.block.slots.shape[1]))


class Integral(Constraint):
    """The value of a form. ``functional`` gives its blocks times any number."""

    def __init__(self, functional: Any, blocks: list[Block], variables: Variables, equality: bool) -> None:
        self.functional, self.blocks, self.variables = functional, blocks, variables
        self.penalty = Penalty(Quadratic({}), equality)

    def values(self, x: Floats) -> Any:
        return np.float64(self.variables.team.sum(sum(block.value(x) for block in self.blocks)))

    def magnitudes(self, x: Floats) -> Any:
        return np.float64(self.variables.team.sum(sum(block.magnitude(x) for block in self.blocks)))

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
