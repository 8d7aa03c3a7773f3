"""Correct a direction by generalized conjugate residuals, where plain refinement has stagnated.

Rounding and the shift of the pivots swamp the least eigenvalues of the Schur matrix, so its factor all but ignores some
changes, and the dual residual keeps what they should have removed. A Krylov method finds them with the blocks as the
exact operator. A step costs one solve, and no factorization.
"""

from collections.abc import Callable

import numpy as np

from ..._core import Floats

# The long run makes large changes, whose own rounding it cannot see. The short one removes that.
_RUNS = (15, 2)


def reduce_error(
    change: Callable[[Floats], Floats],
    solve: Callable[[Floats], Floats],
    dot: Callable[[Floats, Floats], float],
    error: Floats,
    enough: float,
) -> Floats:
    """Lower ``dot(error, error)`` towards ``enough``. Returns the total change, which is zero if that fails.

    ``change`` adds to the direction and returns its new error. ``solve`` guesses the change that removes an error.
    """
    total, first = np.zeros_like(error), dot(error, error)
    for steps in _RUNS:
        left, best, tried = error, np.zeros_like(error), np.zeros_like(error)
        earlier: list[tuple[Floats, Floats]] = []
        while len(earlier) < steps and dot(left, left) > enough:
            trial = solve(left)
            before, error, tried = error, change(trial), tried + trial
            effect = before - error
            for other, other_effect in earlier:
                overlap = dot(other_effect, effect)
                trial, effect = trial - overlap * other, effect - overlap * other_effect
            if not 0 < (length := dot(effect, effect) ** 0.5) < np.inf:
                break
            earlier.append((trial / length, effect / length))
            share = dot(effect, left) / length**2
            best, left = best + share * trial, left - share * effect
        error, total = change(best - tried), total + best
    if dot(error, error) < first:
        return total
    change(-total)
    return np.zeros_like(total)
