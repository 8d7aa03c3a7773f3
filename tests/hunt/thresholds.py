"""Problems for `fe_sos.inequalities`."""

from functools import cache
from math import inf

import firedrake as fd
import numpy as np
from flint import fmpq
from hunt.judge import (
    ITERATIONS,
    OFFSETS,
    POWERS,
    SOLVERS,
    TIME_LIMITS,
    exact,
    holds,
    horner,
    limited,
    require,
    settled,
)
from hunt.planted import KINDS, SHIFTS, planted_lmi
from hunt.spaces import function_space

from fe_sos import PSD
from fe_sos.inequalities import ForAll, IntegralInequality, Odd, at, maximize, minimize

PI = fmpq(3141592653589793238462643383279502884197, 10**39)  # no float falls between a truth and its value with this
SPANS = ((0, 1), (0, 1), (-1, 2), (2**10, 1), (0, 2**-10), (-3, 2**10))  # the left end and the length
DEGREES = (10, 10, 10, 0, 1, 2, 4)


@cache
def field_on(left, length):
    mesh = fd.IntervalMesh(2, left, left + length)
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1)), (fd.SpatialCoordinate(mesh)[0] - left) * (1 / length)


def largest(gamma, inequality, truth, **options):
    """Maximize gamma, which is feasible up to the truth."""
    result = maximize(gamma, [gamma], [inequality], **options)
    holds(result, truth)
    if result.feasible:
        require(exact(result.lower_bound) <= exact(float(gamma)) <= truth, f"{float(gamma)!r} was written back")
    return settled(result)


def classical(
    seed,
    ends=("fixed", "mixed", "free", "no mean", "periodic", "odd", "repeated", "hinged"),
    span=SPANS,
    power=POWERS,
    decision_power=POWERS,
    offset=OFFSETS,
    degree=DEGREES,
    solver=SOLVERS,
    iterations=ITERATIONS,
    time_limit=TIME_LIMITS,
):
    """Poincare's and Wirtinger's inequalities, and the hinged beam."""
    (w, _), (left, length), gamma = field_on(*span), span, fd.Constant(0.0)
    a, b, stiffness = at(w, left), at(w, left + length), int(np.random.default_rng(seed).integers(1, 9))
    bcs, eigenvalue = {
        "fixed": ([a, b], PI**2),
        "mixed": ([b], PI**2 / 4),
        "free": ([], 0),
        "no mean": ([w * fd.dx], PI**2),
        "periodic": ([a - b, w * fd.dx], 4 * PI**2),
        "odd": ([Odd(w)], PI**2),
        "repeated": ([a + b, a - 3 * b, 2.0**-30 * a], PI**2),
        "hinged": ([a, b], PI**4),
    }[ends]
    top = length**2 * w.dx(0).dx(0) if ends == "hinged" else length * w.dx(0)
    F = 2.0**power * (stiffness * top**2 + (offset - 3 * 2.0**decision_power * gamma) * w**2) * fd.dx
    truth = (stiffness * eigenvalue + offset) / exact(3 * 2.0**decision_power)
    options = {"degree": degree, "solver": solver, "solver_parameters": limited(solver, iterations)}
    return largest(gamma, IntegralInequality(F, w, bcs), truth, time_limit=time_limit, **options)


def ground_state(
    seed,
    span=SPANS,
    power=POWERS,
    offset=OFFSETS,
    drift=(1, 1, 4, 16),
    terms=(1, 2, 3),
    contrast=(1, 1, 2**-6),
    smooth=(False, False, False, True),
    wavenumbers=(None,) * 9 + (2, inf),
    degree=DEGREES,
    solver=SOLVERS,
    iterations=ITERATIONS,
    time_limit=TIME_LIMITS,
):
    """``p (w' - q w)^2`` vanishes for one w, so adding ``(offset + 1 - 3 gamma) r w^2`` allows no larger gamma."""
    random, (w, z), gamma, k = np.random.default_rng(seed), field_on(*span), fd.Constant(0.0), fd.Constant(0.0)
    q, root = (horner((random.integers(-4, 5, count) / 4).tolist(), z) for count in (terms, 2))
    p, r = contrast + root**2, fd.exp(-z) if smooth else 1 + int(random.integers(3)) * z
    F = p * (span[1] * w.dx(0) - drift * q * w) ** 2 + (offset + 1 - 3 * gamma) * r * w**2
    for_all = wavenumbers and ForAll(k, 0, wavenumbers)
    F += (k - int(random.integers(16)) / 8) ** 2 * w**2 if for_all else 0
    inequality = IntegralInequality(2.0**power * F * fd.dx, w, for_all=for_all)
    options = {"degree": min(degree, 2) if for_all else degree, "solver_parameters": limited(solver, iterations)}
    return largest(gamma, inequality, fmpq(offset + 1, 3), solver=solver, time_limit=time_limit, **options)


def side_constraints(
    seed,
    kind=KINDS,
    size=(1, 2, 3),
    variables=(1, 2, 3),
    shift=SHIFTS,
    cost_power=POWERS,
    variable_power=POWERS,
    block_power=POWERS,
    degree=DEGREES,
    solver=SOLVERS,
    iterations=ITERATIONS,
):
    """Poincare's inequality asks for ``gamma >= cost @ y - unit pi^2``, and a planted LMI constrains y."""
    lmi = planted_lmi(
        np.random.default_rng(seed), kind, size, variables, shift, cost_power, variable_power, block_power
    )
    (w, _), gamma, y, unit = field_on(0, 1), fd.Constant(0.0), fd.Constant(0 * lmi.cost), 2.0**cost_power
    F = (unit * w.dx(0) ** 2 + (gamma - fd.dot(fd.Constant(lmi.cost), y)) * w**2) * fd.dx
    constraints = [IntegralInequality(F, w, [at(w, 0), at(w, 1)]), *(PSD(affine(stack, y)) for stack in lmi.stacks)]
    options = {"degree": degree, "solver": solver, "solver_parameters": limited(solver, iterations)}
    result = minimize(gamma, [gamma, y], constraints, **options)
    holds(result, lmi.value if lmi.value in (inf, -inf) else lmi.value - exact(unit) * PI**2)
    if result.feasible:
        admits = lmi.nearly_admits if kind == "degenerate" else lmi.admits  # its blocks may imply equations
        require(admits(y.values()), f"y = {y.values()} is not feasible")
        require(exact(float(gamma)) >= lmi.cost_of(y.values()) - exact(unit) * PI**2, "gamma is not feasible")
        require(float(gamma) <= result.upper_bound, "gamma exceeds the upper bound")
    return settled(result)


def affine(stack, y):
    return sum((y[i] * fd.Constant(slope) for i, slope in enumerate(stack[1:])), fd.Constant(stack[0]))


def membrane(
    seed,
    space=("grid CG 1", "grid CG 2", "triangles CG 2"),
    sides=((1, 2, 3, 4), (1, 2), (1,), (1, 3), ()),
    power=POWERS,
    decision_power=POWERS,
    offset=OFFSETS,
    time_limit=TIME_LIMITS,
):
    """The least eigenvalue of an anisotropic Laplacian on the unit square, with some sides fixed."""
    V, gamma, C = function_space(space)[0], fd.Constant(0.0), fd.Constant
    w, (a, b) = fd.Function(V), np.random.default_rng(seed).integers(1, 9, 2).tolist()
    density = C(a) * w.dx(0) ** 2 + C(b) * w.dx(1) ** 2 + (C(offset) - C(2.0**decision_power) * gamma) * w**2
    inequality = IntegralInequality(C(2.0**power) * density * fd.dx, w, [fd.DirichletBC(V, 0, sides)] if sides else [])
    across, along = (len({*pair} & {*sides}) ** 2 * PI**2 / 4 for pair in ((1, 2), (3, 4)))
    truth = (a * across + b * along + offset) / exact(2.0**decision_power)
    return largest(gamma, inequality, truth, time_limit=time_limit)
