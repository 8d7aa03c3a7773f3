"""Piecewise polynomials: the controls that the search returns, and the spaces in which functionals are stored."""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Floats, InputError, Ints
from ...polynomials import basis_values, gauss_rule, legendre
from ._bases import Basis, unit_legendre


class Control:
    """A piecewise polynomial. Call it with points for its values, or with a UFL scalar for a UFL expression.

    Parameters
    ----------
    edges : array_like
        The increasing ends of the pieces. Outside them the control keeps its value at the nearer end.
    coefficients : array_like
        One level per piece, or one row per piece of coefficients of its Legendre polynomials, which are 1 at its end.

    Attributes
    ----------
    edges, coefficients : ndarray
        Read-only copies. The second always has one row per piece.

    Raises
    ------
    InputError
        If the edges do not increase, the sizes do not fit, or a number is not finite.

    Examples
    --------
    >>> from fe_sos.hilbert import Control
    >>> Control([0, 0.5, 1], [2, -1])([0.25, 0.75]).tolist()
    [2.0, -1.0]
    """

    def __init__(self, edges: ArrayLike, coefficients: ArrayLike) -> None:
        self.edges: Floats = np.array(edges, dtype=float)
        given = np.array(coefficients, dtype=float)
        self.coefficients: Floats = given[:, None] if given.ndim == 1 else given
        shaped = self.edges.ndim == 1 and given.ndim in (1, 2) and given.size and len(given) == len(self.edges) - 1
        if not (shaped and np.isfinite(given).all() and np.isfinite(self.edges).all() and (self.widths > 0).all()):
            raise InputError("A Control needs increasing edges, and finite coefficients for each piece between them.")
        self.edges.flags.writeable = self.coefficients.flags.writeable = False

    @property
    def widths(self) -> Floats:
        """The length of each piece."""
        return np.diff(self.edges)

    @property
    def degree(self) -> int:
        """The degree that the pieces are stored with."""
        return self.coefficients.shape[1] - 1

    @property
    def norm(self) -> float:
        """The square root of the integral of the square."""
        return math.sqrt(self.widths @ self.coefficients**2 @ legendre.mean_squares(self.degree))

    def __call__(self, points: Any) -> Any:
        ufl = sys.modules.get("ufl")
        if ufl is not None and isinstance(points, ufl.core.expr.Expr):
            if points.ufl_shape:
                raise InputError("A control takes a scalar. Pass one coordinate, such as SpatialCoordinate(mesh)[0].")
            return self._expression(ufl, points, 0, len(self.coefficients))
        return self.shifted(np.asarray(points, dtype=float), np.zeros(()))[()]

    def shifted(self, anchors: Floats, offsets: Floats) -> Floats:
        """Evaluate the piece of each anchor at ``anchor + offset``, without the rounding of that sum.

        Parameters
        ----------
        anchors, offsets : ndarray
            They are broadcast against each other.

        Returns
        -------
        ndarray
            The values. Beyond its ends a piece keeps its value there.
        """
        piece = _cell_of(self.edges, anchors)
        fractions = np.clip((anchors - self.edges[piece] + offsets) / self.widths[piece], 0, 1)
        return (basis_values(2 * fractions - 1, self.degree) * self.coefficients[piece]).sum(axis=-1)

    def quadrature(self, degree: int = 30) -> tuple[Floats, Floats]:
        """Make a Gauss rule on the pieces, which respects the jumps.

        Parameters
        ----------
        degree : int, default 30
            The control times any polynomial of this degree is integrated exactly.

        Returns
        -------
        points : ndarray
            Those of all pieces.
        weights : ndarray
            One for each point.
        """
        nodes, weights = gauss_rule((self.degree + degree) // 2 + 1)
        return (self.edges[:-1, None] + np.outer(self.widths, nodes)).ravel(), np.outer(self.widths, weights).ravel()

    def __repr__(self) -> str:
        span = f"({self.edges[0]:g}, {self.edges[-1]:g})"
        return f"<Control on {span}: {len(self.coefficients)} pieces of degree {self.degree}>"

    def _expression(self, ufl: Any, s: Any, first: int, last: int) -> Any:
        if last - first > 1:
            middle = (first + last) // 2
            halves = self._expression(ufl, s, first, middle), self._expression(ufl, s, middle, last)
            return ufl.conditional(ufl.lt(s, float(self.edges[middle])), *halves)
        # NumPy's recurrence is Clenshaw's, which is stable at any degree. UFL needs Python's own floats in it.
        series = (self.coefficients[first] @ legendre.to_chebyshev(self.degree)).astype(object)
        z = ufl.max_value(-1, ufl.min_value(1, 2 * (s - float(self.edges[first])) / float(self.widths[first]) - 1))
        return ufl.as_ufl(np.polynomial.chebyshev.chebval(z, series))


def step_function(edges: Floats, levels: Floats) -> Control:
    """The control with these levels, without empty pieces and with equal neighbours joined."""
    nonempty = np.diff(edges) > 0
    starts, levels = edges[:-1][nonempty], levels[nonempty]
    changes = np.append(True, np.diff(levels) != 0)
    return Control(np.append(starts[changes], edges[-1]), levels[changes])


class Panels:
    """The piecewise polynomials with ``count`` coefficients on each panel, in an orthonormal basis."""

    def __init__(self, edges: Floats, count: int) -> None:
        self.edges, self.count, self.widths = edges, count, np.diff(edges)
        self.interval = (float(edges[0]), float(edges[-1]))
        self.size = len(self.widths) * count
        self._projections: dict[tuple[Basis, int], Projection] = {}

    def moments(self, x: Control) -> Floats:
        """The coordinates of the projection of x."""
        if (x.edges[0], x.edges[-1]) != self.interval:
            raise InputError(f"The control must be defined on the interval {self.interval}, but is {x!r}.")
        edges = np.union1d(self.edges, x.edges)
        starts, widths, panel = edges[:-1, None], np.diff(edges)[:, None], _cell_of(self.edges, edges[:-1])
        nodes, weights = gauss_rule((x.degree + self.count + 1) // 2)
        fractions = (starts - self.edges[panel, None] + widths * nodes) / self.widths[panel, None]
        weighted = x.shifted(starts, widths * nodes) * widths * weights
        parts = np.einsum("cq,cqk->ck", weighted, unit_legendre(fractions, self.count))
        sums = np.add.reduceat(parts, np.flatnonzero(np.diff(panel, prepend=-1)))
        return (sums / np.sqrt(self.widths)[:, None]).ravel()

    def function(self, coordinates: Floats) -> Control:
        scales = np.sqrt((2 * np.arange(self.count) + 1) / self.widths[:, None])
        return Control(self.edges, coordinates.reshape(scales.shape) * scales)

    def projection(self, basis: Basis, count: int) -> "Projection":
        if basis.interval != self.interval:
            raise InputError(f"The basis must be one of the interval {self.interval}, not of {basis.interval}.")
        if (basis, count) not in self._projections:
            self._projections[basis, count] = Projection(self, basis, count)
        return self._projections[basis, count]


class Projection:
    """Splits the functions of some panels into their first ``count`` terms in a basis and the tail.

    Attributes
    ----------
    head
        Column k holds the panel coordinates of basis function k, so ``head.T @ z`` are the coefficients of z.
    """

    def __init__(self, panels: Panels, basis: Basis, count: int) -> None:
        shares = panels.widths / basis.length
        terms = max(panels.count, basis.resolving_degree(count, shares.max()) + 1)
        nodes, weights = gauss_rule(terms)
        samples = basis.unit_values(basis.fractions(panels.edges[:-1, None]) + np.outer(shares, nodes), count)
        local = (unit_legendre(nodes, terms).T * weights) @ samples * np.sqrt(shares)[:, None, None]
        self.head: Floats = local[:, : panels.count].reshape(-1, count)
        # What the basis functions have beyond the panels' degree matters only through its Gram matrix.
        self._beyond = np.linalg.qr(np.vstack([local[:, panels.count :].reshape(-1, count), np.zeros(count)]), "r")

    def tail(self, coordinates: Floats) -> Floats:
        """Orthonormal coordinates of the tail of each column. Unlike Parseval's identity, this keeps small norms."""
        leading = self.head.T @ coordinates
        return np.concatenate([coordinates - self.head @ leading, self._beyond @ leading])


def _cell_of(edges: Floats, points: Floats) -> Ints:
    return np.searchsorted(edges[1:-1], points, side="right")
