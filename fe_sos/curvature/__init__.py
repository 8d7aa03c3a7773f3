"""Quadratic minorants of an integrand, at many points at once."""

from ._blocks import Block, Jet, Model, NoMinorant
from ._decomposition import Decomposition, decompose
from ._enclosure import Enclosure
from ._quadratics import Quadratic
from ._reading import Reader, has_invalid_data
from ._terms import Effort, Penalty, Term

__all__: list[str] = []
