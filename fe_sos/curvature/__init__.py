"""Quadratic minorants of an integrand, at many points at once.

`_algebra`, `_cores` and `_decomposition` split the integrand exactly, and `_reading` gives the pieces their data.
`_terms` and `_curves` state the inequality of each, `_heights` proves it for a general function, and `_blocks` adds
them up with the rounding errors. `_parabolas` and `_gram` only guess.
"""

from ._blocks import Block, Jet, Model, NoMinorant
from ._decomposition import decompose
from ._enclosure import Enclosure
from ._expressions import Node, fields_of, fold
from ._quadratics import Quadratic
from ._reading import Reader, has_invalid_data
from ._terms import Effort, Parabolas, Penalty, Term, Touch

__all__: list[str] = []
