"""The outer product of a linear form with itself."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class RankOne:
    """The bilinear form ``l(u) * l(v)``. Only the vector is ever stored.

    Parameters
    ----------
    functional
        l, as a linear UFL form, a Cofunction, a PETSc Vec or a NumPy vector.
    """

    functional: Any
