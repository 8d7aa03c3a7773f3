"""An integrand and its slopes, enclosed for all DOFs in a box."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core import ERROR_SLACK, ROUNDOFF, Floats
from ..intervals import Inexact, Interval
from ._algebra import Algebra, rational
from ._blocks import Block
from ._expressions import Node, expand
from ._reading import read_field


class Enclosure:
    """``numbers`` has the data that are the same everywhere. ``error`` is the relative one of data and bases.

    If the integrand is linear, ``slopes`` and ``constants`` have its exact coefficients, by the jets and data that they
    multiply, and ``varies`` tells whether a slope has data.
    """

    def __init__(self, integrand: Any, numbers: Mapping[int, float], error: float) -> None:
        algebra = Algebra(integrand, numbers)
        self._function = algebra.node(algebra.total, {j: Node("variable", value=j) for j in range(algebra.jet_count)})
        self._fields, self._error = algebra.fields, error
        self.is_linear = algebra.is_polynomial(algebra.total) and algebra.degree(algebra.total) < 2
        self._exact = algebra.total if algebra.is_polynomial(algebra.total) and not algebra.fields else None
        self.components = {jet.component for jet in integrand.jets}
        self.varies = any(algebra.by_fields(algebra.part(algebra.total, 1)))
        names = [*integrand.jets, None, *((field.kind, integrand.data[field.datum]) for field in algebra.fields)]
        self.slopes, self.constants = (
            {frozenset((names[k], power) for k, power in enumerate(powers) if power): c for powers, c in part.terms()}
            for part in (algebra.part(algebra.total * int(self.is_linear), degree) for degree in (1, 0))
        )

    def keeps_sign(self, sign: float, ranges: Sequence[tuple[float, float]]) -> bool:
        """Whether exact arithmetic shows ``sign`` times the integrand to be nonnegative on these ranges of jets."""
        if self._exact is None:
            return False
        total = 0
        for powers, coefficient in self._exact.terms():
            ends = [int(sign) * coefficient]
            for (low, high), power in zip(ranges, powers, strict=False):
                values = [rational(value) ** int(power) for value in (low, high, min(max(0.0, low), high))]
                ends = [pick(end * value for end in ends for value in values) for pick in (min, max)]
            total += min(ends)
        return bool(total >= 0)

    def over(
        self, block: Block, data: Mapping[int, Any], weights: Floats, box: tuple[Floats, Floats]
    ) -> tuple[Inexact, Inexact]:
        """Each entity's weighted sum, and its slopes with the shape of the slots. Not finite where undefined."""
        fields = [Interval.of(read_field(field, np.asarray(data[field.datum]), self._error)) for field in self._fields]
        taylor = expand(self._function, block.ranges(box)() or [Interval.of(0.0)], fields, 1)
        weight, lost = Inexact(weights, self._error * np.abs(weights)), self._error + (len(weights) + 64) * ROUNDOFF
        value = (weight * Interval.of(taylor.value).unless(taylor.partial | taylor.void).inexact()).sum(0)
        slopes = {jet: weight * slope.inexact() for jet, slope in taylor.gradient.items()}
        slopes = {jet: block.reduced(slope, jet) for jet, slope in slopes.items()}
        errors = block.scatter({jet: slope.error + lost * np.abs(slope.value) for jet, slope in slopes.items()}, np.abs)
        errors = np.where(np.isfinite(value.value + value.error), errors, np.inf)  # a jump has no finite slope
        middles = block.scatter({jet: slope.value for jet, slope in slopes.items()})
        return Inexact(value.value[0], ERROR_SLACK * value.error[0]), Inexact(middles, ERROR_SLACK * errors)
