"""The allowance for rounding, and checks of the numbers that users give."""

import math
from typing import Any

import numpy as np

from ..._core import EPSILON, Floats, InputError

# Charged, times the size of the terms, for each stage of stable floating-point work: a quadrature, a product, a norm.
ROUNDING = 4096 * EPSILON

LARGEST = 1e50  # fourth powers of the data must not overflow
LEAST_TOLERANCE = 1e-100  # values are divided by the tolerance
_SHORTEST = 1e-6  # of an interval's distance from zero: points in a shorter one have too few digits


def as_float(value: Any) -> float:
    """The value as a float, or NaN if it is not one real number."""
    if isinstance(value, bool | str | bytes | complex) or np.ndim(value):
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def finite_number(name: str, value: Any, least: float = -LARGEST) -> float:
    number = as_float(value)
    if not least <= number <= LARGEST:
        raise InputError(f"{name} must be a real number between {least:g} and {LARGEST:g}, not {value!r}.")
    return number


def as_list(given: Any) -> list[Any]:
    try:
        return list(given)
    except TypeError:
        return [given]


def finite_vector(name: str, values: Any, size: int) -> Floats:
    if len(entries := as_list(values)) != size:
        raise InputError(f"{name} must have {size} entries, not {len(entries)}.")
    return np.array([finite_number(f"Each entry of {name}", entry) for entry in entries])


def parse_interval(interval: Any) -> tuple[float, float]:
    start, end = finite_vector("interval", interval, 2).tolist()
    if not end - start > max(_SHORTEST * max(abs(start), abs(end)), 1 / LARGEST):
        raise InputError(
            f"interval must be (start, end) with start < end, and longer than {_SHORTEST:g} of its distance from zero, "
            f"not {interval!r}. Swap or shift the ends."
        )
    return start, end
