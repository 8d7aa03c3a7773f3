"""Arithmetic on arrays of discs in the complex plane. Rounding is not charged: it is for discs that are far wider."""

import math
from dataclasses import dataclass

import numpy as np

from .._core import Floats
from ._functions import FLOAT_FUNCTIONS

ANALYTIC = ("exp", "ln", "sin", "cos", "sinh", "cosh", "atan", "erf")
QUOTIENTS = {"tan": ("sin", "cos"), "tanh": ("sinh", "cosh")}


@dataclass(frozen=True)
class Discs:
    centres: np.ndarray
    radii: Floats

    def __add__(self, other: "Discs") -> "Discs":
        return Discs(self.centres + other.centres, self.radii + other.radii)

    def __mul__(self, other: "Discs") -> "Discs":
        radii = np.abs(self.centres) * other.radii + self.radii * (np.abs(other.centres) + other.radii)
        return Discs(self.centres * other.centres, radii)

    def power(self, exponent: float) -> "Discs":
        centres, radii, is_whole = self.centres, self.radii, float(exponent).is_integer()
        values = centres**exponent
        if is_whole and exponent > 0:
            return Discs(values, exponent * radii * (np.abs(centres) + radii) ** (exponent - 1))
        share = radii / (np.abs(centres) if is_whole else _distance_to_cut(centres))
        return Discs(values, np.where(share < 1, np.abs(values) * ((1 - share) ** -abs(exponent) - 1), np.inf))

    def apply(self, name: str) -> "Discs":
        """Each radius grows by a bound on the derivative over the disc, which is infinite across a branch cut."""
        if name in QUOTIENTS:
            above, below = map(self.apply, QUOTIENTS[name])
            return above * below.power(-1.0)
        if name not in ANALYTIC:
            return Discs(np.zeros(1, complex), np.full(1, np.inf))
        return Discs(FLOAT_FUNCTIONS[name](self.centres), self.radii * _slope(name, self.centres, self.radii))


def _slope(name: str, centres: np.ndarray, radii: Floats) -> Floats:
    real, imaginary = np.abs(centres.real), np.abs(centres.imag)
    if name == "exp":
        return np.exp(centres.real + radii)
    if name in ("sin", "cos"):
        return np.cosh(imaginary + radii)
    if name in ("sinh", "cosh"):
        return np.abs(FLOAT_FUNCTIONS["cosh" if name == "sinh" else "sinh"](centres)) + radii * np.cosh(real + radii)
    if name == "erf":
        return 2 / math.sqrt(math.pi) * np.exp((imaginary + radii) ** 2 - np.maximum(real - radii, 0) ** 2)
    if name == "ln":
        return 1 / np.maximum(_distance_to_cut(centres) - radii, 0)
    assert name == "atan"
    clear = np.hypot(real, np.maximum(1 - imaginary, 0)) > radii
    return np.where(clear, 1 / ((np.abs(centres - 1j) - radii) * (np.abs(centres + 1j) - radii)), np.inf)


def _distance_to_cut(points: np.ndarray) -> Floats:
    return np.where(points.real > 0, np.abs(points), np.abs(points.imag))
