"""Evidence at one point: that a feasible one lies very near it, or that the fixed DOFs break a constraint."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._core import Bools, Floats
from ...check import ONE, Box, Problem
from ...sdp import symmetric_lu
from ._arrays import Tree, Unexportable, rounded

_ON_A_BOUND = 1e-8  # relative distance within which a variable is held, and an inequality counts as active
_INSIDE = 1e-13  # of an active inequality's terms: room for the box of the equalities
_INWARD = 1e-11  # relative step off the bounds, if holding them leaves the equalities no freedom
_MOST_DENSE = 2e7  # entries of a right inverse


def feasible_points(problem: Problem, x: Floats) -> Iterator[Callable[[], Tree]]:
    """Attempts, of which the checker may accept one."""
    x = np.clip(x, problem.low, problem.high)
    if not any(constraint.equality for constraint in problem.constraints):
        yield lambda: {"point": x}
    size = np.abs(x).max()
    inner = np.clip(x, problem.low + _INWARD * size, problem.high - _INWARD * size)
    movable, away = problem.high - problem.low > 4 * _INWARD * size, np.minimum(x - problem.low, problem.high - x)
    starts = [(x, away > _ON_A_BOUND * size), (np.where(movable, inner, x), movable)]
    for start, moving in starts if problem.constraints else ():
        for holding in (True, False):
            yield partial(_enclosed, problem, start, moving, holding)


def _linearized(problem: Problem, constraints: list[Any], x: Floats) -> tuple[Floats, Any]:
    rows = problem.rows(constraints, Box(x, problem.low, problem.high))
    constant, linear, values = rows.terms(rows.degrees == 0), rows.terms(rows.degrees == 1), np.zeros(problem.row_count)
    values[constant.rows] = rounded(constant.values)
    return values, sparse.csr_array(
        (rounded(linear.values), (linear.rows, linear.monomials[:, -1])), (len(values), len(x))
    )


def _enclosed(problem: Problem, x: Floats, moving: Bools, holding: bool) -> Tree:
    """One step of Newton's method, and its right inverse. ``holding`` keeps the active inequalities just inside."""
    constraints = [each for each in problem.constraints if each.equality or (holding and each.size == 1)]
    values, slopes = _linearized(problem, constraints, x)
    zero = np.zeros(len(values), bool)
    for each in constraints:
        zero[each.rows] = each.equality
    if not values[zero].any() and (values >= 0).all() and not holding:
        zero[:] = False
    sizes, slopes = abs(slopes) @ np.abs(x), slopes @ sparse.diags_array(1.0 * moving)
    lengths = np.sqrt(slopes.multiply(slopes).sum(axis=1))
    rows = np.flatnonzero((lengths > 0) & (zero | (holding & (values <= _ON_A_BOUND * sizes))))
    matrix = sparse.diags_array(1 / lengths[rows]) @ slopes[rows]
    inverse = matrix.T
    if (gram := matrix @ matrix.T).nnz > len(rows):
        if len(rows) * len(x) > _MOST_DENSE:
            raise Unexportable("The equalities couple too many DOFs for an enclosure of their solution.")
        try:
            inverse = sparse.csr_array(symmetric_lu(gram).solve(matrix.toarray()).T)
        except RuntimeError:
            raise Unexportable("The constraints' gradients are dependent.") from None
    inverse = inverse @ sparse.diags_array(1 / lengths[rows])
    x = x + inverse @ np.where(zero, -values, np.maximum(_INSIDE * sizes - values, 0))[rows]
    misses, radii = np.abs(_linearized(problem, constraints, x)[0] * zero)[rows] / lengths[rows], np.zeros(len(values))
    radii[rows] = (2 * misses + misses.max(initial=0) / 8) * lengths[rows] * zero[rows]
    entries = sparse.coo_array(inverse @ sparse.diags_array(1.0 * zero[rows]))
    directions = {"variables": entries.row, "rows": rows[entries.col], "values": entries.data}
    return {"point": x, "radii": radii, "reach": 1.01 * (abs(inverse) @ radii[rows]), "directions": directions}


def contradiction(problem: Problem) -> list[Tree]:
    """From the row that is most violated, among those that no free DOF enters."""
    centre = np.clip(0.0, problem.low, problem.high)
    rows = problem.rows(
        [each for each in problem.constraints if not each.integral], Box(centre, problem.low, problem.high)
    )
    constant, values = rows.terms(rows.degrees == 0), np.zeros(problem.row_count)
    values[constant.rows] = rounded(constant.values)
    values[rows.rows[rows.degrees > 0]] = np.nan
    worst, proof = 0.0, Tree()
    for each in (each for each in problem.constraints if each.count):
        matrices = values[each.rows].reshape(-1, each.size, each.size)
        matrices = np.where(np.isnan(matrices).any(axis=(1, 2), keepdims=True), 0.0, matrices)
        least, vectors = np.linalg.eigh(-np.abs(matrices) if each.equality else matrices)
        if least[member := least[:, 0].argmin(), 0] < worst:
            worst, row = least[member, 0], np.array([each.first + member * each.size**2])
            gram = {"rows": row, "monomials": np.full((1, 1, 1), ONE), "factors": vectors[None, member, :, :1]}
            multiplier = {"rows": row, "monomials": np.full((1, 1), ONE), "values": -np.sign(values[row])}
            proof = {"multipliers": multiplier} if each.equality else {"grams": [gram]}
    return [proof | {"centre": centre, "infeasible": True}]
