"""Local minimization of a polynomial program: Newton's method, inside a method of multipliers for the constraints."""

import numpy as np
from petsc4py import PETSc

from .._core import EPSILON, Floats, sum_at
from ..moments import PolynomialProgram
from ..spectral import SymmetricMatrix
from ._newton import Newton
from ._penalty import EQUALITY_TOLERANCE, Penalty, is_feasible

_MOST_ROUNDS = 40
_LARGEST_GROWTH = 1e7  # of the penalty's weight; beyond it rounding swamps the energy


class LocalSolver:
    """Points are consistent vectors of the program's variables. Every method is collective."""

    def __init__(self, program: PolynomialProgram, prefix: str) -> None:
        self._program, self._sharing, self._team = program, program.sharing, program.sharing.team
        self._owned = self._sharing.owned(program.size)
        self._radius, self._energy = program.natural_scales
        self._newton = Newton(self._team)
        self._penalties: list[Penalty] = []
        counts = self._team.gather(int(self._owned.sum()))
        self._total = sum(counts)
        numbers = self._spread(sum(counts[: self._team.rank]) + np.arange(counts[self._team.rank], dtype=float))
        numbers = np.append(numbers, -1).astype(PETSc.IntType)  # the matrix drops negative indices
        self._tables = [batch.variables for batch in program.objective] + [c.variables for c in program.constraints]
        pairs = [numbers[table][:, np.triu_indices(table.shape[1])] for table in self._tables]
        rows, columns = (np.concatenate([numbers[:0], *(pair[:, side].ravel() for pair in pairs)]) for side in (0, 1))
        self._matrix = SymmetricMatrix(self._team, counts[self._team.rank], rows, columns, prefix)

    def minimize(self, start: Floats) -> Floats | None:
        """A feasible point near the start with as low an objective as Newton's method finds, or None."""
        program = self._program
        if not self._total:
            return start
        x, low, high = start[self._owned], program.low[self._owned], program.high[self._owned]
        if not self._team.any(program.constraints):
            return self._spread(self._newton.minimize(self, x, low, high)[0])
        typical = np.maximum(np.abs(start), max(self._team.max(np.abs(start).max(initial=0)), self._radius / 10))
        self._penalties = [Penalty(constraints, typical) for constraints in program.constraints]
        first = weight = 100 * self._stiffness(typical)
        feasible, previous = None, np.inf
        for _ in range(_MOST_ROUNDS):
            for penalty in self._penalties:
                penalty.weight = weight
            x = self._newton.minimize(self, x, low, high)[0]
            z = self._spread(x)
            error = self._team.max(max((penalty.update(z) for penalty in self._penalties), default=0.0))
            # A constraint whose terms all vanish holds only at exact zeros.
            snapped = np.where(np.abs(z) < 1e-13 * self._team.max(np.abs(z).max(initial=1e-7)), 0.0, z)
            if (point := next((each for each in (z, snapped) if is_feasible(program, each)), None)) is not None:
                feasible = point
                if error <= EQUALITY_TOLERANCE:
                    break
            if error > previous / 20:
                if weight >= _LARGEST_GROWTH * first and error > 0.9 * previous:
                    break
                weight = min(10 * weight, _LARGEST_GROWTH * first)
            previous = error
        return feasible

    def close(self) -> None:
        self._matrix.close()

    def value(self, x: Floats) -> float:
        z = self._spread(x)
        return self._program.value(z) + self._team.sum(sum(penalty.value(z) for penalty in self._penalties))

    def gradient(self, x: Floats) -> Floats:
        z, size = self._spread(x), self._program.size + 1
        parts = [batch.gradients(z) for batch in self._program.objective]
        parts += [penalty.derivatives(z)[0] for penalty in self._penalties]
        gradient = np.zeros(size)
        for table, gradients in zip(self._tables, parts, strict=True):
            gradient += sum_at(table % size, gradients, size)
        return self._sharing.accumulate(gradient[:-1])[self._owned]

    def hessian(self, x: Floats) -> tuple[SymmetricMatrix, Floats]:
        z = self._spread(x)
        parts = [batch.hessians(z) for batch in self._program.objective]
        parts += [penalty.derivatives(z)[1] for penalty in self._penalties]
        values = [np.zeros(0)]
        for hessians in parts:
            rows, columns = np.triu_indices(hessians.shape[1])
            values.append((hessians[:, rows, columns] * np.where(rows == columns, 1.0, 2.0)).ravel())
        self._matrix.set(np.concatenate(values))
        return self._matrix, np.zeros((0, len(x)))

    def noise(self, x: Floats) -> float:
        multipliers = self._team.sum(sum(np.abs(penalty.multipliers).sum() for penalty in self._penalties))
        return 8 * EPSILON * (self._program.magnitude(self._spread(x)) + multipliers) + 1e-27 * self._energy

    def _stiffness(self, typical: Floats) -> float:
        """The energy that moving one variable by its typical size costs."""
        local = max((batch.magnitudes(typical).max(initial=0) for batch in self._program.objective), default=0.0)
        return self._team.max(local) or 1.0

    def _spread(self, x: Floats) -> Floats:
        z = np.zeros(self._program.size)
        z[self._owned] = x
        return self._sharing.accumulate(z)
