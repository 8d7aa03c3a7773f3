"""Block semidefinite programs: the problem type, SDPA files and the solvers. Needs no Firedrake."""

from ._build import alike_blocks, dense_family, from_entries
from ._certificate import (
    HUGE,
    cholesky_margin,
    dual_residual,
    last_pivots,
    make_semidefinite,
    proved_lower_bound,
    round_down,
)
from ._ipm import Iterate, Workspace, find_tree
from ._options import SolverChoice
from ._problem import Block, BlockFamily, BlockSDP
from ._proof import (
    NEGLIGIBLE_ROWS,
    ONE,
    Elimination,
    Matrix,
    Row,
    bits,
    corrected,
    definite,
    enclose,
    enclose_solution,
    float_rows,
    implied_rows,
    on_face,
    prove_lower_bound,
    proves_infeasible,
    proves_unbounded,
    symmetric_lu,
    value_of,
)
from ._sdpa import read_sdpa, write_sdpa
from ._settings import Settings
from ._solution import Solution, Status
from ._solve import check_solver, solve

__all__ = [
    "Block",
    "BlockFamily",
    "BlockSDP",
    "Iterate",
    "Settings",
    "Solution",
    "Status",
    "Workspace",
    "dense_family",
    "enclose_solution",
    "from_entries",
    "prove_lower_bound",
    "proved_lower_bound",
    "proves_infeasible",
    "proves_unbounded",
    "read_sdpa",
    "solve",
    "write_sdpa",
]
