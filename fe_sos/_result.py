"""What the result of every method has."""

from dataclasses import dataclass, field
from decimal import Context


@dataclass(frozen=True, eq=False)
class Bracket:
    """A lower and an upper bound that are both true. A side that is not proved is infinite."""

    lower_bound: float
    upper_bound: float
    status: str
    timings: dict[str, float] = field(repr=False)

    @property
    def gap(self) -> float:
        """The upper less the lower bound."""
        return 0.0 if self.lower_bound == self.upper_bound else self.upper_bound - self.lower_bound

    def __str__(self) -> str:
        bounds = f"[{_outward(self.lower_bound, 'ROUND_FLOOR')}, {_outward(self.upper_bound, 'ROUND_CEILING')}]"
        return f"{self.status}: {bounds}, gap {self.gap:.1e}"


def _outward(value: float, rounding: str) -> str:
    """Nine digits, rounded so that the printed bound is true too."""
    return f"{float(Context(9, rounding).create_decimal(float(value))):.9g}"
