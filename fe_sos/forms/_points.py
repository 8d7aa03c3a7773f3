"""An expression at the nodes of each cell, as polynomials in that cell's DOFs."""

from dataclasses import replace
from functools import cache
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

from .._arrays import Floats
from .._errors import InputError
from ..polynomials import PolynomialBatch
from ._dofs import DofMap
from ._expansion import expand
from ._integrals import _check_derivatives, _check_form
from ._integrand import Integrand
from ._spaces import SMOOTH, family, mesh_of
from ._tabulation import Tabulator

_NOISE = 1e-13  # a basis function that vanishes at a node is tabulated as zero only to rounding


def lowered(expression: Any) -> Any:
    """With tensor algebra and derivatives expanded, as `Integrand` needs it."""
    return expand_derivatives(remove_complex_nodes(apply_algebra_lowering(expression)))


class NodalValues:
    """A scalar expression at the equispaced points of the highest degree in u's space, with each cell's derivatives.

    These are the vertices for degree one, Hermite and ``HCT-red``.
    """

    def __init__(self, expression: Any, u: Any, dofs: DofMap) -> None:
        mesh, space = mesh_of(u), u.function_space()
        _check_form(ufl.as_ufl(expression) * ufl.dx(mesh) + ufl.inner(u, u) * ufl.dx(mesh), u, dofs.team)
        self._integrand = Integrand(lowered(expression), u)
        _check_derivatives(self._integrand, u)
        self.degree: int = self._integrand.degree
        self._dofs = dofs
        spacing = max(1 if family(part) in SMOOTH else part.ufl_element().degree() for part in space)
        self._tabulator = Tabulator(self._integrand, space, mesh, "cell", _nodes(mesh.ufl_cell(), spacing))

    def polynomials(self, centre: Floats, scale: Floats) -> list[PolynomialBatch]:
        """One polynomial for each node and owned cell, in z, where the variables are ``centre + scale * z``."""
        dofs = self._dofs
        cell_centre = dofs.cell_values(centre)
        cell_scale = np.append(scale, 0.0)[dofs.cell_variables] * dofs.cell_factors
        with np.errstate(all="ignore"):
            table = self._tabulator.tabulate(np.arange(len(cell_centre)))
            sizes = np.abs(table.basis).max(axis=(2, 3), keepdims=True, initial=0)
            table.basis[np.abs(table.basis) <= _NOISE * sizes] = 0
            ones, parts = np.ones((len(cell_centre), 1)), []
            for node in range(table.weights.shape[1]):
                single = replace(table, weights=ones, data=table.data[..., [node]], basis=table.basis[..., [node]])
                parts.append(expand(self._integrand, single, cell_centre, cell_scale))
        coefficients, errors = map(np.concatenate, zip(*parts, strict=True))
        if dofs.team.any(not np.isfinite([coefficients, errors]).all()):
            raise InputError("A constraint is NaN or infinite at a node. Check its data.")
        return [PolynomialBatch(np.tile(dofs.cell_variables, (len(parts), 1)), coefficients, self.degree, errors)]


@cache
def _nodes(cell: Any, degree: int) -> QuadratureRule:
    reference = as_fiat_cell(cell)
    if cell.is_simplex:
        points = np.array(make_lattice(reference.vertices, degree) if degree else [np.mean(reference.vertices, axis=0)])
    else:
        line = np.linspace(0, 1, degree + 1) if degree else np.array([0.5])
        points = line[np.array(list(np.ndindex((len(line),) * cell.topological_dimension)))]
    return QuadratureRule(PointSet(points), np.ones(len(points)), ref_el=reference)
