"""Carry a minimizer to another mesh or element, and polish it there."""

from contextlib import closing
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from .._core import EPSILON, Floats, InputError, SolverError, Timings, read_prefix
from ..forms import DofMap, read_bounds, read_integrals, set_owned, transfer
from ..spectral import SymmetricMatrix
from ._newton import Newton
from ._results import MinimizationResult


def refine(
    J: Any, u: Any, bcs: Any = None, start: Any = None, *, bounds: Any = None, options_prefix: str | None = None
) -> MinimizationResult:
    """Interpolate ``start`` into u, and run Newton's method on J from there, within a box if ``bounds`` gives one.

    Without ``start`` it begins at u. The result is a local minimum, so its lower bound is minus infinity.
    """
    timings, prefix, dofs = Timings(), read_prefix(options_prefix), DofMap(u, bcs)
    read_integrals(J, u, dofs.team)  # checks the form
    limits = read_bounds(bounds, dofs)
    if len(limits.radii):
        raise InputError("A Ball belongs to the cliques of a relaxation. Give refine a box, or no bounds.")
    before, scratch = fd.Function(u.function_space()).assign(u), fd.Function(u.function_space())
    low, high = (_stored(dofs, side, scratch) for side in (limits.low, limits.high))  # equal at the fixed DOFs
    try:
        with timings.stage("transfer"):
            if start is not None:
                transfer(start, scratch, bcs)
            x = dofs.read(u if start is None else scratch)
            dofs.team.require(np.isfinite(x).all(), "start holds NaN or infinite values. Start from a finite Function.")
            dofs.write(x, u)
        with timings.stage("newton"), closing(_AssembledEnergy(J, u, dofs, f"{prefix}newton_")) as energy:
            newton, first = Newton(dofs.team), _owned(u)
            dofs.team.require(np.isfinite(energy.value(first)), "The energy of the start is NaN or infinite.")
            x, converged = newton.minimize(energy, first, low, high)
            upper = energy.value(x)
        if newton.diverged:
            raise SolverError("Newton's method diverged: the energy has no lower bound. Give bounds.")
    except BaseException:
        u.assign(before)
        raise
    active = dofs.team.any(((low < high) & ((x <= low) | (x >= high))).any())
    status = "local minimum" if converged else "not converged"
    timed = dofs.team.gather(dict(timings))[0]
    return MinimizationResult(-np.inf, upper, status, timed, bounds_active=active, iterations=newton.steps)


class _AssembledEnergy:
    """An energy of the stored, owned DOFs. Unlike the cells' polynomials, it takes little memory on a fine mesh."""

    def __init__(self, J: Any, u: Any, dofs: DofMap, prefix: str) -> None:
        self._J, self._u, self._team, self._prefix = J, u, dofs.team, prefix
        self._first = fd.derivative(J, u)
        # The zero term gives the matrix its diagonal, also where the energy has no second derivative.
        trial, test = fd.TrialFunction(u.function_space()), fd.TestFunction(u.function_space())
        self._second = fd.derivative(self._first, u) + fd.Constant(0.0) * ufl.inner(trial, test) * ufl.dx(degree=1)
        self._assembled: Any = None
        self._matrix: SymmetricMatrix | None = None

    def value(self, x: Floats) -> float:
        set_owned(self._u, x)
        value = float(self._team.gather(fd.assemble(self._J))[0])
        return np.inf if np.isnan(value) else value

    def gradient(self, x: Floats) -> Floats:
        set_owned(self._u, x)
        return _owned(fd.assemble(self._first))

    def hessian(self, x: Floats) -> tuple[SymmetricMatrix, Floats]:
        set_owned(self._u, x)
        self._assembled = fd.assemble(self._second, tensor=self._assembled, mat_type="aij")
        pointers, columns, values = self._assembled.petscmat.getValuesCSR()
        if self._matrix is None:
            owned = np.arange(*self._assembled.petscmat.getOwnershipRange(), dtype=columns.dtype)
            self._matrix = SymmetricMatrix(
                self._team, len(x), np.repeat(owned, np.diff(pointers)), columns, self._prefix
            )
        self._matrix.set(values)
        return self._matrix, np.zeros((0, len(x)))

    def noise(self, x: Floats) -> float:
        size = 0.0 if self._matrix is None else self._team.sum(self._matrix.row_sizes() @ x**2)
        return 8 * EPSILON * (abs(self.value(x)) + size) + 1e-300

    def close(self) -> None:
        if self._matrix is not None:
            self._matrix.close()


def _owned(function: Any) -> Floats:
    return np.concatenate([part.dat.data_ro.ravel() for part in function.subfunctions])


def _stored(dofs: DofMap, x: Floats, scratch: Any) -> Floats:
    dofs.write(x, scratch)
    return _owned(scratch)
