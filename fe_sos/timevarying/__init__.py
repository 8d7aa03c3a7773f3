"""Time-varying SDPs: the best trajectory that is feasible at every instant, and how far from optimal it can be."""

# ruff: noqa: E402
from .._core import require_firedrake

require_firedrake(__name__)

from ..forms import at
from ._drive._optimize import maximize, minimize
from ._result import Round, Status, TimeVaryingResult
from ._statement._expressions import running_integral

__all__ = ["Round", "Status", "TimeVaryingResult", "at", "maximize", "minimize", "running_integral"]
