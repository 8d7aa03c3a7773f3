"""What the parametric problems share: their assembly, a full-order solve, and the arguments of an offline stage."""

import warnings
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..._core import EPSILON, Floats, InputError, Run, check_integer, read_prefix, require_memory
from ...forms import Unknowns
from .._answer import Answer, Tolerance, verdict
from .._statement._checks import parameter_table, parameter_vector, read_bounds, read_tolerance
from .._statement._formulas import Coefficients
from .._statement._symbols import Symbols
from .._statement._terms import read_norm, read_terms
from ._cutting import solve_full_order
from ._greedy import GreedySettings

_FULL_TOLERANCE, _MODEL_TOLERANCE = 1e-6, 1e-4  # the defaults


class ParametricProblem:
    _solver: Any  # a subclass makes it from what `_assemble` returns

    def __init__(self, parameters: Any, variables: Any, bounds: Any, options_prefix: str | None) -> None:
        self._prefix, self._symbols = read_prefix(options_prefix, "scm_"), Symbols(parameters, variables)
        self._low, self._high = read_bounds(bounds, len(self._symbols.variables), self._symbols.fixed_number)

    @property
    def size(self) -> int:
        """The number of unknowns that no boundary condition fixes."""
        return self._solver.size

    @property
    def factorizations(self) -> int:
        """How many sparse factorizations have been made so far. They are most of the cost."""
        return int(sum(pencil.matrix.statistics["factorizations"] for pencil in self._solver.pencils))

    def _assemble(self, terms: Any, norms: list[Any], bcs: Any, comm: Any, symmetric: bool) -> tuple[list, list]:
        """This rank's rows of the operators, and of the norms."""
        pairs, norms = read_terms(terms, self._symbols), [read_norm(norm, self._symbols) for norm in norms]
        self._formulas = [self._symbols.formulas(coefficient, "The operator") for coefficient, _ in pairs]
        self._unknowns = unknowns = Unknowns([*norms, *(operator for _, operator in pairs)], bcs, comm)
        operators = [unknowns.assemble(each, f"The term with the coefficient {c}", symmetric) for c, each in pairs]
        return operators, [unknowns.assemble(norm, "The norm") for norm in norms]

    def _minimize(self, run: Run, cost: Any, mu: Any, relative: Any, absolute: Any, warm_start: bool = True) -> Answer:
        with run.team.shared_errors():
            accuracy = _accuracy(run, relative, _FULL_TOLERANCE, absolute)
            given = self._symbols.current_parameters() if mu is None else mu
            point = parameter_vector(given, len(self._symbols.parameters))
            instance = self._coefficients(cost).at(point)
        self._require_same(point, "mu")
        with run, run.timings.stage("total"):
            if not warm_start:
                self._solver.forget()
            best = solve_full_order(self._solver, instance, accuracy, partial(run.report, "full order"))
            status = run.stopped or best.status
            run.report(status, best.lower, best.upper)
            mode = self._unknowns.function(self._solver.unit_mode(best.weights))
            if best.x is not None:
                self._symbols.assign_variables(best.x)
        report = verdict(best.lower, best.upper, status, accuracy, best.estimate, cost is not None, False)
        report["notes"] += run.stop_notes
        report["_steps"] = run.steps_to(best.lower, best.upper)
        return Answer(best.lower, best.upper, status, dict(run.timings), best.x, point, mode, best.history, **report)

    def _read_training(
        self, run: Run, cost: Any, training_set: Any, relative: Any, absolute: Any, monitor: Any, **counts: int
    ) -> tuple[Coefficients, Floats, GreedySettings]:
        with run.team.shared_errors():
            coefficients = self._coefficients(cost)
            points = parameter_table(training_set, coefficients.parameter_count, "training_set")
            if not len(points):
                raise InputError("training_set is empty. Give at least one parameter vector.")
            if monitor is not None and not callable(monitor):
                raise InputError(f"monitor must be a function of one GreedyStep, not {monitor!r}.")
            for name, count in counts.items():
                check_integer(name, count, 0 if name == "M_Xi" else 1)
            accuracy = _accuracy(run, relative, _MODEL_TOLERANCE, absolute)
        settings = GreedySettings(accuracy, monitor=monitor, **{name: int(count) for name, count in counts.items()})
        each = 1000 + 8 * (len(self._formulas) + 1) * (len(self._low) + 2)
        require_memory(each * len(points), "The training set", "Use fewer points.", run.team)
        self._require_same(points, "training_set")
        return coefficients, np.unique(points, axis=0) if points.size else points[:1], settings

    def _begin(self, title: str, gap_tolerance: Any, time_limit: Any, verbose: bool, options_prefix: Any) -> Run:
        if title == "offline" and isinstance(time_limit, Real) and time_limit == 0:
            time_limit = EPSILON  # as little as can be
        with (team := self._unknowns.team).shared_errors():
            prefix = read_prefix(options_prefix, self._prefix)
            run = Run(title, team, gap_tolerance, time_limit, verbose, prefix)
        if self._unknowns.has_moved():
            name = type(self).__name__
            text = f"The mesh has moved, but the answers are about the mesh as it was. Build a new {name}."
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
