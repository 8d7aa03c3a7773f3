"""The bracket holds the truth, whatever the space, the scale, the back end or the number of iterations."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, Function, FunctionSpace, dx, grad, inner
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import multistart, two_well
from sdpa_program import SDPA, run_sdpa
from spaces import CASES

import fe_sos

pytestmark = pytest.mark.filterwarnings("ignore:The minimizer touches")


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=2)
@given(seed=st.integers(0, 2**16), iterations=st.integers(0, 5))
def test_lower_bound_never_exceeds_a_multistart(name, seed, iterations):
    J, u, bcs = CASES[name](seed)
    best, _ = multistart(J, u, bcs, -1.5, 1.5, starts=2, seed=seed, iterations=25)
    # Derivatives and facet means are stored scaled, so the multistart's box lies within this one.
    smooth = any(
        part.ufl_element().family() in ("Hermite", "Reduced-Hsieh-Clough-Tocher") for part in u.function_space()
    )
    bound = 1.5 / min(1, u.function_space().mesh().cell_sizes.dat.data_ro.min()) if smooth else 2.2
    for limit in (iterations, None):
        result = fe_sos.minimize(J, u, bcs, bounds=bound, solver_parameters={"max_iterations": limit})
        assert -np.inf < result.lower_bound <= min(best, result.upper_bound)
        assert result.upper_bound == fd.assemble(J)
        assert not result.certified or result.upper_bound <= best + 1e-5 * abs(best)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.usefixtures("each_method")
def test_scaling_the_energy_scales_the_bounds(factor):
    plain, scaled = (fe_sos.minimize(*two_well(6, factor=f), bounds=6) for f in (1, factor))
    assert plain.certified and scaled.certified
    assert scaled.upper_bound == pytest.approx(factor * plain.upper_bound, rel=1e-12, abs=0)
    assert scaled.lower_bound == pytest.approx(factor * plain.lower_bound, rel=1e-5, abs=0)
    early = fe_sos.minimize(*two_well(6, factor=factor), bounds=6, solver_parameters={"max_iterations": 4})
    assert early.status == "iteration limit" and not early.certified


@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
@pytest.mark.parametrize("wells", [(-1, 1), (0, 0), (0, 2)])
@pytest.mark.usefixtures("each_method")
def test_a_minimum_of_zero_is_certified(wells, factor):
    J, u, _ = two_well(3, wells, factor)
    result = fe_sos.minimize(J, u, bounds=3)
    assert result.certified and result.lower_bound <= 0 <= result.upper_bound + 1e-15 * factor
    assert result.gap < 1e-6 * factor


@pytest.mark.parametrize("bounds", [1e3, (-1.5, 1e3), (-4, -0.2)])
@pytest.mark.usefixtures("each_method")
def test_loose_and_lopsided_bounds(bounds):
    tight, loose = (fe_sos.minimize(*two_well(5), bounds=b) for b in (3, bounds))
    assert loose.certified and loose.upper_bound == pytest.approx(tight.upper_bound, rel=1e-10)


@pytest.mark.usefixtures("each_method")
def test_bounds_that_the_minimizer_touches_are_reported():
    J, u, bc = two_well(4)
    best, _ = multistart(J, u, bc, -0.9, 1.0)
    with pytest.warns(UserWarning, match="touches the bounds"):
        result = fe_sos.minimize(J, u, bc, bounds=(-0.9, 1.0))
    assert result.bounds_active and "touches the bounds" in str(result)
    assert result.lower_bound <= best and result.upper_bound == pytest.approx(best, rel=1e-8)
    assert u.dat.data_ro.min() == -0.9


def test_a_ball_holds_on_every_cell():
    J, u, bc = two_well(4)
    result = fe_sos.minimize(J, u, bc, bounds=fe_sos.Ball(1.5), order=3)
    norms = np.linalg.norm(u.dat.data_ro[u.function_space().cell_node_list], axis=1)
    assert result.certified and result.bounds_active and 1.5 - 1e-8 < norms.max() <= 1.5


@pytest.mark.usefixtures("each_method")
def test_bounds_of_no_width_and_no_free_dof():
    J, u, bc = two_well(3)
    pinned = fe_sos.minimize(J, u, bc, bounds=(0.5, 0.5))
    assert pinned.certified and set(u.dat.data_ro) == {0.0, 0.5}
    fixed = fe_sos.minimize(*two_well(1), bounds=1)
    assert fixed.certified and fixed.lower_bound <= 4 and fixed.upper_bound == pytest.approx(4)


@pytest.mark.usefixtures("each_method")
def test_a_quadratic_energy_matches_linear_algebra():
    V = FunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 1)
    u, exact, bc = Function(V), Function(V), fd.DirichletBC(V, 1, 1)
    J = (inner(grad(u), grad(u)) / 2 - u) * dx
    v = fd.TestFunction(V)
    fd.solve(inner(grad(fd.TrialFunction(V)), grad(v)) * dx == v * dx, exact, bc)
    result = fe_sos.minimize(J, u, bc, bounds=5)
    assert result.certified and result.order == 1 and np.allclose(u.dat.data_ro, exact.dat.data_ro)


def test_user_and_patch_cliques():
    J, u, bc = two_well(3)
    expected = fe_sos.minimize(J, u, bc, bounds=3).upper_bound
    for cliques in ("patch", u.function_space().cell_node_list, [range(16)]):
        result = fe_sos.minimize(J, u, bc, bounds=3, cliques=cliques)
        assert result.certified and result.upper_bound == pytest.approx(expected, rel=1e-12)


def test_a_solver_follows_its_constants():
    V = FunctionSpace(fd.UnitIntervalMesh(6), "CG", 1)
    u, tilt, bound = Function(V), Constant(0.0), Constant(3.0)
    J = (0.1 * u.dx(0) ** 2 + (u**2 - 1) ** 2 + tilt * u) * dx
    solver = fe_sos.MinimizationSolver(fe_sos.MinimizationProblem(J, u, bounds=bound))
    for value in (0.5, -0.5, 0.0, 2.0):
        tilt.assign(value)
        constant = np.polynomial.Polynomial([1, value, -2, 0, 1])
        least = min(constant(root.real) for root in constant.deriv().roots())
        result = solver.solve()
        assert result.certified and result.lower_bound <= least + 1e-14
        assert result.upper_bound == pytest.approx(least, abs=1e-12)
    bound.assign(0.5)
    assert solver.solve().upper_bound == pytest.approx(constant(-0.5))


@pytest.mark.parametrize("solver", ["ipm", "clarabel", "scs"])
def test_back_ends_agree_and_are_true_when_cut_short(solver):
    reference = fe_sos.minimize(*two_well(4), bounds=3).upper_bound
    result = fe_sos.minimize(*two_well(4), bounds=3, solver=solver)
    assert result.certified and result.lower_bound <= reference == pytest.approx(result.upper_bound)
    for limit in (1, 3):
        early = fe_sos.minimize(*two_well(4), bounds=3, solver=solver, solver_parameters={"max_iterations": limit})
        assert -np.inf < early.lower_bound <= reference <= early.upper_bound + 1e-12


@pytest.mark.skipif(not SDPA, reason="the sdpa program is not installed")
def test_sdpa_solves_the_relaxation_to_the_same_value(tmp_path):
    solver = fe_sos.MinimizationSolver(fe_sos.MinimizationProblem(*two_well(4), bounds=3))
    relaxation = solver.relaxation()
    fe_sos.sdp.write_sdpa(relaxation, tmp_path / "relaxation.dat-s")
    objective, _ = run_sdpa(tmp_path / "relaxation.dat-s", 60)
    assert objective == pytest.approx(solver.solve().upper_bound, rel=1e-5)


@pytest.mark.parametrize("mesh", [lambda: fd.UnitSquareMesh(2, 1), lambda: fd.UnitCubeMesh(1, 1, 1)])
@pytest.mark.usefixtures("each_method")
def test_bounds_on_crouzeix_raviart_are_bounds_on_facet_means(mesh):
    u = Function(FunctionSpace(mesh(), "CR", 1))
    assert fe_sos.minimize(u * dx, u, bounds=2).upper_bound == pytest.approx(-2)
