"""Between floats and exact fractions."""

import math
from typing import Any

from flint import fmpq, fmpq_mat

from ._arrays import Floats
from ._errors import InputError

Rational = Any  # an fmpq


def rational(value: float) -> Rational:
    if not math.isfinite(value):
        raise InputError("The data hold NaN or infinity, or overflow. Give finite data of moderate size.")
    return fmpq(*float(value).as_integer_ratio())


def rational_matrix(matrix: Floats) -> fmpq_mat:
    return fmpq_mat(*matrix.shape, list(map(rational, matrix.ravel().tolist())))


def nearest(value: Rational) -> float:
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def below(value: Rational) -> float:
    """The greatest float that is at most this number."""
    close = nearest(value)
    exact = close == -math.inf or (close < math.inf and rational(close) <= value)
    return close if exact else math.nextafter(close, -math.inf)
