"""Piecewise data and decisions, interior points, and statements that need rescaling."""

import math
from fractions import Fraction

import numpy as np
import pytest
from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    IntervalMesh,
    RelabeledMesh,
    SpatialCoordinate,
    UnitIntervalMesh,
    VectorFunctionSpace,
    as_matrix,
    assemble,
    avg,
    conditional,
    dS,
    dx,
    exp,
    inner,
    max_value,
    min_value,
    sin,
    tanh,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from inequalities.oracle import FineMesh
from inequalities.shooting import least_eigenvalue

from fe_sos import PSD, InputError, Nonnegative, Zero
from fe_sos.inequalities import Even, ForAll, IntegralInequality, Odd, at, maximize, minimize

mesh = UnitIntervalMesh(4)
w, (x,), gamma = Function(FunctionSpace(mesh, "CG", 1)), SpatialCoordinate(mesh), Constant(0.0)
ENDS = [at(w, 0), at(w, 1)]
STRING = (w.dx(0) ** 2 - gamma * w**2) * dx
ORACLE = 2e-9  # the relative error of the shooting


def threshold(F, bcs=ENDS, field=w, **options):
    return maximize(gamma, [gamma], [IntegralInequality(F, field, bcs)], **options)


def check(result, truth, error=ORACLE):
    assert result.lower_bound - error * abs(truth) <= truth <= result.upper_bound + error * abs(truth)
    assert result.status == "solved"


def shot(breaks, p=lambda y: 1.0, q=lambda y: 0.0, springs=None):
    return least_eigenvalue(p, q, lambda y: 1.0, [0, *breaks, 1], springs)


def test_two_layers_and_their_critical_function():
    F = (conditional(x < 0.5, 1, 10) * w.dx(0) ** 2 - gamma * w**2) * dx
    result = threshold(F)
    check(result, shot([0.5], lambda y: 1 if y < 0.5 else 10))
    u = result.critical_function
    assert result.certified and assemble(u**2 * dx) == pytest.approx(1)
    assert assemble(conditional(x < 0.5, 1, 10) * u.dx(0) ** 2 * dx) == pytest.approx(result.upper_bound)


POTENTIALS = {
    "a switch that is no float": (conditional(3 * x < 1, 40, 0), lambda y: 40 * (y < 1 / 3), [1 / 3]),
    "an irrational kink": (50 * min_value(x**2, 0.5), lambda y: 50 * min(y**2, 0.5), [0.5**0.5]),
    "kinks of a smooth function": (30 * abs(sin(5 * x)), lambda y: 30 * abs(np.sin(5 * y)), [np.pi / 5]),
    "a function of a kink": (exp(4 * abs(x - 0.3)), lambda y: np.exp(4 * abs(y - 0.3)), [0.3]),
    "a pole that is switched off": (conditional(x > 0.4, 9 / x, 0), lambda y: 9 / y if y > 0.4 else 0, [0.4]),
}


@pytest.mark.parametrize("name", POTENTIALS)
def test_switches_need_no_vertex(name):
    stated, function, breaks = POTENTIALS[name]
    check(threshold(STRING + stated * w**2 * dx), shot(breaks, q=function))


def test_a_thin_layer_keeps_its_exact_width():
    width = 1e-12  # its edges are no floats
    result = threshold(STRING + conditional(abs(x - 0.5) < width, 2.5 / width, 0) * w**2 * dx, degree=8)
    truth = shot([0.5], springs={0.5: 5})
    assert result.lower_bound <= truth * (1 + ORACLE) and truth * (1 - ORACLE) <= result.upper_bound < truth + 1e-3


def test_a_rounded_kink_is_no_jump():
    result = threshold((-w * (max_value(x**2, 0.5) * w.dx(0)).dx(0) - gamma * w**2) * dx)
    check(result, shot([0.5**0.5], lambda y: max(y**2, 0.5)))


@pytest.mark.parametrize("start", [0, 0.5])
def test_a_layer_of_a_few_roundings_is_kept(start):
    width = 2.0**-47
    resistance = conditional(x > start, conditional(x < start + width, width, 1), 1)
    check(threshold((resistance * w.dx(0) ** 2 - gamma * at(w, 1) ** 2) * dx, ENDS[:1]), 1 / (2 - width), 0)


@pytest.mark.parametrize(("width", "degree"), [(1e-4, 40), (1e-8, 12), (1e-14, 12)])
def test_a_thin_piece_costs_a_beam_no_accuracy(width, degree):
    layer = conditional(abs(x - 0.3) < width, 1e-30, 0)
    check(threshold((w.dx(0).dx(0) ** 2 + (layer - gamma) * w**2) * dx, degree=degree), math.pi**4, 0)


@pytest.mark.parametrize(
    "F",
    [
        1e15 * STRING - at(w.dx(0), 0.5) ** 2 * dx(mesh),
        (w.dx(0) ** 2 - 1e15 * gamma * w**2 - conditional(x < 0.5, 1, 2) * w * w.dx(0).dx(0)) * dx,
        exp(-40) * STRING + exp(-40 - x) * conditional(x < 0.5, 0, -1) * w * w.dx(0).dx(0) * dx,
    ],
)
def test_a_true_jump_is_kept_in_any_units(F):
    """A slope at a point costs nothing, so no gamma is feasible."""
    result = threshold(F, degree=6)
    assert result.lower_bound == -math.inf and not result.assumptions


def test_a_rounded_kink_is_no_jump_under_a_weight_or_far_from_zero():
    kink = max_value(x**2, 0.5) * exp(x + 90)
    result = threshold((-w * (kink * w.dx(0)).dx(0) - exp(90) * gamma * w**2) * dx)
    check(result, shot([0.5**0.5], lambda y: max(y**2, 0.5) * np.exp(y)))
    line = IntervalMesh(1, 1000, 1001)
    u, (y,) = Function(FunctionSpace(line, "CG", 1)), SpatialCoordinate(line)
    ramp = conditional(y < np.nextafter(1000.3, 0), 0, y - 1000.3)
    F = (-u * ((1 + ramp) * u.dx(0)).dx(0) - gamma * u**2) * dx
    check(threshold(F, [at(u, 1000), at(u, 1001)], u), shot([0.3], lambda z: 1 + max(z - 0.3, 0)))


def test_marked_cells_and_vertices():
    cells = Function(FunctionSpace(mesh, "DG", 0)).interpolate(conditional(x < 0.25, 1, 0))
    vertex = Function(w.function_space()).interpolate(conditional(abs(x - 0.5) < 0.1, 1, 0))
    marked = RelabeledMesh(mesh, [cells, vertex], [5, 7])
    u = Function(FunctionSpace(marked, "CG", 1))
    F = (u.dx(0) ** 2 - gamma * u**2) * dx + 3 * u.dx(0) ** 2 * dx(5) + 4 * avg(u) ** 2 * dS(7) + u("+") ** 2 * dS
    truth = shot([0.25, 0.5, 0.75], lambda y: 4 if y < 0.25 else 1, springs={0.25: 1, 0.5: 5, 0.75: 1})
    check(threshold(F, [at(u, 0), at(u, 1)], u), truth)


def test_a_pin_inside():
    result = threshold(STRING, [*ENDS, at(w, 0.3)])
    check(result, (math.pi / 0.7) ** 2, 0)
    assert assemble(result.critical_function * sin(math.pi * (x - 0.3) / 0.7) * dx) ** 2 == pytest.approx(0.35, 1e-2)


def test_only_the_derivatives_below_the_order_are_continuous():
    beam = (w.dx(0).dx(0) ** 2 - gamma * w**2) * dx
    check(threshold(beam, [*ENDS, at(w, 0.5)]), (2 * math.pi) ** 4, 0)
    check(threshold(STRING, [*ENDS, at(w.dx(0), 0.3)]), math.pi**2, 0)  # a string does not feel a slope at a point
    check(
        threshold(STRING, [at(w, 0) - at(w, 1), conditional(x < 0.5, 1, 1.0) * w * dx, at(w, 0.3)]), 4 * math.pi**2, 0
    )


def test_symmetries_fold_the_pieces():
    spring = STRING + 5 * at(w, 0.5) ** 2 * dx(mesh)
    check(threshold(spring, [at(w, 0), Even(w)]), shot([0.5], springs={0.5: 5}))
    result = threshold(STRING + conditional(x > 0.7, 60 * x, 0) * w**2 * dx, [at(w, 1), Odd(w)])
    check(result, 4 * shot([0.6], q=lambda y: 7.5 * (1 - y / 2) * (y < 0.6)))
    assert abs(assemble(result.critical_function * dx)) < 1e-6


def test_a_function_on_many_cells():
    fine = UnitIntervalMesh(12)
    u, (y,) = Function(FunctionSpace(fine, "CG", 1)), SpatialCoordinate(fine)
    data, nodes = Function(u.function_space()).interpolate(2 + sin(5 * y)), np.linspace(0, 1, 13)
    result = threshold((data * u.dx(0) ** 2 - gamma * u**2) * dx, [at(u, 0), at(u, 1)], u)
    check(result, shot(nodes[1:-1], lambda z: np.interp(z, nodes, 2 + np.sin(5 * nodes))))


def test_cells_with_one_polynomial_are_one_piece():
    fine = UnitIntervalMesh(400)
    u, (y,) = Function(FunctionSpace(fine, "CG", 1)), SpatialCoordinate(fine)
    data = Function(u.function_space()).interpolate(40 * abs(y - 0.25))
    F = (u.dx(0) ** 2 + (data - gamma) * u**2) * dx
    check(threshold(F, [at(u, 0), at(u, 1)], u), shot([0.25], q=lambda z: 40 * abs(z - 0.25)))
    data.interpolate(y**2)
    with pytest.raises(InputError, match="smooth pieces"):
        threshold(F, [at(u, 0), at(u, 1)], u)


def background(profile, k, strength):
    """The spectral constraint of convection in a porous layer, for a background temperature."""
    z = Function(VectorFunctionSpace(mesh, "CG", 1, dim=2))
    F = (inner(z.dx(0), z.dx(0)) + k**2 * inner(z, z) + 2 * strength * k * profile.dx(0) * z[0] * z[1]) * dx
    return F, z, [at(z, 0), at(z, 1)]


def least_energy(slopes, k, strength):
    fine = FineMesh(0, 1, 2)
    zeros = [fine.end(field, 0, side) for field in (0, 1) for side in (0, 1)]
    matrix = k**2 * fine.mass() + sum(fine.form(1.0, fine.inside(i, 1), fine.inside(i, 1)) for i in (0, 1))
    coupling = fine.form(np.asarray(slopes)[(4 * fine.x).astype(int)], fine.inside(0, 0), fine.inside(1, 0))
    return fine.least_eigenvalue(matrix + 2 * strength * k * coupling, zeros)


@pytest.mark.slow
def test_a_background_as_data_for_every_wavenumber():
    profile, k = Function(w.function_space()), Constant(1.0)
    profile.interpolate(conditional(x < 0.1, 1, conditional(x > 0.9, 0, 0.5)))
    layer = IntegralInequality(*background(profile, k, gamma), for_all=ForAll(k, 1, 12))
    result = maximize(gamma, [gamma], layer, gap_tolerance=1e-2)
    slopes, critical = [-2, 0, 0, -2], result.critical_parameters[k]
    assert result.status == "solved" and result.critical_function.ufl_shape == (2,)
    assert min(least_energy(slopes, each, result.lower_bound) for each in (2, 4, critical, 6, 8)) > 0
    assert least_energy(slopes, critical, result.upper_bound * (1 + 1e-4)) < 0


def test_a_background_as_a_decision():
    profile = Function(w.function_space())
    sides = [Zero(at(profile, 0) - 1), Zero(at(profile, 1)), Nonnegative(-profile.dx(0))]
    result = minimize(profile.dx(0) ** 2 * dx, [profile], [IntegralInequality(*background(profile, 4, 8)), *sides])
    # By symmetry the slopes are -a and a - 2, and the cost grows with a from a = 1 on.
    low, high = 1.0, 2.0
    for _ in range(22):
        a = (low + high) / 2
        low, high = (a, high) if least_energy([-a, a - 2, a - 2, -a], 4, 8) < 0 else (low, a)
    check(result, (a**2 + (a - 2) ** 2) / 2, 1e-4)
    assert 1.1 < a < 1.9 and assemble(profile.dx(0) ** 2 * dx) == pytest.approx(result.upper_bound)
    assert result.outer_decisions[0].shape == (1, 4, 2)


@pytest.mark.parametrize(("element", "degree"), [("DG", 0), ("CG", 3)])
def test_side_constraints_hold_on_each_piece(element, degree):
    q, floor = Function(FunctionSpace(mesh, element, degree)), abs(x - 0.5)
    sides = [Nonnegative(q - floor)] if degree else [PSD(as_matrix([[q, floor], [floor, q]]))]
    result = minimize(q * dx, [q], [IntegralInequality((w.dx(0) ** 2 + q * w**2) * dx, w, ENDS), *sides])
    check(result, 0.25 if degree else 0.375, 0)
    assert assemble(q * dx) == pytest.approx(result.upper_bound)


def test_an_early_stop_stays_true():
    F = (conditional(x < 0.5, 1, 10) * w.dx(0) ** 2 - gamma * w**2) * dx
    for options in ({"time_limit": 1e-3}, {"solver_parameters": {"max_iterations": 4}, "degree": 6}):
        result = threshold(F, **options)
        assert result.lower_bound <= 30.855743 and result.upper_bound >= 30.855742


@settings(max_examples=8)
@given(st.integers(0, 2**32 - 1), st.integers(1, 4), st.sampled_from([1, 3, 8]))
def test_random_layers(seed, count, degree):
    random = np.random.default_rng(seed)
    breaks, p, q = np.sort(random.uniform(0.05, 0.95, count)), *random.uniform(0.2, 5, (2, count + 1))
    springs, F = dict(zip(breaks, random.uniform(-3, 9, count), strict=True)), -gamma * w**2 * dx
    for low, high, a, b in zip([0, *breaks], [*breaks, 1], p, q, strict=True):
        F += conditional(x > low, conditional(x < high, a * (1 + x) * w.dx(0) ** 2 - 9 * b * w**2, 0), 0) * dx
        F += springs[high] * at(w, high) ** 2 * dx(mesh) if high < 1 else 0
    layer = breaks.searchsorted
    truth = shot(breaks, lambda y: p[layer(y)] * (1 + y), lambda y: -9 * q[layer(y)], springs)
    result = threshold(F, degree=degree)
    assert result.lower_bound - 1e-7 <= truth <= result.upper_bound + 1e-7
    assert degree < 8 or result.gap < 1e-2


@pytest.mark.parametrize("has_equation", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_powers_of_x_do_as_well_as_legendre_polynomials(has_equation):
    def solve(q, decision):
        F = (w.dx(0) ** 2 + (q - 200 * exp(-400 * (x - 0.5) ** 2)) * w**2) * dx(mesh)
        sides = [Zero(at(q, 0) - at(q, 1))] * has_equation + [Nonnegative(q)]
        return minimize(
            q * dx(mesh), [decision], [IntegralInequality(F, w, ENDS), *sides], degree=12 if has_equation else 30
        )

    c, q = Constant([0.0] * 15), Function(FunctionSpace(UnitIntervalMesh(1), "DG", 14))
    result, other = solve(sum(c[i] * x**i for i in range(15)), c), solve(q, q)
    assert [result.lower_bound, result.upper_bound] == pytest.approx([other.lower_bound, other.upper_bound], rel=1e-5)
    cost = sum(Fraction(value) / (i + 1) for i, value in enumerate(c.values()))
    assert result.upper_bound - 1e-9 < cost < result.upper_bound + 1e-9 * has_equation


def test_coefficients_of_high_contrast_are_cut():
    check(threshold(exp(30 * x) * (w.dx(0) ** 2 - gamma * w**2) * dx), 225 + math.pi**2, 0)


@pytest.mark.slow
def test_a_sharp_layer_and_a_long_interval():
    check(
        threshold(STRING + 20 * tanh(300 * (x - 0.4)) * w**2 * dx),
        shot([0.4], q=lambda y: 20 * np.tanh(300 * (y - 0.4))),
    )
    line = IntervalMesh(1, 1, 1e6)
    u, (y,) = Function(FunctionSpace(line, "CG", 1)), SpatialCoordinate(line)
    result = threshold((y**3 * u.dx(0) ** 2 - gamma * y * u**2) * dx, [at(u, 1), at(u, 1e6)], u)
    check(result, 1 + (math.pi / math.log(1e6)) ** 2, 0)


@pytest.mark.slow
def test_two_ranks_agree(mpi):
    script = """
    from firedrake import *
    from fe_sos import Nonnegative
    from fe_sos.inequalities import *

    mesh = UnitIntervalMesh(6)
    w, q, (x,) = Function(FunctionSpace(mesh, "CG", 1)), Function(FunctionSpace(mesh, "CG", 2)), SpatialCoordinate(mesh)
    data = Function(w.function_space()).interpolate(abs(x - 0.5))
    stable = IntegralInequality((x * w.dx(0) ** 2 + (q - 9) * w**2) * dx, w, [at(w, 1)])
    result = minimize(q**2 * dx, [q], [stable, Nonnegative(q - data)])
    assert result.status == "solved" and abs(assemble(q**2 * dx) - result.upper_bound) < 1e-9
    assert abs(assemble(result.critical_function**2 * dx) - 1) < 1e-6
    print("done")
    """
    assert mpi(2, script).count("done") == 2
