"""From UFL to plain data: DOF maps, boundary conditions, bounds, and the energy as samples or as polynomials."""

from ._bounds import Ball, Bounds, read_bounds
from ._conditions import Clamped, read_conditions
from ._constraints import PSD, Constraint, Nonnegative, Zero
from ._degrees import Degree, Degrees, form_degree
from ._dofs import DofMap, dofs_for
from ._energy import ElementEnergy, explain_non_finite
from ._entities import cell_nodes, owned_cells
from ._integrals import read_integrals
from ._integrand import Integrand
from ._interval_arithmetic import SWITCH_ROUNDING, Arithmetic
from ._interval_mesh import NODAL, IntervalCells, basis_series, stored_components
from ._interval_reader import Reader
from ._interval_terms import (
    CONSTANT,
    VARYING,
    Expanded,
    Monomial,
    Operation,
    PointValue,
    Symbol,
    Terms,
    at,
    combine,
    operand_of,
    scaled,
)
from ._node_samples import sample_nodes
from ._numbers import constant_values, is_constant, is_uniform, set_constant, uniform_value
from ._points import NodalValues, lowered
from ._quadrature import exact_degree, with_exact_rules, with_fixed_quadrature
from ._samples import READ_ERROR, Samples, sample
from ._spaces import (
    CONTINUOUS,
    SMOOTH,
    boundary_set,
    check_function,
    depends_on,
    family,
    local_values,
    mesh_of,
    own_space,
    set_owned,
    shares_data,
)
from ._texts import describe
from ._transfer import transfer
from ._unknowns import Unknowns
from ._walking import ComponentWalker, Place, Terminals, Walker, collect, underived

__all__ = ["Ball", "Clamped"]
