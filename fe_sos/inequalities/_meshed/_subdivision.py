"""Cut every cell of a mesh by one pattern, and carry marks and data over exactly. The given mesh is left as it is."""

from itertools import combinations, permutations, product
from typing import Any

import firedrake as fd
import numpy as np
from finat.point_set import PointSet
from firedrake.cython import dmcommon
from firedrake.mesh import plex_from_cell_list
from gem.interpreter import evaluate  # type: ignore[import-untyped]

from ..._core import Bools, Floats, Ints, require_memory
from ...forms import Simplices, nodes_of
from ._cells import NoBound

_BYTES_PER_CELL = 3000  # of the tables here, and of the DMPlex before it is distributed


def similar_parts(dimension: int, parts: int) -> Ints:
    """Freudenthal's pattern, which cuts each edge into so many parts: cells by corners by whole barycentric weights."""
    steps = np.eye(dimension, dtype=np.int64)
    walks = np.array([np.cumsum([0 * steps[0], *order], axis=0) for order in permutations(steps)])
    starts = np.array(list(product(range(parts), repeat=dimension)))
    cells = -np.diff((starts[:, None, None] + walks).reshape(-1, *walks.shape[1:]), prepend=parts, append=0)
    return cells[(cells >= 0).all(axis=(1, 2))]


def split_at_centre(dimension: int) -> Ints:
    """Alfeld's pattern."""
    corners = np.eye(dimension + 1, dtype=np.int64)
    return np.where(corners[:, :, None], 1, (dimension + 1) * corners)


class Subdivision:
    """``mesh`` is the fine one. Facets and cells keep the given marks, under the ids 1, 2, ... Collective."""

    def __init__(self, coarse: Simplices, weights: Ints, facet_marks: list[Bools], cell_marks: list[Bools]) -> None:
        self._team, self._dimension, self._per_parent = coarse.team, coarse.dimension, len(weights)
        count = len(weights) * coarse.team.sum(len(coarse.corners))
        require_memory(count * _BYTES_PER_CELL, f"A mesh of {count} cells", "Raise gap_tolerance.", coarse.team)
        linear = fd.FunctionSpace(coarse.mesh, "CG", 1)
        vertices = self._everywhere(linear.dof_dset.lgmap.indices[nodes_of(linear)].astype(np.int64))
        _require_distinct_corners(coarse.mesh, vertices)
        places = np.argsort(self._everywhere(coarse.paths), axis=1)
        weights = np.moveaxis(weights[:, :, places], 2, 0).reshape(count, *weights.shape[1:])
        parents, total = np.arange(count) // self._per_parent, weights[0, 0].sum()
        # A fine vertex is known by the coarse vertices that it lies between, with their weights.
        keys = np.sort(np.where(weights > 0, vertices[parents, None] * (total + 1) + weights, -1), axis=2)
        cells = _numbered(keys.reshape(-1, self._dimension + 1)).reshape(count, -1)

        # The coordinates carry the vertices' numbers through the distribution.
        numbers = np.repeat(np.arange(cells.max() + 1.0)[:, None], self._dimension, axis=1)
        plex = plex_from_cell_list(self._dimension, cells, numbers, coarse.mesh.comm)
        self._label(plex, cells, weights, [*map(self._everywhere, facet_marks)], [*map(self._everywhere, cell_marks)])
        numbered = fd.Mesh(plex, comm=coarse.mesh.comm).coordinates
        own = np.rint(numbered.dat.data_ro_with_halos[nodes_of(numbered.function_space()), 0]).astype(np.int64)
        names = _numbered(np.sort(np.concatenate([cells, own]), axis=1))
        rows = np.argsort(names[:count])[names[count:]]
        corners = np.argmax(own[:, :, None] == cells[rows, None], axis=2)
        self._parents, self._barycentric = parents[rows], weights[rows[:, None], corners] / total
        self.mesh = fd.Mesh(self._coordinates(numbered.function_space(), coarse))

    def carry(self, function: Any) -> Any:
        """The same piecewise polynomial, which is scalar and in no macro element, on the fine mesh."""
        degree = function.ufl_element().embedded_superdegree
        source, target = function.function_space(), fd.FunctionSpace(self.mesh, "DG", degree, variant="equispaced")
        values = self._everywhere(function.dat.data_ro_with_halos[nodes_of(source)])[self._parents]
        duals = target.finat_element.fiat_equivalent.dual_basis()
        nodes = np.array([next(iter(dual.get_point_dict())) for dual in duals])
        points = np.column_stack([1 - nodes.sum(axis=1), nodes]) @ self._barycentric[:, :, 1:]
        distinct, places = np.unique(points.reshape(-1, self._dimension), axis=0, return_inverse=True)
        result = fd.Function(target)
        data = result.dat.data
        if not degree:  # its table has no axis for the points
            data[nodes_of(target)] = values
        elif len(distinct):
            (table,) = evaluate(list(source.finat_element.basis_evaluation(0, PointSet(distinct)).values()))
            basis = table.arr.reshape(len(distinct), -1)[places.reshape(points.shape[:2])]
            data[nodes_of(target)] = np.einsum("cpb,cb->cp", basis, values)
        return result

    def _everywhere(self, per_cell: np.ndarray) -> np.ndarray:
        return np.concatenate(self._team.gather(per_cell))

    def _label(self, plex: Any, cells: Ints, weights: Ints, facet_marks: list[Bools], cell_marks: list[Bools]) -> None:
        """The first rank holds the whole DMPlex, with the cells numbered before the vertices."""
        plex.createLabel(dmcommon.FACE_SETS_LABEL)
        if any(marks.any() for marks in cell_marks):  # without the label, Firedrake takes an id that marks no cell
            plex.createLabel(dmcommon.CELL_SETS_LABEL)
        if self._team.rank:
            return
        # A fine facet lies on a coarse one if all its corners have no weight opposite that.
        on_facet = (weights > 0).sum(axis=1, keepdims=True) - (weights > 0) == 0
        for number, marks in enumerate(facet_marks, 1):
            marked = np.repeat(marks, self._per_parent, axis=0)[:, None]
            for cell, opposite in np.argwhere((on_facet & marked).any(axis=2)):
                (facet,) = plex.getFullJoin((len(cells) + np.delete(cells[cell], opposite)).astype(fd.PETSc.IntType))
                plex.setLabelValue(dmcommon.FACE_SETS_LABEL, facet, number)
        for number, marks in enumerate(cell_marks, 1):
            for cell in np.flatnonzero(np.repeat(marks, self._per_parent)):
                plex.setLabelValue(dmcommon.CELL_SETS_LABEL, cell, number)

    def _coordinates(self, space: Any, coarse: Simplices) -> Any:
        if coarse.is_periodic:
            space = fd.VectorFunctionSpace(space.mesh(), "DG", 1, variant="equispaced")
        corners = self._everywhere(coarse.corners)[self._parents]
        # From the nearest corner, so that a point on a wall along the axes stays exactly on it.
        base = np.take_along_axis(corners, self._barycentric.argmax(axis=2)[:, :, None], axis=1)
        points: Floats = base + np.einsum("cvw,cvwx->cvx", self._barycentric, corners[:, None] - base[:, :, None])
        coordinates = fd.Function(space)
        coordinates.dat.data_with_halos[nodes_of(space)] = points
        coordinates.dat.data[...] += 0  # marks the halo stale, so that the owner's rounding counts
        return coordinates


def _require_distinct_corners(mesh: Any, vertices: Ints) -> None:
    """Edges and faces are known here by their corners. On a short period, two of them can have the same."""
    for size, element in [(2, ("N1curl", 1)), (3, ("CR", 1))][: mesh.topological_dimension - 1]:
        corners = np.sort(vertices, axis=1)[:, list(combinations(range(vertices.shape[1]), size))]
        if _numbered(corners.reshape(-1, size)).max() + 1 < fd.FunctionSpace(mesh, *element).dim():
            raise NoBound("two edges or faces have the same corners. Use at least three cells across a period")


def _numbered(rows: Ints) -> Ints:
    """Equal rows get equal numbers, from zero on."""
    order = np.lexsort(rows.T)
    numbers = np.empty(len(rows), np.int64)
    numbers[order] = np.cumsum(np.diff(rows[order], axis=0, prepend=rows[order[:1]]).any(axis=1))
    return numbers
