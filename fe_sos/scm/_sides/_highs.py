"""Small dense linear programs, solved by HiGHS."""

import threading
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from ..._core import Floats

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,  # the callers scale, so that the tolerances mean what they expect
    "primal_feasibility_tolerance": 1e-10,  # these three are the least that HiGHS accepts
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "simplex_iteration_limit": 100_000,
}
_STATUSES = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}
_NOTHING = np.zeros(0)
_per_thread = threading.local()


@dataclass(frozen=True)
class Outcome:
    """The status is "optimal", "infeasible", "unbounded" or "failed". Only the first has a point and multipliers."""

    status: str
    point: Floats
    multipliers: Floats


def solve_lp(cost: Floats, matrix: Floats, row_low: Floats, row_high: Floats, low: Floats, high: Floats) -> Outcome:
    """Minimize ``cost @ z`` with ``row_low <= matrix @ z <= row_high`` and ``low <= z <= high``."""
    highs = _solver()
    rows, columns = matrix.shape
    starts = np.arange(0, matrix.size, rows, dtype=np.int32)
    indices = np.arange(matrix.size, dtype=np.int32) % rows
    by_columns, minimize, continuous = 1, 1, np.zeros(columns, np.int32)
    status = "failed"
    if np.isfinite(matrix.sum() + cost.sum()) and (row_low <= row_high).all():
        header = columns, rows, matrix.size, by_columns, minimize, 0.0
        passed = highs.passModel(
            *header, cost, low, high, row_low, row_high, starts, indices, matrix.T.ravel(), continuous
        )
        if passed != highspy.HighsStatus.kError and highs.run() != highspy.HighsStatus.kError:
            status = _STATUSES.get(highs.getModelStatus(), "failed")
    if status != "optimal":
        return Outcome(status, _NOTHING, _NOTHING)
    solution = highs.getSolution()
    return Outcome(status, np.array(solution.col_value), np.array(solution.row_dual))


def _solver() -> Any:
    """Making a solver costs more than one of these programs, so each thread keeps one."""
    if not hasattr(_per_thread, "highs"):
        _per_thread.highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            _per_thread.highs.setOptionValue(name, value)
    return _per_thread.highs
