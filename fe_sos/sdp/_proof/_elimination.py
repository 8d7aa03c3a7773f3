"""Exact solutions of sparse linear equalities, near a given point."""

from collections import defaultdict
from collections.abc import Sequence
from heapq import heapify, heappop, heappush

import numpy as np
from flint import fmpq
from scipy import sparse

from ..._core import Floats, Ints, Rational, checkpoint, nearest, rational

ONE = -1  # the variable that stands for the number one; a point has it as its last entry
_ZERO = fmpq(0)
_WORK = 1e6  # operations on short fractions, about a second

Row = dict[int, Rational]  # an affine function: the coefficient of each variable


def value_of(row: Row, point: Sequence[Rational]) -> Rational:
    return sum((coefficient * point[variable] for variable, coefficient in row.items()), _ZERO)


def bits(value: Rational) -> int:
    """The binary logarithm of its size, to within one."""
    return int(value.p.bit_length() - value.q.bit_length())


def float_rows(rows: Sequence[Row], size: int) -> tuple[sparse.csr_array, Floats]:
    """The linear and the constant part, rounded."""
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.array([variable for row in rows for variable in row], dtype=np.int64) % (size + 1)
    values = np.array([nearest(value) for row in rows for value in row.values()], dtype=float)
    matrix = sparse.csr_array((values, columns, starts), shape=(len(rows), size + 1))
    return matrix[:, :-1], matrix[:, [size]].toarray().ravel()


class Elimination:
    """Gauss's method in rationals, for rows that must vanish.

    Attributes
    ----------
    consistent
        Whether they have a solution.
    independent, implied
        The numbers of the rows that were solved for a variable, and of those that follow from them. Together they are
        all rows of a consistent system, unless the fractions took more than ``work`` operations.
    """

    def __init__(self, rows: Sequence[Row], work: float = np.inf) -> None:
        self.consistent, self._steps = True, []
        self.independent: list[int] = []
        self.implied: list[int] = []
        left = {i: {variable: value for variable, value in row.items() if value} for i, row in enumerate(rows)}
        holders: dict[int, set[int]] = defaultdict(set)
        for i, row in left.items():
            for variable in row:
                holders[variable].add(i)
        queue = [(len(row), i) for i, row in left.items()]
        heapify(queue)
        while queue and work > 0:
            checkpoint()
            length, i = heappop(queue)
            if i not in left or len(left[i]) != length:
                continue
            row = left.pop(i)
            for variable in row:
                holders[variable].discard(i)
            sizes = {variable: bits(value) for variable, value in row.items() if variable != ONE}
            if not sizes:
                self.consistent &= not row
                self.implied.append(i)
                continue
            # A large pivot keeps the solution near the point, and a rare one keeps the rows sparse.
            least = max(sizes.values()) - 2
            pivot = min((v for v in sizes if sizes[v] >= least), key=lambda v: (len(holders[v]), -sizes[v]))
            scale = -1 / row.pop(pivot)
            row = {variable: value * scale for variable, value in row.items()}
            self._steps.append((pivot, row))
            self.independent.append(i)
            for j in holders.pop(pivot):
                other = left[j]
                factor = other.pop(pivot)
                work -= len(row) * (1 + (factor.height_bits() + scale.height_bits()) // 200)
                for variable, value in row.items():
                    if total := other.get(variable, _ZERO) + factor * value:
                        other[variable] = total
                        holders[variable].add(j)
                    else:
                        del other[variable]
                        holders[variable].discard(j)
                heappush(queue, (len(other), j))

    def solution(self, guess: Floats) -> list[Rational]:
        """The solution that agrees with the guess in all free variables."""
        point = [*map(rational, guess.tolist()), fmpq(1)]
        for pivot, row in reversed(self._steps):
            point[pivot] = value_of(row, point)
        return point


def implied_rows(matrix: sparse.csr_array, rhs: Floats, candidates: Ints) -> Ints | None:
    """Those of the candidate equations that others of them imply exactly, or None if they contradict each other.

    The search ends early when the fractions grow long.
    """
    table = sparse.lil_array(matrix[candidates])
    given = zip(table.rows, table.data, rhs[candidates], strict=True)
    rows = [{ONE: rational(-c), **dict(zip(where, map(rational, row), strict=True))} for where, row, c in given]
    found = Elimination(rows, _WORK)
    return candidates[found.implied] if found.consistent else None
