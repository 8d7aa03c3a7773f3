"""Cliques, moment relaxations, their certificates and their minimizers. Internal: nothing here is public.

A bound rests on `_certificate`, `_cells` and `_tightening`, and on the relaxation being one: `_program`, `_index`,
`_symmetry`, `_families` and `_relaxation`. Any cliques and any rows from `_thinning` give a true bound. `_normal_form`
only suggests multipliers, and `_extraction` points.
"""

from ._blur import blur, point_moments
from ._cells import cellwise_bound
from ._certificate import lower_bound
from ._cliques import (
    Cliques,
    chordal,
    containments,
    count_kinds,
    homes,
    incidence,
    joined,
    matching,
    maximal,
    maximal_rows,
    partition,
    patches,
    solve_work,
    stacked,
    tables_by_width,
    widths,
)
from ._extraction import Measure
from ._positivity import least_eigenvalue
from ._program import Constraints, PolynomialProgram
from ._relaxation import BlockOrigin, Relaxation, RowOrigins, least_memory
from ._symmetry import sign_parities
from ._thinning import Thinning
from ._tightening import tighten
from ._weakening import Weakening

__all__: list[str] = []
