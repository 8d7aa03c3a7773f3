"""Reading the numbers that a user gives."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..._core import Floats, InputError, read_box
from .._answer import Tolerance

MAX_OPERATORS = 200


def real_array(given: Any, name: str) -> Floats:
    """A copy in double precision."""
    try:
        if given is None or np.asarray(given).dtype.kind not in "biufO":
            raise TypeError
        array = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers with rows of one length.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Give finite numbers.")
    return array


def parameter_vector(given: Any, count: int) -> Floats:
    mu = np.atleast_1d(real_array(given, "mu"))
    if mu.shape != (count,):
        raise InputError(
            f"mu must have length {count}, one number for each parameter, but has the shape {mu.shape}. "
            f"A model takes several parameter vectors as the rows of an array of shape (points, {count})."
        )
    return mu


def parameter_table(given: Any, count: int, name: str) -> Floats:
    table = real_array(given, name)
    if table.ndim == 1 and count == 1:
        table = table[:, None]
    if table.ndim != 2 or table.shape[1] != count:
        raise InputError(f"{name} must have one row of length {count} for each point, but has the shape {table.shape}.")
    return table


def read_tolerance(relative: Any, absolute: Any, gap: float = 0.0) -> Tolerance:
    if not (isinstance(relative, Real) and 0 <= float(relative) < 1):
        raise InputError(f"tolerance is relative and must be a number in [0, 1), not {relative!r}.")
    if not (isinstance(absolute, Real) and 0 <= float(absolute) < math.inf):
        raise InputError(f"absolute_tolerance must be a finite number of at least 0, not {absolute!r}.")
    return Tolerance(float(relative), float(absolute), float(gap))


def read_bounds(given: Any, count: int, number: Callable[..., float]) -> tuple[Floats, Floats]:
    """None, one pair for all variables, or a pair for each. None is no bound."""
    usage = f"bounds must be (low, high) or a list of {count} such pairs, with numbers or None, not {given!r}."
    try:
        pairs: list[Any] = [None] * count if given is None else list(given)
        if given is not None and len(pairs) == 2 and all(np.ndim(end) == 0 for end in pairs):
            pairs = [pairs] * count
        boxes = [read_box(pair if pair is None else tuple(pair), 1, partial(number, what="A bound")) for pair in pairs]
        low, high = np.reshape(boxes, (count, 2)).T.copy()
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(usage) from error
    return low, high
