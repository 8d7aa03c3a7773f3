"""Quadrature rules that do not change when a form is differentiated."""

from copy import copy
from typing import Any

import firedrake as fd
import ufl
from firedrake.formmanipulation import split_form
from ufl import classes as c
from ufl.algorithms import estimate_total_polynomial_degree, extract_coefficients
from ufl.algorithms.compute_form_data import attach_estimated_degrees, preprocess_form
from ufl.algorithms.domain_analysis import group_form_integrals
from ufl.corealg.map_dag import map_expr_dag

from ..forms._tabulation import quadrature_rule


def with_fixed_rules(form: Any) -> Any:
    """The form, with the rules that Firedrake picks for it written into its measures.

    A derivative would get a rule of its own, and then be the derivative of another function.
    """
    integrals: list[Any] = []
    for indices, block in split_form(form):  # each equation of a mixed system gets rules of its own
        if isinstance(block, ufl.Form) and not block.empty():
            arguments = zip(indices, block.arguments(), form.arguments(), strict=True)
            parts = {own: fd.split(whole)[index] for index, own, whole in arguments if own != whole}
            integrals += ufl.replace(_block_with_fixed_rules(block), parts).integrals()
    return ufl.Form(integrals)


def _block_with_fixed_rules(form: Any) -> Any:
    grouped = attach_estimated_degrees(group_form_integrals(preprocess_form(form, False), form.ufl_domains()))
    integrals = []
    for integral in grouped.integrals():
        siblings, places = grouped.integrals_by_type(integral.integral_type()), integral.subdomain_id()
        kernel = [other.integrand() for other in siblings if other.subdomain_id() == places]
        functions = [*form.arguments(), *(f for integrand in kernel for f in extract_coefficients(integrand))]
        rule = copy(quadrature_rule(integral, functions))
        rule.ufl_signature = repr(rule)  # how UFL identifies it in metadata
        fixed = integral.reconstruct(metadata={"quadrature_rule": rule})
        integrals += [fixed.reconstruct(subdomain_id="everywhere" if p == "otherwise" else p) for p in places]
        if "otherwise" in places:  # a form cannot name the rest of the mesh
            named = dict.fromkeys(p for other in siblings for p in other.subdomain_id() if p != "otherwise")
            integrals += [-fixed.reconstruct(subdomain_id=place) for place in named]
    return ufl.Form(integrals)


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
