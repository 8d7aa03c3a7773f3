"""Matrix sums of squares with explicit Gram matrices, which Bessel's inequality turns into bounds on integrals.

A polynomial matrix of degree 2h is positive semidefinite on (-1, 1) exactly if it is ``T' G0 T + (1 - x**2) U' G1 U``
with semidefinite G0 and G1, where T and U stack the identity times each of the `gram_factors`.
"""

import numpy as np

from ..._core import Floats, Ints
from ...polynomials import gram_factors, gram_matrices
from .._reading._affine import Affine, cancel
from .._sdps._program import Program
from ._expansion import normalization, product_matrices, require_room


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
    require_room(((half + 1) * len(rows)) ** 4.0, "A sum of squares")
    stacks = gram_matrices(values[:, :, rows][:, :, :, rows])
    variables = np.concatenate([matrix.variables, program.variables(len(stacks[0]) - len(values))])
    grams = [Affine(variables, stack).pruned() for stack in stacks]
    for gram in grams:
        program.semidefinite(gram)
    return rows, grams


def bessel_matrix(grams: list[Affine], modes: Floats) -> Affine:
    """A matrix that bounds from below the integral of ``v' S v``, for the S of these Gram matrices.

    ``modes[i]`` maps the coordinates to the first modes of the component i of v, whose other modes are arbitrary.
    """
    fields, count, size = modes.shape
    half = grams[0].values.shape[1] // fields - 1
    first, second = (product_matrices(factors, count, count) for factors in gram_factors(half))
    projections = [first[:, : count - half], _weighted_modes(count - half - 1, count) @ second]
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


def _weighted_modes(rows: int, columns: int) -> Floats:
    """The modes of ``(1 - x**2) J_n``, for the polynomials J_n that are orthonormal with that weight."""
    n = np.arange(rows)[:, None]
    differences = np.eye(rows, columns) - np.eye(rows, columns, 2)
    return np.sqrt((n + 1) * (n + 2) / (4 * n + 6)) * differences / normalization(columns)
