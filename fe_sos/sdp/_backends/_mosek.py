"""MOSEK, a commercial interior-point solver.

MOSEK does not dualize an SDP, and its work grows with the number of constraints. So the task is our dual, with the Gram
matrices as unknowns and one constraint per variable: minimize ``<F_0, X> - rhs @ multipliers``. The multipliers of its
constraints are ``-y``.
"""

import math
import sys
from typing import Any

import numpy as np
from scipy import sparse

from ..._core import Interruption, SolverError
from .._problem import BlockSDP
from .._settings import Settings
from .._solution import Solution, Status
from ._common import Job, load_package

_FINEST = 1e-14  # the least tolerance that MOSEK accepts for all its measures


def solve(sdp: BlockSDP, settings: Settings, verbose: bool = False) -> Solution:
    """Solve with MOSEK, which needs a licence. Ctrl-C ends the solve at the next callback and keeps the iterate."""
    mosek = load_package("mosek", sdp, settings, per_entry=100)
    job = Job(sdp, settings, by_columns=True)
    try:
        with mosek.Task() as task, Interruption() as interruption:
            fill_task(mosek, task, job, settings)
            if verbose:
                task.set_Stream(mosek.streamtype.log, sys.stdout.write)
            task.set_Progress(lambda _: int(interruption.requested))
            return read_solution(mosek, task, job, task.optimize())
    except mosek.Error as error:
        if "license" in str(error.errno):
            raise SolverError(
                f"MOSEK has no valid licence: {error.msg.strip()} Put one in ~/mosek/mosek.lic or name it in "
                'MOSEKLM_LICENSE_FILE, or use solver="ipm".'
            ) from error
        raise SolverError(f'MOSEK failed: {error.msg.strip()} Try solver="ipm".') from error


def fill_task(mosek: Any, task: Any, job: Job, settings: Settings) -> None:
    """State the problem and the settings in an empty task. This needs no licence."""
    form = job.form
    scalars, constraints = form.first_triangle, len(job.cost)
    task.putobjsense(mosek.objsense.minimize)
    task.appendcons(constraints)
    task.putconboundslice(0, constraints, [mosek.boundkey.fx] * constraints, job.cost, job.cost)
    task.appendvars(scalars)
    task.putvarboundsliceconst(0, form.equality_count, mosek.boundkey.fr, -math.inf, math.inf)
    task.putvarboundsliceconst(form.equality_count, scalars, mosek.boundkey.lo, 0.0, math.inf)
    task.appendbarvars(form.orders.astype(np.int32))

    linear = sparse.coo_array(form.terms[:scalars])
    variable, constraint, costs = linear.row.astype(np.int32), linear.col.astype(np.int32) - 1, linear.col == 0
    task.putclist(variable[costs], linear.data[costs])
    task.putaijlist(constraint[~costs], variable[~costs], linear.data[~costs])

    square = sparse.coo_array(form.terms[scalars:])
    places = np.array(form.locate(scalars + square.row.astype(np.int64)), np.int32)
    constraint, costs = square.col.astype(np.int32) - 1, square.col == 0
    task.putbarcblocktriplet(*(index[costs] for index in places), square.data[costs])
    task.putbarablocktriplet(constraint[~costs], *(index[~costs] for index in places), square.data[~costs])

    task.putintparam(mosek.iparam.optimizer, mosek.optimizertype.intpnt)
    task.putintparam(mosek.iparam.intpnt_basis, mosek.basindtype.never)
    task.putintparam(mosek.iparam.num_threads, int(settings.threads))
    if settings.max_iterations is not None:
        task.putintparam(mosek.iparam.intpnt_max_iterations, min(int(settings.max_iterations), 2**31 - 1))
    if math.isfinite(settings.time_limit):
        task.putdouparam(mosek.dparam.optimizer_max_time, float(settings.time_limit))
    for measure in ("pfeas", "dfeas", "rel_gap"):
        for prefix in ("intpnt_co_tol_", "intpnt_tol_"):  # the second is for a problem without matrices
            task.putdouparam(getattr(mosek.dparam, prefix + measure), max(float(settings.tolerance), _FINEST))


def read_solution(mosek: Any, task: Any, job: Job, termination: Any) -> Solution:
    """The solution in a task whose optimization ended with this code."""
    form, interior = job.form, mosek.soltype.itr
    limits = {
        mosek.rescode.trm_max_iterations: Status.ITERATION_LIMIT,
        mosek.rescode.trm_max_time: Status.TIME_LIMIT,
        mosek.rescode.trm_user_callback: Status.INTERRUPTED,
    }
    claims = {
        mosek.solsta.optimal: Status.SOLVED,
        mosek.solsta.prim_infeas_cer: Status.UNBOUNDED,  # its primal is our dual
        mosek.solsta.dual_infeas_cer: Status.INFEASIBLE,
    }
    claim = limits.get(termination, Status.STALLED)
    y, dual = np.zeros(len(job.cost)), np.zeros(form.row_count)
    if task.solutiondef(interior):
        claim = claims.get(task.getsolsta(interior), claim)
        y = -np.array(task.gety(interior), float)
        dual[: form.first_triangle] = task.getxx(interior)
        if len(form.orders):
            entries = form.row_count - form.first_triangle
            dual[form.first_triangle :] = task.getbarxslice(interior, 0, len(form.orders), entries)
    return job.solution(claim, y, dual, task.getintinf(mosek.iinfitem.intpnt_iter))
