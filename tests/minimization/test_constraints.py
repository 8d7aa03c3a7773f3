"""Constraints and nonconforming energies, against SciPy's constrained local solver."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, DirichletBC, Function, FunctionSpace, avg, dS, ds, dx, grad, inner, jump
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import Assembled, multistart, stored_limits, two_well
from scipy import optimize

import fe_sos
from fe_sos import PSD, Nonnegative, Zero


def constrained_multistart(J, u, bcs, bound, kind, constraint, starts=4):
    energy, generator = Assembled(J, u), np.random.default_rng(0)
    low, high = stored_limits(u, bcs, -bound, bound)
    options = {"method": "SLSQP", "jac": True, "bounds": optimize.Bounds(low, high), "tol": 1e-12}
    options["constraints"] = {"type": kind, "fun": constraint}
    runs = [optimize.minimize(energy.both, generator.uniform(low, high), **options) for _ in range(starts)]
    return min(run.fun for run in runs if run.success)


def check(result, best):
    assert result.certified and result.lower_bound <= best + 1e-9
    assert result.upper_bound <= best + 1e-7


def interval(cells):
    V = FunctionSpace(fd.UnitIntervalMesh(cells), "CG", 1)
    return V, Function(V), V.mesh().coordinates.dat.data_ro


@settings(max_examples=3)
@given(height=st.floats(-0.8, 0.5, allow_subnormal=False))
@pytest.mark.usefixtures("each_method")
def test_obstacle(height):
    J, u, bc = two_well(4)
    x, y = fd.SpatialCoordinate(u.function_space().mesh())
    obstacle = Constant(height) - 8 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)
    floor = Function(u.function_space()).interpolate(obstacle).dat.data_ro
    best = constrained_multistart(J, u, bc, 3, "ineq", lambda z: z - floor)
    result = fe_sos.certify(J, u, bc, bounds=3, constraints=Nonnegative(u - obstacle))
    check(result, best)
    assert (u.dat.data_ro >= floor).all()


@pytest.mark.usefixtures("each_method")
def test_gradient_bound():
    V, u, x = interval(5)
    J, bc, order = (0.01 * u.dx(0) ** 2 + (u + 1) ** 2 * (u - 2) ** 2) * dx, DirichletBC(V, 0, 1), np.argsort(x)
    best = constrained_multistart(J, u, bc, 3, "ineq", lambda z: 4 - (5 * np.diff(z[order])) ** 2)
    check(fe_sos.minimize(J, u, bc, bounds=3, constraints=Nonnegative(4 - u.dx(0) ** 2)), best)
    assert 2 - 1e-8 < np.abs(5 * np.diff(u.dat.data_ro[order])).max() <= 2


def test_unit_length_field():
    V = fd.VectorFunctionSpace(fd.UnitSquareMesh(3, 3), "CG", 1)
    m, angle = Function(V), 2 * fd.SpatialCoordinate(V.mesh())[0]
    J = (0.1 * inner(grad(m), grad(m)) + m[0] ** 2 - 0.3 * m[1]) * dx
    bc = DirichletBC(V, fd.as_vector([fd.cos(angle), fd.sin(angle)]), "on_boundary")
    free = np.setdiff1d(np.arange(16), bc.nodes)
    best = constrained_multistart(J, m, bc, 1.5, "eq", lambda z: (z.reshape(-1, 2)[free] ** 2).sum(axis=1) - 1)
    for order in (1, 2):
        check(fe_sos.minimize(J, m, bc, bounds=1.5, order=order, constraints=Zero(inner(m, m) - 1)), best)
        assert np.linalg.norm(m.dat.data_ro, axis=1) == pytest.approx(1, abs=1e-10)


def test_matrix_inequality():
    V = fd.VectorFunctionSpace(fd.UnitIntervalMesh(3), "CG", 1, dim=2)
    u = Function(V)
    J = (0.1 * inner(grad(u), grad(u)) - u[0] ** 2 - 2 * u[1] ** 2 + V.mesh().coordinates[0] * u[0] + u[1] / 2) * dx
    best = constrained_multistart(J, u, None, 2, "ineq", lambda z: 1 - (z.reshape(-1, 2) ** 2).sum(axis=1))
    disc = PSD(fd.as_matrix([[1 + u[0], u[1]], [u[1], 1 - u[0]]]))
    check(fe_sos.minimize(J, u, bounds=2, order=2, constraints=disc), best)
    assert np.linalg.norm(u.dat.data_ro, axis=1).max() <= 1


@pytest.mark.parametrize("cells", [3, 6])
def test_cahn_hilliard_with_fixed_mass(cells):
    V, u, _ = interval(cells)
    J, weights = (0.05 * u.dx(0) ** 2 + (u**2 - 1) ** 2) * dx, fd.assemble(fd.TestFunction(V) * dx).dat.data_ro
    best = constrained_multistart(J, u, None, 1.5, "eq", lambda z: weights @ z - 0.2)
    result = fe_sos.certify(J, u, bounds=1.5, constraints=Zero((u - 0.2) * dx), time_limit=120)
    check(result, best)
    assert fd.assemble(u * dx) == pytest.approx(0.2, abs=1e-9) and len(result.minimizers) == 2


@pytest.mark.parametrize("kind", [Zero, Nonnegative])
def test_a_given_norm_gives_the_least_eigenvalue(kind):
    V, u, _ = interval(4)
    h = 1 / 4
    eigenvalue = 6 * (1 - np.cos(np.pi * h)) / (h**2 * (2 + np.cos(np.pi * h)))
    result = fe_sos.minimize(
        u.dx(0) ** 2 * dx, u, DirichletBC(V, 0, (1, 2)), bounds=2, constraints=kind((u**2 - 1) * dx)
    )
    check(result, eigenvalue)


@pytest.mark.parametrize(("kind", "cells"), [(Zero, 6), (Nonnegative, 10), (Nonnegative, 16)])
def test_a_start_on_the_boundary_of_the_relaxation_is_not_taken(kind, cells):
    """With these bounds, the uniform distribution meets the last cell's link up to rounding."""
    (V, u, _), h = interval(cells), 1 / cells
    J, bc = (u.dx(0) ** 2 + u**2) * dx, DirichletBC(V, 0, (1, 2))
    result = fe_sos.minimize(J, u, bc, 3, 1, constraints=kind((u**2 - 1) * dx))
    check(result, 1 + 6 * (1 - np.cos(np.pi * h)) / (h**2 * (2 + np.cos(np.pi * h))))
    assert result.certified and result.iterations < 30


@pytest.mark.usefixtures("each_method")
def test_contradictions_are_infeasible_and_leave_u_alone():
    J, u, bc = two_well(3)
    u.assign(0.25)
    for bcs, constraints in [
        (None, [Nonnegative(u - 1), Nonnegative(0.25 - u**2)]),
        (None, [Zero(u**2 + 1)]),
        (None, [Zero((u - 1) * dx), Nonnegative(-u)]),
        (None, [Zero((u - 5) * dx)]),
        (bc, [Nonnegative(u - 1)]),
    ]:
        result = fe_sos.minimize(J, u, bcs, bounds=3, constraints=constraints)
        assert result.status == "infeasible" and result.lower_bound == result.upper_bound == np.inf
        assert not result.certified and (u.dat.data_ro == 0.25).all()


def test_without_a_feasible_point_the_upper_bound_is_infinite():
    V, u, _ = interval(2)
    constraints = [Nonnegative(u - 1), Nonnegative(0.25 - u**2)]
    result = fe_sos.minimize(u**2 * dx, u, bounds=3, constraints=constraints, solver_parameters={"max_iterations": 0})
    assert result.upper_bound == np.inf and not result.minimizers and not u.dat.data_ro.any()
    assert "No feasible point" in str(result)


def test_bad_constraints_are_named():
    J, u, bc = two_well(3)
    with pytest.raises(fe_sos.InputError, match=r"Nonnegative\(sin.*not a polynomial"):
        fe_sos.minimize(J, u, bc, bounds=3, constraints=Nonnegative(fd.sin(u)))
    with pytest.raises(fe_sos.InputError, match="not symmetric"):
        fe_sos.minimize(J, u, bc, bounds=3, constraints=PSD(fd.as_matrix([[1, u], [0, 1]])))
    with pytest.raises(fe_sos.InputError, match="does not depend on u"):
        fe_sos.minimize(J, u, bc, bounds=3, constraints=Zero(Constant(1)))
    with pytest.raises(fe_sos.InputError, match="square matrix"):
        PSD(u)


def interior_penalty(mesh, family="DG"):
    u, n = Function(FunctionSpace(mesh, family, 1)), fd.FacetNormal(mesh)
    penalty = 10 / fd.CellDiameter(mesh)
    gradient = inner(grad(u), grad(u)) * dx + (penalty * u**2 - 2 * inner(grad(u), n) * u) * ds
    gradient += (avg(penalty) * jump(u) ** 2 - 2 * inner(avg(grad(u)), jump(u, n))) * dS
    return 0.01 * gradient + (u + 1) ** 2 * (u - 2) ** 2 * dx, u


def test_interior_penalty_converges_to_the_conforming_minimum():
    V, u, _ = interval(1000)
    conforming = fe_sos.minimize(
        (0.01 * u.dx(0) ** 2 + (u + 1) ** 2 * (u - 2) ** 2) * dx, u, DirichletBC(V, 0, (1, 2)), 3
    )
    results = [fe_sos.minimize(*interior_penalty(fd.UnitIntervalMesh(cells)), bounds=3) for cells in (32, 64, 128)]
    assert conforming.certified and all(result.certified for result in results)
    errors = np.abs([result.upper_bound - conforming.upper_bound for result in results])
    assert (errors[1:] < errors[:-1] / 3).all() and errors[-1] < 1e-3


@pytest.mark.parametrize("family", ["DG", "CR"])
@pytest.mark.usefixtures("each_method")
def test_interior_penalty_on_triangles(family):
    J, u = interior_penalty(fd.UnitSquareMesh(3, 3), family)
    best, _ = multistart(J, u, None, -3, 1, starts=2)
    check(fe_sos.minimize(J, u, bounds=3), best)


@pytest.mark.parametrize("bound", [1e3, 1e7])
@pytest.mark.usefixtures("each_method")
def test_loose_bounds_do_not_loosen_the_constraints(bound):
    V, u, _ = interval(3)
    bc = DirichletBC(V, 0, (1, 2))
    for J, bcs, constraint, minimum in [
        (u.dx(0) ** 2 * dx, bc, Zero((u**2 - 1) * dx), 10.8),
        (u.dx(0) ** 2 * dx, bc, Nonnegative((u**2 - 1) * dx), 10.8),
        ((u.dx(0) ** 2 + u**2) * dx, None, Zero(u**4 - 1), 1),
        (-(u**2) * dx, None, Nonnegative(1 - u**2), -1),
    ]:
        result = fe_sos.minimize(J, u.assign(0), bcs, bounds=bound, constraints=constraint)
        assert result.lower_bound <= minimum <= result.upper_bound + 1e-9
        assert not result.certified or result.upper_bound == pytest.approx(minimum, rel=1e-5)


@pytest.mark.usefixtures("each_method")
def test_a_constraint_whose_terms_vanish():
    J, u, bc = two_well(3)
    result = fe_sos.minimize(J, u, bc, bounds=3, constraints=Zero(u))
    assert result.certified and not u.dat.data_ro.any()


@pytest.mark.usefixtures("each_method")
def test_boundary_nodes_are_judged_by_their_own_data():
    V, u, x = interval(4)
    J, bc, obstacle = u.dx(0) ** 2 * dx, DirichletBC(V, 0, (1, 2)), Function(V)
    obstacle.dat.data[:] = np.where(x == 0, 1, -1e20)
    assert fe_sos.minimize(J, u, bc, bounds=3, constraints=Nonnegative(u - obstacle)).status == "infeasible"
    obstacle.dat.data[:] = np.sin(np.pi * x)
    assert fe_sos.minimize(J, u, bc, bounds=3, constraints=Nonnegative(u - obstacle)).certified


@pytest.mark.usefixtures("each_method")
def test_rounding_noise_is_no_constraint():
    """The derivative along a Dirichlet edge is zero, whatever the free DOFs."""
    mesh, turn = fd.UnitSquareMesh(2, 2), np.array([[0.8, 0.6], [-0.6, 0.8]])
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro @ turn
    V = FunctionSpace(mesh, "CG", 1)
    u, along = Function(V), fd.as_vector(turn[0])
    J, bc = (u - 1) ** 2 * dx, DirichletBC(V, 0, 3)
    free = fe_sos.minimize(J, u, bc, bounds=2, constraints=Nonnegative(1 + fd.dot(grad(u), along)))
    result = fe_sos.minimize(J, u, bc, bounds=2, constraints=Nonnegative(fd.dot(grad(u), along)))
    assert result.certified and free.upper_bound <= result.upper_bound <= 1 / 6


@pytest.mark.parametrize("bounds", [(0.1, 1e3), (-1e5, -0.1)])
@pytest.mark.usefixtures("each_method")
def test_bounds_that_are_loose_on_one_side_loosen_no_tolerance(bounds):
    _, u, _ = interval(3)
    result = fe_sos.minimize((u.dx(0) ** 2 + u**2) * dx, u, bounds=bounds, constraints=Zero(u**4 - 1))
    assert result.lower_bound <= 1 and result.upper_bound == pytest.approx(1, abs=1e-9)
    result = fe_sos.minimize((u.dx(0) ** 2 + (u**2 - 1) ** 2 + 1) * dx, u, bounds=bounds)
    assert result.certified and 1 - 1e-5 <= result.lower_bound <= 1 and result.upper_bound == pytest.approx(1)


def test_loose_bounds_do_not_hide_a_skew_matrix():
    _, u, _ = interval(3)
    with pytest.raises(fe_sos.InputError, match="not symmetric"):
        fe_sos.minimize(u**2 * dx, u, bounds=1e5, constraints=PSD(fd.as_matrix([[1 + u**4, 5], [0, 1]])))


@pytest.mark.usefixtures("each_method")
def test_facet_terms_that_are_alike_at_both_ends_of_an_interval():
    u = Function(FunctionSpace(fd.UnitIntervalMesh(3), "DG", 0))
    check(fe_sos.minimize((u - 1) ** 2 * dx + u**2 * ds + jump(u) ** 2 * dS, u, bounds=2), 20 / 31)


@pytest.mark.parametrize("method", ["curvature", "moments"])
@pytest.mark.parametrize("miss", [1e-13, 3e-13, 1e-12])
def test_a_barely_missed_equality_is_charged(method, miss):
    # With the mass of 1, the energy is 3 or more. The constant 1 - miss has less, and passes for feasible.
    u = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)).assign(1 - miss)
    J, mass = (u.dx(0) ** 2 + (u - 1) ** 2 + 3 * u) * dx, fe_sos.Zero((u - 1) * dx)
    verdict = fe_sos.verify(J, u, bounds=2.0, constraints=[mass], method=method)
    assert verdict.certified and verdict.lower_bound <= 3 <= verdict.upper_bound + 1e-14
