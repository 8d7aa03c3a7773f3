"""Global minimization with proof for Firedrake: a UFL energy in, a Function and a true bracket out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import check, sdp
    from ._core import InputError, SolverError
    from .forms import PSD, Ball, Clamped, Nonnegative, Zero
    from .minimization import (
        ContinuousResult,
        MinimizationProblem,
        MinimizationResult,
        MinimizationSolver,
        certify,
        continuous_bounds,
        minimize,
        refine,
        verify,
    )

__version__ = "0.1.0"

__all__ = [
    "PSD",
    "Ball",
    "Clamped",
    "ContinuousResult",
    "InputError",
    "MinimizationProblem",
    "MinimizationResult",
    "MinimizationSolver",
    "Nonnegative",
    "SolverError",
    "Zero",
    "certify",
    "check",
    "continuous_bounds",
    "minimize",
    "refine",
    "sdp",
    "verify",
]

_PACKAGES = {"check", "sdp", "scm", "inequalities", "timevarying", "hilbert"}
_FROM_FORMS = {"Ball", "Clamped", "PSD", "Nonnegative", "Zero"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the parts that need no Firedrake work without it, and `check` without SciPy."""
    if name in _PACKAGES:
        return import_module(f".{name}", __name__)
    if name in ("InputError", "SolverError"):
        return getattr(import_module("._core", __name__), name)
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module("._core", __name__).require_firedrake(f"fe_sos.{name}")
    return getattr(import_module(".forms" if name in _FROM_FORMS else ".minimization", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
