"""What `maximize` and `minimize` return."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from .._core import Bracket, Picture
from ..forms import pictures


class Status(StrEnum):
    """How a solve ended. Each member equals its string, such as ``"no dual bound"``.

    Attributes
    ----------
    SOLVED
        Both bounds are finite, and within the tolerance if one was given.
    TOLERANCE_NOT_MET
        The bracket is wider than the tolerance. The notes say which limit was reached.
    NO_DUAL_BOUND
        There is a trajectory, but the other side is infinite.
    NO_FEASIBLE_POLYNOMIAL
        The solver finds no trajectory of this degree on this mesh feasible. Others may be.
    NO_TRAJECTORY
        No trajectory near the solver's passed the exact check.
    INFEASIBLE
        Proved: no bounded measurable trajectory is feasible.
    UNBOUNDED
        Proved, by a feasible trajectory and a direction of growth.
    TIME_LIMIT
        The call's time ran out.
    INTERRUPTED
        By Ctrl-C, or by the time limit of one SDP.

    Examples
    --------
    >>> from fe_sos.timevarying import Status
    >>> Status.NO_DUAL_BOUND == "no dual bound"
    True
    """

    SOLVED = "solved"
    TOLERANCE_NOT_MET = "tolerance not met"
    NO_DUAL_BOUND = "no dual bound"
    NO_FEASIBLE_POLYNOMIAL = "no feasible polynomial"
    NO_TRAJECTORY = "no trajectory"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"


class Round(NamedTuple):
    """One pair of solves, with its own bounds.

    Attributes
    ----------
    cells : int
        The number of cells.
    degree, dual_degree : int
        Of the trajectory, and of the multipliers.
    lower_bound, upper_bound : float
        The true bracket that this round gave.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.timevarying import maximize
    >>> mesh = UnitIntervalMesh(2)
    >>> (t,), x = SpatialCoordinate(mesh), Function(FunctionSpace(mesh, "DG", 1))
    >>> (only,) = maximize((2 * t - 1) * x * dx, x, bounds=1).rounds
    >>> only.cells, only.degree
    (2, 1)
    """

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
    lower_bound, upper_bound : float
        Both are true. A side that is not proved is infinite.
    status : Status
        How the solve ended.
    certified : bool
        The gap is within ``tolerance`` or ``gap_tolerance``, or without either within 1e-6 of the objective's scale.
    trajectory : Function or None
        What attains the feasible side: x itself, or a finer Function after refinement.
    violation : float
        Zero, since the trajectory is the rounding of an exactly feasible one. Infinite if there is none.
    rounds : tuple of Round
        The first solve and each refinement, as far as they were finished.
    estimate : float or None
        The solver's value, which proves nothing.
    assumptions : tuple of str
        Always empty.
    assumes_convergence : bool
        Always false: neither side rests on the solver.
    hint : str
        What to try when the status is not "solved". It is also in ``notes``.
    notes : tuple of str
        Why a side is infinite or a tolerance was missed, and what to try.
    timings : dict
        Seconds by stage.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.timevarying import maximize
    >>> mesh = UnitIntervalMesh(2)
    >>> (t,), x = SpatialCoordinate(mesh), Function(FunctionSpace(mesh, "DG", 1))
    >>> result = maximize((2 * t - 1) * x * dx, x, bounds=1)
    >>> result.lower_bound <= 0.5 <= result.upper_bound, result.trajectory is x
    (True, True)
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
