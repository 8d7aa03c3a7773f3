"""From UFL to plain data: DOF maps, boundary conditions, bounds, and the energy as samples or as polynomials."""

from ._bounds import Ball, Bounds, read_bounds
from ._conditions import Clamped, read_conditions
from ._constraints import PSD, Constraint, Nonnegative, Zero
from ._dofs import DofMap, dofs_for
from ._energy import ElementEnergy, explain_non_finite
from ._entities import cell_nodes, owned_cells
from ._indexing import picked
from ._integrals import read_integrals
from ._integrand import Integrand, describe
from ._interval import (
    CONSTANT,
    MAX_DATA_DEGREE,
    VARYING,
    Monomial,
    Operation,
    PointValue,
    Reader,
    Symbol,
    Terms,
    at,
    combine,
    operand_of,
)
from ._interval_mesh import NODAL, IntervalCells, basis_series, stored_components
from ._node_samples import sample_nodes
from ._points import NodalValues, lowered
from ._quadrature import exact_degree, with_exact_rules, with_fixed_quadrature
from ._samples import READ_ERROR, JetTable, Samples, sample
from ._spaces import CONTINUOUS, SMOOTH, depends_on, family, local_values, mesh_of, set_owned, shares_data
from ._transfer import transfer
from ._unknowns import Unknowns

__all__ = ["Ball", "Clamped"]
