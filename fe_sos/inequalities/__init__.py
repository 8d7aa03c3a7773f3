"""Quadratic integral inequalities: the best parameters for which one holds, bracketed from both sides."""

from ..forms import at
from ._drive._driver import maximize, minimize
from ._drive._result import InequalityResult
from ._reading._for_all import ForAll
from ._reading._inequality import Even, IntegralInequality, Odd

__all__ = ["Even", "ForAll", "InequalityResult", "IntegralInequality", "Odd", "at", "maximize", "minimize"]
