"""The tables of Fantuzzi, Wynn, Goulart and Papachristodoulou, and closed forms."""

import math

import numpy as np
import pytest
from firedrake import (
    Constant,
    DirichletBC,
    FacetNormal,
    Function,
    FunctionSpace,
    Identity,
    IntervalMesh,
    SpatialCoordinate,
    TensorFunctionSpace,
    UnitIntervalMesh,
    VectorFunctionSpace,
    conditional,
    cosh,
    dot,
    ds,
    dx,
    exp,
    inner,
    sinh,
    split,
    tanh,
)
from inequalities.oracle import FineMesh
from scipy.optimize import brentq

from fe_sos import PSD, Clamped, Nonnegative, Zero
from fe_sos.forms._interval._interval_mesh import IntervalCells
from fe_sos.inequalities import Even, IntegralInequality, Odd, at, maximize, minimize

PI2 = math.pi**2


def scalar_field(left=0.0, right=1.0, cells=1, family="CG", degree=1):
    mesh = IntervalMesh(cells, left, right)
    return Function(FunctionSpace(mesh, family, degree)), SpatialCoordinate(mesh)[0]


def assert_tight(result, truth, width=1e-6):
    assert result.lower_bound <= truth <= result.upper_bound
    assert result.gap <= width * abs(truth)


def largest(F, w, bcs, **options):
    """The largest multiple of the integral of w**2 that F dominates."""
    gamma = Constant(0.0)
    result = maximize(gamma, [gamma], [IntegralInequality(F - gamma * inner(w, w) * dx, w, bcs)], **options)
    assert not result.feasible or float(gamma) == result.lower_bound
    return result


def shear_flow(xi, degree):
    w, gamma = Function(VectorFunctionSpace(IntervalMesh(1, -1, 1), "CG", 1, dim=2)), Constant(0.0)
    (u, v), first, second = split(w), w.dx(0), w.dx(0).dx(0)
    F = 16 / xi**2 * inner(second, second) + 8 * inner(first, first) + xi**2 * inner(w, w)
    F += 2 * gamma / xi * (v * u.dx(0) - u * v.dx(0))
    bcs = [at(w, -1), at(w, 1), at(first, -1), at(second, 1)]
    return maximize(gamma, [gamma], [IntegralInequality(F * dx, w, bcs)], degree=degree)


TABLE_1 = {
    3: [(3, 134.8594, math.inf), (6, 139.7656, 140.40866), (9, 139.7700, 139.77009), (12, 139.7700, 139.76996)],
    9: [(3, 0.0, math.inf), (6, 323.5764, 335.10213), (9, 325.6449, 325.67625), (12, 325.6453, 325.64533)],
}


@pytest.mark.parametrize("xi", TABLE_1)
def test_table_1(xi):
    mesh = FineMesh(-1, 1, fields=2, cells=48)
    rows = [[mesh.inside(i, k) for k in range(3)] for i in range(2)]
    energy = sum(mesh.form(c, own[k], own[k]) for own in rows for k, c in enumerate([xi**2, 8, 16 / xi**2]))
    production = mesh.form(2 / xi, rows[1][0], rows[0][1]) - mesh.form(2 / xi, rows[0][0], rows[1][1])
    zeros = [mesh.end(i, k, side) for i in range(2) for k, side in [(0, 0), (0, 1), (1, 0)]]
    above_truth = -1 / mesh.least_eigenvalue(production, zeros, energy)
    for degree, printed_inner, outer in TABLE_1[xi]:
        result = shear_flow(xi, degree)
        assert printed_inner - 5e-5 <= result.lower_bound <= above_truth
        assert result.upper_bound == pytest.approx(outer, abs=1e-5)
        assert ("unbounded" in result.hint) == (degree == 3)


def test_outer_bounds_tighten_and_degree_100_is_accurate():
    results = [shear_flow(9, degree) for degree in (5, 6, 8, 10, 12, 14, 100)]
    assert (np.diff([result.upper_bound for result in results]) < 0).all()
    assert max(result.lower_bound for result in results) <= results[-1].upper_bound
    assert results[-1].gap < 1e-8 * 325
    w, _ = scalar_field()
    assert_tight(largest(w.dx(0) ** 2 * dx, w, [at(w, 0), at(w, 1)], degree=100), PI2, 1e-8)


def coupled_pdes(weight, w, gamma):
    rate = gamma * w.dx(0).dx(0) + Constant([[1.0, 1.5], [5.0, 0.2]]) * w
    return IntegralInequality(-dot(w, weight * rate) * dx, w, [at(w, 0), at(w, 1)])


def test_table_2_with_the_energy():
    w, gamma = Function(VectorFunctionSpace(UnitIntervalMesh(1), "CG", 1, dim=2)), Constant(0.0)
    result = minimize(gamma, [gamma], [coupled_pdes(Identity(2), w, gamma)], degree=10)
    assert_tight(result, np.linalg.eigvalsh([[1, 3.25], [3.25, 0.2]])[-1] / PI2)
    assert round(result.lower_bound, 6) == round(result.upper_bound, 6) == 0.392571


@pytest.mark.parametrize("degree", [0, *(pytest.param(d, marks=pytest.mark.slow) for d in range(1, 9))])
def test_table_2_with_a_weight(degree):
    mesh, gamma = UnitIntervalMesh(1), Constant(0.0)
    w = Function(VectorFunctionSpace(mesh, "CG", 1, dim=2))
    P = Function(TensorFunctionSpace(mesh, "DG", degree, shape=(2, 2), symmetry=True))
    positive = IntegralInequality(dot(w, (P - Identity(2)) * w) * dx, w) if degree % 2 else PSD(P - Identity(2))
    result = minimize(gamma, [gamma, P], [coupled_pdes(P, w, gamma), positive], degree=10, bisect=(0.3, 0.4))
    assert_tight(result, np.linalg.eigvals([[1, 1.5], [5, 0.2]]).max() / PI2)
    assert round(result.lower_bound, 6) == round(result.upper_bound, 6) == 0.341216
    assert float(gamma) == result.upper_bound

    fine = FineMesh(0, 1, fields=2)
    entries = np.polynomial.legendre.legval(2 * fine.x - 1, IntervalCells(mesh).read(P)[:, 0].T)[[[0, 1], [1, 2]]]
    assert np.linalg.eigvalsh(entries.transpose(2, 0, 1)).min() >= 1
    values, reaction = [fine.inside(i, 0) for i in range(2)], [[1, 1.5], [5, 0.2]]
    rates = [float(gamma) * fine.inside(j, 2) + sum(reaction[j][k] * values[k] for k in range(2)) for j in range(2)]
    decay = -sum(fine.form(entries[i, j], values[i], rates[j]) for i in range(2) for j in range(2))
    assert fine.least_eigenvalue(decay, [fine.end(i, 0, side) for i in range(2) for side in range(2)]) >= 0


@pytest.mark.parametrize(("left", "right"), [(0, 1), (-3, 4), (1e3, 1e3 + 1), (0, 1e-6), (0, 1e6)])
def test_poincare(left, right):
    w, _ = scalar_field(left, right, cells=3)
    result = largest(w.dx(0) ** 2 * dx, w, [at(w, left), at(w, right)])
    assert_tight(result, PI2 / (right - left) ** 2)
    assert result.status == "solved" and not result.hint


def test_wirtinger():
    w, _ = scalar_field(0, 2 * math.pi)
    periodic = [at(each, 0) - at(each, 2 * math.pi) for each in (w, w.dx(0), w.dx(0).dx(0))]
    assert_tight(largest(w.dx(0) ** 2 * dx, w, [*periodic, w * dx], tolerance=1e-7), 1.0)


@pytest.mark.parametrize(("symmetry", "truth"), [(Odd, PI2), (Even, PI2 / 4)])
def test_poincare_with_symmetry(symmetry, truth):
    w, _ = scalar_field(-1, 1)
    ends = [at(w, -1) - at(w, 1), at(w.dx(0), -1) - at(w.dx(0), 1)] if symmetry is Odd else [at(w, 1)]
    assert_tight(largest(w.dx(0) ** 2 * dx, w, [*ends, symmetry(w)]), truth)


def test_benard_marangoni():
    (T, z), k, M = scalar_field(), math.pi, Constant(0.0)

    def profile(z, sinh, cosh, tanh):
        return (
            k
            * sinh(k)
            * (k * z * cosh(k * z) - sinh(k * z) + (1 - k / tanh(k)) * z * sinh(k * z))
            / (sinh(2 * k) - 2 * k)
        )

    F = (T.dx(0) ** 2 + k**2 * T**2 + M * profile(z, sinh, cosh, tanh) * T * at(T, 1)) * dx
    result = maximize(M, [M], [IntegralInequality(F, T, at(T, 0))])
    assert round(result.lower_bound, 4) == round(result.upper_bound, 4) == 78.5488
    mesh = FineMesh(0, 1, cells=64)
    energy = mesh.form(1, mesh.inside(0, 1), mesh.inside(0, 1)) + k**2 * mesh.mass()
    drive = mesh.form(profile(mesh.x, np.sinh, np.cosh, np.tanh), mesh.inside(0, 0), mesh.end(0, 0, 1))
    assert_tight(result, -1 / mesh.least_eigenvalue(drive, [mesh.end(0, 0, 0)], energy))


def test_clamped_beam_from_its_strong_form():
    w, _ = scalar_field(family="Hermite", degree=3)
    frequency = brentq(lambda k: math.cos(k) * math.cosh(k) - 1, 4, 5, xtol=1e-14)
    bcs = Clamped(w.function_space(), "on_boundary")
    assert_tight(largest(w * w.dx(0).dx(0).dx(0).dx(0) * dx, w, bcs), frequency**4)


def test_robin_condition_three_ways():
    w, _ = scalar_field(cells=4)
    truth = brentq(lambda k: k * math.cos(k) + 2 * math.sin(k), 2, 3, xtol=1e-14) ** 2
    left, normal = DirichletBC(w.function_space(), 0, 1), FacetNormal(w.function_space().mesh())[0]
    assert_tight(largest(w.dx(0) ** 2 * dx + 2 * w**2 * ds(2), w, left), truth)
    assert_tight(largest(-w * w.dx(0).dx(0) * dx, w, [left, at(w.dx(0) + 2 * w, 1)]), truth)
    assert_tight(largest(-w * w.dx(0).dx(0) * dx + (normal * w.dx(0) + 2 * w) * w * ds, w, left), truth)


def test_trace_inequality():
    (w, x), c = scalar_field(), Constant(0.0)
    assert_tight(
        minimize(c, [c], IntegralInequality(c * (w.dx(0) ** 2 + w**2) * dx - w**2 * ds(2), w)), 1 / math.tanh(1)
    )
    weighted = IntegralInequality(c * (1 + x**2) * w.dx(0) ** 2 * dx - w**2 * ds(2), w, at(w, 0))
    assert_tight(minimize(c, [c], weighted), math.pi / 4)


def test_boundary_coefficients_are_read_at_the_boundary():
    (w, x), c = scalar_field(1, 1e6), Constant(0.0)
    for weight in (x**3, conditional(x > 1, 5, 1)):
        trace = IntegralInequality(w.dx(0) ** 2 * dx - c * weight * w**2 * ds(1), w, at(w, 1e6))
        assert_tight(maximize(c, [c], trace, degree=4), 1 / (1e6 - 1))
    assert_tight(largest(w.dx(0) ** 2 * dx, w, [at(x**3 * w, 1), at(w, 1e6)], degree=10), PI2 / (1e6 - 1) ** 2)
    w, x = scalar_field(0, 0.1 * 3)
    for vacuous in (at((x - 0.3) * w, 0.3), (x - 0.3) * w * ds(2)):
        result = largest(w.dx(0) ** 2 * dx, w, [at(w, 0), vacuous], degree=10)
        assert_tight(result, PI2 / 0.36)
        assert "nothing new" in result.assumptions[0]


def test_dependent_conditions():
    w, _ = scalar_field()
    bcs = [
        at(w, 0),
        0.1 * at(w, 0) + 0.3 * at(w, 1),
        at(w, 0) / 3 + at(w, 1),
        DirichletBC(w.function_space(), 0, (1, 2)),
    ]
    assert_tight(largest(w.dx(0) ** 2 * dx, w, bcs), PI2)
    assert_tight(largest(w.dx(0) ** 2 * dx, w, [*bcs[1:3], w.dx(0) * dx]), PI2)


@pytest.mark.parametrize("factor", [3.0, 0.7, 1e-9 / 3])
def test_dependent_conditions_that_nearly_cancel(factor):
    w, _ = scalar_field()
    bcs = [0.1 * at(w, 0) + 0.100001 * at(w, 1), (factor * 0.1) * at(w, 0) + (factor * 0.100001) * at(w, 1)]
    alone, both = (largest(w.dx(0) ** 2 * dx + 5 * at(w, 1) * w * dx, w, each, degree=12) for each in (bcs[:1], bcs))
    assert both.lower_bound <= alone.upper_bound < 9.5 and both.gap < 1e-6


def test_rounding_in_a_row_without_diagonal_is_no_constraint():
    # The last term is zero for every admissible w, but only up to rounding, and nothing balances a linear term.
    (w, x), gamma = scalar_field(0.1, 0.8), Constant(0.0)
    F = (w.dx(0) ** 2 - gamma * w**2 + (1 + gamma) * ((x**3 + 0.3) * w).dx(0) + (x - 0.45) * at(w, 0.1) ** 2) * dx
    assert_tight(maximize(gamma, [gamma], IntegralInequality(F, w, [at(w, 0.1), at(w, 0.8)])), PI2 / 0.49)


def test_a_linear_term_without_a_constant_one_must_vanish():
    (w, x), a, b = scalar_field(), Constant(0.0), Constant(0.0)
    F = (w.dx(0) ** 2 - a * w**2 + (a - 3 * b) * (1 + x) * w) * dx
    assert_tight(maximize(b, [a, b], IntegralInequality(F, w, [at(w, 0), at(w, 1)]), degree=10), PI2 / 3)


@pytest.mark.parametrize("least", [1e-12, 1e6, 1e12, 1e18])
def test_distant_decisions_are_not_called_infeasible(least):
    (w, _), a, b = scalar_field(), Constant(0.0), Constant(0.0)
    constraints = [IntegralInequality((a * w.dx(0) ** 2 - w**2) * dx, w, [at(w, 0), at(w, 1)]), Nonnegative(a - least)]
    assert minimize(None, [a], constraints, degree=8).status == "feasible"
    result = minimize(a, [a, b], [*constraints, Nonnegative(b)], degree=10)
    assert result.lower_bound <= max(least, 1 / PI2) <= result.upper_bound
    assert result.status == "solved"
    assert minimize(a - 1e-12 * b, [a, b], [*constraints, Nonnegative(b)], degree=8).lower_bound == -math.inf


@pytest.mark.parametrize("small", [1e-9, 1e-15])
def test_a_small_coefficient_beside_a_large_one_is_not_ignored(small):
    w, a, c = Function(VectorFunctionSpace(UnitIntervalMesh(1), "CG", 1, dim=2)), Constant(0.0), Constant(0.0)
    F = (c * (w[0].dx(0) ** 2 + small * w[1].dx(0) ** 2) + inner(w.dx(0), w.dx(0)) - a * inner(w, w)) * dx
    holds = IntegralInequality(F, w, [at(w, 0), at(w, 1)])
    result = maximize(a, [a, c], [holds, Nonnegative(1 - small * c)], degree=8)
    assert result.lower_bound <= 2 * PI2 <= result.upper_bound
    assert minimize(None, [a, c], [holds, Zero(a - 20)], degree=8).status != "infeasible"


def test_a_short_interval_is_not_called_infeasible():
    (w, _), c = scalar_field(0, 1e-6), Constant(0.0)
    result = minimize(c, [c], IntegralInequality(c * (w.dx(0) ** 2 + w**2) * dx - w**2 * ds(2), w), degree=6)
    assert result.lower_bound <= 1 / math.tanh(1e-6) <= result.upper_bound


def test_mixed_fields_of_different_orders():
    mesh = UnitIntervalMesh(2)
    W = FunctionSpace(mesh, "CG", 1) * VectorFunctionSpace(mesh, "CG", 2, dim=2)
    w, gamma = Function(W), Constant(0.0)
    u, (v, p) = split(w)
    # Minimizing over p leaves 3/4 of the first term, so the sine gives 4 * (3/4) pi^4 * pi^2.
    F = (u.dx(0).dx(0) ** 2 + p * u.dx(0).dx(0) + p**2 + v.dx(0) ** 2 - gamma * u * v) * dx
    bcs = [DirichletBC(W.sub(0), 0, "on_boundary"), DirichletBC(W.sub(1).sub(0), 0, "on_boundary")]
    assert_tight(maximize(gamma, [gamma], IntegralInequality(F, w, bcs)), math.sqrt(3 * PI2**3))


@pytest.mark.parametrize("rate", [1.0, 4.0])
def test_smooth_leading_coefficient(rate):
    # With w = exp(-rate x / 2) v this is the plain problem plus a constant potential.
    (w, x), gamma = scalar_field(), Constant(0.0)
    F = -w * (exp(rate * x) * w.dx(0)).dx(0) * dx - gamma * exp(rate * x) * w**2 * dx
    assert_tight(maximize(gamma, [gamma], IntegralInequality(F, w, [at(w, 0), at(w, 1)])), PI2 + rate**2 / 4)


def test_leading_coefficient_of_high_contrast():
    (w, x), mesh = scalar_field(), FineMesh(0, 1, cells=64)
    stiffness = mesh.form(np.exp(7 * mesh.x), mesh.inside(0, 1), mesh.inside(0, 1))
    truth = mesh.least_eigenvalue(stiffness, [mesh.end(0, 0, side) for side in (0, 1)])
    result = largest(exp(7 * x) * w.dx(0) ** 2 * dx, w, [at(w, 0), at(w, 1)])
    assert result.status == "solved" and result.lower_bound <= truth <= result.upper_bound * (1 + 1e-7)


def test_rational_coefficient():
    (w, x), gamma = scalar_field(1, 2), Constant(0.0)
    hardy = IntegralInequality((w.dx(0) ** 2 - gamma * w**2 / x**2) * dx, w, [at(w, 1), at(w, 2)])
    assert_tight(maximize(gamma, [gamma], hardy), 0.25 + PI2 / math.log(2) ** 2)


def test_linear_and_constant_terms():
    # The least value of the first two terms is -1/12, at w = x (1 - x) / 2.
    (w, _), c = scalar_field(), Constant(0.0)
    result = minimize(c, [c], IntegralInequality((w.dx(0) ** 2 - 2 * w + c) * dx, w, [at(w, 0), at(w, 1)]), degree=4)
    assert_tight(result, 1 / 12)
    series = IntervalCells(w.function_space().mesh()).read(result.critical_function)[0, 0]
    assert np.polynomial.legendre.legval([-0.5, 0], series) == pytest.approx([3 / 32, 1 / 8], abs=1e-5)


def test_critical_function():
    w, _ = scalar_field(cells=3)
    cells = IntervalCells(w.function_space().mesh())
    critical = largest(w.dx(0) ** 2 * dx, w, [at(w, 0), at(w.dx(0), 1)], degree=12).critical_function
    middles = np.polynomial.legendre.legval(0.0, cells.read(critical)[0].T)
    assert middles == pytest.approx(math.sqrt(2) * np.sin(math.pi / 2 * np.array([1, 3, 5]) / 6), abs=1e-6)


def test_free_boundary_value_forces_an_equation():
    (w, _), a, b = scalar_field(), Constant(0.0), Constant(0.0)
    F = (w.dx(0) ** 2 - a * w**2 + (a - 2 * b) * at(w * w.dx(0), 1)) * dx
    result = maximize(b, [a, b], IntegralInequality(F, w, at(w, 0)), degree=10)
    assert result.lower_bound == pytest.approx(PI2 / 8, rel=1e-7) and result.upper_bound >= PI2 / 8
    assert float(a) == 2 * float(b)


def test_quadratic_objective_and_side_constraints():
    (w, _), a, b = scalar_field(), Constant(0.0), Constant([0.0, 0.0])
    holds = IntegralInequality((w.dx(0) ** 2 - (a + b[0]) * w**2) * dx, w, [at(w, 0), at(w, 1)])
    cost = (a - 10) ** 2 + (b[0] - 10) ** 2
    assert_tight(minimize(cost, [a, b], holds, degree=10), (20 - PI2) ** 2 / 2)
    sides = [Zero(b[1] - 2 * a), PSD([[2, b[1]], [b[1], 2]]), Nonnegative(a)]
    assert_tight(maximize(-cost, [a, b], [holds, *sides], degree=10), -81 - (11 - PI2) ** 2)
    assert b.values() == pytest.approx([PI2 - 1, 2], abs=1e-6)


def test_polynomial_decision_with_pointwise_constraints():
    # The ground state has the weight 2 sin^2, and no potential can beat the constant one in that mean.
    (w, x), mesh = scalar_field(cells=5), UnitIntervalMesh(1)
    q = Function(FunctionSpace(mesh, "CG", 4))
    holds = IntegralInequality(
        (w.dx(0) ** 2 - q * w**2) * dx(domain=w.function_space().mesh()), w, [at(w, 0), at(w, 1)]
    )
    t = Constant(0.0)
    sides = [Nonnegative(q - t), Zero(at(q.dx(0), 0))]
    assert_tight(maximize(t, [q, t], [holds, *sides], degree=10), PI2)
    assert q.dat.data_ro == pytest.approx(PI2, rel=1e-5)
    smooth = Nonnegative(exp(x) - t * (1 + x) / 2)
    assert_tight(maximize(t, [q, t], [holds, smooth], degree=6), 2.0)


def test_polynomial_data_on_many_cells():
    w, x = scalar_field(cells=4)
    data = Function(FunctionSpace(w.function_space().mesh(), "CG", 2)).interpolate((1 + x) ** 2)
    assert_tight(largest(data * w.dx(0) ** 2 * dx, w, [at(w, 0), at(w, 1)]), 0.25 + PI2 / math.log(2) ** 2)


def test_another_back_end_still_gives_a_feasible_point():
    pytest.importorskip("clarabel")
    w, _ = scalar_field()
    assert_tight(largest(w.dx(0) ** 2 * dx, w, [at(w, 0), at(w, 1)], degree=10, solver="clarabel"), PI2)


@pytest.mark.parametrize("count", [10, 16])
def test_many_vanishing_moments(count):
    w, x = scalar_field()
    points, weights = np.polynomial.legendre.leggauss(70)
    slopes = np.array([np.polynomial.Legendre.basis(n).deriv()(points) * np.sqrt(n + 0.5) for n in range(count, 60)])
    expected = 4 * np.linalg.eigvalsh(slopes * weights @ slopes.T)[0]
    assert_tight(largest(w.dx(0) ** 2 * dx, w, [x**k * w * dx for k in reversed(range(count))], degree=44), expected)
