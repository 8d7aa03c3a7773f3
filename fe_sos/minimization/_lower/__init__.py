"""The lower side: the searches for a bound by curvature and by moments, and the proof of the former."""
