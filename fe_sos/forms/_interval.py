"""UFL expressions on an interval mesh, multiplied out into polynomials in position and in chosen unknowns.

A scalar expression becomes `Terms`: a dict from each product of `Symbol`s to its coefficient, which is a Legendre
series on each cell, of the shape (cells, degree + 1). The empty product is the part without unknowns, and terms that
vanish are left out. The arithmetic works on the series, so degrees are exact and nothing is sampled.

    reader = Reader(IntervalCells(mesh), [w, gamma], refuse=lambda monomial: None)
    terms = reader.scalar(gamma * w.dx(0) ** 2 + at(w, 1))
    # {(Symbol(0, 0, 1), Symbol(0, 0, 1), Symbol(1, 0, 0, CONSTANT)): ..., (Symbol(0, 0, 0, 1.0),): ...}
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any, NamedTuple

import finat.ufl
import firedrake as fd
import numpy as np
import ufl
from ufl import classes as c
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.corealg.traversal import unique_pre_traversal
from ufl.domain import extract_domains

from .._core import EPSILON, Bools, Floats, InputError
from ..polynomials import least_eigenvalue, legendre
from ._indexing import picked
from ._integrand import describe
from ._interval_mesh import IntervalCells, stored_components
from ._spaces import mesh_of, shares_data

VARYING, CONSTANT = math.inf, -math.inf
MAX_DATA_DEGREE = 300
_MOST_POWER = 1024
_MOST_PRODUCTS = 500  # in one step of a power above the square
_TIE = 8 * EPSILON  # numbers this close count as equal at a point, which is itself rounded


class Symbol(NamedTuple):
    """A derivative of one component of an unknown: as a function of position, or its value at a ``point``."""

    unknown: int
    component: int  # among the stored ones, through all parts of a mixed space
    order: int = 0
    point: float = VARYING  # CONSTANT for an unknown that has no position


Monomial = tuple[Symbol, ...]  # ascending
Terms = dict[Monomial, Floats]


class Operation(ufl.Coefficient):
    """Something that UFL has no node for. It is a terminal to UFL, and only a `Reader` can evaluate it."""

    def __init__(self, mesh: Any, shape: tuple[int, ...], text: str) -> None:
        # Of degree one, or UFL would drop its derivatives.
        element = finat.ufl.FiniteElement("DG", mesh.ufl_cell(), 1)
        super().__init__(ufl.FunctionSpace(mesh, finat.ufl.TensorElement(element, shape=shape) if shape else element))
        self._text = text

    def __str__(self) -> str:
        return self._text


class PointValue(Operation):
    def __init__(self, mesh: Any, operand: Any, point: float) -> None:
        super().__init__(mesh, operand.ufl_shape, f"at({describe(operand)}, {point:g})")
        self.operand, self.point = operand, point


def operand_of(name: str, given: Any) -> tuple[Any, Any]:
    """The argument of the function ``name`` as a UFL expression, and its mesh or None."""
    if not isinstance(given, c.Expr | Real) or ufl.as_ufl(given).ufl_free_indices:
        raise InputError(f"{name} needs a UFL expression without free indices, not {describe(given)}.")
    expression = ufl.as_ufl(given)
    return expression, next(iter(extract_domains(expression)), None)


def at(expression: Any, point: float) -> Any:
    """The value of a UFL expression at one point of its interval mesh, for use in other expressions."""
    operand, mesh = operand_of("at", expression)
    if isinstance(point, bool) or not isinstance(point, Real) or not math.isfinite(point):
        raise InputError(f"at needs a finite Python number as its point, not {point!r}.")
    return operand if mesh is None else PointValue(mesh, operand, float(point))


def combine(terms: Iterable[tuple[Monomial, Floats]]) -> Terms:
    """The sum of these terms."""
    total: Terms = {}
    for monomial, series in terms:
        total[monomial] = legendre.add(total[monomial], series) if monomial in total else series
    return {monomial: legendre.trim(series) for monomial, series in total.items() if series.any()}


def scaled(terms: Terms, factor: Floats) -> Terms:
    """The product with a series."""
    return combine((monomial, legendre.multiply(series, factor)) for monomial, series in terms.items())


def _varies(terms: Terms) -> bool:
    return any(monomial or series.shape[-1] > 1 for monomial, series in terms.items())


def only_affine(monomial: Monomial) -> str | None:
    return "is not affine in the unknown" if len(monomial) > 1 else None


class Reader:
    """Reads expressions in the ``unknowns``, which are Functions and Constants. Collective, as are its errors.

    ``refuse`` says why a product of symbols is not allowed, or returns None. A subclass may override `operation` to
    give meaning to its own kinds of `Operation`, and `nonpolynomial` to approximate data.
    """

    def __init__(
        self, cells: IntervalCells, unknowns: Sequence[Any], refuse: Callable[[Monomial], str | None] = only_affine
    ) -> None:
        self.cells, self._unknowns, self._refuse = cells, unknowns, refuse
        self.one = np.ones((len(cells), 1))
        self._known: dict[tuple[Any, ...], Terms] = {}
        self._terminals: dict[Any, list[Terms]] = {}
        self._point: float | None = None  # where the present node is read, if not on whole cells
        for index, unknown in enumerate(unknowns):
            self._declare(index, unknown)

    def scalar(self, expression: Any) -> Terms:
        (terms,) = self.components(expression)
        return terms

    def components(self, expression: Any) -> list[Terms]:
        """The terms of each component, row by row."""
        lowered = apply_algebra_lowering(ufl.as_ufl(expression))
        with np.errstate(all="ignore"):
            found = [self._visit(lowered, component, {}) for component in np.ndindex(lowered.ufl_shape)]
        if not all(np.isfinite(series).all() for terms in found for series in terms.values()):
            raise InputError(f"The data of {describe(expression)} hold NaN or infinity. Give finite data.")
        return found

    def form(self, form: Any) -> tuple[Terms, Terms]:
        """A scalar form as its integrand over the whole interval, and its terms at the ends. Quadrature is ignored."""
        inside: list[tuple[Monomial, Floats]] = []
        ends: list[tuple[Monomial, Floats]] = []
        for integral in form.integrals():
            kind, marks = integral.integral_type(), integral.subdomain_id()
            if kind not in ("cell", "exterior_facet") or integral.subdomain_data() is not None:
                raise InputError(f"Integrals over {kind} or with subdomain_data are not supported. Use dx and ds.")
            self._check_mesh(integral.ufl_domain(), integral.integrand())
            for mark in marks if isinstance(marks, tuple) else (marks,):
                if kind == "cell":
                    terms = self.scalar(integral.integrand())
                    inside += scaled(terms, self.one * self.cells.marked_cells(mark)[:, None]).items()
                    continue
                for point in self.cells.marked_ends(mark):
                    ends += self._read_at(integral.integrand(), point, integral.integrand())[0].items()
        return combine(inside), combine(ends)

    def evaluate(self, terms: Terms, point: float, node: Any) -> Terms:
        """The terms at one point. ``node`` names them in errors."""
        vertices, point = self.cells.vertices, self.cells.snap(point)
        if not vertices[0] <= point <= vertices[-1]:
            raise InputError(f"The point of {describe(node)} lies outside the mesh [{vertices[0]}, {vertices[-1]}].")
        near = np.flatnonzero((vertices[:-1] <= point) & (point <= vertices[1:]))
        local = 2 * (point - vertices[near]) / np.diff(vertices)[near] - 1
        result = []
        for monomial, series in terms.items():
            values = (series[near] * legendre.basis_values(local, series.shape[-1] - 1)).sum(axis=1)
            size = np.abs(series[near]).sum()
            if np.ptp(values) > 1e-12 * size:
                raise InputError(f"The data of {describe(node)} jump at {point}. Write the value that you mean.")
            fixed = tuple(sorted(s._replace(point=point) if s.point == VARYING else s for s in monomial))
            result.append((fixed, self.one * (0.0 if abs(values[0]) < EPSILON * size else values[0])))
        return combine(result)

    def derivative(self, terms: Terms) -> Terms:
        """The derivative inside each cell."""
        stretch = 2 / np.diff(self.cells.vertices)[:, None]
        parts = []
        for monomial, series in terms.items():
            parts.append((monomial, stretch * (series @ legendre.derivative_matrix(series.shape[-1] - 1))))
            for k, symbol in enumerate(monomial):
                if symbol.point == VARYING:
                    raised = (*monomial[:k], symbol._replace(order=symbol.order + 1), *monomial[k + 1 :])
                    parts.append((tuple(sorted(raised)), series))
        return combine(parts)

    def product(self, left: Terms, right: Terms, node: Any) -> Terms:
        parts = []
        for first, a in left.items():
            for second, b in right.items():
                monomial = tuple(sorted(first + second))
                if reason := self._refuse(monomial):
                    raise InputError(f"The term {describe(node)} {reason}.")
                if a.shape[-1] + b.shape[-1] - 2 > MAX_DATA_DEGREE:
                    raise InputError(f"The degree of {describe(node)} exceeds {MAX_DATA_DEGREE}. Use more cells.")
                parts.append((monomial, legendre.multiply(a, b)))
        return combine(parts)

    def operation(self, node: Operation) -> list[Terms]:
        """The terms of each component."""
        if not isinstance(node, PointValue):
            raise InputError(f"{node} has no meaning in this kind of problem.")
        return self._read_at(node.operand, node.point, node)

    def nonpolynomial(self, node: Any, operands: list[Floats]) -> Floats:
        """The series of a scalar function of data that is not polynomial on each cell."""
        raise InputError(
            f"The term {describe(node)} is not polynomial on each cell. Interpolate it first, as in "
            "Function(FunctionSpace(mesh, 'DG', 6)).interpolate(term), and put a vertex at each jump or kink."
        )

    def misuse(self, terms: Terms) -> str:
        """Why these terms may not be the argument of a function such as a root, or a divisor."""
        return "is not affine in the unknown, nor polynomial. Bound a norm or a quotient with a PSD constraint"

    def _read_at(self, expression: Any, point: float, node: Any) -> list[Terms]:
        """The terms of each component at one point.

        The data become numbers before they are combined. A series would round a value relative to the largest one on
        its cell, and would miss a condition such as x > 0 at x = 0. Between two cells, the series show jumps.
        """
        snapped, vertices = self.cells.snap(point), self.cells.vertices
        is_plain = vertices[0] <= snapped <= vertices[-1] and snapped not in vertices[1:-1]
        has_condition = any(isinstance(part, c.Condition) for part in unique_pre_traversal(expression))
        for where in [point] if is_plain else [None, point] if has_condition else [None]:
            with self._reading_at(where):
                found = [self.evaluate(terms, point, node) for terms in self.components(expression)]
        return found

    @contextmanager
    def _reading_at(self, point: float | None) -> Iterator[None]:
        before, self._point = self._point, point
        try:
            yield
        finally:
            self._point = before

    def _declare(self, index: int, unknown: Any) -> None:
        if not isinstance(unknown, fd.Function):
            count = math.prod(unknown.ufl_shape)
            self._terminals[unknown] = [{(Symbol(index, k, 0, CONSTANT),): self.one} for k in range(count)]
            return
        space = unknown.function_space()
        starts = np.cumsum([0, *(part.block_size for part in space)]).tolist()
        points = [CONSTANT if part.ufl_element().family() == "Real" else VARYING for part in space]
        places = stored_components(space)
        symbols: list[Terms] = [{(Symbol(index, starts[part] + k, 0, points[part]),): self.one} for part, k in places]
        for number, part in enumerate(unknown.subfunctions):
            self._terminals[part] = [terms for terms, place in zip(symbols, places, strict=True) if place[0] == number]
        self._terminals[unknown] = symbols

    def _check_mesh(self, mesh: Any, node: Any) -> None:
        if mesh is not self.cells.mesh:
            raise InputError(f"{describe(node)} lives on another mesh than the unknown. Interpolate it onto that one.")

    def _terminal(self, node: Any) -> list[Terms]:
        if isinstance(node, Operation):
            self._check_mesh(node.ufl_function_space().ufl_domain(), node)
            return self.operation(node)
        if isinstance(node, fd.Function):
            if node.ufl_element().family() != "Real":  # a number is the same on every mesh
                self._check_mesh(mesh_of(node), node)
            if any(shares_data(unknown, node, self.cells.team) for unknown in self._unknowns):
                raise InputError(
                    f"{describe(node)} shares its data with the unknown, but is another Function to UFL. Write x[i] or "
                    "split(x) for a component; for data, take a deep copy."
                )
            parts = [self.cells.read(part) for part in node.subfunctions]
            data = [parts[part][k] for part, k in stored_components(node.function_space())]
        elif isinstance(node, fd.Constant):
            data = [value * self.one for value in np.ravel(node.values())]
        elif isinstance(node, c.SpatialCoordinate | c.CellVolume | c.CellDiameter):
            self._check_mesh(extract_domains(node)[0], node)
            position = self.cells.position()
            data = [position if isinstance(node, c.SpatialCoordinate) else 2 * position[:, 1:]]
        elif isinstance(node, c.Identity):
            data = [value * self.one for value in np.eye(node.ufl_shape[0]).ravel()]
        elif isinstance(node, c.RealValue):
            data = [float(node) * self.one]
        else:
            raise InputError(f"The {type(node).__name__} {describe(node)} cannot be used here. Write it as a Function.")
        return [combine([((), series)]) for series in data]

    def _visit(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Terms:
        if isinstance(node, c.Zero):
            return {}
        if (point := self._point) is not None and isinstance(node, c.Terminal | c.Grad):
            with self._reading_at(None):
                terms = self._visit(node, component, indices)
            is_position = isinstance(node, c.SpatialCoordinate)
            return combine([((), point * self.one)]) if is_position else self.evaluate(terms, point, node)
        if isinstance(node, c.Terminal):
            if node not in self._terminals:
                self._terminals[node] = self._terminal(node)
            return self._terminals[node][int(np.ravel_multi_index(component, node.ufl_shape)) if component else 0]
        key = (node, component, self._point, *(indices[count] for count in node.ufl_free_indices))
        if key not in self._known:
            self._known[key] = self._operator(node, component, indices)
        return self._known[key]

    def _operator(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Terms:
        operands = node.ufl_operands

        def own(operand: Any) -> Terms:
            return self._visit(operand, component, indices)

        if chosen := picked(node, component, indices):
            return self._visit(*chosen)
        if isinstance(node, c.Conj | c.Real):
            return own(operands[0])
        if isinstance(node, c.Grad):
            return self.derivative(self._visit(operands[0], component[:-1], indices))
        if isinstance(node, c.Sum):
            return self._sum([own(operand) for operand in operands])
        if isinstance(node, c.IndexSum):
            count = operands[1][0].count()
            parts = [self._visit(operands[0], component, indices | {count: i}) for i in range(node.dimension())]
            return self._sum(parts)
        if isinstance(node, c.Product):
            return self.product(own(operands[0]), own(operands[1]), node)
        if isinstance(node, c.Division):
            divisor = self._data(operands[1], node, indices)
            if divisor.shape[-1] > 1:
                return scaled(own(operands[0]), self.nonpolynomial(1 / operands[1], [self.one, divisor]))
            if not divisor.all():
                raise InputError(f"The term {describe(node)} divides by zero.")
            return scaled(own(operands[0]), 1 / divisor)
        if isinstance(node, c.Power):
            exponent = self._data(operands[1], node, indices)
            if exponent.shape[-1] == 1 and exponent.max() >= _MOST_POWER and _varies(own(operands[0])):
                raise InputError(f"The power {describe(node)} is huge. Keep exponents below {_MOST_POWER}.")
            if exponent.shape[-1] == 1 and (exponent == exponent[0]).all() and exponent[0, 0] in range(_MOST_POWER):
                result: Terms = {(): self.one}
                for power in range(int(exponent[0, 0])):
                    if power > 1 and len(result) * len(own(operands[0])) > _MOST_PRODUCTS:
                        raise InputError(f"The power {describe(node)} has too many terms. Lower its exponent.")
                    result = self.product(result, own(operands[0]), node)
                return result
        if isinstance(node, c.Conditional):
            holds = self.one * self._holds(operands[0], indices)[:, None]
            return combine([*scaled(own(operands[1]), holds).items(), *scaled(own(operands[2]), 1 - holds).items()])
        if isinstance(node, c.Abs | c.MinValue | c.MaxValue | c.Power | c.MathFunction | c.Atan2):
            data = [self._data(operand, node, indices, component) for operand in operands]
            return combine([((), self._function(node, data))])
        raise InputError(f"{type(node).__name__} is not supported in {describe(node)}. Interpolate such data first.")

    def _sum(self, parts: list[Terms]) -> Terms:
        terms = [term for part in parts for term in part.items()]
        if self._point is None:
            return combine(terms)
        sizes = combine((monomial, np.abs(series)) for monomial, series in terms)
        # The strict comparison lets infinity and NaN through, to be reported.
        return {key: value for key, value in combine(terms).items() if not (np.abs(value) < _TIE * sizes[key]).all()}

    def _data(self, operand: Any, node: Any, indices: dict[int, int], component: tuple[int, ...] = ()) -> Floats:
        terms = self._visit(operand, component, indices)
        if any(terms.keys() - {()}):
            raise InputError(f"The term {describe(node)} {self.misuse(terms)}.")
        return terms.get((), 0 * self.one)

    def _function(self, node: Any, data: list[Floats]) -> Floats:
        if isinstance(node, c.Abs | c.MinValue | c.MaxValue):
            first, second = data if len(data) == 2 else (data[0], -data[0])
            signs = self._signs(first, second)
            if np.isnan(signs).any():
                return self.nonpolynomial(node, data)
            degree, takes_first = (
                max(first.shape[-1], second.shape[-1]) - 1,
                (signs < 0) == isinstance(node, c.MinValue),
            )
            return np.where(takes_first[:, None], legendre.resize(first, degree), legendre.resize(second, degree))
        if any(series.shape[-1] > 1 for series in data):
            return self.nonpolynomial(node, data)
        if isinstance(node, c.Power | c.Atan2):
            return np.power(*data) if isinstance(node, c.Power) else np.arctan2(*data)
        try:
            return np.vectorize(getattr(math, node._name.replace("ln", "log")), otypes=[float])(data[0])
        except (ValueError, OverflowError) as error:
            raise InputError(f"The term {describe(node)} has no finite real value.") from error

    def _holds(self, condition: Any, indices: dict[int, int]) -> Bools:
        """Where a condition holds. It must be the same throughout each cell, but for single points."""
        operands = condition.ufl_operands
        if isinstance(condition, c.NotCondition):
            return ~self._holds(operands[0], indices)
        if isinstance(condition, c.AndCondition | c.OrCondition):
            first, second = (self._holds(operand, indices) for operand in operands)
            return first & second if isinstance(condition, c.AndCondition) else first | second
        left, right = (self._data(operand, condition, indices) for operand in operands)
        signs = self._signs(left, right)
        if np.isnan(signs).any():
            raise InputError(
                f"The condition {describe(condition)} changes inside a cell, so the data are not polynomial there. "
                "Put a vertex of the mesh at each such point, or interpolate the data into a DG space."
            )
        allowed = {c.LT: [-1], c.LE: [-1, 0], c.GT: [1], c.GE: [0, 1], c.EQ: [0], c.NE: [-1, 1]}
        return np.isin(signs, allowed[type(condition)])

    def _signs(self, left: Floats, right: Floats) -> Floats:
        """The sign of the difference on each cell, or NaN where it takes both by more than rounding explains."""
        if self._point is not None:
            return np.where(np.abs(left - right) < _TIE * (np.abs(left) + np.abs(right)), 0, np.sign(left - right))[
                :, 0
            ]
        series, (centres, radii) = legendre.add(left, -right), self.cells.position().T
        slopes = np.abs(series @ legendre.derivative_matrix(series.shape[-1] - 1)).sum(axis=1) / radii
        slack = 64 * EPSILON * (np.abs(left).sum(axis=1) + np.abs(right).sum(axis=1) + slopes * np.abs(centres))
        signs = np.sign(series[:, 0])
        least = least_eigenvalue((np.where(signs < 0, -1.0, 1.0)[:, None] * series)[:, None, None], slack / 2, 0.0)
        return np.where(least >= -slack, signs, np.nan)
