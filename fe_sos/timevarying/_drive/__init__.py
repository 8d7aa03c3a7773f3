"""The entry points, and refinement to a tolerance."""
