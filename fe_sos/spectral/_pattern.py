"""The upper triangle of a symmetric pattern, distributed by rows, and where each listed entry goes in it."""

import numpy as np
from scipy import sparse

from .._core import Floats, Ints, Team, offsets, sum_at


class _Route:
    """Carries one item for each of some ascending global rows to the row's owner, or back."""

    def __init__(self, team: Team, starts: Ints, rows: np.ndarray) -> None:
        self._team = team
        self._sent = np.diff(np.searchsorted(rows, starts))
        self._received = self._sent if team.size == 1 else np.array(team.comm.alltoall(self._sent.tolist()))

    def to_owners(self, items: np.ndarray) -> np.ndarray:
        return self._exchange(items, self._sent, self._received)

    def from_owners(self, items: np.ndarray) -> np.ndarray:
        return self._exchange(items, self._received, self._sent)

    def _exchange(self, items: np.ndarray, sent: Ints, received: Ints) -> np.ndarray:
        if self._team.size == 1:
            return items
        arrived = np.empty(received.sum(), items.dtype)
        self._team.comm.Alltoallv([np.ascontiguousarray(items), sent], [arrived, received])
        return arrived


class Pattern:
    """Compressed rows, each starting with its diagonal. Local columns are the owned rows and then the *ghosts*."""

    def __init__(self, team: Team, size: int, rows: np.ndarray, columns: np.ndarray) -> None:
        starts = offsets(np.array(team.gather(size)))
        self.size, self.start, self.total = size, int(starts[team.rank]), int(starts[-1])
        kind = np.int32 if self.total < 2**31 else np.int64
        rows, columns = (pick(rows, columns).ravel().astype(kind, copy=False) for pick in (np.minimum, np.maximum))
        owned = (rows >= self.start) & (rows < self.start + size)
        leaving = np.flatnonzero(~owned & (rows >= 0))
        self._leaving = leaving[np.argsort(rows[leaving], kind="stable")]
        self._entry_route = _Route(team, starts, rows[self._leaving])
        arriving = [self._entry_route.to_owners(indices[self._leaving]) for indices in (rows, columns)]
        diagonal = np.arange(self.start, self.start + size, dtype=kind)
        rows = np.concatenate([rows[owned], arriving[0], diagonal])
        rows -= self.start
        columns = np.concatenate([columns[owned], arriving[1], diagonal])
        places = self._compress(rows, columns)
        kept = len(rows) - size - len(arriving[0])
        self._places = np.full(len(owned), len(self.global_columns), np.intp)  # past the end lies a bin for the rest
        self._places[owned], self._arriving_places = places[:kept], places[kept : len(rows) - size].copy()
        self.most_summands = int(team.max(self._most_summands))
        self._number_columns(team, starts)
        lengths = self.collect(np.bincount(self.columns, minlength=self.width).astype(float)) + np.diff(self.pointers)
        self.longest_row = int(team.max(lengths.max(initial=0)))  # of both triangles

    def add_up(self, values: Floats) -> Floats:
        """The stored entries, from one value for each listed entry."""
        entries = sum_at(self._places, values, len(self.columns) + 1)[:-1]
        np.add.at(entries, self._arriving_places, self._entry_route.to_owners(values[self._leaving]))
        return entries

    def with_ghosts(self, owned: Floats) -> Floats:
        ghosts = self._ghost_route.from_owners(owned[self._wanted])
        return np.concatenate([owned, ghosts]) if len(ghosts) else owned

    def collect(self, local: Floats) -> Floats:
        """Add the ghosts' values to their owners', in place."""
        owned = local[: self.size]
        np.add.at(owned, self._wanted, self._ghost_route.to_owners(local[self.size :]))
        return owned

    def _compress(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        counts = np.ones(len(rows), np.int32)
        counts[len(rows) - self.size :] = 0
        table = sparse.coo_array((counts, (rows, columns)), shape=(max(self.size, 1), max(self.total, 1))).tocsr()
        self._most_summands = table.data.max(initial=0)
        self.pointers, self.global_columns = table.indptr[: self.size + 1], table.indices.copy()
        table.data = np.arange(table.nnz, dtype=table.indptr.dtype)
        return np.asarray(table[rows, columns]).ravel() if len(rows) else table.data

    def _number_columns(self, team: Team, starts: Ints) -> None:
        foreign = self.global_columns >= self.start + self.size
        ghosts, numbers = np.unique(self.global_columns[foreign].astype(np.int64), return_inverse=True)
        self.columns = self.global_columns
        if team.size > 1:
            self.columns = self.global_columns - self.start
            self.columns[foreign] = self.size + numbers
        self.width = self.size + len(ghosts)
        self._ghost_route = _Route(team, starts, ghosts)
        self._wanted = self._ghost_route.to_owners(ghosts) - self.start
