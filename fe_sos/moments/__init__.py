"""Cliques, moment relaxations, their certificates and their minimizers. Internal: nothing here is public.

A bound rests on `_certificate` and `_tightening`, and on the relaxation being one: `_program`, `_index`, `_families`
and `_relaxation`. Any cliques give a true bound, and `_extraction` only suggests points.
"""

from ._certificate import lower_bound
from ._cliques import (
    Cliques,
    chordal,
    containments,
    count_kinds,
    incidence,
    joined,
    matching,
    maximal,
    patches,
    tables_by_width,
    widths,
)
from ._extraction import Measure
from ._positivity import least_eigenvalue
from ._program import Constraints, PolynomialProgram
from ._relaxation import BlockOrigin, Relaxation, RowOrigins, least_memory
from ._tightening import tighten

__all__: list[str] = []
