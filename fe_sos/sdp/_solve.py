"""One entry point for all back ends."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

from .._core import InputError, Run, Team
from . import _ipm
from ._problem import BlockSDP
from ._proof._bound import proves_infeasible
from ._proof._primal import proves_unbounded
from ._settings import Settings
from ._solution import Solution, Status

SOLVERS = ("auto", "ipm", "clarabel", "scs", "mosek")


def check_solver(solver: str, team: Team) -> str:
    """The back end that this name stands for."""
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise InputError(f"Unknown solver {solver!r}. Choose from {', '.join(SOLVERS)}.")
    if solver in ("auto", "ipm"):
        return "ipm"
    if team.size > 1:
        raise InputError(f"The solver {solver!r} is serial only. Use solver='ipm', or run on one rank.")
    return solver


def solve(
    sdp: BlockSDP,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | Settings | None = None,
    verbose: bool = False,
    *,
    monitor: _ipm.Monitor | None = None,
    workspace: _ipm.Workspace | None = None,
    check_rays: bool = True,
    _remedy: str = "Solve a smaller SDP, or use solver='scs'.",
    _start: _ipm.Start = None,
) -> Solution:
    """Solve a block SDP. Collective.

    Parameters
    ----------
    sdp : BlockSDP
        The problem.
    solver : {"auto", "ipm", "clarabel", "scs", "mosek"}
        The first two are the built-in interior-point solver, which alone runs under MPI. The others need the package of
        that name.
    solver_parameters : dict or Settings, optional
        The fields of `Settings`.
    verbose : bool, default False
        Print each iteration.
    monitor : callable, optional
        Called by "ipm" with each `Iterate`, on all ranks. A true result stops the solve there.
    workspace : Workspace, optional
        Lets "ipm" keep its symbolic work for the next SDP of the same structure.
    check_rays : bool, default True
        "infeasible" and "unbounded" need a checked certificate, and are otherwise "almost infeasible" and "almost
        unbounded". With False they are the back end's claim, for callers that check the ray themselves.
    _remedy, _start : optional
        Private to fe_sos.

    Returns
    -------
    Solution
        The best point found. Its objectives prove nothing: pass it to `prove_lower_bound`.

    Raises
    ------
    InputError
        If an argument is malformed, the back end is not installed, or the solve would not fit in memory.
    SolverError
        If the back end fails, or the built-in solver's kernels cannot be compiled.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos import sdp
    >>> A = np.array([[2.0, 1.0], [1.0, 2.0]])  # its largest eigenvalue is the least y with y I - A semidefinite
    >>> problem = sdp.BlockSDP([1.0], (sdp.dense_family([[0]], [-A, np.eye(2)]),))
    >>> solution = sdp.solve(problem)
    >>> print(solution.status, round(solution.objective, 4))
    solved 3.0
    """
    if not isinstance(sdp, BlockSDP):
        raise InputError(f"solve needs a BlockSDP, not {type(sdp).__name__}. read_sdpa makes one from a file.")
    name, settings = check_solver(solver, sdp.sharing.team), Settings.parse(solver_parameters)
    clock = Run("SDP", time_limit=settings.time_limit)

    def watch(iterate: _ipm.Iterate) -> bool | None:
        if verbose and sdp.sharing.team.rank == 0:
            print(iterate, flush=True)
        return monitor(iterate) if monitor else None

    def again(problem: BlockSDP) -> Solution:
        return solve(problem, name, replace(settings, time_limit=clock.seconds_left()), check_rays=False)

    if name == "ipm":
        solution = _ipm.solve(sdp, settings, watch, workspace or _ipm.Workspace(), _remedy, _start)
    else:
        solution = import_module(f"._backends._{name}", __package__).solve(sdp, settings, verbose)
    if check_rays and solution.status is Status.INFEASIBLE and not proves_infeasible(sdp, solution):
        return replace(solution, status=Status.ALMOST_INFEASIBLE)
    if check_rays and solution.status is Status.UNBOUNDED and not proves_unbounded(sdp, solution, again):
        return replace(solution, status=Status.ALMOST_UNBOUNDED)
    return solution
