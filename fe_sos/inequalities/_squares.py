"""Matrix sums of squares with explicit Gram matrices, which Bessel's inequality turns into bounds on integrals.

A polynomial matrix of degree 2h is positive semidefinite on (-1, 1) exactly if it is ``M' G0 M + (1 - x**2) M' G1 M``
with semidefinite G0 and G1, where M stacks ``sqrt(2j + 1) P_j(x) I`` for j up to h and h - 1.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import null_space

from .._core import Floats, Ints
from ._affine import Affine, cancel
from ._expansion import normalization, product_matrices, require_room
from ._program import Program


def impose_on_interval(program: Program, matrix: Affine) -> tuple[Ints, list[Affine]]:
    """Make the symmetric part of a matrix of Legendre series semidefinite on (-1, 1).

    Returns the rows that are not zero, and the Gram matrices of those. These reproduce the matrix for all values of
    their variables, so no equation is left to the solver's tolerance.
    """
    values = (matrix.values + matrix.values.swapaxes(2, 3)) / 2
    used = np.einsum("vnii->vni", values).any(axis=(0, 1))
    if values[:, :, ~used].any():
        program.equations.append(Affine(matrix.variables, values[:, :, ~used].reshape(len(values), -1)))
    rows, half = np.flatnonzero(used), values.shape[1] // 2
    if not len(rows):
        return rows, []
    values = values[:, :, rows][:, :, :, rows]
    require_room(((half + 1) * len(rows)) ** 4.0, "A sum of squares")
    particular, symmetric, skew = _gram_bases(half)
    entries = np.einsum("nk,vnab->vkab", particular[: values.shape[1]], values)
    free = [
        np.einsum("ik,jab->ijkab", kernel, _matrix_basis(len(rows), sign)).reshape(-1, *entries.shape[1:])
        for kernel, sign in ((symmetric, 1), (skew, -1))
    ]
    variables = np.concatenate([matrix.variables, program.variables(sum(map(len, free)))])
    grams = []
    for part, size in zip(
        np.split(np.concatenate([entries, *free]), [(half + 1) ** 2], 1), (half + 1, half), strict=True
    ):
        if size:
            stack = part.reshape(-1, size, size, len(rows), len(rows)).transpose(0, 1, 3, 2, 4)
            grams.append(Affine(variables, stack.reshape(-1, size * len(rows), size * len(rows))).pruned())
            program.semidefinite(grams[-1])
    return rows, grams


def bessel_matrix(grams: list[Affine], modes: Floats) -> Affine:
    """A matrix that bounds from below the integral of ``v' S v``, for the S of these Gram matrices.

    ``modes[i]`` maps the coordinates to the first modes of the component i of v, whose other modes are arbitrary.
    """
    fields, count, size = modes.shape
    half = grams[0].values.shape[1] // fields - 1
    products = product_matrices(_factors(half + 1), count, count)
    projections = [products[:, : count - half], _weighted_modes(count - half - 1, count) @ products[:half]]
    parts = []
    for gram, projection in zip(grams, projections, strict=False):
        require_room((gram.values.shape[1] * size) ** 2, "The bound on the leading terms")
        images = (projection[:, None] @ modes).reshape(gram.values.shape[1], projection.shape[1], size)
        pairs = images.transpose(0, 2, 1)[:, None] @ images
        magnitudes = np.tensordot(np.abs(gram.values), np.abs(pairs), 2)
        parts.append(Affine(gram.variables, np.stack([np.tensordot(gram.values, pairs, 2), magnitudes], axis=1)))
    # Gram matrices that represent zero add nothing on the low modes, and exact zeros there keep the SDP sparse.
    total = Affine.total(parts, (2, size, size))
    return Affine(total.variables, cancel(total.values[:, 0], total.values[:, 1]))


def _factors(count: int) -> Floats:
    return np.diag(np.sqrt(2) * normalization(count))


def _weighted_modes(rows: int, columns: int) -> Floats:
    """The modes of ``(1 - x**2) J_n``, for the polynomials J_n that are orthonormal with that weight."""
    n = np.arange(rows)[:, None]
    differences = np.eye(rows, columns) - np.eye(rows, columns, 2)
    return np.sqrt((n + 1) * (n + 2) / (4 * n + 6)) * differences / normalization(columns)


def _matrix_basis(size: int, sign: int) -> Floats:
    """A basis of the symmetric (1) or skew (-1) matrices."""
    rows, columns = np.tril_indices(size, min(sign, 0))
    basis = np.zeros((len(rows), size, size))
    basis[np.arange(len(rows)), rows, columns] = 1.0
    return basis + sign * basis.transpose(0, 2, 1)


@lru_cache(maxsize=16)
def _gram_bases(half: int) -> tuple[Floats, Floats, Floats]:
    """Scalar Gram matrices, G0 and G1 flattened into one row: for each P_n, and symmetric and skew ones for zero."""
    count = 2 * half + 1
    # The coefficient of P_n in a product of two factors is (2n + 1) / 2 times their integral against P_n.
    plain = product_matrices(np.diag(2.0 * np.arange(count) + 1), half + 1, half + 1)
    norms = normalization(count)
    weight = product_matrices(np.array([[2 / 3, 0, -2 / 3]]), count, count)[0] * norms[:, None] / norms
    series = np.hstack([plain.reshape(count, -1), weight @ plain[:, :half, :half].reshape(count, -1)])

    def both(sign: int) -> Floats:
        first, second = (_matrix_basis(size, sign) for size in (half + 1, half))
        rows = np.zeros((len(first) + len(second), series.shape[1]))
        rows[: len(first), : (half + 1) ** 2] = first.reshape(len(first), (half + 1) ** 2)
        rows[len(first) :, (half + 1) ** 2 :] = second.reshape(len(second), half**2)
        return rows

    return np.linalg.pinv(series).T, null_space(series @ both(1).T).T @ both(1), both(-1)
