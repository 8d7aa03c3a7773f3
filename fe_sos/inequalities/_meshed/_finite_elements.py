"""The outer relaxation in two and three dimensions: the inequality on a span of finite element eigenfunctions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ..._core import Floats, InputError, Run, Team, read_prefix
from ...forms import Clamped, Integrand, Operation, Unknowns, describe, family, lowered, mesh_of, own_space, shares_data
from ...spectral import ROUNDING, Eigensolver, RitzSpace
from .._reading._affine import Affine
from .._reading._decisions import Decisions
from .._reading._fields import steps_within
from .._reading._inequality import IntegralInequality, degrees, terminals
from ._cells import Cells
from ._quadrature import with_rules

# UFL lists these families under Sobolev spaces that their functions do not belong to.
_NONCONFORMING = ("Morley", "Mardal-Tai-Winther", "Nonconforming")
_SEARCH = 0.01  # the relative width for each eigenvalue, which tends to zero


class Subspace:
    """Functions of w's space that obey its conditions. Any of them give a true bound. Collective.

    Attributes
    ----------
    obstacles
        Why the quadrature error has no bound, if so.
    """

    def __init__(self, inequality: IntegralInequality, decisions: Decisions, fixed: dict[Any, float], run: Run) -> None:
        form, w, bcs = _checked_form(inequality, decisions, fixed)
        self._variables, parts = _split(form, decisions, fixed)
        cells = Cells(mesh_of(w))
        forms, errors, obstacles = zip(*(with_rules(part, w, cells) for part in parts), strict=True)
        self.obstacles = [text for own in obstacles for text in own]
        # The operators for the quadrature errors follow those for the variables.
        self._charged = self._variables[[error is not None for error in errors]]
        forms += tuple(error for error in errors if error is not None)
        trial, test = fd.TrialFunction(w.function_space()), fd.TestFunction(w.function_space())
        operators = [0.5 * fd.derivative(fd.derivative(part, w, test), w, trial) for part in forms]
        operators.append(ufl.inner(trial, test) * ufl.dx(domain=mesh_of(w)))
        self._unknowns = Unknowns(operators, bcs, None)
        matrices = [self._unknowns.assemble(operator, "The inequality") for operator in operators]
        prefix = "inequalities_" if run.prefix == read_prefix(None) else run.prefix
        self._solver = Eigensolver(matrices, self._unknowns.comm, prefix, run)
        self._span = RitzSpace(self._solver.pencil)

    def extend(self, point: Floats, tolerance: float) -> bool:
        """Add the lowest eigenfunction for these decisions, unless the inequality holds. Returns whether it did."""
        solver, weights = self._solver, np.append(point[self._variables], point[0] * (self._charged == 0))
        solver.smallest(weights, _SEARCH)
        vector = solver.subspace.lowest_vector(weights)
        parts = weights * solver.subspace.cuts(weights).quotients[0]
        holds = parts.sum() >= -tolerance * np.abs(parts).sum()
        return not (holds and len(self._span.basis)) and self._span.add(vector)

    def constraint(self) -> tuple[Affine, list[tuple[Affine, Floats]]]:
        """A matrix on the span, and its errors: each a semidefinite matrix times a number up to ``bound.at(abs(y))``.

        The true matrix is at most their sum.
        """
        projections, count = self._span.projections[:-1], len(self._variables)
        rounding = ROUNDING * (self._span.roots[:-1] ** 2).sum(axis=1)
        owners = np.append(self._variables, self._charged)
        parts = [Affine(self._variables, projections[:count])]
        errors = [(Affine.total(map(Affine.single, owners, rounding), ()), np.eye(len(self._span.basis)))]
        for variable, matrix in zip(self._charged, projections[count:], strict=True):
            if variable == 0:
                parts.append(Affine.single(0, matrix))
            elif matrix.any():
                errors.append((Affine.single(variable, 1.0), matrix))
        return Affine.total(parts, projections.shape[1:]), errors

    def critical(self, coordinates: Floats) -> Callable[[], Any]:
        """A way to make this member of the span, scaled to a unit L2 norm."""
        values = self._solver.pencil.scaling * (coordinates @ self._span.basis) / np.linalg.norm(coordinates)
        return partial(self._unknowns.function, values * (np.sign(self._unknowns.team.sum(values.sum())) or 1.0))


def _checked_form(
    inequality: IntegralInequality, decisions: Decisions, fixed: dict[Any, float]
) -> tuple[Any, Any, list[Any]]:
    """The form, its field and its conditions, on a space that is no part of another."""
    F, w, mesh = inequality.F, inequality.w, mesh_of(inequality.w)
    if len(w.subfunctions) > 1:
        F = ufl.replace(F, dict(zip(w.subfunctions, ufl.split(w), strict=True)))
    if degrees(F, inequality.is_field, 2, "is above quadratic in the fields") != {2}:
        raise InputError("In two and three dimensions every term must be quadratic in w. Remove the lower ones.")
    degrees(F, lambda terminal: any(terminal is item for item in decisions.items), 1, "is not affine in the decisions")
    for function in F.coefficients():
        if isinstance(function, Operation):
            raise InputError(
                f"{function} needs an interval. In two and three dimensions, write boundary terms with ds."
            )
        if isinstance(function, fd.Function) and family(function) != "Real" and mesh_of(function) is not mesh:
            raise InputError(f"F uses {describe(function)}, which lives on another mesh than w. Interpolate it.")
        if function is not w and shares_data(function, w, Team(mesh.comm)):
            raise InputError(f"F uses {describe(function)}, a part of w that UFL does not know as one. Use split(w).")
        for item in (*decisions.items, *fixed):
            if isinstance(item, fd.Function) and function is not item and shares_data(function, item, Team(mesh.comm)):
                raise InputError(f"F uses {describe(function)}, which shares its data with a decision. Use that one.")
    for item in decisions.items:
        if isinstance(item, fd.Function) and family(item) != "Real" and item in F.coefficients():
            raise InputError("In two and three dimensions a decision must be a Constant or a Function in R.")
    pinned = [bc.function_space() for bc in inequality.bcs] + [
        s for s in own_space(w.function_space()) if s.boundary_set
    ]
    for integral in F.integrals():
        if integral.integral_type().startswith("interior_facet") or integral.ufl_domain() is not mesh:
            raise InputError("F has an integral over dS or over another mesh than w's. Write it with dx and ds.")
        if integral.integral_type() != "cell" and not all(_conforms(space, 1) for space in pinned):
            raise InputError("A restriction or a DirichletBC does not make a discontinuous field zero on ds. Use CG.")
        _check_conforming(lowered(integral.integrand()), w)
    if (space := own_space(w.function_space())) is w.function_space():
        return F, w, list(inequality.bcs)
    field, bcs = fd.Function(space), []
    for bc in inequality.bcs:
        part = space
        for step in steps_within(bc.function_space(), w.function_space()) or ():
            part = part.sub(step)
        bcs.append(Clamped(part, bc.sub_domain) if isinstance(bc, Clamped) else fd.DirichletBC(part, 0, bc.sub_domain))
    return ufl.replace(F, {w: field}), field, bcs


def _check_conforming(integrand: Any, w: Any) -> None:
    """Only a function that has the form's derivatives can show that the inequality fails."""
    spaces = w.function_space().subspaces
    ends = np.cumsum([space.value_size for space in spaces])
    program = Integrand(integrand, w)
    program.require_polynomial()
    for jet in program.jets:
        space = spaces[np.searchsorted(ends, jet.component[0], side="right") if len(spaces) > 1 else 0]
        order = len(jet.axes)
        if order and not _conforms(space, order):
            raise InputError(
                f"F has derivatives of order {order}, which functions in {family(space)} lack across cells, so they "
                "would bound nothing. Use CG for first derivatives and HCT-red on a flat mesh for second ones."
            )


def _conforms(space: Any, order: int) -> bool:
    element, mesh = space.ufl_element(), space.mesh()
    if order > 2 or any(name in repr(element) for name in _NONCONFORMING):
        return False
    is_flat = mesh.is_piecewise_linear_simplex_domain() and mesh.geometric_dimension == mesh.topological_dimension
    return element in ufl.H1 if order == 1 else element in ufl.H2 and is_flat


def _split(form: Any, decisions: Decisions, fixed: dict[Any, float]) -> tuple[Any, list[Any]]:
    """The variables that occur, after the number one, and the form that each multiplies."""
    replacements = {parameter: fd.Constant(value) for parameter, value in fixed.items()}
    symbols: dict[int, Any] = {}
    for index, item in enumerate(decisions.items):
        if any(item is terminal for terminal in terminals(form)):
            own = [ufl.variable(fd.Constant(0.0)) for _ in range(decisions.shapes[index][0])]
            symbols |= {decisions.variables(index, component)[0]: symbol for component, symbol in enumerate(own)}
            replacements[item] = _tensor(own, item.ufl_shape)
    form = ufl.replace(form, replacements)
    parts = {0: form} | {variable: expand_derivatives(ufl.diff(form, symbol)) for variable, symbol in symbols.items()}
    parts = {variable: part for variable, part in parts.items() if not part.empty()}
    return np.array(list(parts)), list(parts.values())


def _tensor(entries: list[Any], shape: tuple[int, ...]) -> Any:
    if not shape:
        return entries[0]
    step = len(entries) // shape[0]
    return ufl.as_tensor([_tensor(entries[start : start + step], shape[1:]) for start in range(0, len(entries), step)])
