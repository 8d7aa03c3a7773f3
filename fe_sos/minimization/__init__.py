"""Global minimization of energies, with a lower bound from curvature or from sparse moment relaxations."""

# ruff: noqa: E402
from .._core import require_firedrake

require_firedrake(__name__)

from ._continuous import ContinuousResult, continuous_bounds
from ._drive._certify import certify
from ._drive._refine import refine
from ._drive._solver import MinimizationSolver, minimize
from ._drive._verify import verify
from ._report._results import MinimizationResult
from ._statement._problem import MinimizationProblem

__all__ = [
    "ContinuousResult",
    "MinimizationProblem",
    "MinimizationResult",
    "MinimizationSolver",
    "certify",
    "continuous_bounds",
    "minimize",
    "refine",
    "verify",
]
