"""Check an energy form, and split it into the integrals that Firedrake would compile."""

from functools import cached_property
from typing import Any

import firedrake as fd
import ufl
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_restrictions import apply_restrictions
from ufl.algorithms.compute_form_data import preprocess_form
from ufl.classes import BaseFormOperator, CoordinateDerivative, Restricted
from ufl.domain import extract_domains

from ..._core import InputError, Team
from .._expressions._integrand import Integrand
from .._expressions._texts import describe
from .._functions._dofs import DofMap
from .._functions._entities import find_entities
from .._functions._spaces import mesh_of, shares_data
from ._quadrature import grouped_integrals, quadrature_rule
from ._tabulation import Tabulator

_KINDS = ("cell", "exterior_facet", "interior_facet")
_EXTRUDED_KINDS = (
    "cell",
    *(f"exterior_facet_{place}" for place in ("bottom", "top", "vert")),
    *(f"interior_facet_{place}" for place in ("horiz", "vert")),
)


class Integral:
    """One integrand with one quadrature rule, over some cells or facets."""

    def __init__(self, integral: Any, grouped: Any, u: Any) -> None:
        kind = integral.integral_type()
        self.joins_cells: bool = kind.startswith("interior_facet")
        self.integrand = Integrand(_restricted(integral) if self.joins_cells else unsided(integral.integrand()), u)
        self._integral, self._u = integral, u
        self._siblings = [other for other in grouped if other.integral_type() == kind]
        named = tuple(sorted({i for other in self._siblings for i in other.subdomain_id() if i != "otherwise"}))
        self.entities = find_entities(mesh_of(u), kind, integral.subdomain_id(), named)
        rule = repr(sorted(integral.metadata().items()))
        # Keys for its subdomains and rule, by which to compare it with the integrals of other forms.
        self.regions = [(kind, named if i == "otherwise" else i, rule) for i in integral.subdomain_id()]

    @cached_property
    def tabulator(self) -> Tabulator:
        rule = quadrature_rule(self._integral, self._siblings)
        return Tabulator(self.integrand, self._u, self._integral.integral_type(), rule)


def unsided(expression: Any) -> Any:
    for term in extract_type(expression, Restricted):
        raise InputError(f"The term {describe(term)} has a side, but is not in an integral over dS. Remove the side.")
    return expression


def _restricted(integral: Any) -> Any:
    """The integrand with a side on each terminal, as TSFC puts them."""
    try:
        return apply_restrictions(integral.integrand(), {integral.ufl_domain(): "+"})
    except ValueError as error:
        raise InputError(f"In an integral over dS: {error} Use jump, avg, or a side such as u('+').") from error


def read_integrals(J: Any, u: Any, team: Team) -> list[Integral]:
    """The integrals of an energy. They are kept on the form, along with their kernels. Collective."""
    if not isinstance(J, ufl.Form):
        hint = "Multiply it by dx." if isinstance(J, ufl.classes.Expr) else "Write it as a sum of integrals."
        raise InputError(f"The energy must be a UFL form, not {type(J).__name__}. {hint}")
    key = ("fe_sos", u, repr(sorted(fd.parameters["form_compiler"].items())))
    if key not in J._cache:
        check_form(J, u, team)
        try:
            grouped = grouped_integrals(preprocess_form(J, False))
        except (ValueError, NotImplementedError) as error:
            raise InputError(f"UFL cannot expand the energy: {error}") from error
        integrals = [Integral(integral, grouped, u) for integral in grouped]
        if not any(integral.integrand.jets for integral in integrals):
            raise InputError("The energy does not depend on u. Pass the Function that the form was written with.")
        J._cache[key] = integrals
    return J._cache[key]


def check_ghosts(integrals: list[Integral], dofs: DofMap) -> None:
    if not dofs.ghosts and any(integral.joins_cells for integral in integrals):
        raise InputError("On several ranks an integral over dS needs the DOFs of ghost cells. Use dofs_for(J, u, bcs).")


def check_form(J: Any, u: Any, team: Team) -> None:
    for operator in extract_type(J, BaseFormOperator):
        raise InputError(
            f"The energy contains the {type(operator).__name__} operator {describe(operator)}. If it acts on u, write "
            "its operand directly into the form. Otherwise assemble it into a Function first."
        )
    if J.arguments():
        raise InputError("The form has a test or trial function. Pass the energy, a scalar, and not its derivative.")
    if extract_type(J, CoordinateDerivative):
        raise InputError("The energy contains a shape derivative, which is not supported. Write it out by hand.")
    mesh = mesh_of(u)
    for function in (*J.coefficients(), mesh.coordinates):
        if (function is not u or function is mesh.coordinates) and shares_data(function, u, team):
            raise InputError(
                f"The energy uses {describe(function)}, which shares its data with u but is another Function to UFL. "
                "Write the form with split(u) or u[i], not u.sub(i) or u.subfunctions; for data, take a deep copy."
            )
    if u not in J.coefficients():
        raise InputError("The energy does not depend on u. Pass the Function that the form was written with.")
    if set(extract_domains(J)) != {mesh}:
        raise InputError("The energy involves another mesh than u's. Interpolate its data onto u's mesh.")
    for integral in J.integrals():
        kind = integral.integral_type()
        if kind not in (_EXTRUDED_KINDS if mesh.extruded else _KINDS):
            measures = "dx, ds_b, ds_t, ds_v, dS_h and dS_v" if mesh.extruded else "dx, ds and dS"
            raise InputError(f"Integrals over {kind} are not supported. Write the energy with {measures}.")
        if integral.subdomain_data() is not None:
            raise InputError("Measures with subdomain_data are not supported. Mark the mesh and use dx(id).")
