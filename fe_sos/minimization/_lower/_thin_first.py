"""Solve the thin forms of a relaxation first, and the full one only if they leave something open."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._core import InputError
from ...moments import Relaxation, Thinning
from .._report._findings import Findings
from .._statement._run import MinimizationRun
from ._moment_search import MomentSearch


def thin_first(
    relax: Callable[[Thinning], Relaxation],
    search: Callable[[Relaxation, Findings], tuple[MomentSearch, Findings]],
    run: MinimizationRun,
    is_lowest_order: bool,
) -> Findings:
    """``search`` may start from the findings so far.

    Whoever raises the order wants the monomials that thinning removes. A limit on the iterations goes to one solve.
    """
    thins = is_lowest_order and run.sdp.settings.max_iterations is None
    relaxation = relax(max(Thinning) if thins else Thinning.NONE)
    moments, findings = search(relaxation, Findings(-np.inf))
    while thinning := relaxation.thin:
        complete = findings.status == "certified" and (run.max_minimizers == 1 or moments.measure.is_one_orbit())
        if complete or findings.status == "infeasible":
            break
        if run.must_stop():
            return findings if findings.status == "certified" else replace(findings, status=run.stopped)
        del moments, relaxation
        try:
            relaxation = relax(Thinning(thinning - 1))
            moments, later = search(relaxation, findings)
        except InputError as error:  # too large for the memory
            return replace(findings, notes=(f"Only a part of the monomials was used. {error}",))
        findings = findings.joined(later)
    return findings
