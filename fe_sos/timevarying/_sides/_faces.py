"""Find the zeros that constraints force on their matrices, impose them exactly, and divide them out.

What is left has room inside, so that a solver's point near it can be made feasible. A wrong guess costs only
sharpness: each point is checked against the matrices as they were stated.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import combinations

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly
from numpy.polynomial import Legendre

from ..._core import Rational, nearest
from ...forms import collect
from ...polynomials import Polynomial, basis_values, has_root, rounded, to_powers, to_series, triangle
from ...sdp import ONE, Row
from ._semidefinite import Entry, Matrix, coefficient_rows, series_of

_ENDS = (fmpq_poly([1, 1]), fmpq_poly([1, -1]))
_MOST_PINCHING = 6
_LOW = 1e-2  # an entry whose samples stay above this share of its terms has no root between them
_TOUCHING = 1e-6  # a least slack, relative to its terms, that may be a zero blurred by the solver
_SAME_ROOT = 1e-3  # its square root: how far that blur moves a double root
_NOISE = 1e-12  # leading coefficients this small would spoil the search for the turning points


@dataclass(frozen=True)
class Face:
    """A matrix whose rows in ``empty`` vanish, and whose diagonal has factors of the given orders."""

    matrix: Matrix
    empty: frozenset[int] = frozenset()
    zeros: dict[str, tuple[Polynomial, tuple[int, ...]]] = field(default_factory=dict)

    def reduced(self) -> tuple[list[Row], list[Matrix]]:
        """The equalities that say so, and the quotient if anything is left."""
        if not self.empty and not self.zeros:
            return [], [self.matrix]
        pins, entries, degree = [], [], self.matrix.degree
        for entry, (i, j) in zip(self.matrix.entries, triangle(self.matrix.size), strict=True):
            if i in self.empty or j in self.empty:
                pins += coefficient_rows(entry, degree)
                continue
            forced = divisor = fmpq_poly([1])
            for factor, orders in self.zeros.values():
                common = min(order for k, order in enumerate(orders) if k not in self.empty)
                forced = forced * factor ** ((orders[i] + orders[j] + 1) // 2)
                divisor = divisor * factor ** (common + (orders[i] - common) // 2 + (orders[j] - common) // 2)
            powers = {variable: to_powers(series) for variable, series in entry.items()}
            pins += coefficient_rows({variable: p % forced for variable, p in powers.items()}, degree)
            entries.append({variable: to_series((p - p % forced) // divisor) for variable, p in powers.items()})
        size = self.matrix.size - len(self.empty)
        left = max([1, *(len(series) for entry in entries for series in entry.values())]) - 1
        return [row for row in pins if row], [Matrix(entries, size, left, self.matrix.cell)] * (size > 0)

    def narrowed(self, point: Sequence[Rational], small: float, roots: Callable[[int], list[Polynomial]]) -> "Face":
        """With the zeros that a point in the middle of the feasible set has, exactly or up to ``small``."""
        face = self._with_zeros(point, small, roots)
        if face == self and self.matrix.size > 1 and not self.zeros and (turned := self._turned(point, small)):
            return replace(self, matrix=turned)._with_zeros(point, small, roots)
        return self if face == self else face

    def _with_zeros(self, point: Sequence[Rational], small: float, roots: Callable[[int], list[Polynomial]]) -> "Face":
        matrix, empty, zeros = self.matrix, set(self.empty), dict(self.zeros)
        samples = basis_values(np.linspace(-1, 1, 16 * matrix.degree + 2), matrix.degree)
        for i in set(range(matrix.size)) - empty:
            entry = matrix.entries[i * (i + 3) // 2]
            series = series_of(entry, point)
            values, scale = samples @ rounded([series], matrix.degree)[0], _scale(entry, point)
            if values.max() <= small * scale:
                empty.add(i)
            elif matrix.degree and values.min() <= _LOW * scale:
                for factor in (*_ENDS, *roots(matrix.cell)):
                    orders = list(zeros.get(str(factor), (factor, (0,) * matrix.size))[1])
                    orders[i] = max(orders[i], _order(to_powers(series), factor, small * scale))
                    if any(orders):
                        zeros[str(factor)] = factor, tuple(orders)
        return Face(matrix, frozenset(empty), zeros)

    def _turned(self, point: Sequence[Rational], small: float) -> Matrix | None:
        """A congruent matrix in which a direction that is singular at an end has become an axis."""
        matrix, size = self.matrix, self.matrix.size
        entries = dict(zip(triangle(size), matrix.entries, strict=True))
        entries |= {(j, i): entry for (i, j), entry in entries.items()}
        rest = [i for i in range(size) if i not in self.empty]
        halves = np.array([_scale(entries[i, i], point) for i in rest]) ** -0.5
        for end in (-1, 1) if len(rest) > 1 else ():
            exact = [[to_powers(series_of(entries[i, j], point))(end) for j in rest] for i in rest]
            values, vectors = np.linalg.eigh(
                np.array([list(map(nearest, r)) for r in exact]) * np.outer(halves, halves)
            )
            if not values[0] <= small:
                continue
            weights = _direction(exact, vectors[:, values <= small] * halves[:, None])
            direction = {i: weight for i, weight in zip(rest, weights, strict=True) if weight}
            axis = max(direction, key=lambda i: abs(direction[i]))
            corner = [(a * b, entries[i, j]) for i, a in direction.items() for j, b in direction.items()]
            value = nearest(to_powers(series_of(_mixed(corner), point))(end))
            if len(direction) == 1 or value > small * _scale(_mixed(corner), point):
                continue
            turned = [
                _mixed(corner if i == j else [(a, entries[k, i + j - axis]) for k, a in direction.items()])
                if axis in (i, j)
                else entries[i, j]
                for i, j in triangle(size)
            ]
            return matrix._replace(entries=turned)
        return None


def shared_roots(faces: Sequence[Face], point: Sequence[Rational]) -> dict[int, list[Polynomial]]:
    """For each cell, the factors at which two constraints may pinch a point, as where a floor touches a ceiling.

    Some combination of their slacks has a double root there, which is a root of their Wronskian whatever the point.
    """
    slacks = defaultdict(list)
    for face in faces:
        matrix = face.matrix
        for i in set(range(matrix.size * (matrix.degree > 1))) - face.empty:
            entry = matrix.entries[i * (i + 3) // 2]
            series = series_of(entry, point)
            curve = Legendre(rounded([series], matrix.degree)[0])
            turns = curve.trim(_NOISE * np.abs(curve.coef).max()).deriv().roots().real
            if (curve(turns[np.abs(turns) < 1]) < _TOUCHING * _scale(entry, point)).any():
                slacks[matrix.cell].append(to_powers(series))
    found: dict[int, list[Polynomial]] = {}
    for cell, own in slacks.items():
        wronskians = (a * b.derivative() - b * a.derivative() for a, b in combinations(own[:_MOST_PINCHING], 2))
        factors = [f for w in wronskians if w for f, _ in w.factor()[1] if f.degree() <= 2 and has_root(f)]
        found[cell], places = [], np.zeros(0)
        # A root that depends on the point lies beside the true one, and has longer coefficients.
        for factor in sorted(factors, key=lambda f: f.numer().height_bits() * f.degree()):
            factor = factor / max(map(abs, factor.coeffs()))
            roots = np.roots(list(map(nearest, factor.coeffs()))[::-1]).real
            if not (np.abs(places[:, None] - roots) < _SAME_ROOT).any():
                found[cell].append(factor)
                places = np.append(places, roots)
    return found


def _scale(entry: Entry, point: Sequence[Rational]) -> float:
    """The size of the largest term, with variables of at least one."""
    sizes = (
        max(map(abs, series.coeffs()), default=0) * (1 if variable == ONE else max(abs(point[variable]), 1))
        for variable, series in entry.items()
    )
    return nearest(fmpq(max(sizes, default=0))) or 1.0


def _order(polynomial: Polynomial, factor: Polynomial, small: float) -> int:
    """How often the factor divides it, and once more if the quotient nearly vanishes too."""
    order = 0
    while not polynomial % factor:
        polynomial, order = polynomial // factor, order + 1
    if factor in _ENDS:
        return order + (nearest(polynomial(-factor[1])) <= small)
    order += max(abs(nearest(value)) for value in (polynomial % factor).coeffs()) <= small
    return order + order % 2  # inside the cell, the sign must not change


def _direction(matrix: list[list[Rational]], null_space: np.ndarray) -> list[Rational]:
    """An exact null vector, or else one of simple fractions that is nearly null."""
    basis, nullity = fmpq_mat(matrix).numer_denom()[0].nullspace()
    if nullity:
        vector = [fmpq(basis[i, 0]) for i in range(len(matrix))]
        return [value / max(map(abs, vector)) for value in vector]
    # Only the echelon form of a null space has simple entries.
    for _ in range(null_space.shape[1] - 1):
        pivot = np.abs(null_space[:, 0]).argmax()
        null_space = null_space[:, 1:] - np.outer(null_space[:, 0], null_space[pivot, 1:] / null_space[pivot, 0])
    simple = [Fraction(value).limit_denominator(100) for value in null_space[:, 0] / np.abs(null_space).max()]
    return [fmpq(value.numerator, value.denominator) for value in simple]


def _mixed(parts: list[tuple[Rational, Entry]]) -> Entry:
    return collect((variable, weight * series) for weight, entry in parts for variable, series in entry.items())
