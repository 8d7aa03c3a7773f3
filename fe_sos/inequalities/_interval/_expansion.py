"""The admissible fields in finitely many coordinates, and the Legendre modes of their derivatives."""

from functools import lru_cache

import numpy as np

from ..._core import Floats, InputError, require_memory
from ...polynomials import product_table, resize
from .._reading._affine import Affine, cancel, clean_product, pivot_rows
from .._reading._functional import ONE, Atom, Functional, Pair, degree_of

_SMALL = 1e8  # bytes that need no look at the machine


class Expansion:
    """Coordinates for the fields that obey the conditions, up to a degree for each field.

    A field of order k has as coordinates the means of its derivatives below k, and then the modes of its k-th
    derivative. So coordinate n is a polynomial of degree and parity n, and the leading term is perfectly conditioned.
    Modes refer to the orthonormal Legendre polynomials.

    With ``tails`` the k-th derivative may have any further modes. These leave the boundary values below the order k
    alone, and make the others arbitrary, so each of those is one more coordinate.
    """

    def __init__(self, functional: Functional, degrees: list[int], tails: bool) -> None:
        self._orders, self._tails = functional.orders, tails
        self._sizes = [max(degree, order) + 1 for degree, order in zip(degrees, self._orders, strict=True)]
        self._starts = np.cumsum([0, *self._sizes])
        atoms = functional.atoms
        loose = {a[:2] for a in atoms if tails and a != ONE and a.end and a.order >= self._orders[a.field]}
        extras = [Atom(*key, end) for key in sorted(loose) for end in (-1, 1)] + [ONE] * (ONE in atoms)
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
        for field, order in loose:
            left, right = (self._raw_modes(Atom(field, order, end))[0] for end in (-1, 1))
            for absent in {0, 1} - functional.parities[field]:
                rows.append(np.array([right + (-1) ** (order + absent) * left, right + left]))
        table, magnitudes = np.reshape(rows, (len(rows), 2, self._width))[:, :, kept].swapaxes(0, 1)
        basis, _, accurate = pivot_rows(table, magnitudes, (kept >= self._starts[-1]).astype(np.int64))
        if not accurate:
            raise InputError(
                "The conditions on w are so nearly dependent that rounding would change them. Combine them into "
                "clearly different ones: for example, weight integrals with Legendre polynomials, not powers of x."
            )
        self.size = basis.shape[1]
        self._basis = np.zeros((self._width, self.size))
        self._basis[kept] = basis
        self._modes: dict[Atom, Floats] = {}

    def modes(self, atom: Atom) -> Floats:
        """The matrix from the coordinates to all those modes of an atom that they determine."""
        if atom not in self._modes:
            self._modes[atom] = clean_product(self._raw_modes(atom), self._basis)
        return self._modes[atom]

    def integral(self, coefficient: Affine, first: Atom, second: Atom, head: int | None = None) -> Affine:
        """The matrix of a term. With ``head``, the product of the two atoms' modes from that one on is left out."""
        left, right = self.modes(first), self.modes(second)
        require_room((len(coefficient.variables) + degree_of(coefficient)) * self._width**2, "A term's matrices")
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
        order, size = self._orders[atom.field], self._sizes[atom.field]
        own = _derivative_modes(order, size, min(atom.order, order))
        if atom.end:
            own = np.sqrt(2) * clean_product(_end_values(len(own), max(atom.order - order, 0), atom.end), own)[None]
        elif self._tails:
            own = own[: len(own) - 2 * (order - atom.order)]
        result = np.zeros((len(own), self._width))
        result[:, self._starts[atom.field] : self._starts[atom.field + 1]] = own
        return result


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
