"""Which function spaces are supported, and how Firedrake stores their DOFs."""

from typing import Any

import firedrake as fd
import numpy as np
from ufl.algorithms import extract_coefficients
from ufl.classes import Expr

from ..._core import Floats, InputError, Ints, Team, offsets
from ._entities import cell_nodes

CONTINUOUS = ("Lagrange", "Q")
SMOOTH = ("Hermite", "Reduced-Hsieh-Clough-Tocher")  # these have derivative DOFs
DISCONTINUOUS = ("Discontinuous Lagrange", "DQ")
_NONCONFORMING = (*DISCONTINUOUS, "Crouzeix-Raviart")


def check_function(function: Any, name: str) -> None:
    if not isinstance(function, fd.Function):
        kind = type(function).__name__
        raise InputError(f"{name} must be a firedrake.Function, not {kind}. Use a vector or mixed space for several.")
    if fd.utils.complex_mode:
        raise InputError("Complex numbers have no order. Use a real build, with real and imaginary parts as fields.")
    if function.dat.dtype != np.float64:
        raise InputError(f"{name} holds {function.dat.dtype} values. It must hold double precision numbers.")


def check_unknown(u: Any) -> None:
    """Refuse anything but a real Function in a supported space."""
    check_function(u, "u")
    for space in u.function_space():
        mesh = space.mesh()
        if mesh is not mesh_of(u):
            raise InputError("The parts of u live on different meshes. Put them all on one.")
        if isinstance(mesh.topology, fd.mesh.VertexOnlyMeshTopology):
            raise InputError("u lives on a VertexOnlyMesh, which is not supported. Use a mesh with cells.")
        if mesh.extruded and (mesh.variable_layers or mesh.extruded_periodic):
            raise InputError("Extruded meshes that are periodic or have variable layers are not supported. Use others.")
        if family(space) == "Real":
            raise InputError(
                "u has a part in the space R, which couples all cells. Make that part a Constant and vary it yourself."
            )


def check_simple_elements(u: Any, hint: str = "") -> None:
    """Refuse all but the elements whose DOFs are known to be values, means or slopes."""
    for space in u.function_space():
        mesh, name = space.mesh(), family(space)
        if not is_simple(space):
            raise InputError(
                f"The element {name} on {mesh.ufl_cell().cellname} cells is not supported. "
                f"Use CG, DG, Crouzeix-Raviart, Hermite on intervals, or HCT-red.{hint}"
            )


def is_simple(space: Any) -> bool:
    if family(space) == "Hermite":
        return bool(space.mesh().topological_dimension == 1)
    if family(space) == "TensorProductElement":  # on an extruded mesh
        element = space.ufl_element()
        factors = (element.sub_elements[0] if space.value_shape and element.sub_elements else element).factor_elements
        return all(factor.family() in CONTINUOUS + DISCONTINUOUS for factor in factors)
    return family(space) in CONTINUOUS + SMOOTH + _NONCONFORMING


def mesh_of(function: Any) -> Any:
    return function.subfunctions[0].function_space().mesh()


def family(space: Any) -> str:
    return space.ufl_element().family()


def boundary_set(space: Any) -> Any:
    """The boundary ids that a restricted space, or a component of one, leaves out."""
    return (space if space.component is None else space.parent).boundary_set


def own_space(space: Any) -> Any:
    """An equal space that is no part of another. Firedrake assembles a new Function on a component wrongly."""
    if space.component is None and (space.parent is None or len(space.parent) == 1):
        return space
    own, marks = fd.FunctionSpace(space.mesh(), space.ufl_element()), boundary_set(space)
    return fd.RestrictedFunctionSpace(own, boundary_set=marks) if marks else own


def space_of(mesh: Any, name: str, degree: int, shape: tuple[int, ...], symmetry: Any = None) -> Any:
    """The scalar, vector or tensor space of a family."""
    if len(shape) > 1:
        return fd.TensorFunctionSpace(mesh, name, degree, shape=shape, symmetry=symmetry)
    return fd.VectorFunctionSpace(mesh, name, degree, dim=shape[0]) if shape else fd.FunctionSpace(mesh, name, degree)


def derivative_limit(space: Any, broken: bool) -> int:
    """The highest order of derivative that means something in an energy. A ``broken`` one has terms for the jumps."""
    name = family(space)
    return (
        1 if name in CONTINUOUS and not broken else 2 if name in SMOOTH else int(np.max(space.ufl_element().degree()))
    )


def local_values(function: Any) -> Floats:
    """A copy of the *local* DOFs: each subspace's owned ones and then its halo. Collective."""
    return np.concatenate([part.dat.data_ro_with_halos.ravel() for part in function.subfunctions])


def local_offsets(V: Any) -> Ints:
    """Where each subspace starts among the local DOFs."""
    return offsets(np.array([space.node_set.total_size * space.block_size for space in V]))


def owned_dofs(V: Any) -> Ints:
    """The local DOFs that this rank owns."""
    sizes = [space.node_set.size * space.block_size for space in V]
    return np.concatenate([start + np.arange(size) for start, size in zip(local_offsets(V), sizes, strict=False)])


def set_owned(function: Any, values: Floats) -> None:
    """Overwrite the owned DOFs. Firedrake refreshes the halo when it is next read."""
    start = 0
    for part in function.subfunctions:
        data = part.dat.data
        data[...] = values[start : start + data.size].reshape(data.shape)
        start += data.size


def cell_dofs(V: Any, cells: Ints) -> Ints:
    """The local DOFs of each of these cells."""
    tables = []
    for space, start in zip(V, local_offsets(V), strict=False):
        nodes = cell_nodes(space, cells).astype(np.int64)
        dofs = start + nodes[:, :, None] * space.block_size + np.arange(space.block_size)
        tables.append(dofs.reshape(len(nodes), nodes.shape[1] * space.block_size))
    return np.hstack(tables)


def left_out_dofs(V: Any) -> Ints:
    """The local DOFs that restricted spaces keep from Firedrake's solvers."""
    parts = zip(V, local_offsets(V), strict=False)
    found = [start + np.flatnonzero(space.dof_dset.lgmap.indices < 0) for space, start in parts if space.boundary_set]
    return np.concatenate([np.zeros(0, np.int64), *found])


def storage_factors(V: Any) -> Floats:
    """Per local DOF, the stored value over the physical one: the cell size for a derivative, mostly 1. Collective."""
    parts = []
    for space in V:
        factors = np.ones(space.node_set.total_size)
        if family(space) in SMOOTH:
            sizes = space.mesh().cell_sizes
            at_vertices = sizes.dat.data_ro_with_halos[sizes.function_space().cell_node_list]
            for vertex, (_, *derivatives) in space.finat_element.entity_dofs()[0].items():
                factors[space.cell_node_list[:, derivatives]] = at_vertices[:, [vertex]]
        elif family(space) == "Crouzeix-Raviart" and space.ufl_element().degree() == 1:
            factors /= _facet_mean(space)
        parts.append(np.repeat(factors, space.block_size))
    return np.concatenate(parts)


def interpolate_into(target: Any, expression: Any) -> None:
    """Interpolate on one mesh, also into the elements with derivative DOFs, which Firedrake can only project into."""
    space = target.function_space()
    if family(space) not in SMOOTH:
        target.interpolate(expression)
        return
    mesh = space.mesh()
    at_vertices = fd.Function(fd.FunctionSpace(mesh, space.ufl_element().reconstruct(family="CG", degree=1)))
    vertices = at_vertices.function_space().cell_node_list
    values = np.zeros((space.node_set.total_size, space.block_size))
    for slot, derivative in enumerate([expression, *map(expression.dx, range(mesh.topological_dimension))]):
        found = local_values(at_vertices.interpolate(derivative)).reshape(-1, space.block_size)
        for vertex, dofs in space.finat_element.entity_dofs()[0].items():
            values[space.cell_node_list[:, dofs[slot]]] = found[vertices[:, vertex]]
    set_owned(target, values.ravel() * storage_factors(space))


def _facet_mean(space: Any) -> float:
    """The mean of a Crouzeix-Raviart basis function over its own facet, which FIAT does not normalize to one."""
    element = getattr(space.finat_element, "base_element", space.finat_element).fiat_equivalent
    vertices = np.array(element.ref_el.vertices)
    (values,) = element.tabulate(0, [vertices.mean(axis=0)]).values()
    return float(values.sum())


def shares_data(function: Any, u: Any, team: Team) -> bool:
    """Whether changing u changes the function, as for u.sub(i) and shallow copies. Collective."""
    if not isinstance(function, fd.Function):
        return False
    pairs = [(a.dat.data_ro, b.dat.data_ro) for a in function.subfunctions for b in u.subfunctions]
    return team.any(any(np.may_share_memory(a, b) for a, b in pairs))


def depends_on(expression: Any, u: Any, team: Team) -> bool:
    """Whether a UFL expression, or nested sequences of them, reads u's data. Collective."""
    if isinstance(expression, list | tuple):
        return any(depends_on(entry, u, team) for entry in expression)
    if not isinstance(expression, Expr):
        return False
    return any(shares_data(function, u, team) for function in extract_coefficients(expression))
