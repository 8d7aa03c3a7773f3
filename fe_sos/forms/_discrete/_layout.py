"""Where the jets of u find their basis functions and DOFs in a cell."""

from collections.abc import Sequence
from typing import Any

import finat.ufl
import numpy as np
import ufl

from ..._core import Ints, offsets
from .._expressions._integrand import Jet


class Layout:
    """The components of a vector or tensor space repeat one element, so their jets share a *table* of its basis.

    Attributes
    ----------
    tables
        For each, the part of u's space and the jet of that part's repeated element. They are ordered by part.
    jets
        For each jet of u, its table and the entity's local DOFs that multiply the table's rows.
    elements, node_counts
        For each part that has a table, the repeated element and its number of nodes in a cell.
    starts, width
        Where each part starts among a cell's local DOFs, and their number. A facet's second cell follows its first.
    """

    def __init__(self, jets: Sequence[Jet], u: Any) -> None:
        spaces = u.function_space().subspaces
        counts = [space.cell_node_list.shape[1] for space in spaces]
        starts = offsets(np.array([count * space.block_size for count, space in zip(counts, spaces, strict=True)]))
        self.starts, self.width = starts, int(starts[-1])
        wanted = []
        for jet in jets:
            part, stored, component = locate(jet.component, u)
            first = jet.side * self.width + starts[part] + stored
            columns = first + spaces[part].block_size * np.arange(counts[part])
            wanted.append(((part, jet._replace(component=component)), columns))
        self.tables: list[tuple[int, Jet]] = sorted({table for table, _ in wanted})
        self.jets: list[tuple[int, Ints]] = [(self.tables.index(table), columns) for table, columns in wanted]
        self.elements = {part: _repeated_element(spaces[part]) for part, _ in self.tables}
        self.node_counts = {part: int(counts[part]) for part in self.elements}


def locate(component: tuple[int, ...], u: Any) -> tuple[int, int, tuple[int, ...]]:
    """For a component of u: its part of the space, its place among a node's DOFs, and the repeated element's own."""
    spaces = u.function_space().subspaces
    starts = offsets(np.array([space.value_size for space in spaces]))
    flat = int(np.ravel_multi_index(component, u.ufl_shape)) if component else 0
    part = int(np.searchsorted(starts, flat, side="right")) - 1
    space, element = spaces[part], spaces[part].ufl_element()
    inner_shape = ufl.FunctionSpace(space.mesh(), _repeated_element(space)).value_shape
    block, inner = divmod(flat - int(starts[part]), int(np.prod(inner_shape)))
    if isinstance(element, finat.ufl.TensorElement):
        block = element.flattened_sub_element_mapping()[block]
    return part, block, tuple(map(int, np.unravel_index(inner, inner_shape)))


def _repeated_element(space: Any) -> Any:
    element = space.ufl_element()
    return (
        element.sub_elements[0] if isinstance(element, finat.ufl.VectorElement | finat.ufl.TensorElement) else element
    )
