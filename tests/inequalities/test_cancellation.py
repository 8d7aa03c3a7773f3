"""Each float of a statement stands for itself: a tiny difference is kept, or its loss is stated."""

import math

import pytest
from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    UnitIntervalMesh,
    VectorFunctionSpace,
    conditional,
    cos,
    ds,
    dx,
    exp,
    inner,
    ln,
    sqrt,
)

from fe_sos import PSD, Nonnegative, Zero
from fe_sos.inequalities import Even, IntegralInequality, at, maximize

PI2 = math.pi**2
MESH = UnitIntervalMesh(1)
w, x = Function(FunctionSpace(MESH, "CG", 1)), SpatialCoordinate(MESH)[0]
g, a, b = Constant(0.0), Constant(0.0), Constant(0.0)
slope, left, right = w.dx(0), at(w, 0), at(w, 1)
ENDS, NOTHING = [left, right], 0 * w * dx(domain=MESH)
MEANS = [(w - left) * dx, (w - right) * dx]
e, tiny = 2.0**-50, 2.0**-60


def largest(extra=NOTHING, bcs=ENDS, sides=(), degree=10):
    stated = IntegralInequality((slope**2 - g * w**2) * dx + extra, w, bcs)
    return maximize(g, [g, a, b], [stated, *sides], degree=degree)


KEPT = {
    "absorbed": (PI2 + 1, ((w**2 + tiny * w**2) - w**2) / tiny * dx),
    "by parts": (2 * PI2, ((1 + e) * slope**2 + w * slope.dx(0)) / e * dx),
    "by parts with a weight": (PI2 - 1, (2 * (1 + e) * x * w * slope + w**2) / e * dx),
    "a function of a constant": (PI2 + 1, (exp(Constant(tiny)) - cos(Constant(0))) / tiny * w**2 * dx),
    "a root": (PI2 + 1, (sqrt(Constant(2)) ** 2 - 2 + tiny + Constant(0) ** 0.5) / tiny * w**2 * dx),
    "a smooth function": (PI2 + 1, ln(1 + (tiny + tiny**2 * x)) / tiny * w**2 * dx),
    "at an end": (PI2 / 4, (1 + e - x) / e * w**2 * ds(2) - w**2 * ds(2), [left]),
    "an absolute value": (PI2 / 4, abs(1 + e - x) / e * w**2 * ds(2) - w**2 * ds(2), [left]),
    "coupled ends": (0.0, ((1 + e) * left**2 - right**2) / e * dx - left**2 * dx, [left - right]),
    "a mean": (0.0, ((1 + e) * w - left) * left / e * dx - left**2 * dx, [(w - left) * dx]),
    "ends that equal the mean": (0.0, ((1 + e) * left**2 - right**2) / e * dx - left**2 * dx, MEANS),
    "conditions": (PI2, NOTHING, [left - right, left - (1 + e) * right]),
    "a condition and a symmetry": (PI2, NOTHING, [Even(w), left - right - tiny * right]),
    "a condition and an integral": (PI2, NOTHING, [slope * dx, left - right - e * right]),
    "equations": (1.0, NOTHING, ENDS, [Zero(a - b), Zero(a - b - e * b), Nonnegative(1 + a - g)]),
    "absorbed in an equation": (1.0, NOTHING, ENDS, [Zero(a - b), Zero(a - b - tiny * b), Nonnegative(1 + a - g)]),
    "an equation and a bound": (0.0, NOTHING, ENDS, [Zero(a - g), Nonnegative(a - g - tiny * g)]),
    "a small mode": (0.0, NOTHING, ENDS, [Zero(a - g + tiny * (2 * x - 1) * g)]),
}


@pytest.mark.parametrize("name", KEPT)
def test_a_tiny_difference_is_kept(name):
    truth, *statement = KEPT[name]
    result = largest(*statement)
    assert result.lower_bound <= truth <= result.upper_bound and result.gap < 1e-6 and not result.assumptions


def test_products_of_two_fields_cancel_exactly():
    z = Function(VectorFunctionSpace(MESH, "CG", 1, dim=2))
    coupling = (x * z[0] * z[1]).dx(0) / tiny + 2 * z[0] * z[1]
    stated = IntegralInequality((inner(z.dx(0), z.dx(0)) - g * inner(z, z) + coupling) * dx, z, [at(z, 0), at(z, 1)])
    result = maximize(g, [g], [stated], degree=10)
    assert result.certified and result.lower_bound <= PI2 - 1 <= result.upper_bound


def test_conditions_that_are_dependent_only_in_decimal():
    pair = [0.1 * left + 0.3 * right, left / 3 + right]
    alone, both, settled = (largest(bcs=bcs) for bcs in (pair[:1], pair, [*pair, left]))
    assert both.lower_bound == pytest.approx(alone.lower_bound) and "nothing new" in both.assumptions[0]
    assert settled.certified and not both.certified


def test_equations_that_agree_only_in_decimal_keep_the_outer_side():
    result = largest(sides=[Zero(a - 0.1), Zero(b - 0.2), Zero(a + b - 0.3)])
    assert result.upper_bound == pytest.approx(PI2) and not result.feasible and not result.assumptions


def test_what_vanishes_only_in_decimal_is_dropped_and_stated():
    strong = -0.1 * 3 * w * slope.dx(0) * dx + 0.3 * w * slope * ds(2)
    f = Function(FunctionSpace(MESH, "DG", 3)).interpolate(1 + x * (1 - x))
    for truth, result in [
        (1.3 * PI2 / 4, largest(strong, [left])),
        (5, largest(sides=[Zero(0.1 * 3 * x - 0.3 * x + 5 - g)])),
        (PI2, largest(bcs=[f * w * dx, (1 + x * (1 - x)) * w * dx])),
    ]:
        assert result.lower_bound <= truth <= result.upper_bound and "nothing new" in result.assumptions[0]


def test_decisions_that_the_last_rounding_merges_are_stated():
    holds, tilted = IntegralInequality(w**2 * dx, w), g - a + tiny * a
    for objective, sides in [
        (g - a, [IntegralInequality((slope**2 - tilted * w**2) * dx, w, ENDS)]),
        (tilted, [Zero(g - a)]),
        (tilted, [Nonnegative(1 - g + b), Nonnegative(a - b)]),
        (g, [Nonnegative(1 - g), *(PSD([[0, each], [each, 1]]) for each in (g - a, tilted))]),
    ]:
        assert "meant to be the same" in maximize(objective, [g, a, b], [holds, *sides], degree=4).assumptions[0]


def test_many_moments_that_floats_cannot_tell_apart():
    assert largest(bcs=[x**k * w * dx for k in range(1, 17)], degree=44).certified


@pytest.mark.parametrize("cells", [1, 3])
def test_the_rounding_of_a_function_is_no_constraint_unless_it_cancels(cells):
    mesh = UnitIntervalMesh(cells)
    f = Function(FunctionSpace(mesh, "DG", 5)).interpolate(SpatialCoordinate(mesh)[0] ** 2)
    q, measure = Function(FunctionSpace(MESH, "DG", 2)), dx(domain=MESH)
    stated = IntegralInequality((slope**2 + (q - x**2 - g) * w**2) * measure, w, ENDS)
    result = maximize(g, [g, q], [stated, Zero(q - f)], degree=10)
    assert result.certified and result.lower_bound <= PI2 <= result.upper_bound
    for extra in ((f - x**2) * w**2, f * w * slope + x * w**2):
        assert "nearly cancel" in largest(extra / e * measure).assumptions[0]


def test_a_comparison_of_constants_and_a_product_that_passes_below_the_floats_are_exact():
    chosen = conditional(Constant(1) < Constant(1 + 2**-52), 2, 1) * w**2 * ds
    lifted = (1 + exp(Constant(-800)) * exp(Constant(400)) * exp(Constant(400))) * w**2 * dx
    for term, bcs, truth in ((chosen, [left], 0.5), (lifted, ENDS, PI2 / 2)):
        result = maximize(g, [g], [IntegralInequality(slope**2 * dx - g * term, w, bcs)])
        assert result.certified and result.lower_bound <= truth <= result.upper_bound
