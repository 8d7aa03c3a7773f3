"""An expression at the nodes of each cell, as polynomials in that cell's DOFs."""

from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import ufl
from FIAT.reference_element import make_lattice
from finat.element_factory import as_fiat_cell
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from ufl.algorithms import expand_derivatives
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from ..._core import Floats, InputError, Team
from ...polynomials import PolynomialBatch
from .._expressions._integrand import Integrand
from .._functions._dofs import DofMap
from .._functions._entities import owned_cells
from .._functions._spaces import SMOOTH, family, mesh_of
from ._expansion import check_expandable, expand
from ._integrals import check_form, unsided
from ._samples import Samples, tabulate
from ._tabulation import Tabulator

NOISE = 1e-13  # a basis function that vanishes at a node is tabulated as zero only to rounding


def lowered(expression: Any) -> Any:
    """With tensor algebra and derivatives expanded, as `Integrand` needs it."""
    return expand_derivatives(remove_complex_nodes(apply_algebra_lowering(expression)))


def read_pointwise(expression: Any, u: Any, team: Team) -> Integrand:
    """Collective."""
    expression, dx = ufl.as_ufl(expression), ufl.dx(mesh_of(u))
    check_form(expression * dx + ufl.inner(u, u) * dx, u, team)
    return Integrand(unsided(lowered(expression)), u)


def nodal_tabulator(integrand: Integrand, u: Any) -> Tabulator:
    """For the points of `NodalValues`. Collective."""
    degrees = [1 if family(part) in SMOOTH else np.max(part.ufl_element().degree()) for part in u.function_space()]
    return Tabulator(integrand, u, "cell", _nodes(mesh_of(u).ufl_cell(), int(max(degrees))), NOISE)


class NodalValues:
    """A scalar expression at the equispaced points of the highest degree in u's space, with each cell's derivatives.

    These are the vertices for degree one, Hermite and ``HCT-red``.
    """

    def __init__(self, expression: Any, u: Any, dofs: DofMap) -> None:
        self._integrand = read_pointwise(expression, u, dofs.team)
        check_expandable(self._integrand, u)
        self.degree: int = self._integrand.degree
        self._dofs = dofs
        self._tabulator = nodal_tabulator(self._integrand, u)

    def polynomials(self, centre: Floats, scale: Floats) -> list[PolynomialBatch]:
        """One polynomial for each node and owned cell, in z, where the variables are ``centre + scale * z``."""
        dofs, frame = self._dofs, self._dofs.frame(centre, scale)
        with np.errstate(all="ignore"):
            samples = tabulate(self._tabulator, owned_cells(mesh_of(dofs.u)), dofs)
            parts = [expand(_at_node(samples, node), *frame) for node in range(self._tabulator.points)]
        coefficients, errors = map(np.concatenate, zip(*parts, strict=True))
        if dofs.team.any(not np.isfinite([coefficients, errors]).all()):
            raise InputError("A constraint is NaN or infinite at a node. Check its data.")
        return [PolynomialBatch(np.tile(dofs.cell_variables, (len(parts), 1)), coefficients, self.degree, errors)]


def _at_node(samples: Samples, node: int) -> Samples:
    """With weights of one. An array that is the same at all nodes has only one, to which the index is clipped."""
    data = {index: values.take([node], axis=0, mode="clip") for index, values in samples.data.items()}
    jets = [jet._replace(basis=jet.basis.take([node], axis=1, mode="clip")) for jet in samples.jets]
    return replace(samples, weights=np.ones_like(samples.weights[:1]), data=data, jets=jets)


@cache
def _nodes(cell: Any, degree: int) -> QuadratureRule:
    points = _lattice(cell, degree)
    return QuadratureRule(PointSet(points), np.ones(len(points)), ref_el=as_fiat_cell(cell))


def _lattice(cell: Any, degree: int) -> Floats:
    if cell.is_simplex:
        vertices = as_fiat_cell(cell).vertices
        return np.array(make_lattice(vertices, degree) if degree else [np.mean(vertices, axis=0)])
    factors = cell.sub_cells if isinstance(cell, ufl.TensorProductCell) else [ufl.interval] * cell.topological_dimension
    return np.array([np.concatenate(parts) for parts in product(*(_lattice(factor, degree) for factor in factors))])
