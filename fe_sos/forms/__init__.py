"""From UFL to polynomials: DOF maps, boundary conditions, bounds and the energy of each cell."""

from ._bounds import Ball
from ._bounds import Bounds as Bounds
from ._bounds import read_bounds as read_bounds
from ._conditions import Clamped
from ._dofs import DofMap as DofMap
from ._energy import ElementEnergy as ElementEnergy
from ._transfer import transfer as transfer

__all__ = ["Ball", "Clamped"]
