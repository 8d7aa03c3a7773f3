"""The upper side: local minimization, and the proof that its point is feasible."""
