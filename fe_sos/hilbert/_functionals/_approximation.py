"""Piecewise polynomial approximations of kernels, with proved errors.

On a panel of width h, interpolation at n Chebyshev points errs by at most ``2 (h / 4)^n max abs(f^(n)) / n!``. In two
variables, the error in one adds to the error in the other times the Lebesgue constant. Ball arithmetic bounds the
derivatives.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
from flint import arb

from ..._core import EPSILON, Floats, InputError
from ...intervals import Evaluator, compile_expression, precision, taylor_bounds
from .._statement._bases import unit_legendre
from .._statement._numbers import LARGEST, ROUNDING
from .._statement._piecewise import Panels

_TERMS = 33
_GRIDS = (4, 8, 16, 32, 64)  # cells per side on which derivatives are bounded
_MOST_COORDINATES = 512
_WANTED, _ACCEPTED = 1e-13, 1e-6  # errors, relative to each kernel's size


def approximate(
    kernels: Sequence[Any], symbols: Sequence[Any], interval: tuple[float, float]
) -> tuple[Panels, list[Floats], list[float]]:
    """Common panels, each kernel's matrix on them, and bounds on the norms of the errors over the square."""
    with precision(_TERMS):
        evaluators = [compile_expression(kernel, symbols) for kernel in kernels]
        for cells in _GRIDS:
            edges = np.linspace(*interval, cells + 1)
            bounds = np.array([_derivative_bounds(evaluate, edges) for evaluate in evaluators])
            sizes = np.array([_typical_size(evaluate, edges) for evaluate in evaluators])
            panels, errors = _cheapest_panels(bounds, sizes, edges)
            if (errors <= _WANTED * sizes).all():
                break
        for kernel, error, size in zip(kernels, errors, sizes, strict=True):
            if not (error <= _ACCEPTED * size and size <= LARGEST):
                raise InputError(
                    f"The kernel {kernel} is too rough for the truncation bound: its derivatives are unbounded or too "
                    f"large on the interval {interval}, or it is not real there. Use a smoother kernel, or give your "
                    "own bounds as a Functional."
                )
        matrices, sample_errors = zip(*(_interpolate(evaluate, panels) for evaluate in evaluators), strict=True)
    length = interval[1] - interval[0]
    return panels, list(matrices), ((errors + np.array(sample_errors)) * length * (1 + ROUNDING)).tolist()


def _lebesgue_constant(count: int) -> float:
    return 1 + 2 / math.pi * math.log(count)


def _derivative_bounds(evaluate: Evaluator, edges: Floats) -> Floats:
    """The largest Taylor coefficients over the square, a row for each variable.

    They are in units of the interval's length, so that they do not underflow on a long one.
    """
    balls = [arb(left).union(arb(right)) for left, right in pairwise(edges.tolist())]
    bounds, length = np.zeros((2, _TERMS)), float(edges[-1] - edges[0])
    for cell, variable in product(product(balls, repeat=2), range(2)):
        np.maximum(bounds[variable], taylor_bounds(evaluate, cell, variable, length, _TERMS), out=bounds[variable])
        if bounds[variable, 0] == math.inf:
            return np.full_like(bounds, math.inf)
    return bounds


def _typical_size(evaluate: Evaluator, edges: Floats) -> float:
    """Only sets the accuracy to aim for. The points are irregular, so that a wave does not vanish at all of them."""
    fractions = np.append(np.arange(1, 12) * math.sqrt(2) % 1, [0, 1])
    points = [arb(point) for point in (edges[0] + (edges[-1] - edges[0]) * fractions).tolist()]
    sizes = [abs(float(evaluate(pair).mid())) for pair in product(points, repeat=2)]
    return max((size for size in sizes if math.isfinite(size)), default=0.0) or 1 / LARGEST


def _cheapest_panels(bounds: Floats, sizes: Floats, edges: Floats) -> tuple[Panels, Floats]:
    """The fewest coordinates that give the wanted error, or else the least error, with each kernel's largest error."""
    options = []
    for stride in (2**power for power in range((len(edges) - 1).bit_length())):
        ends = edges[::stride]
        width = np.diff(ends).max() / (ends[-1] - ends[0])
        for count in range(1, min(_TERMS - 1, _MOST_COORDINATES // (len(ends) - 1)) + 1):
            derivatives = bounds[:, 0, count] + _lebesgue_constant(count) * bounds[:, 1, count]
            with np.errstate(all="ignore"):
                errors = 2 * np.exp(count * np.log(width / 4) + np.log(derivatives))
                options.append((max((errors / sizes).max(), _WANTED), count * (len(ends) - 1), ends, count, errors))
    *_, ends, count, errors = min(options, key=lambda option: option[:2])
    return Panels(ends, count), errors


def _interpolate(evaluate: Evaluator, panels: Panels) -> tuple[Floats, float]:
    """The interpolant's matrix, and a bound on how far the rounding of the samples moves the interpolant."""
    count, pieces = panels.count, len(panels.widths)
    nodes = [(1 - (arb(2 * i + 1) / (2 * count)).cos_pi()) / 2 for i in range(count)]
    points = [
        left + (right - left) * node for left, right in pairwise(map(arb, panels.edges.tolist())) for node in nodes
    ]
    samples, radius = np.empty((len(points), len(points))), 0.0
    for row, first in zip(samples, points, strict=True):
        values = [evaluate((first, second)) for second in points]
        row[:] = [float(value) for value in values]
        radius = np.max([radius, *(float(value.rad()) for value in values)])
    inverse = np.linalg.inv(unit_legendre(np.array([float(node) for node in nodes]), count))
    blocks = inverse @ samples.reshape(pieces, count, pieces, count).transpose(0, 2, 1, 3) @ inverse.T
    scales = np.repeat(np.sqrt(panels.widths), count)
    matrix = blocks.transpose(0, 2, 1, 3).reshape(samples.shape) * scales * scales[:, None]
    return matrix, float(radius + EPSILON * np.abs(samples).max()) * _lebesgue_constant(count) ** 2
