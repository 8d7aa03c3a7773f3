"""Proved lower bounds on small polynomial matrices M whose variables need not be bounded.

At any point and unit vector v, the monomials are feasible moments of an SDP whose cost there is ``v' M v``: their
products form a semidefinite matrix, also times each ``1 - x_i^2``. So a proved bound on that SDP is one on M.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import sympy

from .. import sdp
from .._core import EPSILON, TINY, Floats, Ints, offsets, sum_at
from ..polynomials import monomial_basis

_LARGEST_BASIS = 120
_ROUNDED = 2 * EPSILON  # the relative error of a rational coefficient as a float, if it is above TINY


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
        if len(basis) > _LARGEST_BASIS or np.abs(coefficients).min() < TINY:
            return -np.inf
        rows, columns = np.tril_indices(len(basis))
        tables.append(np.vstack([basis[rows] + basis[columns] + powers for powers, _ in weight]))
        signs = np.repeat([sign for _, sign in weight], len(rows))
        patterns.append((len(basis), np.tile(rows, len(weight)), np.tile(columns, len(weight)), signs))
    distinct, numbers = np.unique(np.vstack(tables), axis=0, return_inverse=True)
    own, trace, *slots = np.split(numbers.ravel(), offsets(np.array(list(map(len, tables))))[1:-1])
    blocks = [sdp.Block(n, i, j, slot, signs) for (n, i, j, signs), slot in zip(patterns, slots, strict=True)]
    count = len(distinct)
    cost, families = sum_at(own, coefficients, count), (sdp.BlockFamily(np.arange(count)[None], tuple(blocks)),)
    problem = sdp.BlockSDP(cost, families, equalities=1.0 * np.bincount(trace, minlength=count)[None], rhs=np.ones(1))
    return sdp.prove_lower_bound(problem, sdp.solve(problem, check_rays=False), errors=_ROUNDED)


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
