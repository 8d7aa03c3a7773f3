"""The main job: a global minimizer with a bracket."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._citations import cite
from .._control import Timings
from .._errors import InputError
from .._memory import require_memory
from ..moments import Relaxation, least_memory
from ..moments._cliques import Cliques, widths
from ..sdp import BlockSDP, Workspace
from ._options import Options, read_options
from ._problem import Instance, MinimizationProblem
from ._results import MinimizationResult, conclude
from ._search import REMEDY, search


class MinimizationSolver:
    """Solves a `MinimizationProblem`, and again after its Constants or other data have changed.

    Parameters
    ----------
    order
        Of the moment relaxation. None stands for the lowest valid one, half the degree.
    cliques
        "element", "chordal", "patch", or lists of indices into ``u.dat.data.ravel()``.
    solver
        "auto" or "ipm" for the built-in interior-point solver, or "clarabel", "scs" or "mosek".
    solver_parameters
        The fields of `fe_sos.sdp.Settings`.
    options_prefix
        Of the PETSc options, "fe_sos_" by default.
    gap_tolerance
        The relative gap that counts as closed.
    verbose
        Print a line per iteration.
    symmetry
        Split the blocks by parity if the problem is even.
    max_minimizers
        The most minimizers to return.
    """

    def __init__(
        self,
        problem: MinimizationProblem,
        order: int | None = None,
        cliques: Any = "element",
        solver: str = "auto",
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
        gap_tolerance: float = 1e-5,
        verbose: bool = False,
        symmetry: bool = True,
        max_minimizers: int = 16,
    ) -> None:
        if not isinstance(problem, MinimizationProblem):
            raise InputError(f"Expected a MinimizationProblem, not {type(problem).__name__}.")
        self.problem = problem
        self._options = read_options(
            problem._team, solver, solver_parameters, options_prefix, gap_tolerance, verbose, max_minimizers
        )
        self._cliques = problem._check_cliques(cliques)
        self.order = problem._check_order(order)
        self._symmetry, self._workspace = bool(symmetry), Workspace()

    def relaxation(self) -> BlockSDP:
        """The SDP for the current data, not solved. Its optimal value is the relaxation's bound on the energy."""
        instance = self.problem._instance(self._cliques)
        return relax(instance, instance.cliques, self.order, self._options, self._symmetry).sdp

    def solve(self) -> MinimizationResult:
        """Write the best point found into u, and return the bracket."""
        cite("Fantuzzi2024")
        problem, timings = self.problem, Timings()
        with timings.stage("forms"):
            instance = problem._instance(self._cliques)
            start = instance.to_unit(problem._dofs.read(problem.u))
        if instance.imposed.violated:
            return infeasible(timings)
        with timings.stage("relaxation"):
            relaxation = relax(instance, instance.cliques, self.order, self._options, self._symmetry)
        return conclude(
            problem, instance, search(relaxation, self._options, timings, self._workspace, [start]), timings
        )


def relax(instance: Instance, cliques: Cliques, orders: Any, options: Options, symmetry: bool = True) -> Relaxation:
    program = instance.program
    needed = least_memory(widths(cliques), orders)
    even = symmetry and program.is_even()
    require_memory(
        needed / (4 if even else 1), "The relaxation", REMEDY, program.sharing.team, options.settings.memory_limit
    )
    return Relaxation(program, cliques, orders, even)


def infeasible(timings: Timings) -> MinimizationResult:
    note = "The boundary conditions or the bounds alone contradict a constraint."
    return MinimizationResult(np.inf, np.inf, "infeasible", dict(timings), notes=(note,))


def minimize(
    J: Any,
    u: Any,
    bcs: Any = None,
    bounds: Any = None,
    order: int | None = None,
    *,
    cliques: Any = "element",
    constraints: Any = (),
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    gap_tolerance: float = 1e-5,
    verbose: bool = False,
    symmetry: bool = True,
    max_minimizers: int = 16,
) -> MinimizationResult:
    """Minimize a polynomial energy globally, write the best point into u, and return a true bracket.

    The method is that of Fantuzzi and Fuentes, "Global minimization of polynomial integral functionals".
    `MinimizationProblem` and `MinimizationSolver` describe the arguments.
    """
    problem = MinimizationProblem(J, u, bcs, bounds, constraints)
    options = solver, solver_parameters, options_prefix, gap_tolerance, verbose, symmetry, max_minimizers
    return MinimizationSolver(problem, order, cliques, *options).solve()
