"""Block semidefinite programs: the problem type, SDPA files and the solvers. Needs no Firedrake."""

from ._problem import Block, BlockFamily, BlockSDP
from ._settings import Settings
from ._solution import Solution, Status

__all__ = ["Block", "BlockFamily", "BlockSDP", "Settings", "Solution", "Status"]
