"""Each kind of input and each outcome, on problems whose optimum is known in closed form."""

import numpy as np
import pytest
from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    Identity,
    TensorFunctionSpace,
    VectorFunctionSpace,
    as_matrix,
    as_vector,
    conditional,
    ds,
    dx,
    inner,
    split,
)
from numpy.testing import assert_allclose
from timevarying.oracles import axis, sample

from fe_sos import PSD, Nonnegative, Zero
from fe_sos.timevarying import at, maximize, minimize, running_integral


def scalar(family="DG", degree=2, vertices=(0, 0.4, 1)):
    mesh, t = axis(vertices)
    return Function(FunctionSpace(mesh, family, degree)), t


def assert_brackets(result, truth, gap=5e-6):
    assert result.status == "solved", result
    assert result.lower_bound <= truth <= result.upper_bound and result.gap <= gap, result


def test_a_symmetric_matrix_on_a_shifted_uneven_axis():
    mesh, t = axis([1000, 1000.5, 1003])
    X = Function(TensorFunctionSpace(mesh, "DG", 1, shape=(2, 2), symmetry=True))
    cost = as_matrix([[t - 999, 1], [1, t - 999]])
    assert_brackets(minimize(-inner(cost, X) * dx, X, [PSD(X), Zero(X[0, 0] + X[1, 1] - 1)]), -10.5)
    assert_allclose(sample(X, np.array([1000.2, 1002])), 0.5, atol=1e-5)


def test_a_mixed_control_problem_with_an_end_value():
    """The farthest that a car gets from rest to rest, with an acceleration of at most one."""
    mesh, _ = axis([0, 0.5, 1, 2])
    x = Function(VectorFunctionSpace(mesh, "CG", 2, dim=2) * FunctionSpace(mesh, "DG", 0))
    state, push = split(x)
    dynamics = Zero(state.dx(0) - as_vector([state[1], push]))
    constraints = [dynamics, Zero(at(state, 0)), Zero(at(state[1], 2)), Nonnegative([1 - push, 1 + push])]
    assert_brackets(maximize(at(state[0], 2), x, constraints, dual_degree=2), 1.0)
    assert_allclose(sample(x.subfunctions[1], np.array([0.2, 0.7, 1.5]))[0], [1, 1, -1], atol=1e-5)


def test_a_second_derivative_and_boundary_integrals():
    x, t = scalar("CG", 2)
    constraints = [Nonnegative(2 + x.dx(0).dx(0)), Zero(x * ds(1)), Zero(at(x, 1))]
    assert_brackets(maximize(x * dx + 3 * (x + t) * ds(2), x, constraints), 3 + 1 / 6)


def test_a_value_inside_a_cell():
    x, _ = scalar("CG", 3, (0, 1))
    constraints = [Zero(at(x, 0.3)), Nonnegative([1 - x.dx(0), 1 + x.dx(0)])]
    coarse = maximize(x * dx, x, constraints)
    assert coarse.lower_bound < 0.28 and 0.29 <= coarse.upper_bound < 0.29 + 1e-6
    assert_brackets(maximize(x * dx, x, constraints, tolerance=1e-6), 0.29)


def test_a_point_value_in_a_constraint_at_all_times():
    x, t = scalar("CG", 1)
    assert_brackets(maximize(x * dx, x, [Nonnegative(at(x, 1) + 1 - t - x), Nonnegative(2 - at(x, 1))]), 2.5)


def test_a_cumulative_limit_needs_no_bound_on_x():
    x, t = scalar()
    result = maximize(x * dx, x, Nonnegative(t**2 + 1 - running_integral(x)))
    assert_brackets(result, 2.0)
    assert not result.assumes_convergence and not result.assumptions


@pytest.mark.parametrize("start", [0, 500])
def test_a_kernel_equals_nested_integrals(start):
    x, t = scalar(vertices=(start, start + 0.5, start + 2))
    for twice in (running_integral(x, kernel=lambda t, s: t - s), running_integral(running_integral(x))):
        result = minimize((start + 2 - t) * x * dx, x, Nonnegative(twice - (t - start) ** 3), bounds=100)
        assert_brackets(result, 8.0, 1e-5)
        assert not result.assumes_convergence


def test_a_matrix_kernel_and_the_derivative_of_an_integral():
    x, t = scalar(degree=1)
    memory = running_integral(x, kernel=lambda t, s: as_matrix([[0, t], [t, 0]]))
    constraints = [PSD(Identity(2) - memory), Nonnegative(running_integral(t * x).dx(0))]
    assert_brackets(maximize(x * dx, x, constraints, bounds=5), 1.0)


def test_an_integral_constraint_and_a_switch_found_by_refinement():
    x, t = scalar(degree=0, vertices=(0, 1))
    result = maximize(t * x * dx, x, Nonnegative((0.3 - x) * dx), bounds=(0, 1), tolerance=1e-6, refine="mesh")
    assert_brackets(result, 0.255)
    assert result.rounds[-1].cells < 30 and result.rounds[-1].degree == 0
    assert x.dat.data_ro[0] == pytest.approx(0.3, abs=1e-5)  # the best of its own space


def test_refinement_of_the_degree():
    x, t = scalar(degree=1, vertices=(0, 1))
    result = maximize(x * dx, x, Nonnegative(1 - (1 + t) * x), bounds=2, tolerance=1e-6, refine="degree")
    assert_brackets(result, np.log(2))
    assert result.rounds[-1].cells == 1 and result.trajectory.ufl_element().degree() > 1


def test_piecewise_data_and_constants():
    x, t = scalar()
    ceiling = Function(FunctionSpace(x.function_space().mesh(), "DG", 0)).assign(3)
    limit = conditional(t < 0.4, t**2, ceiling) * Constant(2)
    assert_brackets(maximize(x * dx, x, Nonnegative(limit - x)), 2 * 0.4**3 / 3 + 3.6)


@pytest.mark.parametrize("start", [0.1, 0.3, 7.7, 1000.1])
def test_rounding_at_a_root_of_the_data_constrains_nothing(start):
    x, t = scalar("CG", 2, (start, start + 0.013, start + 1))
    slow = Nonnegative([1 - x.dx(0), 1 + x.dx(0)])
    assert_brackets(maximize(x * dx, x, [slow, Nonnegative((t - start) * (x - 1))], bounds=3), 3.0)
    assert_brackets(maximize(x * dx, x, [slow, Nonnegative((start + 1 - t) * (x - 1))], bounds=3), 3.0)
    result = maximize(x * dx, x, Zero(running_integral(x) - (t - start)), bounds=3)
    assert_brackets(result, (start + 1) - start)


@pytest.mark.parametrize(
    "constraint", [Nonnegative, Zero, lambda g: PSD(as_matrix([[g, 0], [0, 1]]))], ids=["scalar", "zero", "matrix"]
)
def test_a_constraint_holds_on_the_cells_where_it_is_faint(constraint):
    x, t = scalar()
    result = maximize(x * dx, x, constraint(conditional(t < 0.4, 1e-12, 1) * (1 - x)), bounds=10)
    assert 1 - 1e-6 < result.lower_bound <= 1 <= result.upper_bound


def test_a_faint_contradiction_is_not_feasible():
    x, t = scalar()
    constraints = Nonnegative([-conditional(t < 0.4, 1e-9, 1) * x, x - conditional(t < 0.4, 1, -1)])
    assert maximize(x * dx, x, constraints).lower_bound == -np.inf


@pytest.mark.parametrize("power", [4, 8, 12])
def test_a_root_of_high_order_does_not_free_x(power):
    x, t = scalar(degree=10, vertices=(0, 1))
    result = maximize(x * dx, x, Nonnegative(t**power * (1 - x)), bounds=10)
    assert result.lower_bound <= 1 <= result.upper_bound
    assert power > 4 or result.lower_bound > 1 - 1e-5


def rotated(g):
    """Its eigenvalues are 2 and 2 g."""
    return [[1 + g, 1 - g], [1 - g, 1 + g]]


@pytest.mark.parametrize("power", [4, 8])
@pytest.mark.parametrize("matrix", [lambda g: [[g, 0], [0, 1]], rotated], ids=["diagonal", "rotated"])
def test_a_root_in_one_direction_of_a_matrix_does_not_free_x(matrix, power):
    x, t = scalar(degree=10, vertices=(0, 1))
    result = maximize(x * dx, x, PSD(as_matrix(matrix(t**power * (1 - x)))), bounds=10)
    assert result.lower_bound <= 1 <= result.upper_bound
    assert power > 4 or result.lower_bound > 1 - 1e-5


def test_a_faint_direction_of_a_matrix_does_not_free_x():
    x, t = scalar()
    result = maximize(x * dx, x, PSD(as_matrix(rotated(conditional(t < 0.4, 1e-11, 1) * (1 - x)))), bounds=10)
    assert result.lower_bound <= 1 <= result.upper_bound


def test_a_direction_without_data_leaves_the_tolerance_alone():
    x, t = scalar()
    assert_brackets(maximize(x * dx, x, PSD((t - x) * as_matrix([[1, 3], [3, 9]])), bounds=2), 0.5)


def test_data_that_cancel_on_a_cell_constrain_nothing_there():
    x, t = scalar()
    level = Function(x.function_space()).interpolate(conditional(t < 0.4, t / 3, 2))
    assert_brackets(maximize(x * dx, x, Zero((level - t / 3) * (1 - x)), bounds=3), 1.8, 1e-4)


def test_a_faint_cost_on_a_free_direction_is_unbounded():
    mesh, _ = axis([0, 1])
    x = Function(VectorFunctionSpace(mesh, "DG", 1, dim=2))
    assert maximize((x[0] + 1e-12 * x[1]) * dx, x, Nonnegative([1 - x[0], x[1]])).upper_bound == np.inf


@pytest.mark.parametrize("faint", [1e-9, 1e-12, 1e-30])
def test_a_faint_cost_on_one_cell_counts(faint):
    mesh, t = axis([0, 0.5, 1])
    x = Function(VectorFunctionSpace(mesh, "DG", 2, dim=2))
    objective, chain = conditional(t < 0.5, faint, 1) * x[0] * dx, Nonnegative([x[0], x[1] - x[0]])
    assert maximize(objective, x, [chain, Nonnegative(conditional(t < 0.5, 0, 1) * (1 - x[1]))]).upper_bound == np.inf
    assert_brackets(maximize(objective, x, [chain, Nonnegative(1 - x[1])]), (1 + faint) / 2)


def test_dependent_equalities():
    mesh, t = axis([0, 0.4, 1])
    x = Function(VectorFunctionSpace(mesh, "CG", 2, dim=2))
    total = x[0] + x[1] - t
    repeated = [Zero(total), Zero(3 * total), Zero(t * total), Zero(total.dx(0)), Zero(total * dx), Zero(at(total, 1))]
    assert_brackets(maximize((x[0] - x[1]) * dx, x, [*repeated, Nonnegative(x + as_vector([1, 1]))]), 2.5)


@pytest.mark.parametrize(("size", "horizon"), [(1e8, 1e-4), (1e-7, 1e5)])
def test_units_do_not_matter(size, horizon):
    x, t = scalar("CG", 2, (0, 0.4 * horizon, horizon))
    constraints = [Zero(at(x, 0)), PSD(as_matrix([[size**2, x.dx(0) * horizon], [x.dx(0) * horizon, 1]]))]
    assert_brackets(maximize(x * dx, x, constraints), size * horizon / 2, 1e-6 * size * horizon)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_other_solvers(solver):
    x, t = scalar()
    assert_brackets(maximize(x * dx, x, Nonnegative(t - running_integral(x)), bounds=2, solver=solver), 1.0, 1e-5)


@pytest.mark.parametrize("iterations", [0, 2, 4, 6])
def test_an_unfinished_solve_still_gives_true_bounds(iterations):
    x, t = scalar()
    limit, options = Nonnegative(1 - (1 + t) * x), {"solver_parameters": {"max_iterations": iterations}}
    result = maximize(x * dx, x, limit, bounds=2, **options)
    assert result.lower_bound <= np.log(2) <= result.upper_bound < np.inf
    assert maximize(x * dx, x, limit, **options).upper_bound >= np.log(2)


def test_no_feasible_polynomial_is_not_infeasibility():
    """Example 1 of the paper: only a step is feasible."""
    x, t = scalar("CG", 4, (0, 1))
    x.assign(7)
    step = [Nonnegative((t - 0.5) * x), Nonnegative((t - 0.5) * (x - 1))]
    result = maximize(x * dx, x, step, bounds=(0, 1))
    assert result.status == "no feasible polynomial" and result.trajectory is None and (x.dat.data_ro == 7).all()
    assert result.lower_bound == -np.inf and 0.5 <= result.upper_bound < 1
    assert maximize(x * dx, x, Zero(x - t**5)).status == "no feasible polynomial"


def test_refinement_finds_the_step():
    x, t = scalar("DG", 0, (0, 1))
    step = [Nonnegative((t - 0.5) * x), Nonnegative((t - 0.5) * (x - 1))]
    assert_brackets(maximize(x * dx, x, step, bounds=(0, 1), tolerance=1e-2), 0.5, 1e-2)


def test_proved_infeasibility():
    x, t = scalar()
    result = minimize(x * dx, x, Nonnegative(running_integral(x) - 2 * t), bounds=1)
    assert (result.status, result.lower_bound, result.upper_bound) == ("infeasible", np.inf, np.inf)
    assert not result.assumes_convergence and result.trajectory is None
    assert maximize(x * dx, x, [Zero(x - t), Zero(x - 1)]).status == "infeasible"


def test_fast_growth_is_not_taken_for_infeasibility():
    x, _ = scalar("CG", 8, np.linspace(0, 1, 9))
    result = minimize(x * dx, x, [Nonnegative(x.dx(0) - 21 * x), Zero(at(x, 0) - 1)])
    assert result.lower_bound <= np.expm1(21) / 21 <= result.upper_bound


def test_an_unbounded_objective():
    x, t = scalar()
    result = maximize(x * dx, x, Nonnegative(x - t))
    assert result.status == "unbounded" and result.lower_bound > 0.49 and result.upper_bound == np.inf


def test_a_dual_that_needs_the_bound():
    x, t = scalar()
    result = maximize(x * dx, x, Nonnegative(1 - (1 + t) * x))
    assert result.status == "no dual bound" and result.upper_bound == np.inf and "bounds" in str(result)
    assert_brackets(maximize(x * dx, x, Nonnegative(1 - (1 + t) * x), bounds=1), np.log(2), 1e-2)


def test_a_tolerance_that_is_not_met():
    x, t = scalar(degree=0)
    result = maximize(x * dx, x, Nonnegative(t - x), tolerance=1e-9, refine="mesh", max_refinements=2)
    assert result.status == "tolerance not met" and len(result.rounds) == 3
    assert result.lower_bound <= 0.5 <= result.upper_bound


@pytest.mark.slow
def test_two_ranks(mpi):
    script = """
        import numpy as np, pytest
        from firedrake import *
        from fe_sos import InputError, Nonnegative, Zero
        from fe_sos.timevarying import at, maximize

        mesh = UnitIntervalMesh(4)
        (t,), x = SpatialCoordinate(mesh), Function(FunctionSpace(mesh, "CG", 2))
        one = Function(FunctionSpace(mesh, "CG", 1)).assign(1)
        constraints = [Zero(at(x, 0.3)), Nonnegative([one - x.dx(0), one + x.dx(0)]), Nonnegative(x * ds(2))]
        result = maximize(x * dx, x, constraints, tolerance=1e-6)
        assert result.lower_bound <= 0.29 <= result.upper_bound and result.gap <= 1e-6
        assert abs(assemble(result.trajectory * dx) - result.lower_bound) < 1e-8
        assert abs(assemble(x * dx) - result.rounds[0].lower_bound) < 1e-8
        with pytest.raises(InputError, match="not polynomial"):
            maximize(x * dx, x, Nonnegative(abs(t - 0.1) - x))
        y = Function(VectorFunctionSpace(UnitIntervalMesh(1), "DG", 1, dim=2))  # one rank has no cell
        assert maximize(y[0] * dx, y, bounds=1).status == "solved" and (y.dat.data_ro[:, 0] > 0.99).all()
        z = Function(FunctionSpace(y.function_space().mesh(), "CG", 2))
        ramp = Function(z.function_space()).interpolate(SpatialCoordinate(z.function_space().mesh())[0])
        result = maximize(z * dx + z * ds(2), z, Nonnegative([z, ramp - z, 0.5 - z]), tolerance=1e-5)
        assert result.lower_bound <= 0.875 <= result.upper_bound and result.certified and result.rounds[-1].cells > 1
        assert maximize(z * dx, z, Nonnegative(z - ramp)).status == "unbounded"
        assert maximize(z * dx, z, Nonnegative([z - 2, ramp - z])).status == "infeasible"
        print("done", flush=True)
    """
    assert mpi(2, script, timeout=110).count("done") == 2
