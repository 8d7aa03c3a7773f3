"""The piecewise polynomials through which a discretized PDE sees a control of one coordinate.

If every cell or facet on which the control acts spans exactly one layer of the mesh, the integral of a polynomial over
its cross-sections is a polynomial of that coordinate. So the load depends only on the control's projection on the
piecewise polynomials of the layers, and nothing is lost by keeping only that.
"""

import math
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, replace
from ufl.algorithms.analysis import extract_type
from ufl.checks import is_cellwise_constant

from ..._core import InputError, Team
from ...forms import exact_degree, form_degree, underived, with_exact_rules
from .._statement._bases import unit_legendre
from .._statement._piecewise import Panels

_MOST_COORDINATES = 2000
_SAME_PLACE = 1e-13  # of the largest coordinate
_ASSEMBLY_NOISE = 1e-12  # relative: what a kernel leaves of an exact zero or one


class Layers:
    """``load`` is the control's part of the residual for the panel function that `select` chose."""

    def __init__(self, residual: Any, control: Any, axis: int, team: Team) -> None:
        mesh = control.function_space().mesh()
        self.coordinate = fd.SpatialCoordinate(mesh)[axis]
        probe = fd.Function(fd.FunctionSpace(mesh, "DG", 1, variant="equispaced"))
        source = expand_derivatives(fd.derivative(replace(residual, {control: probe}), probe, probe))
        _check_source(source, probe, mesh)
        edges, self._layer_of_cell = self._find_layers(source, probe, axis, team)
        count = _cross_section_degree(replace(source, {probe: fd.Constant(1.0)}), mesh) + 1
        self.panels = Panels(edges, count)
        if self.panels.size > _MOST_COORDINATES:
            raise InputError(
                f"The control acts through {len(edges) - 1} layers with {count} coefficients each, and at most "
                f"{_MOST_COORDINATES} in all are allowed. Use a mesh that is coarser along the control's axis."
            )
        space = fd.FunctionSpace(mesh, "DG", count - 1)
        self._shape, self._nodes = fd.Function(space), space.cell_node_list[: mesh.cell_set.size]
        self._places = fd.Function(space).interpolate(self.coordinate).dat.data_ro[self._nodes]
        # The user's quadrature degree would sample the control, which has no point values.
        self.load = with_exact_rules(replace(source, {probe: self._shape}))

    def select(self, index: int) -> None:
        layer, degree = divmod(index, self.panels.count)
        cells, start, width = self._layer_of_cell == layer, self.panels.edges[layer], self.panels.widths[layer]
        values = self._shape.dat.data
        values[:] = 0
        table = unit_legendre((self._places[cells] - start) / width, degree + 1)
        values[self._nodes[cells]] = table[..., -1] / math.sqrt(width)

    def _find_layers(self, source: Any, probe: Any, axis: int, team: Team) -> tuple[Any, Any]:
        """The edges of the layers, and each owned cell's layer, or -1 where the control does not act."""
        space, mesh = probe.function_space(), probe.function_space().mesh()
        measures = [ufl.Measure(part.integral_type(), mesh, part.subdomain_id()) for part in source.integrals()]
        across = fd.conditional(abs(fd.FacetNormal(mesh)[axis]) > 1 - _ASSEMBLY_NOISE, 1.0, 0.0)
        if any(fd.assemble(across * m) > 0 for m in measures if m.integral_type() == "exterior_facet"):
            raise InputError(
                f"The control acts on a boundary along which coordinate {axis} is constant, so only a point value of "
                "it would matter. Choose another axis, or restrict ds to other boundaries."
            )
        nodes = space.cell_node_list[: mesh.cell_set.size]
        touched = np.zeros(nodes.shape, bool)
        for measure in measures:
            weights = fd.assemble(fd.TestFunction(space) * measure).dat.data_ro[nodes]
            touched |= weights > _ASSEMBLY_NOISE * weights.max(axis=1, keepdims=True)
        places = fd.Function(space).interpolate(self.coordinate).dat.data_ro[nodes]
        distinct = np.unique(np.concatenate(team.gather(np.unique(places[touched]))))
        if len(distinct) < 2:
            raise InputError("The control acts on no part of the mesh. Check the markers of its integrals.")
        near = _SAME_PLACE * np.abs(distinct).max()
        edges = distinct[np.diff(distinct, prepend=-np.inf) > near]
        level = np.searchsorted(edges, places, side="right") - 1
        first, last = np.where(touched, level, len(edges)).min(axis=1), np.where(touched, level, -1).max(axis=1)
        acts = touched.any(axis=1)
        team.require(
            (last == first + 1)[acts].all(),
            f"The cells on which the control acts do not lie in layers across coordinate {axis}. Use a mesh such as "
            "RectangleMesh, or a control on a boundary.",
        )
        return edges, np.where(acts, first, -1)


def _check_source(source: Any, probe: Any, mesh: Any) -> None:
    if source.empty():
        raise InputError("The residual does not depend on the control. Add a term such as -control * v * dx.")
    if not mesh.ufl_cell().is_simplex or mesh.coordinates.ufl_element().degree() != 1:
        raise InputError("The mesh must consist of straight intervals, triangles or tetrahedra.")
    if mesh.geometric_dimension != mesh.topological_dimension:
        raise InputError("The mesh must not be a manifold in a space of higher dimension. Use a flat mesh.")
    if any(integral.integral_type() not in ("cell", "exterior_facet") for integral in source.integrals()):
        raise InputError("The control may act only in dx and ds integrals.")
    if any(underived(gradient) == probe for gradient in extract_type(source, ufl.classes.Grad)):
        raise InputError("The residual differentiates the control, which need not be smooth. Integrate by parts.")
    spaces = [part for f in (*source.arguments(), *source.coefficients()) for part in f.function_space()]
    if form_degree(source, _varies) == math.inf or not all(map(_is_polynomial, spaces)):
        raise InputError(
            "What multiplies the control must be a polynomial on each cell. Interpolate the factor into a CG or DG "
            "Function, and use no macro elements."
        )


def _varies(terminal: Any) -> bool:
    has_position = isinstance(terminal, ufl.classes.FormArgument | ufl.classes.GeometricQuantity)
    return has_position and not is_cellwise_constant(terminal)


def _is_polynomial(space: Any) -> bool:
    family = space.ufl_element().family()
    return family == "Real" or (family != "Quadrature" and not space.finat_element.complex.is_macrocell())


def _cross_section_degree(weight: Any, mesh: Any) -> int:
    return max(
        exact_degree(part.integrand()) + mesh.topological_dimension - (1 if part.integral_type() == "cell" else 2)
        for part in weight.integrals()
    )
