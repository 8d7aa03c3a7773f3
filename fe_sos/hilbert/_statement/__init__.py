"""Bases, sets, and what the search asks of a functional."""
