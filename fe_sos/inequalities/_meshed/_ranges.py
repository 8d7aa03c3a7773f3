"""The coefficients of an inequality as matrices over the jets, with bounds on each cell, for any decisions."""

from typing import Any

import numpy as np

from ..._core import EPSILON, Floats
from ...forms import describe, lowered
from ._cells import Cells, NoBound
from ._coefficients import CellDegrees, Coefficients
from ._losses import Jets, Ranges
from ._pose import Pose


class CoefficientRanges:
    """Collective. `NoBound` says why there are none."""

    def __init__(self, pose: Pose) -> None:
        spaces, self._pose = pose.w.function_space(), pose
        self.jets = Jets(np.repeat(pose.orders, [space.value_size for space in spaces]).tolist(), pose.cells.dimension)
        self._cells = Cells(pose.cells.mesh)
        # By variable: for the cells, and for each part of the boundary with its share.
        self.bulk: list[tuple[int, Ranges]] = []
        self._rims: dict[Any, tuple[Floats, list[tuple[int, Ranges]]]] = {}
        for variable, part in zip(pose.variables, pose.parts, strict=True):
            for integral in part.integrals():
                ranges, where = self._read(integral), integral.subdomain_id()
                if integral.integral_type() != "cell":
                    self._rims.setdefault(where, (pose.cells.share(integral), []))[1].append((variable, ranges))
                elif where == "everywhere" and integral.subdomain_data() is None:
                    self.bulk.append((variable, ranges))
                else:
                    times = np.rint(pose.cells.share(integral))[:, None, None]
                    self.bulk.append((variable, Ranges(times * ranges.middle, times * ranges.radius)))

    def at(self, point: Floats, radii: Floats) -> tuple[Ranges, list[tuple[Ranges, Floats]]]:
        """For all decisions within the radii of the point: on the cells, and on each part of the boundary."""

        def total(terms: list[tuple[int, Ranges]]) -> Ranges:
            middle = radius = np.zeros((1, len(self.jets.listed), len(self.jets.listed)))
            for variable, ranges in terms:
                size, doubt = abs(point[variable]), radii[variable]
                middle = middle + point[variable] * ranges.middle
                radius = radius + (size + doubt) * ranges.radius
                radius = radius + (doubt + (len(terms) + 2) * EPSILON * size) * np.abs(ranges.middle)
            return Ranges(middle, radius)

        return total(self.bulk), [(total(terms), share) for share, terms in self._rims.values()]

    def _read(self, integral: Any) -> Ranges:
        integrand, jets, w, team = lowered(integral.integrand()), self.jets, self._pose.w, self._cells.team
        with np.errstate(all="ignore"):
            terms = Coefficients(w, self._cells, CellDegrees(self._cells))(integrand)
        entries = []
        for (factors, _), bound in terms.items():
            if not factors:  # a branch that is zero
                continue
            flat = [(int(np.ravel_multi_index(index, w.ufl_shape)) if index else 0, axes) for index, axes in factors]
            if integral.integral_type() != "cell" and any(axes or jets.orders[i] != 1 for i, axes in flat):
                raise NoBound(
                    f"the boundary term {describe(integral.integrand())} holds more than the values of fields whose "
                    "highest derivatives are the first"
                )
            low, high = np.broadcast_arrays(*np.atleast_1d(bound.real.low, bound.real.high))
            if team.any(not np.isfinite([low, high]).all()):
                raise NoBound(f"a coefficient of {describe(integral.integrand())} may be infinite on a cell")
            if len(low) and (low == low[0]).all() and (high == high[0]).all():
                low, high = low[:1], high[:1]
            entries.append(([jets.listed.index((i, tuple(sorted(axes)))) for i, axes in flat], low, high))
        count = np.broadcast_shapes((1,), *(low.shape for _, low, _ in entries))
        middle, radius = np.zeros((2, *count, len(jets.listed), len(jets.listed)))
        for places, low, high in entries:
            for row, column in (places, places[::-1]):
                middle[:, row, column] += low / 4 + high / 4
                radius[:, row, column] += high / 4 - low / 4 + 4 * EPSILON * np.maximum(abs(low), abs(high))
        return Ranges(middle, radius)
