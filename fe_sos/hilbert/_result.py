"""What the search reports, on the way and at the end."""

from dataclasses import dataclass, field

import numpy as np

from .._core import Bracket, Picture
from ._statement._piecewise import Control


@dataclass(frozen=True)
class Progress:
    """The state of the search after a step. Its bracket is true.

    Attributes
    ----------
    order
        M, the highest order of any box so far. Each lift raises it by one.
    boxes, open_boxes
        How many boxes were bounded, and how many may still hold a value more than the tolerance below the best.
    """

    seconds: float
    lower_bound: float
    upper_bound: float
    order: int
    boxes: int
    open_boxes: int

    @property
    def gap(self) -> float:
        return self.upper_bound - self.lower_bound

    def __str__(self) -> str:
        return f"gap {self.gap:.1e}, M = {self.order}, {self.open_boxes} open of {self.boxes} boxes"


@dataclass(frozen=True, eq=False)
class BranchAndLiftResult(Bracket):
    """A bracket on the infimum over the whole set.

    Attributes
    ----------
    status
        "solved", "time limit", "box limit", "order limit", "stalled", "interrupted", or "stopped" by the monitor.
    x
        A member of the set whose value is the upper bound.
    boxes, lifts
        How many boxes were bounded, and how often the order M rose, from zero.
    history
        The `Progress` after each step.
    """

    x: Control
    boxes: int
    lifts: int
    history: tuple[Progress, ...] = field(repr=False)

    def _pictures(self) -> list[Picture]:
        times = np.union1d(np.linspace(self.x.edges[0], self.x.edges[-1], 800), self.x.edges)
        return [Picture("best control", (times,), self.x(times)[:, None], ("t",))]

    def __str__(self) -> str:
        return f"{self._headline()}, after {self.boxes} boxes and {self.lifts} lifts"
