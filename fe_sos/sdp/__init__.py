"""Block semidefinite programs: the problem type, SDPA files and the solvers. Needs no Firedrake."""

from ._build import dense_family, from_entries
from ._certificate import proved_lower_bound
from ._ipm import Iterate, Workspace
from ._problem import Block, BlockFamily, BlockSDP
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
    "from_entries",
    "proved_lower_bound",
    "read_sdpa",
    "solve",
    "write_sdpa",
]
