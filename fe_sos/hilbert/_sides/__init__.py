"""A lower bound on each box, and feasible functions for the upper bound."""
