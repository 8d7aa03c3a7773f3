"""The options of a global minimization, from arguments and from PETSc's options database."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from petsc4py import PETSc

from .._core import Team, check_integer, check_positive, read_prefix
from ..sdp import Settings, check_solver


@dataclass(frozen=True)
class Options:
    solver: str
    settings: Settings
    own_tolerance: bool  # the user chose the SDP's tolerance
    prefix: str
    gap_tolerance: float
    verbose: bool
    max_minimizers: int
    has_sdp_options: bool  # in PETSc's database
    deadline: float = math.inf  # on the clock of `time.perf_counter`

    def lasting(self, time_limit: float | None) -> "Options":
        """With a deadline at most this many seconds from now."""
        if time_limit is None:
            return self
        check_positive("time_limit", time_limit)
        return replace(self, deadline=min(self.deadline, time.perf_counter() + time_limit))

    def until_deadline(self, team: Team) -> "Options":
        """With the time that is left as the limit of an SDP solve."""
        limit = min(max(team.min(self.deadline - time.perf_counter()), 1e-9), self.settings.time_limit)
        return replace(self, settings=replace(self.settings, time_limit=limit))


def read_options(
    team: Team,
    solver: str,
    solver_parameters: Mapping[str, Any] | Settings | None,
    options_prefix: str | None,
    gap_tolerance: float,
    verbose: bool,
    max_minimizers: int = 16,
) -> Options:
    """As in Firedrake, the options database overrides the arguments."""
    check_positive("gap_tolerance", gap_tolerance, below=1)
    check_integer("max_minimizers", max_minimizers, 1)
    prefix, settings = read_prefix(options_prefix), Settings.parse(solver_parameters)
    database = PETSc.Options(f"{prefix}sdp_")
    given = {name: database.getString(name) for name in database.getAll()}
    has_sdp_options = bool(given)
    given.pop("monitor", None)
    solver, verbose = given.pop("solver", solver), database.getBool("monitor", bool(verbose))
    known = {setting.name: getattr(settings, setting.name) for setting in fields(settings)}
    settings = Settings.parse(known | {name: _number(text) for name, text in given.items()})
    own_tolerance = "tolerance" in given or isinstance(solver_parameters, Settings)
    own_tolerance |= isinstance(solver_parameters, Mapping) and "tolerance" in solver_parameters
    solver = check_solver(solver, team)
    return Options(solver, settings, own_tolerance, prefix, gap_tolerance, verbose, max_minimizers, has_sdp_options)


def _number(text: str | None) -> Any:
    for kind in (int, float):
        try:
            return kind(text or "")
        except ValueError:
            continue
    return text
