"""Expressions on an interval mesh, multiplied out."""
