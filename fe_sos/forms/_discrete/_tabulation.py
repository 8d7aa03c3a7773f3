"""Firedrake's own weights, data and basis functions at the quadrature points of an integral."""

from collections.abc import Iterator
from copy import copy
from typing import Any, NamedTuple

import finat.ufl
import numpy as np
import ufl
from finat.quadrature import QuadratureRule, TensorProductQuadratureRule
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor

from ..._core import Floats, Team
from .._expressions._integrand import Integrand, Jet
from .._expressions._numbers import is_uniform, read_numbers
from .._functions._entities import Entities
from .._functions._spaces import mesh_of
from ._indicators import Indicators, signature
from ._kernel import EntityKernel
from ._layout import Layout

_CHUNK = 2**17  # entries that a kernel writes in one call, so that they stay in cache


class Chunk(NamedTuple):
    """The values for a range of the entities, which are on the last axis."""

    entities: slice
    weights: Floats  # (points, entities)
    data: Floats  # (varying data, points, entities)
    bases: list[Floats]  # per table of the layout (nodes, points, entities)


class Tabulator:
    """Reads values at quadrature points by integrating them against test functions that are 1 at one point each.

    The kernels depend only on signatures, so equal forms share them through Firedrake's caches. All is collective.
    Basis values below ``noise``, relative to the largest on their entity, become zero.
    """

    def __init__(self, integrand: Integrand, u: Any, integral_type: str, rule: Any, noise: float = 0.0) -> None:
        self.integrand, self.layout, self._noise = integrand, Layout(integrand.jets, u), noise
        self.points = len(rule.point_set.points)
        self._uniform = {index: datum for index, datum in enumerate(integrand.data) if is_uniform(datum)}
        self.varying = [index for index in range(len(integrand.data)) if index not in self._uniform]
        mesh = self._mesh = mesh_of(u)
        self._sides = 1 + integral_type.startswith("interior")

        # With equal weights, what is constant in a cell comes out the same at each point, even if its terms cancel.
        plain = _with_unit_weights(rule)
        self._plain = _measure(mesh, integral_type, plain)
        self._element = Indicators("Quadrature", mesh.ufl_cell(), 0, quad_scheme=plain)
        weight, *tests = self._tests(1 + len(self.varying))
        form = weight * _measure(mesh, integral_type, rule)
        if self.varying:
            form += self._unscaled([integrand.data[index] for index in self.varying], tests)
        self._data_kernel = EntityKernel(form, mesh)
        self._basis_kernels = {}
        for part, element in self.layout.elements.items():
            trial = ufl.Argument(ufl.FunctionSpace(mesh, element), 1)
            columns = [self._derivative(trial, jet) for owner, jet in self.layout.tables if owner == part]
            self._basis_kernels[part] = EntityKernel(self._unscaled(columns, self._tests(len(columns))), mesh)

    def numbers(self) -> dict[int, float]:
        """The current values of the data that are not `varying`."""
        return read_numbers(self._uniform, Team(self._mesh.comm))

    def chunks(self, entities: Entities) -> Iterator[Chunk]:
        """With the current data. Where a weight is zero, the values are those of another point of the entity."""
        tables = self.layout.tables
        shapes = [(1 + len(self.varying), 1, 1)]
        shapes += [
            (sum(owner == part for owner, _ in tables), self._sides, self.layout.node_counts[part])
            for part in self._basis_kernels
        ]
        sizes = [self._sides * self.points * int(np.prod(shape)) for shape in shapes]
        kernels = [self._data_kernel, *self._basis_kernels.values()]
        runs = [kernel.bind(size) for kernel, size in zip(kernels, sizes, strict=True)]
        step = max(_CHUNK // max(sizes), 64)
        for start in range(0, len(entities), step):
            some = entities[start : start + step]
            scalars, *parts = (self._arranged(run(some), shape) for run, shape in zip(runs, shapes, strict=True))
            weights, data = scalars[0, 0, 0], scalars[1:, 0, 0]
            columns = (column for part in parts for column in part)
            bases = [column[jet.side] for column, (_, jet) in zip(columns, tables, strict=True)]
            if not weights.all():
                heaviest = np.abs(weights).argmax(axis=0)[None, None]
                for values in (data, *bases):
                    np.copyto(values, np.take_along_axis(values, heaviest, axis=1), where=weights == 0)
            for basis in bases if self._noise else ():
                basis[np.abs(basis) < self._noise * np.abs(basis).max(axis=(0, 1))] = 0
            yield Chunk(slice(start, start + len(some)), weights, data, bases)

    def _arranged(self, tensors: Floats, shape: tuple[int, ...]) -> Floats:
        """As (columns, sides, nodes, points, entities)."""
        values = tensors.reshape(len(tensors), self._sides, self.points, *shape)[:, 0]
        return np.ascontiguousarray(values.transpose(2, 3, 4, 1, 0))

    def _tests(self, count: int) -> list[Any]:
        test = ufl.Argument(ufl.FunctionSpace(self._mesh, finat.ufl.VectorElement(self._element, dim=count)), 0)
        return list(test("+") if self._sides == 2 else test)

    def _unscaled(self, columns: list[Any], tests: list[Any]) -> Any:
        """The kernel itself divides by the Jacobian, since another kernel might round a thin cell's differently."""
        scale, _ = compute_integrand_scaling_factor((tests[0] * self._plain).integrals()[0])
        return sum(column * test for column, test in zip(columns, tests, strict=True)) / scale * self._plain

    def _derivative(self, function: Any, jet: Jet) -> Any:
        for _ in jet.axes:
            function = ufl.grad(function)
        index = jet.component + jet.axes
        function = function[index] if index else function
        return function("+-"[jet.side]) if self._sides == 2 else function


def _with_unit_weights(rule: Any) -> Any:
    if isinstance(rule, TensorProductQuadratureRule):
        return TensorProductQuadratureRule([_with_unit_weights(factor) for factor in rule.factors], ref_el=rule.ref_el)
    orientations = rule._intrinsic_orientation_permutation_map_tuple
    return QuadratureRule(rule.point_set, np.ones(len(rule.weights)), rule.ref_el, orientations)


def _measure(mesh: Any, integral_type: str, rule: Any) -> Any:
    rule = copy(rule)
    rule.ufl_signature = signature(rule)  # how UFL identifies it in metadata
    # Any degree keeps TSFC from taking the rule of a quadrature element instead.
    metadata = {"quadrature_rule": rule, "quadrature_degree": 0, "mode": "spectral"}
    return ufl.Measure(integral_type, domain=mesh, metadata=metadata)
