"""The energy with its constraints' penalties, as the function that Newton's method minimizes."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ..._core import EPSILON, TINY, Floats
from ...curvature import Block, Effort, Term
from ...spectral import SymmetricMatrix
from .._statement._constraints import Constraint, Integral, Pointwise, box_block
from .._statement._functionals import Statement
from .._statement._variables import Variables

_REGULARIZATION = 1e-13  # of the diagonal: it holds the constant mode, which no derivative sees


class Lagrangian:
    """Newton's vectors hold the owned variables. Every method is collective."""

    least_noise = TINY

    def __init__(
        self,
        variables: Variables,
        energy: list[Block],
        pointwise: list[Pointwise],
        integrals: list[Integral],
        prefix: str,
        new_matrix: Callable[..., SymmetricMatrix] = SymmetricMatrix,
    ) -> None:
        self.variables, self.energy, self.pointwise, self.integrals = variables, energy, pointwise, integrals
        self.constraints: list[Constraint] = [*pointwise, *integrals]
        self._team, self._prefix, self._new_matrix = variables.team, prefix, new_matrix
        self.direct = energy + [block for constraint in pointwise for block in constraint.blocks]
        self.blocks = self.direct + [block for integral in integrals for block in integral.blocks]
        self._noise: tuple[float, float] | None = None
        self._last_value = np.nan

    @classmethod
    def of(cls, statement: Statement, prefix: str) -> "Lagrangian":
        parts = statement.energy.blocks(), statement.pointwise, statement.integrals
        return cls(statement.variables, *parts, f"{prefix}newton_")

    @cached_property
    def matrix(self) -> SymmetricMatrix:
        """Its values are a diagonal, and then the entries of each block."""
        numbers = self.variables.numbers
        sides = [[numbers[: self.variables.size][self.variables.owned]] for _ in range(2)]
        for block in self.blocks:
            local = numbers[block.slots]
            for side, rows in zip(sides, block.pattern(), strict=True):
                side.append(local[rows].ravel())
        rows, columns = (np.concatenate(sides.pop(0)) for _ in range(2))
        return self._new_matrix(self._team, self.variables.owned_count, rows, columns, self._prefix)

    def set_matrix(self, entries: Iterable[Floats], diagonal: Floats | None = None) -> SymmetricMatrix:
        matrix, first = self.matrix, np.zeros(self.variables.owned_count) if diagonal is None else diagonal
        matrix.set(np.concatenate([first, *(part.ravel() for part in entries)]))
        return matrix

    def energy_at(self, z: Floats) -> float:
        """Of a consistent vector, without the penalties."""
        return self._sum(self.energy, self.variables.extend(z))

    def magnitude(self, z: Floats, absolute: bool = False) -> float:
        x = self.variables.extend(z)
        return float(self._team.sum(sum(block.magnitude(x, absolute) for block in self.energy)))

    def value(self, x: Floats) -> float:
        x = self._extend(x)
        penalties = sum(part.penalty.expand([part.values(x)], 0).value for part in self.integrals)
        self._last_value = self._sum(self.direct, x) + float(penalties)
        return np.inf if np.isnan(self._last_value) else self._last_value

    def gradient(self, x: Floats) -> Floats:
        x = self._extend(x)
        total = self.variables.collect((block, block.gradient(x)) for block in self.direct)
        for integral in self.integrals:
            total -= integral.next_multipliers(x) * integral.gradient(x)
        return total[self.variables.owned]

    def hessian(self, x: Floats) -> tuple[SymmetricMatrix, Floats]:
        x, dense = self._extend(x), []
        entries = [block.hessian(x) for block in self.direct]
        for integral in self.integrals:
            _, slopes, bends = integral.penalty.expand([integral.values(x)], 2)
            entries += [slopes[0] * block.hessian(x) for block in integral.blocks]
            if bends[0, 0] > 0:
                dense.append(np.sqrt(bends[0, 0]) * integral.gradient(x)[self.variables.owned])
        return self.set_matrix(entries), np.reshape(dense, (len(dense), self.variables.owned_count))

    def noise(self, x: Floats) -> float:
        """It is measured again only once the value has changed by a good part of its terms."""
        if self._noise is None or not abs(self._last_value - self._noise[0]) <= 0.1 * self._noise[1]:
            x = self._extend(x)
            magnitude = self._team.sum(sum(block.magnitude(x) for block in self.direct))
            magnitude += sum(abs(part.penalty.multipliers) * part.magnitudes(x) for part in self.integrals)
            self._noise = self._last_value, float(magnitude)
        return 8 * EPSILON * self._noise[1] + self.least_noise

    def smoothest(self, roughness: Iterable[list[Term]]) -> Floats | None:
        """The consistent vector that minimizes these quadratic terms, one list for each block of the energy."""
        variables = self.variables
        x = variables.extend(np.zeros(variables.size))
        blocks = [block.with_terms(terms) for block, terms in zip(self.energy, roughness, strict=True)]
        others = [block.entries({}) for block in self.blocks[len(blocks) :]]
        matrix = self.set_matrix([block.hessian(x) for block in blocks] + others)
        diagonal = matrix.diagonal()
        if matrix.factor(np.where(diagonal > 0, _REGULARIZATION * diagonal, 1.0)) != 0:
            return None
        gradient = variables.collect((block, block.gradient(x)) for block in blocks)
        return variables.spread(matrix.solve(-gradient[variables.owned]))

    def lifted(self, columns: Floats, effort: Effort) -> "Lagrangian":
        """The same with a layer for each column, near these. The last pointwise constraint stands for the bounds."""
        layers, box = columns.shape[1], self.variables.box
        variables = self.variables.lifted(layers)
        x = variables.extend(columns.ravel()).reshape(-1, layers)

        def lift(block: Block) -> Block:
            return block.lifted(layers, x, box, self.share(effort, block))

        pointwise = [*(constraint.block for constraint in self.pointwise), box_block(self.variables)]
        return Lagrangian(
            variables,
            list(map(lift, self.energy)),
            [Pointwise(lift(block), variables) for block in pointwise],
            [Integral(c.functional, list(map(lift, c.blocks)), variables, c.penalty.equality) for c in self.integrals],
            self._prefix,
        )

    def share(self, effort: Effort, block: Block) -> Effort:
        """With the block's part of the slack. Does not communicate."""
        entities = sum(other.slots.shape[1] for other in self.blocks) * self._team.size
        return effort.scaled(max(block.slots.shape[1], 1) / max(entities, 1))

    def close(self) -> None:
        if "matrix" in self.__dict__:
            self.matrix.close()

    def _extend(self, x: Floats) -> Floats:
        return self.variables.extend(self.variables.spread(x))

    def _sum(self, blocks: list[Block], x: Floats) -> float:
        total = float(self._team.sum(sum(block.value(x) for block in blocks)))
        return np.inf if np.isnan(total) else total
