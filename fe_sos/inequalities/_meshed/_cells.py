"""Bounds on data over each cell of a mesh, and over complex neighbourhoods of it.

The neighbourhood for a stretch s holds the reference points ``centre + t * (point - centre)``, for the points of the
cell and all complex t with ``abs(t) <= s``.
"""

import math
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from finat.point_set import PointSet
from gem.interpreter import evaluate  # type: ignore[import-untyped]

from ..._core import EPSILON, ERROR_SLACK, Floats, InputError, Ints, Team
from ...forms import cell_nodes, owned_cells
from ...intervals import Discs, Interval, Range

STRETCHES = np.array([1.15, 1.3, 1.5, 2, 3, 5, 10, 30, 300])[:, None]
_SAMPLING_ERROR = 64 * EPSILON  # of interpolating, evaluating at the lattice and changing the basis
_MOST_BEND = 1e-11  # of a cell's size: far from the origin, the rounding of the coordinates could hide a true bend


class NoBound(Exception):
    """The quadrature error cannot be bounded. Raised on all ranks alike, with a clause that says why."""


class Cells:
    """The cells that this rank owns. Every method is collective."""

    def __init__(self, mesh: Any) -> None:
        if mesh.coordinates.function_space().finat_element.complex.is_macrocell():
            raise InputError("The coordinates have kinks inside the cells. Use a mesh with a plain Lagrange element.")
        self.mesh, self.team = mesh, Team(mesh.comm)
        self._factors = _simplex_factors(mesh.ufl_cell())
        self._radius = max(dimension / (dimension + 1) for dimension in self._factors)

    @cached_property
    def is_affine(self) -> bool:
        """Whether each cell is an affine image of the reference cell, up to the rounding of its coordinates."""
        if self.mesh.is_piecewise_linear_simplex_domain():
            return True
        exponents, series = self._coordinates
        bends, edges, sizes = (
            np.abs(series[:, chosen]).max(axis=(1, 2), initial=0)
            for chosen in (exponents.sum(axis=1) > 1, exponents.sum(axis=1) == 1, slice(None))
        )
        return not self.team.any(not (bends <= np.minimum(_SAMPLING_ERROR * sizes, _MOST_BEND * edges)).all())

    @cached_property
    def distortion(self) -> Floats:
        """Bounds on the norm of ``J inv(J0) - I``, for the Jacobian J0 at the centre: on the cell, then stretched."""
        stretches = np.vstack([[1.0], STRETCHES])
        if self.is_affine:
            return 0 * stretches
        if self.mesh.geometric_dimension != self.mesh.topological_dimension:
            raise NoBound("the cells of the surface are curved. Use flat triangles")
        exponents, series = self._coordinates
        places = {tuple(row): index for index, row in enumerate(exponents.tolist())}
        jacobians = np.zeros((*series.shape, exponents.shape[1]))
        for index, axis in np.argwhere(exponents):
            lowered = exponents[index] - np.eye(exponents.shape[1], dtype=int)[axis]
            jacobians[:, places[tuple(lowered.tolist())], :, axis] = exponents[index, axis] * series[:, index]
        regular = np.abs(np.linalg.det(jacobians[:, 0])) > 0
        norms = np.full((len(series), len(exponents) - 1), np.inf)
        relative = jacobians[regular, 1:] @ np.linalg.inv(jacobians[regular, :1])
        norms[regular] = np.linalg.norm(relative, axis=(2, 3))
        return ERROR_SLACK * (self._radius * stretches) ** exponents[1:].sum(axis=1) @ norms.T

    def polynomial(self, expression: Any, degree: int) -> Range:
        """For a scalar that has at most this degree on the reference cell."""
        values, basis = self._samples(expression, degree), _lattice_basis(self._factors, degree)
        ends, noise = values @ basis.bernstein.T, _SAMPLING_ERROR * np.abs(values) @ np.abs(basis.bernstein.T)
        real = Interval.outward((ends - noise).min(axis=1), (ends + noise).max(axis=1))
        series, noise = values @ basis.monomial.T, _SAMPLING_ERROR * np.abs(values) @ np.abs(basis.monomial.T)
        growth = (self._radius * STRETCHES) ** basis.exponents[1:].sum(axis=1)
        return Range(real, Discs(series[:, 0] + 0j, growth @ (np.abs(series) + noise)[:, 1:].T))

    def function(self, values: Floats) -> Any:
        """The Function with one of these values on each cell."""
        function = fd.Function(self._space(0))
        function.dat.data[self._nodes(function.function_space())[:, 0]] = values
        return function

    @cached_property
    def _coordinates(self) -> tuple[Ints, Floats]:
        """Exponents, and the coefficient of each monomial about the centre: (cells, monomials, axes)."""
        degree = self.mesh.coordinates.ufl_element().embedded_superdegree
        basis = _lattice_basis(self._factors, degree)
        series = [self._samples(x, degree) @ basis.monomial.T for x in ufl.SpatialCoordinate(self.mesh)]
        return basis.exponents, np.stack(series, axis=2)

    def _samples(self, expression: Any, degree: int) -> Floats:
        space = self._space(degree)
        nodes, points = self._nodes(space), _lattice_basis(self._factors, degree).points
        (table,) = evaluate(list(space.finat_element.basis_evaluation(0, PointSet(points)).values()))
        return fd.Function(space).interpolate(expression).dat.data_ro[nodes] @ table.arr.reshape(len(points), -1).T

    def _space(self, degree: int) -> Any:
        cell = self.mesh.ufl_cell()
        if not self.mesh.extruded:
            return fd.FunctionSpace(self.mesh, "DG" if cell.is_simplex else "DQ", degree)
        family = "DG" if cell.sub_cells[0].is_simplex else "DQ"
        return fd.FunctionSpace(self.mesh, family, degree, vfamily="DG", vdegree=degree)

    def _nodes(self, space: Any) -> Ints:
        if self.mesh.extruded and self.mesh.variable_layers:
            raise NoBound("the mesh has variable layers. Use the same number in each column")
        return cell_nodes(space, owned_cells(self.mesh).cells[:, 0])


class _Basis(NamedTuple):
    """A lattice, and the maps from values there to Bernstein's coefficients and to those about the centre."""

    exponents: Ints
    points: Floats
    bernstein: Floats
    monomial: Floats


@cache
def _lattice_basis(factors: tuple[int, ...], degree: int) -> _Basis:
    own = [[each for each in product(range(degree + 1), repeat=size) if sum(each) <= degree] for size in factors]
    exponents = np.array([sum(parts, ()) for parts in product(*own)])
    centre = np.concatenate([np.full(size, 1 / (size + 1)) for size in factors])
    points = exponents / degree if degree else centre[None]
    bernstein = np.prod(points[:, None] ** exponents, axis=2)
    for axes in np.split(np.arange(len(centre)), np.cumsum(factors)[:-1]):
        rest = degree - exponents[:, axes].sum(axis=1)
        divisors = [math.prod(map(math.factorial, row)) for row in np.column_stack([exponents[:, axes], rest]).tolist()]
        bernstein *= (1 - points[:, axes].sum(axis=1))[:, None] ** rest * [math.factorial(degree) / d for d in divisors]
    monomial = np.prod((points - centre)[:, None] ** exponents, axis=2)
    return _Basis(exponents, points, np.linalg.inv(bernstein), np.linalg.inv(monomial))


def _simplex_factors(cell: Any) -> tuple[int, ...]:
    if isinstance(cell, ufl.TensorProductCell):
        return tuple(size for factor in cell.sub_cells for size in _simplex_factors(factor))
    return (cell.topological_dimension,) if cell.is_simplex else (1,) * cell.topological_dimension
