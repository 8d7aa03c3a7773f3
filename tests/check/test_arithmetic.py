"""The checker's arithmetic against Fractions and sampling."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_sos.check import ONE, Arrays, Box, Exact, Invalid, Polynomials
from fe_sos.check._exact import least, outward
from fe_sos.check._factor import factor_squares
from fe_sos.check._intervals import Interval, Taylor, ball, on_balls, on_taylors
from fe_sos.check._problem import FUNCTIONS

seeds = st.integers(0, 2**32)


def value(polynomial, d):
    terms = zip(polynomial.monomials, polynomial.values.ints, strict=True)
    return polynomial.values.unit * sum(c * math.prod(d[i] for i in monomial if i != ONE) for monomial, c in terms)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_floats_are_read_exactly_and_rounded_outwards(floats):
    exact = Exact.of(floats)
    assert [n * exact.unit for n in exact.ints] == list(map(Fraction, floats))
    total = (exact * exact - exact).total() / 3
    assert outward(total, -1) <= total <= outward(total, 1) and 3 * total == sum(
        Fraction(x) ** 2 - Fraction(x) for x in floats
    )


@settings(max_examples=60)
@given(seeds, st.booleans())
def test_least_lies_below_the_polynomial(seed, share):
    random = np.random.default_rng(seed)
    degree, count = random.integers(1, 6), random.integers(1, 8)
    halves = random.integers(-1, 2, (6, (degree + 1) // 2))
    small = Polynomials(
        np.zeros(count, int), random.integers(-1, 2, (count, degree)), Exact.of(random.normal(size=count))
    )
    squares = Polynomials(
        np.zeros(6, int), np.tile(halves, 2), Exact.of(random.normal(2, 2, 6) * random.choice([0, 1, 9]))
    )
    polynomial, ends = Polynomials.sum([small, squares]), np.sort(random.normal(size=(2, 2)), axis=0)
    ends += np.where(random.random((2, 2)) < 0.2, [[-np.inf], [np.inf]], 0)
    bound = least(polynomial, Box(centre := random.normal(size=2), *ends), share)
    samples = [np.clip([-1e3, *np.linspace(-3, 3, 9), 1e3], *ends[:, i]) for i in range(2)]
    for x in itertools.product(*samples):
        assert bound <= value(polynomial, [Fraction(a) - Fraction(c) for a, c in zip(x, centre, strict=True)])


def factor(panels, size):
    arrays = {
        "f.shapes": np.array([panel.shape for _, panel in panels]),
        "f.rows": np.concatenate([rows for rows, _ in panels]),
        "f.values": np.concatenate([panel.ravel() for _, panel in panels]),
        "f.scales": np.ones(size + 1),
    }
    return Polynomials.sum([factor_squares(Arrays(arrays, "f"), size)])


@given(seeds, st.sampled_from([20, 28, 40, 50]))
def test_the_factors_squares_are_matched_from_above(seed, bits):
    random = np.random.default_rng(seed)
    panels = [(np.sort(random.choice(4, 3, replace=False)), random.integers(-(2**bits), 2**bits, (3, 2))) for _ in "ab"]
    v = [*map(Fraction, random.normal(size=3)), 1]
    roots = [
        sum(int(e) * v[i] for i, e in zip(rows, column, strict=True)) for rows, panel in panels for column in panel.T
    ]
    excess = value(factor(panels, 3), v) - sum(root**2 for root in roots) / 4**52
    assert 0 <= excess < 1e-12


@given(seeds)
def test_panels_may_overlap_in_any_order(seed):
    random, size = np.random.default_rng(seed), 9
    shapes = random.integers(0, [7, 3], (random.integers(1, 8), 2))
    panels = [
        (np.sort(random.choice(size + 1, height, replace=False)), random.integers(-(2**49), 2**49, (height, width)))
        for height, width in shapes
    ]
    exact = np.zeros((size + 1, size + 1))
    for rows, panel in panels:
        exact[np.ix_(rows, rows)] += (panel / 2**52) @ (panel / 2**52).T
    found, matrix = factor(panels, size), np.zeros_like(exact)
    np.add.at(matrix, tuple(found.monomials.T), [float(n * found.values.unit) for n in found.values.ints])
    assert (matrix + matrix.T) / 2 == pytest.approx(exact, abs=1e-14)


def test_a_factor_that_might_overflow_is_refused():
    with pytest.raises(Invalid, match="too long"):
        factor([(np.arange(2), np.full((2, 1), 2**52))] * 9, 1)


@pytest.mark.parametrize("name", [*FUNCTIONS, *map(Fraction, ("-2", "-1", "-1/2", "1/2", "3/2", "2", "3"))], ids=str)
def test_intervals_hold_a_function_and_its_derivatives(name):
    exponent, name = (name, "power") if isinstance(name, Fraction) else (None, name)
    ends, h = [-math.inf, -40.0, -1.0, -0.4, 0.0, 0.3, 1.0, 1.4, 2.0, 50.0, math.inf], arb(2) ** -80

    def f(t):
        return on_balls(name, t, *([ball(exponent)] if exponent else []))

    with ctx.workprec(500):
        for a, b in itertools.combinations(ends, 2):
            found = on_taylors(name, [Taylor(Interval(a, b), Interval(1))], exponent, True)
            for t in map(arb, np.linspace(max(a, -99), min(b, 99), 7)[1:-1]):
                if f(t).is_finite():
                    rates = (f(t + h) - f(t - h)) / (2 * h), (f(t + h) - 2 * f(t) + f(t - h)) / h**2
                    for span, true in zip(found, [f(t), *rates][: 3 if found.smooth else 1], strict=False):
                        room = 1e-30 * (1 + abs(true))
                        assert not (true + room < span.low or true - room > span.high), (a, b, t)
