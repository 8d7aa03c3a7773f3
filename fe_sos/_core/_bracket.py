"""What the result of every method has."""

from dataclasses import KW_ONLY, dataclass, field
from decimal import Context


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

    @property
    def gap(self) -> float:
        """The upper less the lower bound."""
        return 0.0 if self.lower_bound == self.upper_bound else self.upper_bound - self.lower_bound

    def __str__(self) -> str:
        return "\n  ".join([self._headline(), *(f"Assumed: {text}" for text in self.assumptions), *self.notes])

    def _headline(self) -> str:
        bounds = f"[{_outward(self.lower_bound, 'ROUND_FLOOR')}, {_outward(self.upper_bound, 'ROUND_CEILING')}]"
        return f"{self.status}: {bounds}, gap {self.gap:.1e}"


def oriented(sign: float, lower: float, upper: float) -> tuple[float, float]:
    """The bracket on a value, from that on ``sign`` times it. No side is a negative zero."""
    return (lower + 0.0, upper + 0.0) if sign > 0 else (0.0 - upper, 0.0 - lower)


def _outward(value: float, rounding: str) -> str:
    """Nine digits, rounded so that the printed bound is true too."""
    return f"{float(Context(9, rounding).create_decimal(float(value))):.9g}"
