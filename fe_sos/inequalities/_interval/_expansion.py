"""The admissible fields in finitely many coordinates, and the Legendre modes of their derivatives."""

import math
from collections.abc import Iterable
from copy import copy
from functools import lru_cache

import numpy as np

from ..._core import Floats, InputError, Ints, require_memory
from ...polynomials import product_table, resize
from .._reading._affine import Affine, cancel, clean_product, pivot_rows
from .._reading._functional import ONE, Atom, Functional, Pair, degree_of

_FEW_PIECES = 8  # more of them are so short that a lower degree does as much
_MOST_COORDINATES = 1200  # of many pieces together: the outer relaxation then takes about a minute
_GRADED_DEGREE = 16  # resolves a power of the distance on a piece that leads up to a singular end
_SMALL = 1e8  # bytes that need no look at the machine


class Expansion:
    """Coordinates for the fields that obey the conditions, up to a degree for each field.

    A field of order k has as coordinates the means of its derivatives below k, and then the modes of its k-th
    derivative. So coordinate n is a polynomial of degree and parity n, and the leading term is perfectly conditioned.
    Modes refer to the orthonormal Legendre polynomials.

    With ``tails`` the k-th derivative may have any further modes. These leave the boundary values below the order k
    alone, and make the others arbitrary, so each of those is one more coordinate.

    With several pieces that also holds without tails, and for the ``free`` values: smooth fields can take any such
    values, and differ from these as little as the functional can tell. So derivatives from the order k on may jump.
    If ``is_nodal``, the values at the vertices are coordinates, so that each piece uses only a few of another's.
    """

    def __init__(
        self, functional: Functional, degrees: list[int], tails: bool, free: Iterable[Atom] = (), is_nodal: bool = False
    ) -> None:
        self._orders, self._tails, self.is_nodal = functional.orders, tails, is_nodal
        self._sizes = [max(degree, order) + 1 for degree, order in zip(degrees, self._orders, strict=True)]
        self._starts = np.cumsum([0, *self._sizes])
        atoms, is_joined, free = functional.atoms, functional.is_joined, set(free)
        high = [a for a in atoms if a != ONE and a.end and (a.order >= self._orders[a.field] or a in free)]
        loose = {a[:2] for a in high if tails and not is_joined}
        extras = high if is_joined else [Atom(*key, end) for key in sorted(loose) for end in (-1, 1)]
        nodes = [a for a in atoms if is_nodal and a != ONE and a.end == 1 and a.order < self._orders[a.field]]
        extras = [*extras, *[ONE] * (ONE in atoms), *nodes]
        self._extras = {atom: self._starts[-1] + index for index, atom in enumerate(extras)}
        self._width = self._starts[-1] + len(extras)
        require_room(self._width**2, "The expansion of the fields")
        allowed = [
            n <= degree and n % 2 in parities
            for degree, size, parities in zip(degrees, self._sizes, functional.parities, strict=True)
            for n in range(size)
        ]
        kept = np.flatnonzero(allowed + [True] * len(extras))
        rows = [self._condition_row(condition) for condition in functional.conditions]
        for atom in nodes:
            value, node = self._own_modes(atom)[0], self._raw_modes(atom)[0]
            rows.append(np.array([value - node, np.abs(value) + node]))
        for field, order in loose:
            left, right = (self._raw_modes(Atom(field, order, end))[0] for end in (-1, 1))
            for absent in {0, 1} - functional.parities[field]:
                rows.append(np.array([right + (-1) ** (order + absent) * left, right + left]))
        table, magnitudes = np.reshape(rows, (len(rows), 2, self._width))[:, :, kept].swapaxes(0, 1)
        # Conditions are solved for arbitrary values first, and for nodes last. Means come early, which keeps a
        # constant function one coordinate.
        priority = [
            int(is_joined and n < k) for k, size in zip(self._orders, self._sizes, strict=True) for n in range(size)
        ]
        priority += [2] * (len(extras) - len(nodes)) + [-1] * len(nodes)
        # The large entries of a thin piece's modes would otherwise attract the pivots, and drown all other terms.
        sized = zip(self._orders, self._sizes, mode_units(functional), strict=True)
        units = np.array(
            [unit if n >= k else 1.0 for k, size, unit in sized for n in range(size)] + [1.0] * len(extras)
        )
        basis, _, accurate = pivot_rows(table * units[kept], magnitudes * units[kept], np.array(priority)[kept])
        if not accurate:
            raise InputError(
                "The conditions on w are so nearly dependent that rounding would change them. Combine them into "
                "clearly different ones: for example, weight integrals with Legendre polynomials, not powers of x."
            )
        self.size = basis.shape[1]
        self._basis = np.zeros((self._width, self.size))
        self._basis[kept] = units[kept, None] * basis
        self._modes: dict[Atom, Floats] = {}

    def modes(self, atom: Atom) -> Floats:
        """The matrix from the coordinates to all those modes of an atom that they determine."""
        if atom not in self._modes:
            used = (raw := self._raw_modes(atom)).any(axis=0)
            self._modes[atom] = clean_product(raw[:, used], self._basis[used])
        return self._modes[atom]

    def columns(self, atoms: Iterable[Atom]) -> Ints:
        """The coordinates that these atoms depend on."""
        used = np.zeros(self._width, bool)
        for atom in atoms:
            used |= self._raw_modes(atom).any(axis=0)
        return np.flatnonzero(self._basis[used].any(axis=0))

    def restricted(self, columns: Ints) -> "Expansion":
        """With all other coordinates zero."""
        if len(columns) == self.size:
            return self
        part = copy(self)
        part.size, part._basis, part._modes = len(columns), self._basis[:, columns], {}
        return part

    def integral(self, coefficient: Affine, first: Atom, second: Atom, head: int | None = None) -> Affine:
        """The matrix of a term. With ``head``, the product of the two atoms' modes from that one on is left out."""
        left, right = self.modes(first), self.modes(second)
        require_room(
            (len(coefficient.variables) + degree_of(coefficient)) * max(self.size, len(left)) ** 2, "A term's matrices"
        )
        weights = product_matrices(coefficient.values, len(left), len(right))
        if head is not None:
            weights[:, head:, head:] = 0.0
        return Affine(coefficient.variables, left.T @ weights @ right)

    def without_noise(self, matrix: Affine, terms: dict[Pair, Affine]) -> Affine:
        """The symmetric matrix of these terms, with rounding removed from the rows whose diagonal entry is zero.

        Such a row, as of a constant function that no term sees, must vanish. So any noise in it would be a constraint.
        """
        values = (matrix.values + matrix.values.swapaxes(1, 2)) / 2
        sizes, norms = np.zeros((len(values), len(terms))), np.zeros((2, len(terms), self.size))
        for index, (pair, coefficient) in enumerate(terms.items()):
            present = np.isin(coefficient.variables, matrix.variables)
            places = np.searchsorted(matrix.variables, coefficient.variables[present])
            sizes[places, index] = np.abs(coefficient.values[present]).sum(axis=1)
            norms[:, index] = [np.linalg.norm(self.modes(atom), axis=0) for atom in pair]
        for row in np.flatnonzero(~cancel(np.einsum("vii->vi", values), sizes @ (norms[0] * norms[1])).any(axis=0)):
            bounds = (norms[0, :, row, None] * norms[1] + norms[1, :, row, None] * norms[0]) / 2
            values[:, row] = values[:, :, row] = cancel(values[:, row], sizes @ bounds)
        return Affine(matrix.variables, values)

    def _condition_row(self, condition: dict[Atom, Floats]) -> Floats:
        """The row, and the magnitudes of its terms."""
        row = np.zeros((2, self._width))
        for atom, polynomial in condition.items():
            modes = self._raw_modes(atom)[: len(polynomial)]
            weights = polynomial[: len(modes)] / normalization(len(modes))
            row += [weights @ modes, np.abs(weights) @ np.abs(modes)]
        return row

    def _raw_modes(self, atom: Atom) -> Floats:
        if atom in self._extras:
            return np.sqrt(2) * np.eye(1, self._width, self._extras[atom])
        return self._own_modes(atom)

    def _own_modes(self, atom: Atom) -> Floats:
        order, size = self._orders[atom.field], self._sizes[atom.field]
        own = _derivative_modes(order, size, min(atom.order, order))
        if atom.end:
            own = np.sqrt(2) * clean_product(_end_values(len(own), max(atom.order - order, 0), atom.end), own)[None]
        elif self._tails:
            own = own[: len(own) - 2 * (order - atom.order)]
        result = np.zeros((len(own), self._width))
        result[:, self._starts[atom.field] : self._starts[atom.field + 1]] = own
        return result


def mode_units(functional: Functional) -> Floats:
    """For each field a power of two: the size of a leading mode that costs as much as one on the longest piece."""
    shares = np.array(functional.lengths)[list(functional.pieces)] / max(functional.lengths)
    units, costs = shares ** np.maximum(np.array(functional.orders) - 0.5, 0), np.zeros(len(shares))
    for (first, second), coefficient in functional.terms.items():
        if first == second and functional.is_leading(first):
            costs[first.field] = np.abs(coefficient.values).max(initial=0)
    # A small coefficient makes up for a short piece.
    even = np.sqrt(np.divide(costs[shares == 1].max(), costs, out=np.zeros_like(costs), where=costs > 0))
    return np.exp2(np.round(np.log2(np.clip(even, units, 1))))


def field_degrees(functional: Functional, degree: int) -> list[int]:
    """The degree that each field gets. Short pieces need less, if they are many or lead up to a singular end."""
    count, degrees = len(functional.lengths), []
    for order, piece in zip(functional.orders, functional.pieces, strict=True):
        own = degree
        if count > _FEW_PIECES:
            affordable = max(_MOST_COORDINATES // len(functional.pieces), 3)
            own = order + min(math.ceil(degree * math.sqrt(_FEW_PIECES / count)), affordable)
        if functional.singular:
            own = min(own, _GRADED_DEGREE + math.ceil(degree * (1 / 8 + 2 * functional.lengths[piece])))
        degrees.append(min(own, degree))
    return degrees


def normalization(count: int) -> Floats:
    """The orthonormal Legendre polynomials over the usual ones."""
    return np.sqrt(np.arange(count) + 0.5)


def integration_weight(n: Floats | int) -> Floats:
    """The a(n) for which mode n >= 1 has the integral a(n + 1) times mode n + 1, less a(n) times mode n - 1."""
    return 1 / np.sqrt(4.0 * np.square(n) - 1)


def product_matrices(polynomials: Floats, rows: int, columns: int) -> Floats:
    """For each Legendre series, the matrix of multiplication by it in the orthonormal basis. Zeros are exact."""
    shorter, longer = sorted((rows, columns))
    products = resize(np.tensordot(polynomials, product_table(polynomials.shape[1] - 1, shorter - 1), 1), longer - 1)
    products *= normalization(shorter)[:, None] / normalization(longer)
    return products if rows <= columns else products.transpose(0, 2, 1)


def require_room(entries: float, what: str) -> None:
    """Refuse an array of this many numbers if it would not fit together with its copies."""
    if 48 * entries > _SMALL:
        require_memory(48 * entries, what, "Lower the degree of the expansion, the decisions or the coefficients.")


def galerkin_matrix(expansion: Expansion, terms: dict[Pair, Affine]) -> Affine:
    """The matrix of terms whose integrals the coordinates determine."""
    parts = (expansion.integral(coefficient, *pair) for pair, coefficient in terms.items())
    return Affine.total(parts, (expansion.size, expansion.size))


@lru_cache(maxsize=64)
def _derivative_modes(order: int, size: int, derivative: int) -> Floats:
    """The modes of a derivative, up to the order, of each coordinate's polynomial."""
    if derivative == order:
        return np.eye(size - order, size, order)
    higher = _derivative_modes(order, size, derivative + 1)
    weights = integration_weight(np.arange(1.0, len(higher) + 1))[:, None]
    result = np.vstack([np.eye(1, size, derivative), weights * higher])
    result[1:-2] -= weights[1:-1] * higher[2:]
    return result


def _end_values(count: int, derivative: int, end: int) -> Floats:
    n = np.arange(count)
    values = normalization(count) * float(end) ** (n + derivative)
    for step in range(derivative):
        values *= (n - step) * (n + step + 1) / (2 * step + 2)
    return values
