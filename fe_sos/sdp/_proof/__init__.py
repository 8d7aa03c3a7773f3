"""Proofs about a block SDP that assume nothing of the solver, nor of the size of the variables."""

from ._bound import prove_lower_bound, proves_infeasible
from ._enclose import enclose_solution
from ._primal import proves_unbounded

__all__ = ["enclose_solution", "prove_lower_bound", "proves_infeasible", "proves_unbounded"]
