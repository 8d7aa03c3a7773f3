"""Bounds on the minimum of the undiscretized energy."""

from ._driver import ContinuousResult as ContinuousResult
from ._driver import continuous_bounds as continuous_bounds
