"""Problems for `fe_sos.hilbert`."""

from itertools import pairwise
from math import inf, isqrt

import firedrake as fd
import numpy as np
import sympy
from flint import fmpq, fmpq_poly
from hilbert.oracles import assert_member, final_state, random_kernels, random_member
from hunt.judge import POWERS, SOLVERS, TIME_LIMITS, Wrong, exact, holds, horner, integral, require, settled, with_roots
from hunt.spaces import function_space
from hunt.thresholds import SPANS

from fe_sos.hilbert import KernelQuadratic, NormBall, ODETerminalCost, PDEQuadratic, PointwiseBounds, branch_and_lift

BOXES = (1, 3, 5, 9)
LEVELS = ((-1, 1), (-1, 2), (0, 1), (1000, 1001), (-3, -2.5))
BASES = ("legendre", "legendre", "trigonometric")


def search(functional, constraint, least, most=None, **options):
    """Every bracket on the way must hold too."""
    result = branch_and_lift(functional, constraint, gap_tolerance=1e-2, **options)
    holds(result, least, most)
    lower, upper = max(step.lower_bound for step in result.history), min(step.upper_bound for step in result.history)
    require(lower <= result.lower_bound and upper >= result.upper_bound, "an earlier bracket was narrower")
    try:
        assert_member(result.x, constraint)
    except AssertionError:
        raise Wrong("x lies outside the set") from None
    return result


def planted_kernels(
    seed,
    levels=(*LEVELS, None, None),
    span=SPANS,
    switches=(0, 1, 2, 3),
    weight=(-1, -1, -64, 1, 64),
    convex=(0, 0, 4),
    handicap=(0, 0, 1),
    power=POWERS,
    unit_power=POWERS,
    boxes=BOXES,
    max_order=(30, 30, 0, 2),
    basis=BASES,
    solver=SOLVERS,
    time_limit=TIME_LIMITS,
):
    """F is a parabola in the mean m of k x, whose range is known. Without ``levels`` the set is a ball.

    A convex parabola in a second mean is least at the same x. A ``handicap`` overstates every value, since a search
    that has found the optimum would cut a false lower bound down to it.
    """
    random, (start, length), unit = np.random.default_rng(seed), span, exact(2.0**unit_power)
    roots, slope = sorted(random.integers(1, 16, switches) / 16), fmpq(int(random.integers(-4, 5)), 8)
    kernel, second = with_roots(roots) * 4**switches, fmpq_poly(random.integers(-2, 3, 3).tolist())
    if levels:
        constraint, pieces = PointwiseBounds(*(float(unit) * level for level in levels)), list(pairwise([0, *roots, 1]))
        extremes = [[exact(levels[(integral(kernel, *ends) > 0) == up]) for ends in pieces] for up in (False, True)]
        means = [
            [sum(v * integral(k, *ends) for v, ends in zip(x, pieces, strict=True)) for k in (kernel, second)]
            for x in extremes
        ]
    else:
        constraint, square = NormBall(float(unit * exact(length))), integral(kernel**2) / exact(length)
        root = fmpq(isqrt(int((square * 10**80).floor())), 10**40)  # to forty digits
        means = [[sign * integral(kernel * k) / root for k in (kernel, second)] for sign in (-1, 1)]
    vertex = -slope / (2 * weight)
    if means[0][0] < vertex < means[1][0]:
        share = (vertex - means[0][0]) / (means[1][0] - means[0][0])
        means.append([vertex, means[0][1] + share * (means[1][1] - means[0][1])])
    aim = exact(float(min(means, key=lambda m: weight * m[0] ** 2 + slope * m[0])[1]))
    linear = slope * kernel - 2 * convex * aim * second

    def value(first, other):
        return (weight * first**2 + slope * first + convex * other * (other - 2 * aim)) * exact(2.0**power)

    def symbolic(polynomial):
        coefficients = [sympy.Rational(str(c)) for c in (polynomial / (unit * exact(length))).coeffs()]
        return horner(coefficients, (s - start) / sympy.Rational(length))

    class Overstated(KernelQuadratic):
        def value(self, x):
            return super().value(x) + handicap * 2.0**power

    t, s = sympy.symbols("t s")
    terms = [(w * 2.0**power / length, symbolic(k)) for w, k in ((weight, kernel), (convex, second)) if w]
    F = Overstated(terms, t, s, (start, start + length), symbolic(linear * exact(2.0**power)))
    # The aim is rounded, so the convex parabola may be a little above its vertex at the planted x.
    least = (min(weight * m**2 + slope * m for m, _ in means) - convex * aim**2) * exact(2.0**power)
    options = {"max_boxes": boxes, "max_order": max_order, "basis": basis, "solver": solver, "time_limit": time_limit}
    result = search(F, constraint, least, min(value(*each) for each in means), **options)
    attained = value(*(exact_mean(k, result.x, span) / unit for k in (kernel, second)))
    require(attained <= exact(result.upper_bound), f"x has the value {float(attained)!r}, above the upper bound")
    return settled(result)


def exact_mean(kernel, x, span):
    """Of a Control times a polynomial of the position in the span."""
    total, edges = fmpq(0), [(exact(edge) - span[0]) / exact(span[1]) for edge in x.edges]
    for (a, b), series in zip(pairwise(edges), x.coefficients, strict=True):
        piece = sum((exact(c) * fmpq_poly.legendre_p(n) for n, c in enumerate(series)), fmpq_poly())
        total += integral(kernel * piece(fmpq_poly([-a - b, 2]) / (b - a)), a, b)
    return total


def smooth_kernels(seed, levels=(*LEVELS, None), boxes=BOXES, basis=BASES, solver=SOLVERS):
    """No member of the set may beat the lower bound: neither a random one nor that of a multistart."""
    random, constraint = np.random.default_rng(seed), PointwiseBounds(*levels) if levels else NormBall(1.5)
    data = random_kernels(random)
    member = random_member(random, constraint, data.interval, True)
    witness = min(data.value(member), data.multistart(constraint, cells=40))
    quadrature = 1e-9 * max(1, *(abs(level) for level in levels or [1])) ** 2  # the oracle's error
    options = {"max_boxes": boxes, "basis": basis, "solver": solver}
    result = search(data.functional(), constraint, -inf, witness + quadrature, **options)
    require(data.value(result.x) <= result.upper_bound + quadrature, "the value of x is above the upper bound")
    return settled(result)


def monotone_ode(seed, power=POWERS, end=(0.5, 0.25, 1.0), boxes=BOXES[:2], solver=SOLVERS):
    """With q' = u and v' = sin(q), the least v comes from the least u, as long as q stays within a quarter turn."""
    low, (q, v) = -int(np.random.default_rng(seed).integers(1, 7)) / 4, sympy.symbols("q v")
    F = ODETerminalCost([0, sympy.sin(q)], [q, v], [1, 0], [0, 2.0**power], (0, end), lipschitz=1, curvature=1)
    truth = exact(2.0**power) * exact(str((1 - sympy.cos(sympy.Rational(low * end))).n(40))) / exact(low)
    result = search(F, PointwiseBounds(low, 1), truth, max_boxes=boxes, solver=solver)
    reached = final_state(lambda q, v: (0, np.sin(q)), [1, 0], [0, 0], result.x)[1]
    require(2.0**power * (reached - 1e-10) <= result.upper_bound, "the cost of x is above the upper bound")
    return settled(result)


def loaded_string(seed, space=("interval CG 1", "long CG 1"), power=POWERS, levels=LEVELS, boxes=BOXES, solver=SOLVERS):
    """Linear elements are exact at the nodes, and the state grows with the load, so the largest constant load wins."""
    (V, side, _), C = function_space(space), fd.Constant
    y, u, w, stiffness = fd.Function(V), fd.Function(V), fd.TestFunction(V), 1 + seed % 7
    residual = (C(stiffness * side**2) * y.dx(0) * w.dx(0) - u * w) * fd.dx
    F = PDEQuadratic(C(-(2.0**power)) * y**2 * fd.dx, residual, y, u, fd.DirichletBC(V, 0, "on_boundary"))
    cells = V.dim() - 1
    nodes = [fmpq(i * (cells - i), 2 * cells**2 * stiffness) * exact(max(map(abs, levels))) for i in range(cells + 1)]
    truth = -sum(a * a + a * b + b * b for a, b in pairwise(nodes)) * exact(2.0**power * side) / (3 * cells)
    return settled(search(F, PointwiseBounds(*levels), truth, max_boxes=boxes, solver=solver))
