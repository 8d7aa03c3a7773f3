"""An inequality in two or three dimensions as plain parts, which can be stated again on another mesh or element."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl import classes as c

from ..._core import Bools, Ints
from ...forms import (
    Clamped,
    Integrand,
    Simplices,
    Unknowns,
    describe,
    family,
    is_simplicial,
    lowered,
    mesh_of,
    nodes_of,
    space_of,
)
from .._reading._fields import steps_within, stored_fields
from .._reading._inequality import terminals
from ._cells import Cells, NoBound
from ._coefficients import is_unmapped, require_cellwise_polynomial
from ._quadrature import with_rules
from ._subdivision import Subdivision, similar_parts


class Pin(NamedTuple):
    """The part of w that these calls of ``sub`` lead to vanishes on a part of the mesh, with its slope if clamped."""

    steps: tuple[int, ...]
    sub_domain: Any
    is_clamped: bool


class _Pinned(Clamped):
    """Firedrake has no strong conditions for Morley's element."""

    def __init__(self, space: Any, pin: Pin) -> None:
        fd.DirichletBC.__init__(self, space, 0, pin.sub_domain)
        if family(space) == "Morley" and not pin.is_clamped:
            self.nodes = np.intersect1d(self.nodes, nodes_of(space)[:, :3])


@dataclass(frozen=True, eq=False)
class Pose:
    """``sum(y[variables] * parts) >= 0`` for all w that obey ``bcs`` and whose ``divergences`` vanish.

    A divergence is listed as the component for each axis. Every method is collective. `NoBound` says why one cannot
    be applied.
    """

    w: Any
    variables: Ints
    parts: Sequence[Any]
    bcs: Sequence[Any]
    divergences: Sequence[tuple[int, ...]]
    given_pins: Sequence[Pin] | None = None

    @cached_property
    def cells(self) -> Simplices:
        if not is_simplicial(mesh_of(self.w)):
            raise NoBound("the cells are not straight triangles in a plane or tetrahedra")
        return Simplices(mesh_of(self.w))

    @cached_property
    def fields(self) -> list[Any]:
        return _components(self.w)

    @cached_property
    def orders(self) -> list[int]:
        """For each subspace, the highest order of its derivatives."""
        spaces = self.w.function_space().subspaces
        ends, orders = np.cumsum([space.value_size for space in spaces]), [0] * len(spaces)
        for integral in self.integrals:
            for jet in Integrand(lowered(integral.integrand()), self.w).jets:
                index = int(np.searchsorted(ends, jet.component[0], side="right")) if len(spaces) > 1 else 0
                orders[index] = max(orders[index], len(jet.axes))
        return orders

    @property
    def integrals(self) -> list[Any]:
        return [integral for part in self.parts for integral in part.integrals()]

    @cached_property
    def pins(self) -> Sequence[Pin]:
        whole = self.w.function_space()
        if self.given_pins is not None:
            return self.given_pins
        if not all(is_unmapped(space.ufl_element()) or space.ufl_element() in ufl.H2 for space in whole):
            raise NoBound("w has a Piola map, which changes what its conditions mean. Use CG")
        if any(space.block_size != space.value_size for space in whole):
            raise NoBound("w is a symmetric tensor. Use a vector of its entries")
        if self.cells.team.any(not all([_is_of_facets(bc) for bc in self.bcs])):  # noqa: C419  each is collective
            raise NoBound("a condition names corners or nodes of its own. Mark facets instead")
        steps = [steps_within(bc.function_space(), whole) or () for bc in self.bcs]
        pins = [Pin(own, bc.sub_domain, isinstance(bc, Clamped)) for own, bc in zip(steps, self.bcs, strict=True)]
        for index, space in enumerate(whole):
            pins += [Pin((index,) * (len(whole) > 1), mark, False) for mark in space.boundary_set or ()]
        on_boundary = [lowered(each.integrand()) for each in self.integrals if each.integral_type() != "cell"]
        has_slopes = any(jet.axes for each in on_boundary for jet in Integrand(each, self.w).jets)
        if has_slopes and any(self.holds_slopes(pin) for pin in pins):
            raise NoBound("a boundary term has derivatives, which a condition on a smooth element may hold at zero")
        return pins

    def holds_slopes(self, pin: Pin) -> bool:
        """Whether it does so in w's element. Firedrake's conditions fix every DOF of a smooth one, clamped or not."""
        whole = self.w.function_space()
        return whole.subspaces[pin.steps[0] if len(whole) > 1 else 0].ufl_element() in ufl.H2

    def pinned_facets(self, clamped: bool = False) -> Bools:
        """For each component, cell and facet."""
        facets = np.zeros((len(self.fields), *self.cells.corners.shape[:2]), bool)
        for pin in self.pins:
            if pin.is_clamped or not clamped:
                facets[stored_fields(self.w.function_space(), pin.steps)] |= self.cells.marked_facets(pin.sub_domain)
        return facets

    def operator(self, form: Any) -> Any:
        """The bilinear form of a quadratic one."""
        space = self.w.function_space()
        return 0.5 * fd.derivative(fd.derivative(form, self.w, fd.TestFunction(space)), self.w, fd.TrialFunction(space))

    def with_rules(self) -> tuple[list[Any], Ints, list[str]]:
        """The parts with quadrature rules, then the bounds on their errors; each one's variable; and any obstacles."""
        cells = Cells(mesh_of(self.w))
        forms, errors, obstacles = zip(*(with_rules(part, self.w, cells) for part in self.parts), strict=True)
        owners = np.append(self.variables, self.variables[[error is not None for error in errors]])
        return [form for form in (*forms, *errors) if form is not None], owners, sum(obstacles, [])

    def assemble(self, forms: list[Any]) -> tuple[Unknowns, list[Any]]:
        """The free unknowns, and this rank's rows for each of some quadratic forms."""
        unknowns = Unknowns([self.operator(ufl.inner(self.w, self.w) * ufl.dx(domain=mesh_of(self.w)))], self.bcs, None)
        return unknowns, [self.matrix(form, unknowns) for form in forms]

    def matrix(self, form: Any, unknowns: Unknowns) -> Any:
        """This rank's rows for a quadratic form.

        Within one form, Firedrake counts ``dx`` twice where two ids overlap, and gives all integrals the same subset.
        """
        groups = defaultdict(list)
        for integral in form.integrals():
            if not isinstance(lowered(integral.integrand()), c.Zero):
                groups[integral.subdomain_id() == "everywhere", id(integral.subdomain_data())].append(integral)
        forms = [*map(ufl.Form, groups.values())] or [form]
        return reduce(add, (unknowns.assemble(self.operator(each), "The inequality") for each in forms))

    def divergence_terms(self) -> list[Any]:
        return [sum(self.fields[i].dx(axis) for axis, i in enumerate(each)) for each in self.divergences]

    def cut_into(self, parts: int) -> Ints | None:
        return similar_parts(self.cells.dimension, parts) if parts > 1 else None

    def recast(self, elements: Sequence[tuple[str, int]], subdivision: Ints | None = None) -> "Pose":
        """With a family and degree for each subspace, and on the mesh whose cells are cut by a pattern."""
        mesh, pins, integrals = self.cells.mesh, self.pins, [part.integrals() for part in self.parts]
        mapping: dict[Any, Any] = {}
        if subdivision is not None:
            mesh, pins, integrals, mapping = self._subdivided(subdivision)
        shapes = [space.value_shape for space in self.w.function_space()]
        spaces = [space_of(mesh, *element, shape) for element, shape in zip(elements, shapes, strict=True)]
        w = fd.Function(fd.MixedFunctionSpace(spaces) if len(spaces) > 1 else spaces[0])
        # A mixed space of one part has another shape than that part.
        mapping[self.w] = w if w.ufl_shape == self.w.ufl_shape else tensor_of(_components(w), self.w.ufl_shape)
        parts = [
            ufl.Form([each.reconstruct(ufl.replace(lowered(each.integrand()), mapping)) for each in own])
            for own in integrals
        ]
        bcs = [_Pinned(part_at(w.function_space(), pin.steps), pin) for pin in pins]
        return replace(self, w=w, parts=parts, bcs=bcs, given_pins=pins)

    def _subdivided(self, pattern: Ints) -> tuple[Any, list[Pin], list[list[Any]], dict[Any, Any]]:
        """The mesh, with the pins, each part's integrals and the data on it."""
        cells, data = self.cells, list(dict.fromkeys(each for part in self.parts for each in terminals(part)))
        for each in data:
            if isinstance(each, fd.Function) and each is not self.w:
                require_cellwise_polynomial(each)
            if isinstance(each, c.GeometricQuantity) and not isinstance(each, c.SpatialCoordinate | c.FacetNormal):
                raise NoBound(f"{describe(each)} would change with the mesh. Interpolate it into a DG space")
        facet_marks, cell_marks = [cells.marked_facets(pin.sub_domain) for pin in self.pins], list[Bools]()
        ids = {}
        for integral in self.integrals:
            if integral.subdomain_data() is not None or isinstance(integral.subdomain_id(), tuple):
                raise NoBound("an integral has subdomain data or a tuple of ids. Use one integral for each id")
            if integral.subdomain_id() != "everywhere" and _measure(integral) not in ids:
                is_cell = integral.integral_type() == "cell"
                marks = cell_marks if is_cell else facet_marks
                marks.append(cells.share(integral) > 0 if is_cell else cells.marked_facets(integral.subdomain_id()))
                ids[_measure(integral)] = len(marks)
        fine = Subdivision(cells, pattern, facet_marks, cell_marks)
        mapping = {each: _carried(each, fine) for each in data if isinstance(each, fd.Function) and each is not self.w}
        mapping |= {each: type(each)(fine.mesh) for each in data if isinstance(each, c.GeometricQuantity)}
        pins = [pin._replace(sub_domain=number) for number, pin in enumerate(self.pins, 1)]
        integrals = [
            [each.reconstruct(domain=fine.mesh, subdomain_id=ids.get(_measure(each))) for each in part.integrals()]
            for part in self.parts
        ]
        return fine.mesh, pins, integrals, mapping


def _components(function: Any) -> list[Any]:
    return [function[index] if index else function for index in np.ndindex(function.ufl_shape)]


def _is_of_facets(bc: Any) -> bool:
    """Whether this rank's nodes are those of the facets that the condition names. Collective."""
    if type(bc) not in (fd.DirichletBC, Clamped) or any(isinstance(part, list | tuple) for part in bc.sub_domain):
        return False
    return np.array_equal(np.unique(bc.nodes), np.unique(condition_like(bc, bc.function_space()).nodes))


def part_at(whole: Any, steps: tuple[int, ...]) -> Any:
    return part_at(whole.sub(steps[0]), steps[1:]) if steps else whole


def condition_like(bc: Any, space: Any) -> Any:
    return Clamped(space, bc.sub_domain) if isinstance(bc, Clamped) else fd.DirichletBC(space, 0, bc.sub_domain)


def _measure(integral: Any) -> tuple[str, Any]:
    return integral.integral_type(), integral.subdomain_id()


def _carried(function: Any, fine: Subdivision) -> Any:
    entries = []
    for part in function.subfunctions:
        if family(part) == "Real":
            entries += [fd.Constant(value) for value in part.dat.data_ro.ravel()]
        else:
            space = fd.FunctionSpace(mesh_of(part), "DG", part.ufl_element().embedded_superdegree)
            entries += [fine.carry(fd.Function(space).interpolate(each)) for each in _components(part)]
    return tensor_of(entries, function.ufl_shape)


def tensor_of(entries: list[Any], shape: tuple[int, ...]) -> Any:
    return ufl.as_tensor(np.fromiter(entries, object).reshape(shape).tolist())
