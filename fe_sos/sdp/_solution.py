"""What a back end returns."""

from dataclasses import dataclass, field
from enum import StrEnum

from .._core import Floats


class Status(StrEnum):
    """How an SDP solve ended. Each member equals its string, such as ``"almost solved"``.

    Attributes
    ----------
    SOLVED, ALMOST_SOLVED
        The gap and the residuals are within the tolerance, or only within the reduced one.
    INFEASIBLE
        The Gram matrices and multipliers are near a checked ray of the dual.
    UNBOUNDED
        The point y is near a checked ray along which the cost falls, and some point is feasible.
    ALMOST_INFEASIBLE, ALMOST_UNBOUNDED
        The solver claims so, but its claim could not be checked.
    STALLED, ITERATION_LIMIT, TIME_LIMIT, INTERRUPTED
        The solve ended early, with the best point so far.
    STOPPED
        At the monitor's request.

    Examples
    --------
    >>> from fe_sos.sdp import Status
    >>> Status.ALMOST_SOLVED == "almost solved"
    True
    """

    SOLVED = "solved"
    ALMOST_SOLVED = "almost solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ALMOST_INFEASIBLE = "almost infeasible"
    ALMOST_UNBOUNDED = "almost unbounded"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"
    STOPPED = "stopped"


@dataclass(frozen=True)
class Solution:
    """A primal and a dual point of a `BlockSDP`.

    Attributes
    ----------
    status : Status
        How the solve ended.
    objective, dual_objective : float
        The costs of the two points. Neither is a proved bound; `prove_lower_bound` gives one.
    y : ndarray
        The variables or, if the problem is unbounded, a ray.
    grams : list of ndarray
        One array of the shape (members, size, size) for each of ``sdp.blocks()``.
    multipliers : ndarray
        One for each equality.
    primal_residual, dual_residual : float
        The violation of the constraints on ``y`` and on the Gram matrices, relative to the data.
    iterations : int
        How many the solver took.
    timings, statistics : dict
        Seconds by stage, and the back end's sizes and counts.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos import sdp
    >>> A = np.array([[2.0, 1.0], [1.0, 2.0]])  # its largest eigenvalue is the least y with y I - A semidefinite
    >>> problem = sdp.BlockSDP([1.0], (sdp.dense_family([[0]], [-A, np.eye(2)]),))
    >>> solution = sdp.solve(problem)
    >>> solution.y.round(3).tolist(), solution.grams[0].round(3).tolist()
    ([3.0], [[[0.5, 0.5], [0.5, 0.5]]])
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
