"""What the parametric problems share: reading the arguments of a full-order solve and of an offline stage."""

import warnings
from numbers import Real
from typing import Any

import numpy as np

from ..._core import EPSILON, Floats, InputError, Run, check_integer, read_prefix, require_memory
from ...forms import Unknowns
from .._answer import Tolerance
from .._statement._checks import parameter_table, parameter_vector, read_tolerance
from .._statement._formulas import Coefficients, Instance
from .._statement._symbols import Symbols
from ._greedy import GreedySettings

_FULL_TOLERANCE, _MODEL_TOLERANCE = 1e-6, 1e-4  # the defaults


class ParametricProblem:
    _prefix: str
    _symbols: Symbols
    _unknowns: Unknowns
    _solver: Any
    _formulas: list[list[Any]]
    _low: Floats
    _high: Floats

    def _read_point(
        self, run: Run, cost: Any, mu: Any, relative: Any, absolute: Any
    ) -> tuple[Floats, Instance, Tolerance]:
        with run.team.shared_errors():
            accuracy = _accuracy(run, relative, _FULL_TOLERANCE, absolute)
            given = self._symbols.current_parameters() if mu is None else mu
            point = parameter_vector(given, len(self._symbols.parameters))
            instance = self._coefficients(cost).at(point)
        self._require_same(point, "mu")
        return point, instance, accuracy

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
