"""Global minimization of energies, with a lower bound from curvature or from sparse moment relaxations."""

from ._certify import certify
from ._continuous import ContinuousResult, continuous_bounds
from ._problem import MinimizationProblem
from ._refine import refine
from ._results import MinimizationResult
from ._solver import MinimizationSolver, minimize
from ._verify import verify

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
