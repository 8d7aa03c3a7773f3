"""The curvature method: Newton's point, a quadratic below the energy there, and one factorization."""

from ._equalities import cost_of_equalities
from ._search import search
from ._statement import Inapplicable, Statement
