"""Cliques, moment relaxations, their certificates and their minimizers. Internal: nothing here is public."""

from ._certificate import lower_bound as lower_bound
from ._extraction import Measure as Measure
from ._program import Constraints as Constraints
from ._program import PolynomialProgram as PolynomialProgram
from ._relaxation import Relaxation as Relaxation
from ._relaxation import least_memory as least_memory
from ._tightening import tighten as tighten

__all__: list[str] = []
