"""An optimization problem as numbers, and its relaxations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core import Floats, Ints
from ...sdp import Backend
from .._interval._inner import impose_inner
from .._interval._outer import OuterBlock, impose_outer
from .._interval._squares import impose_on_interval
from .._reading._affine import Affine
from .._reading._functional import Functional
from .._reading._layout import Layout
from .._sdps._basis import Basis
from .._sdps._objective import Objective
from .._sdps._program import Program
from .._sdps._redundancy import has_slack, redundant_decisions
from .._sdps._relaxation import Relaxation

# Matrices that are semidefinite but for their errors, each of which is a bound times a semidefinite matrix.
Further = Sequence[tuple[Affine, list[tuple[Affine, Floats]]]]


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
    layouts
        For each functional, how its fields make up w.
    basis
        How the numbers make up the decisions, unless they are the same.
    """

    decisions: int
    objective: Objective
    functionals: tuple[Functional, ...]
    matrices: tuple[tuple[Affine, Affine], ...] = ()
    equations: tuple[Affine, ...] = ()
    layouts: tuple[Layout, ...] = ()
    basis: Basis | None = None

    @property
    def arrays(self) -> list[Affine]:
        """All that the decisions act on, but for errors."""
        arrays = [Affine.dense(self.objective.linear), Affine.dense(self.objective.curvature), *self.equations]
        arrays += [matrix for matrix, _ in self.matrices]
        return arrays + [coefficient for each in self.functionals for coefficient in each.terms.values()]

    def side_constraints(self, inner: bool) -> Program:
        program = Program(self.decisions, inner)
        program.equations += self.equations
        for matrix, remainder in self.matrices:
            if remainder.values.any():
                charge = program.allowance(remainder).times([-np.eye(matrix.values.shape[-1])])
                matrix = Affine.total([matrix, charge], matrix.values.shape[1:])
            impose_on_interval(program, matrix)
        program.stated = len(program.blocks)
        return program

    def inner(self, degree: int, backend: Backend, further: Sequence[Affine] = ()) -> Relaxation:
        with backend.timings.stage("setup"):
            program = self.side_constraints(inner=True)
            for functional in self.functionals:
                impose_inner(program, functional, degree)
            for matrix in further:
                program.semidefinite(matrix)
            return Relaxation(program, self.objective, backend, self.basis)

    def outer(
        self, degree: int, backend: Backend, further: Further = ()
    ) -> tuple[Relaxation, list[OuterBlock], list[int]]:
        """The relaxation, the block of each functional, and that of each further matrix with its errors."""
        with backend.timings.stage("setup"):
            program = self.side_constraints(inner=False)
            program.equations += [Affine.single(variable, [1.0]) for variable in self._redundant(further)]
            blocks = [impose_outer(program, functional, degree) for functional in self.functionals]
            numbers = []
            for matrix, errors in further:
                charges = [program.allowance(bound).times(direction) for bound, direction in errors]
                numbers.append(program.semidefinite(Affine.total([matrix, *charges], matrix.values.shape[1:])))
            return Relaxation(program, self.objective, backend), blocks, numbers

    def without_slack(self, point: Floats) -> "Problem":
        """The relaxed problem that lacks the side constraints which these decisions do not touch."""
        return replace(self, matrices=tuple(each for each in self.matrices if not has_slack(each[0], point)))

    def _redundant(self, further: Further) -> Ints:
        inexact = [remainder.pruned() for _, remainder in self.matrices]
        inexact += [remainder for each in self.functionals for remainder in each.remainders.values()]
        inexact += [part for matrix, errors in further for part in (matrix, *(bound for bound, _ in errors))]
        kept = np.concatenate([self.objective.inexact_decisions, *(part.variables for part in inexact)])
        return redundant_decisions(self.arrays, kept, self.decisions)
