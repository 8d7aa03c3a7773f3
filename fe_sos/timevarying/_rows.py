"""The expressions of a `Discretization` again, in exact arithmetic and cell by cell."""

from flint import fmpq, fmpq_poly

from .._core import rational
from ..forms import VARYING, Symbol
from ..polynomials import Pieces, Polynomial, exact_legendre, has_root, to_series
from ..sdp import ONE, Row
from ._discretization import Discretization
from ._model import INTEGRAL, Exact, Problem
from ._semidefinite import Entry

_UNIT = fmpq_poly([1])


class Rows:
    def __init__(self, problem: Problem, space: Discretization) -> None:
        self.problem, self.space, self._table = problem, space, space.table.tolist()
        self._unit = Pieces([_UNIT] * len(problem.lengths))
        self._signals: dict[tuple[Symbol, int], dict[int, Polynomial]] = {}
        self._roots: dict[int, list[Polynomial]] = {}

    def entry(self, terms: Exact, cell: int) -> Entry:
        total: Entry = {}
        for monomial, pieces in terms.items():
            data = pieces.polynomials[cell]
            if not data:
                continue
            if monomial and len(data) == 1 and monomial[0] in self.space.controls:
                parts = {v: data.left_shift(k) for k, v in enumerate(self._signal(monomial[0], cell))}
            else:
                signal = self._signal(monomial[0], cell) if monomial else {ONE: _UNIT}
                parts = {variable: to_series(data * polynomial) for variable, polynomial in signal.items()}
            for variable, series in parts.items():
                total[variable] = total[variable] + series if variable in total else series
        return total

    def at_end(self, terms: Exact, cell: int, side: int) -> Row:
        """The limit of an expression without controls at the cell's left (0) or right (1) end."""
        row: Row = {}
        for monomial, pieces in terms.items():
            for variable in self._end(monomial[0], cell, side) if monomial else [ONE]:
                row[variable] = row.get(variable, fmpq(0)) + pieces.polynomials[cell](2 * side - 1)
        return row

    def mean(self, terms: Exact) -> Row:
        row: Row = {}
        for cell, length in enumerate(self.problem.lengths):
            for variable, series in self.entry(terms, cell).items():
                if series[0]:
                    row[variable] = row.get(variable, fmpq(0)) + length * series[0]
        return row

    def links(self) -> list[Row]:
        """Those of `Discretization.links`, in the same order."""
        rows = []
        for state, slot in self.space.states.items():
            for cell, variables in enumerate(self._table):
                rows.append(_difference(variables[slot + 1], self._signal(state, cell), fmpq(1)))
            if state.unknown == INTEGRAL:
                rows.append({self._table[0][slot]: fmpq(1)})
        for value, slot in self.space.points.items():
            state, cell = value._replace(point=VARYING), self.space.model.locate(value.point)[0]
            where, signal = self._coordinate(value.point, cell), self._signal(state, cell)
            if abs(where) == 1:
                signal = dict.fromkeys(self._end(state, cell, int(where > 0)), _UNIT)
            rows.append(_difference(self._table[cell][slot], signal, where))
        return rows

    def roots(self, cell: int) -> list[Polynomial]:
        """The irreducible factors that vanish inside a cell: those of the data, and at the times of point values."""
        if cell not in self._roots:
            data = [pieces.polynomials[cell] for terms in self.problem.expressions() for pieces in terms.values()]
            data += [fmpq_poly([-self._coordinate(value.point, cell), 1]) for value in self.space.points]
            distinct = {str(p / p[p.degree()]): p for p in data if p.degree() > 0}.values()
            factors = {str(f): f / max(map(abs, f.coeffs())) for p in distinct for f, _ in p.factor()[1]}
            self._roots[cell] = list(filter(has_root, factors.values()))
        return self._roots[cell]

    def _coordinate(self, time: float, cell: int) -> fmpq:
        left, right = map(rational, self.problem.vertices[cell : cell + 2])
        return 2 * (rational(time) - left) / (right - left) - 1

    def _end(self, symbol: Symbol, cell: int, side: int) -> list[int]:
        """The variable that holds this value, or none for an integral at the start."""
        if symbol in self.space.points:
            return [self._table[cell][self.space.points[symbol]]]
        starts = symbol.unknown == INTEGRAL and cell == side == 0
        return [] if starts else [self._table[cell][self.space.states[symbol] + side]]

    def _signal(self, symbol: Symbol, cell: int) -> dict[int, Polynomial]:
        if (symbol, cell) not in self._signals:
            if symbol in self.space.controls:
                signal = {
                    self._table[cell][slot]: exact_legendre(k) for k, slot in enumerate(self.space.controls[symbol])
                }
            else:
                signal = dict.fromkeys(self._end(symbol, cell, 0), _UNIT)
            if symbol in self.space.states:
                for monomial, pieces in self._rate(symbol).items():
                    data = pieces.polynomials[cell] * self.problem.lengths[cell] / 2
                    for variable, polynomial in (self._signal(monomial[0], cell) if monomial else {ONE: _UNIT}).items():
                        primitive = (data * polynomial).integral()
                        signal[variable] = signal.get(variable, 0) + primitive - primitive(-1)
            self._signals[symbol, cell] = signal
        return self._signals[symbol, cell]

    def _rate(self, state: Symbol) -> Exact:
        if state.unknown == INTEGRAL:
            return self.problem.rates[state.component]
        return {(state._replace(order=state.order + 1),): self._unit}


def _difference(variable: int, signal: dict[int, Polynomial], where: fmpq) -> Row:
    """A variable less the value of a signal."""
    row = {other: -value for other, polynomial in signal.items() if (value := polynomial(where))}
    return row | {variable: row.get(variable, fmpq(0)) + 1}
