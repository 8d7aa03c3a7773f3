"""Bounds on the minimum of the undiscretized energy."""

import firedrake as fd
import numpy as np
import pytest
import scipy.linalg
import sympy
from firedrake import Constant, DirichletBC, Function, FunctionSpace, ds, dx, grad, inner
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Legendre, legendre
from problems import multistart, swift_hohenberg_1d, two_well

import fe_sos
from fe_sos.minimization._continuous._constants import FREQUENCY
from fe_sos.moments._positivity import least_eigenvalue


def test_swift_hohenberg():
    result = fe_sos.continuous_bounds(*swift_hohenberg_1d(1 / 2), bounds=3)
    assert -35.33 <= result.lower_bound <= -35.32279 <= result.upper_bound <= -35.3168
    assert not result.unconditional and "values and slopes at the nodes lie in [-3, 3]" in str(result)


def test_two_well_on_a_coarser_mesh():
    assert fe_sos.continuous_bounds(*two_well(20), bounds=2.5).lower_bound == pytest.approx(0.83249, abs=1e-5)


@pytest.mark.slow
def test_two_well():
    J, u, bc = two_well(30)
    result = fe_sos.continuous_bounds(J, u, bc, bounds=2.5, tolerance=0.01)
    assert result.history[0][1] >= 0.85 and result.semiconvexity == pytest.approx(4.5, rel=1e-4)
    assert result.unconditional and "truncating" in result.statement
    assert result.status == "converged" and result.gap <= 0.01 * result.upper_bound
    assert result.lower_bound < 0.881211 and fd.assemble(J) == pytest.approx(result.history[0][2])


def graded(mesh, power):
    mesh.coordinates.dat.data[:] **= power
    return mesh


def convex_1d(cells, power):
    """-u'' + u = 1 with zero ends."""
    V = FunctionSpace(graded(fd.UnitIntervalMesh(cells), power), "CG", 1)
    u = Function(V)
    return (u.dx(0) ** 2 + u**2 - 2 * u) * dx, u, DirichletBC(V, 0, "on_boundary"), 2 * np.tanh(0.5) - 1


def beam(cells, power):
    """u'''' = 24, clamped: u = x^2 (1 - x)^2."""
    V = FunctionSpace(graded(fd.UnitIntervalMesh(cells), power), "Hermite", 3)
    u = Function(V)
    return (u.dx(0).dx(0) ** 2 - 48 * u) * dx, u, fe_sos.Clamped(V, "on_boundary"), -0.8


def convex_2d(cells, power):
    """Poisson's equation for u = x (1 - x) y (1 - y) + x / 2, whose harmonic part adds 1/4 - 1/3."""
    V = FunctionSpace(graded(fd.UnitSquareMesh(cells, cells), power), "CG", 1)
    u, (x, y) = Function(V), fd.SpatialCoordinate(V.mesh())
    J = (inner(grad(u), grad(u)) - 4 * (x * (1 - x) + y * (1 - y)) * u) * dx
    return J, u, DirichletBC(V, x / 2, "on_boundary"), -1 / 45 + 1 / 4 - 1 / 3


@pytest.mark.parametrize(("problem", "rate"), [(convex_1d, 2), (beam, 4), (convex_2d, 2)])
@pytest.mark.parametrize("power", [1, 1.5])
def test_closed_forms_on_coarse_and_graded_meshes(problem, rate, power):
    gaps = []
    for cells in (1, 4, 8):
        *arguments, minimum = problem(cells, power)
        result = fe_sos.continuous_bounds(*arguments, bounds=2, gap_tolerance=1e-8)
        assert result.status == "bracketed" and result.lower_bound <= minimum <= result.upper_bound
        gaps.append(result.gap)
    assert np.log2(gaps[1] / gaps[2]) == pytest.approx(rate, abs=0.25)


@pytest.mark.parametrize("iterations", [0, 2, 5])
def test_an_unfinished_solve_leaves_a_true_bracket(iterations):
    *arguments, minimum = beam(4, 1.5)
    result = fe_sos.continuous_bounds(*arguments, bounds=2, solver_parameters={"max_iterations": iterations})
    assert -np.inf < result.lower_bound <= minimum <= result.upper_bound


def test_refinement_of_an_interval_and_an_energy_estimate():
    *arguments, minimum = convex_1d(3, 2)
    result = fe_sos.continuous_bounds(*arguments, bounds=(-20, 20), tolerance=1e-3)
    assert result.status == "converged" and result.lower_bound <= minimum <= result.upper_bound <= minimum + 1e-5
    assert result.unconditional and result.minimizer.function_space().dim() > 10
    u = Function(FunctionSpace(fd.UnitIntervalMesh(2), "Hermite", 3))
    J = (u.dx(0).dx(0) ** 2 + (u - 1) ** 2) * dx
    assert "more energy" in fe_sos.continuous_bounds(J, u, bounds=50).statement
    assert not fe_sos.continuous_bounds(J, u, bounds=1.1).unconditional


@pytest.mark.slow
def test_a_periodic_vector_field_with_a_twist():
    """On a circle of length 2 pi the helix of wavenumber 1 and squared radius 3/2 attains the density -5/4."""
    u = Function(fd.VectorFunctionSpace(fd.PeriodicIntervalMesh(32, 2 * np.pi), "CG", 3, dim=2))
    J = (inner(u.dx(0), u.dx(0)) + 2 * (u[0] * u[1].dx(0) - u[1] * u[0].dx(0)) + (inner(u, u) - 1) ** 2) * dx
    result = fe_sos.continuous_bounds(J, u, bounds=1.5)
    assert -2.5 * np.pi - 1 < result.lower_bound <= -2.5 * np.pi <= result.upper_bound < -2.5 * np.pi + 1e-3
    assert not result.unconditional


@settings(max_examples=5)
@given(seed=st.integers(0, 2**16))
def test_a_coarse_lower_bound_never_exceeds_a_fine_multistart(seed):
    a, b, c, d, e = np.random.default_rng(seed).uniform([0.05, -2, -1, -1, 0.5], [0.2, 0, 1, 1, 2])

    def problem(cells):
        V = FunctionSpace(fd.UnitIntervalMesh(cells), "CG", 1)
        u, (x,) = Function(V), fd.SpatialCoordinate(V.mesh())
        potential = Constant(b) * (1 + x) * u**2 + Constant(c) * u**3 + Constant(d) * x * u + Constant(e) * u**4
        return (Constant(a) * u.dx(0) ** 2 + potential) * dx, u, DirichletBC(V, Constant(c), 1)

    best, _ = multistart(*problem(64), -3, 3, starts=2, seed=seed, iterations=100)
    result = fe_sos.continuous_bounds(*problem(6), bounds=4)
    assert result.lower_bound <= min(best, result.upper_bound) and result.unconditional


@given(seed=st.integers(0, 2**16))
def test_the_crouzeix_raviart_constant_on_random_triangles(seed):
    """The least Rayleigh quotient of the polynomials of degree 8 with zero edge means."""
    corners = np.random.default_rng(seed).normal(size=(3, 2))
    inverse = np.linalg.inv((corners[1:] - corners[0]).T)
    nodes, weights = legendre.leggauss(10)
    nodes, weights = (nodes + 1) / 2, weights / 2
    s, t = np.repeat(nodes, 10), np.outer(1 - nodes, nodes).ravel()
    area = np.outer(weights * (1 - nodes), weights).ravel()
    basis = [(Legendre.basis(i, [0, 1]), Legendre.basis(j, [0, 1])) for i in range(9) for j in range(9 - i)]
    values = np.array([p(s) * q(t) for p, q in basis])
    slopes = np.array([[p.deriv()(s) * q(t), p(s) * q.deriv()(t)] for p, q in basis]).transpose(0, 2, 1) @ inverse
    edges = [(nodes, 0 * nodes), (0 * nodes, nodes), (nodes, 1 - nodes)]
    free = scipy.linalg.null_space([[weights @ (p(x) * q(y)) for p, q in basis] for x, y in edges])
    stiffness, mass = np.einsum("iqa,q,jqa->ij", slopes, area, slopes), values * area @ values.T
    largest = scipy.linalg.eigh(free.T @ mass @ free, free.T @ stiffness @ free, eigvals_only=True)[-1]
    diameter = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).max()
    assert 1 <= largest**-0.5 * diameter / FREQUENCY[2, 1] < 1.5


@pytest.mark.parametrize("order", [1, 2])
@given(length=st.floats(0.01, 100))
def test_the_interval_constants(order, length):
    bubble = Legendre.fromroots([0, length] * order, domain=[0, length])
    basis = [bubble * Legendre.basis(k, [0, length]) for k in range(10)]
    stiffness, mass = (
        [[(p.deriv(d) * q.deriv(d)).integ(lbnd=0)(length) for p in basis] for q in basis] for d in (order, 0)
    )
    least = scipy.linalg.eigh(stiffness, mass, eigvals_only=True)[0]
    assert 1 <= least**0.5 * length**order / FREQUENCY[1, order] < 1 + 1e-6


def test_semiconvexity_constants_are_true_and_sharp():
    u, v, x = sympy.symbols("u v x")
    for potential, least in [
        ((u**2 + v**2 - 1) ** 2, -4),
        (u**4 + v**4 - u * v, -1),
        ((2 + x) * u**4 + x * u**2 + v**2, -2),
        ((u - 100) ** 4 / 1000 - u**2 + v**2, -2),
    ]:
        assert least - 0.02 < least_eigenvalue(sympy.hessian(potential, [u, v]), [u, v], [x]) <= least
    for unbounded in (u**3, u**2 * v**2, x * u**4):
        assert least_eigenvalue(sympy.hessian(unbounded, [u, v]), [u, v], [x]) == -np.inf


def test_energies_outside_the_class_are_named():
    J, u, bc = two_well(12)
    x = fd.SpatialCoordinate(u.function_space().mesh())[0]
    for term, words in [
        (u.dx(0) ** 4 * dx, r"u.dx\(0\)\*\*4"),
        (x * u.dx(0) ** 2 * dx, "depends on position"),
        (u * u.dx(1) * dx, "multiplies u by a derivative"),
        (fd.sin(x) * u * dx, "sin"),
        (u * ds, "whole domain"),
        (-(u.dx(0) ** 2) * dx, "not positive"),
        (u**5 * dx, "no lower bound on its second derivative"),
    ]:
        with pytest.raises(fe_sos.InputError, match=f"{words}.*fe_sos.minimize"):
            fe_sos.continuous_bounds(J + term, u, bc, bounds=2.5)
    with pytest.raises(fe_sos.InputError, match="jump"):
        fe_sos.continuous_bounds(J, u, [bc, DirichletBC(u.function_space(), 1, 1)], bounds=2.5)
    periodic = fd.Function(fd.FunctionSpace(fd.PeriodicUnitSquareMesh(3, 3), "CG", 1))
    with pytest.raises(fe_sos.InputError, match="not periodic"):
        fe_sos.continuous_bounds((fd.grad(periodic) ** 2 + periodic**2) * dx, periodic, bounds=2, tolerance=0.1)
    assert not u.dat.data_ro.any()


def test_a_coarse_mesh_is_told_the_cell_size():
    with pytest.raises(fe_sos.InputError, match=r"too coarse.*below 0\.248"):  # 0.1 / (0.1893 sqrt(4.5))
        fe_sos.continuous_bounds(*two_well(4), bounds=2.5)


@pytest.mark.slow
def test_two_ranks_agree_with_one(mpi):
    script = """
        import firedrake as fd, fe_sos
        from problems import swift_hohenberg_1d, two_well
        for problem, tolerance in ((two_well(20), 0.06), (swift_hohenberg_1d(1, 6), 0.002)):
            result = fe_sos.continuous_bounds(*problem, bounds=2.5, tolerance=tolerance)
            assert result.status == "converged" and len(result.history) > 1
            fd.PETSc.Sys.Print(*result.history[0][1:])
    """
    serial = [fe_sos.continuous_bounds(*problem, bounds=2.5) for problem in (two_well(20), swift_hohenberg_1d(1, 6))]
    expected = [bound for result in serial for bound in (result.lower_bound, result.upper_bound)]
    assert list(map(float, mpi(2, script).split())) == pytest.approx(expected, rel=2e-6)


def test_cancellation_far_from_the_origin_is_charged():
    u = Function(FunctionSpace(fd.IntervalMesh(2, 1000, 1001), "CG", 1))
    for centre in (Constant(1000.3), Constant(300.3)):
        J = (u.dx(0) ** 2 + (u - centre) ** 2 + (u - centre) ** 4) * dx
        result = fe_sos.continuous_bounds(J, u, bounds=(float(centre) - 1, float(centre) + 1))
        assert result.lower_bound <= 0 <= result.upper_bound
    (x,) = fd.SpatialCoordinate(u.function_space().mesh())
    result = fe_sos.continuous_bounds((u.dx(0) ** 2 + u**2 + (x - 1000) ** 4) * dx, u, bounds=1)
    assert result.lower_bound <= 0.2 <= result.upper_bound


def test_bounds_that_exclude_the_minimizer_prove_nothing():
    J, u, bc, _ = convex_1d(3, 1)
    result = fe_sos.continuous_bounds(J, u, bc, bounds=(2, 3), tolerance=1e-3)
    assert result.status == "bounds too tight" and result.lower_bound == -np.inf


def test_a_condition_with_its_own_nodes_is_refused():
    class Pinned(DirichletBC):
        nodes = np.array([0])

    J, u, _, _ = convex_1d(3, 1)
    with pytest.raises(fe_sos.InputError, match="Pinned"):
        fe_sos.continuous_bounds(J, u, Pinned(u.function_space(), 0, "on_boundary"), bounds=2)


def test_each_component_of_a_variable_is_read():
    J, u, bc, minimum = convex_1d(3, 1)
    v = fd.variable(fd.as_vector([1, fd.SpatialCoordinate(u.function_space().mesh())[0]]))
    result = fe_sos.continuous_bounds(J + (v[0] + v[1]) * dx, u, bc, bounds=2)
    assert result.lower_bound <= minimum + 1.5 <= result.upper_bound


def test_boundary_values_that_were_changed():
    J, u, _, minimum = convex_1d(3, 1)
    bc = DirichletBC(u.function_space(), 1, "on_boundary")
    bc.homogenize()
    result = fe_sos.continuous_bounds(J, u, bc, bounds=2)
    assert result.lower_bound <= minimum <= result.upper_bound
    bc.function_arg = Constant(2)
    with pytest.raises(fe_sos.InputError, match="set_value"):
        fe_sos.continuous_bounds(J, u, bc, bounds=2)


def test_coordinates_whose_nodes_are_not_the_vertices():
    def problem(family, variant):
        plain = fd.UnitIntervalMesh(2)
        coordinates = Function(fd.VectorFunctionSpace(plain, family, 1, variant=variant))
        V = FunctionSpace(fd.Mesh(coordinates.interpolate(fd.SpatialCoordinate(plain))), "CG", 1)
        u = Function(V)
        return (u.dx(0) ** 2 - 2 * u) * dx, u, DirichletBC(V, 0, (1, 2))

    result = fe_sos.continuous_bounds(*problem("DG", "spectral"), bounds=2)
    assert result.lower_bound <= -1 / 12 <= result.upper_bound
    with pytest.raises(fe_sos.InputError, match="curved"):
        fe_sos.continuous_bounds(*problem("CG", "iso"), bounds=2)
