"""An element whose functions are 1 at one quadrature point each, and 0 at the others.

Firedrake's quadrature elements on facets have these functions once for each facet, and do not exist on extruded cells.
"""

from hashlib import sha256
from typing import Any

import finat.ufl
import gem  # type: ignore[import-untyped]
import numpy as np
from finat.element_factory import as_fiat_cell, convert
from finat.quadrature_element import QuadratureElement


def signature(rule: Any) -> str:
    """A rule's own text has only eight digits of its points."""
    return f"{rule!r} {sha256(rule.point_set.points.tobytes()).hexdigest()}"


class Indicators(finat.ufl.FiniteElement):
    """A "Quadrature" element, with a rule on the cell or on its facets. It makes no Firedrake space."""

    def __repr__(self) -> str:
        return f"Indicators({self.cell!r}, {signature(self.quadrature_scheme())})"


class _OnAnyEntity(QuadratureElement):
    @property
    def _point_set(self) -> Any:
        return self._rule.point_set


class _OnHexahedralFacets(_OnAnyEntity):
    """TSFC permutes these points at run time, which it can do to a table but not to Kronecker's delta.

    The table's zeros are multiplied in, so a datum that is NaN at one point becomes NaN on the whole facet.
    """

    @property
    def index_shape(self) -> tuple[int]:
        return (len(self._point_set.points),)

    def basis_evaluation(self, order: int, ps: Any, entity: Any = None, coordinate_mapping: Any = None) -> Any:
        identity = gem.Literal(np.eye(len(ps.points)).reshape(*(index.extent for index in ps.indices), -1))
        return {(0, 0, 0): gem.partial_indexed(identity, ps.indices)}


@convert.register(Indicators)
def _convert(element: Indicators, **_: Any) -> tuple[Any, set[str]]:
    rule = element.quadrature_scheme()
    permuted = element.cell.cellname == "hexahedron" and rule.point_set.dimension == 2
    return (_OnHexahedralFacets if permuted else _OnAnyEntity)(as_fiat_cell(element.cell), rule), set()
