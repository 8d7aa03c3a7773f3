"""An exactly feasible trajectory, and a bound from multipliers."""
