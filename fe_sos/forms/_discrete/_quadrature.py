"""The quadrature that Firedrake picks for a form, and writing it into the form's measures.

A part or a derivative of the form would get rules of its own. The parts would then not add up to the assembled form,
and the derivative would be that of another function.
"""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.formmanipulation import split_form
from tsfc.driver import preprocess_parameters
from tsfc.kernel_interface.common import set_quad_rule
from ufl import classes as c
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_coefficients
from ufl.algorithms.apply_integral_scaling import apply_integral_scaling
from ufl.algorithms.compute_form_data import attach_estimated_degrees, preprocess_form
from ufl.algorithms.domain_analysis import group_form_integrals
from ufl.algorithms.renumbering import renumber_indices
from ufl.corealg.map_dag import map_expr_dag
from ufl.utils.sorting import canonicalize_metadata

from ..._core import InputError

_MOST_POINTS = 10_000


def grouped_integrals(form: Any) -> tuple[Any, ...]:
    """Of a preprocessed form. These are the steps after which TSFC fixes the quadrature degree."""
    return attach_estimated_degrees(group_form_integrals(form, form.ufl_domains())).integrals()


def quadrature_rule(integral: Any, grouped: Sequence[Any], arguments: Sequence[Any] = ()) -> Any:
    """The rule that TSFC picks for one of the `grouped_integrals` of a form with these arguments."""
    # TSFC puts the integrals over one subdomain into one kernel, and fits the rule to all of its elements.
    coefficients = [f for other in grouped if _kernel(other) == _kernel(integral) for f in extract_coefficients(other)]
    mesh = integral.ufl_domain()
    functions = [mesh.coordinates, *arguments, *coefficients]
    metadata = apply_integral_scaling(integral).metadata()  # adds the degree of the Jacobian to the estimate
    parameters = preprocess_parameters(dict(fd.parameters["form_compiler"])) | metadata
    _check_size(parameters, mesh, integral)
    try:
        set_quad_rule(parameters, mesh.ufl_cell(), integral.integral_type(), functions)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"The quadrature of an integral is invalid. Check its degree and scheme: {error}") from error
    return parameters["quadrature_rule"]


def _check_size(parameters: dict[str, Any], mesh: Any, integral: Any) -> None:
    degree = parameters.get("quadrature_degree")
    if degree in (None, "auto", "default"):
        degree = parameters.get("estimated_polynomial_degree", 0)
    if not isinstance(parameters.get("quadrature_rule", ""), str) or np.asarray(degree).dtype.kind not in "iuO":
        return
    dimension = mesh.topological_dimension - (integral.integral_type() != "cell")
    points = (int(np.max(degree)) // 2 + 1) ** dimension
    if points > _MOST_POINTS:
        raise InputError(
            f"A quadrature rule of degree {np.max(degree)} has about {points:.2g} points per cell, and the limit is "
            f"{_MOST_POINTS}. Choose a lower one, as in dx(degree=8)."
        )


def with_fixed_quadrature(form: Any) -> Any:
    """A form that assembles to the same, with derivatives expanded, and each integral with its rule in its metadata."""
    form = preprocess_form(form, complex_mode=False)
    if form.empty():
        return form
    integrals: list[Any] = []
    for indices, block in split_form(form):  # each block of a mixed form gets rules of its own
        if not isinstance(block, ufl.Form) or block.empty():
            continue
        fixed = _fixed_block(block)
        arguments = zip(indices, block.arguments(), form.arguments(), strict=True)
        if pieces := {own: fd.split(whole)[index] for index, own, whole in arguments if own != whole}:
            fixed = expand_derivatives(ufl.replace(fixed, pieces))
        integrals += fixed.integrals()
    return ufl.Form(integrals)


def _fixed_block(block: Any) -> Any:
    """The rules come from the integrals as TSFC groups them. Those have lost their subdomain_data, so are not kept."""
    block = preprocess_form(block, complex_mode=False)  # drops the terms of other blocks
    if block.empty():
        return block
    grouped = grouped_integrals(block)
    rules: dict[Any, dict[Any, Any]] = {}
    for integral in grouped:
        rule = copy(quadrature_rule(integral, grouped, block.arguments()))
        rule.ufl_signature = repr(rule)  # how UFL identifies it in metadata
        rules.setdefault(_group(integral), {}).update(dict.fromkeys(integral.subdomain_id(), rule))
    return ufl.Form([part for whole in block.integrals() for part in _by_subdomain(whole, rules[_group(whole)])])


def _by_subdomain(integral: Any, rules: dict[Any, Any]) -> list[Any]:
    """On each subdomain, all integrals of a group share a rule, also those over the whole mesh."""

    def fixed(place: Any, rule: Any) -> Any:
        return integral.reconstruct(subdomain_id=place, metadata={**integral.metadata(), "quadrature_rule": rule})

    if (places := integral.subdomain_id()) != "everywhere":
        return [fixed(place, rules[place]) for place in (places if isinstance(places, tuple) else (places,))]
    usual = rules["otherwise"]
    parts = [fixed("everywhere", usual)]
    for place, rule in rules.items():
        if rule.ufl_signature != usual.ufl_signature:  # UFL has no measure for the rest of the mesh
            parts += [-fixed(place, usual), fixed(place, rule)]
    return parts


def _measure(integral: Any) -> tuple[Any, ...]:
    return integral.ufl_domain(), integral.integral_type(), *integral.extra_domain_integral_type_map().items()


def _kernel(integral: Any) -> tuple[Any, ...]:
    """Equal for grouped integrals that are compiled together, so that the elements of one affect the other's rule."""
    return _measure(integral), integral.subdomain_id()


def _group(integral: Any) -> tuple[Any, ...]:
    """Equal for integrals that are added up before their degree is estimated."""
    metadata = {key: value for key, value in integral.metadata().items() if key != "estimated_polynomial_degree"}
    integrand = integral.integrand()
    directions: list[Any] = []
    while isinstance(integrand, c.CoordinateDerivative):
        integrand, _, direction, _ = integrand.ufl_operands
        directions += map(renumber_indices, direction.ufl_operands)
    return _measure(integral), canonicalize_metadata(metadata), frozenset(Counter(directions).items())


def with_exact_rules(form: Any) -> Any:
    """A polynomial form, integrated exactly whatever its measures and Firedrake's parameters say."""
    return ufl.Form(
        [part.reconstruct(metadata={"quadrature_degree": exact_degree(part.integrand())}) for part in form.integrals()]
    )


def exact_degree(polynomial: Any) -> int:
    """The degree on a cell. UFL's own estimate takes ``s**6.0`` for a cubic."""
    return int(estimate_total_polynomial_degree(map_expr_dag(_with_integer_exponent, polynomial)))


def _with_integer_exponent(node: Any, *operands: Any) -> Any:
    if isinstance(node, c.Power) and isinstance(operands[1], c.FloatValue) and float(operands[1]).is_integer():
        return operands[0] ** int(operands[1])
    return node._ufl_expr_reconstruct_(*operands) if operands else node
