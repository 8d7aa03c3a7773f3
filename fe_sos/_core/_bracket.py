"""What the result of every method has."""

from dataclasses import KW_ONLY, dataclass, field
from decimal import Context
from typing import Any

from ._display import Picture, Step, draw, html_table


@dataclass(frozen=True, eq=False)
class Bracket:
    """A lower and an upper bound that are both true. A side that is not proved is infinite.

    Attributes
    ----------
    certified
        The gap is within the tolerance, and ``assumptions`` is empty.
    estimate
        The solver's value, which proves nothing, or None. It helps where a side is infinite.
    assumptions
        Sentences on what a finite side rests on, beyond the statement of the problem. Normally there are none.
    notes
        Sentences on why a side is infinite or a tolerance was missed, and what to try.
    """

    lower_bound: float
    upper_bound: float
    status: str
    timings: dict[str, float] = field(repr=False)
    _: KW_ONLY
    certified: bool = False
    estimate: float | None = None
    assumptions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _steps: tuple[Step, ...] = field(default=(), repr=False)

    @property
    def gap(self) -> float:
        """The upper less the lower bound."""
        return 0.0 if self.lower_bound == self.upper_bound else self.upper_bound - self.lower_bound

    def plot(self) -> Any:
        """Draw the minimizer, critical function or trajectory, and how the bracket narrowed.

        A solid is cut at its middle height, and a field on a curved surface is left out. Under MPI all ranks must call
        this, and each gets the whole figure.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig``, or show it with ``matplotlib.pyplot.show()``.

        Raises
        ------
        ImportError
            If Matplotlib is not installed.
        """
        steps = self._steps or ((sum(self.timings.values()), self.lower_bound, self.upper_bound),)
        return draw(Bracket._headline(self), self._pictures(), steps)

    def _pictures(self) -> list[Picture]:
        return []

    def _repr_html_(self) -> str:
        rows = [("status", str(self.status)), ("certified", "yes" if self.certified else "no")]
        rows += zip(("lower bound", "upper bound", "gap"), (*self._sides(), f"{self.gap:.1e}"), strict=True)
        rows += [("", line.strip()) for line in self._headline().splitlines()[1:]]
        rows += [("assumed", text) for text in self.assumptions] + [("note", text) for text in self.notes]
        return html_table(rows)

    def __str__(self) -> str:
        return "\n  ".join([self._headline(), *(f"Assumed: {text}" for text in self.assumptions), *self.notes])

    def _headline(self) -> str:
        return f"{self.status}: [{', '.join(self._sides())}], gap {self.gap:.1e}"

    def _sides(self) -> tuple[str, str]:
        return _outward(self.lower_bound, "ROUND_FLOOR"), _outward(self.upper_bound, "ROUND_CEILING")


def oriented(sign: float, lower: float, upper: float) -> tuple[float, float]:
    """The bracket on a value, from that on ``sign`` times it. No side is a negative zero."""
    return (lower + 0.0, upper + 0.0) if sign > 0 else (0.0 - upper, 0.0 - lower)


def _outward(value: float, rounding: str) -> str:
    """Nine digits, rounded so that the printed bound is true too."""
    return f"{float(Context(9, rounding).create_decimal(float(value))):.9g}"
