"""Exact lower bounds on small polynomial matrices whose variables need not be bounded.

An SDP finds sums of squares in floating point. They are then corrected and checked in rational arithmetic.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
import sympy

from .. import sdp
from ..polynomials import monomial_basis

Exponents = tuple[int, ...]
Polynomial = dict[Exponents, Fraction]

_LARGEST_BASIS = 120


def least_eigenvalue(matrix: Any, free: Sequence[Any], boxed: Sequence[Any]) -> float:
    """A lower bound on the eigenvalues of a symmetric SymPy matrix of rational polynomials, or -inf if none is proved.

    The symbols in ``free`` range over the real line, and those in ``boxed`` over [-1, 1].
    """
    free, boxed = ([symbol for symbol in group if symbol in matrix.free_symbols] for group in (free, boxed))
    size = matrix.shape[0]
    vector = sympy.Matrix(sympy.symbols(f"v:{size}", cls=sympy.Dummy))
    terms = sympy.Poly((vector.T * matrix * vector)[0], *vector, *free, *boxed).terms()
    form = {powers: Fraction(int(c.p), int(c.q)) for powers, c in terms if c}
    if not form:
        return 0.0
    in_free = slice(size, size + len(free))
    radius = _balancing_radius(form, in_free)
    form = {powers: c * radius ** sum(powers[in_free]) for powers, c in form.items()}
    unit = max(map(abs, form.values()))
    form = {powers: c / unit for powers, c in form.items()}
    bound = _prove(form, size, len(free), len(boxed))
    return -np.inf if bound is None else float(np.nextafter(float(bound * unit), -np.inf))


def _balancing_radius(form: Polynomial, in_free: slice) -> Fraction:
    sums: dict[int, float] = defaultdict(float)
    for powers, coefficient in form.items():
        sums[sum(powers[in_free])] += abs(float(coefficient))
    top = max(sums)
    radius = max(((total / sums[top]) ** (1 / (top - d)) for d, total in sums.items() if d < top), default=1.0)
    return Fraction(2) ** round(np.log2(radius))


def _prove(form: Polynomial, size: int, free: int, boxed: int) -> Fraction | None:
    """The largest b found such that ``form - b |v|^2`` is a sum of squares plus such sums times each ``1 - x_i^2``."""
    count = size + free + boxed
    zero: Exponents = (0,) * count
    units = [tuple(int(i == j) for j in range(count)) for i in range(count)]
    squares = [_add(unit, unit) for unit in units]
    support = {powers[: size + free] for powers in (*form, *squares[:size])}
    heads = _prune(
        [(*units[i][:size], *e) for i in range(size) for e in _up_to(free, max(map(sum, support)) // 2 - 1)], support
    )
    half = (max(sum(powers[size + free :]) for powers in form) + 1) // 2
    weights = [{zero: 1}] + [{zero: 1, square: -1} for square in squares[size + free :]]
    bases = [[head + tail for head in heads for tail in _up_to(boxed, half - (k > 0))] for k in range(len(weights))]
    if len(bases[0]) > _LARGEST_BASIS:
        return None

    numbers = {powers: n for n, powers in enumerate(dict.fromkeys([*form, *squares[:size]]))}
    blocks = []
    for basis, weight in zip(bases, weights, strict=True):
        entries = [
            (i, j, numbers.setdefault(_add(_add(basis[i], basis[j]), powers), len(numbers)), sign)
            for i in range(len(basis))
            for j in range(i + 1)
            for powers, sign in weight.items()
        ]
        rows, columns, slots, values = np.array(entries, dtype=np.int64).T
        blocks.append(sdp.Block(len(basis), rows, columns, slots, values.astype(float)))
    problem = sdp.BlockSDP(
        np.array([float(form.get(powers, 0)) for powers in numbers]),
        (sdp.BlockFamily(np.arange(len(numbers))[None], tuple(blocks)),),
        equalities=np.array([[float(powers in squares[:size]) for powers in numbers]]),
        rhs=np.ones(1),
    )
    # A loose tolerance leaves the Gram matrices far enough inside the cone to take the correction.
    for tolerance in (1e-7, 1e-4):
        solution = sdp.solve(problem, "ipm", {"tolerance": tolerance}, check_rays=False)
        if not np.isfinite(solution.dual_objective):
            return None
        bound = Fraction(solution.multipliers[0] - tolerance)
        target = defaultdict(Fraction, form)
        for square in squares[:size]:
            target[square] -= bound
        if _is_certificate(target, [gram[0] for gram in solution.grams], bases, weights):
            return bound
    return None


def _is_certificate(target: Polynomial, grams: list[Any], bases: list[list[Exponents]], weights: list[Any]) -> bool:
    exact = [
        [[Fraction(gram[max(i, j), min(i, j)]) for j in range(len(gram))] for i in range(len(gram))] for gram in grams
    ]
    for gram, basis, weight in zip(exact, bases, weights, strict=True):
        for (i, left), (j, right) in product(enumerate(basis), repeat=2):
            for powers, sign in weight.items():
                target[_add(_add(left, right), powers)] -= sign * gram[i][j]
    places = Counter(_add(left, right) for left, right in product(bases[0], repeat=2))
    if any(residual and powers not in places for powers, residual in target.items()):
        return False
    for (i, left), (j, right) in product(enumerate(bases[0]), repeat=2):
        exact[0][i][j] += target[_add(left, right)] / places[_add(left, right)]
    return all(map(_is_definite, exact))


def _is_definite(matrix: list[list[Fraction]]) -> bool:
    while matrix:
        (pivot, *row), *rest = matrix
        if pivot <= 0:
            return False
        matrix = [
            [entry - first * other / pivot for entry, other in zip(tail, row, strict=True)] for first, *tail in rest
        ]
    return True


def _prune(basis: list[Exponents], support: set[Exponents]) -> list[Exponents]:
    """Drop the monomials whose square nothing could cancel, since they would keep the Gram matrix singular."""
    while True:
        mixed = {_add(left, right) for left, right in product(basis, repeat=2) if left != right}
        kept = [monomial for monomial in basis if _add(monomial, monomial) in support | mixed]
        if len(kept) == len(basis):
            return basis
        basis = kept


def _up_to(variables: int, degree: int) -> list[Exponents]:
    return [tuple(powers) for powers in monomial_basis(variables, degree).exponents.tolist()]


def _add(left: Exponents, right: Exponents) -> Exponents:
    return tuple(a + b for a, b in zip(left, right, strict=True))
