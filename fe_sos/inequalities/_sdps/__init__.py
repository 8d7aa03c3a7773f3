"""Solve a relaxation, and check its answer apart from the solver."""
