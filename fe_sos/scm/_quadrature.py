"""Fixing the quadrature that Firedrake would choose for a form, so that its parts add up to its matrix."""

from typing import Any

import firedrake as fd
import ufl
from firedrake.formmanipulation import split_form as split_into_blocks
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_coefficients
from ufl.algorithms.apply_integral_scaling import apply_integral_scaling
from ufl.algorithms.compute_form_data import preprocess_form
from ufl.classes import CoordinateDerivative

_AUTOMATIC = ("auto", "default", None, -1, "-1")


def with_fixed_quadrature(form: Any) -> list[Any]:
    """Integrals that add up to the form, with derivatives expanded, and each with its rule in its metadata."""
    form = preprocess_form(form, complex_mode=False)
    if form.empty():
        return []
    integrals = []
    for indices, block in split_into_blocks(form):  # each block of a mixed form gets rules of its own
        if not isinstance(block, ufl.Form) or block.empty():
            continue
        simplified = preprocess_form(block, complex_mode=False).integrals()  # drops the terms of other blocks
        fixed = ufl.Form([part for integral in simplified for part in _by_subdomain(integral, simplified)])
        arguments = zip(indices, block.arguments(), form.arguments(), strict=True)
        if pieces := {own: fd.split(whole)[index] for index, own, whole in arguments if own != whole}:
            fixed = expand_derivatives(ufl.replace(fixed, pieces))
        integrals += fixed.integrals()
    return integrals


def _by_subdomain(integral: Any, integrals: tuple[Any, ...]) -> list[Any]:
    """On each subdomain, all integrals with the same metadata share a rule, also those over the whole mesh."""
    if isinstance(integral.integrand(), CoordinateDerivative):  # never split, and compiled apart from the others
        return [integral]
    alike = [other for other in integrals if _measure(other) == _measure(integral)]

    def rule(marker: int | None) -> dict[str, Any]:
        present = [other.integrand() for other in alike if not _markers(other) or marker in _markers(other)]
        return _rule(integral.reconstruct(integrand=sum(present)))

    if markers := _markers(integral):
        return [integral.reconstruct(subdomain_id=marker, metadata=rule(marker)) for marker in markers]
    usual = rule(None)
    parts = [integral.reconstruct(metadata=usual)]
    for marker in sorted({marker for other in alike for marker in _markers(other)}):
        if (special := rule(marker)) != usual:  # UFL has no measure for the rest of the mesh
            parts.append(-integral.reconstruct(subdomain_id=marker, metadata=usual))
            parts.append(integral.reconstruct(subdomain_id=marker, metadata=special))
    return parts


def _rule(integral: Any) -> dict[str, Any]:
    """The integral's metadata, completed as the form compiler would."""
    metadata = dict(integral.metadata())
    settings = {**dict(fd.parameters["form_compiler"]), **metadata}
    if settings.get("quadrature_degree") not in _AUTOMATIC:
        return metadata
    for coefficient in extract_coefficients(integral):
        element = coefficient.ufl_element()
        if element.family() in ("Quadrature", "Boundary Quadrature"):
            scheme = element.quadrature_scheme() or "default"
            return {**metadata, "quadrature_degree": element.degree(), "quadrature_rule": scheme}
    estimate = {"estimated_polynomial_degree": estimate_total_polynomial_degree(integral.integrand())}
    degree = apply_integral_scaling(integral.reconstruct(metadata=estimate)).metadata()["estimated_polynomial_degree"]
    return {**metadata, "quadrature_degree": min(degree, settings.get("max_quadrature_degree", degree))}


def _measure(integral: Any) -> tuple[Any, ...]:
    return (
        integral.ufl_domain(),
        integral.integral_type(),
        integral.metadata(),
        isinstance(integral.integrand(), CoordinateDerivative),
    )


def _markers(integral: Any) -> tuple[int, ...]:
    marker = integral.subdomain_id()
    return () if marker == "everywhere" else marker if isinstance(marker, tuple) else (marker,)
