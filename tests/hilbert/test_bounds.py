"""Each ingredient of a lower bound, against quadrature."""

from functools import partial

import numpy as np
import pytest
import sympy
from hilbert import oracles
from hilbert.oracles import s, seeds, t
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_sos import sdp
from fe_sos.hilbert import Box, Control, Legendre, NormBall, PointwiseBounds, Quadratic, Trigonometric
from fe_sos.hilbert._sides._relaxation import BoxRelaxation
from fe_sos.hilbert._sides._tightening import tighten
from fe_sos.hilbert._statement._functional import Truncation

SOLVER = partial(sdp.solve, solver_parameters={"tolerance": 1e-11})

BASES = {"legendre": Legendre, "trigonometric": Trigonometric}
names = st.sampled_from(list(BASES))
sets = st.sampled_from([PointwiseBounds(-1, 1), PointwiseBounds(0, 2), PointwiseBounds(-3, -2.5), NormBall(1.5)])
INTERVAL = (-1.0, 2.0)


@given(seeds, names, st.integers(1, 25))
def test_support_function_is_an_upper_bound_and_sharp(seed, name, count):
    rng = np.random.default_rng(seed)
    direction = rng.standard_normal(count) * rng.uniform(0.3, 1) ** np.arange(count)
    low, high, switches = PointwiseBounds(-1, 3).support(BASES[name](INTERVAL), direction)
    points, weights = oracles.gauss(np.union1d(np.linspace(*INTERVAL, 200), -1 + 3 * switches), 8)
    series = weights * (oracles.orthonormal(name, INTERVAL, points, count) @ direction)
    assert 0 <= high - np.maximum(-series, 3 * series).sum() < 1e-8
    assert 0 <= np.minimum(-series, 3 * series).sum() - low < 1e-8


@pytest.mark.parametrize("roots", [[0.3, 0.3], [0.2, 0.2001, 0.7], [0.5] * 8, [0, 1, 1]])
def test_support_function_with_clustered_roots(roots):
    points, weights = oracles.gauss(np.unique([0, *roots, 1]))
    values = np.prod(points[:, None] - roots, axis=1)
    direction = (weights * values) @ oracles.orthonormal("legendre", (0, 1), points, len(roots) + 1)
    assert 1 <= PointwiseBounds(-1, 1).support(Legendre((0, 1)), direction)[1] / (weights @ np.abs(values)) < 1.001


@pytest.mark.parametrize("name", BASES)
@pytest.mark.parametrize("count", [1, 2, 3, 6, 7])
def test_bound_on_running_integrals(name, count):
    points, weights = oracles.gauss(np.linspace(*INTERVAL, 21))
    nodes, shares = oracles.gauss([0, 1], 60)
    primitives = np.array(
        [(p + 1) * shares @ oracles.orthonormal(name, INTERVAL, (p + 1) * nodes - 1, 30) for p in points]
    )
    gram, beyond = BASES[name](INTERVAL).primitive_bound(count)
    bound = beyond * np.eye(30)
    bound[:count, :count] = gram
    assert np.linalg.eigvalsh(bound - (primitives.T * weights) @ primitives)[0] > -1e-12


@settings(max_examples=10)
@given(seeds, names, sets)
def test_truncation_bound_holds_for_feasible_functions(seed, name, constraint):
    rng = np.random.default_rng(seed)
    data = oracles.random_kernels(rng)
    functional, basis = data.functional(), BASES[name](data.interval)
    points, weights = oracles.gauss(np.linspace(*data.interval, 9))
    for trial, order in enumerate([0, 1, 2, 4, 7, 11]):
        x = oracles.random_member(rng, constraint, data.interval, bang_bang=trial % 3 > 0)
        a, exact = oracles.coefficients(name, x, order + 1), data.value(x)
        series = oracles.orthonormal(name, data.interval, points, order + 1) @ a
        truncated, whole = data.value_of_masses(points, weights * series), Box.enclosing(constraint, basis, order)
        assert 0 <= functional.value(x) - exact < 1e-6
        for box in (whole, oracles.box_around(rng, whole, a)):
            assert abs(exact - truncated) <= functional.truncation_bound(box)
            assert exact >= functional.lower_bound(box)(a) - functional.truncation(box).largest(box)
            assert 0 <= truncated - functional.lower_bound(box)(a) < 1e-6


def test_truncation_bound_is_attained_on_a_ball_and_falls_fast():
    functional = oracles.Kernels([(-1, 6 * s**2 - 6 * s + 1)], (0, 1)).functional()
    bounds = [functional.truncation_bound(Box.enclosing(NormBall(2), Legendre((0, 1)), order)) for order in (1, 2)]
    assert bounds == pytest.approx([4 / 5, 0], abs=1e-10)
    box = Box.enclosing(PointwiseBounds(-1, 1), Legendre((0, 10)), 9)
    assert oracles.case_study().functional().truncation_bound(box) < 1e-5


@pytest.mark.parametrize(
    "kernel",
    [
        sympy.exp(-40 * (t - s) ** 2),
        sympy.sqrt(2 + s) * sympy.log(3 + t) + sympy.Abs(s - 3) + sympy.E,
        sympy.tanh(s / 2) + sympy.cosh(t) * sympy.sinh(s) + 2**s,
        sympy.atan(s / 3) + sympy.asin(t / 4) * sympy.acos(s / 4) + sympy.tan(s / 4) + (2 + s) ** -2.0,
    ],
)
def test_values_of_many_kinds_of_kernel(kernel):
    data, x = oracles.Kernels([(1, kernel)], (0, 1)), Control([0, 0.3, 1], [[1, 0.5, 0.2], [-1, 0, 0.3]])
    assert 0 <= data.functional().value(x) - data.value(x) < 1e-9


@settings(max_examples=15)
@given(seeds, names, sets, st.integers(0, 5))
def test_cuts_and_relaxations_keep_a_member(seed, name, constraint, order):
    rng = np.random.default_rng(seed)
    a = oracles.coefficients(name, oracles.random_member(rng, constraint, INTERVAL, seed % 2), order + 1)
    box = tighten(oracles.box_around(rng, Box.enclosing(constraint, BASES[name](INTERVAL), order), a))
    matrix = rng.standard_normal((order + 1, order + 1))
    model = Quadratic(rng.standard_normal(), rng.standard_normal(order + 1), matrix + matrix.T)
    grid, accuracy = np.linspace(0, 1, rng.integers(2, 40)), 10 ** rng.uniform(-7, 0)
    terms = Truncation(rng.random(), rng.standard_normal((2, order + 1)), rng.standard_normal(2), rng.random())
    tail = np.sqrt(constraint.reach(box.basis) ** 2 - np.sum((a - box.set_center) ** 2))
    value = (
        model(a) - terms.constant - np.linalg.norm(terms.coupling @ a + terms.slope) * tail - terms.curvature * tail**2
    )
    relaxed = BoxRelaxation(box, model, terms).solve(grid, value + 1e-12, accuracy, SOLVER)
    assert relaxed.bound <= value
    for kept in (box, relaxed.box):
        assert (kept.low - 1e-13 <= a).all() and (a <= kept.high + 1e-13).all()


def test_a_box_outside_the_set_is_cut_off():
    # With mean m and |x| <= 1, the next coefficient is at most sqrt(3) (1 - m^2) / 2: 0.554 for m = 0.6.
    def box(least):
        return Box(PointwiseBounds(-1, 1), Legendre((0, 1)), np.array([0.6, least]), np.array([0.7, 0.75]))

    def bound(least):
        relaxation = BoxRelaxation(box(least), Quadratic(0.0, np.zeros(2), np.zeros((2, 2))), Truncation.fixed(0, 2))
        return relaxation.solve(np.linspace(0, 1, 41), 1e9, 1e-6, SOLVER).bound

    assert bound(0.56) == np.inf
    assert bound(0.55) <= 0
    assert 0 <= tighten(box(0.3)).high[1] - np.sqrt(3) * 0.32 < 1e-3
