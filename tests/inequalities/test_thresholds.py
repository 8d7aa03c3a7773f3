"""Both sides in two and three dimensions, against published values, closed forms and high-order eigenvalues."""

import json
import math

import firedrake as fd
import numpy as np
import pytest
import thresholds
from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace, div, ds, dx, grad, inner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize
from stops import stop_at_call

from fe_sos import Clamped, InputError, Nonnegative, Zero
from fe_sos.forms import MORLEY, Simplices
from fe_sos.inequalities import IntegralInequality, maximize, minimize
from fe_sos.inequalities._meshed._inner import InnerSpan
from fe_sos.inequalities._meshed._solenoidal import LOCAL_INVERSE
from fe_sos.inequalities._meshed._subdivision import Subdivision, similar_parts, split_at_centre

slow = pytest.mark.slow


def check(decision, inequality, truth, tolerance, **options):
    result = maximize(decision, [decision], [inequality], gap_tolerance=tolerance, **options)
    assert result.certified and result.status == "solved" and not result.assumptions and not result.notes
    assert float(decision) == result.lower_bound <= truth <= result.upper_bound <= (1 + tolerance) * result.lower_bound
    return result


def dense(form):
    return fd.assemble(form, mat_type="aij").petscmat[:, :]


def test_the_l_shape():
    check(*thresholds.poincare(thresholds.l_shape()), 9.639723844, 2e-3)


def test_the_stokes_eigenvalue():
    mode = check(*thresholds.stokes(4), 52.344691168, 2e-3).critical_function
    assert fd.norm(mode) == pytest.approx(1) and fd.norm(div(mode)) < 1e-9


@slow
@pytest.mark.parametrize(("conducting", "rayleigh"), [(False, 2585.0187), (True, 5011.7135)])
def test_convection_in_a_square(conducting, rayleigh):
    check(*thresholds.convection(8, conducting=conducting), math.sqrt(rayleigh), 0.99e-3)


@slow
def test_convection_in_a_cube():
    check(*thresholds.convection(3, 3), math.sqrt(3389), math.sqrt(1.2) - 1)


@slow
def test_a_clamped_plate():
    u, gamma = Function(FunctionSpace(fd.UnitSquareMesh(4, 4), "HCT-red", 3)), Constant(0.0)
    plate = IntegralInequality((div(grad(u)) ** 2 - gamma * u**2) * dx, u, Clamped(u.function_space(), "on_boundary"))
    check(gamma, plate, 1294.93398, 0.02)  # Wieners, "Bounds for the N lowest eigenvalues of fourth-order ..."


@slow
def test_the_symmetric_gradient_with_free_slip_and_without():
    v, gamma = Function(V := VectorFunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 2)), Constant(0.0)
    F = (2 * inner(fd.sym(grad(v)), fd.sym(grad(v))) - gamma * inner(v, v)) * dx
    check(gamma, IntegralInequality(F, v, [DirichletBC(V, 0, "on_boundary"), Zero(div(v))]), 52.344691168, 0.02)
    slip = [DirichletBC(V.sub(0), 0, (1, 2)), DirichletBC(V.sub(1), 0, (3, 4)), Zero(div(v))]
    F = (inner(grad(v), grad(v)) - gamma * inner(v, v)) * dx
    check(gamma, IntegralInequality(F, v, slip), 2 * math.pi**2, 0.01)


@slow
@pytest.mark.parametrize("robin", [1.0, -0.5])
def test_a_robin_condition_on_a_periodic_mesh(robin):
    u, gamma = Function(FunctionSpace(fd.PeriodicUnitSquareMesh(4, 4, direction="x"), "CG", 1)), Constant(0.0)
    F = (inner(grad(u), grad(u)) - gamma * u**2) * dx + Constant(robin) * u**2 * ds(4)
    root = optimize.brentq(lambda k: k * math.cos(k) + robin * math.sin(k), 0.1, 3)
    check(gamma, IntegralInequality(F, u, DirichletBC(u.function_space(), 0, 3)), root**2, 2e-3)


@slow
def test_a_smooth_weight_and_a_marked_layer():
    mesh = fd.UnitSquareMesh(4, 4)
    x, _ = fd.SpatialCoordinate(mesh)
    right = Function(FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(x > 0.5, 1, 0))
    mesh = fd.RelabeledMesh(mesh, [right], [7])
    u, gamma = Function(V := FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    plain = inner(grad(u), grad(u)) - gamma * u**2
    weighted = fd.exp(2 * fd.SpatialCoordinate(mesh)[0]) * plain * dx
    check(gamma, IntegralInequality(weighted, u, DirichletBC(V, 0, "on_boundary")), 2 * math.pi**2 + 1, 5e-3)
    layers = plain * dx + 9 * inner(grad(u), grad(u)) * dx(7)
    root = optimize.brentq(lambda k: 1 / math.tan(k / 2) + 10**0.5 / math.tan(k / 2 / 10**0.5), 4, 6.2)
    check(gamma, IntegralInequality(layers, u, DirichletBC(V, 0, (1, 2))), root**2, 5e-3)


@slow
def test_several_decisions_and_a_bisection():
    u = Function(V := FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 2))
    a, b, c = Constant(0.0), Constant(0.0), Constant(0.0)
    walls = DirichletBC(V, 0, "on_boundary")
    stable = IntegralInequality((a * u.dx(0) ** 2 + b * u.dx(1) ** 2 - c * u**2) * dx, u, walls)
    sides = [Zero(3 * c - 1), Nonnegative(b - 0.01), Nonnegative(a - 0.001)]
    result = minimize(a + 2 * b, [a, b, c], [stable, *sides], gap_tolerance=0.01)
    assert result.certified and result.lower_bound <= 1 / (3 * math.pi**2) + 0.01 <= result.upper_bound
    assert (float(a) + float(b)) * math.pi**2 >= float(c) == pytest.approx(1 / 3)

    stable = IntegralInequality((inner(grad(u), grad(u)) - a**2 * u**2) * dx, u, walls)
    result = maximize(a, [a], [stable], bisect=(1, 9))
    assert 4.3 < float(a) == result.lower_bound <= 2**0.5 * math.pi <= result.upper_bound < 4.45


def test_a_coarse_mesh_says_how_fine_it_must_be():
    u, gamma = Function(FunctionSpace(fd.RectangleMesh(2, 2, 1, 20), "CG", 1)), Constant(7.0)
    F = (inner(grad(u), grad(u)) - gamma * u**2) * dx
    stable = IntegralInequality(F, u, DirichletBC(u.function_space(), 0, "on_boundary"))
    result = maximize(gamma, [gamma], [stable])
    assert result.status == "outer bound" and float(gamma) == 7 and "Cut each edge into 8 parts" in result.hint
    check(gamma, stable, math.pi**2 * (1 + 1 / 400), 0.2)


def test_strong_damping_on_half_of_a_coarse_mesh():
    mesh = fd.UnitSquareMesh(8, 8)
    u, gamma = Function(V := FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    damping = Function(FunctionSpace(mesh, "DG", 0)).interpolate(
        fd.conditional(fd.SpatialCoordinate(mesh)[0] > 0.5, 1e4, 0)
    )
    F = (inner(grad(u), grad(u)) + (damping - gamma) * u**2) * dx
    result = maximize(gamma, [gamma], [IntegralInequality(F, u, DirichletBC(V, 0, (1, 2)))])
    truth = optimize.brentq(lambda k: k / math.tan(k / 2) + (1e4 - k**2) ** 0.5, 4, 6.28) ** 2
    assert 0.7 * truth < result.lower_bound <= truth <= result.upper_bound


def test_a_form_without_an_inner_side_keeps_the_outer_one():
    u, gamma = Function(FunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 1)), Constant(7.0)
    walls = DirichletBC(u.function_space(), 0, "on_boundary")
    result = maximize(
        gamma, [gamma], [IntegralInequality((u.dx(0) ** 2 - gamma * u**2) * dx, u, walls)], gap_tolerance=0.1
    )
    assert result.lower_bound == -math.inf and math.pi**2 <= result.upper_bound < 12 and float(gamma) == 7
    assert "highest derivatives is not positive definite" in result.hint


def scalar(mesh, name="CG", degree=1):
    u, gamma = Function(V := FunctionSpace(mesh, name, degree)), Constant(0.0)
    return V, u, gamma, (inner(grad(u), grad(u)) - gamma * u**2) * dx


def outer_only(gamma, inequality, truth, reason, **options):
    result = maximize(gamma, [gamma], [inequality], **options)
    assert result.lower_bound == -math.inf and truth <= result.upper_bound < 2 * truth and reason in result.hint


@slow
@pytest.mark.parametrize("name", ["R", "DG"])
def test_data_of_degree_zero_are_carried_to_finer_meshes(name):
    V, u, gamma, F = scalar(mesh := fd.UnitSquareMesh(4, 4))
    F += Function(FunctionSpace(mesh, name, 0)).assign(2) * u**2 * dx
    check(gamma, IntegralInequality(F, u, DirichletBC(V, 0, "on_boundary")), 2 * math.pi**2 + 2, 0.02)


@slow
def test_data_on_facets_keep_the_outer_side():
    _, u, gamma, F = scalar(mesh := fd.UnitSquareMesh(4, 4))
    F += Function(FunctionSpace(mesh, "HDivT", 0)).assign(1) * u**2 * ds
    outer_only(gamma, IntegralInequality(F, u), 3.414105951, "no values throughout a cell", gap_tolerance=0.01)


@slow
@pytest.mark.parametrize(("named", "held", "truth"), [(1, "on_boundary", 2), ("on_boundary", 1, 1 / 4)])
@pytest.mark.parametrize("is_component", [False, True])
def test_a_condition_whose_nodes_were_replaced(named, held, truth, is_component):
    V, u, gamma, F = scalar(mesh := fd.UnitSquareMesh(4, 4))
    if is_component:
        V = (part := Function(VectorFunctionSpace(mesh, "CG", 1)).sub(1)).function_space()
        F, u = fd.replace(F, {u: part}), part
    bc = DirichletBC(V, 0, named)
    bc.nodes = DirichletBC(V, 0, held).nodes
    outer_only(gamma, IntegralInequality(F, u, bc), truth * math.pi**2, "nodes of its own", gap_tolerance=0.01)


@slow
def test_a_clamped_slope_stays_out_of_a_boundary_term():
    V, u, gamma, F = scalar(fd.UnitSquareMesh(2, 2), "HCT-red", 3)
    stable = IntegralInequality(F - Constant(0.1) * u.dx(0) ** 2 * ds(1), u, Clamped(V, "on_boundary"))
    outer_only(gamma, stable, 2 * math.pi**2, "boundary term has derivatives", gap_tolerance=0.01)


@slow
def test_a_plate_whose_sides_differ_is_not_refined():
    V, u, gamma, _ = scalar(fd.UnitSquareMesh(4, 4), "HCT-red", 3)
    F = (inner(grad(grad(u)), grad(grad(u))) - gamma * u**2) * dx
    result = maximize(gamma, [gamma], [IntegralInequality(F, u, DirichletBC(V, 0, "on_boundary"))], gap_tolerance=0.01)
    assert result.lower_bound < 4 * math.pi**4 and result.upper_bound > 1294.93 and "Use Clamped" in result.hint


@slow
def test_overlapping_empty_and_unnamed_subdomains():
    mesh = fd.UnitSquareMesh(4, 4)
    everything = Function(FunctionSpace(mesh, "DG", 0)).assign(1)
    V, u, gamma, F = scalar(fd.RelabeledMesh(mesh, [everything, everything], [1, 2]))
    stable = IntegralInequality(F + u**2 * dx(1) + 2 * u**2 * dx(2), u, DirichletBC(V, 0, "on_boundary"))
    check(gamma, stable, 2 * math.pi**2 + 3, 0.01)

    V, u, gamma, F = scalar(mesh)
    walls, left = DirichletBC(V, 0, "on_boundary"), fd.SubDomainData(fd.SpatialCoordinate(mesh)[0] < 0.5)
    check(gamma, IntegralInequality(F + u**2 * dx(7), u, walls), 2 * math.pi**2, 0.01)
    result = maximize(gamma, [gamma], [IntegralInequality(F + u**2 * dx(subdomain_data=left), u, walls)])
    assert 17 < result.lower_bound < 2 * math.pi**2 + 0.5 < result.upper_bound


@slow
def test_a_period_of_two_cells_is_not_subdivided():
    V, u, gamma, F = scalar(fd.PeriodicUnitSquareMesh(2, 4, direction="x"))
    result = maximize(gamma, [gamma], [IntegralInequality(F, u, DirichletBC(V, 0, "on_boundary"))], gap_tolerance=1e-3)
    assert result.lower_bound <= math.pi**2 <= result.upper_bound and "three cells across a period" in result.hint


@slow
def test_a_mixed_space_of_one_part_and_a_mesh_of_one_cell():
    V, u, gamma, F = scalar(fd.UnitSquareMesh(4, 4))
    w = Function(W := fd.MixedFunctionSpace([V]))
    stable = IntegralInequality(fd.replace(F, {u: w[0]}), w, DirichletBC(W.sub(0), 0, "on_boundary"))
    check(gamma, stable, 2 * math.pi**2, 0.01)
    V, u, gamma, F = scalar(fd.UnitTriangleMesh(), "CG", 3)
    outer_only(gamma, IntegralInequality(F, u, DirichletBC(V, 0, "on_boundary")), 5 * math.pi**2, "too coarse")


@slow
def test_a_constant_critical_field():
    _, u, gamma, F = scalar(fd.UnitSquareMesh(4, 4))
    check(gamma, IntegralInequality(F + 5 * u**2 * dx, u), 5, 1e-6)
    result = maximize(gamma, [gamma], [IntegralInequality(F, u)], gap_tolerance=0.01)
    assert -1e-6 < result.lower_bound <= 0 <= result.upper_bound and "no longer narrow" in result.hint


@slow
def test_refinement_goes_on_when_the_cutting_planes_run_away():
    V, u, gamma, F = scalar(mesh := fd.UnitSquareMesh(4, 4))
    F += 2 * u * u.dx(0) * dx - fd.FacetNormal(mesh)[0] * u**2 * ds
    check(gamma, IntegralInequality(F, u, DirichletBC(V, 0, (3, 4))), math.pi**2, 0.02)


def test_other_conditions_are_refused():
    v = Function(VectorFunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 2))
    for condition in (v[0].dx(0), div(v) - 1, v[0].dx(0) + 2 * v[1].dx(1), v[0].dx(0) + v[0].dx(1), div(v) * dx, v):
        with pytest.raises(InputError, match=r"Zero\(div\(v\)\)"):
            IntegralInequality(inner(grad(v), grad(v)) * dx, v, Zero(condition))


@slow
@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_the_inner_side_stays_below_a_high_order_eigenvalue(seed):
    random, mesh = np.random.default_rng(seed), fd.UnitSquareMesh(5, 5)
    points = mesh.coordinates.dat.data
    points[:] = (points + random.uniform(-0.04, 0.04, points.shape)) @ (np.eye(2) + random.uniform(-0.4, 0.4, (2, 2)))
    data = Function(VectorFunctionSpace(mesh, "CG", 1, dim=7))
    data.dat.data[:] = random.uniform(-1, 1, 7) + random.choice([0, 0.2]) * random.uniform(-1, 1, data.dat.data.shape)
    a, b, c, d, e, f, g = data

    def energy(w):
        leading = (
            (2 + a) * inner(grad(w[0]), grad(w[0])) + inner(grad(w[1]), grad(w[1])) + b / 2 * w[0].dx(0) * w[1].dx(1)
        )
        return (leading + 3 * c * w[0] * w[1].dx(0) + 9 * d * w[0] * w[1] + 9 * e * w[1] ** 2) * dx + (
            f * w[0] ** 2 + g * w[0] * w[1]
        ) * ds(2)

    def conditions(V):
        return [DirichletBC(V.sub(0), 0, 1), DirichletBC(V.sub(1), 0, (3, 4))]

    w, gamma = Function(VectorFunctionSpace(mesh, "CG", 2)), Constant(0.0)
    stable = IntegralInequality(energy(w) - gamma * inner(w, w) * dx, w, conditions(w.function_space()))
    result = maximize(gamma, [gamma], [stable])

    w, free = Function(V := VectorFunctionSpace(mesh, "CG", 4)), Function(V).assign(1)
    for bc in conditions(V):
        bc.zero(free)
    kept = np.ix_(*[np.flatnonzero(free.dat.data_ro.ravel())] * 2)
    A, M = (dense(fd.derivative(fd.derivative(form, w), w))[kept] for form in (energy(w), inner(w, w) * dx))
    least = linalg.eigh(A, M, eigvals_only=True, subset_by_index=[0, 0])[0]
    assert least - 20 < result.lower_bound <= least <= result.upper_bound + 1e-9


@slow
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_interpolation_constants(dimension):
    """Polynomials of high degree come close to each cell's best constant, from below."""
    random, sharpest = np.random.default_rng(0), 0.0
    shapes = [np.tril(np.ones((dimension + 1, dimension)), -1), np.eye(dimension + 1, dimension, -1)]
    for corners in [*shapes, *random.uniform(0, 1, (12, dimension + 1, dimension))]:
        mesh = thresholds.mesh_of_cells(corners, [list(range(dimension + 1))])
        V, cells = FunctionSpace(mesh, "CG", 7 - dimension), Simplices(mesh)
        u, v, facets = fd.TrialFunction(V), fd.TestFunction(V), fd.TestFunction(FunctionSpace(mesh, "HDivT", 0))

        def best(conditions, stiffness, u=u, v=v):
            null = linalg.null_space(conditions)
            pair = [null.T @ dense(form) @ null for form in (u * v * dx, stiffness * dx)]
            return linalg.eigh(*pair, eigvals_only=True)[-1] ** 0.5

        ratio = best(dense(u * facets * ds), inner(grad(u), grad(v))) / cells.reach[0]
        sharpest = max(sharpest, ratio)
        if dimension == 2:
            slopes = dense(inner(grad(u), fd.FacetNormal(mesh)) * facets * ds)
            vertices = V.cell_node_list[0, sum(V.finat_element.entity_dofs()[0].values(), [])]
            conditions = np.vstack([slopes, np.eye(V.dim())[vertices]])
            assert best(conditions, inner(grad(grad(u)), grad(grad(v)))) <= MORLEY * cells.diameters[0] ** 2
    assert 0.6 < sharpest <= 1


@slow
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_inverse_of_the_divergence_on_a_split_cell(dimension):
    cell = thresholds.mesh_of_cells(np.eye(dimension + 1, dimension, -1), [list(range(dimension + 1))])
    mesh = Subdivision(Simplices(cell), split_at_centre(dimension), [], []).mesh
    V, Q = VectorFunctionSpace(mesh, "CG", 3), FunctionSpace(mesh, "DG", 2)
    z, free, q = fd.TrialFunction(V), Function(V).assign(1), fd.TestFunction(Q)
    DirichletBC(V, 0, "on_boundary").zero(free)
    kept = np.flatnonzero(free.dat.data_ro.ravel())
    K, B = dense(inner(grad(z), grad(fd.TestFunction(V))) * dx)[np.ix_(kept, kept)], dense(div(z) * q * dx)[:, kept]
    values = linalg.eigh(B @ np.linalg.solve(K, B.T), dense(fd.TrialFunction(Q) * q * dx), eigvals_only=True)
    assert abs(values[0]) < 1e-10 and 0.7 * LOCAL_INVERSE[dimension] < values[1] ** -0.5 <= LOCAL_INVERSE[dimension]


@slow
@pytest.mark.parametrize("dimension", [2, 3])
def test_subdivision_keeps_data_marks_and_shapes(dimension):
    mesh = fd.UnitSquareMesh(2, 2) if dimension == 2 else fd.UnitCubeMesh(2, 2, 2)
    mesh.coordinates.dat.data[:] *= 3
    x, cells = fd.SpatialCoordinate(mesh), Simplices(mesh)
    f = Function(FunctionSpace(mesh, "DG", 2)).interpolate(fd.sin(x[0]) * x[1])
    fine = Subdivision(cells, similar_parts(dimension, 3), [cells.marked_facets(4)], [])
    carried = fine.carry(f)
    assert fd.assemble(carried**2 * dx) == pytest.approx(fd.assemble(f**2 * dx), rel=1e-12)
    assert fd.assemble(carried * ds(1)) == pytest.approx(fd.assemble(f * ds(4)), rel=1e-12)
    assert 3 * Simplices(fine.mesh).reach == pytest.approx(cells.reach[0])


@slow
def test_three_ranks_of_which_one_has_no_cell(mpi):
    script = """
        import json
        import thresholds
        from firedrake import PETSc
        from fe_sos.inequalities import maximize

        gamma, stable = thresholds.stokes(1)
        result = maximize(gamma, [gamma], [stable], gap_tolerance=0.02)
        assert result.certified and float(gamma) == result.lower_bound
        PETSc.Sys.Print(json.dumps([result.lower_bound, result.upper_bound]))
    """
    lower, upper = json.loads(mpi(3, script).splitlines()[-1])
    assert lower <= 52.344691168 <= upper


@pytest.mark.parametrize("stop", ["time limit", "interrupted"])
@pytest.mark.parametrize("proofs", [1, pytest.param(2, marks=slow), pytest.param(3, marks=slow)])
def test_a_stop_within_the_inner_side_leaves_a_true_bracket(stop, proofs, monkeypatch):
    gamma, inequality = thresholds.poincare(fd.UnitSquareMesh(4, 4))
    stop_at_call(monkeypatch, stop, InnerSpan, "proves", proofs)
    result = maximize(gamma, [gamma], [inequality], gap_tolerance=1e-5, time_limit=1e3)
    assert result.status == stop and result.notes and not result.certified
    assert result.lower_bound <= 2 * math.pi**2 <= result.upper_bound < math.inf
    assert float(gamma) == (result.lower_bound if result.feasible else 0) and (result.feasible or proofs == 1)
