"""Check an energy form, and split it into the integrals that Firedrake would compile."""

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_restrictions import apply_restrictions
from ufl.algorithms.compute_form_data import attach_estimated_degrees, preprocess_form
from ufl.algorithms.domain_analysis import group_form_integrals
from ufl.classes import BaseFormOperator, CoordinateDerivative
from ufl.domain import extract_domains

from .._arrays import Ints
from .._errors import InputError
from .._parallel import Team
from ._integrand import Integrand, describe
from ._spaces import derivative_limit, family, mesh_of, shares_data
from ._tabulation import Tabulator, quadrature_rule


class Integral:
    """One integrand with one quadrature rule, over some cells or facets."""

    def __init__(self, integral: Any, grouped: Any, u: Any) -> None:
        self.joins_cells: bool = integral.integral_type() == "interior_facet"
        self.integrand = Integrand(_restricted(integral) if self.joins_cells else integral.integrand(), u)
        _check_derivatives(self.integrand, u)
        self._integral, self._u = integral, u
        self._siblings = grouped.integrals_by_type(integral.integral_type())
        self.entities = self._find_entities()

    @cached_property
    def tabulator(self) -> Tabulator:
        integral = self._integral
        # TSFC puts the integrals over one subdomain into one kernel, and fits the rule to all of its elements.
        kernel = [other for other in self._siblings if other.subdomain_id() == integral.subdomain_id()]
        rule = quadrature_rule(integral, [f for other in kernel for f in extract_coefficients(other.integrand())])
        return Tabulator(self.integrand, self._u.function_space(), mesh_of(self._u), integral.integral_type(), rule)

    def _find_entities(self) -> Ints:
        """The owned cells or facets. One that carries two of the ids is listed twice, as Firedrake counts it."""
        kind = self._integral.integral_type()
        named = tuple(sorted({i for other in self._siblings for i in other.subdomain_id() if i != "otherwise"}))
        found = []
        for subdomain in self._integral.subdomain_id():
            try:
                entities = mesh_of(self._u).measure_set(kind, subdomain, {kind: named} if named else None)
            except LookupError as error:
                raise InputError(f"The mesh has no boundary with the id {subdomain}: {error}") from error
            found.append(entities.owned_indices if isinstance(entities, fd.op2.Subset) else np.arange(entities.size))
        return np.concatenate(found).astype(np.int64)


def _restricted(integral: Any) -> Any:
    """The integrand with a side on each terminal, as TSFC puts them."""
    try:
        return apply_restrictions(integral.integrand(), {integral.ufl_domain(): "+"})
    except ValueError as error:
        raise InputError(f"In an integral over dS: {error} Use jump, avg, or a side such as u('+').") from error


def read_integrals(J: Any, u: Any, team: Team) -> list[Integral]:
    """The integrals of an energy. They are kept on the form, along with their assemblers. Collective."""
    if not isinstance(J, ufl.Form):
        hint = "Multiply it by dx." if isinstance(J, ufl.classes.Expr) else "Write it as a sum of integrals."
        raise InputError(f"The energy must be a UFL form, not {type(J).__name__}. {hint}")
    key = ("fe_sos", u, repr(sorted(fd.parameters["form_compiler"].items())))
    if key not in J._cache:
        _check_form(J, u, team)
        try:
            # These are the steps after which TSFC fixes the quadrature degree.
            grouped = attach_estimated_degrees(group_form_integrals(preprocess_form(J, False), J.ufl_domains()))
        except (ValueError, NotImplementedError) as error:
            raise InputError(f"UFL cannot expand the energy: {error}") from error
        integrals = [Integral(integral, grouped, u) for integral in grouped.integrals()]
        if not any(integral.integrand.degree for integral in integrals):
            raise InputError("The energy does not depend on u. Pass the Function that the form was written with.")
        J._cache[key] = integrals
    return J._cache[key]


def _check_form(J: Any, u: Any, team: Team) -> None:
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
        if kind not in ("cell", "exterior_facet", "interior_facet"):
            raise InputError(f"Integrals over {kind} are not supported. Write the energy with dx, ds and dS.")
        if kind == "interior_facet" and team.size > 1:
            raise InputError("Integrals over dS are serial only. Run on one rank.")
        if integral.subdomain_data() is not None:
            raise InputError("Measures with subdomain_data are not supported. Mark the mesh and use dx(id).")


def _check_derivatives(integrand: Integrand, u: Any) -> None:
    spaces = u.function_space().subspaces
    ends = np.cumsum([space.value_size for space in spaces])
    for jet in integrand.jets:
        space = spaces[np.searchsorted(ends, jet.component[0], side="right") if len(spaces) > 1 else 0]
        if len(jet.axes) > derivative_limit(space):
            raise InputError(
                f"The energy takes derivatives of order {len(jet.axes)}, but the {family(space)} element of degree "
                f"{space.ufl_element().degree()} carries only order {derivative_limit(space)}. For second derivatives "
                "use Hermite on intervals or HCT-red on triangles, or a mixed formulation."
            )
