"""The entry points, the search over degrees, and the result."""
