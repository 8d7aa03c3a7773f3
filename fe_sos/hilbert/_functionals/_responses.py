"""The discrete state as an affine function of the control, and the cost as a quadratic one."""

from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from ufl.algorithms import expand_derivatives, replace

from ..._core import Floats, InputError, OnArrays, Team, check_integer, require_memory
from ...forms import (
    depends_on,
    entanglement,
    form_degree,
    mesh_of,
    read_conditions,
    set_owned,
    shares_data,
    with_fixed_quadrature,
)
from .._statement._functional import Quadratic
from .._statement._piecewise import Control
from ._layers import Layers

_DIRECT = {"mat_type": "aij", "ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
_WORST_ACCURACY = 1e-6  # a direct solver that errs by more has met a matrix that is nearly singular
_SAFETY = 100  # times the relative error that the direct solver shows on a known solution


class Responses:
    """The state without control, and its change for each function of the panels. Each rank keeps its own DOFs."""

    def __init__(self, cost: Any, residual: Any, state: Any, control: Any, bcs: Any, axis: int) -> None:
        self.team = _check_functions(state, control, axis)
        _check_forms(cost, residual, state, control, self.team)
        conditions = read_conditions(bcs, state, self.team)
        if depends_on([bc._original_arg for bc in conditions], control, self.team):
            raise InputError("A boundary value depends on the control. Let it act through ds, as in a Robin condition.")
        self._state, self._control, self._layers = state, control, Layers(residual, control, axis, self.team)
        self.panels = self._layers.panels
        size, remedy = self.panels.size, "Use a coarser mesh."
        require_memory(8 * size * (_owned(state).size + 6 * size), "The states of all controls", remedy, self.team)

        # The user's Functions stay untouched until there is a result.
        self._work = work = fd.Function(state.function_space())
        self._cost = with_fixed_quadrature(replace(cost, {state: work}))
        uncontrolled = replace(
            with_fixed_quadrature(residual), {state: work, control: fd.Function(control.function_space())}
        )
        operator = expand_derivatives(fd.derivative(uncontrolled, work))
        if operator.empty():
            raise InputError("The residual does not depend on the state. Write it with the state, not a TrialFunction.")
        self._fixed = [bc.reconstruct(g=0) for bc in conditions]
        self._matrix = fd.assemble(operator, bcs=self._fixed, mat_type="aij")
        self._solver = fd.LinearSolver(self._matrix, solver_parameters=_DIRECT)
        self._accuracy = self._test_solver()
        for bc in conditions:
            bc.apply(work)
        self._rest = _owned(work) - self._solve(fd.assemble(uncontrolled, bcs=self._fixed))
        self._changes = np.empty((size, len(self._rest)))
        load = fd.Cofunction(state.function_space().dual())
        assembler = get_assembler(self._layers.load, bcs=self._fixed)
        for index in range(size):
            self._layers.select(index)
            self._changes[index] = -self._solve(assembler.assemble(tensor=load))

    def quadratic(self) -> tuple[Quadratic, Floats]:
        """The cost in the panels' coordinates, and an allowance for the solves' rounding in its three parts."""
        work, size = self._work, self.panels.size
        set_owned(work, self._rest)
        slope = expand_derivatives(fd.derivative(self._cost, work))
        if slope.empty():
            raise InputError("The cost does not depend on the state, so there is nothing to minimize.")
        constant, gradient = float(fd.assemble(self._cost)), _owned(fd.assemble(slope))
        linear, matrix = self.team.sum(self._changes @ gradient), np.zeros((size, size))
        if not (bend := expand_derivatives(fd.derivative(slope, work))).empty():
            hessian = fd.assemble(bend, mat_type="aij").petscmat
            times = partial(OnArrays(hessian), hessian.mult)
            for start in range(0, size, 64):
                images = np.array([times(change) for change in self._changes[start : start + 64]])
                matrix[start : start + 64] = images @ self._changes.T
            matrix = self.team.sum(matrix + matrix.T) / 4
        rest_term = self.team.sum(np.abs(gradient) @ np.abs(self._rest))
        sizes = np.array([abs(constant) + rest_term, np.linalg.norm(linear), np.linalg.norm(matrix)])
        return Quadratic(constant, linear, matrix), _SAFETY * self._accuracy * sizes

    def assign(self, x: Control, coordinates: Floats) -> None:
        self._control.interpolate(x(self._layers.coordinate))
        set_owned(self._state, self._rest + coordinates @ self._changes)

    def _solve(self, load: Any) -> Floats:
        solution = fd.Function(self._work.function_space())
        try:
            self._solver.solve(solution, load)
        except fd.ConvergenceError:
            raise _singular() from None
        return _owned(solution)

    def _test_solver(self) -> float:
        """The relative error of a solve whose answer is known."""
        space, matrix = self._work.function_space(), self._matrix.petscmat
        known, load = fd.Function(space), fd.Cofunction(space.dual())
        set_owned(known, np.random.default_rng(self.team.rank).uniform(0.5, 1.5, _owned(known).size))
        for bc in self._fixed:
            bc.apply(known)
        set_owned(load, OnArrays(matrix)(matrix.mult, _owned(known)))
        error = self.team.max(np.abs(self._solve(load) - _owned(known)).max(initial=0))
        if not error <= _WORST_ACCURACY:
            raise _singular()
        return error


def _singular() -> InputError:
    return InputError("The PDE does not determine the state: its matrix is singular, or nearly. Check bcs and data.")


def _owned(function: Any) -> Floats:
    return np.concatenate([part.dat.data_ro.ravel() for part in function.subfunctions])


def _check_functions(state: Any, control: Any, axis: int) -> Team:
    if not isinstance(state, fd.Function) or not isinstance(control, fd.Function) or state is control:
        raise InputError("The state and the control must be two firedrake.Functions.")
    mesh = mesh_of(state)
    if control.ufl_shape or mesh_of(control) is not mesh or fd.utils.complex_mode:
        raise InputError("The control must be a real scalar Function on the state's mesh.")
    if control.ufl_element().family() not in ("Lagrange", "Discontinuous Lagrange"):
        raise InputError("The control must be in a CG or DG space on simplices, so that it can take the result.")
    check_integer("axis", axis, 0, mesh.geometric_dimension - 1)
    return Team(mesh.comm)


def _check_forms(cost: Any, residual: Any, state: Any, control: Any, team: Team) -> None:
    if not isinstance(cost, ufl.Form) or cost.arguments():
        raise InputError("The cost must be a UFL form without test or trial functions, such as state**2 * dx.")
    if not isinstance(residual, ufl.Form) or [v.function_space() for v in residual.arguments()] != [
        state.function_space()
    ]:
        raise InputError("The residual must be a UFL form with a test function of the state's space, and no trial one.")
    if any(part.subdomain_data() is not None for part in (*cost.integrals(), *residual.integrals())):
        # Firedrake applies it to all integrals of a form, but not of a derivative that has lost this one.
        raise InputError("Measures with subdomain_data are not supported. Mark the mesh and use dx(id).")
    if reason := entanglement(cost) or entanglement(residual):  # likewise, a derivative may lose one of the ids
        raise InputError(f"Overlapping subdomains are not supported: {reason}. Mark parts that do not overlap.")
    for data in (*cost.coefficients(), *residual.coefficients()):
        if data not in (state, control) and (shares_data(data, state, team) or shares_data(data, control, team)):
            raise InputError("A form uses a Function that shares the state's or the control's data. Use split(state).")
    if control in cost.coefficients():
        raise InputError(
            "The cost depends on the control itself, and a term such as control**2 has no truncation bound. Remove it, "
            "and limit the control with NormBall or PointwiseBounds."
        )
    if form_degree(cost, lambda terminal: terminal is state) > 2:
        raise InputError("The cost must be a polynomial of degree at most two in the state.")
    if form_degree(residual, lambda terminal: terminal is state or terminal is control) > 1:
        raise InputError("The residual must be linear: affine in the state and the control, with no product of them.")
