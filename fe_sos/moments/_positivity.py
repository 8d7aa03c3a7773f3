"""Proved lower bounds on small polynomial matrices M whose variables need not be bounded.

An SDP writes ``v' M v - b |v|^2`` as a sum of squares, plus such sums times each ``1 - x_i^2``, plus a residual. The
residual is shared out among the entries of the first Gram matrix. If that is still definite, b is a lower bound.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import sympy

from .. import sdp
from .._core import EPSILON, ERROR_SLACK, TINY, Floats, Ints, offsets, sum_at
from ..polynomials import monomial_basis

_LARGEST_BASIS = 120
_TOLERANCES = (1e-7, 1e-4)  # a loose one leaves the Gram matrices far enough inside the cone to take the residual


def least_eigenvalue(matrix: Any, free: Sequence[Any], boxed: Sequence[Any]) -> float:
    """A lower bound on the eigenvalues of a symmetric SymPy matrix of rational polynomials, or -inf if none is proved.

    The symbols in ``free`` range over the real line, and those in ``boxed`` over [-1, 1].
    """
    free, boxed = ([symbol for symbol in group if symbol in matrix.free_symbols] for group in (free, boxed))
    size = matrix.shape[0]
    vector = sympy.Matrix(sympy.symbols(f"v:{size}", cls=sympy.Dummy))
    form = sympy.Poly((vector.T * matrix * vector)[0], *vector, *free, *boxed)
    if form.is_zero:
        return 0.0
    monomials = np.array(form.monoms(), np.int64)
    degrees = monomials[:, size : size + len(free)].sum(axis=1)
    # In units of this radius the lower terms are about as large as the highest.
    sums, top = np.bincount(degrees, np.abs(np.array(form.coeffs(), float))), degrees.max()
    radius = max(((sums[d] / sums[top]) ** (1 / (top - d)) for d in np.flatnonzero(sums[:top])), default=1.0)
    scaled = [c * sympy.Integer(2) ** (round(np.log2(radius)) * d) for c, d in zip(form.coeffs(), degrees, strict=True)]
    unit = max(map(abs, scaled))
    bound = _prove(monomials, np.array([c / unit for c in scaled], float), size, len(free), len(boxed))
    return sdp.round_down(bound * float(unit), -TINY)


def _prove(monomials: Ints, coefficients: Floats, size: int, free: int, boxed: int) -> float:
    """The variables are v, the free and the boxed ones. The coefficients are rounded, and at most one."""
    squares = 2 * np.eye(size + free + boxed, dtype=np.int64)
    heads = _heads(np.vstack([monomials, squares[:size]])[:, : size + free], size)
    half = (monomials[:, size + free :].sum(axis=1).max() + 1) // 2
    weights = [[(0 * squares[0], 1.0)], *([(0 * square, 1.0), (square, -1.0)] for square in squares[size + free :])]
    tables, patterns = [monomials, squares[:size]], []
    for weight in weights:
        tails = monomial_basis(boxed, half + 1 - len(weight)).exponents
        basis = np.array([[*head, *tail] for head in heads for tail in tails])
        if len(basis) > _LARGEST_BASIS:
            return -np.inf
        rows, columns = np.tril_indices(len(basis))
        tables.append(np.vstack([basis[rows] + basis[columns] + powers for powers, _ in weight]))
        signs = np.repeat([sign for _, sign in weight], len(rows))
        patterns.append((len(basis), np.tile(rows, len(weight)), np.tile(columns, len(weight)), signs))
    distinct, numbers = np.unique(np.vstack(tables), axis=0, return_inverse=True)
    own, trace, *slots = np.split(numbers.ravel(), offsets(np.array(list(map(len, tables))))[1:-1])
    blocks = [sdp.Block(n, i, j, slot, signs) for (n, i, j, signs), slot in zip(patterns, slots, strict=True)]
    count, first = len(distinct), blocks[0]
    cost, families = sum_at(own, coefficients, count), (sdp.BlockFamily(np.arange(count)[None], tuple(blocks)),)
    problem = sdp.BlockSDP(cost, families, equalities=1.0 * np.bincount(trace, minlength=count)[None], rhs=np.ones(1))
    if not (places := np.bincount(first.slots, first.multiplicity, count)).all():
        return -np.inf
    entries = np.zeros((1, first.size, first.size), np.int64)
    entries[0, first.rows, first.columns] = entries[0, first.columns, first.rows] = first.slots
    for tolerance in _TOLERANCES:
        solution = sdp.solve(problem, "ipm", {"tolerance": tolerance}, check_rays=False)
        if not np.isfinite(solution.dual_objective):
            break
        dual = sdp.dual_residual(problem, solution.grams, bound := solution.multipliers - tolerance)
        gram = dual.grams[0] + (dual.residual / places)[entries]
        doubt = dual.uncertainty + 2 * EPSILON * (np.abs(cost) + np.abs(dual.residual)) + TINY
        radii = ERROR_SLACK * ((doubt / places)[entries] + EPSILON * np.abs(gram))
        if sdp.definite(gram, radii, np.ones((1, first.size), bool)).all():
            return float(bound[0])
    return -np.inf


def _heads(support: Ints, size: int) -> list[tuple[int, ...]]:
    """The monomials in v and the free variables whose squares could cancel. Others keep a Gram matrix singular."""
    powers = monomial_basis(support.shape[1] - size, support.sum(axis=1).max() // 2 - 1).exponents
    heads = [(*unit, *power) for unit, power in product(np.eye(size, dtype=np.int64), powers)]
    while True:
        reached = {*map(tuple, support), *(tuple(np.add(a, b)) for a, b in product(heads, repeat=2) if a != b)}
        kept = [head for head in heads if tuple(np.add(head, head)) in reached]
        if len(kept) == len(heads):
            return heads
        heads = kept
