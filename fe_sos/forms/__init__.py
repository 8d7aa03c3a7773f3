"""From UFL to plain data: DOF maps, boundary conditions, bounds, and the energy as samples or as polynomials."""

from ._constraints import PSD, Constraint, Nonnegative, Zero
from ._discrete._energy import ElementEnergy, explain_non_finite
from ._discrete._integrals import read_integrals
from ._discrete._node_samples import sample_nodes
from ._discrete._points import NodalValues, lowered
from ._discrete._quadrature import exact_degree, with_exact_rules, with_fixed_quadrature
from ._discrete._samples import READ_ERROR, Samples, sample
from ._expressions._degrees import Degree, Degrees, form_degree
from ._expressions._integrand import Integrand
from ._expressions._numbers import constant_values, is_constant, is_uniform, set_constant, uniform_value
from ._expressions._texts import describe
from ._expressions._walking import ComponentWalker, Place, Terminals, Walker, collect, underived
from ._functions._bounds import Ball, Bounds, read_bounds
from ._functions._conditions import Clamped, read_conditions
from ._functions._dofs import DofMap, dofs_for
from ._functions._entities import cell_nodes, entanglement, owned_cells
from ._functions._pictures import pictures
from ._functions._simplices import CROUZEIX_RAVIART, MORLEY, Simplices, is_simplicial, nodes_of
from ._functions._spaces import (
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
    space_of,
)
from ._functions._transfer import transfer
from ._functions._unknowns import Unknowns
from ._interval._interval_arithmetic import Arithmetic, cell_sizes
from ._interval._interval_data import stored_pieces, with_ends
from ._interval._interval_mesh import NODAL, IntervalCells, basis_series, stored_components
from ._interval._interval_reader import Reader
from ._interval._interval_terms import (
    CONSTANT,
    VARYING,
    Expanded,
    Monomial,
    Operation,
    PointValue,
    Symbol,
    at,
    combine,
    operand_of,
    scaled,
)

__all__ = ["Ball", "Clamped"]
