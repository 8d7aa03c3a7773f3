"""Points from which to run Newton's method. They are consistent vectors, and every function is collective."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..._core import Floats
from .._statement._functionals import Functional
from .._statement._variables import Variables
from ._descent import Descent

_LEVELS = 4.0 ** np.arange(-15, 16)
_SCAN = 2.0 ** np.arange(-6, 4.01, 0.25)  # multiples of an axis
_SIZES = (0.0, 0.5, 1.0, 0.1, 10.0, 1e-3, 1e3, 1e-6, 1e6)  # of constants, tried until the energy is defined
_SHRUNK = 1e-2  # relative size below which a layer no longer counts


def first_point(start: Floats, energy: Functional, descent: Descent) -> Floats:
    """The start, unless it is zero and the problem suggests a better one, or the energy is infinite there."""
    lagrangian, variables, value = descent.lagrangian, descent.variables, descent.value
    start = variables.clip(np.nan_to_num(start))
    least, is_zero = value(start) if descent.is_defined(start) else np.inf, not variables.largest(start)
    if variables.largest(variables.fixed) and (is_zero or least == np.inf):
        smooth = lagrangian.smoothest(energy.roughness())
        if smooth is not None and value(smooth := variables.clip(smooth)) < least:
            return smooth
    if lagrangian.integrals and is_zero:
        # Zero is a saddle of a norm's penalty, and ground states are more like a constant than like the way down.
        levels = [start, *map(variables.clip, _LEVELS)]
        start = min(levels, key=lambda z: descent.violation(z) if np.isfinite(value(z)) else np.inf)
    return next(filter(descent.is_defined, chain([start], _plain_points(variables))), start)


def _plain_points(variables: Variables) -> Iterator[Floats]:
    width = variables.high - variables.low
    middle = np.where(np.isfinite(width), variables.low + width / 2, variables.clip(0.0))
    for size in _SIZES:
        for sign in (1, -1):
            yield variables.clip(middle + sign * size * np.where(np.isfinite(width), width / 2.5, 1))


def principal_axes(columns: Floats, variables: Variables) -> list[Floats]:
    """Of a lifted point's further layers, without those that have shrunk away. The longest is first."""
    layers = columns[:, 1:]
    _, rotation = np.linalg.eigh(np.nan_to_num(variables.team.sum(layers[variables.owned].T @ layers[variables.owned])))
    size = variables.largest(columns)
    return [axis for axis in (layers @ rotation).T[::-1] if variables.largest(axis) > _SHRUNK * size]


def roundings(columns: Floats, variables: Variables) -> list[Floats]:
    """A lifted point stands for a mixture of points about its first layer."""
    mean = columns[:, 0]
    return [mean + sign * axis for axis in principal_axes(columns, variables)[:1] for sign in (1, -1)] + [mean]


def dips(z: Floats, axis: Floats, descent: Descent) -> Iterator[Floats]:
    """The first few local minima of the energy on each side of z."""
    for side in (axis, -axis):
        values = [descent.value(descent.variables.clip(z + step * side)) for step in _SCAN]
        lowest = [k for k in range(1, len(_SCAN) - 1) if values[k - 1] > values[k] <= values[k + 1]]
        yield from (z + _SCAN[k] * side for k in lowest[:3])
