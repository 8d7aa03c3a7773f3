"""Forms and expressions at the nodes, enclosed with their slopes for all DOFs in a box."""

import math
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse

from ..._core import EPSILON, Floats
from ...curvature import Enclosure
from ...forms import READ_ERROR, DofMap, Samples, collect, read_integrals, sample, sample_nodes
from ...intervals import Inexact
from .._statement._functionals import as_block, chunks, data_of, exact_numbers

_POINTS = 2**15


class Rows(NamedTuple):
    """Scalar functions on a box, the same on all ranks. The columns are the DOFs of the whole space."""

    values: Floats
    errors: Floats
    slopes: Any
    slope_errors: Any

    @property
    def steepest(self) -> Any:
        return abs(self.slopes) + self.slope_errors


class Functions:
    """The value of a form, or those of an expression at the nodes.

    Attributes
    ----------
    coefficients
        The exact ones of a linear form, by region and by what they multiply.
    is_piecewise
        Whether the numbers in its slopes differ from one integral to another.
    """

    def __init__(self, expression: Any, dofs: DofMap) -> None:
        self.summed, self._dofs, self._fixed = isinstance(expression, ufl.Form), dofs, dofs.fixed_values()
        parts = sample(expression, dofs) if self.summed else [sample_nodes(expression, dofs)]
        self._parts = [(part, Enclosure(part.integrand, exact_numbers(part), READ_ERROR)) for part in parts]
        self.enclosures = [enclosure for _, enclosure in self._parts]
        self.is_linear = all(enclosure.is_linear for enclosure in self.enclosures)
        self.is_piecewise = (
            len({frozenset(map(abs, each.slopes.values())) for each in self.enclosures if each.slopes}) > 1
        )
        integrals = read_integrals(expression, dofs.u, dofs.team) if self.summed and self.is_linear else []
        self.coefficients = collect(
            ((region, key), number)
            for integral, each in zip(integrals, self.enclosures, strict=False)
            for key, number in (each.slopes | each.constants).items()
            for region in integral.regions
        )

    def over(self, x: Floats, radii: Floats) -> Rows:
        dofs, reach = self._dofs, radii[self._dofs.global_ids]
        reach = reach + EPSILON * np.abs(x) * (reach > 0)
        box = np.append(x - reach, self._fixed), np.append(x + reach, self._fixed)
        own = [self._rows(chunk, enclosure, box) for part, enclosure in self._parts for chunk in chunks(part, _POINTS)]
        parts = [part for parts in dofs.team.gather(own) for part in parts]
        rows = stacked(parts, len(radii))
        return _summed(rows) if self.summed else rows

    def _rows(self, samples: Samples, enclosure: Enclosure, box: tuple[Floats, Floats]) -> Rows:
        value, slopes = enclosure.over(as_block(samples, []), data_of(samples), samples.weights, box)
        free, shape = samples.slots < self._dofs.size, (len(value.value), self._dofs.space.dim())
        places = np.nonzero(free)[1], self._dofs.global_ids[samples.slots[free]]
        errors = slopes.error + len(free) * EPSILON * np.abs(slopes.value)  # a DOF may have several slots
        matrices = [sparse.csr_array((entries[free], places), shape=shape) for entries in (slopes.value, errors)]
        rows = Rows(value.value, value.error, *matrices)
        return _summed(rows) if self.summed else rows


def stacked(parts: list[Rows], width: int) -> Rows:
    empty = sparse.csr_array((0, width))
    values, errors, *matrices = zip(Rows(np.zeros(0), np.zeros(0), empty, empty), *parts, strict=True)
    return Rows(np.concatenate(values), np.concatenate(errors), *(sparse.vstack(m, format="csr") for m in matrices))


def _summed(rows: Rows) -> Rows:
    total = Inexact.rounded(math.fsum(rows.values) if np.isfinite(rows.values).all() else np.nan, 1)
    ones = sparse.csr_array(np.ones((1, len(rows.values))))
    lost = np.bincount(rows.slopes.indices).max(initial=0) * EPSILON
    slopes, errors = ones @ rows.slopes, ones @ (rows.slope_errors + lost * abs(rows.slopes))
    return Rows(np.array([total.value]), np.array([total.error + rows.errors.sum()]), slopes, errors)
