"""Lower bounds that hold for any Gram matrices, checked apart from the solver with the rounding charged."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._core import EPSILON, Floats, InputError, sum_at
from ._problem import BlockSDP

HUGE = 1e100  # a solver's number beyond it has diverged, and products of three such would overflow
SAFE_RANGE = 1e140  # between it and its inverse, products of two neither overflow nor underflow


@dataclass(frozen=True)
class DualResidual:
    """For semidefinite ``grams`` and any y with ``equalities @ y == rhs``, the cost is ``sum <F(y), X>`` plus
    ``constant + r @ y`` or more, for some r within ``uncertainty`` of ``residual``."""

    grams: list[Floats]
    constant: float
    residual: Floats
    uncertainty: Floats


def proved_lower_bound(sdp: BlockSDP, grams: list[Floats], multipliers: Floats, radius: ArrayLike) -> float:
    """Bound the cost of every feasible y with ``abs(y) <= radius`` from below, cheaply. Collective.

    The dual point may be any, as from an unfinished solve: its residual is charged against the radius.
    `prove_lower_bound` needs no radius.

    Parameters
    ----------
    sdp : BlockSDP
        The problem.
    grams : list of ndarray
        One array of the shape (members, size, size) for each of ``sdp.blocks()``.
    multipliers : ndarray
        One for each equality.
    radius : float or array_like
        For all variables, or for each.

    Returns
    -------
    float
        A true bound, which may be minus infinity.

    Raises
    ------
    InputError
        If a shape does not fit the problem, or a radius is negative.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos import sdp
    >>> A = np.array([[2.0, 1.0], [1.0, 2.0]])  # its largest eigenvalue is the least y with y I - A semidefinite
    >>> problem = sdp.BlockSDP([1.0], (sdp.dense_family([[0]], [-A, np.eye(2)]),))
    >>> solution = sdp.solve(problem)
    >>> 2.999 < sdp.proved_lower_bound(problem, solution.grams, solution.multipliers, radius=10) <= 3
    True
    """
    radii = check_radius(sdp, radius)
    dual = dual_residual(sdp, grams, multipliers)
    weights = np.abs(dual.residual) + dual.uncertainty
    charge = sdp.sharing.total(weights * np.where(weights == 0, 0.0, radii))
    return round_down(dual.constant, -charge)


def check_radius(sdp: BlockSDP, radius: ArrayLike) -> Floats:
    radii = np.asarray(radius, dtype=float)
    valid = radii.shape in ((), sdp.cost.shape) and bool((radii >= 0).all())
    sdp.sharing.team.require(valid, "The radius must be a nonnegative number, or one for each variable.")
    return radii


def round_down(*terms: float) -> float:
    """A lower bound on the sum of terms, each of which may be a pairwise sum of numbers of one sign."""
    total = sum(terms) - 64 * EPSILON * sum(map(abs, terms))
    return float(total) if total < np.inf else -np.inf


def check_dual(sdp: BlockSDP, grams: list[Floats], multipliers: Floats) -> None:
    shapes = [(len(family), block.size, block.size) for family, block in sdp.blocks()]
    if sdp.sharing.team.any([np.shape(gram) for gram in grams] != shapes or np.shape(multipliers) != sdp.rhs.shape):
        raise InputError("Give one array of Gram matrices for each of sdp.blocks(), and one multiplier per equality.")


def dual_residual(sdp: BlockSDP, grams: list[Floats], multipliers: Floats) -> DualResidual:
    check_dual(sdp, grams, multipliers)
    grams = [make_semidefinite(gram) for gram in grams]
    multipliers = np.where(np.isfinite(multipliers), multipliers, 0.0)
    size, sharing = sdp.variable_count + 1, sdp.sharing
    adjoint, magnitude, terms = np.zeros((3, size))
    for (family, block), gram in zip(sdp.blocks(), grams, strict=True):
        where = family.entry_variables(block).ravel() % size
        products = (gram[:, block.rows, block.columns] * (block.values * block.multiplicity)).ravel()
        adjoint += sum_at(where, products, size)
        magnitude += sum_at(where, np.abs(products), size)
        terms += np.bincount(where, minlength=size)
    rows, absolute = sdp.equalities.T, np.abs(multipliers)
    adjoint += np.append(rows @ multipliers, -sdp.rhs @ multipliers)
    magnitude += np.append(abs(rows) @ absolute, np.abs(sdp.rhs) @ absolute)
    terms += np.append(np.bincount(sdp.equalities.indices, minlength=size - 1), len(multipliers))
    # A sum of n products errs by less than n half-units of their magnitude, in whatever order it is taken.
    rounding = (terms + sharing.team.size + 2) * EPSILON * magnitude
    residual = sdp.cost - sharing.accumulate(adjoint[:-1])
    uncertainty = sharing.accumulate(rounding[:-1]) + EPSILON * np.abs(residual)
    constant = round_down(sdp.offset, -sharing.team.sum(adjoint[-1]), -sharing.team.sum(rounding[-1]))
    return DualResidual(grams, constant, residual, uncertainty)


def cholesky_margin(size: int) -> float:
    """If Cholesky's method succeeds on A, then A plus this multiple of its diagonal is semidefinite.

    The computed factor is exact for A + E with ``|E_ij| <= (size + 1) u sqrt(A_ii A_jj)`` to first order (Demmel), and
    EPSILON is 2 u.
    """
    return size * (size + 2) * EPSILON


def last_pivots(matrices: Floats) -> Floats:
    """The last pivot of each matrix's Cholesky factorization, or -inf if an earlier one is not positive."""
    size = matrices.shape[-1]
    factor = np.moveaxis(matrices, 0, -1).copy()
    with np.errstate(all="ignore"):
        for j in range(size):
            factor[j:, j] -= np.einsum("ikm,km->im", factor[j:, :j], factor[j, :j])
            if j < size - 1:
                factor[j:, j] /= np.sqrt(factor[j, j])
    return np.where(np.isfinite(factor[-1, -1]), factor[-1, -1], -np.inf)


def make_semidefinite(matrices: Floats) -> Floats:
    """Nearby matrices that are positive semidefinite in exact arithmetic."""
    size = matrices.shape[-1]
    result = (matrices + matrices.transpose(0, 2, 1)) / 2
    diagonal = np.einsum("mii->mi", result)
    # Rounding is relative only away from underflow and overflow.
    usable = (np.abs(result) < SAFE_RANGE).all(axis=(1, 2)) & (diagonal.max(axis=1) > 1 / SAFE_RANGE)
    result[~usable] = 0
    diagonal += cholesky_margin(size) * np.abs(diagonal) + SAFE_RANGE**-2 * usable[:, None]
    failed = usable & ~(last_pivots(result) > 0)
    if failed.any():
        values, vectors = np.linalg.eigh(result[failed])
        root = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        product = root @ root.transpose(0, 2, 1)
        result[failed] = (product + product.transpose(0, 2, 1)) / 2
    diagonal += cholesky_margin(size) * diagonal + SAFE_RANGE**-2 * usable[:, None]
    return result
