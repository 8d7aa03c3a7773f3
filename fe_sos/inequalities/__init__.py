"""Quadratic integral inequalities: the best parameters for which one holds, bracketed from both sides."""

# ruff: noqa: E402
from .._core import require_firedrake

require_firedrake(__name__)

from ..forms import at
from ._drive._driver import maximize, minimize
from ._drive._result import InequalityResult
from ._reading._for_all import ForAll
from ._reading._inequality import Even, IntegralInequality, Odd

__all__ = ["Even", "ForAll", "InequalityResult", "IntegralInequality", "Odd", "at", "maximize", "minimize"]
