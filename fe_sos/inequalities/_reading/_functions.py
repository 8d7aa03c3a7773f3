"""From a Function to polynomials on the pieces of an interval, and back."""

from typing import Any

import firedrake as fd
import numpy as np
from numpy.polynomial.legendre import legval

from ..._core import EPSILON, Floats, nearest
from ...forms import family, mesh_of, space_of, stored_components, stored_pieces, with_ends
from ...polynomials import Pieces, basis_values, gauss_points, trim
from ._affine import cancel
from ._domain import Partition, cells_of

_FIT_ERROR = 64 * EPSILON  # for each coefficient: what rounded values and a least-squares fit leave of one polynomial
_KINKED_DEGREE = 64  # of the interpolant on a cell that holds several pieces


def read_function(function: Any, partition: Partition) -> list[Pieces]:
    """Each stored component. Cells that share one polynomial, up to the rounding of its values, are not cut apart."""
    if family(function) == "Real":
        values = np.array(function.dat.data_ro, dtype=float).reshape(-1, 1, 1)
        return [Pieces(Pieces.of(value).polynomials * len(partition)) for value in values]
    cells, result = cells_of(mesh_of(function)), []
    degree = function.ufl_element().embedded_superdegree
    for stored, dofs in zip(stored_pieces(cells, function), cells.nodal_values(function), strict=True):
        starts, runs = [0], []
        while starts[-1] < len(cells):
            stop, run = _longest_run(stored, cells.vertices, starts[-1], degree)
            runs.append(Pieces(run.polynomials, run.sampled or bool(np.ptp(dofs[starts[-1] : stop]))))
            starts.append(stop)
        polynomials = [runs[run].polynomials[0](inner) for run, inner in partition.within(cells.vertices[starts])]
        result.append(Pieces(polynomials, any(run.sampled for run in runs)))
    return result


def _longest_run(stored: Pieces, vertices: Floats, start: int, degree: int) -> tuple[int, Pieces]:
    """Where the polynomial of the cell ``start`` ends, and that polynomial on the cells up to there."""
    good, bad, step = start + 1, len(vertices), 1
    best = Pieces([stored.polynomials[start]], stored.sampled)
    while bad - good > 1:
        stop = bad - 1 if not start and bad == len(vertices) else min(good + step, (good + bad) // 2)
        run = _fitted(stored, vertices, start, stop, degree)
        good, bad, step, best = (good, stop, step, best) if run is None else (stop, bad, 2 * step, run)
    return good, best


def _fitted(stored: Pieces, vertices: Floats, start: int, stop: int, degree: int) -> Pieces | None:
    own = stored.polynomials[start:stop]
    if all(len(each) <= 1 for each in own):
        if all(each == own[0] for each in own):
            return Pieces(own[:1], stored.sampled)
        if stop - start < len(stored.polynomials):  # a small step in a part of the data is no rounding
            return None
    edges = 2 * (vertices[start : stop + 1] - vertices[start]) / (vertices[stop] - vertices[start]) - 1
    table = basis_values(_on_cells(edges, gauss_points(degree)).ravel(), degree)
    values = (stored.series[start:stop] @ basis_values(gauss_points(degree), stored.degree).T).ravel()
    series, noise = np.linalg.lstsq(table, values, rcond=None)[0], (degree + 1) * np.abs(values).max()
    if np.abs(table @ series - values).max() > _FIT_ERROR * noise:
        return None
    ends = np.array([[nearest(own[0](-1)), nearest(own[-1](1))]])
    return Pieces(with_ends(Pieces.of(cancel(series.astype(float), noise)[None]), ends).polynomials, sampled=True)


def function_from_series(w: Any, vertices: Floats, series: Floats) -> Any:
    """A discontinuous Function on the mesh of w and of its shape. Collective.

    ``series`` has one for each piece between the vertices and each component. A cell with several interpolates them.
    """
    cells, series = cells_of(mesh_of(w)), trim(series)
    vertices = np.array(list(map(cells.snap, vertices)))
    fits = np.isin(vertices[1:-1], cells.vertices).all()
    degree = max(series.shape[-1] - 1, 1 if fits else _KINKED_DEGREE)
    if w.ufl_shape:
        starts = np.cumsum([0, *(part.block_size for part in w.function_space())])
        series = series[:, [starts[part] + stored for part, stored in stored_components(w.function_space())]]
    nodes = gauss_points(degree) if fits else -np.cos(np.pi * np.arange(degree + 1) / degree)  # these keep the ends
    points = _on_cells(cells.vertices - vertices[0], nodes)
    edges, values = vertices - vertices[0], np.zeros((series.shape[1], *points.shape))
    owners = np.searchsorted(edges[1:-1], points)
    for piece, own in enumerate(series):
        local = 2 * (points[owners == piece] - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
        values[:, owners == piece] = legval(local, own.T)
    function = fd.Function(space_of(cells.mesh, "DG", degree, w.ufl_shape), name="critical function")
    cells.write(function, values @ np.linalg.inv(basis_values(nodes, degree).T))
    return function


def _on_cells(vertices: Floats, nodes: Floats) -> Floats:
    return vertices[:-1, None] + np.diff(vertices)[:, None] * (nodes + 1) / 2
