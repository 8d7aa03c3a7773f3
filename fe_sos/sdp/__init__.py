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
from ._ipm import Iterate, Near, Resumed, Workspace, factor_flops, find_tree, order_unknowns
from ._options import Backend, SolverChoice
from ._problem import Block, BlockFamily, BlockSDP
from ._proof._bound import NEGLIGIBLE_ROWS, prove_lower_bound, proves_infeasible
from ._proof._correct import corrected, on_face
from ._proof._elimination import ONE, Elimination, Row, bits, float_rows, implied_rows, value_of
from ._proof._enclose import enclose, enclose_solution, symmetric_lu
from ._proof._entries import definite
from ._proof._exact import Matrix
from ._proof._primal import proves_unbounded
from ._sdpa import read_sdpa, write_sdpa
from ._settings import Settings
from ._solution import Solution, Status
from ._solve import solve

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
