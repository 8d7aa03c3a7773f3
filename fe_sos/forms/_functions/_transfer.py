"""Carry a Function to another mesh or element."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from scipy.spatial import KDTree

from ..._core import Floats, InputError, Team
from ._conditions import apply_conditions, read_conditions
from ._spaces import (
    CONTINUOUS,
    SMOOTH,
    check_simple_elements,
    check_unknown,
    family,
    interpolate_into,
    local_values,
    mesh_of,
    owned_dofs,
    set_owned,
)

_REACH = 0.25  # how far a node may lie outside the old mesh, relative to the diagonal of that mesh's bounding box


def transfer(start: Any, u: Any, bcs: Any = None) -> None:
    """Interpolate ``start`` into u and apply the boundary conditions. Collective; an error leaves u unchanged.

    The meshes need not be nested, and their boundaries may differ a little: just outside the old mesh, ``start`` is
    extrapolated, and further out it has the value of its nearest node.
    """
    check_unknown(u)
    check_simple_elements(u)
    if not isinstance(start, fd.Function):
        raise InputError(f"start must be a firedrake.Function, not {type(start).__name__}.")
    source, target = mesh_of(start), mesh_of(u)
    team = Team(target.comm)
    conditions = read_conditions(bcs, u, team)
    _check_compatible(start, u, team)

    components = [part[index] if index else part for part in start.subfunctions for index in np.ndindex(part.ufl_shape)]
    if any(family(space) in SMOOTH and space.value_shape for space in start.function_space()):
        # TSFC forgets that a vector of these elements needs the mesh's geometry.
        geometry = fd.Constant(0.0) * fd.SpatialCoordinate(source)[0]
        components = [component + geometry for component in components]
    result = fd.Function(u.function_space())
    for part in result.subfunctions:
        size = part.function_space().value_size
        values, components = ufl.as_vector(components[:size]), components[size:]
        if source is not target:
            values = _across_meshes(values, start, part.function_space(), team)
        interpolate_into(part, ufl.as_tensor(np.fromiter(values, object).reshape(part.ufl_shape).tolist()))
    apply_conditions(conditions, result, team)
    set_owned(u, local_values(result)[owned_dofs(u.function_space())])


def _check_compatible(start: Any, u: Any, team: Team) -> None:
    source, target = mesh_of(start), mesh_of(u)
    have, need = (f.function_space().value_size for f in (start, u))
    if have != need:
        raise InputError(f"start has {have} components and u has {need}. They must have the same number.")
    if source.geometric_dimension != target.geometric_dimension or source.extruded:
        raise InputError("start lives on a mesh of another dimension or an extruded one. Use a mesh of u's domain.")
    team.require(source.comm.size == team.size, "start and u live on different communicators. Use one for both meshes.")
    finite = all(np.isfinite(part.dat.data_ro).all() for part in start.subfunctions)
    team.require(finite, "start holds NaN or infinite values. Start from a finite Function.")


def _across_meshes(values: Any, start: Any, space: Any, team: Team) -> Any:
    """The values as a Lagrange Function on the space's mesh: Firedrake can evaluate only such elements anywhere."""
    (size,) = values.ufl_shape
    degree = max(part.ufl_element().degree() for part in start.subfunctions)
    # With nodes on the cells' edges, this copy of a macro-element is exact along them.
    old = fd.Function(fd.VectorFunctionSpace(mesh_of(start), "DG", degree, dim=size, variant="equispaced"))
    old.interpolate(values)
    name = "CG" if family(space) in CONTINUOUS + SMOOTH else "DG"
    new = fd.Function(fd.VectorFunctionSpace(space.mesh(), name, space.ufl_element().degree(), dim=size))
    new.interpolate(old, allow_missing_dofs=True, default_missing_val=np.nan)
    missing = np.isnan(new.dat.data_ro.reshape(-1, size)).any(axis=1)
    if team.any(missing.any()):
        nearest = _nearest_values(old, _node_positions(new)[missing], team)
        new.dat.data.reshape(-1, size)[missing] = nearest
    return new


def _node_positions(function: Any) -> Floats:
    mesh = mesh_of(function)
    space = fd.VectorFunctionSpace(mesh, function.ufl_element().sub_elements[0])
    positions = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh))
    return positions.dat.data_ro.reshape(-1, mesh.geometric_dimension)


def _nearest_values(old: Any, points: Floats, team: Team) -> Floats:
    """The values at the nearest nodes of any rank."""
    nodes, (size,) = _node_positions(old), old.ufl_shape
    requests = team.gather(points)
    distances, nearest = KDTree(nodes).query(np.concatenate(requests))
    values = np.vstack([old.dat.data_ro.reshape(-1, size), np.zeros(size)])[nearest]  # a rank may have no nodes
    all_distances, all_values = np.array(team.gather(distances)), np.array(team.gather(values))
    low = np.min(team.gather(nodes.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(team.gather(nodes.max(axis=0, initial=-np.inf)), axis=0)
    if all_distances.min(axis=0).max() > _REACH * np.linalg.norm(high - low):
        raise InputError("u's mesh reaches far outside the mesh of start. Both must cover the same domain.")
    mine = sum(map(len, requests[: team.rank])) + np.arange(len(points))
    return all_values[all_distances.argmin(axis=0)[mine], mine]
