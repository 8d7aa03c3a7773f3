"""From UFL to exact Legendre series on each cell."""
