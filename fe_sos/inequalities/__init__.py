"""Quadratic integral inequalities: the best parameters for which one holds, bracketed from both sides."""

from ..forms import at
from ._driver import maximize, minimize
from ._inequality import Even, IntegralInequality, Odd
from ._result import InequalityResult

__all__ = ["Even", "InequalityResult", "IntegralInequality", "Odd", "at", "maximize", "minimize"]
