"""Check an inequality in two or three dimensions, and split it by its decisions."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ..._core import InputError, Team
from ...forms import Integrand, Operation, describe, family, lowered, mesh_of, own_space, shares_data
from .._reading._decisions import Decisions
from .._reading._fields import steps_within
from .._reading._inequality import IntegralInequality, degrees, terminals
from ._pose import Pose, condition_like, part_at, tensor_of

# UFL lists these families under Sobolev spaces that their functions do not belong to.
_NONCONFORMING = ("Morley", "Mardal-Tai-Winther", "Nonconforming")


def read_pose(inequality: IntegralInequality, decisions: Decisions, fixed: dict[Any, float]) -> Pose:
    """Collective."""
    form, w, bcs = _checked_form(inequality, decisions, fixed)
    pose = Pose(w, *_split(form, decisions, fixed), bcs, inequality.divergences)
    # Only a function that has the form's derivatives can show that the inequality fails.
    for space, order in zip(w.function_space().subspaces, pose.orders, strict=True):
        if order and not _conforms(space, order):
            raise InputError(
                f"F has derivatives of order {order}, which functions in {family(space)} lack across cells, so they "
                "would bound nothing. Use CG for first derivatives and HCT-red on a flat mesh for second ones."
            )
    return pose


def _checked_form(
    inequality: IntegralInequality, decisions: Decisions, fixed: dict[Any, float]
) -> tuple[Any, Any, list[Any]]:
    """The form, its field and its conditions, on a space that is no part of another."""
    F, w, mesh = inequality.F, inequality.w, mesh_of(inequality.w)
    if len(w.subfunctions) > 1:
        F = ufl.replace(F, dict(zip(w.subfunctions, ufl.split(w), strict=True)))
    if degrees(F, inequality.is_field, 2, "is above quadratic in the fields") != {2}:
        raise InputError("In two and three dimensions every term must be quadratic in w. Remove the lower ones.")
    degrees(F, lambda terminal: any(terminal is item for item in decisions.items), 1, "is not affine in the decisions")
    for function in F.coefficients():
        if isinstance(function, Operation):
            raise InputError(
                f"{function} needs an interval. In two and three dimensions, write boundary terms with ds."
            )
        if isinstance(function, fd.Function) and family(function) != "Real" and mesh_of(function) is not mesh:
            raise InputError(f"F uses {describe(function)}, which lives on another mesh than w. Interpolate it.")
        if function is not w and shares_data(function, w, Team(mesh.comm)):
            raise InputError(f"F uses {describe(function)}, a part of w that UFL does not know as one. Use split(w).")
        for item in (*decisions.items, *fixed):
            if isinstance(item, fd.Function) and function is not item and shares_data(function, item, Team(mesh.comm)):
                raise InputError(f"F uses {describe(function)}, which shares its data with a decision. Use that one.")
    for item in decisions.items:
        if isinstance(item, fd.Function) and family(item) != "Real" and item in F.coefficients():
            raise InputError("In two and three dimensions a decision must be a Constant or a Function in R.")
    for bc in inequality.dirichlet_bcs:
        try:
            _ = bc.nodes
        except (LookupError, ValueError) as error:
            raise InputError(f"A boundary condition names no part of this mesh: {error}") from error
    pinned = [bc.function_space() for bc in inequality.dirichlet_bcs] + [
        s for s in own_space(w.function_space()) if s.boundary_set
    ]
    for integral in F.integrals():
        if integral.integral_type().startswith("interior_facet") or integral.ufl_domain() is not mesh:
            raise InputError("F has an integral over dS or over another mesh than w's. Write it with dx and ds.")
        if integral.integral_type() != "cell" and not all(_conforms(space, 1) for space in pinned):
            raise InputError("A restriction or a DirichletBC does not make a discontinuous field zero on ds. Use CG.")
        Integrand(lowered(integral.integrand()), w).require_polynomial()
    if (space := own_space(w.function_space())) is w.function_space():
        return F, w, list(inequality.dirichlet_bcs)
    field, bcs = fd.Function(space), []
    for bc in inequality.dirichlet_bcs:
        steps = steps_within(bc.function_space(), w.function_space()) or ()
        bcs.append(condition_like(bc, part_at(space, steps)))
        bcs[-1].nodes = bc.nodes  # they may be the user's own
    return ufl.replace(F, {w: field}), field, bcs


def _conforms(space: Any, order: int) -> bool:
    element, mesh = space.ufl_element(), space.mesh()
    if order > 2 or any(name in repr(element) for name in _NONCONFORMING):
        return False
    is_flat = mesh.is_piecewise_linear_simplex_domain() and mesh.geometric_dimension == mesh.topological_dimension
    return element in ufl.H1 if order == 1 else element in ufl.H2 and is_flat


def _split(form: Any, decisions: Decisions, fixed: dict[Any, float]) -> tuple[Any, list[Any]]:
    """The variables that occur, after the number one, and the form that each multiplies."""
    replacements = {parameter: fd.Constant(value) for parameter, value in fixed.items()}
    symbols: dict[int, Any] = {}
    for index, item in enumerate(decisions.items):
        if any(item is terminal for terminal in terminals(form)):
            own = [ufl.variable(fd.Constant(0.0)) for _ in range(decisions.shapes[index][0])]
            symbols |= {decisions.variables(index, component)[0]: symbol for component, symbol in enumerate(own)}
            replacements[item] = tensor_of(own, item.ufl_shape)
    form = ufl.replace(form, replacements)
    parts = {0: form} | {variable: expand_derivatives(ufl.diff(form, symbol)) for variable, symbol in symbols.items()}
    parts = {variable: part for variable, part in parts.items() if not part.empty()}
    return np.array(list(parts)), list(parts.values())
