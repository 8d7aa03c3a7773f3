"""Exact arithmetic, and the claims that every result must meet. None of it comes from fe_sos."""

from fractions import Fraction
from math import inf, isnan

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly

EPSILON = 2.0**-52
POWERS = (0, 0, 0, 0, -3, 3, -10, 10, -20, 20, -40, 40)  # of two, so scaling is exact: from 1e-12 to 1e12
OFFSETS = (0, 0, 0, 1, -1000, 2**20, -(2**30))
SOLVERS = ("ipm", "ipm", "ipm", "ipm", "clarabel", "scs")
ITERATIONS = (None, None, None, None, 1, 3, 6)
TIME_LIMITS = (None,) * 9 + (1e-6,)  # so short that the stop does not depend on the machine


class Wrong(Exception):
    """A bound, a status or a returned point is false."""


def require(claim, text):
    if not claim:
        raise Wrong(text)


def holds(result, least, most=None):
    """The truth is ``least``, or lies between that and ``most``. A side that rests on an assumption is judged too."""
    least, most = (
        Fraction(str(end)) if isinstance(end, fmpq) else end for end in (least, least if most is None else most)
    )
    lower, upper = float(result.lower_bound), float(result.upper_bound)
    require(not isnan(lower) and not isnan(upper) and lower <= upper, f"[{lower!r}, {upper!r}] is no bracket")
    require(lower <= most, f"the lower bound {lower!r} exceeds the truth {float(most)!r} ({result.status})")
    require(upper >= least, f"the upper bound {upper!r} is below the truth {float(least)!r} ({result.status})")
    require(result.status != "infeasible" or inf in (most, -least), "a feasible problem is called infeasible")
    require(result.status != "unbounded" or inf in (most, -least), "a bounded problem is called unbounded")


def settled(result):
    """Whether the answer is certified, or proves that there is no finite one."""
    return bool(result.certified or result.status in ("infeasible", "unbounded"))


def exact(number):
    return number if isinstance(number, fmpq) else fmpq(*Fraction(number).as_integer_ratio())


def exact_array(array):
    return np.vectorize(exact, otypes=[object])(np.asarray(array, float))


def floats(array):
    """The same rational numbers as floats. If one had to be rounded, the planted truth would be lost."""
    rounded = np.asarray(array, object).astype(float)
    assert (exact_array(rounded) == array).all(), "the hunt's own data are not exact"
    return rounded


def semidefinite(matrix):
    """For a symmetric rational matrix: ``det(t I + M)`` has no positive root if no coefficient is negative."""
    return min(fmpq_mat((-matrix).tolist()).charpoly().coeffs()) >= 0


def with_roots(roots):
    product = fmpq_poly([1])
    for root in roots:
        product *= fmpq_poly([-exact(root), 1])
    return product


def integral(polynomial, start=0, end=1):
    primitive = polynomial.integral()
    return primitive(exact(end)) - primitive(exact(start))


def horner(coefficients, x):
    """The polynomial with these coefficients, from the constant upwards, of any kind of x."""
    total = 0 * x
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def limited(solver, iterations):
    """Parameters for an early stop. SCS would otherwise take its 100,000 iterations on every hard problem."""
    return {"max_iterations": iterations or 300} if iterations or solver == "scs" else None
