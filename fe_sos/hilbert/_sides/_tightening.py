"""Cut off the parts of a box that no member of the set projects into."""

from dataclasses import replace

import highspy
import numpy as np

from ..._core import Floats
from .._statement._functional import Box
from .._statement._numbers import ROUNDING
from .._statement._sets import PointwiseBounds

_WORTHWHILE = 0.1  # of a half-width: a smaller cut does not pay for its proof


def tighten(box: Box) -> Box | None:
    """A part of the box with the same members, or None if it has none."""
    if box.spare_energy < 0:
        return None
    middle = box.set_center
    nearest = np.clip(middle, box.low, box.high) - middle
    radii = np.sqrt(box.spare_energy + nearest**2) + ROUNDING * box.norm
    low, high = np.maximum(box.low, middle - radii), np.minimum(box.high, middle + radii)
    if isinstance(box.constraint, PointwiseBounds) and box.order:
        _move_faces(box, box.constraint, low, high)
    return None if (low > high).any() else replace(box, low=low, high=high)


def _move_faces(box: Box, bounds: PointwiseBounds, low: Floats, high: Floats) -> None:
    """Move each face inwards, in place, as far as the support function h allows.

    For any y, ``e @ a <= h(e - y) + max(y @ a)`` on the box. An LP over step functions only suggests y.
    """
    size, scale, middle = box.order + 1, box.constraint.reach(box.basis), box.set_center
    columns = (
        bounds.amplitude / scale * box.basis.cell_integrals(box.basis.sweep(np.linspace(0, 1, 4 * size + 33)), size)
    )
    cells = np.arange(len(columns), dtype=np.int32)
    program = highspy.Highs()
    program.setOptionValue("output_flag", False)
    program.setOptionValue("presolve", "off")
    program.addVars(len(cells), -np.ones(len(cells)), np.ones(len(cells)))
    for index in range(size):
        limits = (low[index] - middle[index]) / scale, (high[index] - middle[index]) / scale
        program.addRow(*limits, len(cells), cells, columns[:, index].copy())
    for sign, faces in ((1.0, high), (-1.0, low)):
        for index, unit in enumerate(sign * np.eye(size)):
            program.changeColsCost(len(cells), cells, -sign * columns[:, index])
            program.run()
            if program.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return  # the relaxation will tell whether the box is empty or only thin
            reached = sign * middle[index] - scale * program.getObjectiveValue()
            if sign * faces[index] - reached < _WORTHWHILE * box.half_widths[index]:
                continue
            y = -np.array(program.getSolution().row_dual)
            support = bounds.support(box.basis, unit - y)[1]
            limit = support + np.maximum(y * low, y * high).sum() + ROUNDING * (1 + np.abs(y).sum()) * box.norm
            if limit < sign * faces[index]:
                faces[index] = sign * limit
            if low[index] > high[index]:
                return
