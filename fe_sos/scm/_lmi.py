"""The problem as the user states it."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .._core import Floats, InputError, Timings, cite, require_memory
from ._answer import Answer, verdict
from ._assembly import Unknowns
from ._checks import MAX_VARIABLES, parameter_table, parameter_vector, read_bounds, read_count, read_tolerance
from ._cutting import solve_full_order
from ._eigen import Eigensolver
from ._formulas import Coefficients
from ._greedy import Greedy, GreedySettings
from ._model import GreedyStep, ReducedModel
from ._symbols import Symbols
from ._terms import read_norm, read_terms


class ParametricLMI:
    """The inequality ``F(x; mu) >= 0``, where F is a sum of terms that is affine in the variables x.

    The operators are assembled here, once: later changes to other Constants or to Functions have no effect,
    and a mesh that moves later is refused. Construction and both methods are collective.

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
        if options_prefix is not None and not isinstance(options_prefix, str):
            raise InputError(f"options_prefix must be a string, not {options_prefix!r}.")
        prefix = "scm_" if options_prefix is None else options_prefix.removesuffix("_") + "_" * bool(options_prefix)
        cite("OConnor")
        self._symbols = Symbols(parameters, variables)
        if len(self._symbols.variables) > MAX_VARIABLES:
            raise InputError(f"There are more than {MAX_VARIABLES} variables. Cutting planes suit about ten.")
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
        return self._solver.factorization.count

    def minimize(
        self,
        cost: Any = None,
        mu: Any = None,
        *,
        tolerance: float = 1e-6,
        absolute_tolerance: float = 0.0,
        warm_start: bool = True,
    ) -> Answer:
        """Solve the full problem at one parameter vector, and write a feasible x into the variables' Constants.

        Parameters
        ----------
        cost
            An expression that is affine in the variables. With None, look for an x that makes the operator positive
            definite or, if there are no variables, bracket the coercivity constant.
        mu
            By default the parameters' current values.
        tolerance, absolute_tolerance
            The gap should meet one of them. The first is relative.
        warm_start
            Whether to start from the eigenvectors of earlier solves.
        """
        self._unknowns.require_unmoved()
        with self._unknowns.team.shared_errors():
            accuracy = read_tolerance(tolerance, absolute_tolerance)
            given = self._symbols.current_parameters() if mu is None else mu
            point = parameter_vector(given, len(self._symbols.parameters))
            instance = self._coefficients(cost).at(point)
        self._require_same(point, "mu")
        solver = self._solver
        timings = solver.timings = Timings()
        with timings.stage("total"):
            if not warm_start:
                solver.forget()
            best = solve_full_order(solver, instance, accuracy)
            mode = self._unknowns.function(solver.pencil.scaling * solver.subspace.lowest_vector(best.weights))
        if best.x is not None:
            self._symbols.assign_variables(best.x)
        report = verdict(best.lower, best.upper, best.status, accuracy, best.estimate, cost is not None, False)
        return Answer(best.lower, best.upper, best.status, dict(timings), best.x, point, mode, best.history, **report)

    def reduce(
        self,
        cost: Any = None,
        training_set: Any = None,
        tolerance: float = 1e-4,
        *,
        absolute_tolerance: float = 0.0,
        M_C: int = 32,
        M_Xi: int = 3,
        max_snapshots: int = 1000,
        time_limit: float | None = None,
        monitor: Callable[[GreedyStep], Any] | None = None,
        verbose: bool = False,
    ) -> ReducedModel:
        """The offline stage. Ctrl-C or a limit ends it early, with a model whose brackets are wider but true.

        Parameters
        ----------
        cost
            As for `minimize`.
        training_set
            Parameter vectors, one in each row.
        tolerance, absolute_tolerance
            The gap should meet one of them at each training point. For strict feasibility they set the margin
            instead, the first relative to the largest margin of a snapshot.
        M_C, M_Xi
            How many of the nearest snapshots, and of the nearest training points, constrain an online answer.
        time_limit
            In seconds. The bounding box and the first snapshot are always finished.
        monitor
            Called on all ranks with each `GreedyStep`.
        verbose
            Print each step, in place of the progress bar.
        """
        self._unknowns.require_unmoved()
        team = self._unknowns.team
        with team.shared_errors():
            coefficients = self._coefficients(cost)
            points = parameter_table(training_set, coefficients.parameter_count, "training_set")
            if not len(points):
                raise InputError("training_set is empty. Give at least one parameter vector.")
            if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
                raise InputError(f"time_limit must be a number of seconds or None, not {time_limit!r}.")
            if monitor is not None and not callable(monitor):
                raise InputError(f"monitor must be a function of one GreedyStep, not {monitor!r}.")
            settings = GreedySettings(
                read_tolerance(tolerance, absolute_tolerance),
                read_count(M_C, "M_C", 1),
                read_count(M_Xi, "M_Xi", 0),
                read_count(max_snapshots, "max_snapshots", 1),
                math.inf if time_limit is None else time_limit,
                monitor,
                verbose,
            )
        each = 1000 + 8 * (len(self._formulas) + 1) * (len(self._low) + 2)
        require_memory(each * len(points), "The training set", "Use fewer points.", team)
        self._require_same(points, "training_set")
        self._solver.timings = Timings()
        points = np.unique(points, axis=0) if points.size else points[:1]
        return Greedy(self._solver, coefficients, points, settings).run(self._bounding_box)

    def _bounding_box(self) -> Floats:
        if self._box is None:
            self._box = self._solver.box(np.array([any(row[1:]) for row in self._formulas]))
        return self._box

    def _coefficients(self, cost: Any) -> Coefficients:
        symbols = self._symbols
        if cost is not None and not symbols.variables:
            raise InputError("A cost needs variables. List them, or give None for the coercivity constant.")
        formulas = None if cost is None else symbols.formulas(symbols.read(cost, "The cost"), "The cost")
        return Coefficients(self._formulas, formulas, len(symbols.parameters), self._low, self._high)

    def _require_same(self, values: Floats, name: str) -> None:
        if not all(np.array_equal(values, other) for other in self._unknowns.team.gather(values)):
            raise InputError(f"{name} differs between the ranks. Give all the same values, from one seed if random.")
