"""The SDP solver that a method's arguments and PETSc's options database ask for."""

import sys
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from .._core import Run, Team, Timings
from ._problem import BlockSDP
from ._settings import Settings
from ._solution import Solution
from ._solve import check_solver, solve


@dataclass(frozen=True)
class SolverChoice:
    name: str
    settings: Settings
    monitor: bool | None  # the option of that name, if it is set
    own_tolerance: bool  # the user chose the SDP's tolerance
    in_database: bool

    @classmethod
    def read(cls, solver: Any, parameters: Any, prefix: str, team: Team) -> "SolverChoice":
        """As in Firedrake, the options ``-<prefix>sdp_...`` override the arguments."""
        given, monitor = {}, None
        if petsc := sys.modules.get("petsc4py.PETSc"):  # `hilbert` also runs without PETSc
            database = petsc.Options(f"{prefix}sdp_")
            given = {name: database.getString(name) for name in database.getAll()}
            monitor = database.getBool("monitor") if "monitor" in given else None
        numbers = {name: _number(text) for name, text in given.items() if name not in ("monitor", "solver")}
        settings = Settings.parse(asdict(Settings.parse(parameters)) | numbers)
        own_tolerance = "tolerance" in given or isinstance(parameters, Settings)
        own_tolerance |= isinstance(parameters, Mapping) and "tolerance" in parameters
        return cls(check_solver(given.get("solver", solver), team), settings, monitor, own_tolerance, bool(given))

    def by_default(self, tolerance: float) -> "SolverChoice":
        """With a method's own tolerance, unless the user chose one."""
        return self if self.own_tolerance else replace(self, settings=replace(self.settings, tolerance=tolerance))

    def solve(self, run: Run, problem: BlockSDP, verbose: bool | None = None, **options: Any) -> Solution:
        """`solve` in the time that the run has left on this rank, which may be alone in calling it."""
        settings = replace(self.settings, time_limit=min(run.seconds_left_here(), self.settings.time_limit))
        verbose = bool(self.monitor) and not run.team.rank if verbose is None else verbose
        return solve(problem, self.name, settings, verbose, **options)


@dataclass(frozen=True)
class Backend:
    """The SDP solver, the call that it works for, and the remedy to name if an SDP is too large."""

    choice: SolverChoice
    run: Run
    remedy: str

    @property
    def timings(self) -> Timings:
        return self.run.timings

    def solve(self, problem: BlockSDP, stage: str, **options: Any) -> Solution:
        with self.timings.stage(stage):
            return self.choice.solve(self.run, problem, _remedy=self.remedy, **options)


def _number(text: str | None) -> Any:
    for kind in (int, float):
        try:
            return kind(text or "")
        except ValueError:
            continue
    return text
