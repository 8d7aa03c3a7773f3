"""The outer relaxation: the inequality for the admissible polynomials of one degree on each piece."""

from dataclasses import dataclass

import numpy as np

from ..._core import Floats
from .._reading._functional import ONE, SPARE, Atom, Functional
from .._reading._layout import Layout
from .._sdps._program import Program
from ._chain import Part, summed
from ._expansion import Expansion, field_degrees, galerkin_matrix, normalization
from ._hardy import without_capacity

_FAINT = 1e-8  # a smaller share of the constant term is the solver's inaccuracy, and fixes no size


@dataclass(frozen=True)
class OuterBlock:
    """Which block of a program holds an inequality, and how to read its coordinates."""

    number: int
    functional: Functional
    expansion: Expansion

    def fields(self, coordinates: Floats, layout: Layout) -> Floats:
        """Legendre series by piece and component: of the size that the functional fixes, or else of mean square 1."""
        modes = [self.expansion.modes(Atom(field, 0, 0)) @ coordinates for field in range(len(self.functional.orders))]
        table = np.array([np.pad(row, (0, max(map(len, modes)) - len(row))) for row in modes])
        spare = (atom for atom in self.functional.atoms if atom.order >= SPARE)
        values = {atom: float(self.expansion.modes(atom)[0] @ coordinates / np.sqrt(2)) for atom in spare}
        series, lengths = layout.restored(table * normalization(table.shape[1]), values), np.array(layout.lengths)
        table = series / normalization(series.shape[-1]) * np.sqrt(lengths)[:, None, None]
        size = np.linalg.norm(table) * np.sign(table.flat[np.argmax(np.abs(table))])
        if ONE in self.functional.atoms:
            one = float(self.expansion.modes(ONE)[0] @ coordinates)
            size = one if abs(one) > _FAINT * abs(size) else size
        return series * (np.sqrt(2) / size if size else 0.0)


def impose_outer(program: Program, functional: Functional, degree: int) -> OuterBlock:
    expansion = Expansion(functional, field_degrees(functional, degree), False, without_capacity(functional))
    parts = []
    for terms in functional.by_piece(program.polynomial_terms(functional)):
        columns = expansion.columns({atom for pair in terms for atom in pair})
        parts.append(Part(columns, galerkin_matrix(expansion.restricted(columns), terms), terms))
    matrix = summed(expansion, parts, np.arange(expansion.size))
    return OuterBlock(program.semidefinite(matrix), functional, expansion)
