"""Strong boundary conditions."""

from functools import cached_property, reduce
from typing import Any

import firedrake as fd
import numpy as np

from ..._core import InputError, Team, listed
from ._spaces import CONTINUOUS, DISCONTINUOUS, SMOOTH, depends_on, family

if not hasattr(fd.DirichletBC, "parent_function_space"):
    raise ImportError("fe_sos needs Firedrake 2026.10.0 or later. Upgrade it, or start the command with ./run.")


class Clamped(fd.DirichletBC):
    """Fix the value and derivative DOFs on a part of the boundary to zero.

    On Hermite intervals and ``HCT-red`` this imposes u = 0 and grad u = 0. CG has no derivative DOFs, so there it
    imposes u = 0 alone. It can be used wherever a `firedrake.DirichletBC` can, except that `firedrake.homogenize`
    returns a plain DirichletBC: a Clamped is homogeneous already, so pass it on as it is.

    Parameters
    ----------
    V : FunctionSpace
        The function space, or a subspace or component of it.
    sub_domain : str, int or tuple
        ``"on_boundary"``, a boundary id, or several ids.

    Raises
    ------
    InputError
        If the space is mixed, or its element cannot be clamped.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> V = FunctionSpace(UnitIntervalMesh(4), "Hermite", 3)
    >>> len(fe_sos.Clamped(V, "on_boundary").nodes)  # a value and a slope at each end
    4
    """

    def __init__(self, V: Any, sub_domain: Any) -> None:
        if not isinstance(V, fd.functionspaceimpl.WithGeometry):
            raise InputError(f"Clamped needs a function space, not {type(V).__name__}.")
        if len(V) > 1:
            raise InputError("A mixed space cannot be clamped as a whole. Use Clamped(V.sub(i), ...) on each part.")
        if family(V) not in CONTINUOUS + SMOOTH or (family(V) == "Hermite" and V.mesh().topological_dimension > 1):
            raise InputError(f"The element {family(V)} cannot be clamped. Use CG, Hermite on intervals, or HCT-red.")
        super().__init__(V, 0, sub_domain)

    @cached_property
    def nodes(self) -> Any:
        """All nodes on the boundary. DirichletBC leaves out the derivatives of Hermite elements."""
        boundary_nodes = self.function_space().boundary_nodes
        # As in DirichletBC, a nested tuple of ids means the edge or corner where they meet.
        meetings = [part if isinstance(part, list | tuple) else [part] for part in self.sub_domain]
        return np.unique(np.concatenate([reduce(np.intersect1d, map(boundary_nodes, ids)) for ids in meetings]))

    def reconstruct(self, *args: Any, **kwargs: Any) -> "Clamped | None":
        """Make a changed copy as DirichletBC does, which itself would call the constructor with a boundary value.

        Parameters
        ----------
        *args, **kwargs
            Those of `firedrake.DirichletBC.reconstruct`.

        Returns
        -------
        Clamped or None
            None where a DirichletBC gives None.
        """
        plain = fd.DirichletBC(self.function_space(), self._original_arg, self.sub_domain).reconstruct(*args, **kwargs)
        if plain is None:
            return None
        clamped = Clamped(plain.function_space(), plain.sub_domain)
        clamped.set_value(plain._original_arg)
        return clamped


def read_conditions(bcs: Any, u: Any, team: Team) -> tuple[Any, ...]:
    """None, one or several conditions as a tuple, checked against u. Collective."""
    conditions = tuple(listed(bcs))
    for bc in conditions:
        if not isinstance(bc, fd.DirichletBC):
            raise InputError(f"bcs must be None, a DirichletBC or Clamped, or a list of them, not {type(bc).__name__}.")
        if bc.parent_function_space != u.function_space():
            raise InputError("A boundary condition is on another space than u. Build it on u's space V or on V.sub(i).")
        if family(bc.function_space()) in DISCONTINUOUS:
            raise InputError("A DG space has no boundary DOFs for a DirichletBC to fix. Add a penalty on ds instead.")
        if depends_on([bc._original_arg, bc._function_arg], u, team):
            raise InputError("A boundary value depends on u. Use a copy, u.copy(deepcopy=True), for its present value.")
        try:
            _ = bc.nodes
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"The boundary {bc.sub_domain} is not a part of this mesh: {error}") from error
    return conditions


def apply_conditions(conditions: tuple[Any, ...], function: Any, team: Team) -> None:
    """Write the current boundary values into a scratch Function that is finite elsewhere. Collective."""
    for bc in conditions:
        bc.apply(function)
    # Asking for write access marks the halos stale, so that the owners' values are the ones that count.
    finite = [np.isfinite(part.dat.data).all() for part in function.subfunctions]
    team.require(all(finite), "A boundary value is NaN or infinite. Check the data of the boundary conditions.")
