"""What a search has found, by either method."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._core import Floats


@dataclass(frozen=True)
class Findings:
    """Points are consistent vectors of the free DOFs. `MinimizationResult` explains the fields that it shares.

    Attributes
    ----------
    points, upper, magnitude
        The best feasible points, the first one's energy, and the size of its terms.
    given
        If the start was to be judged, its energy, which is infinite if it is not feasible. It is ``nearly`` feasible if
        it misses the constraints by no more than a solver's tolerance.
    doubtful
        The proof leaves room for more minimizers than were found.
    """

    method: str
    lower: float
    upper: float = np.inf
    allowed_gap: float = 0.0
    status: str = "infeasible"
    points: list[Floats] = field(default_factory=list)
    relaxed: Floats | None = None
    magnitude: float = 0.0
    order: int | None = None
    iterations: int = 0
    ranks: dict[int, int] = field(default_factory=dict)
    flat: bool = False
    statistics: dict[str, float] = field(default_factory=dict)
    continuum: bool = False
    truncated: bool = False
    on_sphere: bool = False
    notes: tuple[str, ...] = ()
    given: float = np.inf
    nearly: bool = False
    doubtful: bool = False

    def joined(self, later: "Findings") -> "Findings":
        """The better lower bound with its figures, and the better points. The later search wins a tie."""
        if later.status == "infeasible" and not self.points:
            return later
        proving = later if later.lower >= self.lower and later.status != "infeasible" else self
        finding = later if later.upper <= self.upper + 1e-3 * self.allowed_gap else self
        closed = finding.upper - proving.lower <= finding.allowed_gap
        stopped = "not certified" if later.status in ("certified", "infeasible") else later.status
        return replace(
            finding,
            **{name: getattr(proving, name) for name in ("method", "lower", "order", "statistics")},
            status="certified" if closed else stopped,
            iterations=self.iterations + later.iterations,
            notes=later.notes,
            given=self.given,
            nearly=self.nearly,
        )


CONTRADICTION = "The boundary conditions or the bounds alone contradict a constraint."
