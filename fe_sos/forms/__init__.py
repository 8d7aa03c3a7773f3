"""From UFL to plain data: DOF maps, boundary conditions, bounds, and the energy as samples or as polynomials."""

from ._bounds import Ball
from ._bounds import Bounds as Bounds
from ._bounds import read_bounds as read_bounds
from ._conditions import Clamped
from ._dofs import DofMap as DofMap
from ._dofs import dofs_for as dofs_for
from ._energy import ElementEnergy as ElementEnergy
from ._energy import explain_non_finite as explain_non_finite
from ._integrand import Integrand as Integrand
from ._node_samples import sample_nodes as sample_nodes
from ._samples import READ_ERROR as READ_ERROR
from ._samples import JetTable as JetTable
from ._samples import Samples as Samples
from ._samples import sample as sample
from ._transfer import transfer as transfer

__all__ = ["Ball", "Clamped"]
