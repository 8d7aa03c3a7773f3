"""The two methods, and the order in which they are tried."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core import InputError, cite
from ...moments import Relaxation
from .._lower._attempts import Workspaces
from .._lower._curvature_search import CurvatureSearch
from .._lower._moment_search import MomentSearch
from .._lower._thin_first import thin_first
from .._report._findings import CONTRADICTION, Findings
from .._statement._functionals import Inapplicable
from .._statement._problem import MinimizationProblem
from .._statement._run import MinimizationRun

_METHODS = ("auto", "curvature", "moments")
_BRIEF = 1e7  # the work of a moment relaxation that takes about a second


def choose_method(method: Any, run: MinimizationRun, **named: Any) -> str:
    """Any setting of the moment method that is ``named``, or is among the options, asks for that method."""
    if not isinstance(method, str) or method not in _METHODS:
        raise InputError(f"Unknown method {method!r}. Choose 'auto', 'curvature' or 'moments'.")
    settings = [name for name, value in named.items() if value is not None]
    if settings and method == "curvature":
        raise InputError(f"{settings[0]} belongs to the moment method. Leave it out, or choose method='moments'.")
    return "moments" if method == "auto" and (settings or run.sdp.in_database) else method


def find(
    problem: MinimizationProblem,
    method: str,
    run: MinimizationRun,
    by_moments: Callable[[Findings | None], Findings],
    judge: bool = False,
) -> Findings:
    """Curvature first, and then moments if they may add something. ``judge`` asks about u as it is."""
    if method != "curvature":
        cite("Fantuzzi2024")
    if method == "moments":
        return by_moments(None)
    try:
        first = _by_curvature(problem, run, judge)
    except Inapplicable as reason:
        if method == "curvature":
            raise InputError(str(reason)) from None
        try:
            return by_moments(None)
        except InputError as error:
            raise InputError(f"{reason} The moment method fails too. {error}") from None
    # If they take no time, moments are also worth their list of all the minimizers, and a bound after any stop.
    optional = (
        first.lower_bound == -np.inf if first.status == run.stopped else first.doubtful and run.max_minimizers > 1
    )
    refuted = judge and first.given > first.upper_bound + first.allowed_gap
    if method == "curvature" or refuted or not (optional or first.status == "not certified"):
        return first
    try:
        return first if optional and problem._moment_work() > _BRIEF else first.joined(by_moments(first))
    except InputError as error:
        return first if optional else replace(first, notes=(*first.notes, f"Moments were not tried. {error}"))


def _by_curvature(problem: MinimizationProblem, run: MinimizationRun, judge: bool) -> Findings:
    with np.errstate(all="ignore"):
        with run.timings.stage("forms"):
            statement = problem._statement()
        if statement.violated:
            return Findings(np.inf, method="curvature", notes=(CONTRADICTION,))
        with closing(CurvatureSearch(statement, run)) as curvature:
            return curvature.search(problem._dofs.read(problem.u), judge)


def relax_once(
    problem: MinimizationProblem,
    run: MinimizationRun,
    earlier: Findings | None,
    order: int | None = None,
    cliques: Any = "element",
    symmetry: bool = True,
    workspaces: Workspaces | None = None,
) -> Findings:
    """The moment method, with one relaxation."""
    run.shorten(run.sdp.settings.time_limit)  # building the relaxation counts too
    order = problem._check_order(order)
    with run.timings.stage("forms"):
        instance = problem._instance(cliques)
    if instance.imposed.violated:
        return Findings(np.inf, method="moments", notes=(CONTRADICTION,))
    start = earlier.minimizers[0] if earlier and earlier.minimizers else problem._dofs.read(problem.u)
    trusted = earlier is not None and earlier.status != "certified" and earlier.lower_bound > -np.inf
    lowest = problem._lowest_order()
    simpler = partial(instance.relax, instance.cliques, lowest, run, symmetry) if order > lowest else None

    def search(relaxation: Relaxation, thin: Findings) -> tuple[MomentSearch, Findings]:
        moments, point = MomentSearch(instance, relaxation, run), thin.minimizers[0] if thin.minimizers else start
        return moments, moments.search(point, trusted or bool(thin.minimizers), workspaces=workspaces, simpler=simpler)

    relax = partial(instance.relax, instance.cliques, order, run, symmetry)
    findings = thin_first(relax, search, run, order == lowest)
    advice = "Try a higher order, cliques='patch', tighter bounds, or certify."
    return replace(findings, notes=findings.notes or (advice,) * (findings.status == "not certified"))
