"""Firedrake's discrete energy as samples at the quadrature points, or as polynomials."""
