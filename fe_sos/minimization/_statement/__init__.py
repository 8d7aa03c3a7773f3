"""Read the statement: as blocks of terms for curvature, and as polynomials in the unit box for moments."""
