"""The vectors of the curvature method: owned for Newton, consistent for points, and extended for the blocks."""

from collections.abc import Iterable

import numpy as np
from petsc4py import PETSc

from ..._core import Floats, Ints, Sharing
from ...curvature import Block


class Variables:
    """The free DOFs of this rank's cells, with their bounds. An *extended* vector has the fixed DOFs after them."""

    def __init__(self, sharing: Sharing, low: Floats, high: Floats, fixed: Floats) -> None:
        self.sharing, self.team, self.size = sharing.head(len(low)), sharing.team, len(low)
        self.low, self.high, self.fixed = low, high, fixed
        self.owned = self.sharing.owned(self.size)
        counts = self.team.gather(int(self.owned.sum()))
        self.owned_count, self.total = counts[self.team.rank], sum(counts)
        numbers = self.spread(sum(counts[: self.team.rank]) + np.arange(self.owned_count, dtype=float))
        self.numbers = np.concatenate([numbers, np.full(len(fixed), -1)]).astype(PETSc.IntType)

    @property
    def box(self) -> tuple[Floats, Floats]:
        return self.extend(self.low), self.extend(self.high)

    def clip(self, z: Floats | float) -> Floats:
        return np.clip(z, self.low, self.high)

    def extend(self, z: Floats) -> Floats:
        return np.concatenate([z, self.fixed])

    def spread(self, owned_values: Floats) -> Floats:
        if self.team.size == 1:
            return owned_values
        z = np.zeros(self.size)
        z[self.owned] = owned_values
        return self.sharing.accumulate(z)

    def collect(self, parts: Iterable[tuple[Block, Floats]]) -> Floats:
        """The consistent vector of the sums of numbers on the blocks' slots."""
        total = np.zeros(len(self.numbers))
        for block, values in parts:
            np.add.at(total, block.slots.ravel(), values.ravel())
        return self.sharing.accumulate(total[: self.size])

    def largest(self, z: Floats) -> float:
        return self.team.max(np.abs(z).max(initial=0))

    def lifted(self, layers: int) -> "Variables":
        """Each DOF is followed by its further layers, which are unbounded, and vanish where it is fixed."""

        def layered(first: Floats, others: float) -> Floats:
            return np.column_stack([first, np.full((len(first), layers - 1), others)]).ravel()

        def places(indices: Ints) -> Ints:
            return (indices[:, None] * layers + np.arange(layers)).ravel()

        old = self.sharing
        entries, positions, copies = map(places, (old.entries, old.positions, old.copies))
        sharing = Sharing(old.team, entries, positions, copies, old.interface_size * layers)
        return Variables(sharing, layered(self.low, -np.inf), layered(self.high, np.inf), layered(self.fixed, 0.0))
