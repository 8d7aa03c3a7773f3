"""Other people's solvers. Each module has ``solve(sdp, settings, verbose)`` and imports its package only then."""
