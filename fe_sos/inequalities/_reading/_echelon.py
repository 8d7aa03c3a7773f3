"""Linear equations in rational arithmetic, so that their dependence is decided and not guessed."""

from collections.abc import Callable, Iterable
from typing import Any

from ..._core import EPSILON, Rational, checkpoint, rational
from ...forms import collect

Row = dict[Any, Rational]  # the coefficient of each unknown

# A sum this far below its terms is what rounding leaves of zero if they were written in decimal, as in 0.1 * 3 - 0.3.
DECIMAL = rational(EPSILON)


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
