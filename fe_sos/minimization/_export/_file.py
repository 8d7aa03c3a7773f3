"""Put a certificate together, check it, and write it."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ..._core import PathLike, require_writable, write_arrays
from ...check import Arrays, Invalid, Problem, lower_bound, upper_bound
from .._report._results import MinimizationResult, restoring
from .._statement._problem import MinimizationProblem
from .._statement._run import MinimizationRun
from .._statement._witnesses import CurvatureWitness
from ._arrays import Tree, Unexportable, flattened
from ._curvature import curvature_evidence
from ._feasibility import contradiction, feasible_points
from ._moments import moment_evidence
from ._statement import Statement

_AGREEMENT = 0.1  # of the gap tolerance: a certificate whose bound is further from the result's gets a note
_ROUNDED = 1e-12  # the same, relative to the bound


@contextmanager
def exporting(
    path: PathLike | None, problem: MinimizationProblem, run: MinimizationRun
) -> Iterator[Callable[[MinimizationResult, float], MinimizationResult]]:
    """Refuse a path that cannot be written, before the body solves. Collective.

    Gives a function of the result and its allowed gap. That writes the certificate for the point in u, and adds a note
    where it proves less than the result.
    """
    if path is None:
        yield lambda result, _: result
        return
    require_writable(path, problem._team)
    run.witnesses.wanted = True
    with restoring(problem.u):
        yield partial(_export, path, problem, run)


def _export(
    path: PathLike, problem: MinimizationProblem, run: MinimizationRun, result: MinimizationResult, allowed_gap: float
) -> MinimizationResult:
    team, started, witnesses = problem._team, run.seconds, run.witnesses
    curvature, instance = witnesses.curvature, witnesses.instance
    functionals = (
        [curvature.statement.energy, *(c.functional for c in curvature.statement.integrals)] if curvature else []
    )
    pieces = [[samples for samples, _ in functional._chunks()] for functional in functionals]
    contradictory = result.status == "infeasible" and not witnesses.best_first()
    statement = Statement(problem, pieces, instance, contradictory)
    finite = [abs(bound) for bound in (result.lower_bound, result.upper_bound) if math.isfinite(bound)]
    slack = max(_AGREEMENT * run.gap_tolerance, _ROUNDED) * max(finite, default=0.0)
    slack = max(slack, _AGREEMENT * allowed_gap)
    attempts: list[Callable[[Problem], list[Tree]]] = [contradiction] * contradictory
    for witness in witnesses.best_first():
        if isinstance(witness, CurvatureWitness):
            attempts.append(curvature_evidence(statement, witness, slack))
        else:
            attempts.append(moment_evidence(statement, witness))
    attempts.append(_term_by_term)
    x, notes = statement.point(problem._dofs.read(problem.u)), list[str]()
    with team.shared_errors(), np.errstate(all="ignore"):
        if team.rank == 0:
            arrays = flattened(statement.tree, "problem")
            try:
                stated = Problem(Arrays(arrays, "problem"))
                proofs = (partial(lambda make: {"proofs": make(stated)}, attempt) for attempt in attempts)
                points = feasible_points(stated, x) if result.upper_bound < math.inf else ()
                for own, remarks in (
                    _best(proofs, partial(lower_bound, stated), "lower", result.lower_bound, slack),
                    _best(points, partial(upper_bound, stated), "upper", result.upper_bound, slack),
                ):
                    arrays, notes = arrays | own, notes + remarks
            except Invalid as error:
                notes.append(f"The checker refuses the certificate. {error}")
            write_arrays(path, arrays)
    notes, seconds = team.gather((notes, run.seconds - started))[0]
    return replace(result, notes=(*result.notes, *notes), timings=result.timings | {"export": seconds})


def _term_by_term(problem: Problem) -> list[Tree]:
    """Within bounds, a polynomial has a lower bound without any evidence."""
    if not np.isfinite([problem.low, problem.high]).all():
        return []
    return [{"centre": np.clip(0.0, problem.low, problem.high)}]


def _best(
    attempts: Iterable[Callable[[], Tree]], check: Callable[[Arrays], Any], side: str, reported: float, slack: float
) -> tuple[dict[str, Any], list[str]]:
    """The arrays of the first attempt that proves the reported bound, or else of the best one, and a note."""
    sign, reason = 1 if side == "lower" else -1, ""
    best: Fraction | float = -sign * math.inf
    chosen: dict[str, Any] = {}
    for attempt in attempts:
        try:
            arrays = flattened(attempt(), "evidence")
            bound = check(Arrays(arrays, "evidence"))
        except (Invalid, Unexportable, MemoryError) as error:
            reason = reason or f" {error}"
            continue
        if sign * bound > sign * best:
            best, chosen = bound, arrays
        if sign * best >= sign * reported - slack:
            break
    if sign * best >= sign * reported - slack:
        return chosen, []
    return chosen, [f"The certificate proves only the weaker {side} bound {float(best):.9g}.{reason}"]
