"""The main job: a global minimizer with a bracket."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

from ..._core import InputError, PathLike, Run
from ...sdp import BlockSDP, Workspace, from_entries
from .._export._file import exporting
from .._report._findings import conclude
from .._report._results import MinimizationResult
from .._statement._problem import MinimizationProblem
from .._statement._run import MinimizationRun
from ._methods import choose_method, find, relax_once


class MinimizationSolver:
    """Solves a `MinimizationProblem`, and again after its Constants or other data have changed.

    Parameters
    ----------
    order
        Of the moment relaxation. None stands for the lowest valid one, half the degree. Naming it, ``cliques``,
        ``solver`` or ``solver_parameters`` chooses the moment method.
    cliques
        "element", the default, "chordal", "patch", or lists of indices into ``u.dat.data.ravel()``. Under MPI each
        rank lists some, and its indices count the halo too.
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
        Split the blocks if a change of sign of some components keeps the problem.
    max_minimizers
        The most minimizers to return.
    method
        "curvature", "moments", or "auto" for the first, and then the second if a gap remains and it applies and fits.
    time_limit
        Seconds for each solve, after which the bracket so far is returned.
    """

    def __init__(
        self,
        problem: MinimizationProblem,
        order: int | None = None,
        cliques: Any = None,
        solver: str | None = None,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
        gap_tolerance: float = 1e-5,
        verbose: bool = False,
        symmetry: bool = True,
        max_minimizers: int = 16,
        *,
        method: str = "auto",
        time_limit: float | None = None,
    ) -> None:
        if not isinstance(problem, MinimizationProblem):
            raise InputError(f"Expected a MinimizationProblem, not {type(problem).__name__}.")
        self.problem = problem
        self._new_run = partial(MinimizationRun, gap_tolerance, time_limit, verbose, options_prefix, max_minimizers)
        run = self._new_run().on(problem._team, "auto" if solver is None else solver, solver_parameters)
        named = {"order": order, "cliques": cliques, "solver": solver, "solver_parameters": solver_parameters}
        self._method, self._sdp = choose_method(method, run, **named), run.sdp
        self._cliques = problem._check_cliques("element" if cliques is None else cliques)
        self._order = problem._check_order(order) if self._method == "moments" else None
        self._symmetry, self._workspaces = bool(symmetry), defaultdict[Any, Workspace](Workspace)

    @property
    def order(self) -> int:
        """Of the moment relaxation. Setting it chooses the moment method."""
        return self._order or self.problem._lowest_order()

    @order.setter
    def order(self, order: int) -> None:
        self._order, self._method = self.problem._check_order(order), "moments"

    def relaxation(self) -> BlockSDP:
        """The moment method's SDP for the current data, not solved. Its optimal value bounds the energy from below."""
        order, instance = self.problem._check_order(self._order), self.problem._instance(self._cliques)
        if instance.imposed.violated:  # 0 <= y <= -1
            return from_entries([0.0], [1, 1], [0, 1, 1], [0, 0, -1], [0, 0, 0], [0, 0, 0], [1.0, -1.0, -1.0])
        run = self._new_run().on(self.problem._team, self._sdp)
        relaxation = instance.relax(instance.cliques, order, run, self._symmetry)
        return relaxation.normal_form.reduced(relaxation.sdp)

    def solve(self, *, certificate: PathLike | None = None) -> MinimizationResult:
        """Write the best point found into u, and return the bracket. ``certificate`` is as in `minimize`."""
        problem, settings = self.problem, (self._order, self._cliques, self._symmetry, self._workspaces)
        with self._new_run().on(problem._team, self._sdp) as run, exporting(certificate, problem, run) as export:
            findings = find(problem, self._method, run, lambda earlier: relax_once(problem, run, earlier, *settings))
            return export(conclude(problem, findings, run), findings.allowed_gap)


def minimize(
    J: Any,
    u: Any,
    bcs: Any = None,
    bounds: Any = None,
    order: int | None = None,
    *,
    cliques: Any = None,
    constraints: Any = (),
    solver: str | None = None,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    gap_tolerance: float = 1e-5,
    verbose: bool = False,
    symmetry: bool = True,
    max_minimizers: int = 16,
    method: str = "auto",
    time_limit: float | None = None,
    certificate: PathLike | None = None,
) -> MinimizationResult:
    """Minimize an energy globally, write the best point into u, and return a true bracket.

    The lower bound comes from quadratics below the integrand, or from the moment relaxation of Fantuzzi and Fuentes,
    "Global minimization of polynomial integral functionals". `MinimizationProblem` and `MinimizationSolver` describe
    the arguments. ``certificate`` names a file to which the problem and the evidence go, for `fe_sos.check.read`.
    """
    call, problem = Run("minimize", time_limit=time_limit), MinimizationProblem(J, u, bcs, bounds, constraints)
    options = solver, solver_parameters, options_prefix, gap_tolerance, verbose, symmetry, max_minimizers
    minimizer = MinimizationSolver(problem, order, cliques, *options, method=method, time_limit=call.seconds_left())
    return minimizer.solve(certificate=certificate)
