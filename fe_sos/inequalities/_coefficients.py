"""The coefficients of a quadratic integrand in two or three dimensions: their degrees, and bounds on each cell."""

from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl import classes as c
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal

from .._core import InputError
from ..forms import describe, family, picked
from ..intervals import INTERVAL_FUNCTIONS, Interval, disc_function, disc_power, disc_product, integer_power, real_power
from ._cells import Cells, NoBound, Range

_SAMPLED_DEGREE = 4  # data up to this degree are bounded as a whole, which is sharper than term by term
_POSITIONS = (c.CellCoordinate, c.FacetCoordinate)
_ANALYTIC = ("exp", "ln", "sin", "cos", "sinh", "cosh", "atan", "erf")
_QUOTIENTS = {"tan": ("sin", "cos"), "tanh": ("sinh", "cosh")}


class Degree(NamedTuple):
    """On the reference cell, or on each factor of it. What is not polynomial counts as a constant."""

    value: int
    is_polynomial: bool

    @property
    def varies(self) -> bool:
        return self != (0, True)


# The component and order of each factor from w, and whether the coefficient is polynomial.
Key = tuple[tuple[tuple[tuple[int, ...], int], ...], bool]


def degrees_in(integrand: Any, cells: Cells) -> dict[Any, Degree]:
    """For each node of an integrand whose derivatives are expanded."""
    found: dict[Any, Degree] = {}
    for node in unique_post_traversal(integrand):
        found[node] = _degree(node, [found[operand] for operand in node.ufl_operands], cells)
    return found


def _degree(node: Any, operands: list[Degree], cells: Cells) -> Degree:
    if isinstance(node, c.Coefficient | c.SpatialCoordinate):
        element = (node if isinstance(node, c.Coefficient) else cells.mesh.coordinates).ufl_element()
        return Degree(element.embedded_superdegree, cells.is_affine or is_unmapped(element))
    if isinstance(node, c.GeometricQuantity):
        return Degree(0, node.is_cellwise_constant() or (cells.is_affine and not isinstance(node, _POSITIONS)))
    most = max((operand.value for operand in operands), default=0)
    polynomial = all(operand.is_polynomial for operand in operands)
    if not any(operand.varies for operand in operands):
        return Degree(0, True)
    if isinstance(node, c.Abs | c.MinValue | c.MaxValue | c.Condition):
        raise InputError(
            f"The coefficient {describe(node)} may have a kink or jump inside a cell, which quadrature would miss. "
            "Interpolate it into a DG space, or integrate over marked subdomains."
        )
    if isinstance(node, c.Grad):
        return Degree(max(most - cells.mesh.is_piecewise_linear_simplex_domain(), 0), polynomial and cells.is_affine)
    if isinstance(node, c.Product):
        return Degree(operands[0].value + operands[1].value, polynomial)
    if isinstance(node, c.Division):
        return Degree(operands[0].value, polynomial and not operands[1].varies)
    if isinstance(node, c.Power) and (exponent := _whole_exponent(node)) is not None:
        return Degree(most * exponent, polynomial)
    is_linear = c.Sum | c.IndexSum | c.Indexed | c.ComponentTensor | c.ListTensor | c.Variable | c.Conditional
    return Degree(most, polynomial) if isinstance(node, is_linear) else Degree(0, False)


def is_unmapped(element: Any) -> bool:
    """Whether the values on a cell are those on the reference cell."""
    if element.sub_elements and element.family() == "Mixed":
        return all(map(is_unmapped, element.sub_elements))
    return element.mapping() in ("identity", "symmetries")


class Coefficients:
    """Multiplies an integrand out into products of derivatives of w, with bounds on their coefficients. Collective.

    The directions of the derivatives tell terms apart, so each key of `terms` has a list of coefficients.
    """

    def __init__(self, integrand: Any, w: Any, cells: Cells, degrees: dict[Any, Degree]) -> None:
        self._cells, self._degrees, self._w = cells, degrees, w
        self._known: dict[tuple[Any, ...], dict[Any, Range]] = {}
        self.terms: dict[Key, list[Range]] = {}
        for (jets, polynomial), bound in self._visit(integrand, (), {}).items():
            key = tuple((component, len(axes)) for component, axes in jets), polynomial
            self.terms.setdefault(key, []).append(bound)

    def _visit(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> dict[Any, Range]:
        key = (node, component, *(indices[count] for count in node.ufl_free_indices))
        if key not in self._known:
            chosen = picked(node, component, indices)
            self._known[key] = self._visit(*chosen) if chosen else self._expand(node, component, indices)
        return self._known[key]

    def _expand(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> dict[Any, Range]:
        terminals, operands, degree = list(traverse_unique_terminals(node)), node.ufl_operands, self._degrees[node]

        def own(operand: Any) -> dict[Any, Range]:
            return self._visit(operand, component if operand.ufl_shape else (), indices)

        if isinstance(node, c.Zero | c.RealValue):
            return {((), True): _number(float(node))}
        if isinstance(node, c.FacetNormal):
            return {((), self._cells.is_affine): self._normal()}
        if isinstance(node, c.Coefficient | c.Grad) and self._w in terminals:
            rank = len(self._w.ufl_shape)
            return {(((component[:rank], component[rank:]),), True): _number(1.0)}
        is_plain = not any(each is self._w or isinstance(each, c.GeometricFacetQuantity) for each in terminals)
        is_leaf = isinstance(node, c.Terminal | c.Grad)
        if is_plain and degree.is_polynomial and (is_leaf or degree.value <= _SAMPLED_DEGREE):
            return {((), True): self._sampled(node[component] if component else node, indices, degree.value)}
        if isinstance(node, c.Sum):
            return _total([*own(operands[0]).items(), *own(operands[1]).items()])
        if isinstance(node, c.IndexSum):
            count = operands[1][0].count()
            parts = [self._visit(operands[0], component, indices | {count: i}) for i in range(node.dimension())]
            return _total([term for part in parts for term in part.items()])
        if isinstance(node, c.Product):
            return _expanded(own(operands[0]), own(operands[1]))
        if isinstance(node, c.Division):
            inverse = _power(_whole(own(operands[1])), -1.0)
            return _expanded(own(operands[0]), {((), not self._degrees[operands[1]].varies): inverse})
        if isinstance(node, c.Conditional):
            if any(isinstance(each, c.GeometricFacetQuantity) for each in traverse_unique_terminals(operands[0])):
                raise NoBound(f"the condition {describe(operands[0])} depends on the facet. Mark the facets instead")
            masks = (self._sampled(ufl.conditional(operands[0], k, 1 - k), indices, 0) for k in (1, 0))
            parts = [_expanded(own(branch), {((), True): m}) for branch, m in zip(operands[1:], masks, strict=True)]
            return _total([term for part in parts for term in part.items()])
        if isinstance(node, c.Power) and _whole_exponent(node) in (1, 2) and self._w in terminals:
            return own(operands[0]) if _whole_exponent(node) == 1 else _expanded(own(operands[0]), own(operands[0]))
        if isinstance(node, c.Power) and (exponent := _exponent(node)) is not None:
            return {((), degree.is_polynomial): _power(_whole(own(operands[0])), exponent)}
        if isinstance(node, c.Power):
            base, power = (_whole(own(operand)) for operand in operands)
            discs = _function("exp", _product(power, _function("ln", base))).discs
            return {((), False): Range(real_power(base.real, power.real), discs)}
        if isinstance(node, c.MathFunction):
            return {((), False): _function(node._name, _whole(own(operands[0])))}
        raise NoBound(f"{describe(node)} is not supported on these cells. Interpolate it into a DG space")

    def _sampled(self, scalar: Any, indices: dict[int, int], degree: int) -> Range:
        for each in traverse_unique_terminals(scalar):
            if isinstance(each, c.Coefficient) and any(
                part.finat_element.complex.is_macrocell() for part in each.function_space()
            ):
                raise NoBound(f"{describe(each)} is in a macro element. Interpolate it into a DG space")
        if free := scalar.ufl_free_indices:
            scalar = ufl.as_tensor(scalar, tuple(c.Index(count) for count in free))[tuple(indices[i] for i in free)]
        return self._cells.polynomial(scalar, degree)

    def _normal(self) -> Range:
        """It is ``T n0 / sqrt((T n0)**2)``, with a matrix T that is within ``tilt`` of the identity."""
        distortion = self._cells.distortion[1:]
        tilt = distortion / np.maximum(1 - distortion, 0)
        return Range(Interval(-1.0, 1.0), (np.zeros(1, complex), (1 + tilt) / np.sqrt(1 - tilt * (2 + tilt))))


def _exponent(power: Any) -> float | None:
    exponent = power.ufl_operands[1]
    in_r = isinstance(exponent, fd.Function) and family(exponent) == "Real"
    return float(exponent) if in_r or isinstance(exponent, c.RealValue | fd.Constant) else None


def _whole_exponent(power: Any) -> int | None:
    exponent = _exponent(power)
    return int(exponent) if exponent is not None and exponent >= 0 and exponent.is_integer() else None


def _number(value: float) -> Range:
    return Range(Interval.between(value, value), (np.full(1, value, complex), np.zeros(1)))


def _sum(left: Range, right: Range) -> Range:
    return Range(left.real + right.real, (left.discs[0] + right.discs[0], left.discs[1] + right.discs[1]))


def _product(left: Range, right: Range) -> Range:
    return Range(left.real * right.real, disc_product(left.discs, right.discs))


def _power(base: Range, exponent: float) -> Range:
    if not exponent.is_integer():
        return Range(real_power(base.real, Interval.between(exponent, exponent)), disc_power(base.discs, exponent))
    centres, radii = base.discs
    entire = centres**exponent, exponent * radii * (np.abs(centres) + radii) ** (exponent - 1)
    return Range(integer_power(base.real, int(exponent)), entire if exponent > 0 else disc_power(base.discs, exponent))


def _function(name: str, argument: Range) -> Range:
    if name == "sqrt":
        return _power(argument, 0.5)
    discs = np.zeros(1, complex), np.full(1, np.inf)
    if name in _QUOTIENTS:
        above, below = (disc_function(part, argument.discs) for part in _QUOTIENTS[name])
        discs = disc_product(above, disc_power(below, -1.0))
    elif name in _ANALYTIC:
        discs = disc_function(name, argument.discs)
    return Range(INTERVAL_FUNCTIONS[name](argument.real), discs)


def _total(terms: list[tuple[Any, Range]]) -> dict[Any, Range]:
    result: dict[Any, Range] = {}
    for key, bound in terms:
        result[key] = _sum(result[key], bound) if key in result else bound
    return result


def _expanded(left: dict[Any, Range], right: dict[Any, Range]) -> dict[Any, Range]:
    pairs = [(a, b) for a in left.items() for b in right.items()]
    return _total([((tuple(sorted(a[0] + b[0])), a[1] and b[1]), _product(x, y)) for (a, x), (b, y) in pairs])


def _whole(data: dict[Any, Range]) -> Range:
    """The sum of the polynomial and the other part of data."""
    return _total([(None, bound) for bound in data.values()])[None]
