"""Global minimization with proof for Firedrake: a UFL energy in, a Function and a true bracket out."""

from ._errors import InputError, SolverError

__all__ = ["InputError", "SolverError"]
