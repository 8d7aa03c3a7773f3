"""From what a search has found to the result."""
