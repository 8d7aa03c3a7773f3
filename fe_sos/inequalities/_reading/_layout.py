"""Each component of w on each piece is a field of its own on (-1, 1). This joins the fields, and puts them together.

A smooth w has the same derivatives on both sides of a vertex, so the joins of all orders are conditions that it obeys.
Terms at a vertex then cancel exactly, and the relaxations decide which of the joins a limit of such w can escape.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from flint import fmpq_poly
from numpy.polynomial import legendre

from ..._core import Floats, Rational, nearest
from ...polynomials import resize
from ._domain import Partition
from ._functional import Atom, Parities
from ._terms import Terms, composed, of_atom, replaced, total

_BOTH = frozenset({0, 1})


class Division(NamedTuple):
    """A field stands for ``sum(weight * atom) + distance * itself``, with the `distance` from one end.

    An atom at a point is a constant function.
    """

    field: int
    end: int
    others: dict[Atom, Rational]


@dataclass
class Layout:
    """The field ``piece * len(symmetries) + component``.

    If w has a symmetry and several pieces, the interval is folded: the right half runs backwards, its pieces count as
    their mirror images, and a symmetric component has no fields there.
    """

    partition: Partition
    symmetries: Parities
    divisions: list[Division] = field(default_factory=list)

    @property
    def is_folded(self) -> bool:
        return self.partition.mirrored and len(self.partition) > 1

    @property
    def pieces(self) -> tuple[int, ...]:
        """For each field."""
        own = range(len(self.partition))
        return tuple(min(piece, own[-1] - piece) if self.is_folded else piece for piece in own for _ in self.symmetries)

    @property
    def lengths(self) -> tuple[float, ...]:
        """Of each piece, as a share of the interval."""
        return tuple(np.diff(self.partition.vertices) / np.ptp(self.partition.vertices))

    @property
    def parities(self) -> Parities:
        """For each field."""
        if len(self.partition) == 1:
            return self.symmetries
        return tuple(_BOTH if self._source(index) == (index, 1) else frozenset() for index in range(len(self.pieces)))

    @property
    def ends(self) -> list[tuple[int, int]]:
        """The piece and its end, at each end of the interval."""
        return [(0, -1)] if self.is_folded else [(0, -1), (len(self.partition) - 1, 1)]

    def joins(self, stated: list[Terms]) -> list[Terms]:
        """For all derivatives that these terms can come to hold when they are integrated by parts."""
        count, radius = len(self.symmetries), self.partition.radius
        most = max((sum(atom.order for atom in monomial.fields) for terms in stated for monomial in terms), default=0)
        return [
            total(
                of_atom(Atom(side * count + component, order, end), end * radius(side) ** -order)
                for side, end in ((piece, 1), (piece + 1, -1))
            )
            for piece in range(len(self.partition) - 1)
            for component in range(count)
            for order in range(most + 1)
        ]

    def folded(self, terms: Terms) -> Terms:
        if not self.is_folded:
            return terms

        def image(atom: Atom) -> Terms:
            (source, sign), turn = self._source(atom.field), -1 if self._is_turned(atom.field) else 1
            return of_atom(Atom(source, atom.order, turn * atom.end), sign * turn**atom.order)

        parts = (
            composed({monomial: each}, fmpq_poly([0, -1]))
            if any(self._is_turned(atom.field) and not atom.end for atom in monomial.fields)
            else {monomial: each}
            for monomial, each in terms.items()
        )
        return replaced(total(parts), image)

    def restored(self, series: Floats, values: dict[Atom, float]) -> Floats:
        """From the Legendre series of each field and the values at points to those of w, by piece and component."""
        series = resize(series, series.shape[1] - 1 + len(self.divisions))
        for index, end, others in reversed(self.divisions):
            parts = [legendre.legmul([0.5, -end / 2], series[index])]
            for atom, weight in others.items():
                own = [values.get(atom, 0.0)] if atom.end else legendre.legder(series[atom.field], atom.order)
                parts.append(nearest(weight) * np.array(own))
            series[index] = sum(resize(part, series.shape[1] - 1) for part in parts)
        if self.is_folded:
            turns = (-1.0) ** np.outer(list(map(self._is_turned, range(len(series)))), np.arange(series.shape[1]))
            series = turns * [sign * series[source] for source, sign in map(self._source, range(len(series)))]
        return series.reshape(len(self.partition), len(self.symmetries), -1)

    def _is_turned(self, index: int) -> bool:
        return self.is_folded and 2 * index >= len(self.partition) * len(self.symmetries)

    def _source(self, index: int) -> tuple[int, int]:
        """The field of which this one is a multiple, and the factor."""
        piece, component = divmod(index, len(self.symmetries))
        if not (own := self.symmetries[component]):
            return index, 0
        if own == _BOTH or not self._is_turned(index):
            return index, 1
        return (len(self.partition) - 1 - piece) * len(self.symmetries) + component, (-1) ** min(own)
