"""Elementary functions of intervals. Each encloses the values on that part of its argument where it is defined."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ._interval import TINY, Interval

_LIBRARY_ERROR = 16  # epsilons allowed to NumPy's and SciPy's functions, whose own tests hold them to four
_TURN_ERROR = 1e-14  # in a number of periods: covers the rounding of pi
_LEAST_X_LOG_X = -np.exp(-1) - 1e-15  # less the rounding of exp; it is attained between 0.3678 and 0.3679


def _monotone(function: Callable[[Any], Any], least: float = -np.inf, most: float = np.inf) -> Any:
    def enclose(x: Interval) -> Interval:
        ends = function(np.clip(x.low, least, most)), function(np.clip(x.high, least, most))
        return Interval.outward(np.minimum(*ends), np.maximum(*ends), _LIBRARY_ERROR)

    return enclose


def _positive(x: Interval) -> Interval:
    """For a result that cannot be negative, and whose upper end may have underflowed."""
    return Interval(np.maximum(x.low, 0), np.maximum(x.high, TINY))


def _exp(x: Interval) -> Interval:
    return _positive(_monotone(np.exp)(x))


def _may_hold(x: Interval, phase: float, period: float) -> Any:
    """False only if x holds no ``phase + k * period``."""
    turns = (x - phase) * (1 / period)
    margin = _TURN_ERROR * (1 + abs(turns).high)
    return ~(np.ceil(turns.low - margin) > turns.high + margin)


def _wave(function: Callable[[Any], Any], crest: float) -> Any:
    def enclose(x: Interval) -> Interval:
        ends = _monotone(function)(x)
        low = np.where(_may_hold(x, crest + np.pi, 2 * np.pi), -1.0, np.maximum(ends.low, -1))
        return Interval(low, np.where(_may_hold(x, crest, 2 * np.pi), 1.0, np.minimum(ends.high, 1)))

    return enclose


def _x_log_x(x: Interval) -> Interval:
    ends = _monotone(lambda t: special.xlogy(t, t), 0)(x)
    around_least = (x.low < 0.3679) & (x.high > 0.3678)
    return Interval(np.where(around_least, _LEAST_X_LOG_X, ends.low), ends.high)


def integer_power(x: Interval, exponent: int) -> Interval:
    if exponent < 0:
        return integer_power(x, -exponent).reciprocal()
    if exponent < 2:
        return x if exponent else Interval(1.0, 1.0)
    base = x if exponent % 2 else abs(x)
    result = _monotone(lambda t: np.power(t, float(exponent)))(base)
    low = np.where(base.low < 0, np.minimum(result.low, -TINY), np.maximum(result.low, 0))  # against underflow
    return Interval(low, np.where(base.high > 0, np.maximum(result.high, TINY), np.minimum(result.high, 0)))


def real_power(x: Interval, exponent: Interval) -> Interval:
    """A negative number has no power, unless the exponent may be an integer."""
    result = _exp(exponent * _monotone(np.log, 0)(x))
    return result.unless((x.low < 0) & (np.ceil(exponent.low) <= exponent.high))


FLOAT_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in "exp sin cos tan sinh cosh tanh abs".split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "ln": np.log,
    "erf": special.erf,
    "xlogx": lambda x: x * np.log(x),
}

INTERVAL_FUNCTIONS: dict[str, Callable[[Interval], Interval]] = {
    **{name: _monotone(FLOAT_FUNCTIONS[name]) for name in ("sinh", "tanh", "atan", "erf")},
    **{name: _monotone(FLOAT_FUNCTIONS[name], -1, 1) for name in ("asin", "acos")},
    "exp": _exp,
    "ln": _monotone(np.log, 0),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": lambda x: _monotone(np.tan)(x).unless(_may_hold(x, np.pi / 2, np.pi)),
    "cosh": lambda x: _monotone(np.cosh)(abs(x)),
    "abs": abs,
    "xlogx": _x_log_x,
}
