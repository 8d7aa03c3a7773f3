"""The outer relaxation: the inequality for the admissible polynomials of one degree."""

from dataclasses import dataclass

import numpy as np

from ..._core import Floats
from .._reading._functional import ONE, Atom, Functional
from .._sdps._program import Program
from ._expansion import Expansion, galerkin_matrix, normalization

_FAINT = 1e-8  # a smaller share of the constant term is the solver's inaccuracy, and fixes no size


@dataclass(frozen=True)
class OuterBlock:
    """Which block of a program holds an inequality, and how to read its coordinates."""

    number: int
    functional: Functional
    expansion: Expansion

    def fields(self, coordinates: Floats) -> Floats:
        """The Legendre series of each field: at its true size if the functional fixes one, else of mean square 1."""
        modes = [self.expansion.modes(Atom(field, 0, 0)) @ coordinates for field in range(len(self.functional.orders))]
        table = np.array([np.pad(row, (0, max(map(len, modes)) - len(row))) for row in modes])
        size = np.linalg.norm(table) * np.sign(table.flat[np.argmax(np.abs(table))])
        if ONE in self.functional.atoms:
            one = float(self.expansion.modes(ONE)[0] @ coordinates)
            size = one if abs(one) > _FAINT * abs(size) else size
        return table * normalization(table.shape[1]) * (np.sqrt(2) / size if size else 0.0)


def impose_outer(program: Program, functional: Functional, degree: int) -> OuterBlock:
    expansion = Expansion(functional, [degree] * len(functional.orders), tails=False)
    terms = program.polynomial_terms(functional)
    matrix = expansion.without_noise(galerkin_matrix(expansion, terms), terms)
    return OuterBlock(program.semidefinite(matrix), functional, expansion)
