"""The two errors that fe_sos raises, and the signal that gives up a stage."""

from importlib import import_module
from importlib.util import find_spec


class InputError(ValueError):
    """The problem or an option is malformed, or too large. The message names the cause and the remedy.

    Examples
    --------
    >>> import fe_sos
    >>> try:
    ...     fe_sos.sdp.Settings(tolerance=-1)
    ... except fe_sos.InputError as error:
    ...     print(error)
    tolerance must be a positive number below 1, not -1.
    """


class SolverError(RuntimeError):
    """A solve yielded nothing that can be reported. A gap that stays open is no error.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1)).assign(1)
    >>> try:
    ...     fe_sos.refine(-(u**4) * dx, u)
    ... except fe_sos.SolverError as error:
    ...     print(error)
    Newton's method diverged: the energy has no lower bound. Give bounds.
    """


class Stopped(Exception):
    """Gives up a stage of work. Its driver catches this, and goes on with what it had."""


def require_firedrake(name: str) -> None:
    """Import it, or say that it is missing. It must be the one to start PETSc, or command-line options are lost."""
    if find_spec("firedrake") is None:
        raise ImportError(
            f"{name} needs Firedrake, which is not installed. Activate a Firedrake environment, or start the "
            "command with ./run in a checkout of fe_sos. fe_sos.sdp works without it."
        )
    import_module("firedrake")
