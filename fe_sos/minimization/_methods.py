"""The two methods, and the order in which they are tried."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Floats, InputError, Interruption, Timings, cite, require_memory
from ..moments import Cliques, Relaxation, least_memory, widths
from ..sdp import Workspace
from . import _curvature
from ._findings import CONTRADICTION, Findings
from ._options import Options
from ._problem import Instance, MinimizationProblem
from ._search import REMEDY, Outcome, search

_METHODS = ("auto", "curvature", "moments")
_STOPS = ("time limit", "interrupted")
_BRIEF = 1e7  # the work of a moment relaxation that takes about a second


def choose_method(method: Any, options: Options, **named: Any) -> str:
    """Any setting of the moment method that is ``named``, or is among the options, asks for that method."""
    if not isinstance(method, str) or method not in _METHODS:
        raise InputError(f"Unknown method {method!r}. Choose 'auto', 'curvature' or 'moments'.")
    settings = [name for name, value in named.items() if value is not None]
    if settings and method == "curvature":
        raise InputError(f"{settings[0]} belongs to the moment method. Leave it out, or choose method='moments'.")
    return "moments" if method == "auto" and (settings or options.has_sdp_options) else method


def find(
    problem: MinimizationProblem,
    method: str,
    options: Options,
    timings: Timings,
    by_moments: Callable[[Findings | None], Findings],
    judge: bool = False,
) -> Findings:
    """Curvature first, and then moments if they may add something. ``judge`` asks about u as it is."""
    if method != "curvature":
        cite("Fantuzzi2024")
    with Interruption():
        if method == "moments":
            return by_moments(None)
        try:
            first = _by_curvature(problem, options, timings, judge)
        except _curvature.Inapplicable as reason:
            if method == "curvature":
                raise InputError(str(reason)) from None
            try:
                return by_moments(None)
            except InputError as error:
                raise InputError(f"{reason} The moment method fails too. {error}") from None
        # If they take no time, moments are also worth their list of all the minimizers, and a bound after any stop.
        optional = first.lower == -np.inf if first.status in _STOPS else first.doubtful and options.max_minimizers > 1
        refuted = judge and first.given > first.upper + first.allowed_gap
        if method == "curvature" or refuted or not (optional or first.status == "not certified"):
            return first
        try:
            return first if optional and problem._moment_work() > _BRIEF else first.joined(by_moments(first))
        except InputError as error:
            return first if optional else replace(first, notes=(*first.notes, f"Moments were not tried. {error}"))


def _by_curvature(problem: MinimizationProblem, options: Options, timings: Timings, judge: bool) -> Findings:
    with timings.stage("forms"), np.errstate(all="ignore"):
        statement = _curvature.Statement(problem.J, problem._dofs, problem._read_bounds(), problem._listed)
    if statement.violated:
        return Findings("curvature", np.inf, notes=(CONTRADICTION,))
    return _curvature.search(statement, problem._dofs.read(problem.u), options, timings, judge)


def relax_once(
    problem: MinimizationProblem,
    earlier: Findings | None,
    options: Options,
    timings: Timings,
    order: int | None = None,
    cliques: Any = "element",
    symmetry: bool = True,
    workspace: Workspace | None = None,
) -> Findings:
    """The moment method, with one relaxation."""
    options = options.lasting(options.settings.time_limit)  # building the relaxation counts too
    order = problem._check_order(order)
    with timings.stage("forms"):
        instance = problem._instance(cliques)
        start = instance.to_unit(earlier.points[0] if earlier and earlier.points else problem._dofs.read(problem.u))
    if instance.imposed.violated:
        return Findings("moments", np.inf, notes=(CONTRADICTION,))
    with timings.stage("relaxation"):
        relaxation = relax(instance, instance.cliques, order, options, symmetry)
    known = earlier.lower if earlier and earlier.status != "certified" else -np.inf
    outcome = search(
        relaxation, options.until_deadline(problem._team), timings, workspace, [start], trusted=known > -np.inf
    )
    advice = ("Try a higher order, cliques='patch', tighter bounds, or certify.",)
    return summarize(instance, outcome, timings, advice if outcome.status == "not certified" else ())


def relax(instance: Instance, cliques: Cliques, orders: Any, options: Options, symmetry: bool = True) -> Relaxation:
    program = instance.program
    needed = least_memory(widths(cliques), orders)
    even = symmetry and program.is_even()
    require_memory(
        needed / (4 if even else 1), "The relaxation", REMEDY, program.sharing.team, options.settings.memory_limit
    )
    return Relaxation(program, cliques, orders, even)


def summarize(instance: Instance, outcome: Outcome, timings: Timings, notes: tuple[str, ...]) -> Findings:
    relaxation, team = outcome.measure.relaxation, instance.program.sharing.team
    with timings.stage("extraction"):
        points: list[Floats] = [instance.scaling.to_physical(z) for z in outcome.points]
        ranks, flat = outcome.measure.summary()
    sdp = relaxation.sdp
    statistics = {name: float(team.sum(value)) for name, value in outcome.statistics.items()}
    statistics |= {"moments": sdp.sharing.total(np.ones(sdp.variable_count)), "interface": sdp.sharing.interface_size}
    statistics["cliques"] = team.sum(len(relaxation.orders))
    return Findings(
        "moments",
        outcome.lower,
        outcome.upper,
        outcome.allowed_gap,
        outcome.status,
        points,
        instance.scaling.to_physical(outcome.measure.mean),
        instance.program.magnitude(outcome.points[0]) if points else 0.0,
        int(team.max(relaxation.orders.max(initial=1))),
        outcome.iterations,
        ranks,
        flat,
        statistics,
        outcome.continuum,
        outcome.truncated,
        bool(points) and instance.touches_a_sphere(points[0]),
        notes,
    )
