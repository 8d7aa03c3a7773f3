"""The user's Function: what its space allows, and how a trajectory gets into it or into a finer one."""

from typing import Any

import firedrake as fd
import numpy as np

from ..._core import Floats, InputError
from ...forms import CONTINUOUS, NODAL, IntervalCells, basis_series, check_function, family, mesh_of, space_of
from ._model import Trajectory

MAX_DEGREE = 200
_WORST_CONDITION = 1e4  # of the element's basis: beyond it, storing a trajectory would spoil its feasibility


class Unknown:
    """Lists the degree and continuity of each stored component. Collective."""

    def __init__(self, x: Any) -> None:
        check_function(x, "x")
        self.function, self.cells = x, IntervalCells(mesh_of(x))
        self.degrees: list[int] = []
        self.continuous: list[bool] = []
        for space in x.function_space():
            if space.mesh() is not self.cells.mesh:
                raise InputError("The parts of x live on different meshes. Put them all on one.")
            if family(space) not in NODAL or space.boundary_set:
                raise InputError(
                    f"The space of x, with the element {family(space)}, is not supported. Use a full CG or DG space. "
                    "A constant is a CG1 unknown with Zero(x.dx(0))."
                )
            degree = space.ufl_element().degree()
            if degree > MAX_DEGREE:
                raise InputError(f"The degree {degree} of x exceeds {MAX_DEGREE}. Use more cells instead.")
            if np.linalg.cond(basis_series(space)) > _WORST_CONDITION:
                raise InputError(f"The basis of x is ill-conditioned at degree {degree}. Use the default variant.")
            self.degrees += [degree] * space.block_size
            self.continuous += [family(space) in CONTINUOUS] * space.block_size

    def write(self, trajectory: Trajectory) -> None:
        start = 0
        for part in self.function.subfunctions:
            count = part.function_space().block_size
            self.cells.write(part, np.array(trajectory[start : start + count]))
            start += count

    def refined(self, vertices: Floats, raised: int) -> "Unknown":
        """A new Function of the same kind on these vertices, with its degrees raised by so much."""
        mesh = self.cells.mesh
        if len(vertices) > len(self.cells.vertices):
            mesh = fd.IntervalMesh(len(vertices) - 1, len(vertices) - 1, comm=mesh.comm)
            coordinates = mesh.coordinates.dat.data
            coordinates[...] = vertices[np.rint(coordinates).astype(int)]
        spaces = [_similar(space, mesh, raised) for space in self.function.function_space()]
        space = fd.MixedFunctionSpace(spaces) if len(spaces) > 1 else spaces[0]
        return Unknown(fd.Function(space, name=self.function.name()))


def _similar(space: Any, mesh: Any, raised: int) -> Any:
    element, shape = space.ufl_element(), space.value_shape
    name, degree = "CG" if family(space) in CONTINUOUS else "DG", element.degree() + raised
    return space_of(mesh, name, degree, shape, (len(shape) > 1 and element.symmetry()) or None)
