"""Local minimization of a polynomial program: Newton's method, inside a method of multipliers for the constraints."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from .._arrays import EPSILON, Floats, sum_at
from ..moments import PolynomialProgram
from ._newton import Newton
from ._penalty import EQUALITY_TOLERANCE, Penalty, holds

_MOST_ROUNDS = 40
_LARGEST_GROWTH = 1e7  # of the penalty's weight; beyond it rounding swamps the energy


class LocalSolver:
    """Points are consistent vectors of the program's variables. Every method is collective."""

    def __init__(self, program: PolynomialProgram, prefix: str) -> None:
        self._program, self._sharing, self._team = program, program.sharing, program.sharing.team
        self._owned = self._sharing.owned(program.size)
        self._radius, self._energy = program.natural_scales
        self._newton = Newton(self._team, prefix)
        self._penalties: list[Penalty] = []
        counts = self._team.gather(int(self._owned.sum()))
        self._total = sum(counts)
        numbers = self._spread(sum(counts[: self._team.rank]) + np.arange(counts[self._team.rank], dtype=float))
        numbers = np.append(numbers, -1).astype(PETSc.IntType)  # PETSc ignores negative indices
        self._tables = [batch.variables for batch in program.objective] + [c.variables for c in program.constraints]
        tables = [numbers[table] for table in (np.arange(program.size)[:, None], *self._tables)]
        rows = np.concatenate([np.repeat(table, table.shape[1], axis=1).ravel() for table in tables])
        columns = np.concatenate([np.tile(table, table.shape[1]).ravel() for table in tables])
        self._matrix = PETSc.Mat().create(self._team.comm if self._team.size > 1 else PETSc.COMM_SELF)
        self._matrix.setSizes(((counts[self._team.rank], self._total),) * 2)
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(rows, columns)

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
            if (point := next(filter(self._is_feasible, (z, snapped)), None)) is not None:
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
        self._newton.close()
        self._matrix.destroy()

    def value(self, x: Floats) -> float:
        z = self._spread(x)
        return self._program.value(z) + self._team.sum(sum(penalty.value(z) for penalty in self._penalties))

    def derivatives(self, x: Floats) -> tuple[Floats, Any, Floats]:
        z, size = self._spread(x), self._program.size + 1
        parts = [(batch.gradients(z), batch.hessians(z)) for batch in self._program.objective]
        parts += [penalty.derivatives(z) for penalty in self._penalties]
        gradient, sizes = np.zeros((2, size))
        for table, (gradients, hessians) in zip(self._tables, parts, strict=True):
            gradient += sum_at(table % size, gradients, size)
            sizes += sum_at(table % size, np.abs(hessians).sum(axis=2), size)
        self._matrix.setValuesCOO(np.concatenate([np.zeros(len(z)), *(hessians.ravel() for _, hessians in parts)]))
        gradient, sizes = (self._sharing.accumulate(vector[:-1])[self._owned] for vector in (gradient, sizes))
        # Where the energy is flat, a gradient step must still have a sensible length.
        return gradient, self._matrix, np.maximum(sizes, np.abs(gradient) / self._radius)

    def noise(self, x: Floats) -> float:
        multipliers = self._team.sum(sum(np.abs(penalty.multipliers).sum() for penalty in self._penalties))
        return 8 * EPSILON * (self._program.magnitude(self._spread(x)) + multipliers) + 1e-27 * self._energy

    def _is_feasible(self, z: Floats) -> bool:
        program = self._program
        tests = [holds(constraints, z) for constraints in program.constraints if not constraints.implied]
        return not self._team.any(not all(tests + [holds(terms, z, summed=True) for terms in program.sums]))

    def _stiffness(self, typical: Floats) -> float:
        """The energy that moving one variable by its typical size costs."""
        local = max((batch.magnitudes(typical).max(initial=0) for batch in self._program.objective), default=0.0)
        return self._team.max(local) or 1.0

    def _spread(self, x: Floats) -> Floats:
        z = np.zeros(self._program.size)
        z[self._owned] = x
        return self._sharing.accumulate(z)
