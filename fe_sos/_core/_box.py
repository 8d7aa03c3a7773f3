"""The one reader of the bounds that users give."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Floats
from ._errors import InputError
from ._parallel import Team

_SERIAL = Team()


def read_box(bounds: Any, size: int, limit: Callable[[Any], Any], team: Team = _SERIAL) -> tuple[Floats, Floats]:
    """The limits of ``size`` variables from a pair (low, high), or from beta for (-beta, beta). None is no limit.

    ``limit`` turns one side into a number, or into one for each variable. Collective.
    """

    def side(given: Any, missing: float) -> Floats:
        return np.full(size, missing if given is None else limit(given), dtype=float)

    if not isinstance(bounds, list | tuple):
        high = side(bounds, np.inf)
        low = -high
    elif len(bounds) == 2:
        low, high = side(bounds[0], -np.inf), side(bounds[1], np.inf)
    else:
        raise InputError(f"The bounds have {len(bounds)} entries, so they are not a pair. Give (low, high).")
    team.require(
        (low < np.inf).all() and (high > -np.inf).all(),
        "The bounds are not real, NaN or infinite on the wrong side. For no limit give None, low = -inf or high = inf.",
    )
    team.require((low <= high).all(), "The bounds are empty. Give beta >= 0, or low <= high everywhere.")
    return low, high
