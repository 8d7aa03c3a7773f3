"""Quadratic minorants of an integrand, at many points at once."""

from ._blocks import Block as Block
from ._blocks import Jet as Jet
from ._blocks import Model as Model
from ._blocks import NoMinorant as NoMinorant
from ._decomposition import Decomposition as Decomposition
from ._decomposition import decompose as decompose
from ._enclosure import Enclosure as Enclosure
from ._quadratics import Quadratic as Quadratic
from ._reading import Reader as Reader
from ._reading import has_invalid_data as has_invalid_data
from ._terms import Effort as Effort
from ._terms import Penalty as Penalty
from ._terms import Term as Term

__all__: list[str] = []
