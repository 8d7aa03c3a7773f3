"""Clarabel, a general interior-point solver."""

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..._core import Interruption, SolverError
from .._problem import BlockSDP
from .._settings import Settings
from .._solution import Solution, Status
from ._common import Job, load_package

_CLAIMS = {
    "Solved": Status.SOLVED,
    "AlmostSolved": Status.ALMOST_SOLVED,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.ITERATION_LIMIT,
    "MaxTime": Status.TIME_LIMIT,
    "CallbackTerminated": Status.INTERRUPTED,
}


def solve(sdp: BlockSDP, settings: Settings, verbose: bool = False) -> Solution:
    """Solve with Clarabel. Ctrl-C ends the solve after the current iteration and keeps it."""
    # Its KKT matrix is dense within each block, and it aborts the process when an allocation fails.
    clarabel = load_package("clarabel", sdp, settings, per_entry=200, per_pair=32)
    job = Job(sdp, settings, by_columns=False)
    form = job.form

    options = clarabel.DefaultSettings()
    options.verbose = bool(verbose)
    if settings.max_iterations is not None:
        options.max_iter = min(int(settings.max_iterations), 2**31 - 1)
    options.time_limit = float(settings.time_limit)
    options.max_threads = int(settings.threads)
    options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = float(settings.tolerance)
    reduced = float(settings.reduced_tolerance)
    options.reduced_tol_gap_abs = options.reduced_tol_gap_rel = options.reduced_tol_feas = reduced
    options.chordal_decomposition_enable = False  # completed Gram matrices need not be positive semidefinite

    cones = [clarabel.ZeroConeT(form.equality_count), clarabel.NonnegativeConeT(form.scalar_count)]
    cones += [clarabel.PSDTriangleConeT(order) for order in form.orders.tolist()]
    constant, matrix = form.weighted()
    quadratic = sparse.csc_matrix((sdp.variable_count, sdp.variable_count))
    with Interruption() as interruption, threadpool_limits(int(settings.threads)):
        try:
            solver = clarabel.DefaultSolver(quadratic, job.cost, sparse.csc_matrix(-matrix), constant, cones, options)
            solver.set_termination_callback(lambda _: interruption.requested)
            result = solver.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's panics have no importable class
                raise
            raise SolverError(f'Clarabel failed: {error}. Rescale the problem, or use solver="ipm".') from error
    claim = _CLAIMS.get(str(result.status), Status.STALLED)
    return job.solution(claim, np.array(result.x), np.array(result.z) / form.weights(), result.iterations)
