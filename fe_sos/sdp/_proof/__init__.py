"""Proofs about a block SDP that assume nothing of the solver, nor of the size of the variables."""

from ._bound import NEGLIGIBLE_ROWS, prove_lower_bound, proves_infeasible
from ._correct import corrected, on_face
from ._elimination import ONE, Elimination, Row, bits, float_rows, implied_rows, value_of
from ._enclose import enclose, enclose_solution, symmetric_lu
from ._entries import definite
from ._exact import Matrix
from ._primal import proves_unbounded

__all__: list[str] = []
