"""A Function as exact data: its series on each cell, mended so that rounding opens no jump and moves no root."""

from typing import Any

import numpy as np
from flint import fmpq_poly

from ..._core import EPSILON, Floats, rational
from ...polynomials import Pieces, Polynomial
from .._functions._spaces import CONTINUOUS, family
from ._interval_mesh import NODAL, IntervalCells, basis_series

_NOISE = 8 * EPSILON  # that each coefficient takes from the DOFs, relative to the size of the data on its cell
_UNITY = 1e-9  # a basis whose sum is this close to one has values as DOFs; those with moments are far from it


def stored_pieces(cells: IntervalCells, function: Any) -> list[Pieces]:
    """Each stored component of a Function that is not mixed. Collective."""
    space, series = function.function_space(), cells.read(function)
    if series.shape[-1] == 1:
        return [Pieces.of(own) for own in series]
    ends = np.stack([series @ (-1.0) ** np.arange(series.shape[-1]), series.sum(axis=-1)], axis=-1)
    noise = series.shape[-1] * _NOISE * np.abs(series).sum(axis=-1)
    joined = np.abs(ends[:, 1:, 0] - ends[:, :-1, 1]) <= np.minimum(noise[:, 1:], noise[:, :-1])
    ends[np.abs(ends) <= noise[..., None]] = 0.0
    ends[:, 1:, 0][joined] = ends[:, :-1, 1][joined]
    if family(space) in NODAL:
        values, turned = cells.nodal_values(function), cells.directions < 0
        level = (values == values[..., :1]).all(axis=-1)
        # Equal DOFs mean a constant only if they are values, and not moments.
        level &= np.allclose(basis_series(space).sum(axis=0), np.eye(series.shape[-1])[0], rtol=0, atol=_UNITY)
        ends[level], series[level] = values[level][:, :1], 0.0
        if family(space) in CONTINUOUS:
            ends = values[..., [dofs[0] for _, dofs in sorted(space.finat_element.entity_dofs()[0].items())]]
            ends[:, turned] = ends[:, turned, ::-1]
    return [with_ends(Pieces.of(own), wanted) for own, wanted in zip(series, ends, strict=True)]


def with_ends(pieces: Pieces, ends: Floats) -> Pieces:
    """Change the linear part so that each piece has these values at its ends."""
    mended = []
    for polynomial, (start, end) in zip(pieces.polynomials, ends.tolist(), strict=True):
        left, right = rational(start) - polynomial(-1), rational(end) - polynomial(1)
        line = fmpq_poly([left + right, right - left]) / 2
        mended.append(_with_roots(polynomial + line))
    return Pieces(mended, sampled=any(polynomial.degree() > 0 for polynomial in mended))


def _with_roots(polynomial: Polynomial) -> Polynomial:
    """Restore a double root at an end, which rounding may have turned into a change of sign."""
    for end in (-1, 1):
        slope, degree = polynomial.derivative(), polynomial.degree()
        if degree > 1 and not polynomial(end):
            size = max(abs(polynomial(rational(place))) for place in (-0.9, -0.4, 0.1, 0.6))
            if abs(slope(end)) <= rational(degree**2 * _NOISE) * size:
                polynomial = polynomial - fmpq_poly([-1, 0, 1]) * (slope(end) * end / 2)
    return polynomial
