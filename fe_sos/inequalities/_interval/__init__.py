"""The inner and the outer relaxation on an interval."""
