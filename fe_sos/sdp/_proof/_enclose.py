"""A box that holds an exact solution of linear equations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..._core import EPSILON, ERROR_SLACK, TINY, Floats, InputError, Ints
from .._certificate import HUGE, SAFE_RANGE
from ._elimination import implied_rows
from ._exact import Matrix, product_above

_SMALL = 200_000  # entries of a right inverse that is cheap enough to try first
_LARGE = 2e10  # operations that a right inverse may cost
_CHUNK = 2_000_000
_MOST_DEFECT = 0.9  # of an approximate inverse; dividing by one minus it then magnifies rounding only tenfold
_WIDEST_SCALE = 1e60  # of rows and of columns
_SCALED_TINY = TINY * _WIDEST_SCALE  # what underflows, before a radius is scaled back
# These only steer: a poor choice loses the enclosure, and never makes it false.
_SADDLE_WEIGHT = 1e-8  # about the least singular value that the saddle-point system resolves
_SHIFT, _DEPENDENT = 1e-14, 1e-11  # of inverse iteration on A A', and what is left of a dependent row after it


@dataclass(frozen=True)
class _Inverse:
    """``apply`` roughly solves the equations. From bounds on a right side, ``spread`` bounds an exact solution."""

    apply: Callable[[Floats], Floats]
    spread: Callable[[Floats], Floats]

    def radii(self, matrix: Matrix, residual: Floats, error: Floats) -> Floats:
        """Only what an approximate correction leaves is spread, so that each radius is about its own entry's error."""
        step = self.apply(residual)
        step += self.apply(residual - matrix.values @ step)
        left, rounding = matrix.residual(residual, step)
        return abs(step) + self.spread(ERROR_SLACK * (abs(left) + rounding + error) + TINY)


def enclose_solution(matrix: Any, rhs: ArrayLike, guess: ArrayLike, errors: float = 0.0) -> Floats | None:
    """Find a box about a guess that holds an exact solution of ``matrix @ x == rhs``.

    Parameters
    ----------
    matrix : sparse or dense matrix
        It may have more columns than rows. Dependent rows are accepted where rational arithmetic shows that they follow
        from the others.
    rhs : array_like
        One number per row.
    guess : array_like
        One number per column. The radii are about its residual times the inverse, so refine it first.
    errors : float, default 0
        The radii also hold for all data within this relative distance.

    Returns
    -------
    ndarray or None
        Radii such that some x with ``abs(x - guess) <= radii`` is a solution, or None if none were proved.

    Raises
    ------
    InputError
        If the shapes do not fit, or ``errors`` is not from 0 to below 1.

    Examples
    --------
    >>> from fe_sos import sdp
    >>> (radius,) = sdp.enclose_solution([[3.0]], [1.0], guess=[0.333])
    >>> print(round(radius, 6))
    0.000333
    """
    entries = sparse.coo_array(matrix, dtype=float)
    right, centre = np.asarray(rhs, dtype=float), np.asarray(guess, dtype=float)
    if right.ndim != 1 or centre.ndim != 1 or entries.shape != (len(right), len(centre)):
        raise InputError("Give a matrix with a row for each entry of rhs and a column for each entry of the guess.")
    check_errors(errors)
    if not all(np.isfinite(array).all() for array in (entries.data, right, centre)):
        return None
    exact = Matrix.summed(entries.row, entries.col, entries.data, entries.shape, errors)
    return enclose(exact, right, ERROR_SLACK * errors * abs(right), centre)


def check_errors(errors: float) -> None:
    if not 0 <= errors < 1:
        raise InputError(f"errors must be a relative uncertainty from 0 to below 1, not {errors!r}.")


def enclose(
    matrix: Matrix, rhs: Floats, rhs_errors: Floats, guess: Floats, weights: Floats | None = None
) -> Floats | None:
    """As `enclose_solution`. The correction falls on the unknowns in proportion to their positive ``weights``."""
    with np.errstate(all="ignore"):
        value, error = matrix.residual(rhs, guess)
        residual = (abs(value) + error + rhs_errors) * (1 + 4 * EPSILON)
        if not np.isfinite(residual).all():
            return None
        if not residual.any():
            return np.zeros(len(guess))
        lengths, unsure = np.diff(matrix.values.indptr), (np.diff(matrix.errors.indptr) > 0) | (rhs_errors > 0)
        # An unknown that an equation of its own fixes exactly must not move: it may sit on a bound.
        settled = (lengths == 1) & (residual == 0) & ~unsure
        moving = np.ones(len(guess), bool)
        moving[matrix.values[settled].indices] = False
        columns = np.where(moving, 1.0 if weights is None else power_of_two(weights), 0.0)
        reach = abs(matrix.values) @ columns
        kept = np.flatnonzero(reach > 0)
        if residual[reach == 0].any() or (matrix.errors @ columns)[reach == 0].any():
            return None
        for last in (False, True):
            rows = sparse.diags_array(1 / power_of_two(reach[kept]))
            scaled = [
                sparse.csr_array(rows @ part[kept] @ sparse.diags_array(columns))
                for part in (matrix.values, matrix.errors)
            ]
            if inverse := _invert(Matrix(*scaled)):
                radii = inverse.radii(Matrix(*scaled), rows @ value[kept], rows @ (error + rhs_errors)[kept])
                radii = (radii * (1 + 8 * EPSILON) + _SCALED_TINY) * columns
                radii[sum(abs(part[kept]).sum(axis=0) for part in (matrix.values, matrix.errors)) == 0] = 0.0
                return radii if np.isfinite(radii).all() else None
            if last:
                break
            candidates = kept[_dependent(scaled[0])]
            candidates = np.union1d(candidates[~unsure[candidates]], np.flatnonzero(settled))
            implied = implied_rows(matrix.values, rhs, candidates)
            if implied is None or not np.isin(implied, kept).any():
                break
            kept = np.setdiff1d(kept, implied)
    return None


def power_of_two(sizes: Floats) -> Floats:
    """Scaling by these is exact, short of underflow."""
    return np.ldexp(1.0, np.frexp(np.clip(sizes, 1 / _WIDEST_SCALE, _WIDEST_SCALE))[1])


def _invert(matrix: Matrix) -> _Inverse | None:
    """A proof that the rows are independent."""
    count, size = matrix.values.shape
    if count > size or not count or not abs(matrix.values).sum() < HUGE:
        return None
    if count * size <= _SMALL:
        return _by_right_inverse(matrix)
    return _by_singular_value(matrix) or _by_right_inverse(matrix)


def _by_right_inverse(matrix: Matrix) -> _Inverse | None:
    """If ``|I - A R| < 1`` then ``R (A R)^-1 r`` solves ``A x = r``. This reaches condition numbers near 1e15."""
    a, (count, size) = matrix.values, matrix.values.shape
    try:
        if count * size <= _SMALL:
            q, r = linalg.qr(a.toarray().T, mode="economic")
            inverse = linalg.solve_triangular(r, q.T).T
        else:
            lu = splu(sparse.csc_array(sparse.block_array([[_SADDLE_WEIGHT * sparse.eye_array(size), a.T], [a, None]])))
            if count * (lu.nnz + 10.0 * size) > _LARGE / 10:
                return None
    except (RuntimeError, linalg.LinAlgError):
        return None
    doubt = sparse.diags_array((np.diff(a.indptr) + 4) * EPSILON) @ abs(a) + matrix.errors
    defect, sums, step = np.zeros(count), np.zeros(size), max(_CHUNK // (count + size), 1)
    whole = count * size <= _SMALL
    for start in range(0, count, count if whole else step):
        width = count if whole else min(step, count - start)
        identity = np.eye(count, width, -start)
        if not whole:
            inverse = np.ascontiguousarray(lu.solve(np.vstack([np.zeros((size, width)), identity]))[:size])
        defect += abs(a @ inverse - identity).sum(axis=1)
        sums += abs(inverse).sum(axis=1)
        if not defect.max() < _MOST_DEFECT:
            return None
    defect = ERROR_SLACK * (defect + doubt @ sums) + TINY * sums.sum()
    if not defect.max() < _MOST_DEFECT:
        return None

    def spread(residual: Floats) -> Floats:
        largest = residual.max() / (1 - defect.max())
        return ERROR_SLACK * (abs(inverse) @ (residual + defect * largest) if whole else sums * largest)

    def apply(residual: Floats) -> Floats:
        return inverse @ residual if whole else lu.solve(np.append(np.zeros(size), residual))[:size]

    return _Inverse(apply, spread)


def _by_singular_value(matrix: Matrix) -> _Inverse | None:
    """``A A' - c I = L L' + E`` bounds the least singular value, at the cost of two sparse factorizations."""
    a, count = matrix.values, matrix.values.shape[0]
    gram, identity = _gram(a), sparse.eye_array(count, format="csc")
    try:
        plain, probe = symmetric_lu(gram), np.random.default_rng(0).standard_normal(count)
        for _ in range(6):
            probe = plain.solve(probe / np.linalg.norm(probe))
        shift = 0.25 / np.linalg.norm(probe)
        lu = symmetric_lu(gram - shift * identity)
    except RuntimeError:
        return None
    pivots = lu.U.diagonal()
    if not (pivots > 0).all():
        return None
    factor = sparse.csr_array(lu.L @ sparse.diags_array(np.sqrt(pivots)))[lu.perm_r]
    if factor.nnz > count**2 / 20:
        dense = factor.toarray()
        difference = dense @ dense.T - gram.toarray()
        difference[np.diag_indices(count)] += shift
    else:
        difference = factor @ factor.T - gram + shift * identity
    rounding = sum(
        (np.diff(part.indptr).max() + 4) * EPSILON * (abs(part) @ abs(part).sum(axis=0)).max() for part in (a, factor)
    )
    gaps = abs(difference)
    least = (
        shift * (1 - 8 * EPSILON)
        - ERROR_SLACK * (max(gaps.sum(axis=0).max(), gaps.sum(axis=1).max()) + rounding)
        - TINY
    )
    moved = product_above(matrix.errors, np.ones(a.shape[1])).max() * matrix.errors.sum(axis=0).max()
    singular = np.sqrt(least) / ERROR_SLACK - ERROR_SLACK * np.sqrt(moved) - 1 / SAFE_RANGE
    if not singular > 0:
        return None
    return _Inverse(
        lambda residual: a.T @ plain.solve(residual),
        lambda bound: np.full(a.shape[1], ERROR_SLACK * bound.max() * np.linalg.norm(bound / bound.max()) / singular),
    )


def _dependent(a: sparse.csr_array) -> Ints:
    """The rows that seem to take part in a dependence."""
    count = a.shape[0]
    probe = np.random.default_rng(0).standard_normal(count)
    try:
        lu = symmetric_lu(_gram(a) + _SHIFT * sparse.eye_array(count))
    except RuntimeError:
        return np.arange(count)
    for _ in range(4):
        probe = _SHIFT * lu.solve(probe)
    return np.flatnonzero(abs(probe) > _DEPENDENT)


def _gram(a: sparse.csr_array) -> sparse.csc_array:
    if a.nnz > a.shape[0] * a.shape[1] / 10:
        dense = a.toarray()
        return sparse.csc_array(dense @ dense.T)
    return sparse.csc_array(a @ a.T)


def symmetric_lu(matrix: Any) -> Any:
    """Cholesky's method as SuperLU offers it: pivots on the diagonal."""
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
