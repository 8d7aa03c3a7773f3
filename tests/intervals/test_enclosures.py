"""Each operation holds the exact result, found with Fractions or with Arb."""

import operator
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_sos._core import ERROR_SLACK
from fe_sos.intervals import (
    FLOAT_FUNCTIONS,
    INTERVAL_FUNCTIONS,
    Discs,
    Growth,
    Inexact,
    Interval,
    integer_power,
    real_power,
)

MANY = settings(max_examples=10 * settings().max_examples)
SPECIAL = [0.0, 1.0, -1.0, np.pi, np.pi / 2, -np.pi / 2, 1e-120, 1e-160, -1e-300, 5e-324, 1e150, -1e200, np.exp(-1)]
floats = st.floats(-10, 10) | st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from(SPECIAL)
shares = st.sampled_from([-1, 0, 1])


@pytest.fixture(autouse=True)
def quiet_and_precise():
    saved, ctx.prec = ctx.prec, 300
    with np.errstate(all="ignore"):
        yield
    ctx.prec = saved


@st.composite
def inexacts(draw):
    """With an exact number that it holds."""
    value = draw(floats)
    error = draw(st.sampled_from([0.0, abs(value) * 1e-15, abs(value) * 0.9, 1e-200]))
    return Inexact(np.float64(value), np.float64(error)), Fraction(value) + draw(shares) * Fraction(error)


@st.composite
def intervals(draw):
    """With a float that it holds."""
    inside = draw(floats)
    others = st.sampled_from([inside, inside + 0.01, inside - 2, np.inf, -np.inf]) | floats
    ends = [inside, draw(others), draw(others)]
    return Interval.between(np.float64(min(ends)), np.float64(max(ends))), inside


def assert_near(result, exact):
    if np.isfinite([result.value, result.error]).all():
        assert abs(Fraction(result.value.item()) - exact) <= Fraction(ERROR_SLACK) * Fraction(float(result.error))


def assert_holds(interval, exact):
    """Arb's NaN is a point outside the domain, and says nothing."""
    low, high = float(interval.low), float(interval.high)
    assert low <= high and low < np.inf and high > -np.inf
    assert not (exact < low or exact > high), (low, high, exact)


def exact_function(name, x):
    return abs(x) if name == "abs" else x * x.log() if name == "xlogx" else getattr(x, {"ln": "log"}.get(name, name))()


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
@MANY
@given(inexacts(), inexacts(), inexacts())
def test_inexact_arithmetic(operation, a, b, c):
    if b[1] or operation is not operator.truediv:
        assert_near(operation(a[0], b[0]), operation(a[1], b[1]))
        assert_near(operation(a[0], b[0]) * c[0], operation(a[1], b[1]) * c[1])


@MANY
@given(st.lists(inexacts(), min_size=1, max_size=9))
def test_inexact_sum(terms):
    total = Inexact(np.array([t.value for t, _ in terms]), np.array([t.error for t, _ in terms])).sum(0)
    assert_near(Inexact(total.value[0], total.error[0]), sum(exact for _, exact in terms))


@given(st.fractions() | st.integers(2**53, 2**80) | st.sampled_from([Fraction(1, 10**400), Fraction(10**400)]))
def test_exact_numbers(number):
    assert_holds(Interval.of(number), Fraction(number))


def test_underflow_spares_exact_zeros():
    product = Inexact(np.array([0.0, 1e-200])) * 1e-200
    assert product.error[0] == 0 < product.error[1]


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul])
@MANY
@given(intervals(), intervals())
def test_interval_arithmetic(operation, a, b):
    result, exact = operation(a[0], b[0]), operation(Fraction(a[1]), Fraction(b[1]))
    assert_holds(result, exact)
    assert_holds(result * result, exact**2)
    assert_holds(abs(result), abs(exact))
    assert_near(result.inexact(), exact)


@MANY
@given(inexacts())
def test_interval_of_inexact(a):
    assert_holds(Interval.of(a[0]), a[1])


@MANY
@given(intervals(), st.integers(-9, 9))
def test_integer_powers(a, exponent):
    if a[1] or exponent >= 0:
        assert_holds(integer_power(a[0], exponent), Fraction(a[1]) ** exponent)


@MANY
@given(intervals(), intervals())
def test_real_powers(a, b):
    assert_holds(real_power(a[0], b[0]), arb(a[1]) ** arb(b[1]))


@pytest.mark.parametrize("name", INTERVAL_FUNCTIONS)
@settings(max_examples=5 * settings().max_examples)
@given(intervals())
def test_functions(name, a):
    assert_holds(INTERVAL_FUNCTIONS[name](a[0]), exact_function(name, arb(a[1])))


def _law(factor, power):
    return Growth.of(Interval.of(factor), power), lambda s: factor * s**power


def _combined(operation, left, right):
    return operation(left[0], right[0]), lambda s: operation(left[1](s), right[1](s))


def _applied(name, inner):
    if isinstance(name, str):
        return inner[0].apply(name), lambda s: exact_function(name, inner[1](s))
    return inner[0].power(name), lambda s: inner[1](s) ** (arb(name.numerator) / name.denominator)


growths = st.recursive(
    st.builds(_law, st.sampled_from([0.0, 1.0, -1.0, 0.5, -3.0, 1e-100]), st.integers(-2, 3)),
    lambda inner: (
        st.builds(_combined, st.sampled_from([operator.add, operator.mul]), inner, inner)
        | st.builds(_applied, st.sampled_from(list(INTERVAL_FUNCTIONS)), inner)
        | st.builds(_applied, st.sampled_from(list(map(Fraction, "2 3 -1 -2 1/2 -3/2 0".split()))), inner)
    ),
    max_leaves=6,
)


@settings(max_examples=30 * settings().max_examples)
@given(growths)
def test_growth(pair):
    growth, function = pair
    for s in map(arb, [1, 1.01, 1.5, np.e, 7, 55, 1e4, 1e30]):
        low, high = (f * s ** (arb(p.numerator) / p.denominator) for f, p in (growth.low, growth.high))
        assert not (function(s) < low or function(s) > high)
        assert_holds(growth.range(), function(s))


@pytest.mark.parametrize(
    "name", ["exp", "ln", "sin", "cos", "sinh", "cosh", "atan", "erf", "tanh", 0.5, -2.0, 3.0, "square"]
)
def test_discs(name):
    generator = np.random.default_rng(0)
    centres, radii = generator.normal(size=(2000, 2)) @ [1, 1j], generator.uniform(0.01, 1, 2000)
    points, discs = centres + radii * np.exp(2j * np.pi * generator.random(2000)), Discs(centres, radii)
    if name == "square":
        image, values = discs * discs, points**2
    elif isinstance(name, str):
        image, values = discs.apply(name), FLOAT_FUNCTIONS[name](points)
    else:
        image, values = discs.power(name), points**name
    assert (np.abs(values - image.centres) <= image.radii).all() and np.isfinite(image.radii).mean() > 0.3
