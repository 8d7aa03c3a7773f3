"""Equalities, smaller blocks, early ends and stiff problems, through `minimize`."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import DirichletBC, Function, SpatialCoordinate, as_vector, dx, grad, inner
from problems import swift_hohenberg_1d

import fe_sos
from fe_sos.sdp._ipm import _system


def sq(a):
    return inner(a, a)


def field(k, dim):
    return Function(fd.VectorFunctionSpace(fd.UnitSquareMesh(k, k), "CG", 1, dim=dim))


def relaxation(*problem, symmetry=True):
    return fe_sos.MinimizationSolver(fe_sos.MinimizationProblem(*problem), symmetry=symmetry).relaxation()


def magnet(k, bounds):
    m = field(k, 3)
    x, y = SpatialCoordinate(m.function_space().mesh())
    edge = as_vector([x - 0.5, y - 0.5, 0.2])
    J = (sq(grad(m)) / 2 - 5 * m[2] ** 2 - 3 * m[0] - m[2]) * dx
    bc = DirichletBC(m.function_space(), edge / fd.sqrt(sq(edge)), "on_boundary")
    return J, m, bc, bounds, [fe_sos.Zero(sq(m) - 1)]


@pytest.mark.parametrize("bounds", [1.0, 30.0])
def test_a_unit_length_field_has_no_rows_and_the_bound_of_another_back_end(bounds):
    J, m, bc, _, constraints = problem = magnet(8, bounds)
    result, sdp = fe_sos.minimize(J, m, bc, bounds, constraints=constraints, method="moments"), relaxation(*problem)
    assert result.certified and result.iterations < 20 and not len(sdp.rhs)
    other = fe_sos.sdp.solve(relaxation(*magnet(8, 1.0)), "clarabel")
    assert result.lower_bound == pytest.approx(other.objective, rel=5e-5)


@pytest.mark.parametrize(("stiffness", "count"), [(0, 2), (1, 4)])
def test_small_blocks_find_every_minimizer(stiffness, count):
    """The second component enters quadratically, or has two wells of its own."""
    u = field(4, 2)
    second = fd.Constant(stiffness) * (u[1] ** 2 - 0.5) ** 2 + fd.Constant(1 - stiffness) * (u[1] + u[0] ** 2) * u[1]
    problem = (0.005 * sq(grad(u)) + (u[0] ** 2 - 1) ** 2 + second) * dx, u, None, 1.5
    result, whole = (fe_sos.minimize(*problem, method="moments", symmetry=symmetry) for symmetry in (True, False))
    least = 0.0 if stiffness else -1 / 3  # of (s - 1)^2 - s^2 / 4
    assert len(result.minimizers) == count and (stiffness or len(whole.minimizers) == count)
    for found in (result, whole):
        assert found.certified and found.lower_bound <= least + 1e-12
        assert found.upper_bound == pytest.approx(least, abs=1e-8)
    full = relaxation(*problem, symmetry=False).variable_count
    assert result.statistics["moments"] < 0.4 * full


@pytest.mark.filterwarnings("ignore:The minimizer touches")
@pytest.mark.parametrize("concavity", [0, 1])
def test_thin_blocks_tell_a_segment_from_its_ends(concavity):
    """The second component is any constant, or either bound."""
    u = field(2, 2)
    J = (0.05 * sq(grad(u)) + (u[0] ** 2 - 1) ** 2 + 0.3 * u[0] - fd.Constant(concavity) * u[1] ** 2) * dx
    result = fe_sos.minimize(J, u, None, 2, method="moments")
    assert result.certified and result.continuum == (not concavity)
    assert len(result.minimizers) == 2 or not concavity


@pytest.mark.filterwarnings("ignore:The minimizer touches")
def test_the_full_relaxation_follows_a_thin_one_that_leaves_a_gap():
    """The second component is concave and pressed against its bounds."""
    u = field(3, 2)
    x = SpatialCoordinate(u.function_space().mesh())[0]
    problem = (0.02 * sq(grad(u)) + (u[0] ** 2 - 1) ** 2 - u[1] ** 2 + 3 * u[0] * u[1] + (x - 0.4) * u[1]) * dx, u
    bc = DirichletBC(u.function_space(), as_vector([2 * x - 1, 0]), "on_boundary")
    result = fe_sos.minimize(*problem, bc, 1.5, method="moments")
    full = fe_sos.sdp.solve(relaxation(*problem, bc, 1.5))
    assert result.lower_bound == pytest.approx(full.objective, rel=2e-5)


@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"time_limit": 1e-3}])
def test_an_early_end_has_the_sum_of_the_cells_minima(limit):
    u = Function(fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 1))
    J = (sq(grad(u)) + (u**2 - 1) ** 2 + 2) * dx
    result = fe_sos.minimize(J, u, None, 3.0, solver_parameters=limit)
    assert result.lower_bound <= 2 and np.isfinite(result.lower_bound)
    assert "time_limit" in limit or result.lower_bound > 2 - 1e-3


@pytest.mark.slow
def test_a_stiff_problem_stays_accurate_without_the_orthogonal_factorization(monkeypatch):
    """Large problems cannot afford it. Plain refinement leaves a relative gap of 1e-7 here."""
    problem = *swift_hohenberg_1d(0.5, 16), fe_sos.Ball(4)
    sdp = relaxation(*problem)
    exact = fe_sos.sdp.solve(sdp, solver_parameters={"tolerance": 1e-11})
    monkeypatch.setattr(_system, "is_affordable", lambda *_: False)
    result = fe_sos.minimize(*problem, method="moments", gap_tolerance=1e-9)
    assert exact.statistics["orthogonal"] and not result.statistics["orthogonal"]
    assert result.lower_bound == pytest.approx(exact.objective, rel=1e-8)
