"""What a back end returns."""

from dataclasses import dataclass, field
from enum import StrEnum

from .._core import Floats


class Status(StrEnum):
    """How an SDP solve ended. Each member equals its string."""

    SOLVED = "solved"
    ALMOST_SOLVED = "almost solved"  # within the reduced tolerance only
    INFEASIBLE = "infeasible"  # the Gram matrices and multipliers are near a checked ray of the dual
    UNBOUNDED = "unbounded"  # y is near a checked ray along which the cost falls, and some point is feasible
    ALMOST_INFEASIBLE = "almost infeasible"  # as "infeasible", but the ray could not be checked
    ALMOST_UNBOUNDED = "almost unbounded"  # as "unbounded", but the ray or a feasible point could not be checked
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"
    STOPPED = "stopped"  # at the monitor's request


@dataclass(frozen=True)
class Solution:
    """A primal and a dual point of a `BlockSDP`.

    Attributes
    ----------
    grams
        One array of shape (members, size, size) for each of ``sdp.blocks()``.
    objective, dual_objective
        The costs of the two points. Neither is a proved bound; `prove_lower_bound` gives one.
    primal_residual, dual_residual
        The violation of the constraints on ``y`` and on the Gram matrices, relative to the data.
    """

    status: Status
    objective: float
    dual_objective: float
    y: Floats = field(repr=False)
    grams: list[Floats] = field(repr=False)
    multipliers: Floats = field(repr=False)
    primal_residual: float
    dual_residual: float
    iterations: int
    timings: dict[str, float] = field(default_factory=dict, repr=False)
    statistics: dict[str, float] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        return (
            f"{self.status} after {self.iterations} iterations: objective {self.objective:.9g}, "
            f"dual {self.dual_objective:.9g}, residuals {self.primal_residual:.1e} and {self.dual_residual:.1e}"
        )
