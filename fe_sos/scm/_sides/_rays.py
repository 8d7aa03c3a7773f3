"""Directions in which the cost falls without limit. None counts until its operator is proved semidefinite."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..._core import Floats
from .._statement._formulas import Instance

_NEGLIGIBLE = 1e-6  # a part of a guess that is likely to be zero in the exact ray
_IN_RANGE = 1e100  # numbers up to this, and up to its square, convert without overflow or underflow


def directions(instance: Instance, lengths: Floats) -> Instance:
    """The problem without its constant terms, on the directions that the bounds allow, up to these lengths."""
    assert instance.cost is not None
    linear = np.append(0.0, np.ones(len(lengths)))
    low, high = np.where(np.isinf(instance.low), -lengths, 0.0), np.where(np.isinf(instance.high), lengths, 0.0)
    return replace(instance, theta=instance.theta * linear, cost=instance.cost * linear, low=low, high=high)


def ray_weights(cone: Instance, guess: Floats | None) -> Iterator[Floats]:
    """For directions of falling cost near the guess or, without one, along an axis: each operator's weight.

    The weights are rounded once, so their signs and zeros are exact.
    """
    assert cone.cost is not None
    lengths = np.maximum(-cone.low, cone.high)
    if guess is None:
        trials = list(np.diag(np.where(cone.cost[1:] > 0, cone.low, cone.high)))
    else:
        trials = [guess, np.where(abs(guess) > _NEGLIGIBLE * lengths, guess, 0.0)]
        if guess.any():
            trials.append(np.round(guess / abs(guess).max() * 1024))
    for direction in dict.fromkeys(tuple(trial.tolist()) for trial in trials if (abs(trial) < _IN_RANGE).all()):
        allowed = all(
            not d or (low if d < 0 else high) for d, low, high in zip(direction, cone.low, cone.high, strict=True)
        )
        if allowed and _product(cone.cost[1:], direction) < 0:
            weights = [_product(row, direction) for row in cone.theta[:, 1:]]
            if all(not weight or _IN_RANGE**-2 < abs(weight) < _IN_RANGE**2 for weight in weights):
                yield np.array(weights, dtype=float)


def _product(row: Floats, direction: tuple[float, ...]) -> Fraction:
    return sum((Fraction(a) * Fraction(b) for a, b in zip(row.tolist(), direction, strict=True) if a and b), Fraction())
