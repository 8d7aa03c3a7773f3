"""The bracket holds the truth: random inequalities against a fine mesh, and expansions against samples."""

import math

import numpy as np
import pytest
import ufl
from firedrake import Constant, Function, IntervalMesh, SpatialCoordinate, VectorFunctionSpace, dx, inner
from hypothesis import given
from hypothesis import strategies as st
from inequalities.oracle import FineMesh

from fe_sos._core import rational
from fe_sos.inequalities import IntegralInequality, at, maximize
from fe_sos.inequalities._reading._smooth import expand
from fe_sos.inequalities._reading._terms import apply, derivative, factor_values, polynomial
from fe_sos.intervals import ANALYTIC, FLOAT_FUNCTIONS

LEFT, RIGHT = -0.5, 1.5
MESH = IntervalMesh(1, LEFT, RIGHT)
FIELDS = {count: Function(VectorFunctionSpace(MESH, "CG", 1, dim=count)) for count in (1, 2)}


class RandomForm:
    """One form in UFL and on the fine mesh. An atom is (field, order, side), with the side None inside."""

    def __init__(self, seed, orders):
        self.random, self.orders = np.random.default_rng(seed), orders
        self.w, self.fine = FIELDS[len(orders)], FineMesh(LEFT, RIGHT, len(orders))
        self.inside = [(i, k, None) for i, order in enumerate(orders) for k in range(order + 1)]
        self.ends = [(i, k, side) for i, order in enumerate(orders) for k in range(order) for side in (0, 1)]

    def atom(self, field, order, side):
        symbol = self.w[field]
        for _ in range(order):
            symbol = symbol.dx(0)
        if side is None:
            return symbol, self.fine.inside(field, order)
        return at(symbol, (LEFT, RIGHT)[side]), self.fine.end(field, order, side)

    def pick(self, atoms):
        return atoms[self.random.integers(len(atoms))]

    def term(self, first, second, size, mean=0.0):
        """Its coefficient is within ``size`` of the mean."""
        a, b, c, d = self.random.uniform(-size / 4, size / 4, 4)
        d *= self.random.integers(5) == 0

        def coefficient(x, sin):
            return mean + a + b * (x - 0.5) + c * (x - 0.5) ** 3 + d * sin(3 * x)

        (u, rows), (v, columns) = self.atom(*first), self.atom(*second)
        form = coefficient(SpatialCoordinate(MESH)[0], ufl.sin) * u * v * dx
        return form, self.fine.form(coefficient(self.fine.x, np.sin), rows, columns)

    def lower_terms(self, size):
        low = [atom for atom in self.inside if atom[1] < self.orders[atom[0]]]
        groups = [(low, self.inside), (low, self.inside), (self.ends, self.inside), (self.ends, self.ends)]
        return added(self.term(self.pick(left), self.pick(right), size) for left, right in groups)

    def coercive(self):
        tops = [(i, order, None) for i, order in enumerate(self.orders)]
        terms = [self.term(top, top, 1.5, 2.0) for top in tops] + [self.term(tops[0], tops[-1], 0.4)]
        return added([*terms, self.lower_terms(6.0)])

    def conditions(self):
        pairs = [
            (self.atom(*self.pick(self.ends)), self.atom(*self.pick(self.ends))) for _ in range(self.random.integers(3))
        ]
        return [a[0] + 0.5 * b[0] for a, b in pairs], [a[1] + 0.5 * b[1] for a, b in pairs]


def added(terms):
    forms, matrices = zip(*terms, strict=True)
    return sum(forms), sum(matrices)


seeds, orders = st.integers(0, 2**32), st.sampled_from([(1,), (2,), (1, 1), (2, 1)])


@given(seeds, orders, st.sampled_from([0, 2, 5, 14]))
def test_the_bracket_holds_the_threshold_of_a_fine_mesh(seed, orders, degree):
    made, gamma = RandomForm(seed, orders), Constant(math.nan)
    (form, matrix), (bcs, zeros) = made.coercive(), made.conditions()
    inequality = IntegralInequality(form - gamma * inner(made.w, made.w) * dx, made.w, bcs)
    result = maximize(gamma, [gamma], [inequality], degree=degree)
    threshold = made.fine.least_eigenvalue(matrix, zeros)
    # The fine mesh overestimates the truth, by less than the second slack.
    assert result.lower_bound <= threshold + 1e-8 * (1 + abs(threshold))
    assert result.upper_bound >= threshold - 1e-5 * (1 + abs(threshold))
    assert float(gamma) == result.lower_bound if result.feasible else math.isnan(float(gamma))
    if degree == 14:
        assert result.gap < 1e-3 * (1 + abs(threshold))


@given(seeds, orders, st.sampled_from([1, 4, 10]))
def test_the_decisions_pass_an_eigenvalue_check(seed, orders, degree):
    made, gamma = RandomForm(seed, orders), Constant([0.0, 0.0])
    (form, matrix), (bcs, zeros) = made.coercive(), made.conditions()
    shift = 1 - min(made.fine.least_eigenvalue(matrix, zeros), 0)
    top = (0, orders[0], None)
    parts = [made.lower_terms(2.0), added([made.lower_terms(2.0), made.term(top, top, 1.0)])]
    form += shift * inner(made.w, made.w) * dx + sum(_scaled(part, gamma[i]) for i, (part, _) in enumerate(parts))
    target = made.random.normal(0, 20, 2)
    nearness = -inner(gamma - Constant(target), gamma - Constant(target))
    result = maximize(nearness, [gamma], [IntegralInequality(form, made.w, bcs)], degree=degree)

    def margin(values):
        varying = sum(value * part for value, (_, part) in zip(values, parts, strict=True))
        return made.fine.least_eigenvalue(matrix + varying, zeros) + shift

    assert result.feasible or degree < 10
    # The set is convex and holds the origin, so a step back from the fine mesh's boundary is truly feasible.
    share = next(share for share in (*0.7 ** np.arange(20), 0) if margin(1.05 * share * target) > 1e-3)
    assert result.upper_bound >= -((1 - share) ** 2) * (target @ target)
    if result.feasible:
        assert margin(gamma.values()) >= -1e-7
        assert result.lower_bound == pytest.approx(-np.sum((gamma.values() - target) ** 2), abs=1e-9)
        assert result.lower_bound <= result.upper_bound


def _scaled(form, factor):
    return ufl.Form([integral.reconstruct(integrand=factor * integral.integrand()) for integral in form.integrals()])


@given(st.sampled_from([*ANALYTIC, "power"]), st.floats(0.1, 6), st.floats(0.05, 2), st.floats(-3, 3))
def test_a_smooth_function_is_within_its_remainder(name, slope, clearance, exponent):
    offset = slope + clearance if name in ("ln", "power") else clearance
    terms = apply(name, polynomial([rational(offset), rational(slope)]), rational(exponent))
    points = np.linspace(-1, 1, 2001)
    (monomial,) = terms
    series, remainder = expand(monomial.factors)
    inner_values = offset + slope * points
    exact = inner_values**exponent if name == "power" else FLOAT_FUNCTIONS[name](inner_values)
    assert np.abs(np.polynomial.legendre.legval(points, series) - exact).max() <= remainder < 1e-4 * np.abs(exact).max()
    slopes = sum(float(series[0]) * factor_values(each.factors, points) for each, series in derivative(terms).items())
    assert np.abs(np.gradient(exact, points) - slopes)[1:-1].max() <= 0.1 * np.abs(slopes).max() + 1e-9


@pytest.mark.parametrize("sharpness", [30, 1e3, 3e4])
def test_a_narrow_spike_is_not_missed(sharpness):
    w, x, gamma = FIELDS[1][0], SpatialCoordinate(MESH)[0], Constant(0.0)
    spike = ufl.exp(-sharpness * (x - 0.613) ** 2)
    inequality = IntegralInequality((w.dx(0) ** 2 - gamma * spike * w**2) * dx, FIELDS[1], [at(w, LEFT), at(w, RIGHT)])
    result = maximize(gamma, [gamma], [inequality], degree=8)
    # A tent function bounds the threshold from above, and the largest value of Green's function from below.
    x = np.linspace(LEFT, RIGHT, 200001)
    weight, tent = np.exp(-sharpness * (x - 0.613) ** 2) * (x[1] - x[0]), np.interp(x, [LEFT, 0.613, RIGHT], [0, 1, 0])
    assert result.lower_bound <= (1 / (0.613 - LEFT) + 1 / (RIGHT - 0.613)) / (weight @ tent**2)
    assert result.upper_bound >= 2 / weight.sum()
