"""A lower bound on the energy from one factorization.

At a feasible point z + d the energy is at least the Lagrangian, which subtracts each constraint times a multiplier of
the right sign. The Lagrangian is at least the sum of its terms' minorants, a quadratic in d. `least_value` bounds that
from below. Nothing here asks z to be a minimizer or the multipliers to be good: both only decide how sharp it is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core import ERROR_SLACK, ROUNDOFF, Floats
from ...curvature import Block, Effort, Model, NoMinorant
from ...intervals import Inexact, Interval
from ...spectral import least_value
from .._statement._constraints import SPECK, Integral
from .._upper._lagrangian import Lagrangian

_AS_INFINITE = 1e100  # a bound that far off goes unused, and a diagonal that large holds its variable
_TOUCHING = 1e-7  # relative distance from a bound within which it gets a multiplier


@dataclass(frozen=True)
class Proof:
    """``least`` is the result of the matrix test. Without one, ``obstacle`` names a term that has no minorant."""

    bound: float
    least: Any = None
    obstacle: str = ""
    witness: tuple[Any, ...] = ()  # the last fields of a `CurvatureWitness`


@dataclass(frozen=True)
class Guide:
    """A lifted Lagrangian and a consistent vector of it, whose multipliers and features the proof takes."""

    lagrangian: Lagrangian
    z: Floats


def prove(lagrangian: Lagrangian, z: Floats, effort: Effort, guide: Guide | None = None) -> Proof:
    """About the consistent vector z, which lies within the bounds. Collective."""
    variables, team, source = lagrangian.variables, lagrangian.variables.team, guide.lagrangian if guide else lagrangian
    x, box, owned = variables.extend(z), variables.box, variables.owned
    effort = effort.scaled(1 / (2 + len(lagrangian.integrals)))  # the terms, the bounds, and each integral
    guiding = source.variables.extend(guide.z) if guide else x
    guides: list[Any] = [(block, guiding) if guide else None for block in source.blocks[: len(lagrangian.direct)]]
    multipliers = [_raised_multiplier(integral, guiding, effort.slack) for integral in source.integrals]
    blocks = lagrangian.direct + [
        block
        for integral, multiplier in zip(source.integrals, multipliers, strict=True)
        for block in integral.functional.blocks(-multiplier)
    ]
    summands, models, obstacle = _most_summands(lagrangian), [], ""
    try:
        for block, own in zip(blocks, guides + [None] * len(blocks), strict=False):
            models.append(block.model(x, box, lagrangian.share(effort, block), summands, own))
    except NoMinorant as missing:
        obstacle = str(missing)
    if obstacle := max(team.gather(obstacle)):
        return Proof(-np.inf, obstacle=obstacle)

    constant, gradient, diagonal_error = _assemble(lagrangian, blocks, models)
    pressure = np.zeros(variables.size)
    if guide:
        bounds = source.pointwise[-1]
        pressure[bounds.block.slots // (len(guide.z) // max(len(z), 1) or 1)] = bounds.penalty.multipliers
    lost, remaining, diagonal = _use_bounds(lagrangian, z, gradient, pressure[owned], effort.slack)
    taken, gradient = gradient.value - remaining.value, remaining
    witnesses = [model.witnesses for model in models]
    matrix = lagrangian.set_matrix([model.entries for model in models], diagonal)
    models.clear()
    diagonal_error = diagonal_error + summands * ROUNDOFF * diagonal
    if team.any(not np.isfinite([gradient.value, gradient.error, diagonal_error]).all()):
        return Proof(-np.inf)
    errors = ERROR_SLACK * gradient.error, ERROR_SLACK * diagonal_error
    least = least_value(matrix, gradient.value, *errors, effort.slack / 10, _planes(lagrangian, x, effort, summands))
    total = Interval.of(constant - lost) + Interval.between(least.bound, np.inf)
    return Proof(float(total.low), least, witness=(z, witnesses, multipliers, (diagonal, taken, least.pins)))


def _most_summands(lagrangian: Lagrangian) -> int:
    variables = lagrangian.variables
    counts = variables.collect((block, np.ones(block.slots.shape)) for block in lagrangian.blocks)
    return int(max(variables.largest(counts), lagrangian.matrix.most_summands)) + 2


def _assemble(lagrangian: Lagrangian, blocks: list[Block], models: list[Model]) -> tuple[Inexact, Inexact, Floats]:
    """The constant, and the owned entries of the gradient and of the diagonal error."""
    variables = lagrangian.variables
    gradient, gradient_error, diagonal_error = (
        variables.collect(zip(blocks, [getattr(model, name) for model in models], strict=True))[variables.owned]
        for name in ("gradient", "gradient_error", "diagonal_error")
    )
    constant = variables.team.sum(sum((model.constant for model in models), Inexact(0.0)))
    return constant, Inexact(gradient, gradient_error), diagonal_error


def _raised_multiplier(integral: Integral, x: Floats, slack: float) -> float:
    """Moved a little in the direction that adds curvature, for a pair of minimizers makes the matrix singular."""
    multiplier, trace = float(integral.penalty.multipliers), 0.0
    for block in integral.blocks if not integral.functional.is_linear else ():
        rows, columns = block.pattern()
        trace += block.hessian(x)[rows == columns].sum()
    trace, size = integral.variables.team.sum(trace), max(integral.magnitudes(x), SPECK * integral.size)
    multiplier -= np.sign(trace) * slack / size if size > 0 else 0.0
    return multiplier if integral.penalty.equality else max(multiplier, 0.0)


def _use_bounds(
    lagrangian: Lagrangian, z: Floats, gradient: Inexact, pressure: Floats, slack: float
) -> tuple[Inexact, Inexact, Floats]:
    """Subtract multiples of ``(x - low) (high - x)``, or of its one finite factor, which are at least zero.

    Returns what that takes from the constant, the new gradient, and what it adds to the diagonal.
    """
    variables = lagrangian.variables
    x, low, high = (vector[variables.owned] for vector in (z, variables.low, variables.high))
    has_low, has_high = np.abs(low) < _AS_INFINITE, np.abs(high) < _AS_INFINITE
    if not variables.team.any((has_low | has_high).any()):
        return Inexact(0.0), gradient, 0 * x
    above = Inexact.where(has_low, Inexact(x) - low, Inexact(1.0))
    below = Inexact.where(has_high, Inexact(high) - x, Inexact(1.0))
    slope = below * (1.0 * has_low) - above * (1.0 * has_high)
    boxed, near = has_low & has_high & (low < high), _TOUCHING * variables.largest(z)
    multipliers = np.where(boxed, pressure + 4 * slack / variables.total / (high - low) ** 2, 0.0)
    touching = (has_low & (above.value <= near) & (slope.value > 0)) | (
        has_high & (below.value <= near) & (slope.value < 0)
    )
    multipliers += np.where(touching, np.maximum((gradient.value - pressure * slope.value) / slope.value, 0), 0.0)
    lost = (above * below * multipliers).sum(0) if len(x) else Inexact(np.zeros(1), np.zeros(1))
    # Where the bounds are equal the step is zero, so any gradient and diagonal are true.
    gradient = Inexact.where(low == high, Inexact(0.0), gradient - slope * multipliers)
    diagonal = np.where(low == high, _AS_INFINITE, multipliers * boxed)
    return variables.team.sum(Inexact(lost.value[0], lost.error[0])), gradient, diagonal


def _planes(lagrangian: Lagrangian, x: Floats, effort: Effort, summands: int) -> Any:
    """The linear integral equalities on the step, with their errors. Off them the matrix may be indefinite."""
    planes = []
    for integral in lagrangian.integrals:
        if integral.penalty.equality and integral.functional.is_linear:
            models = [block.model(x, (x, x), effort, summands) for block in integral.blocks]
            value, row, _ = _assemble(lagrangian, integral.blocks, models)
            planes.append((row.value, ERROR_SLACK * row.error, -value.value, ERROR_SLACK * value.error))
    return tuple(map(np.array, zip(*planes, strict=True))) if planes else None
