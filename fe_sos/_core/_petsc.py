"""PETSc for the packages that must also load without it."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from ._arrays import Floats
from ._parallel import Team


class _ImportedOnUse:
    def __getattr__(self, name: str) -> Any:
        return getattr(import_module("petsc4py.PETSc"), name)


PETSc: Any = _ImportedOnUse()


def upper_triangle(team: Team, size: int | None, total: int, rows: np.ndarray, columns: np.ndarray) -> Any:
    """A matrix with ``size`` rows here, whose ``setValuesCOO`` adds up one value for each listed entry. Collective.

    An entry of the lower triangle goes to its mirror image, and one with a negative index is dropped.
    """
    matrix = PETSc.Mat().create(team.comm if team.size > 1 else PETSc.COMM_SELF)
    matrix.setSizes(((size, total),) * 2)
    matrix.setType("aij")
    matrix.setPreallocationCOO(*(pick(rows, columns, dtype=PETSc.IntType) for pick in (np.minimum, np.maximum)))
    return matrix


def free_dropped_objects(team: Team) -> None:
    """On several ranks, PETSc's objects wait for this after Python has dropped them. Collective."""
    if team.size == 1:
        return
    from mpi4py import MPI

    if team.comm.Compare(PETSc.COMM_WORLD.tompi4py()) != MPI.UNEQUAL:
        _keep_the_world()
    PETSc.garbage_cleanup(team.comm)


@cache
def _keep_the_world() -> None:
    """Leave one object on the world's communicator for good, and a list of garbage beside it. Collective.

    PETSc frees its copy of a communicator with a rank's last object. At exit only the ranks that still have the copy
    and the list collect garbage, so one stray object would make its rank wait for the others forever.
    """
    PETSc.Vec().create(PETSc.COMM_WORLD).incRef()
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)


class OnArrays:
    """Calls an ``operation(input, output)`` on a matrix's vectors, with this rank's entries as arrays."""

    def __init__(self, matrix: Any) -> None:
        self._input, self._output = matrix.createVecs()

    def __call__(self, operation: Callable[[Any, Any], Any], values: Floats | float) -> Floats:
        self._input.array[:] = values
        operation(self._input, self._output)
        return self._output.array_r.copy()
