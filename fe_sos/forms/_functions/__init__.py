"""Spaces, DOFs, boundary conditions and bounds."""
