"""The cells or facets that an integral runs over, and the nodes in them."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np

from ..._core import InputError, Ints, Team


@dataclass(frozen=True)
class Entities:
    """Per entity the cell that it lies in or the two that it joins, and its number among the mesh's facets.

    The cells of an extruded mesh are numbered column by column, and its facets have the numbers of the base mesh.
    """

    cells: Ints  # (entities, sides)
    facets: Ints

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, chosen: Any) -> "Entities":
        return Entities(self.cells[chosen], self.facets[chosen])


def layer_count(mesh: Any) -> int:
    return int(mesh.layers) - 1 if mesh.extruded else 1


def owned_cells(mesh: Any) -> Entities:
    cells = np.arange(mesh.cell_set.size * layer_count(mesh))
    return Entities(cells[:, None], cells)


def facets_of(mesh: Any, kind: str) -> Any:
    return mesh.interior_facets if kind.startswith("interior") else mesh.exterior_facets


def find_entities(mesh: Any, kind: str, subdomains: tuple[Any, ...], named: tuple[int, ...]) -> Entities:
    """The owned ones. One that carries two of the ids is listed twice, as Firedrake counts it. Collective.

    The subdomain "otherwise" is what has none of the ``named`` ids.
    """
    found = []
    for subdomain in subdomains:
        try:
            members = mesh.measure_set(kind, subdomain, {kind: named} if named else None)
        except LookupError as error:
            raise InputError(f"The mesh has no boundary with the id {subdomain}: {error}") from error
        found.append(members.owned_indices if isinstance(members, fd.op2.Subset) else np.arange(members.size))
    numbers = np.concatenate(found).astype(np.int64, copy=False)
    cells = numbers[:, None]
    if kind.endswith(("facet", "vert")):
        sides = 1 + kind.startswith("interior")
        cells = facets_of(mesh, kind).facet_cell.reshape(-1, sides)[numbers].astype(np.int64)
    return _extruded(Entities(cells, numbers), kind, layer_count(mesh)) if mesh.extruded else Entities(cells, numbers)


def entanglement(form: Any) -> str:
    """Why Firedrake would not assemble this form as the sum of its integrals, or an empty text. Collective."""
    measures: dict[Any, list[Any]] = {}
    for integral in form.integrals():
        measures.setdefault((integral.ufl_domain(), integral.integral_type()), []).append(integral)
    for (mesh, kind), integrals in measures.items():
        if len(integrals) > 1 and any(each.subdomain_data() is not None for each in integrals):
            return "Firedrake applies the subdomain_data of one integral to all the others"
        places = [each.subdomain_id() for each in integrals]
        ids = {one for place in places for one in (place if isinstance(place, tuple) else (place,))}
        if "everywhere" in ids and len(ids) > 2:
            found = find_entities(mesh, kind, tuple(sorted(ids - {"everywhere"})), ())
            if Team(mesh.comm).any(len(np.unique(np.column_stack([found.cells, found.facets]), axis=0)) < len(found)):
                return "Firedrake counts an integral without an id twice where the ids of the others overlap"
    return ""


def _extruded(base: Entities, kind: str, count: int) -> Entities:
    layers = np.arange(count)[:, None]
    layers = {
        "exterior_facet_bottom": layers[:1],
        "exterior_facet_top": layers[-1:],
        "interior_facet_horiz": layers[:-1] + np.arange(2),
    }.get(kind, layers)
    cells = base.cells[:, None] * count + layers
    return Entities(cells.reshape(-1, cells.shape[2]), np.repeat(base.facets, len(layers)))


def cell_nodes(space: Any, cells: Ints) -> Any:
    """The nodes of each cell, along a new last axis."""
    if not space.extruded:
        return space.cell_node_list.take(cells, axis=0)
    columns, layers = np.divmod(cells, layer_count(space.mesh()))
    return space.cell_node_list.take(columns, axis=0) + layers[..., None] * space.offset
