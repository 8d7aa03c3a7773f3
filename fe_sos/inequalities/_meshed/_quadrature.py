"""Rules for a quadratic form in two or three dimensions, and a second form that bounds their error.

Let a coefficient be within E of a polynomial of degree N on a cell. A rule Q with positive weights that is exact for
that polynomial times two factors a and b from w then errs by at most ``E * Q(a**2 + b**2)``. E is half the range of the
coefficient, or what Cauchy's estimate leaves of its Taylor series, so a thin layer cannot hide between the points. On a
cell that is not affine, the measure and the inverse Jacobian are part of the coefficient.
"""

from typing import Any

import numpy as np
import ufl

from ..._core import ERROR_SLACK, Floats, InputError
from ...forms import lowered
from ...intervals import Range
from ._cells import STRETCHES, Cells, NoBound
from ._coefficients import Bounded, CellDegrees, Coefficients, is_unmapped

# By dimension: the degrees N that are tried, and the highest degree of a rule.
_ORDERS = {2: (8, 16, 32), 3: (8, 12, 16)}
_MOST_DEGREE = {2: 100, 3: 44}
_ENOUGH = 1e-10  # an error, relative to the coefficient, that no higher degree need improve
_NEARLY_BEST = 1.5  # nor an error within this factor of that of the highest degree
_MOST_FACET_DISTORTION = 0.41  # below sqrt(2) - 1, so that the Gram matrix is within less than 1 of the identity


def with_rules(form: Any, w: Any, cells: Cells) -> tuple[Any, Any, list[str]]:
    """The form with rules of our own, a form that bounds their error or None, and why that bound is incomplete."""
    integrals, errors, obstacles = [], [], []
    own, degrees = 2 * w.ufl_element().embedded_superdegree, CellDegrees(cells)
    for integral in form.integrals():
        integrand = lowered(integral.integrand())
        _, degree, is_polynomial = degrees.from_leaves(integrand)
        _require_small(degree, cells)
        if is_polynomial and cells.is_affine:
            integrals.append(integral.reconstruct(metadata={"quadrature_degree": degree, "quadrature_rule": "default"}))
            continue
        try:
            if not (cells.is_affine or is_unmapped(w.ufl_element())):
                raise NoBound("w has a Piola map on cells that are not affine. Use CG or DG, or straight simplices")
            with np.errstate(all="ignore"):
                coefficients = Coefficients(w, cells, degrees)(integrand)
                order, weights = _weights(coefficients, cells, integral.integral_type() == "cell")
        except NoBound as error:
            order, weights = _ORDERS[cells.mesh.topological_dimension][0], {}
            obstacles.append(str(error))
        _require_small(own + order, cells)
        # Collapsed Gauss rules have positive weights at every degree.
        rule = {"quadrature_degree": max(degree, own + order), "quadrature_rule": "canonical"}
        integrals.append(integral.reconstruct(metadata=rule))
        for (component, derivatives), values in weights.items():
            factor = w[component] if component else w
            for _ in range(derivatives):
                factor = ufl.grad(factor)
            errors.append(integrals[-1].reconstruct(integrand=cells.function(values) * ufl.inner(factor, factor)))
    return ufl.Form(integrals), ufl.Form(errors) if errors else None, obstacles


def _require_small(degree: int, cells: Cells) -> None:
    if degree > (most := _MOST_DEGREE[cells.mesh.topological_dimension]):
        raise InputError(
            f"F needs a quadrature of degree {degree}, and at most {most} is supported. Lower the powers or the degree "
            "of w, or interpolate the data into a DG space."
        )


def _weights(coefficients: Bounded, cells: Cells, is_cell: bool) -> tuple[int, dict[Any, Floats]]:
    """The degree N, and on each cell the weight of the square of each derivative of w."""
    dimension, distortion = cells.mesh.topological_dimension, cells.distortion
    distortion = np.where(distortion < 1, distortion, np.nan)
    if not is_cell:  # a facet's measure is the root of a determinant, which must not vanish on the neighbourhood
        distortion[1:][distortion[1:] > _MOST_FACET_DISTORTION] = np.nan
    if cells.team.any(np.isnan(distortion[0]).any()):
        raise NoBound("a cell is too far from affine. Refine the mesh, or use straight simplices")
    orders, size = _ORDERS[dimension], 0.0
    weights: dict[Any, Any] = {}
    for (jets, is_polynomial), bound in coefficients.items():
        if is_polynomial and cells.is_affine:
            continue
        factors = [(component, len(axes)) for component, axes in jets]
        growth = (1 + distortion) ** dimension / (1 - distortion) ** sum(order for _, order in factors)
        errors = _approximation_errors(bound, growth, orders)
        size += np.sum(abs(bound.real).high)
        for factor in factors:
            # The squares are taken on the cell itself, and the bound holds on its affine model.
            back = (1 + distortion[0]) ** (2 * factor[1]) / (1 - distortion[0]) ** dimension
            weights[factor] = weights.get(factor, 0.0) + ERROR_SLACK * back * errors
    if cells.team.any(not all(np.isfinite(each).all() for each in weights.values())):
        raise NoBound("a coefficient may be infinite on a cell. Refine the mesh, or interpolate it into a DG space")
    totals = cells.team.sum(sum((each.sum(axis=1) for each in weights.values()), np.zeros(len(orders))))
    chosen = int(np.argmax(totals <= max(_ENOUGH * cells.team.sum(size), _NEARLY_BEST * totals[-1])))
    return orders[chosen], {factor: each[chosen] for factor, each in weights.items()}


def _approximation_errors(bound: Range, growth: Floats, orders: tuple[int, ...]) -> Floats:
    """For each degree and cell. ``growth - 1`` bounds how far the geometric factor is from that at the centre."""
    middle, half = bound.real.low / 2 + bound.real.high / 2, bound.real.high / 2 - bound.real.low / 2
    constant = half * growth[0] + np.abs(middle) * (growth[0] - 1)
    variation = bound.discs.radii * growth[1:] + np.abs(bound.discs.centres) * (growth[1:] - 1)
    tails = [np.fmin.reduce(variation * STRETCHES**-order / (STRETCHES - 1), axis=0) for order in orders]
    return np.fmin(constant, tails)
