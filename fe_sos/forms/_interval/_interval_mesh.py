"""An interval mesh as a list of cells from left to right, and its Functions as Legendre series on each cell."""

from typing import Any

import firedrake as fd
import numpy as np

from ..._core import EPSILON, Bools, Floats, InputError, Team
from ...polynomials import from_gauss_values, gauss_points
from .._functions._spaces import family

NODAL = ("Lagrange", "Discontinuous Lagrange", "Q", "DQ")
_MOST_DEGREE = 400
_VERTEX_ROUNDING = 4 * EPSILON  # of the largest coordinate: a mesh computes its vertices in a few operations


class IntervalCells:
    """All cells of the mesh on every rank, each mapped to [-1, 1] from left to right. Every method is collective."""

    def __init__(self, mesh: Any) -> None:
        self.mesh, self.team = mesh, Team(mesh.comm)
        remedy = "Use IntervalMesh, and move its coordinates for cells of different lengths."
        element = mesh.coordinates.ufl_element()
        if mesh.topological_dimension != 1 or mesh.geometric_dimension != 1:
            raise InputError(f"The mesh of {mesh.ufl_cell().cellname} cells is not an interval on a line. {remedy}")
        if element.family() != "Lagrange" or element.degree() != 1:
            raise InputError(f"The mesh is periodic or curved, so it is not an interval. {remedy}")
        self._owned = mesh.cell_set.size
        nodes = mesh.coordinates.function_space().cell_node_list[: self._owned]
        parts = self.team.gather(np.array(mesh.coordinates.dat.data_ro_with_halos, dtype=float).ravel()[nodes])
        ends = np.concatenate(parts)
        self._order = np.argsort(ends.min(axis=1), kind="stable")
        start = sum(map(len, parts[: self.team.rank]))
        self._places = np.argsort(self._order)[start : start + self._owned]
        ends = ends[self._order]
        self.directions = np.sign(ends[:, 1] - ends[:, 0])  # -1 where the nodes run from right to left
        left, right = np.sort(ends, axis=1).T
        if not (np.isfinite(ends).all() and (left < right).all() and (left[1:] == right[:-1]).all()):
            raise InputError(f"The mesh has gaps, overlaps or empty cells, so it is not an interval. {remedy}")
        self.vertices: Floats = np.append(left, right[-1])

    def __len__(self) -> int:
        return len(self.vertices) - 1

    def snap(self, point: float) -> float:
        """The vertex that a point differs from only by rounding, or else the point."""
        nearest = float(self.vertices[np.abs(self.vertices - point).argmin()])
        return nearest if abs(nearest - point) <= _VERTEX_ROUNDING * np.abs(self.vertices).max() else point

    def marked_cells(self, subdomain: Any) -> Bools:
        """The cells that ``dx(subdomain)`` covers."""
        mask = np.ones(self._owned, bool)
        if subdomain != "everywhere":
            mask[:] = False
            mask[self.mesh.cell_subset(subdomain).owned_indices] = True
        return self._collect(mask)

    def marked_ends(self, subdomain: Any) -> list[float]:
        """The ends that ``ds(subdomain)`` covers."""
        if subdomain in ("everywhere", "on_boundary"):
            return [float(self.vertices[0]), float(self.vertices[-1])]
        points = self.marked(subdomain)
        if np.isin(points, self.vertices[1:-1]).any():
            raise InputError(f"The id {subdomain} marks a point inside the interval. Only its ends are a boundary.")
        return points.tolist()

    def marked(self, subdomain: Any) -> Floats:
        """The vertices that have an id."""
        coordinates = self.mesh.coordinates
        try:
            nodes = coordinates.function_space().boundary_nodes(subdomain)
        except (LookupError, ValueError) as error:
            raise InputError(f"The mesh has no boundary with the id {subdomain}. Its ends are 1 and 2.") from error
        return np.unique(np.concatenate(self.team.gather(coordinates.dat.data_ro_with_halos.ravel()[nodes])))

    def read(self, function: Any) -> Floats:
        """The series of a Function that is not mixed, in the shape (stored components, cells, degree + 1)."""
        space = function.function_space()
        if family(space) == "Real":
            return np.tile(np.array(function.dat.data_ro, dtype=float).reshape(-1, 1, 1), (1, len(self), 1))
        if family(space) not in NODAL:
            degree = space.ufl_element().embedded_superdegree
            if function.ufl_shape or family(space) not in ("Hermite", "Bernstein"):
                raise InputError(f"Data in the element {family(space)} cannot be read. Interpolate them into DG.")
            return self.read(fd.Function(fd.FunctionSpace(self.mesh, "DG", degree)).interpolate(function))
        series = self.nodal_values(function) @ basis_series(space)
        # Or rounding would give a constant the degree of its space.
        series[np.abs(series) < 2 * series.shape[-1] * EPSILON * np.abs(series).max(axis=-1, keepdims=True)] = 0.0
        return series * self.directions[:, None] ** np.arange(series.shape[-1])

    def nodal_values(self, function: Any) -> Floats:
        """The DOFs in the shape (stored components, cells, nodes)."""
        space = function.function_space()
        values = function.dat.data_ro_with_halos.reshape(-1, space.block_size)[space.cell_node_list[: self._owned]]
        return np.moveaxis(self._collect(values), 2, 0)

    def write(self, function: Any, series: Floats) -> None:
        """The inverse of `read`, for the Lagrange elements."""
        space = function.function_space()
        turned = series * self.directions[:, None] ** np.arange(series.shape[-1])
        values = np.moveaxis(turned[:, self._places] @ np.linalg.inv(basis_series(space)), 0, 2)
        nodes, stored = space.cell_node_list[: self._owned], function.dat.data
        mine = nodes < space.node_set.size
        stored[nodes[mine]] = values[mine].reshape(-1, *stored.shape[1:])

    def _collect(self, per_cell: np.ndarray) -> np.ndarray:
        return np.concatenate(self.team.gather(per_cell))[self._order]


def basis_series(space: Any) -> Floats:
    """Row i is the series of a Lagrange element's local basis function i."""
    if space.ufl_element().embedded_superdegree > _MOST_DEGREE:
        raise InputError(f"The degree of an element exceeds {_MOST_DEGREE}. Use a lower one.")
    element = getattr(space.finat_element, "base_element", space.finat_element).fiat_equivalent
    if element.is_macroelement():
        raise InputError("A macro element is not one polynomial on each cell. Use a plain CG or DG space.")
    degree = element.space_dimension() - 1
    if degree == 0:
        return np.ones((1, 1))
    return element.tabulate(0, (gauss_points(degree)[:, None] + 1) / 2)[(0,)] @ from_gauss_values(degree)


def stored_components(space: Any) -> list[tuple[int, int]]:
    """For each flattened component of a Function, its subspace and the stored component there.

    A symmetric matrix stores one triangle only.
    """
    places = []
    for index, part in enumerate(space):
        element = part.ufl_element()
        symmetric = hasattr(element, "flattened_sub_element_mapping")
        places += [
            (index, k) for k in (element.flattened_sub_element_mapping() if symmetric else range(part.value_size))
        ]
    return places
