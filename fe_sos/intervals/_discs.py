"""Arithmetic on arrays of discs in the complex plane. Rounding is not charged: it is for discs that are far wider."""

import math

import numpy as np

from .._core import Floats
from ._functions import FLOAT_FUNCTIONS

Discs = tuple[np.ndarray, Floats]  # complex centres, and radii


def disc_product(left: Discs, right: Discs) -> Discs:
    return left[0] * right[0], np.abs(left[0]) * right[1] + left[1] * (np.abs(right[0]) + right[1])


def disc_power(base: Discs, exponent: float) -> Discs:
    centres, radii = base
    share = radii / (np.abs(centres) if float(exponent).is_integer() else _distance_to_cut(centres))
    values = centres**exponent
    return values, np.where(share < 1, np.abs(values) * ((1 - share) ** -abs(exponent) - 1), np.inf)


def disc_function(name: str, argument: Discs) -> Discs:
    """Each radius grows by a bound on the derivative over the disc, which is infinite across a branch cut."""
    centres, radii = argument
    real, imaginary = np.abs(centres.real), np.abs(centres.imag)
    if name == "exp":
        slope = np.exp(centres.real + radii)
    elif name in ("sin", "cos"):
        slope = np.cosh(imaginary + radii)
    elif name in ("sinh", "cosh"):
        slope = np.abs(FLOAT_FUNCTIONS["cosh" if name == "sinh" else "sinh"](centres)) + radii * np.cosh(real + radii)
    elif name == "erf":
        slope = 2 / math.sqrt(math.pi) * np.exp((imaginary + radii) ** 2 - np.maximum(real - radii, 0) ** 2)
    elif name == "ln":
        slope = 1 / np.maximum(_distance_to_cut(centres) - radii, 0)
    else:
        assert name == "atan"
        clear = np.hypot(real, np.maximum(1 - imaginary, 0)) > radii
        slope = np.where(clear, 1 / ((np.abs(centres - 1j) - radii) * (np.abs(centres + 1j) - radii)), np.inf)
    return FLOAT_FUNCTIONS[name](centres), radii * slope


def _distance_to_cut(points: np.ndarray) -> Floats:
    return np.where(points.real > 0, np.abs(points), np.abs(points.imag))
