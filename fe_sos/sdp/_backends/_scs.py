"""SCS, a first-order solver: cheap iterations, but many of them."""

import math
import signal
import threading

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..._core import Interruption, SolverError
from .._problem import BlockSDP
from .._settings import Settings
from .._solution import Solution, Status
from ._common import Job, load_package

_DEFAULT_ITERATIONS = 100_000


def solve(sdp: BlockSDP, settings: Settings, verbose: bool = False) -> Solution:
    """Solve with SCS. On Ctrl-C it discards its iterate, so the interrupted solution is zero."""
    scs = load_package("scs", sdp, settings, per_entry=300)
    job = Job(sdp, settings, by_columns=True)
    form = job.form
    limit = _DEFAULT_ITERATIONS if settings.max_iterations is None else min(int(settings.max_iterations), 2**31 - 1)
    if limit == 0:
        return job.solution(Status.ITERATION_LIMIT, np.zeros(sdp.variable_count), np.zeros(form.row_count), 0)

    constant, matrix = form.weighted()
    cost, zeros = job.cost, form.equality_count
    padding = int(matrix.nnz == 0)
    if padding:  # SCS refuses an empty matrix, so put first a variable that an equality fixes at zero
        matrix = sparse.block_diag([sparse.eye(1), matrix])
        constant, cost, zeros = np.append(0.0, constant), np.append(0.0, cost), zeros + 1
    with Interruption() as interruption, threadpool_limits(int(settings.threads)):
        try:
            result = scs.SCS(
                {"A": sparse.csc_matrix(-matrix), "b": constant, "c": cost},
                {"z": zeros, "l": form.scalar_count, "s": form.orders.tolist()},
                verbose=bool(verbose),
                max_iters=limit,
                eps_abs=float(settings.tolerance),
                eps_rel=float(settings.tolerance),
                time_limit_secs=float(settings.time_limit) if math.isfinite(settings.time_limit) else 0.0,
            ).solve()
        except ValueError as error:
            raise SolverError(f'SCS failed: {error}. Rescale the problem, or use solver="ipm".') from error
        info = result["info"]
        # SCS takes the signal for itself, so pass it on: a loop around this solve must stop too.
        swallowed = info["status_val"] == scs.SIGINT and not interruption.requested
        if swallowed and threading.current_thread() is threading.main_thread():
            signal.raise_signal(signal.SIGINT)
        interrupted = interruption.requested

    claims = {
        scs.SOLVED: Status.SOLVED,
        scs.INFEASIBLE: Status.INFEASIBLE,
        scs.UNBOUNDED: Status.UNBOUNDED,
        scs.SIGINT: Status.INTERRUPTED,
    }
    # At a limit SCS reports its best guess, as "inaccurate", however far off that is.
    if interrupted:
        claim = Status.INTERRUPTED
    elif info["status_val"] in claims:
        claim = claims[info["status_val"]]
    elif info["iter"] >= limit:
        claim = Status.ITERATION_LIMIT
    else:
        claim = Status.TIME_LIMIT if "time_limit" in info["status"] else Status.STALLED
    return job.solution(claim, result["x"][padding:], result["y"][padding:] / form.weights(), max(info["iter"], 0))
