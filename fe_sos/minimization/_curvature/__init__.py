"""The curvature method: Newton's point, a quadratic below the energy there, and one factorization."""

from ._equalities import cost_of_equalities as cost_of_equalities
from ._search import search as search
from ._statement import Inapplicable as Inapplicable
from ._statement import Statement as Statement
