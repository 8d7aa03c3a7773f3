"""Multiply UFL out in rational arithmetic, in which each float of the statement stands for itself.

Rounded data would not do: they move the roots that constraints share, and make dependent equalities contradict.
"""

from collections.abc import Callable, Iterable
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from flint import fmpq_poly
from ufl import classes as c
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering

from .._core import EPSILON, Floats, InputError, rational
from ..forms import MAX_DATA_DEGREE, VARYING, IntervalCells, Monomial, Operation, Reader, describe, picked
from ..polynomials import Pieces, is_nonnegative
from ._data import function_pieces
from ._model import Exact

_VERTEX_ROUNDING = 64 * EPSILON
_MOST_BITS = 2**16  # of a coefficient, which nested powers would blow up


def combine(terms: Iterable[tuple[Monomial, Pieces]]) -> Exact:
    total: Exact = {}
    for monomial, pieces in terms:
        total[monomial] = total[monomial] + pieces if monomial in total else pieces
    return {monomial: pieces for monomial, pieces in total.items() if pieces}


def scaled(terms: Exact, factor: Any) -> Exact:
    return combine((monomial, pieces * factor) for monomial, pieces in terms.items())


class ExactReader(Reader):
    """A `Reader` whose coefficients are `Pieces`. It leaves to its parent where conditions hold, and what to refuse."""

    def __init__(self, cells: IntervalCells, unknowns: list[Any], refuse: Callable[[Monomial], str | None]) -> None:
        super().__init__(cells, unknowns, refuse)
        ends = [rational(vertex) for vertex in cells.vertices]
        self.position = Pieces(fmpq_poly([a + b, b - a]) / 2 for a, b in zip(ends, ends[1:], strict=False))
        self.unit, self.horizon = Pieces.of(self.one), ends[-1] - ends[0]
        for node, components in self._terminals.items():
            self._terminals[node] = [dict.fromkeys(terms, self.unit) for terms in components]  # type: ignore[arg-type]

    def components(self, expression: Any) -> list[Any]:
        lowered = apply_algebra_lowering(ufl.as_ufl(expression))
        with np.errstate(all="ignore"):
            return [self._visit(lowered, component, {}) for component in np.ndindex(lowered.ufl_shape)]

    def form(self, form: Any) -> tuple[Any, Any]:
        inside: list[Any] = []
        ends: list[Any] = []
        for integral in form.integrals():
            kind, marks, integrand = integral.integral_type(), integral.subdomain_id(), integral.integrand()
            if kind not in ("cell", "exterior_facet") or integral.subdomain_data() is not None:
                raise InputError(f"Integrals over {kind} or with subdomain_data are not supported. Use dx and ds.")
            self._check_mesh(integral.ufl_domain(), integrand)
            for mark in marks if isinstance(marks, tuple) else (marks,):
                if kind == "cell":
                    inside += scaled(
                        self.components(integrand)[0], self.unit.where(self.cells.marked_cells(mark))
                    ).items()
                    continue
                for point in self.cells.marked_ends(mark):
                    ends += self._read_at(integrand, point, integrand)[0].items()
        return combine(inside), combine(ends)

    def evaluate(self, terms: Any, point: float, node: Any) -> Any:
        super().evaluate({monomial: pieces.series for monomial, pieces in terms.items()}, point, node)  # its refusals
        point = self.cells.snap(point)
        cell = max(int(np.searchsorted(self.cells.vertices, point)) - 1, 0)
        centre, radius = self.position.polynomials[cell].coeffs()
        result = []
        for monomial, pieces in terms.items():
            fixed = tuple(sorted(s._replace(point=point) if s.point == VARYING else s for s in monomial))
            value = pieces.polynomials[cell]((rational(point) - centre) / radius)
            result.append((fixed, Pieces([fmpq_poly([value])] * len(self.cells), pieces.sampled)))
        return combine(result)

    def derivative(self, terms: Any) -> Any:
        parts = []
        for monomial, pieces in terms.items():
            slopes = (p.derivative() / t[1] for p, t in zip(pieces.polynomials, self.position.polynomials, strict=True))
            parts.append((monomial, Pieces(slopes, pieces.sampled)))
            for k, symbol in enumerate(monomial):
                if symbol.point == VARYING:
                    raised = (*monomial[:k], symbol._replace(order=symbol.order + 1), *monomial[k + 1 :])
                    parts.append((tuple(sorted(raised)), pieces))
        return combine(parts)

    def product(self, left: Any, right: Any, node: Any) -> Any:
        parts = []
        for first, a in left.items():
            for second, b in right.items():
                monomial = tuple(sorted(first + second))
                if reason := self._refuse(monomial):
                    raise InputError(f"The term {describe(node)} {reason}.")
                _check_size(a.degree + b.degree, a.bits + b.bits, node)
                parts.append((monomial, a * b))
        return combine(parts)

    def _terminal(self, node: Any) -> list[Any]:
        read = super()._terminal(node)
        if isinstance(node, Operation):
            return read
        if isinstance(node, fd.Function):
            data = function_pieces(self.cells, node)
        elif isinstance(node, c.SpatialCoordinate):
            data = [self.position]
        elif isinstance(node, c.CellVolume | c.CellDiameter):
            data = [Pieces(2 * t.derivative() for t in self.position.polynomials)]
        else:
            data = [self.unit * float(terms[()][0, 0] if terms else 0.0) for terms in read]
        return [combine([((), pieces)]) for pieces in data]

    def _visit(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Any:
        if self._point is not None and isinstance(node, c.SpatialCoordinate):
            with self._reading_at(None):
                terms = super()._visit(node, component, indices)
            return self.evaluate(terms, self._point, node)
        return super()._visit(node, component, indices)

    def _operator(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Any:
        operands = node.ufl_operands

        def own(operand: Any) -> Exact:
            return dict(self._visit(operand, component, indices))

        if picked(node, component, indices):
            return super()._operator(node, component, indices)
        if isinstance(node, c.Division):
            divisor = self._data(operands[1], node, indices)
            if divisor.degree:
                self.nonpolynomial(1 / operands[1], [])
            if not all(divisor.polynomials):
                raise InputError(f"The term {describe(node)} divides by zero.")
            return scaled(
                own(operands[0]), Pieces((fmpq_poly([1 / p[0]]) for p in divisor.polynomials), divisor.sampled)
            )
        if isinstance(node, c.Power):
            exponent = self._data(operands[1], node, indices).series
            if exponent.shape[-1] == 1 and (exponent == exponent[0]).all() and exponent[0, 0] in range(1024):
                return self._power(own(operands[0]), int(exponent[0, 0]), node)
        if isinstance(node, c.Conditional):
            holds = self._holds(operands[0], indices)
            branches = zip(operands[1:], (holds, ~holds), strict=True)
            return combine((m, pieces.where(cells)) for branch, cells in branches for m, pieces in own(branch).items())
        if isinstance(node, c.Abs | c.MinValue | c.MaxValue | c.Power | c.MathFunction | c.Atan2):
            data = [self._data(operand, node, indices, component) for operand in operands]
            if not isinstance(node, c.Abs | c.MinValue | c.MaxValue):
                values = self._function(node, [pieces.series for pieces in data])
                return combine([((), Pieces(Pieces.of(values).polynomials, sampled=True))])
            first, second = data if len(data) == 2 else (data[0], data[0] * -1)
            signs = self._signs(first, second)
            if np.isnan(signs).any():
                self.nonpolynomial(node, [])
            takes_first = (signs < 0) == isinstance(node, c.MinValue)
            return combine([((), first.where(takes_first) + second.where(~takes_first))])
        return super()._operator(node, component, indices)

    def _power(self, base: Exact, exponent: int, node: Any) -> Exact:
        for pieces in base.values():
            _check_size(pieces.degree * exponent, pieces.bits * exponent, node)
        result = {(): self.unit}
        for _ in range(exponent):
            result = self.product(result, base, node)
        return dict(result)  # type: ignore[arg-type]

    def _sum(self, parts: list[Any]) -> Any:
        """Sampled data that cancel to their own rounding on a cell are zero there."""
        total = combine(term for part in parts for term in part.items())
        for monomial, pieces in total.items():
            if pieces.sampled:
                size = np.max([np.abs(part[monomial].series).sum(axis=1) for part in parts if monomial in part], axis=0)
                total[monomial] = pieces.where(np.abs(pieces.series).sum(axis=1) >= 32 * EPSILON * size)
        return combine(total.items())

    def _data(self, operand: Any, node: Any, indices: dict[int, int], component: tuple[int, ...] = ()) -> Any:
        terms = self._visit(operand, component, indices)
        if any(terms.keys() - {()}):
            raise InputError(f"The term {describe(node)} {self.misuse(terms)}.")
        return terms[()] if terms else self.unit * 0

    def _signs(self, left: Any, right: Any) -> Floats:
        """The sign of the difference on each cell, or NaN. A switch within rounding of a vertex counts as at it."""
        if self._point is not None or left.sampled or right.sampled:
            return super()._signs(left.series, right.series)
        signs = []
        for difference, t in zip((left + right * -1).polynomials, self.position.polynomials, strict=True):
            blur = min(rational(_VERTEX_ROUNDING) * (abs(t[0]) + t[1]) / t[1], rational(0.5))
            inner = difference(fmpq_poly([0, 1 - blur]))
            above, under = is_nonnegative(inner), is_nonnegative(-inner)
            signs.append(above - under if above or under else np.nan)
        return np.array(signs, dtype=float)


def _check_size(degree: int, bits: int, node: Any) -> None:
    if degree > MAX_DATA_DEGREE:
        raise InputError(f"The degree of {describe(node)} exceeds {MAX_DATA_DEGREE}. Use more cells.")
    if bits > _MOST_BITS:
        raise InputError("A power or a product of constants is too long to be exact. Compute it first, as a Constant.")
