"""Checks of the numbers that users give."""

import math
from numbers import Integral, Real
from typing import Any

from ._errors import InputError


def check_integer(name: str, value: Any, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limit = f" and at most {most}" if most < math.inf else ""
        raise InputError(f"{name} must be an integer of at least {least}{limit}, not {value!r}.")


def check_positive(name: str, value: Any, below: float | None = None) -> None:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not number > 0 or (below is not None and number >= below):
        limit = "" if below is None else f" below {below}"
        raise InputError(f"{name} must be a positive number{limit}, not {value!r}.")


def listed(given: Any) -> list[Any]:
    """An argument that may be None, one thing, or a list or tuple of them."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
