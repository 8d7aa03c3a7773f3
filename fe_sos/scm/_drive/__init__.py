"""The full-order solve, the greedy offline stage and the reduced model."""
