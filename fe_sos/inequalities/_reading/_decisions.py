"""The Constants and polynomial Functions that are to be chosen, as numbered variables."""

import math
from typing import Any

import firedrake as fd
import numpy as np

from ..._core import Floats, InputError, listed, offsets
from ...forms import NODAL, IntervalCells, basis_series, describe, family, is_constant, mesh_of, set_constant
from ._domain import cells_of


class Decisions:
    """A Constant has a variable for each component, and a Function one for each Legendre coefficient of each.

    Variables count from 1, after the number one. Construction and `write` are collective.
    """

    def __init__(self, given: Any) -> None:
        self.items = listed(given)
        self.cells: list[IntervalCells | None] = []
        self.shapes: list[tuple[int, int]] = []
        for index, item in enumerate(self.items):
            if not isinstance(item, fd.Constant | fd.Function):
                raise InputError(
                    f"A decision must be a Constant or a Function, not {describe(item)}. List the whole one."
                )
            if any(item is other for other in self.items[:index]):
                raise InputError(f"The decision {describe(item)} is listed twice. List it once.")
            self._add(item)
        self._starts = 1 + offsets(np.array([math.prod(shape) for shape in self.shapes], dtype=np.int64))
        self.count = int(self._starts[-1]) - 1

    def variables(self, index: int, component: int) -> range:
        """Those of one stored component of a decision."""
        start = int(self._starts[index]) + component * self.shapes[index][1]
        return range(start, start + self.shapes[index][1])

    def cells_of(self, decision: Any) -> IntervalCells | None:
        """None for a decision that has no position."""
        return next(cells for item, cells in zip(self.items, self.cells, strict=True) if item is decision)

    def values(self, y: Floats) -> list[Floats]:
        """For each decision an array of its shape, or a row of Legendre coefficients for each stored component."""
        parts = zip(self.items, self.cells, self.shapes, np.split(y, self._starts)[1:], strict=False)
        return [part.reshape(item.ufl_shape if cells is None else shape) for item, cells, shape, part in parts]

    def write(self, y: Floats) -> None:
        for item, cells, value in zip(self.items, self.cells, self.values(y), strict=True):
            if cells is not None:
                cells.write(item, value[:, None])
            else:
                set_constant(item, value)

    def _add(self, item: Any) -> None:
        space = item.function_space()
        if space is not None and (len(space) > 1 or space.component is not None):
            raise InputError(
                f"The decision {describe(item)} is mixed or a component. Use a Function of its own for each."
            )
        if is_constant(item):
            self.cells.append(None)
            self.shapes.append((math.prod(item.ufl_shape), 1))
            return
        cells = cells_of(mesh_of(item)) if mesh_of(item).topological_dimension == 1 else None
        if cells is None or len(cells) > 1 or family(space) not in NODAL:
            raise InputError(
                f"The decision {describe(item)} is not one polynomial on an interval. Put it into a DG or CG space on "
                "a mesh of one cell, such as IntervalMesh(1, a, b), or combine Constants."
            )
        self.cells.append(cells)
        self.shapes.append((space.block_size, len(basis_series(space))))
