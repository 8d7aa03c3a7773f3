"""Evidence from the curvature method: the terms at the points, the multipliers, and squares for what they leave."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..._core import Bools, Floats, Ints
from ...check import FACTOR_BITS, ONE, WIDEST_PANEL, Box, Polynomials, Problem
from ...sdp import order_unknowns
from .._statement._witnesses import CurvatureWitness
from ._arrays import Tree, Unexportable, residual, rounded
from ._dominance import pair_squares
from ._points import pointwise_terms
from ._statement import Statement, gathered

# Of the diagonal, left in the residual to dominate its rounding. The method's own test takes off at least the first.
_MARGINS = (1e-12, 1e-13, 1e-14)
_LEAST_COMPLIANCE = 1e-8  # stands for a penalty, in a combination of the planes that involves only pins
_NEGLIGIBLE_LOSS = 0.01  # of the slack by which a certificate may miss the reported bound
_NOT_DEFINITE = "The matrix of the curvature method is too nearly singular for the checker's factor."


def curvature_evidence(
    statement: Statement, witness: CurvatureWitness, slack: float
) -> Callable[[Problem], list[Tree]]:
    """Collective. The function that it returns does the rest, on the first rank."""
    source, blocks, obstacle = witness.statement, iter(witness.terms), ""
    own: dict[str, list[Tree]] = {}

    def describe(name: str, functional: Any, factor: float) -> None:
        nonlocal obstacle
        pairs = [(*chunk, next(blocks)) for chunk in functional._chunks()]
        try:
            own[name] = [pointwise_terms(chunk, split, terms, factor) for chunk, split, terms in pairs if factor]
        except Unexportable as reason:
            obstacle = str(reason)

    describe("energy", source.energy, 1.0)
    at_nodes = [np.broadcast_to(next(blocks)[0][1], (1, len(kept)))[0, kept] for _, kept in statement.kept]
    for number, integral, multiplier in zip(statement.integrals, source.integrals, witness.integrals, strict=True):
        describe(f"constraints.{number}", integral.functional, -multiplier)
    ranks = gathered(statement.team, (obstacle, own, at_nodes))
    centre = statement.point(witness.z)
    diagonal, slopes, pins = (statement.whole(source.variables.spread(1.0 * each)) for each in witness.on_variables)

    def finish(problem: Problem) -> list[Tree]:
        if reason := max(rank[0] for rank in ranks):
            raise Unexportable(reason)
        proof: Tree = {name: [part for rank in ranks for part in rank[1][name]] for name in own}
        proof |= {"centre": centre, "integrals": np.zeros(len(problem.constraints)), "grams": []}
        proof["integrals"][statement.integrals] = witness.integrals
        rows, values = [np.zeros(0, np.int64)], [np.zeros(0)]
        for place, (number, _) in enumerate(statement.kept):
            constraint, multipliers = problem.constraints[number], np.concatenate([rank[2][place] for rank in ranks])
            used = np.flatnonzero(multipliers)
            if constraint.equality:
                rows, values = [*rows, constraint.first + used], [*values, multipliers[used]]
            else:
                factors, ones = np.sqrt(multipliers[used])[:, None, None], np.full((len(used), 1, 1), ONE)
                proof["grams"].append({"rows": constraint.first + used, "monomials": ones, "factors": factors})
        places = np.concatenate(rows)
        proof["multipliers"] = {
            "rows": places,
            "values": np.concatenate(values),
            "monomials": 0 * places[:, None] + ONE,
        }
        # The checker finds the bounds' multipliers by itself, in the parabola that they leave in each variable.
        size = problem.size
        bounds = sparse.diags_array(np.append(diagonal, 0)) - _matrix(
            np.arange(size), np.full(size, size), slopes, size
        )
        matrix, movable = _quadratic(residual(problem, proof), size) + bounds, problem.low < problem.high
        if not pins.any() and (squares := pair_squares(matrix, movable, _NEGLIGIBLE_LOSS * slack)):
            proof["grams"].append(squares)
            return [proof]
        planes = [
            problem.constraints[number]
            for number, integral in zip(statement.integrals, source.integrals, strict=True)
            if integral.penalty.equality and integral.functional.is_linear and pins.any()
        ]
        rows_of_planes = problem.rows(planes, Box(centre, problem.low, problem.high))
        normals = np.zeros((len(planes), size + 1))
        places = np.searchsorted([plane.first for plane in planes], rows_of_planes.rows)
        normals[places, rows_of_planes.monomials[:, -1]] = rounded(rows_of_planes.values)
        proof["factor"], kept, values_of_planes = _factor(matrix, (pins > 0), movable, normals)
        more = {
            "rows": np.repeat([plane.first for plane in planes], len(kept)).astype(np.int64),
            "monomials": np.tile(np.where(kept == size, ONE, kept), len(planes))[:, None],
            "values": values_of_planes.ravel(),
        }
        proof["multipliers"] = {name: np.concatenate([proof["multipliers"][name], more[name]]) for name in more}
        return [proof]

    return finish


def _matrix(rows: Ints, columns: Ints, values: Floats, size: int) -> Any:
    """The symmetric matrix of a quadratic in (d, 1)."""
    half = sparse.csr_array((values / 2, (rows, columns)), (size + 1, size + 1))
    return half + half.T


def _quadratic(polynomial: Polynomials, size: int) -> Any:
    own = polynomial.terms((polynomial.degrees > 0) & (polynomial.degrees < 3))
    rows, columns = (own.monomials[:, -2:] % (size + 1)).T
    return _matrix(rows, columns, rounded(own.values), size)


def _factor(matrix: Any, pins: Bools, movable: Bools, normals: Floats) -> tuple[Tree, Ints, Floats]:
    """Squares that leave of the quadratic only a constant, a sliver of its diagonal, and multiples of the planes.

    The matrix is definite but for the pins. The planes' multipliers are affine in the pins: with them come the pins'
    numbers, and their coefficients.
    """
    size, diagonal = len(pins), matrix.diagonal()
    free, kept = np.flatnonzero(movable & ~pins & (diagonal[:-1] > 0)), np.append(np.flatnonzero(pins & movable), size)
    edges = sparse.triu(matrix[free][:, free]).tocoo()
    ends = np.column_stack([edges.row, edges.col]).astype(np.int64).ravel()
    order, fronts = order_unknowns(ends, np.arange(0, len(ends) + 1, 2), np.ones(len(free), np.int64))
    free = free[order]
    scales = np.ones(size + 1)
    scales[free] = _power_of_two(np.sqrt(diagonal[free]))
    shrink = sparse.diags_array(1 / scales[free])
    inner = sparse.csc_array(shrink @ matrix[free][:, free] @ shrink)
    for margin in _MARGINS:
        try:
            factor, solve = _cholesky(inner - margin * sparse.diags_array(inner.diagonal()))
            border, corner = shrink @ matrix[free][:, kept].toarray(), matrix[kept][:, kept].toarray()
            multipliers = _plane_multipliers(solve, border, normals[:, free] / scales[free], normals[:, kept])
            border = border - (normals[:, free] / scales[free]).T @ multipliers
            corner = corner - normals[:, kept].T @ multipliers - multipliers.T @ normals[:, kept]
            dense = factor.T @ solve(border)
            schur = corner - dense.T @ dense - margin * np.diag(np.abs(np.diag(corner)))
            last = linalg.cholesky(schur[:-1, :-1], lower=True)
            last = np.vstack([last, linalg.solve_triangular(last, schur[:-1, -1], lower=True)])
        except (RuntimeError, linalg.LinAlgError):
            continue
        scales[kept] = _power_of_two(lengths := np.linalg.norm(np.hstack([dense.T, last]), axis=1))
        panels = [(kept, last / scales[kept, None])]
        for start, stop in zip(fronts, fronts[1:], strict=False):
            for first in range(start, stop, WIDEST_PANEL):
                columns = slice(first, min(first + WIDEST_PANEL, stop))
                rows, panel = _panel(factor, columns)
                panels.append((np.append(free[rows], kept), np.vstack([panel, dense[columns].T / scales[kept, None]])))
        scales[kept] *= lengths > 0  # or a row of zeros would be charged for rounding
        orders = [np.argsort(rows) for rows, _ in panels]
        values = np.concatenate([panel[order].ravel() for (_, panel), order in zip(panels, orders, strict=True)])
        tree = {"scales": scales, "shapes": np.array([panel.shape for _, panel in panels])}
        tree["rows"] = np.concatenate([rows[order] for (rows, _), order in zip(panels, orders, strict=True)])
        return (
            tree | {"values": np.round(np.clip(values, -1, 1) * 2.0**FACTOR_BITS).astype(np.int64)},
            kept,
            2 * multipliers,
        )
    raise Unexportable(_NOT_DEFINITE)


def _power_of_two(values: Floats) -> Floats:
    return np.ldexp(1.0, np.frexp(values)[1])


def _cholesky(matrix: Any) -> tuple[Any, Callable[[Floats], Floats]]:
    """In the given order."""
    if not matrix.shape[0]:
        return sparse.csc_array(matrix), np.asarray
    lu = splu(sparse.csc_array(matrix), "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    pivots, natural = lu.U.diagonal(), np.arange(matrix.shape[0])
    if not ((pivots > 0) & (lu.perm_r == natural) & (lu.perm_c == natural)).all():
        raise linalg.LinAlgError
    return sparse.csc_array(lu.L @ sparse.diags_array(np.sqrt(pivots))), lu.solve


def _plane_multipliers(solve: Callable[[Floats], Floats], border: Floats, normals: Floats, rest: Floats) -> Floats:
    """Half of those at which the quadratic is stationary on the planes, for each value of the pins."""
    if not len(normals):
        return np.zeros((0, border.shape[1]))
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    lengths = np.where(lengths > 0, lengths, np.linalg.norm(rest, axis=1, keepdims=True) + (lengths == 0))
    responses = solve((normals / lengths).T).T
    values, vectors = np.linalg.eigh(responses @ (normals / lengths).T)
    return vectors / np.maximum(values, _LEAST_COMPLIANCE) @ vectors.T @ (responses @ border - rest / lengths) / lengths


def _panel(factor: Any, columns: slice) -> tuple[Ints, Floats]:
    pointers = factor.indptr[columns.start : columns.stop + 1]
    rows, places = np.unique(factor.indices[pointers[0] : pointers[-1]], return_inverse=True)
    panel = np.zeros((len(rows), len(pointers) - 1))
    panel[places, np.repeat(np.arange(panel.shape[1]), np.diff(pointers))] = factor.data[pointers[0] : pointers[-1]]
    return rows, panel
