"""Piecewise polynomial trajectories as vectors, and every expression as a sparse matrix on them.

Each component is a chain: its highest derivative, the *control*, is a free Legendre series on each cell, and the lower
ones are *states*, with one variable at each vertex. A running integral is a state too, and a point value is a variable
of its own. So an expression on a cell needs only that cell's *slots*, and equalities link the states of neighbours.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core import EPSILON, Floats, Ints, require_memory
from ..forms import VARYING, Symbol, Terms
from ..polynomials import legendre
from ._model import INTEGRAL, TRAJECTORY, Condition, Model, degree_of

REMEDY = "Lower the degree, or use fewer cells."
_ONE = 0  # the slot of the number one


class Discretization:
    """A *local* matrix has a row for each Legendre coefficient on each cell, and a column for each slot.

    Attributes
    ----------
    controls, states
        The slots of each control's coefficients, and of each state's value at the left end; the right one follows.
    table
        The variable in each slot of each cell. The number one counts as the variable after the last, ``size``.
    """

    def __init__(self, model: Model, orders: Sequence[int], control_degrees: Sequence[int]) -> None:
        self.model = model
        ends = 1 + np.cumsum([0, *(degree + 1 for degree in control_degrees)])
        self.controls = {Symbol(TRAJECTORY, i, order): np.arange(*ends[i : i + 2]) for i, order in enumerate(orders)}
        states = [Symbol(TRAJECTORY, i, k) for i, order in enumerate(orders) for k in range(order)]
        states += [Symbol(INTEGRAL, j) for j in range(len(model.rates))]
        self.states = {state: int(ends[-1]) + 2 * k for k, state in enumerate(states)}
        self.points = {value: int(ends[-1]) + 2 * len(states) + k for k, value in enumerate(model.point_values)}
        self._signals: dict[Symbol, sparse.csr_array] = {}
        self._degrees = {symbol: len(slots) - 1 for symbol, slots in self.controls.items()}
        entries = sum((degree_of(terms, self.degree) + 2) ** 2 * len(terms) for terms in model.expressions())
        require_memory(120.0 * model.cells * entries, "The time-varying SDP", REMEDY)

        cell, stride = np.arange(model.cells)[:, None], ends[-1] - 1 + len(states)
        first_point = model.cells * stride + len(states)
        self.size = int(first_point + len(self.points))
        self.table: Ints = np.hstack(
            [
                np.full_like(cell, self.size),
                cell * stride + np.arange(len(states), stride),
                cell * stride + (np.arange(len(states))[:, None] + [0, stride]).ravel(),
                0 * cell + np.arange(first_point, self.size),
            ]
        )

    def rate(self, state: Symbol) -> Terms:
        if state.unknown == INTEGRAL:
            return self.model.rates[state.component]
        return {(state._replace(order=state.order + 1),): np.ones((self.model.cells, 1))}

    def degree(self, symbol: Symbol) -> int:
        if symbol not in self._degrees:
            self._degrees[symbol] = 0 if symbol.point != VARYING else 1 + degree_of(self.rate(symbol), self.degree)
        return self._degrees[symbol]

    def condition_degree(self, condition: Condition) -> int:
        return max(degree_of(terms, self.degree) for terms in condition.entries)

    def local(self, terms: Terms, degree: int) -> sparse.csr_array:
        """The coefficients of an expression up to this degree."""
        cells, count = self.model.cells, degree + 1
        total = sparse.csr_array((cells * count, self.table.shape[1]))
        for monomial, series in terms.items():
            if not monomial:
                total += self._spread(legendre.resize(series, degree), _ONE)
                continue
            table = legendre.product_table(series.shape[1] - 1, self.degree(monomial[0]))
            products = np.tensordot(series, legendre.resize(table, degree), 1)
            total += on_each_cell(products, cells) @ self._signal(monomial[0])
        return total

    def at_ends(self, terms: Terms, side: int) -> sparse.csr_array:
        """The limits of an expression without controls at each cell's left (0) or right (1) end."""
        total = sparse.csr_array((self.model.cells, self.table.shape[1]))
        for monomial, series in terms.items():
            values = series @ (2.0 * side - 1) ** np.arange(series.shape[1])
            values[np.abs(values) <= 4 * EPSILON * np.abs(series).sum(axis=1)] = 0.0  # a root of the data
            total += self._end(monomial[0], side, values) if monomial else self._spread(values[:, None], _ONE)
        return total

    def assemble(self, local: sparse.csr_array, cells: Ints | None = None) -> sparse.csr_array:
        """The rows of a local matrix on these cells or all, with a column for each variable and then the constant."""
        count = local.shape[0] // self.model.cells
        cells = np.arange(self.model.cells) if cells is None else cells
        entries = local[(cells[:, None] * count + np.arange(count)).ravel()].tocoo()
        columns = self.table[cells[entries.row // count], entries.col]
        return sparse.csr_array((entries.data, (entries.row, columns)), shape=(len(cells) * count, self.size + 1))

    def cells_of(self, condition: Condition) -> Ints:
        return np.arange(1 if condition.timeless else self.model.cells)

    @cached_property
    def objective(self) -> Floats:
        return self.mean(self.model.objective)

    def mean(self, terms: Terms) -> Floats:
        """The coefficient of each variable in an expression's mean over time, and then the constant."""
        return self.assemble(self.local(terms, 0)).T @ self.model.lengths

    @cached_property
    def links(self) -> list[sparse.csr_array]:
        """Assembled rows that must vanish: each state's change over each cell, and the meaning of each point value."""
        model, ones, rows = self.model, np.ones(self.model.cells), []
        for state, slot in self.states.items():
            change = sparse.diags_array(model.lengths) @ self.local(self.rate(state), 0)
            rows.append(self.assemble(self._end(state, 1, ones) - self._end(state, 0, ones) - change))
            if state.unknown == INTEGRAL:
                rows.append(self.assemble(self._spread(ones[:, None], slot), np.array([0])))
        for value, slot in self.points.items():
            state, (cell, where) = value._replace(point=VARYING), model.locate(value.point)
            if abs(where) == 1:
                actual = self._end(state, int(where > 0), ones)
            else:
                weights = legendre.basis_values(where, self.degree(state))[:, None]
                actual = on_each_cell(weights, model.cells) @ self._signal(state)
            rows.append(self.assemble(self._spread(ones[:, None], slot) - actual, np.array([cell])))
        return rows

    def stack(self, rows: list[sparse.csr_array]) -> tuple[sparse.csr_array, Floats]:
        """The linear and the constant part of assembled rows."""
        matrix = sparse.vstack([sparse.csr_array((0, self.size + 1)), *rows], format="csr")
        return matrix[:, :-1], matrix[:, [self.size]].toarray().ravel()

    def _signal(self, symbol: Symbol) -> sparse.csr_array:
        if symbol not in self._signals:
            cells, degree = self.model.cells, self.degree(symbol)
            constant = legendre.resize(np.ones((cells, 1)), degree)
            if symbol in self.controls:
                signal = self._spread(np.ones((cells, degree + 1)), self.controls[symbol])
            elif symbol in self.points:
                signal = self._spread(constant, self.points[symbol])
            else:
                constant[0] *= symbol.unknown != INTEGRAL
                integrals = self.model.lengths[:, None, None] / 2 * legendre.integral_matrix(degree - 1)
                signal = self._spread(constant, self.states[symbol])
                signal += on_each_cell(integrals, cells) @ self.local(self.rate(symbol), degree - 1)
            self._signals[symbol] = signal
        return self._signals[symbol]

    def _end(self, symbol: Symbol, side: int, factors: Floats) -> sparse.csr_array:
        if symbol in self.points:
            return self._spread(factors[:, None], self.points[symbol])
        if symbol.unknown == INTEGRAL and side == 0:
            factors = np.append(0.0, factors[1:])
        return self._spread(factors[:, None], self.states[symbol] + side)

    def _spread(self, values: Floats, slots: Ints | int) -> sparse.csr_array:
        """The local matrix with one entry in each row."""
        rows = np.flatnonzero(values)
        places = rows, np.broadcast_to(slots, values.shape).ravel()[rows]
        return sparse.csr_array((values.ravel()[rows], places), shape=(values.size, self.table.shape[1]))


def on_each_cell(matrices: Floats, cells: int) -> sparse.csr_array:
    """The sparse matrix that applies ``series @ matrices[cell]``, or one matrix for all, to each cell's rows."""
    inner, outer = matrices.shape[-2:]
    stack = np.broadcast_to(matrices, (cells, inner, outer)).transpose(0, 2, 1)
    cell, row, column = np.nonzero(stack)
    places = cell * outer + row, cell * inner + column
    return sparse.csr_array((stack[cell, row, column], places), shape=(cells * outer, cells * inner))
