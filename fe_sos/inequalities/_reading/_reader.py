"""From UFL to `Terms` on the reference interval. It adds smooth coefficients to the reader that all methods share."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import classes as c

from ... import forms
from ..._core import Floats, InputError, listed, rational
from ...forms import cell_sizes, describe
from ...intervals import ANALYTIC, QUOTIENTS
from ...polynomials import Pieces, exact_legendre
from ._decisions import Decisions
from ._domain import WholeInterval, cells_of, whole_pieces
from ._echelon import DECIMAL
from ._functional import Atom
from ._inequality import without_differentials
from ._terms import Monomial, Terms, apply, at_point, derivative, number_of, polynomial, product, scaled, summed, total

# To the shared reader, a smooth function of position and the outward normal are further unknowns.
_SMOOTH, _NORMAL = -1, -2
BLURRED = 1e-5  # of its terms: the rounding of a Function's values shows in the bounds if a sum is smaller


class _Arithmetic(forms.Arithmetic):
    """It notes whether it met a Function's rounded values, and whether they cancelled."""

    is_sampled = is_blurred = False

    def read(self, function: Any) -> list[Pieces]:
        components = whole_pieces(function)
        self.is_sampled |= any(each.sampled for each in components)
        return components

    def total(self, summands: list[Pieces]) -> Pieces:
        if not any(each.sampled for each in summands):
            return Pieces([summed([each.polynomials[0] for each in summands])])
        result = super().total(summands)
        self.is_blurred |= bool(cell_sizes(result) < BLURRED * max(map(cell_sizes, summands)))
        return result


class TermReader(forms.Reader):
    """Reads expressions in the decisions and in the field w, which may be None. Collective.

    ``fixed`` gives numbers that some Constants are to stand for, and ``quadratic`` allows products of two decisions.
    With ``forgives``, a sum at a point is zero if it would be in decimal, and ``forgave`` says that this happened.
    """

    arithmetic: _Arithmetic
    forgives = forgave = False

    def __init__(
        self, interval: WholeInterval, decisions: Decisions, w: Any, fixed: dict[Any, float], quadratic: bool = False
    ) -> None:
        super().__init__(_Arithmetic(interval), [*decisions.items, *listed(w)], self._fault)
        self.interval, self._decisions, self._quadratic = interval, decisions, quadratic
        self._field = len(decisions.items)
        self._smooth: list[Terms] = []
        self._meshes = [interval.mesh]
        for constant, value in fixed.items():
            self.meanings[constant] = [forms.scaled({(): self.unit}, value)]

    def values(self, expression: Any) -> list[Terms]:
        """Each component of an expression."""
        components = self.components(without_differentials(ufl.as_ufl(expression)))
        return [self._convert(terms) for terms in components]

    def integrand(self, form: Any) -> Terms:
        """Terms whose integral over (-1, 1) is the form."""
        integrals = [part.reconstruct(integrand=without_differentials(part.integrand())) for part in form.integrals()]
        for integral in integrals:
            if integral.subdomain_id() != "everywhere" and integral.ufl_domain() is not self.interval.mesh:
                raise InputError("A measure with a boundary id lives on another mesh than w. Give it domain=mesh.")
        inside, ends = self.form(ufl.Form(integrals))
        return total([scaled(self._convert(inside), self.interval.radius), scaled(self._convert(ends), rational(0.5))])

    def total(self, parts: list[forms.Expanded], at: forms.Place) -> forms.Expanded:
        terms = super().total(parts, at)
        for monomial, data in list(terms.items()) if self.forgives and at.point is not None else ():
            size = sum(abs(part[monomial].polynomials[0][0]) for part in parts if monomial in part)
            if abs(data.polynomials[0][0]) <= DECIMAL * size:
                self.forgave = True
                del terms[monomial]
        return terms

    def on_math_function(self, node: Any, at: forms.Place, *operands: Any) -> forms.Expanded:
        """The value of a function of numbers, to more digits than a float has."""
        rounded, data = super().on_math_function(node, at, *operands), [self._data(each, at, node) for each in operands]
        first, second = polynomial(data[0].polynomials[0]), data[-1].polynomials[0][0]
        if any(each.sampled for each in data):
            return rounded
        value = apply("power", first, second) if isinstance(node, c.Power) else apply(node._name, first)
        return {(): Pieces(value.values())} if value else {}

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
        ends = [self.interval.snap(point) for point in vertices[[0, -1]]]
        return self.interval.mesh is not None and np.array_equal(ends, self.interval.vertices)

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
            if varies and all(symbol.unknown == _SMOOTH for symbol in symbols):
                smooth = self._smooth_function(node, [self._convert(terms) for terms in arguments])
                if smooth is not None:
                    self._smooth.append(smooth)
                    factor: forms.Expanded = {(forms.Symbol(_SMOOTH, len(self._smooth) - 1),): self.unit}
                    return self.product(self(operands[0], at), factor, node) if isinstance(node, c.Division) else factor
        return super().shortcut(node, at)

    def _smooth_function(self, node: Any, arguments: list[Terms]) -> Terms | None:
        """None stands for a whole power, which is only a product, and for what is to be refused."""
        first = arguments[0]
        if isinstance(node, c.Division | c.Sqrt):
            return apply("power", first, -1 if isinstance(node, c.Division) else rational(0.5))
        if isinstance(node, c.Power):
            exponent = number_of(arguments[1])
            if exponent is None:
                return apply("exp", product(arguments[1], apply("ln", first)))
            return None if exponent >= 0 and exponent.q == 1 else apply("power", first, exponent)
        if node._name in QUOTIENTS:
            above, below = QUOTIENTS[node._name]
            return product(apply(above, first), apply("power", apply(below, first), -1))
        return apply(node._name, first) if node._name in ANALYTIC else None

    def _convert(self, terms: forms.Expanded) -> Terms:
        parts = []
        for symbols, data in terms.items():
            part = polynomial(data.polynomials[0])
            for symbol in symbols:
                part = product(part, self._symbol(symbol))
            parts.append(part)
        return total(parts)

    def _symbol(self, symbol: forms.Symbol) -> Terms:
        point = self.interval.reference(symbol.point) if np.isfinite(symbol.point) else None
        stretch = self.interval.radius**-symbol.order
        if symbol.unknown in (self._field, _NORMAL) and point not in (None, -1, 1):
            raise InputError(
                f"at(..., {symbol.point:g}) takes a field inside the interval. Only its ends "
                f"{self.interval.vertices[0]:g} and {self.interval.vertices[1]:g} are allowed."
            )
        if symbol.unknown == self._field:
            return polynomial(stretch, Monomial(fields=(Atom(symbol.component, symbol.order, int(point or 0)),)))
        if symbol.unknown == _NORMAL:
            if point is None:
                raise InputError("FacetNormal has a meaning only on the boundary. Use it with ds.")
            return polynomial(0 if symbol.order else point)
        terms = self._smooth[symbol.component] if symbol.unknown == _SMOOTH else self._decision(symbol)
        for _ in range(symbol.order):
            terms = derivative(terms)
        return scaled(terms if point is None else at_point(terms, point), stretch)

    def _decision(self, symbol: forms.Symbol) -> Terms:
        if (cells := self._decisions.cells[symbol.unknown]) is not None:
            self.check_mesh(cells.mesh, self._decisions.items[symbol.unknown])
        variables = self._decisions.variables(symbol.unknown, symbol.component)
        return {Monomial(decisions=(variable,)): exact_legendre(n) for n, variable in enumerate(variables)}
