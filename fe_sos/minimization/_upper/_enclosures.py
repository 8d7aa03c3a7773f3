"""Forms and expressions at the nodes, enclosed with their slopes for all DOFs in a box."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse

from ..._core import EPSILON, Floats, Ints
from ...curvature import Enclosure
from ...forms import READ_ERROR, DofMap, Samples, collect, read_integrals, sample, sample_nodes
from ...intervals import Inexact
from .._statement._functionals import as_block, chunks, exact_numbers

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
        dofs, box = self._dofs, self._box(x, radii)
        own = [self._rows(chunk, enclosure, box) for part, enclosure in self._parts for chunk in chunks(part, _POINTS)]
        parts = [part for parts in dofs.team.gather(own) for part in parts]
        rows = stacked(parts, len(radii))
        return _summed(rows) if self.summed else rows

    def confines(self, x: Floats, radii: Floats, limits: Floats, outward: Floats) -> Ints:
        """The DOFs, of this rank's with a nonzero ``outward``, that lie on the inner side of their limits at each zero.

        That holds if the function is monotone in the DOF throughout the box, and has reached zero at the limit.
        """
        (samples, enclosure), box, found = self._parts[0], self._box(x, radii), []
        if self.summed or not samples.slots.size or any(jet.axes for jet in samples.integrand.jets):
            return np.zeros(0, np.int64)
        slopes = enclosure.over(as_block(samples, []), samples.all_data, samples.weights, box)[1]
        signs = np.sign(slopes.value) * (np.abs(slopes.value) > slopes.error)
        bases = [np.broadcast_to(jet.basis[:, 0], samples.slots[list(jet.columns)].shape) for jet in samples.jets]
        is_nodal = np.all([(np.abs(b.max(axis=0) - 1) <= READ_ERROR) & ((b != 0).sum(axis=0) == 1) for b in bases], 0)
        keeps_sign, outward = cache(enclosure.keeps_sign), np.append(outward, 0 * self._fixed)
        for place, node in np.argwhere((outward[samples.slots] * signs != 0) & is_nodal):
            pressed, slots = samples.slots[place, node], samples.slots[:, node]
            read = [slots[jet.columns[b[:, node].argmax()]] for jet, b in zip(samples.jets, bases, strict=True)]
            ranges = tuple((limits[k],) * 2 if k == pressed else (box[0][k], box[1][k]) for k in read)
            found += [pressed] * keeps_sign(outward[pressed] * signs[place, node], ranges)
        return self._dofs.global_ids[np.array(found, np.int64)]

    def _box(self, x: Floats, radii: Floats) -> tuple[Floats, Floats]:
        reach = radii[self._dofs.global_ids]
        reach = reach + EPSILON * np.abs(x) * (reach > 0)
        return np.append(x - reach, self._fixed), np.append(x + reach, self._fixed)

    def _rows(self, samples: Samples, enclosure: Enclosure, box: tuple[Floats, Floats]) -> Rows:
        value, slopes = enclosure.over(as_block(samples, []), samples.all_data, samples.weights, box)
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
