"""Evaluate a trajectory from its own coefficients, without the SDP's matrices or the solver's slacks."""

import numpy as np

from .._arrays import EPSILON, Floats, Ints
from ..forms._interval import VARYING, Symbol, Terms
from ..polynomials import _legendre as legendre
from ..polynomials._positivity import least_eigenvalue
from ._model import INTEGRAL, Condition, Model, Trajectory

# Of a least eigenvalue, relative to the terms. The fine one is cheap only where the eigenvalue is small at few times.
_ACCURACY, _FINE_ACCURACY, _FINE_EFFORT = 1e-9, 1e-13, 2**17
# Gauss points on each eighth of a cell, and the share of the cell's data that a double root leaves on its eighth.
_SAMPLES = (legendre.gauss_points(5) + np.arange(-7, 8, 2)[:, None]) / 8
_DOUBLE_ROOT = 1 / 128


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

    def magnitude(self, terms: Terms) -> Floats:
        """A bound on the sum of the terms' absolute values on each cell."""
        parts = [_reach(series) * (_reach(self.signal(m[0])) if m else 1.0) for m, series in terms.items()]
        return sum(parts, np.zeros(self.model.cells))

    def objective(self) -> float:
        """The objective, less an allowance for rounding."""
        lengths, terms = self.model.lengths, self.model.objective
        rounding = (self.model.rounding + (len(terms) + len(lengths)) * EPSILON) * (lengths @ self.magnitude(terms))
        return float(lengths @ self.series(terms)[:, 0] - rounding)

    def violation(self, condition: Condition) -> tuple[Floats, Floats]:
        """For each cell, a bound on how far the condition fails there, and the size to hold that against."""
        entries = [self.series(terms) for terms in condition.entries]
        magnitude = np.max([self.magnitude(terms) for terms in condition.entries], axis=0)
        whole = np.maximum(magnitude, 1.0)
        sizes = whole * _diagonal_share(condition, self.model.cells)
        if condition.equality:
            return _reach(entries[0]), sizes
        degree = max(series.shape[1] for series in entries) - 1
        matrices = np.zeros((self.model.cells, condition.size, condition.size, degree + 1))
        for series, i, j in zip(entries, *np.tril_indices(condition.size), strict=True):
            matrices[:, i, j] = matrices[:, j, i] = legendre.resize(series, degree)
        rounding = condition.size * self.model.rounding * magnitude
        enough = float(rounding.max())
        least = least_eigenvalue(matrices, _ACCURACY * sizes, enough)
        again = np.flatnonzero(least < rounding)
        if condition.size > 1 and len(again):
            sizes[again] = np.minimum(sizes[again], whole[again] * _spectral_share(condition, again))
        sharper = least_eigenvalue(matrices[again], _FINE_ACCURACY * sizes[again], enough, _FINE_EFFORT)
        least[again] = np.maximum(least[again], sharper)
        return np.maximum(rounding - least, 0.0), sizes

    def jump(self, symbol: Symbol) -> float:
        """The largest jump of a symbol at a vertex, relative to its size."""
        series = self.signal(symbol)
        left, right = end_values(series)
        return float(np.abs(left[1:] - right[:-1]).max(initial=0.0) / max(_reach(series).max(), 1.0))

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


def _diagonal_share(condition: Condition, cells: int) -> Floats:
    """For each cell one, or less if a diagonal entry's data nearly vanish on a part, where a violation frees x."""
    values = np.zeros((cells, _SAMPLES.size, condition.size))
    for terms, i, j in zip(condition.entries, *np.tril_indices(condition.size), strict=True):
        if i == j:
            values[:, :, i] = sum(np.abs(_sampled(series)) for series in terms.values())
    return _faintest_share(values, values)


def _spectral_share(condition: Condition, cells: Ints) -> Floats:
    """The same on these cells for data that nearly vanish in any direction, which no diagonal entry need show."""
    total = np.zeros((len(cells), _SAMPLES.size, condition.size, condition.size))
    for monomial in dict.fromkeys(monomial for terms in condition.entries for monomial in terms):
        matrices = np.zeros_like(total)
        for terms, i, j in zip(condition.entries, *np.tril_indices(condition.size), strict=True):
            if monomial in terms:
                matrices[..., i, j] = _sampled(terms[monomial][cells])
        values, vectors = np.linalg.eigh(matrices)
        total += (vectors * np.abs(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    values = np.linalg.eigvalsh(total).astype(float)
    largest = values[..., -1:]
    # A direction in which all data vanish on the whole cell constrains nothing, and has only rounding to show.
    present = (values > 64 * EPSILON * largest).any(axis=1, keepdims=True)
    return _faintest_share(np.where(present, values, largest), largest)


def _faintest_share(values: Floats, references: Floats) -> Floats:
    """How far sizes of the shape (cells, samples, kinds) fall below what a double root leaves of the references."""
    least = values.reshape(len(values), *_SAMPLES.shape, -1).max(axis=2).min(axis=1)
    usual = _DOUBLE_ROOT * references.max(axis=1)
    return np.maximum(np.divide(least, usual, out=np.ones_like(least), where=least < usual).min(axis=1), EPSILON)


def _sampled(series: Floats) -> Floats:
    return series @ legendre.basis_values(_SAMPLES.ravel(), series.shape[1] - 1).T


def _reach(series: Floats) -> Floats:
    return np.abs(series).sum(axis=1)
