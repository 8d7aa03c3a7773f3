"""An optimization problem as numbers, and its relaxations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ._affine import Affine
from ._functional import Functional
from ._inner import impose_inner
from ._objective import Objective
from ._outer import OuterBlock, impose_outer
from ._program import Program
from ._relaxation import Backend, Relaxation
from ._squares import impose_on_interval


@dataclass(frozen=True)
class Problem:
    """Minimize the objective over ``decisions`` numbers.

    Attributes
    ----------
    functionals
        Each is nonnegative for all admissible fields.
    matrices
        Matrices of Legendre series that are semidefinite on (-1, 1), each with a bound on the norm of its error.
    equations
        Vectors that are zero.
    """

    decisions: int
    objective: Objective
    functionals: tuple[Functional, ...]
    matrices: tuple[tuple[Affine, Affine], ...] = ()
    equations: tuple[Affine, ...] = ()

    def side_constraints(self, inner: bool) -> Program:
        program = Program(self.decisions, inner)
        program.equations += self.equations
        for matrix, remainder in self.matrices:
            if remainder.values.any():
                charge = program.allowance(remainder).times([-np.eye(matrix.values.shape[-1])])
                matrix = Affine.total([matrix, charge], matrix.values.shape[1:])
            impose_on_interval(program, matrix)
        return program

    def inner(self, degree: int, backend: Backend) -> Relaxation:
        with backend.timings.stage("setup"):
            program = self.side_constraints(inner=True)
            for functional in self.functionals:
                impose_inner(program, functional, degree)
            return Relaxation(program, self.objective, backend)

    def outer(
        self, degree: int, backend: Backend, further: Sequence[tuple[Affine, Affine]] = ()
    ) -> tuple[Relaxation, list[OuterBlock], list[int]]:
        """The relaxation, the block of each functional, and that of each further matrix with its error."""
        with backend.timings.stage("setup"):
            program = self.side_constraints(inner=False)
            blocks = [impose_outer(program, functional, degree) for functional in self.functionals]
            numbers = []
            for matrix, remainder in further:
                charge = program.allowance(remainder).times(np.eye(matrix.values.shape[-1]))
                numbers.append(program.semidefinite(Affine.total([matrix, charge], matrix.values.shape[1:])))
            return Relaxation(program, self.objective, backend), blocks, numbers
