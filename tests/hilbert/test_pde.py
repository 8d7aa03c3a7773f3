"""The PDE functional, against closed forms and ordinary Firedrake solves."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import ds, dx, grad, inner
from hilbert import oracles

from fe_sos import InputError
from fe_sos.hilbert import Control, PDEQuadratic, PointwiseBounds, branch_and_lift


def poisson(mesh, degree=1):
    V = fd.FunctionSpace(mesh, "CG", degree)
    y, u, v = fd.Function(V), fd.Function(fd.FunctionSpace(mesh, "DG", 0)), fd.TestFunction(V)
    return y, u, v, inner(grad(y), grad(v)) * dx, fd.DirichletBC(V, 0, "on_boundary")


def test_closed_form_and_the_functions_are_written():
    # F = -(int y^2) is least for u = 2, where y = s (1 - s) is in the space.
    mesh = fd.UnitIntervalMesh(4)
    y, u, v, stiffness, bc = poisson(mesh, 2)
    functional = PDEQuadratic(-(y**2) * dx, stiffness - u * v * dx, y, u, bc)
    assert not y.dat.data_ro.any()
    result = branch_and_lift(functional, PointwiseBounds(-1, 2), 1e-4, max_boxes=30)
    assert result.status == "solved" and result.lower_bound <= -1 / 30 <= result.upper_bound
    assert u.dat.data_ro == pytest.approx(2) and fd.assemble(y * dx) == pytest.approx(1 / 6)


def test_nonconvex_cost_against_a_multistart():
    mesh, cells = fd.UnitIntervalMesh(8), 160
    y, u, v, stiffness, _ = poisson(mesh)
    (s,) = fd.SpatialCoordinate(mesh)
    bc = fd.DirichletBC(y.function_space(), 0.01, "on_boundary")
    cost, bounds = (40 * y**2 - y.dx(0) ** 2 + (s - 0.5) * y) * dx, PointwiseBounds(-1, 0.5)
    result = branch_and_lift(PDEQuadratic(cost, stiffness - u * v * dx, y, u, bc), bounds, 1e-3, max_boxes=30)

    # In one dimension the nodal values are those of the exact solution, which Green's function gives.
    nodes, middles = np.linspace(0, 1, 9)[:, None], (np.arange(cells) + 0.5) / cells
    green = np.minimum(nodes, middles) * (1 - np.maximum(nodes, middles)) / cells
    differences, sums = np.diff(np.eye(9), axis=0), np.abs(np.diff(np.eye(9), axis=0))
    mass = (sums.T @ sums / 4 + differences.T @ differences / 12) / 8
    matrix, vector, rest = 40 * mass - 8 * differences.T @ differences, mass @ (nodes[:, 0] - 0.5), np.full(9, 0.01)
    found = oracles.multistart(green.T @ matrix @ green, (2 * matrix @ rest + vector) @ green, bounds, 1 / cells, 12)
    found += rest @ matrix @ rest + vector @ rest
    assert result.status == "solved" and result.lower_bound <= found
    assert result.upper_bound == pytest.approx(found, abs=1e-5)
    assert result.upper_bound == pytest.approx(fd.assemble(cost), abs=1e-9)


@pytest.mark.parametrize(("place", "axis"), [("domain", 1), ("boundary", 0)])
def test_values_in_two_dimensions(place, axis):
    # A polynomial of high degree can be integrated exactly, and the panels must lose nothing of its load.
    mesh = fd.RectangleMesh(3, 3, 1, 1)
    y, u, v, stiffness, _ = poisson(mesh)
    point = fd.SpatialCoordinate(mesh)
    measure, weight = (dx, 1 + point[0]) if place == "domain" else (ds(3), 1)
    cost, bc = (y - point[1]) ** 2 * dx, fd.DirichletBC(y.function_space(), 1, 4)
    functional = PDEQuadratic(cost, stiffness - weight * u * v * measure(degree=1), y, u, bc, axis)
    x = Control([0, 1], [[1, -2, 3, 5, -7, 4, 9, -8]])
    fd.solve(stiffness - weight * x(point[axis]) * v * measure(degree=10) == 0, y, bc)
    assert 0 <= functional.value(x) - fd.assemble(cost) < 1e-9
    assert functional.interval == (0, 1)


def test_the_forms_keep_their_own_quadrature():
    # Their derivatives lack the terms of the highest degree, and would get coarser rules.
    mesh = fd.UnitIntervalMesh(3)
    left = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(
        fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.4, 1, 0)
    )
    mesh = fd.RelabeledMesh(mesh, [left], [7])
    y, u, v, _, bc = poisson(mesh)
    (s,) = fd.SpatialCoordinate(mesh)
    cost = (y - 9 * fd.sin(9 * s)) ** 2 * dx + s**8 * dx(7)
    residual = (fd.exp(4 * s) * y.dx(0) * v.dx(0) - fd.sin(s) * v - u * v) * dx
    value = PDEQuadratic(cost, residual, y, u, bc).value(Control([0, 1], [2]))
    u.assign(2)
    fd.solve(residual == 0, y, bc, solver_parameters={"snes_rtol": 1e-13, "snes_stol": 0})
    assert 0 <= value - fd.assemble(cost) < 1e-9


def test_each_equation_of_a_system_keeps_its_own_quadrature():
    mesh = fd.UnitIntervalMesh(3)
    V, (s,) = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    y, u, (v, w) = fd.Function(V * V), fd.Function(V), fd.TestFunctions(V * V)
    residual = ((y[0] - s**8 - u) * v + (y[1] - y[0] - fd.exp(9 * s)) * w) * dx
    value = PDEQuadratic(y[1] * dx, residual, y, u).value(Control([0, 1], [0]))
    fd.solve(residual == 0, y)
    assert value == pytest.approx(fd.assemble(y[1] * dx), rel=1e-9)


def test_a_float_exponent_beside_the_control():
    mesh = fd.UnitIntervalMesh(2)
    y, u, v, stiffness, bc = poisson(mesh)
    (s,), x = fd.SpatialCoordinate(mesh), Control([0, 1], [[0] * 7 + [1]])
    # The state is a multiple of the hat function, whose stiffness is 4 and whose integral is 1 / 2.
    points, weights = oracles.gauss([0, 0.5, 1])
    exact = weights @ (points**7 * x(points) * (1 - abs(2 * points - 1))) / 8
    assert 0 <= PDEQuadratic(y * dx, stiffness - s**7.0 * u * v * dx, y, u, bc).value(x) - exact < 1e-12


def test_a_control_interpolates_into_a_function():
    mesh = fd.UnitIntervalMesh(10)
    space, (s,) = fd.FunctionSpace(mesh, "DG", 1), fd.SpatialCoordinate(mesh)
    x = Control([0.1, 0.33, 0.61, 0.9], [[1, 0, 0], [-1, 2, 3], [0, 0, 0]])
    points = fd.Function(space).interpolate(s).dat.data_ro
    assert fd.Function(space).interpolate(x(s)).dat.data_ro == pytest.approx(x(points))
    with pytest.raises(InputError, match="takes a scalar"):
        x(fd.SpatialCoordinate(mesh))


def test_refusals():
    mesh = fd.UnitIntervalMesh(4)
    y, u, v, stiffness, bc = poisson(mesh)
    (s,), y.dat.data[:] = fd.SpatialCoordinate(mesh), 7
    good = {"cost": y**2 * dx, "residual": stiffness - u * v * dx, "state": y, "control": u, "bcs": bc}
    rough = fd.Function(y.function_space())
    for changes, message in [
        ({"cost": y**4 * dx}, "degree at most two"),
        ({"cost": abs(y) * dx}, "degree at most two"),
        ({"cost": (y**2 + u**2) * dx}, "depends on the control"),
        ({"cost": y * v * dx}, "without test"),
        ({"residual": stiffness - u * y * v * dx}, "must be linear"),
        ({"residual": stiffness - fd.conditional(u > 0, 1, 0) * v * dx}, "must be linear"),
        ({"residual": stiffness}, "does not depend on the control"),
        ({"residual": stiffness - fd.sin(s) * u * v * dx}, "polynomial on each cell"),
        ({"residual": stiffness - rough.dx(0) * v * dx, "control": rough}, "differentiates the control"),
        ({"residual": stiffness - u * v * ds}, "only a point value"),
        ({"cost": y**2 * dx(subdomain_data=mesh.cell_set)}, "subdomain_data"),
        ({"bcs": None}, "singular"),
        ({"axis": 1}, "axis must be"),
        ({"control": fd.Constant(1)}, "two firedrake.Functions"),
    ]:
        with pytest.raises(InputError, match=message):
            PDEQuadratic(**good | changes)
    assert (y.dat.data_ro == 7).all()


def test_a_control_among_the_components_of_a_boundary_value():
    mesh = fd.UnitIntervalMesh(2)
    V, u = fd.VectorFunctionSpace(mesh, "CG", 1, dim=2), fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    y, v = fd.Function(V), fd.TestFunction(V)
    with pytest.raises(InputError, match="boundary value depends on the control"):
        PDEQuadratic(y[0] * dx, (inner(grad(y), grad(v)) - u * v[0]) * dx, y, u, fd.DirichletBC(V, (u, 0), 1))


@pytest.mark.parametrize(("cells", "message"), [(None, "do not lie in layers"), (1001, "at most 2000")])
def test_unsuitable_meshes(cells, message):
    y, u, v, stiffness, bc = poisson(
        fd.UnitIntervalMesh(cells) if cells else fd.UnitSquareMesh(2, 2, diagonal="crossed")
    )
    with pytest.raises(InputError, match=message):
        PDEQuadratic(y**2 * dx, stiffness - u * v * dx, y, u, bc)


@pytest.mark.slow
def test_two_ranks(mpi):
    script = """
        import firedrake as fd
        import pytest
        from fe_sos import InputError
        from fe_sos.hilbert import PDEQuadratic, PointwiseBounds, branch_and_lift
        from hilbert.test_pde import poisson

        mesh = fd.UnitIntervalMesh(4)
        y, u, v, stiffness, bc = poisson(mesh, 2)
        functional = PDEQuadratic(-(y**2) * fd.dx, stiffness - u * v * fd.dx, y, u, bc)
        result = branch_and_lift(functional, PointwiseBounds(-1, 2), 1e-4, max_boxes=30)
        assert result.status == "solved" and result.lower_bound <= -1 / 30 <= result.upper_bound
        assert fd.assemble(y * fd.dx) == pytest.approx(1 / 6)
        stopped = branch_and_lift(functional, PointwiseBounds(-1, 2), 1e-4, monitor=lambda _: mesh.comm.rank == 1)
        assert stopped.status == "stopped"
        with pytest.raises(InputError, match="tolerance"):
            branch_and_lift(functional, PointwiseBounds(-1, 2), mesh.comm.rank)
        with pytest.raises(InputError, match="singular"):
            PDEQuadratic(y**2 * fd.dx, stiffness - u * v * fd.dx, y, u)

        y, u, v, stiffness, bc = poisson(fd.UnitIntervalMesh(1), 2)  # one rank has no cell
        assert 0 in mesh.comm.allgather(y.function_space().mesh().cell_set.size)
        functional = PDEQuadratic(-(y**2) * fd.dx, stiffness - u * v * fd.dx, y, u, bc)
        result = branch_and_lift(functional, PointwiseBounds(-1, 2), gap_tolerance=1e-3)
        assert result.certified and result.lower_bound <= -1 / 30 <= result.upper_bound
        assert fd.assemble(y * fd.dx) == pytest.approx(1 / 6) and fd.assemble(u * fd.dx) == pytest.approx(2)
        fd.PETSc.Sys.Print("agreed")
    """
    assert "agreed" in mpi(2, script, timeout=110)
