"""Newton's method for a minimum within a box, on PETSc matrices. Vectors hold the entries that this rank owns."""

from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from .._arrays import EPSILON, Floats
from .._parallel import Team

_MOST_STEPS = 200
_ARMIJO = 1e-4
_FIRST_SHIFT, _LEAST_SHIFT = 1e-4, 1e-14  # relative to the sums of the Hessian's rows


class Objective(Protocol):
    def value(self, x: Floats) -> float: ...

    def derivatives(self, x: Floats) -> tuple[Floats, Any, Floats]:
        """The gradient, the Hessian as a PETSc matrix that may be overwritten, and a size for each of its rows."""

    def noise(self, x: Floats) -> float:
        """The change of the value that rounding can hide."""


class Newton:
    """A projected Newton method with a line search. An indefinite Hessian is shifted until it is definite."""

    def __init__(self, team: Team, prefix: str) -> None:
        self._team, self._prefix = team, prefix
        self._pc: Any = None
        self._shift = 0.0
        self.steps = 0

    def minimize(self, objective: Objective, x: Floats, low: Floats, high: Floats) -> tuple[Floats, bool]:
        """A point that is no worse than the start's projection, and whether the method converged."""
        x = np.clip(x, low, high)
        value, self._shift = objective.value(x), 0.0
        for _ in range(_MOST_STEPS):
            gradient, hessian, sizes = objective.derivatives(x)
            if self._team.any(not (np.isfinite(gradient).all() and np.isfinite(sizes).all())):
                return x, False
            sizes = np.maximum(sizes, 1e-12 * self._team.max(sizes.max(initial=0)) or 1.0)
            # A variable is held if a short gradient step would take it to its bound.
            nudged = x - 1e-3 * gradient / sizes
            held = (nudged <= low) & (gradient >= 0) | (nudged >= high) & (gradient <= 0)
            direction = self._direction(hessian, np.where(held, 0.0, -gradient), sizes, held)
            if direction is None:
                return x, False
            direction[held] = np.clip(nudged, low, high)[held] - x[held]
            self.steps += 1
            noise = objective.noise(x)
            converged = -self._team.sum(gradient @ direction) <= noise
            for step in 0.5 ** np.arange(40):
                trial = np.clip(x + step * direction, low, high)
                trial_value = objective.value(trial)
                if trial_value <= value + _ARMIJO * min(self._team.sum(gradient @ (trial - x)), 0) + noise:
                    break
            else:
                return x, bool(converged)
            x, value = trial, trial_value
            if converged:
                return x, True
            self._shift = self._shift / 10 if step == 1 else self._shift
        return x, False

    def close(self) -> None:
        if self._pc is not None:
            self._pc.destroy()

    def _direction(self, hessian: Any, rhs: Floats, sizes: Floats, held: np.ndarray) -> Floats | None:
        solution, vector = hessian.createVecs()
        vector.array[:] = ~held
        hessian.diagonalScale(vector, vector)
        hessian.getDiagonal(vector)
        diagonal = np.where(held, sizes, vector.array_r)
        shift, found = 0.0, None
        while found is None and shift < 1e3:
            vector.array[:] = diagonal + (shift + EPSILON) * sizes
            hessian.setDiagonal(vector)
            if self._factor(hessian):
                vector.array[:] = rhs
                self._pc.apply(vector, solution)
                found, self._shift = solution.array_r.copy(), shift or self._shift
            shift = 10 * shift or (max(self._shift, _LEAST_SHIFT) if self._shift else _FIRST_SHIFT)
        solution.destroy()
        vector.destroy()
        return None if found is None or self._team.any(not np.isfinite(found).all()) else found

    def _factor(self, matrix: Any) -> bool:
        """Whether the matrix is positive definite."""
        if self._pc is None:
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            self._pc = PETSc.PC().create(matrix.comm)
            self._pc.setOptionsPrefix(self._prefix)
            self._pc.setType("cholesky")
            self._pc.setFactorSolverType("mumps" if PETSc.Sys.hasExternalPackage("mumps") else "petsc")
            self._pc.setOperators(matrix)
            self._pc.setFromOptions()
            self._pc.setFactorSetUpSolverType()
            if self._pc.getFactorSolverType() == "mumps":
                factor = self._pc.getFactorMatrix()
                factor.setMumpsIcntl(13, 1)  # ScaLAPACK would not count the root's negative pivots
                factor.setMumpsCntl(1, 0.0)  # a definite matrix needs no pivoting
        self._pc.setFailedReason(0)
        self._pc.setUp()
        if self._team.any(self._pc.getFailedReason()):
            return False
        factor = self._pc.getFactorMatrix()
        return not (factor.getMumpsInfog(12) if self._pc.getFactorSolverType() == "mumps" else factor.getInertia()[0])
