"""Parametric linear matrix inequalities and inf-sup constants by the successive constraint method. See docs/scm.md.

The method is that of R. O'Connor, "A successive constraint approach to solving parameter-dependent linear matrix
inequalities". A saved model loads and answers without Firedrake, PETSc or MPI.
"""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from .._core import require_firedrake
from ..spectral import RankOne
from ._answer import Answer, Answers
from ._drive._model import GreedyStep, ReducedModel, load

if TYPE_CHECKING:
    from ._drive._inf_sup import ParametricInfSup
    from ._drive._lmi import ParametricLMI

__all__ = ["Answer", "Answers", "GreedyStep", "ParametricInfSup", "ParametricLMI", "RankOne", "ReducedModel", "load"]


def __getattr__(name: str) -> Any:
    """Import the full-order side on first use, since it starts PETSc and MPI."""
    if name not in ("ParametricLMI", "ParametricInfSup"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if find_spec("slepc4py") is None or find_spec("firedrake") is None:
        raise ImportError(
            f"{name} needs Firedrake and SLEPc, which are not installed. Start the command with ./run in a "
            "checkout of fe_sos. fe_sos.scm.load works without them."
        )
    require_firedrake(name)
    from ._drive._inf_sup import ParametricInfSup
    from ._drive._lmi import ParametricLMI

    return ParametricLMI if name == "ParametricLMI" else ParametricInfSup
