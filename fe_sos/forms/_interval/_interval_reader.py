"""UFL expressions on an interval mesh, multiplied out into polynomials in position and in chosen unknowns.

A scalar expression becomes a dict from each product of `Symbol`s to its coefficient, which is a polynomial on each
cell, in rational numbers. The empty product is the part without unknowns, and terms that vanish are left out. Degrees
are exact and nothing is sampled.

    reader = Reader(Arithmetic(IntervalCells(mesh)), [w, gamma], refuse=lambda monomial: None)
    (terms,) = reader.components(gamma * w.dx(0) ** 2 + at(w, 1))
    # {(Symbol(0, 0, 1), Symbol(0, 0, 1), Symbol(1, 0, 0, CONSTANT)): ..., (Symbol(0, 0, 0, 1.0),): ...}
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import classes as c
from ufl.algorithms.analysis import has_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.domain import extract_domains

from ..._core import Bools, Floats, InputError
from ...polynomials import Pieces
from .._expressions._numbers import constant_values, is_constant, is_uniform
from .._expressions._texts import describe
from .._expressions._walking import ComponentWalker, Place, collect
from .._functions._spaces import family, mesh_of, shares_data
from ._interval_arithmetic import Arithmetic
from ._interval_mesh import stored_components
from ._interval_terms import CONSTANT, VARYING, Expanded, Monomial, Operation, PointValue, Symbol, combine, scaled

_EXPONENTS = range(-32, 1024)  # these are multiplied out; other powers of constants are rounded
_MOST_PRODUCTS = 500  # in one step of a power above the square
_SIGNS = {c.LT: [-1], c.LE: [-1, 0], c.GT: [1], c.GE: [0, 1], c.EQ: [0], c.NE: [-1, 1]}


class Reader(ComponentWalker):
    """Reads expressions in the ``unknowns``, which are Functions and Constants. Collective, as are its errors.

    ``refuse`` says why a product of symbols is not allowed, or returns None. A subclass may override `terminal` to
    give meaning to its own kinds of `Operation`.
    """

    def __init__(self, arithmetic: Arithmetic, unknowns: Sequence[Any], refuse: Callable[[Monomial], Any]) -> None:
        super().__init__()
        self.arithmetic, self.cells, self.unit = arithmetic, arithmetic.cells, arithmetic.unit
        self._unknowns, self._refuse = unknowns, refuse
        self.meanings: dict[Any, list[Expanded]] = {}  # for each component of the terminals met so far
        for index, unknown in enumerate(unknowns):
            self._declare(index, unknown)

    def components(self, expression: Any, point: float | None = None) -> list[Expanded]:
        """The terms of each component, row by row."""
        lowered = apply_algebra_lowering(ufl.as_ufl(expression))
        with np.errstate(all="ignore"):
            return [self(lowered, Place(component, (), point)) for component in np.ndindex(lowered.ufl_shape)]

    def form(self, form: Any) -> tuple[Expanded, Expanded]:
        """A scalar form as its integrand over the whole interval, and its terms at the ends. Quadrature is ignored."""
        if form.arguments():
            raise InputError(f"The form {describe(form)} has a test or trial function. Write it with Functions only.")
        inside: list[Any] = []
        ends: list[Any] = []
        for integral in form.integrals():
            kind, marks, integrand = integral.integral_type(), integral.subdomain_id(), integral.integrand()
            if kind not in ("cell", "exterior_facet") or integral.subdomain_data() is not None:
                raise InputError(f"Integrals over {kind} or with subdomain_data are not supported. Use dx and ds.")
            self.check_mesh(integral.ufl_domain(), integrand)
            for mark in marks if isinstance(marks, tuple) else (marks,):
                if kind == "cell":
                    inside += _where(self.components(integrand)[0], self.cells.marked_cells(mark))
                    continue
                for point in self.cells.marked_ends(mark):
                    ends += self._read_at(integrand, point, integrand)[0].items()
        return combine(inside), combine(ends)

    def evaluate(self, terms: Expanded, point: float, node: Any) -> Expanded:
        """The terms at one point. ``node`` names them in errors."""
        vertices, point = self.cells.vertices, self.cells.snap(point)
        if not vertices[0] <= point <= vertices[-1]:
            raise InputError(f"The point of {describe(node)} lies outside the mesh [{vertices[0]}, {vertices[-1]}].")
        result = []
        for monomial, data in terms.items():
            if self.arithmetic.jumps(data, point):
                raise InputError(f"The data of {describe(node)} jump at {point}. Write the value that you mean.")
            fixed = tuple(sorted(s._replace(point=point) if s.point == VARYING else s for s in monomial))
            result.append((fixed, self.arithmetic.value(data, point)))
        return combine(result)

    def derivative(self, terms: Expanded) -> Expanded:
        """The derivative inside each cell."""
        parts = []
        for monomial, data in terms.items():
            parts.append((monomial, self.arithmetic.slope(data)))
            for k, symbol in enumerate(monomial):
                if symbol.point == VARYING:
                    raised = (*monomial[:k], symbol._replace(order=symbol.order + 1), *monomial[k + 1 :])
                    parts.append((tuple(sorted(raised)), data))
        return combine(parts)

    def product(self, left: Expanded, right: Expanded, node: Any) -> Expanded:
        parts = []
        for first, a in left.items():
            for second, b in right.items():
                monomial = tuple(sorted(first + second))
                if reason := self._refuse(monomial):
                    raise InputError(f"The term {describe(node)} {reason}.")
                self.arithmetic.check_product([a, b], node)
                parts.append((monomial, a * b))
        return combine(parts)

    def total(self, parts: list[Expanded], at: Place) -> Expanded:
        summands = collect((monomial, [data]) for part in parts for monomial, data in part.items())
        return combine((key, self.arithmetic.total(each)) for key, each in summands.items())

    def terminal(self, node: Any) -> list[Expanded]:
        """The terms of each component."""
        if not is_constant(node) and not isinstance(node, c.ConstantValue):  # a number is the same on every mesh
            self.check_mesh(mesh_of(node) if isinstance(node, fd.Function) else extract_domains(node)[0], node)
        if isinstance(node, PointValue):
            return self._read_at(node.operand, node.point, node)
        if isinstance(node, Operation):
            raise InputError(f"{node} has no meaning in this kind of problem.")
        if isinstance(node, fd.Function):
            if any(shares_data(unknown, node, self.cells.team) for unknown in self._unknowns):
                raise InputError(
                    f"{describe(node)} shares its data with the unknown, but is another Function to UFL. Write x[i] or "
                    "split(x) for a component; for data, take a deep copy."
                )
            parts = [self.arithmetic.read(part) for part in node.subfunctions]
            data = [parts[part][k] for part, k in stored_components(node.function_space())]
        elif isinstance(node, c.SpatialCoordinate | c.CellVolume | c.CellDiameter):
            data = [self.arithmetic.position if isinstance(node, c.SpatialCoordinate) else self.arithmetic.lengths]
        elif isinstance(node, fd.Constant):
            data = [self.unit * value for value in constant_values(node).flat]
        elif isinstance(node, c.Identity | c.RealValue):
            data = [self.unit * float(Place(component).scalar(node)) for component in np.ndindex(node.ufl_shape)]
        else:
            raise InputError(f"The {type(node).__name__} {describe(node)} cannot be used here. Write it as a Function.")
        return [combine([((), each)]) for each in data]

    def signs(self, left: Expanded, right: Expanded, node: Any, at_point: bool = False) -> Floats:
        """The sign of the difference on each cell, or NaN."""
        return self.arithmetic.signs(self._plain(left, node), self._plain(right, node), at_point)

    def check_mesh(self, mesh: Any, node: Any) -> None:
        if mesh is not self.cells.mesh:
            raise InputError(f"{describe(node)} lives on another mesh than the unknown. Interpolate it onto that one.")

    def misuse(self, unknowns: set[int]) -> str:
        """Why a root, a quotient or another function of data and these unknowns is refused."""
        if unknowns:
            return "is not affine in the unknown, nor polynomial. Bound a norm or a quotient with a PSD constraint"
        return (
            "is not polynomial on each cell. Interpolate it first, as in "
            "Function(FunctionSpace(mesh, 'DG', 6)).interpolate(term), and put a vertex at each jump or kink"
        )

    def shortcut(self, node: Any, at: Place, *operands: Any) -> Expanded | None:
        """At a point, terminals and their derivatives are read on whole cells and then evaluated."""
        if isinstance(node, c.Zero):
            return {}
        if at.point is None or not isinstance(node, c.Terminal | c.Grad):
            return None
        terms = self(node, at._replace(point=None))
        if isinstance(node, c.SpatialCoordinate):
            return combine([((), self.unit * self.cells.snap(at.point))])
        return self.evaluate(terms, at.point, node)

    def on_terminal(self, node: Any, at: Place) -> Expanded:
        if node not in self.meanings:
            self.meanings[node] = self.terminal(node)
        return self.meanings[node][int(np.ravel_multi_index(at.component, node.ufl_shape)) if at.component else 0]

    def on_grad(self, node: Any, at: Place, operand: Any) -> Expanded:
        return self.derivative(self(operand, at.undifferentiated()))

    def on_product(self, node: Any, at: Place, left: Any, right: Any) -> Expanded:
        return self.product(self(left, at), self(right, at), node)

    def on_division(self, node: Any, at: Place, numerator: Any, divisor: Any) -> Expanded:
        return scaled(self(numerator, at), self._inverse(self._data(divisor, at, node), 1 / divisor))

    def on_power(self, node: Any, at: Place, base: Any, exponent: Any) -> Expanded:
        values, terms = self._data(exponent, at, node).series, self(base, at)
        if values.max() >= _EXPONENTS.stop and any(monomial or data.degree for monomial, data in terms.items()):
            raise InputError(f"The power {describe(node)} is huge. Keep exponents below {_EXPONENTS.stop}.")
        if values.shape[-1] > 1 or (values != values[0]).any() or values[0, 0] not in _EXPONENTS:
            return self.on_math_function(node, at, base, exponent)
        if (count := int(values[0, 0])) < 0:
            terms, count = {(): self._inverse(self._data(base, at, node), node)}, -count
        for data in terms.values():
            self.arithmetic.check_product([data] * count, node)
        result: Expanded = {(): self.unit}
        for power in range(count):
            if power > 1 and len(result) * len(terms) > _MOST_PRODUCTS:
                raise InputError(f"The power {describe(node)} has too many terms. Lower its exponent.")
            result = self.product(result, terms, node)
        return result

    def on_math_function(self, node: Any, at: Place, *operands: Any) -> Expanded:
        arguments = [self._data(operand, at, node).series for operand in operands]
        self._require(all(series.shape[-1] == 1 for series in arguments), node)
        if isinstance(node, c.Power | c.Atan2):
            function = np.power if isinstance(node, c.Power) else np.arctan2
            return combine([((), _rounded(function(*arguments)))])
        try:
            values = np.vectorize(getattr(math, node._name.replace("ln", "log")), otypes=[float])(*arguments)
        except (ValueError, OverflowError) as error:
            raise InputError(f"The term {describe(node)} has no finite real value.") from error
        return combine([((), _rounded(values))])

    def on_abs(self, node: Any, at: Place, *operands: Any) -> Expanded:
        first, second = self(operands[0], at), self(operands[-1], at)
        second = second if len(operands) == 2 else scaled(first, -1.0)
        signs = self.signs(first, second, node)
        self._require(not np.isnan(signs).any(), node)
        takes_first = (signs < 0) == isinstance(node, c.MinValue)
        return combine(_where(first, takes_first) + _where(second, ~takes_first))

    on_atan2, on_min_value, on_max_value = on_math_function, on_abs, on_abs

    def on_conditional(self, node: Any, at: Place, condition: Any, then: Any, otherwise: Any) -> Expanded:
        holds = self(condition, at)
        return combine(_where(self(then, at), holds) + _where(self(otherwise, at), ~holds))

    def on_condition(self, node: Any, at: Place, *operands: Any) -> Bools:
        """Where it holds. That must be the same throughout each cell, but for single points."""
        if type(node) not in _SIGNS:
            logic: Any = {c.NotCondition: np.logical_not, c.AndCondition: np.logical_and}.get(type(node), np.logical_or)
            return logic(*(self(operand, at) for operand in operands))
        left, right = (self(operand, at) for operand in operands)
        signs = self.signs(left, right, node, at.point is not None and not is_uniform(node))
        if np.isnan(signs).any():
            raise InputError(
                f"The condition {describe(node)} changes inside a cell, so the data are not polynomial there. "
                "Put a vertex of the mesh at each such point, or interpolate the data into a DG space."
            )
        return np.isin(signs, _SIGNS[type(node)])

    def on_operator(self, node: Any, at: Place, *operands: Any) -> Expanded:
        raise InputError(f"{type(node).__name__} is not supported in {describe(node)}. Interpolate such data first.")

    def _read_at(self, expression: Any, point: float, node: Any) -> list[Expanded]:
        """The terms of each component at one point.

        The data become numbers before they are combined. A series would round a value relative to the largest one on
        its cell, and would miss a condition such as x > 0 at x = 0. Between two cells, the series show jumps.
        """
        snapped, vertices = self.cells.snap(point), self.cells.vertices
        is_plain = vertices[0] <= snapped <= vertices[-1] and snapped not in vertices[1:-1]
        for where in [point] if is_plain else [None, point] if has_type(expression, c.Condition) else [None]:
            found = [self.evaluate(terms, point, node) for terms in self.components(expression, where)]
        return found

    def _declare(self, index: int, unknown: Any) -> None:
        if not isinstance(unknown, fd.Function):
            count = math.prod(unknown.ufl_shape)
            self.meanings[unknown] = [{(Symbol(index, k, 0, CONSTANT),): self.unit} for k in range(count)]
            return
        space = unknown.function_space()
        starts = np.cumsum([0, *(part.block_size for part in space)]).tolist()
        points = [CONSTANT if family(part) == "Real" else VARYING for part in space]
        places = stored_components(space)
        symbols: list[Expanded] = [
            {(Symbol(index, starts[part] + k, 0, points[part]),): self.unit} for part, k in places
        ]
        for number, part in enumerate(unknown.subfunctions):
            self.meanings[part] = [terms for terms, place in zip(symbols, places, strict=True) if place[0] == number]
        self.meanings[unknown] = symbols

    def _data(self, operand: Any, at: Place, node: Any) -> Any:
        """An operand that may hold no unknown."""
        return self._plain(self(operand, at), node)

    def _plain(self, terms: Expanded, node: Any) -> Any:
        unknowns = {symbol.unknown for monomial in terms for symbol in monomial}
        self._require(not unknowns, node, *unknowns)
        return terms[()] if terms else self.unit * 0.0

    def _inverse(self, data: Any, node: Any) -> Any:
        self._require(not data.degree, node)
        if not all(data.polynomials):
            raise InputError(f"The term {describe(node)} divides by zero.")
        return Pieces((1 / p for p in data.polynomials), data.sampled)

    def _require(self, holds: bool, node: Any, *unknowns: int) -> None:
        if not holds:
            raise InputError(f"The term {describe(node)} {self.misuse(set(unknowns))}.")


def _where(terms: Expanded, cells: Bools) -> list[tuple[Monomial, Any]]:
    return [(monomial, data.where(cells)) for monomial, data in terms.items()]


def _rounded(series: Floats) -> Pieces:
    return Pieces(Pieces.of(series).polynomials, sampled=True)
