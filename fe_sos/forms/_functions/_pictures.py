"""Sample a Function on a grid, for a result's plot."""

from typing import Any

import firedrake as fd
import numpy as np

from ..._core import Picture, Team
from ._spaces import mesh_of

_ON_A_LINE, _ON_A_SIDE = 800, 180  # grid points
_INSIDE = 1e-8  # of a cell: by default Firedrake extends a Function half a cell beyond the domain


def pictures(function: Any, title: str, labels: tuple[str, ...] = ("x", "y")) -> list[Picture]:
    """One for each part of a mixed Function, the same on all ranks. A solid is cut at its middle height. Collective."""
    if not isinstance(function, fd.Function):
        return []
    mesh = mesh_of(function)
    dimension, team, coordinates = mesh.geometric_dimension, Team(mesh.comm), mesh.coordinates.dat.data_ro
    if mesh.topological_dimension != dimension:  # no grid meets a curved surface
        return []
    columns = coordinates.reshape(-1, dimension).T
    ends = np.array([(team.min(each.min(initial=np.inf)), team.max(each.max(initial=-np.inf))) for each in columns])
    sides = np.ptp(ends[:2], axis=1)
    counts = (_ON_A_LINE if dimension == 1 else _ON_A_SIDE) * sides / sides.max()
    ticks = tuple(
        np.linspace(low, high, max(round(count), 2)) for (low, high), count in zip(ends, counts, strict=False)
    )
    points = np.stack(np.meshgrid(*ticks, *ends[2:].mean(axis=1), indexing="ij"), axis=-1).reshape(-1, dimension)
    cut = f" at z = {ends[2].mean():g}" if dimension == 3 else ""
    parts, tolerance, drawn = function.subfunctions, mesh.tolerance, []
    try:
        evaluator = fd.PointEvaluator(mesh, points, _INSIDE, missing_points_behaviour="ignore")
        for number, part in enumerate(parts):
            values = np.resize(evaluator.evaluate(part), (*map(len, ticks), part.function_space().value_size))
            drawn.append(Picture(title + f", part {number}" * (len(parts) > 1) + cut, ticks, values, labels))
    finally:
        mesh.tolerance = tolerance
    return drawn
