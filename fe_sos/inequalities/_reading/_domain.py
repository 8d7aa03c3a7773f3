"""An interval mesh seen as one piece, whatever its cells are."""

from typing import Any

import firedrake as fd
import numpy as np

from ..._core import EPSILON, Bools, Floats, InputError, Rational, Team, nearest, rational
from ...forms import IntervalCells, describe, family, mesh_of, stored_components, stored_pieces, with_ends
from ...polynomials import Pieces, basis_values, from_gauss_values, gauss_points, trim
from ._affine import cancel

_FIT_ERROR = 64 * EPSILON  # for each coefficient: what rounded values and a least-squares fit leave of one polynomial


class WholeInterval(IntervalCells):
    """The interval of a mesh as a single cell. Without a mesh it serves expressions that have no position."""

    def __init__(self, cells: IntervalCells | None) -> None:
        self.cells = cells
        self.mesh, self.team = (None, Team()) if cells is None else (cells.mesh, cells.team)
        self.vertices = np.array([-1.0, 1.0]) if cells is None else cells.vertices[[0, -1]]

    @property
    def radius(self) -> Rational:
        return (rational(self.vertices[1]) - rational(self.vertices[0])) / 2

    def reference(self, point: float) -> Rational:
        """Where a point lies on (-1, 1)."""
        return (rational(point) - rational(self.vertices[0])) / self.radius - 1

    def marked_cells(self, subdomain: Any) -> Bools:
        if subdomain != "everywhere":
            raise InputError(f"dx({subdomain}) is not supported on an interval. Integrate over all of it, with dx.")
        return np.ones(1, bool)

    def marked_ends(self, subdomain: Any) -> list[float]:
        assert self.cells is not None
        return self.cells.marked_ends(subdomain)


def whole_pieces(function: Any) -> list[Pieces]:
    """Each stored component of a Function that is one polynomial, up to the rounding of its values. Collective."""
    if family(function) == "Real":
        return [Pieces.of(value) for value in np.array(function.dat.data_ro, dtype=float).reshape(-1, 1, 1)]
    cells, result = cells_of(function.function_space().mesh()), []
    stored = stored_pieces(cells, function)
    for pieces, dofs in zip(stored, cells.nodal_values(function), strict=True):
        first, last = pieces.polynomials[0], pieces.polynomials[-1]
        if len(cells) == 1 or (not pieces.degree and all(each == first for each in pieces.polynomials)):
            result.append(Pieces([first], sampled=pieces.sampled or bool(np.ptp(dofs))))
            continue
        degree = function.ufl_element().embedded_superdegree
        table = basis_values(_sample_points(cells, degree).ravel(), degree)
        values = (pieces.series @ basis_values(gauss_points(degree), pieces.degree).T).ravel()
        series, noise = np.linalg.lstsq(table, values, rcond=None)[0], (degree + 1) * np.abs(values).max()
        if np.abs(table @ series - values).max() > _FIT_ERROR * noise:
            raise InputError(
                f"The coefficient {describe(function)} is not one polynomial over the whole interval. Write it as an "
                "expression of SpatialCoordinate, or as a Function of high degree on a mesh of one cell."
            )
        fit = with_ends(
            Pieces.of(cancel(series.astype(float), noise)[None]), np.array([[nearest(first(-1)), nearest(last(1))]])
        )
        result.append(Pieces(fit.polynomials, sampled=True))
    return result


def cells_of(mesh: Any) -> IntervalCells:
    """The cells of an interval. Collective."""
    if mesh.coordinates.ufl_element().family() != "Lagrange":
        raise InputError("The mesh is periodic. Use an IntervalMesh, with the condition at(w, a) - at(w, b).")
    return IntervalCells(mesh)


def function_from_series(w: Any, series: Floats) -> Any:
    """A discontinuous Function on the mesh of w and of its shape, from a series for each component. Collective."""
    cells, series = cells_of(mesh_of(w)), trim(series)
    degree = max(series.shape[-1] - 1, 1)
    if w.ufl_shape:
        starts = np.cumsum([0, *(part.block_size for part in w.function_space())])
        series = series[[starts[part] + stored for part, stored in stored_components(w.function_space())]]
        space = fd.TensorFunctionSpace(cells.mesh, "DG", degree, shape=w.ufl_shape)
    else:
        space = fd.FunctionSpace(cells.mesh, "DG", degree)
    function = fd.Function(space, name="critical function")
    values = np.polynomial.legendre.legval(_sample_points(cells, degree), series.T)
    cells.write(function, values @ from_gauss_values(degree))
    return function


def _sample_points(cells: IntervalCells, degree: int) -> Floats:
    """Gauss's points of each cell, as positions on the whole reference interval."""
    vertices = 2 * (cells.vertices - cells.vertices[0]) / (cells.vertices[-1] - cells.vertices[0]) - 1
    return vertices[:-1, None] + np.diff(vertices)[:, None] * (gauss_points(degree) + 1) / 2
