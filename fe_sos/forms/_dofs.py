"""The variables of a problem: the free DOFs of a Function."""

from typing import Any

import firedrake as fd
import numpy as np

from .._arrays import Floats, Ints
from .._errors import InputError
from .._parallel import Sharing, Team
from ..polynomials import ABSENT
from ._conditions import apply_conditions, read_conditions
from ._spaces import (
    cell_dofs,
    check_unknown,
    local_offsets,
    local_values,
    mesh_of,
    owned_dofs,
    set_owned,
    storage_factors,
)


class DofMap:
    """The free DOFs of this rank's owned cells, in physical units and in the order of their global ids.

    Construction and all methods but `variables_of` are collective.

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
    cell_variables
        Per owned cell and local DOF the variable, or -1 where a boundary condition fixes the DOF.
    cell_factors
        Per owned cell and local DOF, the value that Firedrake stores over the physical one.
    """

    def __init__(self, u: Any, bcs: Any = None) -> None:
        check_unknown(u)
        self.u, self.space = u, u.function_space()
        self.team = Team(mesh_of(u).comm)
        self.conditions = read_conditions(bcs, u, self.team)
        self._owned, self._cell_dofs = owned_dofs(self.space), cell_dofs(self.space)
        self._factors = storage_factors(self.space)

        ids, free = self._number_globally(), ~self._fixed()
        held = np.zeros(len(ids), bool)
        held[self._cell_dofs] = True
        self.team.require(
            held[self._owned].all(), "The mesh has a vertex or edge that belongs to no cell. Remove it from the mesh."
        )
        dofs = np.flatnonzero(held & free)
        self._dofs = dofs[np.argsort(ids[dofs])]
        self.size = len(dofs)
        self._variables = np.full(len(ids), ABSENT, np.int64)
        self._variables[self._dofs] = np.arange(self.size)

        self.global_ids: Ints = ids[self._dofs]
        self.subspace: Ints = np.searchsorted(local_offsets(self.space), self._dofs, side="right") - 1
        self.cell_variables: Ints = self._variables[self._cell_dofs]
        self.cell_factors: Floats = self._factors[self._cell_dofs]
        self.sharing = self._find_sharing()

    def read(self, function: Any) -> Floats:
        """The consistent vector of a Function's variables."""
        self._check_space(function)
        return local_values(function)[self._dofs] / self._factors[self._dofs]

    def write(self, x: Floats, function: Any) -> None:
        """Set the free DOFs from a consistent vector, and the fixed ones to the current boundary values."""
        self._check_space(function)
        self.check_vector(x, "The vector of variables")
        values = self._boundary_values()
        values[self._dofs] = x * self._factors[self._dofs]
        set_owned(function, values[self._owned])
        local_values(function)  # refreshes the halos

    def variables_of(self, dofs: Any) -> Ints:
        """The variables, -1 if fixed, of indices into the flattened ``u.dat.data`` of all subspaces in turn.

        This does not communicate: call it inside `Team.shared_errors`.
        """
        try:
            indices = np.asarray(dofs)
        except ValueError as error:
            raise InputError("DOF indices must form an array of integers.") from error
        if indices.size and indices.dtype.kind not in "iu":
            raise InputError(f"DOF indices must be integers, not {indices.dtype}.")
        outside = indices[(indices < 0) | (indices >= len(self._owned))]
        if outside.size:
            raise InputError(f"The DOF index {outside[0]} is out of range: u has {len(self._owned)} DOFs on this rank.")
        return self._variables[self._owned[indices.astype(np.int64)]]

    def cell_values(self, x: Floats) -> Floats:
        """What `write` would store, per owned cell and local DOF."""
        values = self._boundary_values()
        values[self._dofs] = x * self._factors[self._dofs]
        return values[self._cell_dofs]

    def check_vector(self, x: Floats, name: str) -> None:
        self.team.require(np.shape(x) == (self.size,), f"{name} must have one entry per free DOF.")

    def _check_space(self, function: Any) -> None:
        if not isinstance(function, fd.Function) or function.function_space() != self.space:
            raise InputError("Expected a Function in the same space as u. Interpolate it into that space first.")

    def _boundary_values(self) -> Floats:
        scratch = fd.Function(self.space)
        # Checked again because DirichletBC.set_value may have brought in u since.
        apply_conditions(read_conditions(self.conditions, self.u, self.team), scratch, self.team)
        return local_values(scratch)

    def _spread(self, owned_values: Any) -> Floats:
        """The owners' values at all local DOFs."""
        scratch = fd.Function(self.space)
        set_owned(scratch, owned_values)
        return local_values(scratch)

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
        return self._spread(local_values(marker)[self._owned]) != 0

    def _find_sharing(self) -> Sharing:
        """A variable is shared exactly if some rank holds it without owning it, so only those ids are exchanged."""
        borrowed = self.global_ids[~np.isin(self._dofs, self._owned, kind="table")]
        candidates = np.flatnonzero(np.isin(self.global_ids, np.concatenate(self.team.gather(borrowed))))
        return Sharing.from_keys(self.team, candidates, self.global_ids[candidates, None])
