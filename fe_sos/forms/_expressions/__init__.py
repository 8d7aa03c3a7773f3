"""Walking UFL expressions, and what can be read off them without a mesh."""
