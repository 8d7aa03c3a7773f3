"""Arithmetic that encloses the exact result: on arrays by midpoints, ends or discs, and on scalars by Arb's balls."""

from ._balls import Evaluator, compile_expression, precision, taylor_bounds
from ._discs import ANALYTIC, QUOTIENTS, Discs
from ._functions import FLOAT_FUNCTIONS, INTERVAL_FUNCTIONS, integer_power, real_power
from ._growth import Growth
from ._inexact import Inexact
from ._interval import Interval
from ._ranges import Range

__all__: list[str] = []
