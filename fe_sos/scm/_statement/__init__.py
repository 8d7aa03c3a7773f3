"""The user's terms as fixed operators and formulas for their coefficients."""
