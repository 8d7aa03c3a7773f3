"""Write a quartic as a quadratic plus squares of quadratics, exactly, and so that little curvature is lost.

The tangent minorant of ``q^2`` drops ``(q(z) - q(y))^2``, so the best squares have the least gradients. A small SDP
finds them. Its Gram matrix is then rounded to rationals that meet the equations exactly, as in Peyrl and Parrilo,
"Computing sum of squares decompositions with rational coefficients". No bound depends on this: the caller subtracts
the squares exactly, and keeps what is left.
"""

from fractions import Fraction
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from flint import fmpq_mat
from scipy.linalg import qr

from .. import sdp
from .._core import Floats
from ._algebra import Exponents, fraction, rational

Terms = dict[Exponents, Fraction]

MOST_VARIABLES = 12
_RANK_GAP = 1e-6  # relative size from which an eigenvalue of the Gram matrix counts
_SDP_TOLERANCE, _SDP_FAILED = 1e-11, 1e-6  # well within the least margin, and a residual beyond the greatest
_ZERO_ENTRY, _SAME_FRACTION = 1e-10, 1e-4  # the accuracy of an entry, and of an eigenvector: about its square root
_MARGINS = (1e-6, 1e-9)  # by which a Gram matrix without a rational range is kept definite


@lru_cache(maxsize=64)
def quartic_squares(terms: tuple[tuple[Exponents, Fraction], ...]) -> list[tuple[Fraction, Terms]] | None:
    """Positive weights, and quadratics whose squares have these cubic and quartic terms. None if none are found."""
    target = dict(terms)
    basis = _basis(target)
    products: dict[Exponents, list[tuple[int, int]]] = {}
    for i, j in combinations_with_replacement(range(len(basis)), 2):
        if len(basis[i] + basis[j]) > 2:
            products.setdefault(tuple(sorted(basis[i] + basis[j])), []).append((i, j))
    if not set(target) <= set(products):
        return None
    # In these units of the energy and of the variables, the cubic and the quartic terms have the size one.
    cubic, size = (max((abs(c) for m, c in terms if len(m) == degree), default=Fraction(0)) for degree in (3, 4))
    length = cubic / size or Fraction(1)
    scaled = {monomial: target.get(monomial, 0) / size / length ** (4 - len(monomial)) for monomial in products}
    for margin in (0.0, *_MARGINS):
        if (gram := _least_gram(basis, products, scaled, margin)) is None:
            continue
        span = _rational_range(gram) if not margin else [[Fraction(i == j) for i in basis] for j in basis]
        if span and (squares := _exact_squares(gram, span, products, scaled)) is not None:
            return [
                (weight * size, {m: c * length ** (2 - len(m)) for m, c in zip(basis, row, strict=True) if c})
                for weight, row in squares
            ]
    return None


def _basis(target: Terms) -> list[Exponents]:
    """The monomials that can occur in a square."""
    variables = sorted({variable for monomial in target for variable in monomial})
    pairs = [(i, j) for i, j in combinations_with_replacement(variables, 2)]
    both_quartic = {(i, j) for i, j in pairs if (i,) * 4 in target and (j,) * 4 in target}
    quadratic = [(i, j) for i, j in pairs if (i, j) in both_quartic or (i, i, j, j) in target or _crossed(i, j, target)]
    return quadratic + ([(i,) for i in variables] if any(len(monomial) == 3 for monomial in target) else [])


def _crossed(i: int, j: int, target: Terms) -> bool:
    return i != j and any(len(monomial) == 4 and monomial.count(i) == monomial.count(j) == 1 for monomial in target)


def _least_gram(basis: list[Exponents], products: dict[Exponents, Any], target: Terms, margin: float) -> Floats | None:
    """The Gram matrix with the least mean squared gradient, for variables that are independent and standard."""
    diagonal = np.array([1.0 if len(monomial) == 1 else 4.0 / len(set(monomial)) for monomial in basis])
    entries = [(-1, i, i, weight) for i, weight in enumerate(diagonal)]
    entries += [(number, j, i, 1.0) for number, pairs in enumerate(products.values()) for i, j in pairs]
    cost = [float(target[monomial]) - margin * sum(i == j for i, j in pairs) for monomial, pairs in products.items()]
    variable, row, column, value = map(np.array, zip(*entries, strict=True))
    problem = sdp.from_entries(cost, [len(basis)], 0 * variable, variable, row, column, value)
    solution = sdp.solve(problem, "ipm", {"tolerance": _SDP_TOLERANCE, "max_iterations": 60}, check_rays=False)
    return solution.grams[0][0] + margin * np.eye(len(basis)) if solution.dual_residual < _SDP_FAILED else None


def _rational_range(gram: Floats) -> list[list[Fraction]] | None:
    """Rows of simple fractions that span about the same space."""
    values, vectors = np.linalg.eigh(gram)
    rows = vectors[:, values > _RANK_GAP * values[-1]].T
    pivots = qr(rows, mode="r", pivoting=True)[1][: len(rows)]
    echelon = np.linalg.solve(rows[:, pivots], rows)
    span = [[Fraction(entry).limit_denominator(200) for entry in row] for row in echelon]
    return span if np.abs(np.array(span, float) - echelon).max() < _SAME_FRACTION else None


def _exact_squares(
    gram: Floats, span: list[list[Fraction]], products: dict[Exponents, Any], target: Terms
) -> list[tuple[Fraction, list[Fraction]]] | None:
    """Squares of combinations of the rows, from a Gram matrix near this one that gives the target exactly."""
    inverse = np.linalg.pinv(np.array(span, float))
    near = inverse.T @ gram @ inverse
    unknowns = sorted(combinations_with_replacement(range(len(span)), 2), key=lambda pair: -abs(near[pair]))
    values = [Fraction(round(near[pair] * 2**44), 2**44) * (abs(near[pair]) > _ZERO_ENTRY) for pair in unknowns]
    equation = {pair: row for row, pairs in enumerate(products.values()) for pair in pairs}
    supports = [[(place, rational(entry)) for place, entry in enumerate(row) if entry] for row in span]
    system = fmpq_mat(len(products), len(unknowns) + 1)
    for row, monomial in enumerate(products):
        system[row, len(unknowns)] = rational(Fraction(target[monomial]))
    for column, (a, b) in enumerate(unknowns):
        for i, left in supports[a]:
            for j, right in supports[b]:
                if (place := equation.get((min(i, j), max(i, j)))) is not None:
                    system[place, column] += (entry := left * right * (1 + (a != b)))
                    system[place, len(unknowns)] -= entry * rational(values[column])
    reduced, rank = system.rref()
    column = 0
    for row in range(rank):  # only the unknowns at the pivots move
        while not reduced[row, column]:
            column += 1
        if column == len(unknowns):
            return None
        values[column] += fraction(reduced[row, len(unknowns)])
    matrix = fmpq_mat(len(span), len(span))
    for (a, b), value in zip(unknowns, values, strict=True):
        matrix[a, b] = matrix[b, a] = rational(value)
    return _complete_squares(matrix, fmpq_mat([[rational(entry) for entry in row] for row in span]))


def _complete_squares(matrix: Any, span: Any) -> list[tuple[Fraction, list[Fraction]]] | None:
    squares, size = [], matrix.nrows()
    while any(matrix.entries()):
        pivot = max(range(size), key=lambda i: matrix[i, i])
        if (weight := matrix[pivot, pivot]) <= 0:
            return None
        row = fmpq_mat([[matrix[pivot, i] / weight for i in range(size)]])
        squares.append((fraction(weight), [fraction(entry) for entry in (row * span).entries()]))
        matrix = matrix - row.transpose() * row * weight
    return squares
