"""Proofs about a block SDP that assume nothing of the solver, nor of the size of the variables."""
