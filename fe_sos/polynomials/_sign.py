"""Decide the sign of rational polynomials, and of matrices of them, on all of [-1, 1]."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from flint import fmpq, fmpq_poly

from ._rational import Polynomial


def triangle(size: int) -> Iterator[tuple[int, int]]:
    return ((i, j) for i in range(size) for j in range(i + 1))


def is_semidefinite(entries: Sequence[Polynomial], size: int) -> bool:
    """By Bareiss's elimination, whose pivots are principal minors. Their roots are covered by continuity."""
    matrix, previous = dict(zip(triangle(size), entries, strict=True)), fmpq_poly([1])
    for k in range(size):
        pivot = matrix[k, k]
        if not pivot:
            if any(matrix[i, k] for i in range(k, size)):
                return False
            continue
        if not is_nonnegative(pivot):
            return False
        for i, j in triangle(size):
            if j > k:
                matrix[i, j] = (pivot * matrix[i, j] - matrix[i, k] * matrix[j, k]) // previous
        previous = pivot
    return True


def is_nonnegative(polynomial: Polynomial) -> bool:
    if not polynomial:
        return True
    if any(order % 2 and has_root(factor) for factor, order in polynomial.factor_squarefree()[1]):
        return False
    primitive = polynomial.integral()
    return bool(primitive(1) > primitive(-1))


def has_root(squarefree: Polynomial) -> bool:
    """Whether it has one strictly between -1 and 1, by Descartes's rule of signs and bisection."""
    pending = [squarefree(fmpq_poly([-1, 2]))]  # each on (0, 1)
    while pending:
        piece = pending.pop()
        signs = [value > 0 for value in fmpq_poly(piece.coeffs()[::-1])(fmpq_poly([1, 1])).numer().coeffs() if value]
        changes = sum(a != b for a, b in pairwise(signs))
        if changes % 2 or (changes and not piece(fmpq(1, 2))):
            return True
        if changes:
            pending += [piece(fmpq_poly([start, 1]) / 2) for start in (0, 1)]
    return False
