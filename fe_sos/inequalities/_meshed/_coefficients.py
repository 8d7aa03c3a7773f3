"""The coefficients of a quadratic integrand in two or three dimensions: their degrees, and bounds on each cell."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
import ufl
from ufl import classes as c

from ..._core import InputError
from ...forms import ComponentWalker, Degree, Degrees, Place, collect, describe, family, is_constant
from ...intervals import Discs, Interval, Range
from ._cells import Cells, NoBound

_SAMPLED_DEGREE = 4  # data up to this degree are bounded as a whole, which is sharper than term by term
_POSITIONS = (c.CellCoordinate, c.FacetCoordinate)
_NOT_ON_CELLS = ("HDiv Trace", "Quadrature")

# Bounds on coefficients, by the component and axes of each factor from w and by whether the coefficient is polynomial.
Bounded = dict[tuple[tuple[Any, ...], bool], Range]


class CellDegrees(Degrees):
    """The degree in position: on the reference cell, or on each factor of it. Derivatives must be expanded."""

    def __init__(self, cells: Cells) -> None:
        super().__init__(lambda terminal: False)
        self._cells = cells

    def whole_number(self, exponent: Any) -> int | None:
        return super().whole_number(ufl.as_ufl(float(exponent)) if is_constant(exponent) else exponent)

    def on_coefficient(self, node: Any) -> Degree:
        element = (node if isinstance(node, c.Coefficient) else self._cells.mesh.coordinates).ufl_element()
        return Degree(0, element.embedded_superdegree, self._cells.is_affine or is_unmapped(element))

    def on_geometric_quantity(self, node: Any) -> Degree:
        return Degree(0, 0, node.is_cellwise_constant() or (self._cells.is_affine and not isinstance(node, _POSITIONS)))

    def on_grad(self, node: Any, operand: Any) -> Degree:
        if not (degree := self(operand)).varies:
            return degree
        most = max(degree.most - self._cells.mesh.is_piecewise_linear_simplex_domain(), 0)
        return Degree(0, most, degree.is_polynomial and self._cells.is_affine)

    def on_condition(self, node: Any, *operands: Any) -> Degree:
        if any(self(operand).varies for operand in operands):
            raise InputError(
                f"The coefficient {describe(node)} may have a kink or jump inside a cell, which quadrature would miss. "
                "Interpolate it into a DG space, or integrate over marked subdomains."
            )
        return Degree()

    on_spatial_coordinate = on_coefficient
    on_abs = on_min_value = on_max_value = on_condition


def is_unmapped(element: Any) -> bool:
    """Whether the values on a cell are those on the reference cell."""
    if element.sub_elements and element.family() == "Mixed":
        return all(map(is_unmapped, element.sub_elements))
    return element.mapping() in ("identity", "symmetries")


def require_cellwise_polynomial(function: Any) -> None:
    for space in function.function_space():
        if any(name in repr(space.ufl_element()) for name in _NOT_ON_CELLS):
            raise NoBound(f"{describe(function)} has no values throughout a cell. Use a DG space for it")
        if family(space) != "Real" and space.finat_element.complex.is_macrocell():
            raise NoBound(f"{describe(function)} is in a macro element. Interpolate it into a DG space")


class Coefficients(ComponentWalker):
    """Multiplies an integrand out into products of derivatives of w, with bounds on their coefficients. Collective."""

    def __init__(self, w: Any, cells: Cells, degrees: CellDegrees) -> None:
        super().__init__()
        self._cells, self._degrees, self._w = cells, degrees, w

    def shortcut(self, node: Any, at: Place, *operands: Any) -> Bounded | None:
        is_leaf, degree = isinstance(node, c.Terminal | c.Grad), self._degrees(node)
        if isinstance(node, c.Zero | c.RealValue):
            return {((), True): Range.of(float(node))}
        if self._w in self.terminals(node):
            rank = len(self._w.ufl_shape)
            return {(((at.component[:rank], at.component[rank:]),), True): Range.of(1.0)} if is_leaf else None
        if degree.is_polynomial and (is_leaf or degree.most <= _SAMPLED_DEGREE) and not self._needs_facet(node):
            return {((), True): self._sampled(at.scalar(node), degree.most)}
        return None

    def total(self, parts: list[Bounded], at: Place) -> Bounded:
        return collect(term for part in parts for term in part.items())

    def on_facet_normal(self, node: Any, at: Place) -> Bounded:
        """It is ``T n0 / sqrt((T n0)**2)``, with a matrix T that is within ``tilt`` of the identity."""
        distortion = self._cells.distortion[1:]
        tilt = distortion / np.maximum(1 - distortion, 0)
        discs = Discs(np.zeros(1, complex), (1 + tilt) / np.sqrt(1 - tilt * (2 + tilt)))
        return {((), self._cells.is_affine): Range(Interval(-1.0, 1.0), discs)}

    def on_product(self, node: Any, at: Place, left: Any, right: Any) -> Bounded:
        return _product(self(left, at), self(right, at))

    def on_division(self, node: Any, at: Place, numerator: Any, divisor: Any) -> Bounded:
        inverse = self._data(divisor, at).power(-1.0)
        return _product(self(numerator, at), {((), not self._degrees(divisor).varies): inverse})

    def on_conditional(self, node: Any, at: Place, condition: Any, *branches: Any) -> Bounded:
        if self._needs_facet(condition):
            raise NoBound(f"the condition {describe(condition)} depends on the facet. Mark the facets instead")
        masks = [self._sampled(ufl.conditional(condition, k, 1 - k), 0) for k in (1, 0)]
        return self.total([_product(self(b, at), {((), True): m}) for b, m in zip(branches, masks, strict=True)], at)

    def on_power(self, node: Any, at: Place, base: Any, exponent: Any) -> Bounded:
        if (count := self._degrees.whole_number(exponent)) in (1, 2) and self._w in self.terminals(node):
            return self(base, at) if count == 1 else _product(self(base, at), self(base, at))
        if isinstance(exponent, c.RealValue) or is_constant(exponent):
            return {((), self._degrees(node).is_polynomial): self._data(base, at).power(float(exponent))}
        return {((), False): self._data(base, at).power(self._data(exponent, at))}

    def on_math_function(self, node: Any, at: Place, operand: Any) -> Bounded:
        return {((), False): self._data(operand, at).apply(node._name)}

    def on_expr(self, node: Any, at: Place, *operands: Any) -> Bounded:
        raise NoBound(f"{describe(node)} is not supported on these cells. Interpolate it into a DG space")

    def _data(self, operand: Any, at: Place) -> Range:
        """The sum of the polynomial and the other part."""
        return reduce(add, self(operand, at).values())

    def _needs_facet(self, node: Any) -> bool:
        return any(isinstance(each, c.GeometricFacetQuantity) for each in self.terminals(node))

    def _sampled(self, scalar: Any, degree: int) -> Range:
        for each in self.terminals(scalar):
            if isinstance(each, c.Coefficient):
                require_cellwise_polynomial(each)
        return self._cells.polynomial(scalar, degree)


def _product(left: Bounded, right: Bounded) -> Bounded:
    return collect(
        ((tuple(sorted(a[0] + b[0])), a[1] and b[1]), x * y) for a, x in left.items() for b, y in right.items()
    )
