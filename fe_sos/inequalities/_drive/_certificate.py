"""Find the evidence for a certificate, check it, and write the file. Nothing here is trusted."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import EPSILON, Floats, PathLike, Rational, nearest, rational, require_writable, write_arrays
from ...check import MOST_MODES, Arrays, Inequalities, Inequality, Invalid, by_parts
from ...sdp import Elimination
from .._reading._equations import mode_rows
from .._reading._terms import Terms
from ._result import InequalityResult
from ._search import Search
from ._stated import stated_arrays, text, uncovered
from ._statement import Statement

_AGREEMENT = 0.1  # of the tolerance: a certificate whose bound is further from the result's gets a note
_HEADS = (8, 12, 18, 27, 40, 60, 90, 135, 200, 300)  # modes beyond those that the conditions need, tried in turn
_SHARE = 0.25  # of the least leading coefficient is kept for the tails. The rest pays for their lower terms.
_SAMPLES = [rational(t) for t in np.cos(np.linspace(0, np.pi, 129))]  # where that least one is looked for


def exporter(
    path: PathLike | None, statement: Statement, ends: list[float] | None
) -> Callable[[Search, InequalityResult], InequalityResult]:
    """Refuse a path or statement that will not do. Gives a function that writes the file and adds notes. Collective."""
    if path is None:
        return lambda _, result: result
    team, worst = statement.team, None if ends is None else ends[1]
    require_writable(path, team)
    if not all(each.on_interval for each in statement.inequalities):
        raise uncovered("an inequality in two or three dimensions")
    if any(each.for_all for each in statement.inequalities):
        raise uncovered("an inequality with ForAll")
    stated = stated_arrays(statement, worst)
    assumptions = set(statement.assumptions)
    if any(each.singular for each in statement.read(worst).functionals):
        raise uncovered("a leading coefficient that vanishes at an end")
    statement.assumptions.intersection_update(assumptions)  # the solve may never read this value

    def export(search: Search, result: InequalityResult) -> InequalityResult:
        notes: list[str] = []
        with search.run.timings.stage("export"):
            is_bisected = ends is not None and search.point is not None
            arrays, equations = stated_arrays(statement, search.upper) if is_bisected else stated
            with team.shared_errors():
                if team.rank == 0:
                    evidence, notes = _evidence(arrays, equations, search)
                    write_arrays(path, arrays | evidence)
            notes = team.gather(notes)[0]
        return replace(result, notes=(*result.notes, *notes), hint=" ".join([*result.notes, *notes]))

    return export


def _evidence(arrays: dict[str, Any], equations: list[Terms], search: Search) -> tuple[dict[str, Any], list[str]]:
    """Its arrays, and a note if they prove less than the inner side of the search."""
    if search.point is None:
        return {}, ["The certificate holds the problem and proves nothing, since no feasible decisions were found."]
    y = _on_equations(search.point, equations)
    evidence = {"evidence.decisions": text(y)}
    try:
        problem = Inequalities(Arrays(arrays, "problem"))
        value, inequalities = problem.at(y)
        for index, inequality in enumerate(inequalities):
            evidence |= _proof(inequality, f"evidence.inequalities.{index}")
    except Invalid as error:
        return {}, [f"The certificate holds the problem and proves nothing. {error}"]
    if search.statement.sign * value > search.upper + _AGREEMENT * search.accuracy * abs(search.upper):
        return evidence, [f"The certificate proves only the weaker bound {float(value):.9g}."]
    return evidence, []


def _on_equations(point: Floats, equations: list[Terms]) -> list[Rational]:
    """The decisions, moved so that the equations hold exactly. Each is solved for a large term, which moves little."""
    sizes = np.maximum(np.abs(point), EPSILON * (np.abs(point[1:]).max(initial=0) or 1.0))
    units = np.exp2(np.round(np.log2(np.append(1.0, sizes[1:]))))
    # `Elimination` numbers the decisions from zero, and has the number one last.
    rows = [{k - 1: c * rational(units[k]) for k, c in row.items()} for terms in equations for row in mode_rows(terms)]
    scaled = Elimination(rows).solution(point[1:] / units[1:])
    return [each * rational(unit) for each, unit in zip(scaled[:-1], units[1:], strict=True)]


def _proof(inequality: Inequality, prefix: str) -> dict[str, Any]:
    """The first evidence that passes the check."""
    failure = Invalid()
    for attempt in _attempts(inequality):
        arrays = {f"{prefix}.{name}": np.asarray(value) for name, value in attempt.items()}
        try:
            inequality.check(Arrays(arrays, prefix))
        except Invalid as error:
            failure = error
        else:
            return arrays
    raise failure


def _attempts(inequality: Inequality) -> Iterator[dict[str, Any]]:
    """A proof point by point, which reaches a leading coefficient that all but vanishes. Then ever longer heads."""
    orders = [0] * inequality.fields
    for (field, order, end), other in by_parts(inequality.form, [0] * inequality.fields):
        if not end and other == (field, order, end):
            orders[field] = max(orders[field], order)
    yield {"orders": orders}
    leading = {
        (a[0], b[0]): coefficient
        for (a, b), coefficient in by_parts(inequality.form, orders).items()
        if all(not end and order == orders[field] for field, order, end in (a, b))
    }
    scales, varies = _scales(leading, inequality.fields), any(len(each) > 1 for each in leading.values())
    needed = max(orders) + max((len(p) for each in inequality.conditions for p in each.values()), default=1)
    for head in (needed + more for more in _HEADS if needed + more < MOST_MODES):
        bent = min(2 * head if varies else head + 2, MOST_MODES - 1)
        yield {"orders": orders, "head": head, "bent": bent, "scales": scales}


def _scales(leading: dict[tuple[int, int], Any], fields: int) -> Floats:
    """Numbers whose squares make a diagonal matrix well below that of the leading terms."""
    matrices = np.zeros((len(_SAMPLES), fields, fields))
    for (f, g), coefficient in leading.items():
        matrices[:, f, g] = matrices[:, g, f] = [nearest(coefficient(t)) / (1 + (f != g)) for t in _SAMPLES]
    absent = np.flatnonzero(~matrices.any(axis=(0, 1)))
    matrices[:, absent, absent] = 1.0
    least = np.einsum("tff->tf", matrices).min(axis=0)
    if np.isfinite(matrices).all() and least.min() > 0:
        roots = np.sqrt(least)
        if (lowest := np.linalg.eigvalsh(matrices / roots / roots[:, None]).min()) > 0:
            # Powers of two keep the fractions short.
            return np.asarray(2.0 ** np.floor(np.log2(roots * math.sqrt(_SHARE * lowest))))
    raise Invalid("The highest derivatives do not have a positive definite coefficient.")
