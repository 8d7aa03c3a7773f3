"""Reductions over MPI ranks, and vectors whose entries are shared between ranks. Serial use needs no MPI."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._arrays import Bools, Floats, Ints
from ._errors import InputError, SolverError, Stopped


class Team:
    """The ranks of an mpi4py communicator, or one process. Every rank gets bitwise the same result."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.size: int = 1 if comm is None else comm.size
        self.rank: int = 0 if comm is None else comm.rank

    def gather(self, value: Any) -> list[Any]:
        return [value] if self.size == 1 else self.comm.allgather(value)

    def sum(self, value: Any) -> Any:
        return value if self.size == 1 else sum(self.gather(value))

    def max(self, value: float) -> float:
        return float(np.max(self.gather(value)))

    def min(self, value: float) -> float:
        return float(np.min(self.gather(value)))

    def any(self, flag: Any) -> bool:
        return any(self.gather(bool(flag)))

    def require(self, holds: Any, message: str) -> None:
        """Raise an InputError on every rank unless the condition holds on all."""
        if self.any(not holds):
            raise InputError(message)

    @contextmanager
    def shared_errors(self) -> Iterator[None]:
        """Raise on every rank the first error of any. The body must not communicate."""
        failure = None
        try:
            yield
        except (InputError, SolverError, Stopped, MemoryError) as error:
            failure = error
        for rank, reported in enumerate(self.gather(failure)):
            if reported is not None:
                raise failure if failure is not None and rank == self.rank else reported


def _no_indices() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Sharing:
    """Which entries of each rank's vector other ranks hold too. Together they form the interface.

    A vector is *consistent* when all holders of an entry store its value, and *additive* when each stores a summand.
    """

    team: Team = field(default_factory=Team)
    entries: Ints = field(default_factory=_no_indices)  # local indices of the shared entries
    positions: Ints = field(default_factory=_no_indices)  # their places in the interface
    copies: Ints = field(default_factory=_no_indices)  # local indices of those that a lower rank holds too
    interface_size: int = 0

    @classmethod
    def from_keys(cls, team: Team, candidates: Ints, keys: Ints) -> "Sharing":
        """Identify the candidate entries whose keys, one row each, are equal on several ranks."""
        if team.size == 1:
            return cls(team)
        gathered = team.gather(keys)
        start = sum(len(part) for part in gathered[: team.rank])
        _, first, label, holders = np.unique(
            np.concatenate(gathered), axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        label = label.ravel()[start : start + len(keys)]
        shared = holders[label] > 1
        positions = (np.cumsum(holders > 1) - 1)[label[shared]]
        return cls(team, candidates[shared], positions, candidates[first[label] < start], int(np.sum(holders > 1)))

    def owned(self, size: int) -> Bools:
        """A mask that selects each entry on exactly one rank."""
        mask = np.ones(size, bool)
        mask[self.copies] = False
        return mask

    def numbering(self, size: int) -> tuple[Ints, int]:
        """A number for each entry, on which its holders agree, and how many there are in all. Collective."""
        private = np.ones(size, bool)
        private[self.entries] = False
        counts = self.team.gather(int(private.sum()))
        numbers = self.interface_size + sum(counts[: self.team.rank]) + np.cumsum(private) - 1
        numbers[self.entries] = self.positions
        return numbers, self.interface_size + sum(counts)

    def head(self, size: int) -> "Sharing":
        """For the first entries alone. An entry must be among them on all of its holders, or on none."""
        kept, copies = self.entries < size, self.copies[self.copies < size]
        return Sharing(self.team, self.entries[kept], self.positions[kept], copies, self.interface_size)

    def accumulate(self, additive: Floats) -> Floats:
        """The consistent vector of the sums."""
        if self.interface_size == 0:
            return additive
        from mpi4py import MPI

        interface = np.zeros(self.interface_size)
        interface[self.positions] = additive[self.entries]
        self.team.comm.Allreduce(MPI.IN_PLACE, interface, MPI.SUM)
        result = additive.copy()
        result[self.entries] = interface[self.positions]
        return result

    def total(self, consistent: Floats) -> float:
        """The sum of all entries, each counted once."""
        counted = consistent if self.team.size == 1 else np.delete(consistent, self.copies)
        return float(self.team.sum(counted.sum()))

    def dot(self, left: Floats, right: Floats) -> float:
        return self.total(left * right)
