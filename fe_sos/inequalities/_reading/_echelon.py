"""Linear equations in rational arithmetic, so that their dependence is decided and not guessed."""

from collections.abc import Callable, Iterable
from typing import Any

from flint import nmod, nmod_mat

from ..._core import EPSILON, Rational, checkpoint, nearest, rational
from ...forms import collect

Row = dict[Any, Rational]  # the coefficient of each unknown

# A sum this far below its terms is what rounding leaves of zero if they were written in decimal, as in 0.1 * 3 - 0.3.
DECIMAL = rational(EPSILON)
_PRIME = 2**62 - 57  # a rank modulo it is quick, and too low only if it divides every minor


class Echelon:
    """Rows that vanish, each solved for the unknown whose entry, times its ``preference``, is the largest.

    Attributes
    ----------
    solved
        For each eliminated unknown, the row of free ones that it equals.
    ties
        The rows that were left out because they follow from those before them to within `DECIMAL`, but not exactly.
        Rows of rounded data may differ besides by the share ``noise`` of their largest entry.
    """

    def __init__(self, rows: Iterable[Row], preference: Callable[[Any], int], noise: float = 0.0) -> None:
        self.solved: dict[Any, Row] = {}
        self.ties: list[Row] = []
        self._preference = preference
        for row in rows:
            checkpoint()
            sizes = collect((key, abs(value)) for key, value in self._substituted(row))
            floor = rational(noise) * max(sizes.values(), default=0)
            if all(abs(value) <= DECIMAL * sizes[key] + floor for key, value in self.reduced(row).items()):
                self.ties.append(row)
            else:
                self.add(row)
        self.ties = [row for row in self.ties if self.reduced(row)]

    def add(self, row: Row) -> None:
        if row := self.reduced(row):
            pivot = max(sorted(row), key=lambda key: self._preference(key) * abs(row[key]))
            self.solved[pivot] = {key: -value / row[pivot] for key, value in row.items() if key != pivot}
            self.solved = {key: self.reduced(own) if pivot in own else own for key, own in self.solved.items()}

    def with_ties(self) -> "Echelon":
        """Take the ties at their word."""
        for row in self.ties:
            self.add(row)
        return self

    def reduced(self, row: Row) -> Row:
        """The same function in the free unknowns."""
        return {key: value for key, value in collect(self._substituted(row)).items() if value}

    @property
    def rows(self) -> list[Row]:
        """Equivalent rows that are clearly independent."""
        return [{pivot: rational(-1), **row} for pivot, row in self.solved.items()]

    def _substituted(self, row: Row) -> list[tuple[Any, Rational]]:
        return [(key, value * c) for old, value in row.items() for key, c in self.solved.get(old, {old: 1}).items()]


def as_floats(row: Row) -> Row:
    return {key: near for key, value in row.items() if (near := rational(nearest(value)))}


def rounding_merges(rows: list[Row]) -> bool:
    """Whether rounding makes two of these rows parallel, or lowers their rank. The entry 0, a constant, is ignored."""
    exact = [own for row in rows if (own := {key: value for key, value in row.items() if key})]
    pairs = {(_direction(row), _direction(as_floats(row))) for row in exact}
    before, after = {first for first, _ in pairs}, {second for _, second in pairs}
    return len(after) < len(pairs) or (before != after and _rank(after) < _rank(before))


def _direction(row: Row) -> tuple[tuple[int, Rational], ...]:
    return tuple((key, row[key] / row[min(row)]) for key in sorted(row))


def _rank(rows: set[tuple[tuple[int, Rational], ...]]) -> int:
    matrix = nmod_mat(len(rows), 1 + max((key for row in rows for key, _ in row), default=0), _PRIME)
    for index, row in enumerate(rows):
        for key, value in row:
            matrix[index, key] = nmod(value.p, _PRIME) / nmod(value.q, _PRIME)
    return int(matrix.rank())
