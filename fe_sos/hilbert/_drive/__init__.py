"""The entry point and the search."""
