"""The arguments of a call, beside its problem."""

from typing import Any

from ..._core import Run, Team, check_integer, check_positive
from ...sdp import SolverChoice
from ._witnesses import Witnesses


class MinimizationRun(Run):
    """It is made before the problem is read, so that the time limit covers that too."""

    def __init__(
        self, gap_tolerance: float, time_limit: float | None, verbose: bool, prefix: Any, max_minimizers: int = 16
    ) -> None:
        check_positive("gap_tolerance", gap_tolerance, below=1)
        check_integer("max_minimizers", max_minimizers, 1)
        super().__init__(
            "Minimizing", gap_tolerance=gap_tolerance, time_limit=time_limit, verbose=verbose, options_prefix=prefix
        )
        self.max_minimizers, self.witnesses = max_minimizers, Witnesses()

    def on(self, team: Team, solver: Any = "auto", parameters: Any = None) -> "MinimizationRun":
        """Set the ranks, and the SDP solver, which may be a choice that was read before."""
        known = isinstance(solver, SolverChoice)
        self.team, self.sdp = team, solver if known else SolverChoice.read(solver, parameters, self.prefix, team)
        self.verbose = self.verbose if self.sdp.monitor is None else self.sdp.monitor
        return self
