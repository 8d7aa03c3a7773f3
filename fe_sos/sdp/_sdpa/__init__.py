"""Sparse SDPA files: minimize ``c @ x`` while ``sum(x_i F_i) - F_0`` is positive semidefinite."""

from ._read import read_sdpa
from ._write import write_sdpa

__all__ = ["read_sdpa", "write_sdpa"]
