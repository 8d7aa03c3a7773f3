"""Strengthen a relaxation until its gap closes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import Floats, InputError, PathLike
from ...moments import tighten
from .._export._file import exporting
from .._lower._moment_search import MomentSearch
from .._lower._strengthening import HIGHEST_ORDER, Step, stronger
from .._report._findings import CONTRADICTION, Findings, conclude
from .._report._results import MinimizationResult
from .._statement._problem import MinimizationProblem
from .._statement._run import MinimizationRun
from .._upper._candidates import TIE
from ._methods import choose_method, find

_WORTH_ANOTHER_SOLVE = 0.8  # of the bounds' widths, in the geometric mean
_NARROWEST = 1e-3  # of a width, so that no single variable decides that mean
_CLOCK_TICK = 1e-9  # seconds


def certify(
    J: Any,
    u: Any,
    bcs: Any = None,
    bounds: Any = None,
    *,
    time_limit: float | None = 600.0,
    constraints: Any = (),
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    gap_tolerance: float = 1e-5,
    verbose: bool = False,
    max_minimizers: int = 16,
    method: str = "auto",
    symmetry: bool = True,
    certificate: PathLike | None = None,
) -> MinimizationResult:
    """Minimize as `minimize` does, but strengthen the relaxation until the gap closes or the time is up.

    If curvature leaves a gap, it goes on with moments. It narrows the bounds where that provably loses no minimizer,
    and widens the cliques or raises their order where the moment matrices show a gap. Collective.

    Parameters
    ----------
    J : UFL form
        The energy, without test functions.
    u : Function
        The unknown, which receives the best point.
    bcs, bounds : optional
        As for `minimize`. Moments need finite bounds.
    time_limit : float or None, default 600
        Seconds for the whole call. It also limits how large a relaxation is tried.
    constraints, solver_parameters, options_prefix, gap_tolerance, verbose : optional
        As for `minimize`.
    max_minimizers, method, symmetry, certificate : optional
        As for `minimize`.

    Returns
    -------
    MinimizationResult
        The bracket is for the given bounds, and ``notes`` tells each step of the moment method.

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
    >>> result = fe_sos.certify(J, u, bounds=3, time_limit=300)
    >>> result.status, round(result.upper_bound, 2)
    ('certified', -32.0)
    """
    run = MinimizationRun(gap_tolerance, time_limit, verbose, options_prefix, max_minimizers)
    problem = MinimizationProblem(J, u, bcs, bounds, constraints)
    with run.on(problem._team, "ipm", solver_parameters), exporting(certificate, problem, run) as export:
        method = choose_method(method, run, solver_parameters=solver_parameters)
        findings = find(problem, method, run, lambda first: _RelaxationSequence(problem, run, symmetry).search(first))
        return export(conclude(problem, findings, run), findings.allowed_gap)


class _RelaxationSequence:
    """Ever stronger relaxations, on ever narrower bounds. Every rank takes the same steps, for the whole problem."""

    def __init__(self, problem: MinimizationProblem, run: MinimizationRun, symmetry: bool) -> None:
        self._problem, self._run, self._symmetry, self._notes = problem, run, bool(symmetry), list[str]()
        order = problem._check_order(None)
        with run.timings.stage("forms"):
            self._instance = problem._pooled("element")
        cliques = self._instance.cliques
        self._step = Step(cliques, np.full(cliques.shape[0], order), "Element cliques")
        self._pace = self._refused = np.inf  # the work done in a second, and the least that the memory refused
        self._best, self._lower, self._iterations = Findings(-np.inf), -np.inf, 0

    def search(self, earlier: Findings | None) -> Findings:
        if self._instance.imposed.violated:
            return Findings(np.inf, method="moments", notes=(CONTRADICTION,))
        start = earlier.minimizers[0] if earlier and earlier.minimizers else self._problem._dofs.read(self._problem.u)
        step, status, moments = self._step.description, "", None
        while step and not status:
            try:
                moments, findings = self._solve(step, start)
            except InputError as error:  # too large for the memory
                if moments is None:
                    raise
                self._note(f"{step}: not tried. {error}")
                self._refused = self._step.work
                step = self._strengthen(moments)
                continue
            start = self._best.minimizers[0] if self._best.minimizers else self._best.relaxed
            status = findings.status if findings.status in ("certified", "infeasible") else self._run.must_stop()
            step = "" if status else self._narrow(moments, findings) or self._strengthen(moments)
        status, notes = status or "not certified", tuple(self._notes)
        return replace(self._best, lower_bound=self._lower, status=status, iterations=self._iterations, notes=notes)

    def _solve(self, step: str, start: Floats) -> tuple[MomentSearch, Findings]:
        run, known, started, factoring = self._run, self._best.upper_bound, self._run.seconds, self._factoring_time()
        with run.timings.stage("relaxation"):
            part, orders = self._instance.share(self._step.cliques, self._step.orders)
        relaxation = part.relax(part.cliques, orders, run, self._symmetry)
        moments = MomentSearch(part, relaxation, run, preliminary=True)
        findings = moments.search(start, known < np.inf, self._lower)
        self._pace = self._step.work / max(self._factoring_time() - factoring, _CLOCK_TICK)
        # The narrowed bounds hold every point that is as good as the best known one.
        self._lower = max(self._lower, min(findings.lower_bound, known))
        self._iterations += findings.iterations
        if findings.upper_bound <= known + TIE * findings.allowed_gap:
            self._best = findings
        text, upper = f"{step}: {_describe(self._step, findings)}", min(findings.upper_bound, known)
        seconds = run.team.max(run.seconds - started)
        self._notes.append(f"{text}, [{self._lower:.9g}, {upper:.9g}] after {seconds:.1f} s.")
        run.report(text, self._lower, upper)
        return moments, findings

    def _narrow(self, moments: MomentSearch, findings: Findings) -> str:
        """Narrow the bounds. Returns what was done, if that alone is worth another solve."""
        best, scaling, relaxation = self._best, self._instance.scaling, moments.measure.relaxation
        if not (moments.duals and best.minimizers):
            return ""
        with self._run.timings.stage("tightening"):
            limits = [tighten(relaxation, *dual, best.upper_bound + best.allowed_gap) for dual in moments.duals]
        pool = self._instance.held(relaxation.program)
        count = len(pool.places)
        limits = [(-pool.whole(-least[:count]), pool.whole(most[:count])) for least, most in limits]
        (low, high), wide = scaling.narrowed(limits, relaxation.even), scaling.high > scaling.low
        if (low > high).any() or not wide.any():
            return ""
        # A box beside the balls slows the solver. It pays only if it cuts the moments off, or cures a stiff solve.
        if self._instance.balls and findings.status == "not certified" and not findings.statistics["orthogonal"]:
            if moments.measure.lies_within(*(scaling.to_unit(side)[pool.places] for side in (low, high))):
                return ""
        shares = (high - low)[wide] / (scaling.high - scaling.low)[wide]
        factor = np.exp(np.mean(np.log(np.maximum(shares, _NARROWEST))))
        with self._run.timings.stage("forms"):
            narrowed = self._problem._pooled("element", (low, high))
        if narrowed.imposed.violated or narrowed.program.size != self._instance.program.size:
            return ""
        self._run.witnesses.add_narrowing(
            best.upper_bound + best.allowed_gap, moments._instance, relaxation, moments.duals
        )
        self._instance = narrowed
        self._note(f"Narrowed the bounds to {factor:.2g} of their width, within [{low.min():.3g}, {high.max():.3g}].")
        return "The same, rescaled" if factor < _WORTH_ANOTHER_SOLVE else ""

    def _strengthen(self, moments: MomentSearch) -> str:
        """Returns the step, or nothing if no stronger relaxation fits into the time and the memory."""
        if (step := stronger(moments.measure, self._pace * self._run.seconds_left(), self._refused)) is None:
            self._note("No stronger relaxation is left that fits into the time and the memory.")
            return ""
        self._step = step
        return step.description

    def _factoring_time(self) -> float:
        """The stages whose time grows with `Step.work`. Others include compiling."""
        return self._run.team.max(sum(self._run.timings.get(stage, 0.0) for stage in ("schur", "factorization")))

    def _note(self, text: str) -> None:
        self._notes.append(text)
        self._run.report(text.removesuffix("."), self._lower, self._best.upper_bound)


def _describe(step: Step, findings: Findings) -> str:
    low, high = step.orders.min(initial=HIGHEST_ORDER), step.orders.max(initial=1)
    return f"order {high if low >= high else f'{low} to {high}'}, {findings.statistics['moments']:.0f} moments"
