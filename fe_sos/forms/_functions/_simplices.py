"""The geometry of a rank's intervals, triangles or tetrahedra, and the constants of interpolation on them."""

import math
from functools import cached_property
from itertools import combinations, permutations
from typing import Any

import firedrake as fd
import numpy as np

from ..._core import ERROR_SLACK, Bools, Floats, Ints, Team
from ._entities import cell_nodes, owned_cells
from ._spaces import family

CROUZEIX_RAVIART = 0.1893  # X. Liu, "A framework of verified eigenvalue bounds for self-adjoint differential operators"
MORLEY = 0.07354  # Liao, Shu and Liu, "Optimal estimation for the Fujino-Morley interpolation error constants"


def is_simplicial(mesh: Any) -> bool:
    element = mesh.coordinates.function_space().finat_element
    is_straight = not mesh.extruded and mesh.ufl_cell().is_simplex and element.degree == 1
    is_plain = family(mesh.coordinates) in ("Lagrange", "Discontinuous Lagrange") and not element.complex.is_macrocell()
    return bool(is_straight and is_plain and mesh.geometric_dimension == mesh.topological_dimension)


def nodes_of(space: Any) -> Ints:
    """A row for each owned cell."""
    return cell_nodes(space, owned_cells(space.mesh()).cells[:, 0])


class Simplices:
    """The owned cells. Facet i of a cell lies opposite its corner i. Every method is collective."""

    def __init__(self, mesh: Any) -> None:
        self.mesh, self.team, self.dimension = mesh, Team(mesh.comm), mesh.geometric_dimension
        points = mesh.coordinates
        self.is_periodic = points.ufl_element().family() != "Lagrange"
        if self.is_periodic and points.ufl_element().variant() != "equispaced":  # other DG nodes lie inside the cell
            points = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 1, variant="equispaced")).interpolate(points)
        values = points.dat.data_ro_with_halos.reshape(-1, self.dimension)
        self.corners: Floats = values[nodes_of(points.function_space())]
        self.jacobians = (self.corners[:, 1:] - self.corners[:, :1]).swapaxes(1, 2)
        self.volumes = np.abs(np.linalg.det(self.jacobians)) / math.factorial(self.dimension)
        first, second = np.transpose(list(combinations(range(self.dimension + 1), 2)))
        self._edges = np.linalg.norm(self.corners[:, first] - self.corners[:, second], axis=2)
        self.longest_edges = self._edges.max(axis=1)
        self.diameters = ERROR_SLACK * self.longest_edges

    @cached_property
    def box(self) -> Floats:
        """The least and the greatest of each coordinate on the whole mesh."""
        points = self.corners.reshape(-1, self.dimension)
        ends = self.team.gather([points.min(axis=0, initial=np.inf), -points.max(axis=0, initial=-np.inf)])
        return np.asarray(np.min(ends, axis=0) * [[1], [-1]])

    @property
    def extent(self) -> float:
        """The longest side of the box."""
        return float(np.ptp(self.box, axis=0).max())

    @cached_property
    def slopes(self) -> Floats:
        """The gradients of the barycentric coordinates."""
        inverse = np.linalg.inv(self.jacobians)
        return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)

    @cached_property
    def paths(self) -> Ints:
        """The corners in the order of the shortest path through them, as a cube's edges run through its simplices."""
        orders = np.array([order for order in permutations(range(self.dimension + 1)) if order[0] < order[-1]])
        lengths = [(np.diff(self.corners[:, order], axis=1) ** 2).sum(axis=(1, 2)) for order in orders]
        return np.asarray(orders[np.argmin(lengths, axis=0)])

    @cached_property
    def reach(self) -> Floats:
        """``|e| <= reach |grad e|`` in L2 on a cell, if e has the mean zero on each facet.

        On a tetrahedron split off the mean m. The divergence theorem for ``(x - centre) e`` and Cauchy's inequality
        give ``|m|^2 <= sum(edges^2) / 720 |grad e|^2``. For the rest, Payne and Weinberger's constant is the diameter
        over pi. Or map the cell to the simplex ``0 < x < y < z < 1``: its reflections fill a cube, so it has 1 / pi.
        """
        if self.dimension == 2:
            return CROUZEIX_RAVIART * self.diameters
        steps = np.diff(np.take_along_axis(self.corners, self.paths[:, :, None], axis=1), axis=1)
        stretch = np.minimum(self.diameters**2, np.linalg.eigvalsh(steps @ steps.swapaxes(1, 2))[:, -1])
        return np.asarray(ERROR_SLACK * np.sqrt(stretch / np.pi**2 + (self._edges**2).sum(axis=1) / 720))

    def marked_facets(self, sub_domain: Any) -> Bools:
        """For each cell, which of its facets a DirichletBC on this part of the mesh covers."""
        space = fd.FunctionSpace(self.mesh, "CR", 1)
        marker = fd.Function(space).assign(1.0)
        fd.DirichletBC(space, 0, sub_domain).zero(marker)
        marker.dat.data[...] += 0  # marks the halo stale: a rank need not see the label of a facet that it does not own
        return np.asarray(marker.dat.data_ro_with_halos[nodes_of(space)] == 0)

    def share(self, integral: Any) -> Floats:
        """The measure of this integral's domain within each cell, over the cell's volume."""
        space = fd.FunctionSpace(self.mesh, "DG", 0)
        form = fd.Form([integral.reconstruct(integrand=fd.TestFunction(space), metadata={})])
        return np.asarray(fd.assemble(form).dat.data_ro[nodes_of(space)[:, 0]] / self.volumes)
