"""A discrete energy as plain arrays. The *entities*, its cells or facets, are on the last axis.

Shapes are written with W local DOFs, P points and E entities. An axis along which an array does not vary has length 1.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core import ROUNDOFF, Floats, Ints
from ...curvature import Jet
from .._expressions._integrand import Integrand
from .._functions._dofs import DofMap
from .._functions._entities import Entities
from .._functions._spaces import cell_dofs
from ._compression import AGREEMENT, Compressor
from ._integrals import check_ghosts, read_integrals
from ._tabulation import Tabulator

# How far a weight, datum or basis entry may be from the value in Firedrake's kernel, relative to that value. Each axis
# may be compressed, the kernel's Jacobian is divided out in three roundings, and the DOFs' units take two.
READ_ERROR = 2 * AGREEMENT + 6 * ROUNDOFF


@dataclass(frozen=True)
class Samples:
    """The sum over points and entities of ``weights`` times the integrand.

    A point of zero weight has the data and the basis of another point of its entity.

    Attributes
    ----------
    slots
        (W, E) indices into ``extended_x = concatenate([x, dofs.fixed_values()])``. An entity may repeat one.
    weights
        (P, E), with the Jacobian.
    numbers, data
        By index into ``integrand.data``: those that are the same everywhere by their form, and on all ranks, and the
        others as (P or 1, E or 1). Both may hold NaN.
    jets
        One for each of ``integrand.jets``. Those with one basis share it as one object.
    """

    integrand: Integrand
    slots: Ints
    weights: Floats
    numbers: dict[int, float]
    data: dict[int, Floats]
    jets: list[Jet]

    @property
    def all_data(self) -> dict[int, Any]:
        return self.data | {index: np.float64(number) for index, number in self.numbers.items()}

    def __getitem__(self, entities: slice | Ints) -> "Samples":
        def cut(array: Any) -> Any:
            return array[..., entities] if array.shape[-1] == self.slots.shape[1] else array

        bases = {id(jet.basis): jet.basis for jet in self.jets}
        bases = {key: cut(basis) for key, basis in bases.items()}
        jets = [Jet(jet.columns, bases[id(jet.basis)]) for jet in self.jets]
        data = {index: cut(values) for index, values in self.data.items()}
        return Samples(self.integrand, cut(self.slots), cut(self.weights), self.numbers, data, jets)


def sample(J: Any, dofs: DofMap) -> list[Samples]:
    """One for each integral, with the current data. Their sums over all ranks are ``assemble(J)``. Collective."""
    integrals = read_integrals(J, dofs.u, dofs.team)
    check_ghosts(integrals, dofs)
    return [_without_flat(tabulate(each.tabulator, each.entities, dofs, AGREEMENT)) for each in integrals]


def tabulate(tabulator: Tabulator, entities: Entities, dofs: DofMap, agreement: float = 0.0) -> Samples:
    """On all these entities. Values within the relative ``agreement`` of each other may be stored as one."""
    layout, count = tabulator.layout, len(entities)
    slots = np.empty((entities.cells.shape[1] * layout.width, count), np.int64)
    weights = np.empty((tabulator.points, count))
    data = [Compressor(1, count, agreement) for _ in tabulator.varying]
    bases = [Compressor(layout.node_counts[part], count, agreement) for part, _ in layout.tables]
    columns = dict(layout.jets)  # those of any jet will do for a table, as a node's DOFs have one unit
    has_units = (dofs.factors != 1).any()
    for chunk in tabulator.chunks(entities):
        cells = entities.cells[chunk.entities]
        local = cell_dofs(dofs.space, cells.ravel()).reshape(len(cells), -1).T
        slots[:, chunk.entities], weights[:, chunk.entities] = dofs.slots[local], chunk.weights
        for compressor, values in zip(data, chunk.data, strict=True):
            compressor.add(chunk.entities.start, values[None])
        for table, (compressor, values) in enumerate(zip(bases, chunk.bases, strict=True)):
            if has_units:
                values *= dofs.factors[local[columns[table]]][:, None]
            compressor.add(chunk.entities.start, values)
    varying = {index: compressor.values[0] for index, compressor in zip(tabulator.varying, data, strict=True)}
    jets = jet_tables(layout.jets, [compressor.values for compressor in bases])
    return Samples(tabulator.integrand, slots, weights, tabulator.numbers(), varying, jets)


def _without_flat(samples: Samples) -> Samples:
    """A flat cell adds nothing, unless its derivatives are NaN."""
    if samples.weights.all() or any(jet.axes for jet in samples.integrand.jets):
        return samples
    return samples[np.flatnonzero(samples.weights.any(axis=0))]


def jet_tables(jets: Iterable[tuple[int, Ints]], bases: Sequence[Floats]) -> list[Jet]:
    """From each jet's index into the bases and its columns, without the rows of zeros."""
    used = [basis.any(axis=(1, 2)) | (basis.size == 0) for basis in bases]
    bases = [basis if rows.all() else basis[rows] for basis, rows in zip(bases, used, strict=True)]
    return [Jet(tuple(columns[used[table]].tolist()), bases[table]) for table, columns in jets]
