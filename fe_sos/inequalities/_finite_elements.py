"""The outer relaxation in two and three dimensions: the inequality on a span of finite element eigenfunctions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import classes as c
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.checks import is_cellwise_constant
from ufl.corealg.traversal import unique_post_traversal

from .._arrays import Floats
from .._errors import InputError
from .._parallel import Team
from ..forms._integrand import Integrand, describe
from ..forms._interval import Operation
from ..forms._spaces import family, mesh_of, shares_data
from ..scm._answer import Tolerance
from ..scm._assembly import Unknowns
from ..scm._eigen import Eigensolver
from ..scm._pencil import ROUNDING
from ._affine import Affine
from ._decisions import Decisions
from ._inequality import IntegralInequality, degrees, terminals

_EXTRA_QUADRATURE = 8  # degrees, where no rule is exact
# UFL lists these families under Sobolev spaces that their functions do not belong to.
_NONCONFORMING = ("Morley", "Mardal-Tai-Winther", "Nonconforming")
_SEARCH = Tolerance(0.01)  # on each eigenvalue, which tends to zero


class Subspace:
    """Functions of w's space that obey its conditions. Any of them give a true bound. Collective.

    Attributes
    ----------
    exact
        Whether the quadrature is exact.
    """

    def __init__(self, inequality: IntegralInequality, decisions: Decisions, fixed: dict[Any, float]) -> None:
        w = inequality.w
        form, self.exact = _checked_form(inequality, decisions)
        self._variables, forms = _split(form, decisions, fixed)
        trial, test = fd.TrialFunction(w.function_space()), fd.TestFunction(w.function_space())
        operators = [0.5 * fd.derivative(fd.derivative(part, w, test), w, trial) for part in forms]
        operators.append(ufl.inner(trial, test) * ufl.dx(domain=mesh_of(w)))
        self._unknowns = Unknowns(operators, list(inequality.bcs), None)
        matrices = [self._unknowns.assemble(operator, "The inequality") for operator in operators]
        self._solver = Eigensolver(matrices, self._unknowns.comm, "inequalities_")
        self._basis = np.zeros((0, self._solver.pencil.local_size))
        self._projections = np.zeros((len(forms), 0, 0))

    def extend(self, point: Floats, tolerance: float) -> bool:
        """Add the lowest eigenfunction for these decisions, unless the inequality holds. Returns whether it did."""
        pencil, weights = self._solver.pencil, point[self._variables]
        self._solver.smallest(weights, _SEARCH)
        vector = self._solver.subspace.lowest_vector(weights)
        parts = weights * pencil.team.sum(self._images(vector)[:-1] @ vector)
        if len(self._basis) and parts.sum() >= -tolerance * np.abs(parts).sum():
            return False
        for _ in range(2):
            vector = vector - pencil.team.sum(self._basis @ pencil.apply(pencil.count, vector)) @ self._basis
        images = self._images(vector)
        length = np.sqrt(max(pencil.team.sum(images[-1] @ vector), 0.0))
        if length < 1e-10:
            return False
        self._basis = np.vstack([self._basis, vector / length])
        self._projections = np.pad(self._projections, ((0, 0), (0, 1), (0, 1)))
        self._projections[:, -1] = self._projections[:, :, -1] = pencil.team.sum(images[:-1] @ self._basis.T) / length
        return True

    def constraint(self) -> tuple[Affine, Affine]:
        """The inequality's matrix on the span, and a bound on the norm of its rounding error."""
        pencil = self._solver.pencil
        rounding = ROUNDING * pencil.team.sum(pencil.row_sums[:-1] @ (self._basis**2).sum(axis=0))
        return Affine(self._variables, self._projections), Affine(self._variables, rounding)

    def critical(self, coordinates: Floats) -> Callable[[], Any]:
        """A way to make this member of the span, scaled to a unit L2 norm."""
        values = self._solver.pencil.scaling * (coordinates @ self._basis) / np.linalg.norm(coordinates)
        return partial(self._unknowns.function, values * (np.sign(self._unknowns.team.sum(values.sum())) or 1.0))

    def _images(self, vector: Floats) -> Floats:
        return np.array([self._solver.pencil.apply(index, vector) for index in range(self._solver.pencil.count + 1)])


def _checked_form(inequality: IntegralInequality, decisions: Decisions) -> tuple[Any, bool]:
    """The form with a quadrature of our own, and whether that is exact."""
    F, w, mesh = inequality.F, inequality.w, mesh_of(inequality.w)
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
    integrals, exact = [], True
    for integral in F.integrals():
        if integral.integral_type().startswith("interior_facet") or integral.ufl_domain() is not mesh:
            raise InputError("F has an integral over dS or over another mesh than w's. Write it with dx and ds.")
        if integral.integral_type() != "cell" and not all(_conforms(bc.function_space(), 1) for bc in inequality.bcs):
            raise InputError("A DirichletBC does not make a discontinuous field zero on ds. Use a CG space for it.")
        integrand = remove_complex_nodes(expand_derivatives(integral.integrand()))
        _check_conforming(integrand, w)
        polynomial = _is_polynomial(integrand) and mesh.is_piecewise_linear_simplex_domain()
        degree = int(np.max(estimate_total_polynomial_degree(integrand))) + (0 if polynomial else _EXTRA_QUADRATURE)
        integrals.append(integral.reconstruct(metadata={"quadrature_degree": degree}))
        exact &= polynomial
    return ufl.Form(integrals), exact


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


def _is_polynomial(integrand: Any) -> bool:
    polynomial = True
    for node in unique_post_traversal(integrand):
        varying = [not is_cellwise_constant(operand) for operand in node.ufl_operands if _is_value(operand)]
        if isinstance(node, c.Abs | c.MinValue | c.MaxValue | c.Condition) and any(varying):
            raise InputError(
                f"The coefficient {describe(node)} may have a kink or jump inside a cell, which quadrature would miss. "
                "Interpolate it into a DG space, or integrate over marked subdomains."
            )
        if isinstance(node, c.Power):
            exponent = node.ufl_operands[1]
            whole = isinstance(exponent, c.IntValue) and int(exponent) >= 0
            polynomial &= whole or not any(varying)
        elif isinstance(node, c.Division):
            polynomial &= not varying[1]
        elif isinstance(node, c.MathFunction | c.BesselFunction | c.Atan2):
            polynomial &= not any(varying)
    return polynomial


def _is_value(node: Any) -> bool:
    return not isinstance(node, c.MultiIndex | c.Label)


def _split(form: Any, decisions: Decisions, fixed: dict[Any, float]) -> tuple[Any, list[Any]]:
    """The variables that occur, after the number one, and the form that each multiplies."""
    replacements = {constant: fd.Constant(value) for constant, value in fixed.items()}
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
