"""Firedrake's own weights, data and basis functions at the quadrature points of an integral."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import finat.ufl
import firedrake as fd
import numpy as np
import ufl
from finat.element_factory import as_fiat_cell
from tsfc.driver import preprocess_parameters
from tsfc.kernel_interface.common import set_quad_rule
from ufl.algorithms.apply_integral_scaling import apply_integral_scaling

from .._arrays import Floats, Ints
from .._errors import InputError
from ._integrand import Integrand, Jet
from ._spaces import cell_dofs, owned_dofs, set_owned


@dataclass(frozen=True)
class Table:
    """Values at the quadrature points of some cells or facets, the *entities*."""

    weights: Floats  # (entities, points), with the Jacobian
    data: Floats  # (data, entities, points)
    basis: Floats  # (jets, entities, local DOFs, points)

    def __getitem__(self, entities: slice) -> "Table":
        return Table(self.weights[entities], self.data[:, entities], self.basis[:, entities])


def quadrature_rule(integral: Any, coefficients: Sequence[Any]) -> Any:
    """The rule that TSFC picks for a grouped integral with its estimated degree, in a kernel with these Functions."""
    mesh = integral.ufl_domain()
    metadata = apply_integral_scaling(integral).metadata()  # adds the degree of the Jacobian to the estimate
    parameters = preprocess_parameters(dict(fd.parameters["form_compiler"])) | metadata
    try:
        set_quad_rule(parameters, mesh.ufl_cell(), integral.integral_type(), [mesh.coordinates, *coefficients])
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"The quadrature of an integral is invalid. Check its degree and scheme: {error}") from error
    return parameters["quadrature_rule"]


class Tabulator:
    """Reads values at quadrature points by assembling them against test functions that are 1 at one point each.

    The kernel depends only on the form's signature, so equal forms share it through Firedrake's caches.
    """

    def __init__(self, integrand: Integrand, space: Any, mesh: Any, integral_type: str, rule: Any) -> None:
        self._mesh, self._on_facets = mesh, integral_type != "cell"
        self._interior, self._sides = integral_type == "interior_facet", [jet.side for jet in integrand.jets]
        self._data_count, self._jet_count = len(integrand.data), len(integrand.jets)
        self._points = len(rule.point_set.points)
        # In the broken space, one assembly tabulates the same local basis function on all cells.
        self._probe = fd.Function(space.broken_space())
        broken = self._probe.function_space()
        self._probe_dofs = np.searchsorted(owned_dofs(broken), cell_dofs(broken))
        jets = [_derivative(self._probe, jet) for jet in integrand.jets]
        jets = [jet("+-"[side]) for jet, side in zip(jets, self._sides, strict=True)] if self._interior else jets
        columns = [1, *integrand.data, *jets]
        if self._on_facets and mesh.topological_dimension == 1:
            # TSFC forgets to pass the facet's number if only the test function needs it.
            position = ufl.SpatialCoordinate(mesh)[0]
            columns.append(position("+") if self._interior else position)

        cell = as_fiat_cell(mesh.ufl_cell())
        rule = copy(rule)
        rule.ref_el = cell.construct_subelement(mesh.topological_dimension - 1) if self._on_facets else cell
        rule.ufl_signature = repr(rule)  # how UFL identifies it in metadata
        name = "Boundary Quadrature" if self._on_facets else "Quadrature"
        # Broken, or neighbouring cells would share the points on their boundaries.
        element = finat.ufl.BrokenElement(finat.ufl.FiniteElement(name, mesh.ufl_cell(), 0, quad_scheme=rule))
        self._target = fd.VectorFunctionSpace(mesh, element, dim=len(columns))
        measure = ufl.Measure(integral_type, domain=mesh, metadata={"quadrature_rule": rule, "mode": "spectral"})
        test = fd.TestFunction(self._target)
        self._form = ufl.inner(ufl.as_vector(columns), test("+") if self._interior else test) * measure

    @property
    def _facets(self) -> Any:
        return self._mesh.interior_facets if self._interior else self._mesh.exterior_facets

    def cells(self, entities: Ints) -> Ints:
        """Per entity the cell that it lies in, or the two that it joins."""
        return self._facets.facet_cell[entities].astype(np.int64) if self._on_facets else entities[:, None]

    def tabulate(self, entities: Ints) -> Table:
        """The table of these owned cells or facets, with the current data. Collective."""
        nodes = self._nodes(entities)
        output = fd.Cofunction(self._target.dual())
        width = self._probe_dofs.shape[1]
        basis = np.zeros((self._jet_count, len(entities), (1 + self._interior) * width, self._points))
        for dof in range(width if self._jet_count else 1):
            unit = np.zeros(self._probe_dofs.size)
            unit[self._probe_dofs[:, dof]] = 1.0
            set_owned(self._probe, unit)
            fd.assemble(self._form, tensor=output)
            values = output.dat.data_ro.reshape(-1, self._target.block_size).T
            if dof == 0:
                weights = values[0][nodes]
                divisors = np.where(weights == 0, 1.0, weights)
                data = values[1 : 1 + self._data_count][:, nodes] / divisors
            for jet, side in enumerate(self._sides):
                basis[jet, :, side * width + dof] = values[1 + self._data_count + jet][nodes] / divisors
        return Table(weights, data, basis)

    def _nodes(self, entities: Ints) -> Ints:
        nodes = self._target.cell_node_list[self.cells(entities)[:, 0]]
        if not self._on_facets:
            return nodes
        sides = self._facets.local_facet_dat.data_ro.reshape(-1, 1 + self._interior)[entities, 0].astype(np.int64)
        return np.take_along_axis(nodes, sides[:, None] * self._points + np.arange(self._points), axis=1)


def _derivative(function: Any, jet: Jet) -> Any:
    for _ in jet.axes:
        function = ufl.grad(function)
    index = jet.component + jet.axes
    return function[index] if index else function
