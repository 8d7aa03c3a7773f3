"""Problems on which nearly feasible and nearly converged are far from the truth, and planted optima."""

from fractions import Fraction

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, Function, FunctionSpace, VectorFunctionSpace, as_matrix, conditional, dx, split
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from timevarying.oracles import axis

from fe_sos import PSD, InputError, Nonnegative, Zero
from fe_sos.timevarying import at, maximize, minimize, running_integral

few = settings(max_examples=max(settings().max_examples // 4, 1), phases=[Phase.generate])


def unknown(family="DG", degree=2, vertices=(0, 1), dim=None):
    mesh, t = axis(vertices)
    return Function(
        VectorFunctionSpace(mesh, family, degree, dim=dim) if dim else FunctionSpace(mesh, family, degree)
    ), t


def assert_holds(result, truth, gap=np.inf):
    assert result.lower_bound <= truth <= result.upper_bound and result.gap <= gap, result
    assert not result.assumptions and result.status not in ("infeasible", "unbounded")


def test_unstable_dynamics_do_not_amplify_a_violation():
    x, _ = unknown("CG", 4, np.arange(21.0))
    control = x.dx(0) - x
    result = minimize(at(x, 20), x, [Zero(at(x, 0) - 1), Nonnegative([1 - control, 1 + control])], bounds=2)
    assert 1 <= result.upper_bound < 1.01 and result.lower_bound <= 1
    assert not result.certified and result.notes


def test_a_vanishing_factor_beside_another_unknown():
    w, t = unknown(degree=4, dim=2)
    result = maximize(w[0] * dx, w, [Nonnegative(t**16 * (1 - w[0]) + w[1]), Nonnegative(-w[1])], bounds=2)
    assert 1 - 1e-6 < result.lower_bound <= 1 <= result.upper_bound


@pytest.mark.parametrize("width", [1e-9, 1e-15])
def test_a_thin_wedge(width):
    w, _ = unknown(degree=4, dim=2)
    assert_holds(maximize(w[0] * dx, w, Nonnegative([w[1] - w[0], (1 - width) * w[0] - w[1]]), bounds=1), 0, 1.1)
    assert_holds(maximize(w[0] * dx, w, Nonnegative((1 - width) * w[0] - w[0]), bounds=1), 0, 1.1)


@pytest.mark.parametrize("shift", [1e-8, 1e-20])
def test_growth_that_is_a_difference_of_larger_terms(shift):
    x, t = unknown(degree=4)
    result = maximize((t - shift) * x * dx, x, Nonnegative(1 - x))
    assert result.upper_bound == np.inf and not result.certified and result.notes[0] in str(result)
    assert result.estimate == pytest.approx(0.5, abs=1e-5)


def test_a_multiplier_with_a_root_needs_no_bounds():
    x, t = unknown(degree=4)
    result = maximize(t * x * dx, x, Nonnegative(1 - x))
    assert_holds(result, 0.5, 1e-6)
    assert result.certified and not result.notes


def test_forced_zeros_inside_a_cell():
    x, t = unknown("CG", 4)
    assert_holds(maximize(x * dx, x, Nonnegative([x, (t * t - 0.5) ** 2 - x])), Fraction(7, 60), 1e-6)
    result = maximize(x * dx, x, [Zero(at(x, 0.3)), Nonnegative([x, 1 - x])])
    assert 0.3 < result.lower_bound <= 1 <= result.upper_bound


def test_rounding_in_a_function_does_not_move_its_double_root():
    x, t = unknown("CG", 3, np.linspace(0, 1, 5))
    result = maximize(x * dx, x, Nonnegative([x, Function(x.function_space()).interpolate(t * t) - x]))
    assert result.certified and result.lower_bound == pytest.approx(1 / 3)


def test_a_comparison_is_exact():
    x, t = unknown()
    assert_holds(maximize(x * dx, x, Nonnegative(conditional(1 + 1e-17 * (t + 1) > 1, 2, 1) - x)), 2, 1e-6)
    with pytest.raises(InputError, match="changes inside a cell"):
        maximize(x * dx, x, Nonnegative(conditional((t - 0.5) ** 2 > 1e-15, 1, 1e12) - x))


@few
@given(st.floats(5, 40), st.integers(2, 6), st.integers(1, 4), st.booleans())
def test_planted_unstable_dynamics(rate, cells, degree, with_integral):
    """x never falls below 1, which it can keep."""
    x, t = unknown("CG", degree, np.linspace(0, 1, cells + 1))
    growth = x - 1 - rate * running_integral(x - 1) if with_integral else x.dx(0) - rate * (x - 1)
    assert_holds(minimize(at(x, 1), x, [Zero(at(x, 0) - 1), Nonnegative(growth)], bounds=3), 1)


@few
@given(st.floats(0.05, 0.95), st.floats(0.1, 3), st.integers(1, 2), st.booleans())
def test_planted_constraints_without_slack(root, height, power, as_matrix_inequality):
    """The second component must equal its floor, and the ceiling of the first touches that."""
    w, t = unknown(degree=2 * power, dim=2)
    room = height * (t - root) ** (2 * power)
    pinch = (
        PSD(as_matrix([[1, w[1] - t], [w[1] - t, 0]])) if as_matrix_inequality else Nonnegative([w[1] - t, t - w[1]])
    )
    result = maximize((w[0] - t) * dx, w, [pinch, Nonnegative([w[0] - w[1], t + room - w[0]])], bounds=9)
    n, a = 2 * power + 1, Fraction(root)
    assert_holds(result, Fraction(height) * ((1 - a) ** n + a**n) / n, 1e-4 if power == 1 else np.inf)


@few
@given(st.integers(0, 12), st.floats(1, 9), st.booleans())
def test_planted_large_values(exponent, digits, chained):
    w, t = unknown(degree=1, vertices=(0, 0.3, 1), dim=2)
    size = digits * 10.0**exponent
    limits = [1 - w[1], size * w[1] - w[0]] if chained else [w[1] - w[0] / size, 1 - w[1], w[0] + 1]
    assert_holds(maximize(w[0] * dx, w, Nonnegative(limits)), size, 1e-5 * size)


@few
@given(st.integers(0, 14), st.floats(0.1, 3))
def test_planted_unbounded_problems(exponent, slope):
    w, t = unknown(dim=2)
    objective = (w[0] - (1 - 10.0**-exponent) * w[1]) * dx
    result = maximize(objective, w, Nonnegative([w[1] - w[0] + slope * t, w[1]]))
    assert result.upper_bound == np.inf and (exponent > 4 or result.status == "unbounded")
    mirrored = maximize((w[0] - (1 + 10.0**-exponent) * w[1]) * dx, w, Nonnegative([w[1] - w[0] + slope * t, w[1]]))
    assert_holds(mirrored, slope / 2)


@few
@given(st.integers(0, 14), st.floats(0.1, 3), st.sampled_from([None, 10]))
def test_planted_infeasible_problems(exponent, speed, bounds):
    x, _ = unknown("CG", 2, (0, 0.3, 1))
    slow = [Zero(at(x, 0)), Nonnegative(speed - x.dx(0))]
    result = maximize(x * dx, x, [*slow, Nonnegative(at(x, 1) - speed * (1 + 10.0**-exponent))], bounds=bounds)
    assert result.lower_bound == -np.inf and (exponent > 4 or result.status == "infeasible")
    assert_holds(maximize(x * dx, x, [*slow, Nonnegative(at(x, 1) - speed)], bounds=bounds), speed / 2, 1e-5)


def test_a_feasible_set_that_is_far_away_is_not_empty():
    w, _ = unknown(dim=2)
    result = minimize(w[0] * dx, w, Nonnegative([w[0] - w[1] - 1, (1 + 2.0**-40) * w[1] - w[0]]))
    assert_holds(result, 2**40 + 1)


def test_a_mesh_that_was_mirrored_in_place():
    x, t = unknown("CG", 1, (0, 0.25, 1))
    mesh = x.function_space().mesh()
    ceiling = Function(x.function_space()).interpolate(t)
    assert_holds(maximize(t * x * dx, x, Nonnegative(ceiling - x)), Fraction(1, 3), 1e-6)
    mesh.coordinates.dat.data[:] = 2 - 2 * mesh.coordinates.dat.data_ro
    assert_holds(maximize(t * x * dx + x * fd.ds(2), x, Nonnegative(ceiling - x)), Fraction(5, 3), 1e-5)
    np.testing.assert_allclose(x.dat.data_ro, ceiling.dat.data_ro, atol=1e-5)


@pytest.mark.parametrize("kind", ["subfunction", "component"])
def test_a_part_of_a_function_as_the_unknown(kind):
    mesh, t = axis([0, 0.4, 1])
    V = FunctionSpace(mesh, "CG", 2)
    whole = Function(V * V if kind == "subfunction" else VectorFunctionSpace(mesh, "CG", 2, dim=2)).assign(7)
    x = whole.sub(1)
    with pytest.raises(InputError, match="shares its data"):
        maximize(x * dx, x, Nonnegative(t - split(whole)[1]))
    assert_holds(maximize(x * dx, x, Nonnegative(t - x)), 0.5, 1e-6)
    assert (whole.sub(0).dat.data_ro == 7).all()
    np.testing.assert_allclose(whole.sub(1).dat.data_ro, Function(V).interpolate(t).dat.data_ro, atol=1e-5)


def test_restricted_and_real_spaces():
    x, t = unknown("CG", 2, (0, 0.4, 1))
    restricted = Function(fd.RestrictedFunctionSpace(x.function_space(), boundary_set=[1])).interpolate(t)
    real = Function(FunctionSpace(x.function_space().mesh(), "R", 0)).assign(3)
    assert_holds(maximize(x * dx, x, [Nonnegative([x, real * restricted - x]), Zero(at(x, 1) - real)]), 1.5, 1e-5)
    for refused in (restricted, real):
        with pytest.raises(InputError, match="full CG or DG"):
            maximize(refused * dx, refused, bounds=1)


def test_a_negative_power_of_a_constant_is_exact():
    x, t = unknown()
    third = Constant(3) ** -1
    assert_holds(maximize(x * dx, x, [Zero(x - third * t), Zero(3 * x - t)]), 1 / 6)


def test_huge_powers_are_refused():
    x, t = unknown()
    squared = Constant(1 + 1e-15)
    for _ in range(12):
        squared = squared * squared
    for data in (t**10**9, t**1000, (t**200) ** 200, x**1000, (Constant(1 + 1e-15) ** 1000) ** 1000, squared):
        with pytest.raises(InputError):
            maximize(x * dx, x, Nonnegative(data - x))


def test_data_whose_dofs_are_equal_moments_are_not_constant():
    mesh = fd.UnitIntervalMesh(1)
    x, (t,) = Function(FunctionSpace(mesh, "DG", 1)), fd.SpatialCoordinate(mesh)
    f = Function(FunctionSpace(mesh, "DG", 1, variant="integral"))
    f.dat.data[:] = 1
    result, truth = maximize(t * x * dx, x, [Nonnegative(f - x)], bounds=10), fd.assemble(t * f * dx)
    assert result.lower_bound - 1e-14 <= truth <= result.upper_bound + 1e-14 and result.gap < 1e-5


def test_a_condition_that_holds_only_at_a_vertex():
    mesh = fd.UnitIntervalMesh(2)
    x, (t,) = Function(FunctionSpace(mesh, "CG", 1)), fd.SpatialCoordinate(mesh)
    limit = conditional(fd.eq(t, 0.5), 0.25, 1)
    result = maximize(at(x, 0.5), x, [Nonnegative(at(limit - x, 0.5))], bounds=10)
    assert result.lower_bound <= 0.25 <= result.upper_bound
