"""Eigenvalues of layered problems by an ODE solver, and of pipe flow by Galerkin. They share nothing with fe_sos."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.integrate import solve_ivp
from scipy.linalg import eigh
from scipy.optimize import brentq


def least_eigenvalue(p, q, m, breaks, springs=None):
    """Of p w'**2 + q w**2 against m w**2 with w = 0 at both ends, by Pruefer's angle. Springs add c w**2 at breaks."""

    def missing(value):
        angle = 0.0
        for low, high in pairwise(breaks):

            def slope(x, a, low=low, high=high):
                x = min(max(x, low + 1e-13), high - 1e-13)
                return np.cos(a) ** 2 / p(x) + (value * m(x) - q(x)) * np.sin(a) ** 2

            angle = solve_ivp(slope, (low, high), [angle], "DOP853", rtol=1e-12, atol=1e-13).y[0, -1]
            turns, rest = divmod(angle, np.pi)
            angle = np.pi * turns + np.arctan2(np.sin(rest), np.cos(rest) + (springs or {}).get(high, 0) * np.sin(rest))
        return angle - np.pi

    low, high = -8.0, 32.0
    while missing(low) > 0:
        low *= 4
    while missing(high) < 0:
        high *= 4
    return brentq(missing, low, high, xtol=1e-11)


def pipe_reynolds(n, k, count=14):
    """The energy limit of the flow 1 - r**2 for the wavenumbers n >= 1 and k, from a solenoidal basis.

    The velocity is (u cos, v sin, w sin) of n theta + k z, and as much with the phase shifted.
    """
    r, weights = np.polynomial.legendre.leggauss(80)
    r, weights = (r + 1) / 2, weights * (r + 1) / 4
    x, fields = Chebyshev([0, 1]), []
    for j in range(count):
        even = Chebyshev.basis(2 * j) * (1 - x**2)
        u = x ** (n - 1) * even * (1 - x**2)
        fields += [(u, -(x * u).deriv() / n, 0 * x), (0 * x, -k * x ** (n + 1) * even / n, x**n * even)]
    (u, v, w), (du, dv, dw) = (np.array([[f[i].deriv(d)(r) for f in fields] for i in range(3)]) for d in (0, 1))
    squares = [du, dv, dw, k * u, k * v, k * w, (n * u + v) / r, (u + n * v) / r, n * w / r]
    dissipation, coupling = sum((each * weights) @ each.T for each in squares), (u * r * weights) @ w.T
    return 1 / eigh(1j * (coupling - coupling.T), dissipation, eigvals_only=True)[-1]
