"""Check a certificate of fe_sos in exact and ball arithmetic.

This folder needs only NumPy and python-flint, and works when it is copied out alone: ``python -m check FILE``.
Read it in this order: `_archive`, `_exact`, `_problem`, `_lower`, `_factor`, `_upper`. Only terms beyond squares need
`_curves` and `_intervals`. Integral inequalities need only `_archive` and `_inequalities`.
"""

from ._archive import VERSION, Arrays, Invalid
from ._certificate import Certificate, read
from ._exact import ONE, Box, Exact, Polynomials, distinct, padded
from ._factor import FACTOR_BITS, WIDEST_PANEL
from ._inequalities import MOST_FIELDS, MOST_MODES, Inequalities, Inequality, by_parts
from ._lower import Proof, lower_bound
from ._problem import Problem
from ._upper import upper_bound

__all__ = ["Certificate", "Invalid", "read"]
