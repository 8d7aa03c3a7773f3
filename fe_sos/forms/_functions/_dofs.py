"""The variables of a problem: the free DOFs of a Function."""

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..._core import Bools, Floats, InputError, Ints, Sharing, Team, listed
from ...polynomials import ABSENT
from ._conditions import apply_conditions, read_conditions
from ._entities import cell_nodes, find_entities, owned_cells
from ._spaces import (
    cell_dofs,
    check_unknown,
    left_out_dofs,
    local_offsets,
    local_values,
    mesh_of,
    own_space,
    owned_dofs,
    set_owned,
    storage_factors,
)


class DofMap:
    """The free DOFs of this rank's owned cells, in physical units and in the order of their global ids.

    The DOFs that a restricted space leaves out are fixed too, at u's values where no condition sets them.
    Construction and all methods but `ids_of` and `places_in_node` are collective.

    Attributes
    ----------
    u, space, conditions
        The unknown, its function space, and the boundary conditions as a tuple.
    size
        The number of variables on this rank.
    sharing
        Which of them other ranks hold too.
    global_ids, subspace
        Per variable, its number among all DOFs of the space, and its part of a mixed space.
    ghosts
        The variables include the DOFs of the cells across this rank's interior facets, as integrals over dS need.
    slots, factors, ids
        Per local DOF its index into ``concatenate([x, fixed_values()])``, or -1 if this rank has no use for it; the
        value that Firedrake stores over the physical one; and its number among all DOFs.
    """

    def __init__(self, u: Any, bcs: Any = None, ghosts: bool = False) -> None:
        check_unknown(u)
        self.u, self.space = u, u.function_space()
        self.team = Team(mesh_of(u).comm)
        self.ghosts = ghosts or self.team.size == 1
        self.conditions = read_conditions(bcs, u, self.team)
        self._owned, self._left_out = owned_dofs(self.space), left_out_dofs(self.space)
        self._result_space = self.space if self.space.component is None else own_space(self.space)
        self._scratch = fd.Function(self.space)
        self.factors: Floats = storage_factors(self.space)
        self.ids: Ints = self._number_globally()

        held, fixed = self._held(), self._fixed()
        dofs = np.flatnonzero(held & ~fixed)
        self._dofs = dofs[np.argsort(self.ids[dofs], kind="stable")]
        self._fixed_dofs = np.flatnonzero(held & fixed)
        self.variable_factors: Floats = self.factors[self._dofs]
        self.size = len(dofs)
        self.slots: Ints = np.full(len(self.ids), ABSENT, np.int64)
        self.slots[self._dofs] = np.arange(self.size)
        self._variables = self.slots.copy()
        self.slots[self._fixed_dofs] = self.size + np.arange(len(self._fixed_dofs))

        self.global_ids: Ints = self.ids[self._dofs]
        self.subspace: Ints = np.searchsorted(local_offsets(self.space), self._dofs, side="right") - 1
        self.sharing = self._find_sharing()

    @cached_property
    def cell_variables(self) -> Ints:
        """Per owned cell and local DOF the variable, or -1 where the DOF is fixed."""
        return self._variables[cell_dofs(self.space, owned_cells(mesh_of(self.u)).cells[:, 0])]

    def fixed_values(self) -> Floats:
        """The current values of this rank's fixed DOFs, in physical units."""
        return self._boundary_values()[self._fixed_dofs] / self.factors[self._fixed_dofs]

    def places_in_node(self, part: int) -> Ints:
        """Which of its node's DOFs each variable is. Only the entries of this subspace mean anything."""
        return (self._dofs - local_offsets(self.space)[part]) % self.space.subspaces[part].block_size

    @property
    def components(self) -> Ints:
        """Each variable's place in its node, counted on through the parts of a mixed space."""
        sizes = np.array([part.block_size for part in self.space.subspaces])
        places = (self._dofs - local_offsets(self.space)[self.subspace]) % sizes[self.subspace]
        return (np.cumsum(sizes) - sizes)[self.subspace] + places

    def read(self, function: Any) -> Floats:
        """The consistent vector of a Function's variables."""
        return self.read_stored(function) / self.variable_factors

    def read_stored(self, function: Any) -> Floats:
        """The same, as Firedrake stores them: times the `variable_factors`."""
        self._check_space(function)
        return local_values(function)[self._dofs]

    def write(self, x: Floats, function: Any, within: Floats | None = None) -> None:
        """Set the free DOFs from a consistent vector, and the fixed ones to the current boundary values.

        Storing rounds, so a point that obeys some `Bounds` still does only if it is kept ``within`` their ``stored``.
        """
        self._check_space(function)
        self.check_vector(x, "The vector of variables")
        set_owned(function, self._stored(x, within)[self._owned])
        local_values(function)  # refreshes the halos

    def function(self, x: Floats, name: str, within: Floats | None = None) -> Any:
        """A new Function with these variables. If u is a component of another, it has a space of its own."""
        function = fd.Function(self._result_space, name=name)
        self.write(x, function, within)
        return function

    def ids_of(self, dofs: Any) -> Ints:
        """The global ids of indices into the flattened ``u.dat.data_with_halos`` of all subspaces in turn.

        This does not communicate: call it inside `Team.shared_errors`.
        """
        try:
            indices = np.asarray(dofs)
        except ValueError as error:
            raise InputError("DOF indices must form an array of integers.") from error
        if indices.size and indices.dtype.kind not in "iu":
            raise InputError(f"DOF indices must be integers, not {indices.dtype}.")
        outside = indices[(indices < 0) | (indices >= len(self.ids))]
        if outside.size:
            raise InputError(f"The DOF index {outside[0]} is out of range: u has {len(self.ids)} DOFs on this rank.")
        return self.ids[indices.astype(np.int64)]

    def frame(self, centre: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """Both extended by the fixed DOFs, which ``centre + scale * z`` then leaves at their values."""
        fixed = self.fixed_values()
        return np.append(centre, fixed), np.append(scale, np.zeros(len(fixed)))

    def check_vector(self, x: Floats, name: str) -> None:
        self.team.require(np.shape(x) == (self.size,), f"{name} must have one entry per free DOF.")

    def _check_space(self, function: Any) -> None:
        if not isinstance(function, fd.Function) or function.function_space() not in (self.space, self._result_space):
            raise InputError("Expected a Function in the same space as u. Interpolate it into that space first.")

    def _stored(self, x: Floats, within: Floats | None = None) -> Floats:
        values, free = self._boundary_values(), x * self.variable_factors
        values[self._dofs] = free if within is None else np.clip(free, *within)
        return values

    def _boundary_values(self) -> Floats:
        """At all local DOFs, of which only the fixed ones mean anything."""
        start = np.zeros(len(self.ids))
        if any(space.boundary_set for space in self.space):
            start[self._left_out] = local_values(self.u)[self._left_out]
        elif not self.conditions:
            return start
        set_owned(self._scratch, start[self._owned])
        # Checked again because DirichletBC.set_value may have brought in u since.
        apply_conditions(read_conditions(self.conditions, self.u, self.team), self._scratch, self.team)
        return local_values(self._scratch)

    def _spread(self, owned_values: Any) -> Floats:
        """The owners' values at all local DOFs."""
        set_owned(self._scratch, owned_values)
        return local_values(self._scratch)

    def _held(self) -> Bools:
        mesh = mesh_of(self.u)
        held = self._in_cells(owned_cells(mesh).cells)
        self.team.require(
            held[self._owned].all(), "The mesh has a vertex or edge that belongs to no cell. Remove it from the mesh."
        )
        if self.ghosts and self.team.size > 1:
            kind = "interior_facet_vert" if mesh.extruded else "interior_facet"
            cells = find_entities(mesh, kind, ("everywhere",), ()).cells
            self.team.require(
                (cells >= 0).all(), "Integrals over dS need a mesh whose ranks overlap. Use the default distribution."
            )
            held |= self._in_cells(cells[cells >= len(owned_cells(mesh))])
        return held

    def _in_cells(self, cells: Ints) -> Bools:
        parts = []
        for space in self.space:
            nodes = np.zeros(space.node_set.total_size, bool)
            nodes[cell_nodes(space, cells)] = True
            parts.append(np.repeat(nodes, space.block_size))
        return np.concatenate(parts)

    def _number_globally(self) -> Ints:
        """Subspace by subspace, and within each rank by rank."""
        counts = np.array(self.team.gather([space.node_set.size * space.block_size for space in self.space]))
        starts = (np.cumsum(counts.T) - counts.T.ravel()).reshape(counts.T.shape)[:, self.team.rank]
        ids = [start + np.arange(count) for start, count in zip(starts, counts[self.team.rank], strict=True)]
        return self._spread(np.concatenate(ids)).astype(np.int64)

    def _fixed(self) -> Any:
        # A rank need not see the facet that fixes a DOF of its halo, so the owners decide.
        marker = fd.Function(self.space)
        for bc in self.conditions:
            bc.set(marker, 1.0)
        marks = local_values(marker)
        marks[self._left_out] = 1.0
        return self._spread(marks[self._owned]) != 0

    def _find_sharing(self) -> Sharing:
        """A variable is shared exactly if some rank holds it without owning it, so only those ids are exchanged."""
        if self.team.size == 1:
            return Sharing(self.team)
        borrowed = self.global_ids[~np.isin(self._dofs, self._owned, kind="table")]
        candidates = np.flatnonzero(np.isin(self.global_ids, np.concatenate(self.team.gather(borrowed))))
        return Sharing.from_keys(self.team, candidates, self.global_ids[candidates, None])


def dofs_for(J: Any, u: Any, bcs: Any = None, constraints: Any = ()) -> DofMap:
    """The DOF map with ghosts if the energy or a constraint has an integral over dS. Collective.

    Constraints may be given as such or as their expressions. Whatever is not a form is left for others to refuse.
    """
    stated = [J, *(getattr(constraint, "expression", constraint) for constraint in listed(constraints))]
    kinds = {integral.integral_type() for form in stated if isinstance(form, ufl.Form) for integral in form.integrals()}
    return DofMap(u, bcs, ghosts=any(kind.startswith("interior_facet") for kind in kinds))
