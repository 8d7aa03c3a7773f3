"""What `maximize` and `minimize` return."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from .._core import Bracket, Picture
from ..forms import pictures


class Status(StrEnum):
    """How a solve ended. Each member equals its string."""

    SOLVED = "solved"  # both bounds are finite, and within the tolerance if one was given
    TOLERANCE_NOT_MET = "tolerance not met"
    NO_DUAL_BOUND = "no dual bound"
    NO_FEASIBLE_POLYNOMIAL = "no feasible polynomial"  # of this degree on this mesh; other trajectories may exist
    NO_TRAJECTORY = "no trajectory"  # the solver found none that passed the check
    INFEASIBLE = "infeasible"  # proved for all bounded measurable trajectories
    UNBOUNDED = "unbounded"  # proved, by a feasible trajectory and a direction of growth
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"  # by Ctrl-C, or by the time limit of one SDP


class Round(NamedTuple):
    """One pair of solves, with its own bounds."""

    cells: int
    degree: int
    dual_degree: int
    lower_bound: float
    upper_bound: float


@dataclass(frozen=True, eq=False)
class TimeVaryingResult(Bracket):
    """A bracket on the optimum over all bounded measurable trajectories.

    Attributes
    ----------
    trajectory
        The Function that attains the feasible side: x itself, or a finer one after refinement. None if there is none.
    violation
        Zero: it is the rounding of an exactly feasible trajectory. Infinite if there is none.
    assumes_convergence
        Always false: neither side rests on the solver.
    rounds
        The first solve and each refinement, as far as they were finished.
    hint
        What to try when the status is not "solved". It is also in ``notes``.
    """

    trajectory: Any = field(repr=False)
    violation: float
    assumes_convergence: bool
    rounds: tuple[Round, ...] = field(repr=False)
    hint: str

    def _pictures(self) -> list[Picture]:
        return pictures(self.trajectory, "trajectory", ("t",))

    def _headline(self) -> str:
        meshes = [f"degree {last.degree} on {last.cells} cell{'s' * (last.cells > 1)}" for last in self.rounds[-1:]]
        return ", ".join([super()._headline(), *meshes])
