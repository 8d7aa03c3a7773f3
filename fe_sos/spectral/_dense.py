"""A lower bound on a small dense quadratic with uncertain coefficients."""

import numpy as np
from scipy import linalg

from .._core import EPSILON, TINY, Floats

_LEAST_WEIGHT = 1e-100  # keeps the quotients of weights finite


def least_on_affine_plane(form: Floats, errors: Floats) -> tuple[float, Floats]:
    """A lower bound on ``z.form z - |z|.errors |z|`` over all z = (1, p), and a z near its minimizer.

    For any positive weights ``2 |z_i z_j| <= z_i^2 w_j / w_i + z_j^2 w_i / w_j``, which moves the errors onto the
    diagonal. Then b is a lower bound if taking it from the corner leaves a matrix that is definite.
    """
    z = np.append(1.0, np.zeros(len(form) - 1))
    if not (np.isfinite(form).all() and np.isfinite(errors).all()):
        return -np.inf, z
    form, errors = (form + form.T) / 2, (errors + errors.T) / 2
    errors = errors + EPSILON * np.abs(form) + TINY
    weights = np.ones(len(form))
    if len(form) > 1:
        least = np.linalg.eigvalsh(form[1:, 1:] - np.diag(errors[1:, 1:].sum(axis=1)))[0]
        if not least > 0:
            return -np.inf, z
        # The weights that lose least are the minimizer's own sizes, unless the errors would then outweigh the form.
        reach = np.abs(np.linalg.lstsq(form[1:, 1:], form[0, 1:], rcond=0)[0]).max()
        weights[1:] = reach + 2 * errors[0, 1:].max() / least + _LEAST_WEIGHT
    rounding = EPSILON * (len(form) + 4)
    lowering = errors @ weights / weights * (1 + rounding) + TINY
    # The backward error of Cholesky's method, as in ScaledQuadratic.allowance, for a full triangle.
    allowance = rounding * (len(form) + 4)
    corner, lowered = form[0, 0] - lowering[0], form[1:, 1:] - np.diag(lowering[1:])
    eliminated = 0.0
    if len(form) > 1:
        lowered[np.diag_indices_from(lowered)] *= 1 - allowance
        try:
            factor = np.linalg.cholesky(lowered)
        except np.linalg.LinAlgError:
            return -np.inf, z
        last_row = linalg.solve_triangular(factor, form[0, 1:], lower=True, check_finite=False)
        z[1:] = -linalg.solve_triangular(factor.T, last_row, check_finite=False)
        # With this in the corner, the last pivot would be positive too, and the allowance is left over.
        eliminated = last_row @ last_row * (1 + 2 * allowance) + TINY
    bound = corner - eliminated - 2 * EPSILON * (abs(corner) + eliminated)
    return (float(bound) if np.isfinite(bound) else -np.inf), z
