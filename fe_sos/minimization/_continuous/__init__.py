"""Bounds on the minimum of the undiscretized energy."""

from ._driver import ContinuousResult, continuous_bounds
