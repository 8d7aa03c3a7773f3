"""A true lower bound on a polynomial program, from any Gram matrices of its relaxation.

The Gram matrices write the objective as a constant, plus terms that are nonnegative at feasible points, plus a
residual polynomial. Every monomial is at most one in the unit box, so the residual's coefficients can be charged as
they are. But that is wasteful when the box is much wider than the minimizer. So each coefficient is first shared out
among the entries of the moment matrices' Gram matrices, and a clique is charged only what its matrix cannot absorb.
"""

import numpy as np
from scipy.special import factorial

from .._core import EPSILON, ERROR_SLACK, Floats, Ints, sum_at
from ..sdp import cholesky_margin, dual_residual, last_pivots, round_down
from ._families import CliqueFamily, loosened_terms
from ._relaxation import Relaxation

_SAFE_DIVISOR = 1e250  # within it and its inverse, sharing a coefficient out rounds only relatively
_ROOM = (1.2, 2.5)  # lifts that are tried in a ball, as multiples of the least that makes a matrix semidefinite


def lower_bound(relaxation: Relaxation, grams: list[Floats], multipliers: Floats) -> float:
    """Infinite if the program is infeasible: no point of the box has a value beyond the ceiling."""
    sdp = relaxation.sdp
    with np.errstate(all="ignore"):
        dual = dual_residual(sdp, grams, multipliers)
        uncertainty = dual.uncertainty + relaxation.cost_errors
        blocks, size = list(sdp.blocks()), sdp.variable_count + 1
        parts, total, terms = [], np.zeros(size), np.zeros(size)
        for position, (number, monomials) in relaxation.moment_blocks.items():
            (family, block), gram = blocks[position], dual.grams[position]
            diagonal = np.einsum("mii->mi", gram)
            variables = family.entry_variables(block) % size
            weights = diagonal[:, block.rows] * diagonal[:, block.columns]
            total += sum_at(variables, weights * block.multiplicity, size)
            terms += np.bincount(variables.ravel(), minlength=size)
            parts.append((gram, block, variables, weights, relaxation.families[number], monomials))
        total, terms = sdp.sharing.accumulate(total[:-1]), sdp.sharing.accumulate(terms[:-1])
        shared_out = (total > 1 / _SAFE_DIVISOR) & (total < _SAFE_DIVISOR)
        uncertainty = (uncertainty + (terms + 8) * EPSILON * np.abs(dual.residual)) * (1 + (terms + 8) * EPSILON)
        rates = [np.append(np.where(shared_out, part / total, 0.0), 0.0) for part in (dual.residual, uncertainty)]
        gains = losses = 0.0
        for gram, block, variables, weights, cliques, monomials in parts:
            change, doubt = np.zeros((2, *gram.shape))
            for matrix, rate in zip((change, doubt), rates, strict=True):
                matrix[:, block.rows, block.columns] = matrix[:, block.columns, block.rows] = weights * rate[variables]
            least = _least_values(gram, change, doubt, monomials[0] == 0, _in_ball(cliques, monomials))
            gains, losses = gains + np.maximum(least, 0).sum(), losses + np.minimum(least, 0).sum()
        unshared = sdp.sharing.total(np.where(shared_out, 0.0, np.abs(dual.residual) + uncertainty))
        rows = sdp.sharing.team.sum(float(np.sum(np.abs(np.nan_to_num(multipliers)) * relaxation.row_errors)))
        sums = sdp.sharing.team.sum(np.array([gains, losses]))
        bound = round_down(dual.constant, *sums, -unshared, -rows, -relaxation.neglected)
    return np.inf if bound > relaxation.ceiling else max(-relaxation.ceiling, bound)


def _least_values(
    gram: Floats, change: Floats, doubt: Floats, has_constant: bool, ball: tuple[Floats, Floats] | None = None
) -> Floats:
    """Lower bounds on ``v' (gram + change + E) v`` for ``abs(E) <= doubt`` and monomials v of the unit box and ball."""
    size = gram.shape[-1]
    charged = -(np.abs(change) + doubt).sum(axis=(1, 2)) * (1 + size**2 * EPSILON)
    matrix = gram + change
    diagonal = np.einsum("mii->mi", matrix)
    # For any positive r, v' E v >= -sum_i v_i^2 r_i sum_j doubt_ij / r_j.
    root = np.sqrt(np.einsum("mii->mi", gram))
    dominating = root * np.einsum("mij,mj->mi", doubt, 1 / root)
    diagonal -= ERROR_SLACK * dominating + 2 * cholesky_margin(size) * np.abs(diagonal)
    least = np.fmax(charged, _absorbed(matrix, has_constant))
    # Each minimizer is a null vector, and the first entry alone cannot make up for several of them.
    again = np.flatnonzero((least < 0) & np.isfinite(matrix).all(axis=(1, 2)))
    lift = _lift(matrix[again])
    lifts = [(lift, lift.sum(axis=1))]
    if ball is not None:
        weights, most = ball
        lowest = np.linalg.eigvalsh(matrix[again] / np.sqrt(np.outer(weights, weights)))[:, 0]
        lifts += [(t[:, None] * weights, t * most[again]) for room in _ROOM for t in [room * np.abs(lowest)]]
    for lift, cost in lifts:  # the cost is at least sum_i lift_i v_i^2
        lifted = matrix[again]
        diagonal = np.einsum("mii->mi", lifted)
        diagonal += lift - 4 * EPSILON * (np.abs(diagonal) + lift)
        absorbed = _absorbed(lifted, has_constant)
        least[again] = np.fmax(least[again], absorbed - cost - (size + 4) * EPSILON * (np.abs(absorbed) + cost))
    return least


def _in_ball(family: CliqueFamily, monomials: Ints) -> tuple[Floats, Floats] | None:
    """Weights w and, for each clique, a bound on ``sum_i w_i v_i^2``, if a constraint keeps the clique in a ball.

    The box allows each monomial to be one. But with the multinomial coefficients as weights, the squares of those of
    degree d sum to ``|z|^(2 d)``. A constraint ``rest - sum_j a_j z_j^2 >= 0`` gives ``|z|^2 <= rest / min a``, and the
    rest is at most the sum of its coefficients' sizes.
    """
    basis, width = family.basis, family.variables.shape[1]
    for attached in family.attached:
        if attached.constraints.size == 1 and not attached.constraints.equality and len(attached.places) == width > 1:
            terms, coefficients = loosened_terms(attached, basis)
            squares = (basis.degrees[terms] == 2) & (basis.exponents[terms].max(axis=1) == 2)
            slopes, rest = -coefficients[:, 0, 0, squares], np.abs(coefficients[:, 0, 0, ~squares]).sum(axis=1)
            # A facet's polynomial may list a variable twice, and so hold its square several times.
            if squares.sum() == len(set(terms[squares])) == width and (slopes > 0).all():
                degrees = basis.degrees[monomials]
                most = ((rest / slopes.min(axis=1))[:, None] ** np.unique(degrees)).sum(axis=1)
                return factorial(degrees) / factorial(basis.exponents[monomials]).prod(axis=1), ERROR_SLACK * most
    return None


def _absorbed(matrix: Floats, has_constant: bool) -> Floats:
    """With its first entry lowered by the last pivot of the reversed order, a matrix is still semidefinite."""
    pivot = last_pivots(matrix[:, ::-1, ::-1])
    absorbed = pivot - 2 * cholesky_margin(matrix.shape[-1]) * np.abs(pivot)
    return absorbed if has_constant else np.minimum(absorbed, 0)


def _lift(matrix: Floats) -> Floats:
    """A nonnegative diagonal that dominates the matrix's negative part, with room to spare. It is only a guess."""
    values, vectors = np.linalg.eigh(matrix)
    negative = (vectors * np.minimum(values, 0)[:, None, :]) @ vectors.transpose(0, 2, 1)
    return 1.5 * np.abs(negative).sum(axis=2)
