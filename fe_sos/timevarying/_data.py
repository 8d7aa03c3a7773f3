"""A Function as exact data: its series on each cell, mended so that rounding opens no jump and moves no root."""

from typing import Any

import numpy as np
from flint import fmpq_poly

from .._core import EPSILON, Floats, rational
from ..forms import CONTINUOUS, NODAL, IntervalCells, basis_series, family, stored_components
from ..polynomials import Pieces, Polynomial


def function_pieces(cells: IntervalCells, function: Any) -> list[Pieces]:
    """Each component, row by row. Collective."""
    parts = [_stored(cells, part) for part in function.subfunctions]
    return [parts[part][k] for part, k in stored_components(function.function_space())]


def _stored(cells: IntervalCells, function: Any) -> list[Pieces]:
    space, series = function.function_space(), cells.read(function)
    if series.shape[-1] == 1:
        return [Pieces.of(own) for own in series]
    ends = np.stack([series @ (-1.0) ** np.arange(series.shape[-1]), series.sum(axis=-1)], axis=-1)
    noise = 8 * series.shape[-1] * EPSILON * np.abs(series).sum(axis=-1)
    joined = np.abs(ends[:, 1:, 0] - ends[:, :-1, 1]) <= np.minimum(noise[:, 1:], noise[:, :-1])
    ends[np.abs(ends) <= noise[..., None]] = 0.0
    ends[:, 1:, 0][joined] = ends[:, :-1, 1][joined]
    if family(space) in NODAL:
        values, turned = _nodal_values(cells, function)
        level = (values == values[..., :1]).all(axis=-1)
        # Equal DOFs mean a constant only if they are values, and not moments.
        level &= np.allclose(basis_series(space).sum(axis=0), np.eye(series.shape[-1])[0], rtol=0, atol=1e-9)
        ends[level], series[level] = values[level][:, :1], 0.0
        if family(space) in CONTINUOUS:
            ends = values[..., [dofs[0] for _, dofs in sorted(space.finat_element.entity_dofs()[0].items())]]
            ends[:, turned] = ends[:, turned, ::-1]
    return [_through(Pieces.of(own), wanted) for own, wanted in zip(series, ends, strict=True)]


def _nodal_values(cells: IntervalCells, function: Any) -> tuple[Floats, Any]:
    """The DOFs in the shape (components, cells, nodes), and which cells run from right to left."""
    gathered = []
    for given in (function, cells.mesh.coordinates):
        space = given.function_space()
        nodes = space.cell_node_list[: cells.mesh.cell_set.size]
        gathered.append(
            np.concatenate(cells.team.gather(given.dat.data_ro_with_halos.reshape(-1, space.block_size)[nodes]))
        )
    values, corners = gathered[0], gathered[1][..., 0]
    order = np.argsort(corners.min(axis=1))
    return np.moveaxis(values[order], 2, 0), corners[order, 0] > corners[order, 1]


def _through(pieces: Pieces, ends: Floats) -> Pieces:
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
            if abs(slope(end)) <= rational(8 * degree**2 * EPSILON) * size:
                polynomial = polynomial - fmpq_poly([-1, 0, 1]) * (slope(end) * end / 2)
    return polynomial
