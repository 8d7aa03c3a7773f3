"""What the search reports, on the way and at the end."""

from dataclasses import dataclass, field

import numpy as np

from .._core import Bracket, Picture
from ._statement._piecewise import Control


@dataclass(frozen=True)
class Progress:
    """The state of the search after a step.

    Attributes
    ----------
    seconds : float
        Since the call began.
    lower_bound, upper_bound : float
        The bracket so far, which is true.
    order : int
        M, the highest order of any box so far. Each lift raises it by one.
    boxes, open_boxes : int
        How many boxes were bounded, and how many may still hold a value more than the tolerance below the best.

    Examples
    --------
    >>> import sympy
    >>> from fe_sos.hilbert import KernelQuadratic, PointwiseBounds, branch_and_lift
    >>> t, s = sympy.symbols("t s")
    >>> F = KernelQuadratic([(-1, s)], t, s, (0, 1))  # minus the square of the integral of s x(s)
    >>> steps = []
    >>> result = branch_and_lift(F, PointwiseBounds(-1, 2), 1e-3, monitor=steps.append)
    >>> print(steps[-1].gap <= 1e-3)
    True
    """

    seconds: float
    lower_bound: float
    upper_bound: float
    order: int
    boxes: int
    open_boxes: int

    @property
    def gap(self) -> float:
        """The upper less the lower bound."""
        return self.upper_bound - self.lower_bound

    def __str__(self) -> str:
        return f"gap {self.gap:.1e}, M = {self.order}, {self.open_boxes} open of {self.boxes} boxes"


@dataclass(frozen=True, eq=False)
class BranchAndLiftResult(Bracket):
    """A bracket on the infimum over the whole set.

    Attributes
    ----------
    lower_bound, upper_bound : float
        Both are true, with every status, if the functional's own bounds are.
    status : str
        "solved", "time limit", "box limit", "order limit", "stalled", "interrupted", or "stopped" by the monitor.
    certified : bool
        The gap is within a tolerance.
    x : Control
        A member of the set whose value is the upper bound.
    boxes, lifts : int
        How many boxes were bounded, and how often the order M rose, from zero.
    history : tuple of Progress
        The state after each step.
    estimate : float
        The upper bound again.
    assumptions : tuple of str
        Always empty.
    notes : tuple of str
        Why a side is infinite or a tolerance was missed, and what to try.
    timings : dict
        Seconds by stage.

    Examples
    --------
    >>> import sympy
    >>> from fe_sos.hilbert import KernelQuadratic, PointwiseBounds, branch_and_lift
    >>> t, s = sympy.symbols("t s")
    >>> F = KernelQuadratic([(-1, s)], t, s, (0, 1))  # minus the square of the integral of s x(s)
    >>> result = branch_and_lift(F, PointwiseBounds(-1, 2), 1e-3)
    >>> result.certified, round(float(result.x(0.5)), 3)
    (True, 2.0)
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
