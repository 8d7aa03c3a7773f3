"""From UFL to `Terms` on each piece. It adds smooth coefficients and switches to the reader that all methods share."""

from collections.abc import Callable
from functools import cache
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import classes as c

from ... import forms
from ..._core import Floats, InputError, listed, rational
from ...forms import cell_sizes, describe
from ...intervals import ANALYTIC, QUOTIENTS
from ...polynomials import Pieces, Polynomial
from ._decisions import Decisions
from ._domain import Partition, cells_of
from ._echelon import DECIMAL
from ._functional import Atom
from ._functions import read_function
from ._inequality import without_differentials
from ._switches import roots_inside, sign_and_switches
from ._terms import (
    Monomial,
    Terms,
    apply,
    at_point,
    derivative,
    magnitude,
    number_of,
    of_atom,
    polynomial,
    product,
    scaled,
    summed,
    total,
)

# To the shared reader, a smooth function of position and the outward normal are further unknowns.
_SMOOTH, _NORMAL = -1, -2
_JUMP = 40  # bits: two sides of a vertex that agree further differ by rounding
BLURRED = 1e-5  # of its terms: the rounding of a Function's values shows in the bounds if a sum is smaller


class _Arithmetic(forms.Arithmetic):
    """It notes whether it met a Function's rounded values, and whether they cancelled."""

    cells: Partition
    is_sampled = is_blurred = False

    def __init__(self, partition: Partition) -> None:
        super().__init__(partition)
        self.position = Pieces(map(partition.position, range(len(partition))))

    def read(self, function: Any) -> list[Pieces]:
        components = read_function(function, self.cells)
        self.is_sampled |= any(each.sampled for each in components)
        return components

    def value(self, data: Pieces, point: float) -> Pieces:
        piece, place = self.cells.places(point)[0]
        return Pieces((self.unit * data.polynomials[piece](place)).polynomials, data.sampled)

    def total(self, summands: list[Pieces]) -> Pieces:
        if not any(each.sampled for each in summands):
            return Pieces(summed(list(own)) for own in zip(*(each.polynomials for each in summands), strict=True))
        result = super().total(summands)
        self.is_blurred |= bool((cell_sizes(result) < BLURRED * np.max(list(map(cell_sizes, summands)), axis=0)).any())
        return result

    def signs(self, left: Pieces, right: Pieces, at_point: bool = False) -> Floats:
        signs, differences = super().signs(left, right, at_point), (left + right * -1).polynomials
        # Exact data may switch so near a vertex that the sign ignores it, and yet a layer that thin can matter.
        mixed = np.flatnonzero(np.isnan(signs) | (not (left.sampled or right.sampled))).tolist()
        self.cells.require(root for k in mixed for root in roots_inside(differences[k], self.cells.position(k)))
        return signs


class TermReader(forms.Reader):
    """Reads expressions in the decisions and in the field w, which may be None. Collective.

    ``fixed`` gives numbers that some Constants are to stand for, and ``quadratic`` allows products of two decisions.
    With ``forgives``, a sum at a point is zero if it would be in decimal, and ``forgave`` says that this happened.
    """

    arithmetic: _Arithmetic
    forgives = forgave = False

    def __init__(
        self, partition: Partition, decisions: Decisions, w: Any, fixed: dict[Any, float], quadratic: bool = False
    ) -> None:
        super().__init__(_Arithmetic(partition), [*decisions.items, *listed(w)], self._fault)
        self.partition, self._decisions, self._quadratic = partition, decisions, quadratic
        self.component_count = 0 if w is None else sum(space.block_size for space in w.function_space())
        self._field = len(decisions.items)
        self._smooth: list[Callable[[int], Terms]] = []  # by piece, and only where they are used
        self._holders: dict[int, list[tuple[int, Polynomial]]] = {}
        self._meshes = [partition.mesh]
        for constant, value in fixed.items():
            self.meanings[constant] = [forms.scaled({(): self.unit}, value)]

    def values(self, expression: Any) -> list[list[Terms]]:
        """Each component of an expression on each piece, or just once if it is the same number on all."""
        result = []
        for terms in self.components(without_differentials(ufl.as_ufl(expression))):
            own = [self._convert(terms, piece) for piece in range(len(self.partition))]
            is_flat = all(len(each) == 1 and not monomial.factors for monomial, each in own[0].items())
            result.append(own[:1] if is_flat and all(each == own[0] for each in own) else own)
        return result

    def integrand(self, form: Any) -> Terms:
        """Terms whose integral over (-1, 1) is the form."""
        integrals = [part.reconstruct(integrand=without_differentials(part.integrand())) for part in form.integrals()]
        for integral in integrals:
            is_marked = integral.subdomain_id() != "everywhere" or integral.integral_type() == "interior_facet"
            if is_marked and integral.ufl_domain() is not self.partition.mesh:
                raise InputError("A measure with an id, or dS, lives on another mesh than w. Give it domain=mesh.")
        facets = [each for each in integrals if each.integral_type() == "interior_facet" and not each.subdomain_data()]
        inside, ends = self.form(ufl.Form([each for each in integrals if not any(each is facet for facet in facets)]))
        points = [ends] + [
            self._read_at(facet.integrand(), point, facet.integrand())[0]
            for facet in facets
            for mark in listed(facet.subdomain_id())
            for point in self.partition.marked_inside(mark)
        ]
        parts = [scaled(self._convert(inside, k), self.partition.radius(k)) for k in range(len(self.partition))]
        return total(parts + [scaled(self._convert(terms, 0), rational(0.5)) for terms in points])

    def atom_at(self, component: int, order: int, point: float) -> Atom:
        """A derivative at a point, in the coordinate of the first piece that ends there."""
        self.partition.require([point])
        piece, end = self.partition.places(point)[0]
        return Atom(piece * self.component_count + component, order, int(end))

    def total(self, parts: list[forms.Expanded], at: forms.Place) -> forms.Expanded:
        terms = super().total(parts, at)
        for monomial, data in list(terms.items()) if self.forgives and at.point is not None else ():
            size = sum(abs(part[monomial].polynomials[0][0]) for part in parts if monomial in part)
            if abs(data.polynomials[0][0]) <= DECIMAL * size:
                self.forgave = True
                del terms[monomial]
        return terms

    def signs(self, left: forms.Expanded, right: forms.Expanded, node: Any, at_point: bool = False) -> Floats:
        if {symbol.unknown for monomial in (*left, *right) for symbol in monomial} != {_SMOOTH}:
            return super().signs(left, right, node, at_point)
        signs, switches = [], []
        for piece in range(len(self.partition)):
            terms = total([self._convert(left, piece), scaled(self._convert(right, piece), -1)])
            found = sign_and_switches(terms, self.partition.position(piece)) if terms else (0.0, [])
            if found is None:
                raise InputError(
                    f"The points where {describe(node)} switches cannot be told from rounding. Write them as "
                    "conditions on the position, as in conditional(x < 0.3, ...)."
                )
            signs.append(np.nan if found[1] else found[0])
            switches += found[1]
        self.partition.require(switches)
        return np.array(signs)

    def on_restricted(self, node: Any, at: forms.Place, operand: Any) -> forms.Expanded:
        """Both sides of a vertex are the same: w is smooth, and data that jump there are refused."""
        return self(operand, at)

    def on_math_function(self, node: Any, at: forms.Place, *operands: Any) -> forms.Expanded:
        """The value of a function of numbers, to more digits than a float has."""
        rounded, data = super().on_math_function(node, at, *operands), [self._data(each, at, node) for each in operands]
        if any(each.sampled for each in data):
            return rounded
        values = (
            apply("power", polynomial(a), b[0]) if isinstance(node, c.Power) else apply(node._name, polynomial(a))
            for a, b in zip(data[0].polynomials, data[-1].polynomials, strict=True)
        )
        return forms.combine([((), Pieces(sum(value.values(), 0 * self.unit.polynomials[0]) for value in values))])

    def misuse(self, unknowns: set[int]) -> str:
        if max(unknowns, default=_SMOOTH) < 0:
            names = ", ".join([*ANALYTIC, *QUOTIENTS])
            return f"is not smooth, or its function is not supported. Use polynomials, quotients, powers, {names}"
        fault = "quadratic in the fields" if self._field in unknowns else "affine in the decisions"
        return f"is not {fault}. Only add them and multiply them"

    def _fault(self, monomial: forms.Monomial) -> str | None:
        if sum(symbol.unknown == self._field for symbol in monomial) > 2:
            return "is above quadratic in the fields. Only products of two are allowed"
        count = sum(0 <= symbol.unknown < self._field for symbol in monomial)
        if count > 2:
            return "is above quadratic in the decisions. Use an affine or a convex quadratic objective"
        if count > 1 and not self._quadratic:
            return (
                "is not affine in the decisions. If the objective is one Constant that multiplies the other "
                "decisions, pass bisect=(low, high)"
            )
        return None

    def check_mesh(self, mesh: Any, node: Any) -> None:
        if any(mesh is known for known in self._meshes):
            return
        if mesh.topological_dimension != 1 or not self._covers(cells_of(mesh).vertices):
            raise InputError(
                f"{describe(node)} does not live on the interval of the terms around it. Use one interval."
            )
        self._meshes.append(mesh)

    def _covers(self, vertices: Floats) -> bool:
        ends = [self.partition.snap(point) for point in vertices[[0, -1]]]
        return self.partition.mesh is not None and np.array_equal(ends, self.partition.vertices[[0, -1]])

    def terminal(self, node: Any) -> list[forms.Expanded]:
        if isinstance(node, c.FacetNormal):
            return [{(forms.Symbol(_NORMAL, 0),): self.unit}]
        if isinstance(node, c.CellVolume | c.CellDiameter | fd.ufl_expr.Argument):
            raise InputError(f"The {type(node).__name__} {describe(node)} has no meaning on an interval. Remove it.")
        return super().terminal(node)

    def shortcut(self, node: Any, at: forms.Place, *operands: Any) -> forms.Expanded | None:
        """A smooth function of position becomes a new symbol."""
        if isinstance(node, c.Division | c.Power | c.MathFunction):
            arguments = [self(operand, at) for operand in operands[isinstance(node, c.Division) :]]
            symbols = [symbol for terms in arguments for monomial in terms for symbol in monomial]
            varies = symbols or any(data.degree for terms in arguments for data in terms.values())
            if varies and all(symbol.unknown == _SMOOTH for symbol in symbols) and self._is_smooth(node, arguments):
                self._smooth.append(cache(lambda k: _function(node, [self._convert(terms, k) for terms in arguments])))
                factor: forms.Expanded = {(forms.Symbol(_SMOOTH, len(self._smooth) - 1),): self.unit}
                return self.product(self(operands[0], at), factor, node) if isinstance(node, c.Division) else factor
        return super().shortcut(node, at)

    def _is_smooth(self, node: Any, arguments: list[forms.Expanded]) -> bool:
        """Not so a whole power, which is only a product, and what is to be refused."""
        if isinstance(node, c.Power):
            first, *others = (number_of(self._convert(arguments[1], k)) for k in range(len(self.partition)))
            return first is None or first < 0 or first.q != 1 or any(other != first for other in others)
        return isinstance(node, c.Division | c.Sqrt) or node._name in (*QUOTIENTS, *ANALYTIC)

    def _convert(self, terms: forms.Expanded, piece: int) -> Terms:
        parts = []
        for symbols, data in terms.items():
            part = polynomial(data.polynomials[piece])
            for symbol in symbols if part else ():
                part = product(part, self._symbol(symbol, piece))
            parts.append(part)
        return total(parts)

    def _symbol(self, symbol: forms.Symbol, piece: int) -> Terms:
        if symbol.unknown == self._field:
            atom = Atom(piece * self.component_count + symbol.component, symbol.order, 0)
            if np.isfinite(symbol.point):
                atom = self.atom_at(symbol.component, symbol.order, symbol.point)
            return of_atom(atom, self.partition.radius(atom.field // self.component_count) ** -symbol.order)
        if symbol.unknown == _NORMAL:
            if symbol.point not in self.partition.vertices[[0, -1]]:
                raise InputError("FacetNormal has a meaning only on the boundary. Use it with ds.")
            return polynomial(0 if symbol.order else self.partition.places(symbol.point)[0][1])
        if not np.isfinite(symbol.point):
            return self._derived(symbol, piece)
        sides = [at_point(self._derived(symbol, own), place) for own, place in self.partition.places(symbol.point)]
        if magnitude(total([sides[0], scaled(sides[-1], -1)]).values()) > magnitude(sides[0].values()) - _JUMP:
            raise InputError(f"A decision or a coefficient may jump at {symbol.point:g}. Take it beside that point.")
        return sides[0]

    def _derived(self, symbol: forms.Symbol, piece: int) -> Terms:
        terms = self._smooth[symbol.component](piece) if symbol.unknown == _SMOOTH else self._decision(symbol, piece)
        for _ in range(symbol.order):
            terms = derivative(terms)
        return scaled(terms, self.partition.radius(piece) ** -symbol.order)

    def _decision(self, symbol: forms.Symbol, piece: int) -> Terms:
        if (cells := self._decisions.cells[symbol.unknown]) is None:
            return polynomial(1, Monomial(decisions=(self._decisions.variables(symbol.unknown, symbol.component)[0],)))
        if symbol.unknown not in self._holders:
            self.check_mesh(cells.mesh, self._decisions.items[symbol.unknown])
            self._holders[symbol.unknown] = self.partition.within(cells.vertices)
        cell, inner = self._holders[symbol.unknown][piece]
        basis = self._decisions.on_cell(symbol.unknown, symbol.component, cell)
        return {Monomial(decisions=(variable,)): each(inner) for variable, each in basis.items()}


def _function(node: Any, arguments: list[Terms]) -> Terms:
    first = arguments[0]
    if isinstance(node, c.Division | c.Sqrt):
        return apply("power", first, -1 if isinstance(node, c.Division) else rational(0.5))
    if isinstance(node, c.Power):
        exponent = number_of(arguments[1])
        if exponent is None:
            return apply("exp", product(arguments[1], apply("ln", first)))
        return apply("power", first, exponent)
    if node._name in QUOTIENTS:
        above, below = QUOTIENTS[node._name]
        return product(apply(above, first), apply("power", apply(below, first), -1))
    return apply(node._name, first)
