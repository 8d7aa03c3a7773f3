"""The Constants and piecewise polynomial Functions that are to be chosen, as numbered variables."""

import math
from typing import Any

import firedrake as fd
import numpy as np

from ..._core import Floats, InputError, listed, offsets
from ...forms import (
    CONTINUOUS,
    NODAL,
    IntervalCells,
    basis_series,
    describe,
    family,
    is_constant,
    mesh_of,
    set_constant,
)
from ...polynomials import Polynomial, exact_legendre, rounded, to_series
from ._domain import cells_of


class Decisions:
    """A Constant has a variable for each component, and a Function one for each Legendre coefficient of each.

    On several cells a continuous Function has instead its values at the vertices, and bubbles between them.
    Variables count from 1, after the number one. Construction and `write` are collective.
    """

    def __init__(self, given: Any) -> None:
        self.items = listed(given)
        self.cells: list[IntervalCells | None] = []
        self._bases: list[tuple[int, list[Polynomial]]] = []  # the step from cell to cell, and the polynomials on one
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

    def on_cell(self, index: int, component: int, cell: int) -> dict[int, Polynomial]:
        """The polynomial on (-1, 1) that each variable multiplies."""
        step, basis = self._bases[index]
        return dict(zip(self.variables(index, component)[cell * step :], basis, strict=False))

    def cells_of(self, decision: Any) -> IntervalCells | None:
        """None for a decision that has no position."""
        return next(cells for item, cells in zip(self.items, self.cells, strict=True) if item is decision)

    def values(self, y: Floats) -> list[Floats]:
        """For each an array of its shape, or Legendre coefficients by stored component and, if several, by cell."""
        values = []
        for item, cells, shape, (step, basis), part in zip(
            self.items, self.cells, self.shapes, self._bases, np.split(y, self._starts)[1:], strict=False
        ):
            if cells is None or len(cells) == 1:
                values.append(part.reshape(item.ufl_shape if cells is None else shape))
                continue
            own = part.reshape(shape)[:, step * np.arange(len(cells))[:, None] + np.arange(len(basis))]
            values.append(own @ rounded(list(map(to_series, basis)), len(basis) - 1))
        return values

    def write(self, y: Floats) -> None:
        for item, cells, value in zip(self.items, self.cells, self.values(y), strict=True):
            if cells is not None:
                cells.write(item, value.reshape(len(value), len(cells), -1))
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
            self._bases.append((0, [exact_legendre(0)]))
            self.shapes.append((math.prod(item.ufl_shape), 1))
            return
        cells = cells_of(mesh_of(item)) if mesh_of(item).topological_dimension == 1 else None
        if cells is None or family(space) not in NODAL:
            raise InputError(
                f"The decision {describe(item)} is not one polynomial on each cell of an interval. Put it into a DG or "
                "CG space on an interval, or combine Constants."
            )
        basis = list(map(exact_legendre, range(step := len(basis_series(space)))))
        if len(cells) > 1 and family(space) in CONTINUOUS:
            bubbles = [high - low for low, high in zip(basis, basis[2:], strict=False)]
            step, basis = step - 1, [(1 - basis[1]) / 2, *bubbles, (1 + basis[1]) / 2]
        self.cells.append(cells)
        self._bases.append((step, basis))
        self.shapes.append((space.block_size, step * (len(cells) - 1) + len(basis)))
