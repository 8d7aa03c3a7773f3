"""Piecewise polynomial trajectories as vectors, and every expression as an exact affine function of them.

Each component is a chain: its highest derivative, the *control*, is a free Legendre series on each cell, and the lower
ones are *states*, with one variable at each vertex. A running integral is a state too, and a point value is a variable
of its own. So an expression on a cell needs only that cell's *slots*, and equalities link the states of neighbours.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq, fmpq_poly

from ..._core import Ints, checkpoint, rational, require_memory
from ...forms import VARYING, Symbol, collect
from ...polynomials import Polynomial, exact_legendre, has_root, to_series
from ...sdp import ONE, Row
from .._statement._model import INTEGRAL, TRAJECTORY, Condition, Exact, Problem
from ._semidefinite import Entry, Matrix

REMEDY = "Lower the degree, or use fewer cells."
_UNIT = fmpq_poly([1])


class Discretization:
    """The variables, of which there are ``size``, and the expressions in them.

    Attributes
    ----------
    controls, states
        The slots of each control's coefficients, and of each state's value at the left end; the right one follows.
    table
        The variable in each slot of each cell.
    """

    def __init__(self, problem: Problem, orders: Sequence[int], control_degrees: Sequence[int]) -> None:
        self.problem = problem
        ends = np.cumsum([0, *(degree + 1 for degree in control_degrees)])
        self.controls = {Symbol(TRAJECTORY, i, order): np.arange(*ends[i : i + 2]) for i, order in enumerate(orders)}
        states = [Symbol(TRAJECTORY, i, k) for i, order in enumerate(orders) for k in range(order)]
        states += [Symbol(INTEGRAL, j) for j in range(len(problem.rates))]
        self.states = {state: int(ends[-1]) + 2 * k for k, state in enumerate(states)}
        self.points = {value: int(ends[-1]) + 2 * len(states) + k for k, value in enumerate(problem.point_values)}
        self._signals: dict[tuple[Symbol, int], dict[int, Polynomial]] = {}
        self._roots: dict[int, list[Polynomial]] = {}
        self._degrees = {symbol: len(slots) - 1 for symbol, slots in self.controls.items()}
        entries = sum((self.degree(terms) + 2) ** 2 * len(terms) for terms in problem.expressions())
        require_memory(120.0 * problem.cells * entries, "The time-varying SDP", REMEDY)

        cell, stride = np.arange(problem.cells)[:, None], ends[-1] + len(states)
        first_point = problem.cells * stride + len(states)
        self.size = int(first_point + len(self.points))
        self.table: Ints = np.hstack(
            [
                cell * stride + np.arange(len(states), stride),
                cell * stride + (np.arange(len(states))[:, None] + [0, stride]).ravel(),
                0 * cell + np.arange(first_point, self.size),
            ]
        )
        self._table = self.table.tolist()

    def degree(self, *expressions: Exact) -> int:
        """The highest among these expressions."""
        degrees = (data.degree + sum(map(self._degree, m)) for terms in expressions for m, data in terms.items())
        return max(degrees, default=0)

    def _degree(self, symbol: Symbol) -> int:
        if symbol not in self._degrees:
            self._degrees[symbol] = 0 if symbol.point != VARYING else 1 + self.degree(self.rate(symbol))
        return self._degrees[symbol]

    def entry(self, terms: Exact, cell: int) -> Entry:
        """An expression on one cell."""
        checkpoint()
        parts: list[tuple[int, Polynomial]] = []
        for monomial, pieces in terms.items():
            data = pieces.polynomials[cell]
            if monomial and len(data) == 1 and monomial[0] in self.controls:
                parts += [(v, data.left_shift(k)) for k, v in enumerate(self._signal(monomial[0], cell))]
            elif data:
                signal = self._signal(monomial[0], cell) if monomial else {ONE: _UNIT}
                parts += [(variable, to_series(data * polynomial)) for variable, polynomial in signal.items()]
        return collect(parts)

    def matrices(self, condition: Condition, degree: int) -> list[Matrix]:
        """A condition on each cell that it needs, with its coefficients up to this degree."""
        cells = range(1 if condition.timeless else self.problem.cells)
        return [
            Matrix([self.entry(e, cell) for e in condition.entries], condition.size, degree, cell) for cell in cells
        ]

    def at_end(self, terms: Exact, cell: int, side: int) -> Entry:
        """The limit of an expression without controls at the cell's left (0) or right (1) end."""
        return collect(
            (variable, _UNIT * pieces.polynomials[cell](2 * side - 1))
            for monomial, pieces in terms.items()
            for variable in (self._end(monomial[0], cell, side) if monomial else [ONE])
        )

    def objective(self) -> Row:
        """Times the number of cells, so that the multipliers stay near one on any mesh."""
        problem, cells = self.problem, range(self.problem.cells)
        row = collect((v, p(1) * problem.cells) for cell in cells for v, p in self._primitives(problem.objective, cell))
        return {variable: value for variable, value in row.items() if value}

    def links(self) -> list[Row]:
        """Rows that must vanish: each state's change over each cell, and the meaning of each point value."""
        rows = []
        for state, slot in self.states.items():
            for cell, variables in enumerate(self._table):
                rows.append(_difference(variables[slot + 1], self._signal(state, cell), fmpq(1)))
            if state.unknown == INTEGRAL:
                rows.append({self._table[0][slot]: fmpq(1)})
        for value, slot in self.points.items():
            state, cell = value._replace(point=VARYING), self.problem.locate(value.point)
            where, signal = self._coordinate(value.point, cell), self._signal(state, cell)
            if abs(where) == 1:
                signal = dict.fromkeys(self._end(state, cell, int(where > 0)), _UNIT)
            rows.append(_difference(self._table[cell][slot], signal, where))
        return rows

    def roots(self, cell: int) -> list[Polynomial]:
        """The irreducible factors that vanish inside a cell: those of the data, and at the times of point values."""
        if cell not in self._roots:
            data = [pieces.polynomials[cell] for terms in self.problem.expressions() for pieces in terms.values()]
            data += [fmpq_poly([-self._coordinate(value.point, cell), 1]) for value in self.points]
            distinct = {str(p / p[p.degree()]): p for p in data if p.degree() > 0}.values()
            factors = {str(f): f / max(map(abs, f.coeffs())) for p in distinct for f, _ in p.factor()[1]}
            self._roots[cell] = list(filter(has_root, factors.values()))
        return self._roots[cell]

    def _coordinate(self, time: float, cell: int) -> fmpq:
        left, right = map(rational, self.problem.vertices[cell : cell + 2])
        return 2 * (rational(time) - left) / (right - left) - 1

    def _end(self, symbol: Symbol, cell: int, side: int) -> list[int]:
        """The variable that holds this value, or none for an integral at the start."""
        if symbol in self.points:
            return [self._table[cell][self.points[symbol]]]
        starts = symbol.unknown == INTEGRAL and cell == side == 0
        return [] if starts else [self._table[cell][self.states[symbol] + side]]

    def _primitives(self, terms: Exact, cell: int) -> Iterator[tuple[int, Polynomial]]:
        """For each variable of each term, the integral over time from the cell's left end."""
        for monomial, pieces in terms.items():
            data = pieces.polynomials[cell] * self.problem.lengths[cell] / 2
            for variable, polynomial in (self._signal(monomial[0], cell) if monomial else {ONE: _UNIT}).items():
                primitive = (data * polynomial).integral()
                yield variable, primitive - primitive(-1)

    def _signal(self, symbol: Symbol, cell: int) -> dict[int, Polynomial]:
        if (symbol, cell) not in self._signals:
            if symbol in self.controls:
                signal = {self._table[cell][slot]: exact_legendre(k) for k, slot in enumerate(self.controls[symbol])}
            else:
                signal = dict.fromkeys(self._end(symbol, cell, 0), _UNIT)
            if symbol in self.states:
                signal = collect([*signal.items(), *self._primitives(self.rate(symbol), cell)])
            self._signals[symbol, cell] = signal
        return self._signals[symbol, cell]

    def rate(self, state: Symbol) -> Exact:
        if state.unknown == INTEGRAL:
            return self.problem.rates[state.component]
        return {(state._replace(order=state.order + 1),): self.problem.one}


def _difference(variable: int, signal: dict[int, Polynomial], where: fmpq) -> Row:
    """A variable less the value of a signal."""
    row = {other: -value for other, polynomial in signal.items() if (value := polynomial(where))}
    return row | {variable: row.get(variable, fmpq(0)) + 1}
