"""Writing the quadrature that Firedrake picks for a form into its measures.

A part or a derivative of the form would get rules of its own. The parts would then not add up to the assembled form,
and the derivative would be that of another function.
"""

from collections import Counter
from copy import copy
from typing import Any

import firedrake as fd
import ufl
from firedrake.formmanipulation import split_form
from ufl import classes as c
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_coefficients
from ufl.algorithms.compute_form_data import attach_estimated_degrees, preprocess_form
from ufl.algorithms.domain_analysis import group_form_integrals
from ufl.algorithms.renumbering import renumber_indices
from ufl.corealg.map_dag import map_expr_dag
from ufl.utils.sorting import canonicalize_metadata

from ._tabulation import quadrature_rule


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
    grouped = attach_estimated_degrees(group_form_integrals(block, block.ufl_domains())).integrals()
    rules: dict[Any, dict[Any, Any]] = {}
    for integral in grouped:
        kernel = [other for other in grouped if _kernel(other) == _kernel(integral)]
        functions = [*block.arguments(), *(f for other in kernel for f in extract_coefficients(other))]
        rule = copy(quadrature_rule(integral, functions))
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
