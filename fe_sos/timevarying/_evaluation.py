"""Evaluate a trajectory in floating point, to see where the gap lies."""

import numpy as np

from .._core import Floats
from ..forms import VARYING, Symbol, Terms
from ..polynomials import legendre
from ._model import INTEGRAL, Model, Trajectory


class Evaluation:
    def __init__(self, model: Model, trajectory: Trajectory) -> None:
        self.model, self._trajectory = model, trajectory
        self._known: dict[Symbol, Floats] = {}

    def signal(self, symbol: Symbol) -> Floats:
        """A symbol's series on each cell."""
        if symbol not in self._known:
            self._known[symbol] = self._compute(symbol)
        return self._known[symbol]

    def series(self, terms: Terms) -> Floats:
        total = np.zeros((self.model.cells, 1))
        for monomial, series in terms.items():
            total = legendre.add(total, legendre.multiply(series, self.signal(monomial[0])) if monomial else series)
        return total

    def _compute(self, symbol: Symbol) -> Floats:
        lengths = self.model.lengths[:, None]
        if symbol.point != VARYING:
            series, (cell, where) = self.signal(symbol._replace(point=VARYING)), self.model.locate(symbol.point)
            return np.full_like(lengths, series[cell] @ legendre.basis_values(where, series.shape[1] - 1))
        if symbol.unknown == INTEGRAL:
            rate = lengths * self.series(self.model.rates[symbol.component])
            series = rate @ legendre.integral_matrix(rate.shape[1] - 1) / 2
            series[1:, 0] += np.cumsum(rate[:-1, 0], dtype=np.longdouble)
            return series
        if symbol.order:
            series = self.signal(symbol._replace(order=symbol.order - 1))
            return series @ legendre.derivative_matrix(series.shape[1] - 1) * (2 / lengths)
        return self._trajectory[symbol.component]


def end_values(series: Floats) -> tuple[Floats, Floats]:
    """The values at each cell's left and right end."""
    return series @ (-1.0) ** np.arange(series.shape[1]), series.sum(axis=1)
