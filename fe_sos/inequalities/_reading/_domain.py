"""An interval mesh seen as one piece, whatever its cells are."""

from typing import Any

import firedrake as fd
import numpy as np

from ..._core import EPSILON, Bools, Floats, InputError, Team
from ...forms import IntervalCells, describe, family, mesh_of, stored_components
from ...polynomials import basis_values, from_gauss_values, gauss_points, trim

_FIT_ERROR = 64 * EPSILON  # for each coefficient: what rounded values and a least-squares fit leave of one polynomial


class WholeInterval(IntervalCells):
    """The interval of a mesh as a single cell. Without a mesh it serves expressions that have no position."""

    def __init__(self, cells: IntervalCells | None) -> None:
        self.cells = cells
        self.mesh, self.team = (None, Team()) if cells is None else (cells.mesh, cells.team)
        self.vertices = np.array([-1.0, 1.0]) if cells is None else cells.vertices[[0, -1]]

    @property
    def radius(self) -> float:
        return float(self.vertices[1] - self.vertices[0]) / 2

    def reference(self, point: float) -> float:
        """Where a point lies on (-1, 1)."""
        return float(2 * (point - self.vertices[0]) / (self.vertices[1] - self.vertices[0]) - 1)

    def marked_cells(self, subdomain: Any) -> Bools:
        if subdomain != "everywhere":
            raise InputError(f"dx({subdomain}) is not supported on an interval. Integrate over all of it, with dx.")
        return np.ones(1, bool)

    def marked_ends(self, subdomain: Any) -> list[float]:
        assert self.cells is not None
        return self.cells.marked_ends(subdomain)

    def read(self, function: Any) -> Floats:
        """The series of a Function that is one polynomial, up to the rounding of its values."""
        if family(function) == "Real":
            return np.array(function.dat.data_ro, dtype=float).reshape(-1, 1, 1)
        cells = cells_of(function.function_space().mesh())
        pieces = cells.read(function)
        if len(cells) == 1 or not np.isfinite(pieces).all():
            return pieces.sum(axis=1, keepdims=True)
        degree = pieces.shape[-1] - 1
        table = basis_values(_sample_points(cells, degree).ravel(), degree)
        values = (pieces @ basis_values(gauss_points(degree), degree).T).reshape(len(pieces), -1)
        series = np.linalg.lstsq(table, values.T, rcond=None)[0].T
        if (np.abs(series @ table.T - values).T > (degree + 1) * _FIT_ERROR * np.abs(values).max(axis=1)).any():
            raise InputError(
                f"The coefficient {describe(function)} is not one polynomial over the whole interval. Write it as an "
                "expression of SpatialCoordinate, or as a Function of high degree on a mesh of one cell."
            )
        return series[:, None].astype(float)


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
