"""The problem as the user states it."""

import warnings
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..._core import EPSILON, Floats, InputError, Run, check_integer, cite, read_prefix, require_memory
from ...forms import Unknowns
from ...spectral import Eigensolver
from .._answer import Answer, Tolerance, verdict
from .._statement._checks import parameter_table, parameter_vector, read_bounds, read_tolerance
from .._statement._formulas import Coefficients
from .._statement._symbols import Symbols
from .._statement._terms import read_norm, read_terms
from ._cutting import solve_full_order
from ._greedy import Greedy, GreedySettings
from ._model import GreedyStep, ReducedModel

_FULL_TOLERANCE, _MODEL_TOLERANCE = 1e-6, 1e-4  # the defaults


class ParametricLMI:
    """The inequality ``F(x; mu) >= 0``, where F is a sum of terms that is affine in the variables x.

    The operators are assembled here, once: later changes to other Constants, to Functions or to the mesh's
    coordinates have no effect. Construction and both methods are collective.

    Parameters
    ----------
    terms
        Bilinear forms, which are split by their Constants, and pairs ``(coefficient, operator)``. An operator is a
        bilinear form, a PETSc, SciPy or NumPy matrix, or a `RankOne`, and stands for its symmetric part.
    norm
        A fixed positive definite form or matrix, against which eigenvalues are measured.
    parameters, variables
        Lists of Constants, Functions in the space R, or SymPy symbols. The components of a vector count one by one.
    bcs
        DirichletBCs. The inequality is imposed on the functions that vanish there, whatever their values are.
    bounds
        ``(low, high)`` for all variables, or a list with a pair for each. None is no bound.
    options_prefix
        Of the PETSc options ``eps_*`` and ``mat_mumps_*``.
    comm
        If all operators are SciPy or NumPy matrices, the ranks that share the work. Each gives the whole matrices.
    """

    def __init__(
        self,
        terms: Any,
        norm: Any,
        parameters: Any = (),
        variables: Any = (),
        bcs: Any = None,
        *,
        bounds: Any = None,
        options_prefix: str | None = None,
        comm: Any = None,
    ) -> None:
        self._prefix = prefix = read_prefix(options_prefix, "scm_")
        cite("OConnor")
        self._symbols = Symbols(parameters, variables)
        self._low, self._high = read_bounds(bounds, len(self._symbols.variables), self._symbols.fixed_number)
        pairs, norm = read_terms(terms, self._symbols), read_norm(norm, self._symbols)
        self._formulas = [self._symbols.formulas(coefficient, "The operator") for coefficient, _ in pairs]
        self._unknowns = Unknowns([norm, *(operator for _, operator in pairs)], bcs, comm)
        operators = [self._unknowns.assemble(operator, f"The term with the coefficient {c}") for c, operator in pairs]
        self._solver = Eigensolver([*operators, self._unknowns.assemble(norm, "The norm")], self._unknowns.comm, prefix)
        self._box: Floats | None = None

    @property
    def size(self) -> int:
        """The number of unknowns that no boundary condition fixes."""
        return self._solver.pencil.size

    @property
    def factorizations(self) -> int:
        """How many sparse factorizations have been made so far. They are most of the cost."""
        return int(self._solver.pencil.matrix.statistics["factorizations"])

    def minimize(
        self,
        cost: Any = None,
        mu: Any = None,
        *,
        tolerance: float | None = None,
        absolute_tolerance: float = 0.0,
        warm_start: bool = True,
        gap_tolerance: float | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        options_prefix: str | None = None,
    ) -> Answer:
        """Solve the full problem at one parameter vector, and write a feasible x into the variables' Constants.

        Parameters
        ----------
        cost
            An expression that is affine in the variables. With None, look for an x that makes the operator positive
            definite or, if there are no variables, bracket the coercivity constant.
        mu
            By default the parameters' current values.
        tolerance, absolute_tolerance, gap_tolerance
            The gap should meet one of them. The first is relative to the larger bound, the last to what x attains.
            If neither of these two is given, ``tolerance`` is 1e-6.
        warm_start
            Whether to start from the eigenvectors of earlier solves.
        time_limit
            In seconds. Then, as after Ctrl-C, the answer is the bracket so far.
        verbose
            Print each step, in place of the progress bar.
        options_prefix
            For this call, in place of the constructor's.
        """
        run = self._begin("scm", gap_tolerance, time_limit, verbose, options_prefix)
        with run.team.shared_errors():
            accuracy = _accuracy(run, tolerance, _FULL_TOLERANCE, absolute_tolerance)
            given = self._symbols.current_parameters() if mu is None else mu
            point = parameter_vector(given, len(self._symbols.parameters))
            instance = self._coefficients(cost).at(point)
        self._require_same(point, "mu")
        solver = self._solver
        with run, run.timings.stage("total"):
            if not warm_start:
                solver.forget()
            best = solve_full_order(solver, instance, accuracy, partial(run.report, "full order"))
            status = run.stopped or best.status
            run.report(status, best.lower, best.upper)
            mode = self._unknowns.function(solver.pencil.scaling * solver.subspace.lowest_vector(best.weights))
            if best.x is not None:
                self._symbols.assign_variables(best.x)
        report = verdict(best.lower, best.upper, status, accuracy, best.estimate, cost is not None, False)
        report["notes"] += run.stop_notes
        report["_steps"] = run.steps_to(best.lower, best.upper)
        return Answer(best.lower, best.upper, status, dict(run.timings), best.x, point, mode, best.history, **report)

    def reduce(
        self,
        cost: Any = None,
        training_set: Any = None,
        tolerance: float | None = None,
        *,
        absolute_tolerance: float = 0.0,
        M_C: int = 32,
        M_Xi: int = 3,
        max_snapshots: int = 1000,
        time_limit: float | None = None,
        monitor: Callable[[GreedyStep], Any] | None = None,
        verbose: bool = False,
        gap_tolerance: float | None = None,
        options_prefix: str | None = None,
    ) -> ReducedModel:
        """The offline stage. Ctrl-C or a limit ends it early, with a model whose brackets are wider but true.

        Parameters
        ----------
        cost, verbose, options_prefix
            As for `minimize`.
        training_set
            Parameter vectors, one in each row.
        tolerance, absolute_tolerance, gap_tolerance
            The gap should meet one of them at each training point. For strict feasibility they set the margin
            instead, relative ones to the largest margin of a snapshot. The default is a ``tolerance`` of 1e-4.
        M_C, M_Xi
            How many of the nearest snapshots, and of the nearest training points, constrain an online answer.
        time_limit
            In seconds. Only a rough bounding box is always finished, as a model needs one.
        monitor
            Called on all ranks with each `GreedyStep`.
        """
        limit = EPSILON if isinstance(time_limit, Real) and time_limit == 0 else time_limit  # as little as can be
        run = self._begin("offline", gap_tolerance, limit, verbose, options_prefix)
        with run.team.shared_errors():
            coefficients = self._coefficients(cost)
            points = parameter_table(training_set, coefficients.parameter_count, "training_set")
            if not len(points):
                raise InputError("training_set is empty. Give at least one parameter vector.")
            if monitor is not None and not callable(monitor):
                raise InputError(f"monitor must be a function of one GreedyStep, not {monitor!r}.")
            for name, count, least in (("M_C", M_C, 1), ("M_Xi", M_Xi, 0), ("max_snapshots", max_snapshots, 1)):
                check_integer(name, count, least)
            accuracy = _accuracy(run, tolerance, _MODEL_TOLERANCE, absolute_tolerance)
        settings = GreedySettings(accuracy, int(M_C), int(M_Xi), max_snapshots, monitor)
        each = 1000 + 8 * (len(self._formulas) + 1) * (len(self._low) + 2)
        require_memory(each * len(points), "The training set", "Use fewer points.", run.team)
        self._require_same(points, "training_set")
        points = np.unique(points, axis=0) if points.size else points[:1]
        with run:
            greedy = Greedy(self._solver, coefficients, points, settings)
            signed = np.array([any(row[1:]) for row in self._formulas])
            box = self._solver.box(signed) if self._box is None else self._box
            if not run.stopped:  # or else the box is a rough one
                self._box = box
            return greedy.build(box)

    def _begin(self, title: str, gap_tolerance: Any, time_limit: Any, verbose: bool, options_prefix: Any) -> Run:
        with (team := self._unknowns.team).shared_errors():
            prefix = read_prefix(options_prefix, self._prefix)
            run = Run(title, team, gap_tolerance, time_limit, verbose, prefix)
        if self._unknowns.has_moved():
            text = "The mesh has moved, but the answers are about the mesh as it was. Build a new ParametricLMI."
            warnings.warn(text, RuntimeWarning, 3)
        self._solver.serve(run)
        return run

    def _coefficients(self, cost: Any) -> Coefficients:
        symbols = self._symbols
        if cost is not None and not symbols.variables:
            raise InputError("A cost needs variables. List them, or give None for the coercivity constant.")
        formulas = None if cost is None else symbols.formulas(symbols.read(cost, "The cost"), "The cost")
        return Coefficients(self._formulas, formulas, len(symbols.parameters), self._low, self._high)

    def _require_same(self, values: Floats, name: str) -> None:
        if not all(np.array_equal(values, other) for other in self._unknowns.team.gather(values)):
            raise InputError(f"{name} differs between the ranks. Give all the same values, from one seed if random.")


def _accuracy(run: Run, relative: Any, default: float, absolute: Any) -> Tolerance:
    relative = run.own_tolerance(None, default) if relative is None else relative
    return read_tolerance(relative, absolute, run.gap_tolerance)
