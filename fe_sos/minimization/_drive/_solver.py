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

    Each solve reads Constants, Functions, boundary values and bounds afresh.

    Parameters
    ----------
    problem : MinimizationProblem
        What to solve.
    order, cliques, solver, solver_parameters : optional
        As for `minimize`. Naming one of them chooses the moment method.
    options_prefix, gap_tolerance, verbose, symmetry, max_minimizers, method : optional
        As for `minimize`.
    time_limit : float, optional
        Seconds for each solve, after which the bracket so far is returned.

    Raises
    ------
    InputError
        If an option is malformed, or the moment method was chosen and does not apply or fit in memory.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u, scale = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1)), Constant(1.0)
    >>> J = (u.dx(0) ** 2 + scale * (3 * u**4 - 4 * u**3 - 12 * u**2)) * dx
    >>> solver = fe_sos.MinimizationSolver(fe_sos.MinimizationProblem(J, u))
    >>> round(solver.solve().upper_bound, 2)
    -32.0
    >>> _ = scale.assign(2)
    >>> round(solver.solve().upper_bound, 2)
    -64.0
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
        """The order of the moment relaxation. Setting it chooses the moment method."""
        return self._order or self.problem._lowest_order()

    @order.setter
    def order(self, order: int) -> None:
        self._order, self._method = self.problem._check_order(order), "moments"

    def relaxation(self) -> BlockSDP:
        """Build the moment method's SDP for the current data, without solving it.

        Returns
        -------
        fe_sos.sdp.BlockSDP
            Its optimal value bounds the energy from below.

        Raises
        ------
        InputError
            If the problem is not polynomial, lacks finite bounds, or would not fit in memory.
        """
        order, instance = self.problem._check_order(self._order), self.problem._instance(self._cliques)
        if instance.imposed.violated:  # 0 <= y <= -1
            return from_entries([0.0], [1, 1], [0, 1, 1], [0, 0, -1], [0, 0, 0], [0, 0, 0], [1.0, -1.0, -1.0])
        run = self._new_run().on(self.problem._team, self._sdp)
        relaxation = instance.relax(instance.cliques, order, run, self._symmetry)
        return relaxation.normal_form.reduced(relaxation.sdp)

    def solve(self, *, certificate: PathLike | None = None) -> MinimizationResult:
        """Write the best point found into u, and return the bracket. Collective.

        Parameters
        ----------
        certificate : str or Path, optional
            A file to which the problem and the evidence go, for `fe_sos.check.read`.

        Returns
        -------
        MinimizationResult
            As from `minimize`.

        Raises
        ------
        InputError, SolverError
            As in `minimize`.
        """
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

    The bracket is for the discrete energy that ``assemble`` computes. Its lower bound comes from quadratics below the
    integrand, or from the moment relaxation of Fantuzzi and Fuentes, "Global minimization of polynomial integral
    functionals". Naming ``order``, ``cliques``, ``solver`` or ``solver_parameters`` chooses the second. Collective.

    Parameters
    ----------
    J : UFL form
        The energy, without test functions. The moment method needs a polynomial in u and its derivatives.
    u : Function
        The unknown. It is unchanged if no feasible point is found.
    bcs : DirichletBC, Clamped or list of them, optional
        The boundary conditions.
    bounds : float, tuple, Ball or list, optional
        Limits on the DOFs: a number beta for ``|DOF| <= beta``, a pair (low, high) of numbers, Constants, Functions or
        None, or a `Ball`. For a mixed space also a list with one of these per part. The moment method needs finite
        ones.
    order : int, optional
        Of the moment relaxation. By default the lowest valid one, half the degree.
    cliques : {"element", "chordal", "patch"} or list, optional
        The sets of DOFs that share a moment matrix, by default each cell's. A list holds lists of indices into
        ``u.dat.data.ravel()``. Under MPI each rank lists some, and its indices count the halo too.
    constraints : constraint or list of them, optional
        `Nonnegative`, `Zero` and `PSD` of expressions, which hold at each cell's nodes, and the first two of forms.
    solver : str, optional
        "auto" or "ipm" for the built-in interior-point solver, or "clarabel", "scs" or "mosek".
    solver_parameters : dict, optional
        The fields of `fe_sos.sdp.Settings`.
    options_prefix : str, optional
        Of the PETSc options, which override the arguments. It is ``fe_sos_`` by default.
    gap_tolerance : float, default 1e-5
        The gap that counts as closed, relative to the upper bound.
    verbose : bool, default False
        Print a line per bound or iteration.
    symmetry : bool, default True
        Split the relaxation's blocks if a change of sign of some components keeps the problem.
    max_minimizers : int, default 16
        The most minimizers to return.
    method : {"auto", "curvature", "moments"}
        "auto" tries curvature, and then moments if a gap remains and they apply and fit in memory.
    time_limit : float, optional
        Seconds for the whole call. Then, as after Ctrl-C, the bracket so far is returned.
    certificate : str or Path, optional
        A file to which the problem and the evidence go, for `fe_sos.check.read`.

    Returns
    -------
    MinimizationResult
        If it is ``certified``, u is a global minimizer to the tolerance.

    Raises
    ------
    InputError
        If the problem or an option is malformed, no method applies, or it would not fit in memory. u is unchanged.
    SolverError
        If a solver fails so that nothing can be reported. A gap that stays open is no error.

    Warns
    -----
    UserWarning
        If u touches the bounds, so that the answer depends on them.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> result = fe_sos.minimize(J, u)
    >>> result.certified, round(result.lower_bound, 2), round(result.upper_bound, 2)
    (True, -32.0, -32.0)
    >>> u.dat.data_ro.round(2).tolist()
    [2.0, 2.0, 2.0, 2.0, 2.0]
    """
    call, problem = Run("minimize", time_limit=time_limit), MinimizationProblem(J, u, bcs, bounds, constraints)
    options = solver, solver_parameters, options_prefix, gap_tolerance, verbose, symmetry, max_minimizers
    minimizer = MinimizationSolver(problem, order, cliques, *options, method=method, time_limit=call.seconds_left())
    return minimizer.solve(certificate=certificate)
