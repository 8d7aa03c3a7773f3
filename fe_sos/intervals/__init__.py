"""Arithmetic that encloses the exact result: on arrays by midpoints, ends or discs, and on scalars by Arb's balls."""

from ._balls import Evaluator as Evaluator
from ._balls import compile_expression as compile_expression
from ._balls import precision as precision
from ._balls import taylor_bounds as taylor_bounds
from ._discs import Discs as Discs
from ._discs import disc_function as disc_function
from ._discs import disc_power as disc_power
from ._discs import disc_product as disc_product
from ._functions import FLOAT_FUNCTIONS as FLOAT_FUNCTIONS
from ._functions import INTERVAL_FUNCTIONS as INTERVAL_FUNCTIONS
from ._functions import integer_power as integer_power
from ._functions import real_power as real_power
from ._growth import Growth as Growth
from ._inexact import ERROR_SLACK as ERROR_SLACK
from ._inexact import ROUNDOFF as ROUNDOFF
from ._inexact import Inexact as Inexact
from ._interval import Interval as Interval

__all__: list[str] = []
