"""An interval cut into the pieces on which a statement is smooth, whatever the cells of its mesh are."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from flint import fmpq_poly

from ..._core import Bools, Floats, InputError, Rational, Team, nearest, rational
from ...forms import IntervalCells
from ...polynomials import Polynomial

_MOST_PIECES = 256  # the outer relaxation is one dense matrix for all of them
Result = TypeVar("Result")


class Cut(Exception):
    """A reading needs these further vertices."""

    def __init__(self, points: list[Rational]) -> None:
        self.points = points


class Partition(IntervalCells):
    """The interval of a mesh, with pieces for its cells. Without a mesh it serves expressions that have no position.

    ``ends`` has the vertices exactly. If ``mirrored``, several pieces lie symmetrically, and meet in the middle.
    """

    def __init__(self, cells: IntervalCells | None, breaks: Iterable[Rational] = (), mirrored: bool = False) -> None:
        self.cells, self.mirrored = cells, mirrored
        self.mesh, self.team = (None, Team()) if cells is None else (cells.mesh, cells.team)
        self.vertices = np.array([-1.0, 1.0]) if cells is None else cells.vertices[[0, -1]]
        exact = {vertex: rational(vertex) for vertex in self.vertices.tolist()}
        both, breaks = sum(exact.values()), list(breaks)
        if mirrored := mirrored and bool(breaks):
            breaks = [both / 2, *(min(point, both - point) for point in breaks)]
        for point in breaks:
            exact.setdefault(self.snap(nearest(point)), point)
            self.vertices = np.array(sorted(exact))
            if len(self) > _MOST_PIECES:
                raise InputError(
                    f"The data and decisions have more than {_MOST_PIECES} smooth pieces. Put them on fewer cells of a "
                    "higher degree, or write them as expressions of SpatialCoordinate."
                )
        self.ends: list[Rational] = [exact[vertex] for vertex in self.vertices.tolist()]
        if mirrored:
            left = self.ends[:-2]
            self.ends = [*left, both / 2, *(both - end for end in reversed(left))]
            self.vertices = np.array(list(map(nearest, self.ends)))

    def require(self, points: Iterable[float | Rational]) -> None:
        """Have the reading begin again unless these are vertices, but for rounding."""
        exact = (rational(point) if isinstance(point, float) else point for point in points)
        if missing := [point for point in exact if self.snap(nearest(point)) not in self.vertices]:
            raise Cut(missing)

    def radius(self, piece: int) -> Rational:
        return (self.ends[piece + 1] - self.ends[piece]) / 2

    def position(self, piece: int) -> Polynomial:
        """As a function on (-1, 1)."""
        return fmpq_poly([self.ends[piece] + self.radius(piece), self.radius(piece)])

    def places(self, point: float) -> list[tuple[int, Rational]]:
        """The one or two pieces that hold a point, and where it lies on (-1, 1) for each."""
        index = int(np.searchsorted(self.vertices, point))
        if self.vertices[index] != point:
            return [(index - 1, (rational(point) - self.ends[index - 1]) / self.radius(index - 1) - 1)]
        return [(piece, rational(end)) for piece, end in ((index - 1, 1), (index, -1)) if 0 <= piece < len(self)]

    def within(self, vertices: Floats) -> list[tuple[int, Polynomial]]:
        """For each piece the cell between these vertices that holds it, and the map between their coordinates."""
        self.require(vertices)
        starts = np.searchsorted(self.vertices, list(map(self.snap, vertices))).tolist()
        return [
            (cell, (self.position(piece) - self.ends[start]) * 2 / (self.ends[stop] - self.ends[start]) - 1)
            for cell, (start, stop) in enumerate(zip(starts, starts[1:], strict=False))
            for piece in range(start, stop)
        ]

    def marked_cells(self, subdomain: Any) -> Bools:
        if subdomain == "everywhere":
            return np.ones(len(self), bool)
        assert self.cells is not None
        if not (marked := self.cells.marked_cells(subdomain)).any():
            raise InputError(f"dx({subdomain}) covers no cell. Mark cells with RelabeledMesh, or integrate with dx.")
        starts = np.flatnonzero(np.append(True, marked[1:] != marked[:-1]))
        return marked[starts][[run for run, _ in self.within(self.cells.vertices[[*starts, -1]])]]

    def marked_ends(self, subdomain: Any) -> list[float]:
        assert self.cells is not None
        return self.cells.marked_ends(subdomain)

    def marked_inside(self, subdomain: Any) -> list[float]:
        """The vertices of the mesh that ``dS(subdomain)`` covers."""
        assert self.cells is not None
        inside = self.cells.vertices[1:-1]
        return (inside if subdomain == "everywhere" else np.intersect1d(inside, self.cells.marked(subdomain))).tolist()


def on_pieces(cells: IntervalCells | None, read: Callable[[Partition], Result], mirrored: bool = False) -> Result:
    """Read with ever more pieces, until they are enough. Collective."""
    breaks: list[Rational] = []
    partition = Partition(cells, breaks, mirrored)
    while True:
        try:
            return read(partition)
        except Cut as cut:
            breaks += cut.points
        before, partition = len(partition), Partition(cells, breaks, mirrored)
        if len(partition) == before:
            raise InputError("Two points where the data change are only a few roundings apart. Write them alike.")


def cells_of(mesh: Any) -> IntervalCells:
    """The cells of an interval. Collective."""
    if mesh.coordinates.ufl_element().family() != "Lagrange":
        raise InputError("The mesh is periodic. Use an IntervalMesh, with the condition at(w, a) - at(w, b).")
    return IntervalCells(mesh)
