"""Unusual ways to state a problem are read as they are meant, or refused at once."""

import runpy

import firedrake as fd
import pytest
from firedrake import DirichletBC, Function, FunctionSpace, dx, grad, inner
from firedrake.petsc import PETSc

import fe_sos


def parabola(u, load=1):
    """Its least value is -1/4 on a unit domain, at u = 1/2."""
    return (inner(grad(u), grad(u)) + u**2 - load * u) * dx


def holds(result, value):
    return result.lower_bound <= value <= result.upper_bound + 1e-14 and result.upper_bound == pytest.approx(value)


UNKNOWNS = {
    "component": lambda: Function(fd.VectorFunctionSpace(fd.UnitIntervalMesh(3), "CG", 1, dim=2)).sub(1),
    "subfunction": lambda: Function((V := FunctionSpace(fd.UnitIntervalMesh(3), "CG", 1)) * V).subfunctions[1],
    "hexahedra": lambda: Function(FunctionSpace(fd.UnitCubeMesh(2, 1, 1, hexahedral=True), "CG", 1)),
    "extruded": lambda: Function(FunctionSpace(fd.ExtrudedMesh(fd.UnitIntervalMesh(2), 2), "CG", 1)),
}


@pytest.mark.parametrize("name", UNKNOWNS)
def test_unusual_unknowns(name):
    u = UNKNOWNS[name]()
    assert holds(fe_sos.minimize(parabola(u), u), -0.25) and u.dat.data_ro == pytest.approx(0.5)
    assert fe_sos.verify(parabola(u), u).certified
    assert fe_sos.refine(parabola(u), u.assign(0)).upper_bound == pytest.approx(-0.25)
    assert holds(fe_sos.minimize(parabola(u), u.assign(0), bounds=2, method="moments"), -0.25)
    if name in ("component", "subfunction"):
        assert holds(fe_sos.continuous_bounds(parabola(u), u.assign(0), bounds=2), -0.25)


def test_the_minimizers_of_a_component_assemble():
    u = UNKNOWNS["component"]()
    (x,) = fd.SpatialCoordinate(u.function_space().mesh())
    result = fe_sos.minimize(parabola(u, x), u)
    assert fd.assemble(parabola(result.minimizers[0], x)) == pytest.approx(result.upper_bound)
    assert fd.assemble(parabola(u.assign(0).assign(result.minimizers[0]), x)) == pytest.approx(result.upper_bound)


def test_a_restricted_space_has_zero_ends():
    V = FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    u, full = Function(fd.RestrictedFunctionSpace(V, boundary_set=[1, 2])), Function(V)
    bc = DirichletBC(V, 0, (1, 2))
    least = fe_sos.minimize(parabola(full), full, bc).upper_bound
    assert holds(fe_sos.minimize(parabola(u), u), least)
    assert holds(fe_sos.minimize(parabola(u), u, bounds=2, method="moments"), least)
    assert fe_sos.refine(parabola(u), u.assign(0)).upper_bound == pytest.approx(least)
    result, expected = (fe_sos.continuous_bounds(parabola(v), v, c, bounds=2) for v, c in ((u, None), (full, bc)))
    assert result.lower_bound == pytest.approx(expected.lower_bound) and fd.assemble(parabola(u)) == pytest.approx(
        least
    )


def test_a_coefficient_in_the_space_r_is_a_number():
    mesh = fd.UnitIntervalMesh(4)
    u, load = Function(FunctionSpace(mesh, "CG", 1)), Function(FunctionSpace(mesh, "R", 0)).assign(2.0)
    result = fe_sos.continuous_bounds(parabola(u, load), u, bounds=2.0)
    assert holds(result, -1.0) and result.certified and not result.assumptions


def test_a_mesh_that_was_mirrored_in_place_is_refined_as_it_is():
    mesh = fd.UnitSquareMesh(2, 2)
    mesh.coordinates.dat.data[:, 0] = 1 - mesh.coordinates.dat.data_ro[:, 0]
    V, distance = FunctionSpace(mesh, "CG", 1), 1 - fd.SpatialCoordinate(mesh)[0]
    u, exact = Function(V), -(1 / 3 + 5 / 120 + 2 / 1500) / 2
    J = (inner(grad(u), grad(u)) / 2 - (1 + distance / 10) * u) * dx
    result = fe_sos.continuous_bounds(J, u, DirichletBC(V, 0, 1), bounds=2.0, tolerance=3e-2)
    assert len(result.history) > 1 and holds(result, exact)


def test_a_beam_that_bends_in_two_planes():
    V = fd.VectorFunctionSpace(fd.UnitIntervalMesh(4), "Hermite", 3, dim=2)
    u = Function(V)
    J = (inner(u.dx(0).dx(0), u.dx(0).dx(0)) / 2 - u[0] - u[1]) * dx
    result = fe_sos.continuous_bounds(J, u, DirichletBC(V, 0, "on_boundary"), bounds=1.0)
    assert result.lower_bound <= -1 / 120 <= result.upper_bound < -0.99 / 120


@pytest.mark.parametrize("method", ["curvature", "moments"])
def test_interior_penalty_on_continuous_elements(method):
    mesh = fd.UnitIntervalMesh(3)
    V = FunctionSpace(mesh, "CG", 2)
    u, bc = Function(V), DirichletBC(V, 0, "on_boundary")
    bend, kink = u.dx(0).dx(0), fd.jump(grad(u), fd.FacetNormal(mesh))
    J = (bend**2 / 2 - u) * dx + (30 * kink**2 - fd.avg(bend) * kink) * fd.dS
    fd.solve(fd.derivative(J, u) == 0, u, bc)
    exact = fd.assemble(J)
    assert holds(fe_sos.minimize(J, u.assign(0), bc, bounds=1.0, method=method), exact)


@pytest.fixture
def u():
    return Function(FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1))


@pytest.mark.parametrize("method", ["curvature", "moments"])
def test_a_point_that_is_nearly_feasible_is_no_bound(method):
    """The constraint is met to 1e-11 within 3e-6 of its one solution."""
    u = Function(FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1))
    result = fe_sos.minimize(u * dx, u, bounds=2, constraints=fe_sos.Zero((u - 1) ** 2), method=method, time_limit=3)
    assert result.lower_bound <= 1 <= result.upper_bound
    assert (
        not fe_sos.verify(u * dx, u.assign(1 - 1e-6), None, 2, fe_sos.Zero((u - 1) ** 2), time_limit=1).upper_bound < 1
    )


def test_nearly_dependent_equalities_keep_the_truth():
    w = Function(fd.VectorFunctionSpace(fd.UnitIntervalMesh(2), "CG", 1, dim=2))
    wedge = [fe_sos.Zero(w[0] - w[1]), fe_sos.Zero(w[0] - 1 - (1 - 2.0**-38) * (w[1] - 1))]
    result = fe_sos.minimize(inner(w, w) * dx, w, constraints=wedge, time_limit=3)
    assert result.lower_bound <= 2 <= result.upper_bound


@pytest.mark.parametrize("method", ["curvature", "moments"])
@pytest.mark.parametrize(("data", "power"), [(float, 43), (float, 51), (Function, 50)])
def test_a_near_repeat_is_not_dropped(method, data, power):
    """Only w = (1, 1) is feasible, but (1.001, 1.001) meets both equalities to rounding, and has no energy."""
    mesh, slope = fd.UnitIntervalMesh(2), 1 - 2.0**-power
    w = Function(fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)).assign(1.001)
    slope = slope if data is float else Function(FunctionSpace(mesh, "DG", 0)).assign(slope)
    wedge = [fe_sos.Zero(w[0] - w[1]), fe_sos.Zero(w[0] - 1 - slope * (w[1] - 1))]
    J = ((w[0] - 1.001) ** 2 + (w[1] - 1.001) ** 2) * dx
    result = fe_sos.minimize(J, w, bounds=2, constraints=wedge, method=method, time_limit=1)
    assert result.lower_bound <= 2e-6 and result.upper_bound >= 1.999e-6


@pytest.mark.parametrize(("method", "share"), [("curvature", 2.0**-51), ("moments", 2.0**-51), ("moments", 2.0**-43)])
def test_a_near_repeat_across_integrals_is_not_dropped(method, share):
    """Both ends must be zero, though x - 1/2 meets the equalities to rounding."""
    u = Function(FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1))
    J = (u - fd.SpatialCoordinate(u.function_space().mesh())[0] + 0.5) ** 2 * dx
    ends = [fe_sos.Zero(u * fd.ds), fe_sos.Zero(u * fd.ds(1) + (1 + share) * u * fd.ds(2))]
    result = fe_sos.minimize(J, u, bounds=5, constraints=ends, method=method, time_limit=1)
    assert result.lower_bound <= 1 / 12 <= result.upper_bound + 1e-15  # a stop may leave u = 0, assembled to rounding


def test_a_tiny_term_is_not_lost_in_a_dependence_through_the_basis():
    """The ends settle the integral of the slope, so the tiny term asks for a zero mean."""
    u = Function(FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1))
    forms = (u.dx(0) + 1e-20 * u) * dx, u * fd.ds(1), u * fd.ds(2)
    result = fe_sos.minimize(parabola(u), u, constraints=list(map(fe_sos.Zero, forms)), time_limit=1)
    assert result.lower_bound <= 0 <= result.upper_bound


def test_an_exact_combination_of_integrals_keeps_its_bound():
    u = Function(FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1))
    left, right = (u - 1) * fd.ds(1), (u - 1) * fd.ds(2)
    constraints = [fe_sos.Zero(form) for form in (left + 3 * right, left, right)]
    assert holds(fe_sos.minimize(parabola(u, 2), u, constraints=constraints), -1)


def test_equalities_that_the_mesh_makes_dependent_keep_their_bound():
    """The cells' divergences add up to the flux through the boundary."""
    V = fd.VectorFunctionSpace(fd.UnitSquareMesh(3, 3), "CR", 1)
    w, (x, y) = Function(V), fd.SpatialCoordinate(V.mesh())
    bc = DirichletBC(V, fd.as_vector([y, x]), "on_boundary")
    result = fe_sos.minimize(inner(grad(w), grad(w)) * dx, w, bc, constraints=fe_sos.Zero(fd.div(w)))
    assert result.certified and result.upper_bound == pytest.approx(2)


def test_repeated_equalities_and_ones_on_the_bounds_keep_their_bound(u):
    repeated = [fe_sos.Zero(u - 1), fe_sos.Zero((u - 1) * dx), fe_sos.Zero(3 * u - 3)]
    assert fe_sos.minimize(parabola(u, 2), u, constraints=repeated).upper_bound == pytest.approx(-1)
    weight = 1 + fd.SpatialCoordinate(u.function_space().mesh())[0]
    repeated = [fe_sos.Zero(weight * (u - 1)), fe_sos.Zero(weight * (2 * u - 2))]
    assert fe_sos.minimize(parabola(u, 2), u, constraints=repeated).upper_bound == pytest.approx(-1)
    with pytest.warns(UserWarning, match="touches"):
        assert fe_sos.minimize(-u * dx, u.assign(0.9), bounds=1, constraints=fe_sos.Zero(u**2 - 1)).certified


def test_an_exact_solution_beyond_a_jump_or_a_limit_is_not_taken_for_granted():
    u = Function(FunctionSpace(fd.UnitIntervalMesh(2), "DG", 0))
    step = (fd.conditional(fd.ge(u, 1), 1.0, 0.0) + u**2) * dx
    assert fe_sos.verify(step, u.assign(1 - 1e-12), constraints=fe_sos.Zero(u - 1), time_limit=1).upper_bound >= 2
    binary, limit = fe_sos.Zero(u * (u - 1)), 1 - 1e-13  # only u = 0 is within the limit
    matrix = fe_sos.PSD(fd.as_matrix([[limit, u], [u, limit]]))
    u.assign(1 - 2.5e-13)
    assert fe_sos.verify(-u * dx, u, None, (-1, limit), binary, time_limit=1).upper_bound >= 0
    assert fe_sos.verify(-u * dx, u, None, 4, [binary, matrix], time_limit=1).upper_bound >= 0
    slack = [fe_sos.Zero((u - 1) * dx), fe_sos.PSD(fd.as_matrix([[u, 0], [0, 1]]))]
    assert fe_sos.minimize(u**2 * dx, u, bounds=4, constraints=slack).upper_bound == pytest.approx(1)


def test_huge_degrees_are_refused(u):
    with pytest.raises(fe_sos.InputError, match="points per cell"):
        fe_sos.minimize(u**4 * dx(degree=10**6), u)
    with pytest.raises(fe_sos.InputError, match="points per cell"):
        fe_sos.minimize(u**100_000 * dx, u)
    with pytest.raises(fe_sos.InputError, match="degree 200"):
        fe_sos.continuous_bounds(parabola(u) + u**200 * dx(degree=2), u, bounds=2.0)


def test_the_export_of_a_contradiction_is_infeasible(u):
    bc = DirichletBC(u.function_space(), 0, 1)
    solver = fe_sos.MinimizationSolver(fe_sos.MinimizationProblem(parabola(u), u, bc, 2.0, fe_sos.Nonnegative(u - 1)))
    assert solver.solve().status == fe_sos.sdp.solve(solver.relaxation()).status == "infeasible"


def test_a_monitor_that_is_switched_off_prints_nothing(u, capsys):
    database = PETSc.Options("quiet_sdp_")
    database["monitor"] = False
    try:
        assert fe_sos.minimize(parabola(u), u, bounds=2, options_prefix="quiet").certified
    finally:
        del database["monitor"]
    assert capsys.readouterr().out == ""


def test_a_time_limit_covers_the_building_of_a_relaxation(u):
    # The cells' own minima, which a stop falls back on, miss that of u = x by far.
    J = (u.dx(0) ** 2 - 2 * u.dx(0) + (u - fd.SpatialCoordinate(u.function_space().mesh())[0]) ** 2) * dx
    J += 100 * (u * fd.ds(2) - u.dx(0) * dx - u * fd.ds(1))
    result = fe_sos.minimize(J, u, bounds=2, solver_parameters={"time_limit": 1e-9})
    assert result.status == "time limit" and result.lower_bound <= -1 <= result.upper_bound + 1e-12


def test_a_rank_without_cells(mpi):
    script = """
        import firedrake as fd
        import fe_sos

        V = fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)
        assert 0 in fd.COMM_WORLD.allgather(V.mesh().cell_set.size)
        u = fd.Function(V)
        J = (u.dx(0) ** 2 + u**2 - u) * fd.dx
        for result in [
            fe_sos.minimize(J, u, bounds=2, method="moments"),
            fe_sos.minimize(J, u.assign(0), constraints=[fe_sos.Zero((u - 0.5) * fd.dx), fe_sos.Nonnegative(u)]),
            fe_sos.verify(J, u),
            fe_sos.certify(J, u.assign(0)),
            fe_sos.refine(J, u.assign(0)),
            fe_sos.continuous_bounds(J, u.assign(0), bounds=2, tolerance=1e-3),
        ]:
            assert result.lower_bound <= -0.25 and abs(result.upper_bound + 0.25) < 1e-9, result
    """
    mpi(3, script, timeout=120)


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_an_old_firedrake_is_named(monkeypatch):
    monkeypatch.setattr(fd, "DirichletBC", object)
    with pytest.raises(ImportError, match="2026.10.0 or later"):
        runpy.run_module("fe_sos.forms._functions._conditions")


@pytest.mark.filterwarnings("ignore:The minimizer touches")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("short", [0.0, 2e-16, 1e-14])
def test_an_equality_that_ends_just_outside_a_bound_gives_no_upper_bound(sign, short):
    u = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)).assign(0.9 * sign)
    bounds, either = sorted([-sign, sign * (1 - short)]), fe_sos.Zero(u * (u - sign))
    result = fe_sos.minimize(-sign * u * dx, u, bounds=bounds, constraints=either)
    assert result.lower_bound <= (0 if short else -1) <= result.upper_bound + 1e-15 and (short or result.certified)


@pytest.mark.filterwarnings("ignore:The minimizer touches")
@pytest.mark.parametrize("bounds", [(1 - 1e-14, 1 - 1e-14), (-1 + 1e-14, -1 + 1e-14)])
def test_an_equality_must_keep_both_of_two_close_bounds(bounds):
    u = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1))
    result = fe_sos.minimize(u * dx, u, bounds=bounds, constraints=fe_sos.Zero(u - round(bounds[0])))
    assert result.upper_bound == float("inf")


@pytest.mark.filterwarnings("ignore:The minimizer touches")
def test_a_prescribed_mean_with_every_value_on_a_bound_is_certified():
    mesh = fd.UnitIntervalMesh(4)
    u, (x,) = fd.Function(fd.FunctionSpace(mesh, "DG", 0)), fd.SpatialCoordinate(mesh)
    result = fe_sos.minimize(x * u * dx, u, bounds=(0, 1), constraints=fe_sos.Zero((u - 0.25) * dx))
    assert result.certified and result.lower_bound <= 1 / 32 <= result.upper_bound


@pytest.mark.filterwarnings("ignore:The minimizer touches")
def test_a_unit_vector_on_its_bound_is_certified():
    m = fd.Function(fd.VectorFunctionSpace(fd.UnitIntervalMesh(2), "CG", 1, dim=2)).assign(0.5)
    result = fe_sos.minimize(-(m[0] + 1e-9 * m[1]) * dx, m, bounds=1, constraints=fe_sos.Zero(fd.inner(m, m) - 1))
    assert result.certified and result.lower_bound <= -1 <= result.upper_bound + 1e-15
