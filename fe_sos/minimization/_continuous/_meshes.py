"""The cells of a mesh of intervals or triangles, and their refinement."""

from typing import Any

import firedrake as fd
import numpy as np

from ..._core import Bools, Floats, InputError, Team
from ...forms import Simplices, nodes_of
from ._density import outside

_SAME_PLACE = 1e-13  # relative: two cells' own copies of a vertex differ only by rounding


def check_mesh(mesh: Any) -> None:
    name, coordinates = mesh.ufl_cell().cellname, mesh.coordinates.ufl_element()
    if name not in ("interval", "triangle") or mesh.geometric_dimension != mesh.topological_dimension:
        raise outside(
            f"{name} cells in {mesh.geometric_dimension}D. It needs intervals on a line or triangles in a plane"
        )
    if coordinates.embedded_superdegree != 1 or mesh.coordinates.function_space().finat_element.complex.is_macrocell():
        raise outside("curved cells")


def is_one_interval(mesh: Any) -> bool:
    cells = np.sort(np.concatenate(Team(mesh.comm).gather(np.sort(Simplices(mesh).corners[:, :, 0]))), axis=0)
    vertices = fd.FunctionSpace(mesh, "CG", 1).dim()
    return bool(np.allclose(cells[1:, 0], cells[:-1, 1], rtol=_SAME_PLACE, atol=0)) and vertices <= len(cells) + 1


def per_cell(mesh: Any, values: Any) -> Any:
    function = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    function.dat.data[nodes_of(function.function_space())[:, 0]] = values
    return function


def of_cells(function: Any) -> Floats:
    return function.dat.data_ro[nodes_of(function.function_space())[:, 0]]


def check_refinable(mesh: Any) -> None:
    if mesh.geometric_dimension == 1:
        fits = is_one_interval(mesh)
    else:  # Firedrake snaps a refined Netgen mesh to its geometry
        fits = mesh.coordinates.ufl_element().family() == "Lagrange" and not hasattr(mesh, "netgen_mesh")
    if Team(mesh.comm).any(not fits):
        raise InputError(
            "Refinement needs one interval, or a triangle mesh that is not periodic and not from Netgen. "
            "Leave out the tolerance, and pass a finer mesh."
        )


def _refined_triangles(mesh: Any, marked: Bools) -> Any:
    """Firedrake refines the mesh as it was made, so its DMPlex is lent the present coordinates."""
    plex, section = mesh.topology_dm, mesh.coordinates.function_space().dm.getLocalSection()
    nodes = [section.getOffset(vertex) for vertex in range(*plex.getDepthStratum(0))]
    made = plex.getCoordinatesLocal()
    present = made.duplicate()
    present.array[:] = mesh.coordinates.dat.data_ro_with_halos[nodes].ravel()
    plex.setCoordinatesLocal(present)
    try:
        return mesh.refine_marked_elements(per_cell(mesh, marked))
    finally:
        plex.setCoordinatesLocal(made)


def refined(mesh: Any, marked: Bools, boundaries: list[Any]) -> tuple[Any, list[Any]]:
    """A mesh of the same domain with the marked cells split, and the ids there of these parts of the boundary."""
    team = Team(mesh.comm)
    if mesh.geometric_dimension == 2:
        return _refined_triangles(mesh, marked), boundaries
    cells = Simplices(mesh)
    ends, (left, right) = np.sort(cells.corners[:, :, 0]), cells.box[:, 0]
    nodes = np.sort(np.concatenate([*team.gather(np.append(ends[:, 0], ends[marked].mean(axis=1))), [right]]))
    count, linear = len(nodes) - 1, fd.FunctionSpace(mesh, "CG", 1)
    periodic = linear.dim() == team.sum(len(ends))
    fine = (fd.PeriodicIntervalMesh if periodic else fd.IntervalMesh)(count, float(count), comm=mesh.comm)
    fine.coordinates.dat.data[:] = nodes[np.rint(fine.coordinates.dat.data_ro).astype(int)]
    if periodic:
        return fine, ["on_boundary"] * len(boundaries)
    x, ids = mesh.coordinates.dat.data_ro_with_halos.ravel(), []
    for boundary in boundaries:
        places = x[fd.DirichletBC(mesh.coordinates.function_space(), 0, boundary).nodes]
        team.require(np.isin(places, [left, right]).all(), "Refinement keeps boundary conditions only at the two ends.")
        ids.append(tuple(number for number, end in ((1, left), (2, right)) if team.any(end in places)))
    return fine, ids
