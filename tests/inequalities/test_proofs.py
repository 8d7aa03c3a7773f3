"""Each side is proved or infinite: planted truths with huge decisions, no slack, no bound or no solution."""

import math
from fractions import Fraction

import numpy as np
import pytest
from firedrake import Constant, Function, FunctionSpace, SpatialCoordinate, UnitIntervalMesh, cos, dx, exp
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_sos import PSD, Nonnegative, Zero
from fe_sos.inequalities import IntegralInequality, at, maximize, minimize

PI2 = math.pi**2
MESH = UnitIntervalMesh(1)
w, x = Function(FunctionSpace(MESH, "CG", 1)), SpatialCoordinate(MESH)[0]
g, a, b = Constant(0.0), Constant(0.0), Constant(0.0)
sizes = st.integers(0, 12).map(lambda power: 10.0**power)
small = st.integers(1, 15).map(lambda power: 10.0**-power)


def below_pi2(value):
    return IntegralInequality((w.dx(0) ** 2 - value * w**2) * dx, w, [at(w, 0), at(w, 1)])


def assert_holds(result, truth):
    assert result.lower_bound <= truth <= result.upper_bound and not result.assumptions
    assert math.isfinite(result.gap) or result.notes


def test_large_decisions():
    box = [Nonnegative(a), Nonnegative(1e12 - a), Nonnegative(g), Nonnegative(2e12 - g)]
    result = maximize(g - (1 - 1e-10) * a, [g, a], [below_pi2(g - a), *box], degree=10)
    assert_holds(result, PI2 + 1e12 * (1 - (1 - 1e-10)))
    assert result.gap < 1 and not result.certified


@settings(max_examples=12)
@given(sizes, small, st.sampled_from(["box", "ceiling", "cone", "equation"]))
def test_a_slight_gain_from_a_huge_decision(size, gain, kind):
    limits = {
        "box": [Nonnegative(size - a), Nonnegative(g), Nonnegative(2 * size + 10 - g)],
        "ceiling": [Nonnegative(size - a)],
        "cone": [PSD([[size, a], [a, size]])],
        "equation": [Zero(a + b - size), Nonnegative(b)],
    }
    result = maximize(g - (1 - gain) * a, [g, a, b], [below_pi2(g - a), Nonnegative(a), *limits[kind]], degree=8)
    assert_holds(result, PI2 + size * (1 - (1 - gain)))
    assert math.isfinite(result.gap) or size > 1e4


@settings(max_examples=6)
@given(small, st.sampled_from([[], [Nonnegative(a)], [Zero(a - b)], [PSD([[a, 1], [1, b]])]]), st.booleans())
def test_an_unbounded_problem_gets_no_bound(gain, sides, smooth):
    stable = below_pi2(g - a * (exp(1e-3 * x) if smooth else 1))
    result = maximize(g - (1 - gain) * a, [g, a, b], [stable, *sides], degree=8)
    assert result.upper_bound == math.inf and result.notes and not result.certified


@settings(max_examples=10)
@given(sizes, small, st.sampled_from([Nonnegative, Zero]), st.sampled_from([None, g]))
def test_a_thin_wedge_is_not_called_infeasible(size, slope, kind, objective):
    sides = [kind((1 + slope) * a - g - size), kind(g - a)]
    assert minimize(objective, [g, a], [below_pi2(g - a), *sides], degree=6).status != "infeasible"


@settings(max_examples=6)
@given(sizes, st.floats(0.01, 100), st.sampled_from([None, g, -b]))
def test_an_infeasible_problem_gets_no_point(size, excess, objective):
    sides = [Nonnegative(g - a - PI2 - excess), Nonnegative(a - size), Nonnegative(b)]
    result = minimize(objective, [g, a, b], [below_pi2(g - a), *sides], degree=8)
    assert not result.feasible and result.upper_bound == math.inf
    assert result.status == "infeasible" or size > 1e4


@settings(max_examples=10)
@given(sizes, st.floats(0.1, 9), st.integers(0, 2))
def test_constraints_without_slack(size, value, kind):
    sides = [
        [Nonnegative(a - value), Nonnegative(value - a)],
        [Zero(a - value), Nonnegative(value - a)],
        [PSD([[0, a - value], [a - value, b]]), Nonnegative(b - size)],
    ]
    result = maximize(g, [g, a, b], [below_pi2(g + a), *sides[kind]], degree=10)
    assert_holds(result, PI2 - value)
    assert not result.feasible or float(a) == value
    assert result.upper_bound < PI2 - value + 1e-6 and (kind == 0 or result.certified)


@settings(max_examples=10)
@given(sizes, small, st.sampled_from([minimize, maximize]))
def test_equations_are_solved_exactly(size, tilt, optimize):
    truth = Fraction(size) / (Fraction(1 + tilt) - 1)
    result = optimize(a, [a, b], [below_pi2(1), Zero(a - b), Zero((1 + tilt) * a - b - size)], degree=4)
    assert_holds(result, truth)
    assert tilt < 1e-6 or result.certified


def test_an_equation_that_almost_follows_is_not_dropped():
    result = maximize(a, [a, b], [below_pi2(a), Zero(a - b), Zero(a - (1 + 1e-15) * b)], degree=8)
    assert_holds(result, 0)
    result = maximize(a, [a, b], [below_pi2(a), Zero(a - b), Nonnegative(a - (1 + 1e-15) * b)], degree=8)
    assert_holds(result, 0)
    result = maximize(a - (1 - 1e-15) * b, [a, b], [below_pi2(1), Zero(a - b)], degree=8)
    assert result.upper_bound == math.inf


@pytest.mark.parametrize("sides", [[], [Nonnegative(a)], [Nonnegative(a), Nonnegative(g)]])
def test_redundant_decisions_cost_no_side(sides):
    assert maximize(g - 3 * a, [g, a], [below_pi2(g - 3 * a), *sides], degree=10).certified
    result = minimize((g - 3 * a - 12) ** 2, [g, a], [below_pi2(g - 3 * a), *sides], degree=10)
    assert_holds(result, (12 - PI2) ** 2)
    assert result.certified


def test_smooth_data_in_a_quadratic_objective():
    result = minimize((exp(x) * g - 20 * exp(x)) ** 2 * dx, [g], [below_pi2(g)], degree=10)
    assert_holds(result, (20 - PI2) ** 2 * np.expm1(2) / 2)
    assert result.certified and result.estimate == pytest.approx(result.upper_bound)


def test_bisection_states_its_assumption():
    result = maximize(g, [g], [below_pi2(20 * cos(g))], degree=10, bisect=(2, 12.5))
    assert result.upper_bound < 11.5 and result.status == "solved" and not result.certified
    (text,) = result.assumptions
    assert "one interval" in text and text in str(result)
