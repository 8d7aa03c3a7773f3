"""DOF maps, Clamped and bounds."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, DirichletBC, Function, FunctionSpace, assemble, ds, dx, grad, inner
from spaces import CASES, graded

from fe_sos.forms import Ball, Clamped, DofMap, read_bounds


@pytest.mark.parametrize("name", ["cg2_triangle", "mixed_triangle", "symmetric_tensor", "hermite_supported"])
def test_write_read_and_firedrake_agree(name):
    _, u, bcs = CASES[name](0)
    dofs = DofMap(u, bcs)
    x = np.random.default_rng(0).uniform(1, 2, dofs.size)
    dofs.write(x, u)
    assert dofs.read(u) == pytest.approx(x, rel=1e-15)

    expected = Function(u.function_space()).assign(np.nan)
    for bc in dofs.conditions:
        bc.apply(expected)
    stored, expected = (
        np.concatenate([part.ravel() for part in (s.dat.data_ro for s in f.subfunctions)]) for f in (u, expected)
    )
    free = np.isnan(expected)
    assert stored[~free] == pytest.approx(expected[~free], rel=1e-12)
    assert np.array_equal(dofs.global_ids, np.flatnonzero(free))
    assert np.array_equal(dofs.ids_of(np.flatnonzero(free)), dofs.global_ids)


@pytest.mark.parametrize("name", ["hermite_clamped", "hct_red"])
def test_derivatives_are_in_physical_units(name):
    _, u, _ = CASES[name](0)
    x = fd.SpatialCoordinate(u.function_space().mesh())
    slopes = [-2.0, -3.0][: len(x)]
    u.project(100 + inner(Constant(slopes), x), solver_parameters={"ksp_type": "preonly", "pc_type": "lu"})
    per_vertex = DofMap(u, None).read(u).reshape(-1, 1 + len(x))
    assert per_vertex[:, 1:] == pytest.approx(np.tile(slopes, (len(per_vertex), 1)))


def test_clamped_beam_in_a_firedrake_solve():
    mesh = graded(fd.UnitIntervalMesh(4))
    V = FunctionSpace(mesh, "Hermite", 3)
    u, (x,) = Function(V), fd.SpatialCoordinate(mesh)
    J = (u.dx(0).dx(0) ** 2 / 2 - 24 * u) * dx
    fd.solve(fd.derivative(J, u) == 0, u, bcs=Clamped(V, "on_boundary"))
    vertices = FunctionSpace(mesh, "CG", 1)
    exact = Function(vertices).interpolate(x**2 * (1.05 - x) ** 2)
    assert Function(vertices).interpolate(u).dat.data_ro == pytest.approx(exact.dat.data_ro, abs=1e-10)


def test_clamped_fixes_the_gradient_on_its_side_of_a_subspace():
    mesh = fd.UnitIntervalMesh(3)
    V = FunctionSpace(mesh, "CG", 1) * FunctionSpace(mesh, "Hermite", 3)
    u = Function(V)
    for bc in (Clamped(V.sub(1), 1), Clamped(V.sub(1), 2).reconstruct(g=0, sub_domain=1)):
        dofs = DofMap(u, bc)
        dofs.write(np.ones(dofs.size), u)
        w = fd.split(u)[1]
        assert np.bincount(dofs.subspace).tolist() == [4, 6]
        assert [assemble((w**2 + inner(grad(w), grad(w))) * ds(side)) for side in (1, 2)] == pytest.approx([0, 2])


def test_bounds_follow_constants():
    _, u, bcs = CASES["hermite_clamped"](0)
    dofs, beta = DofMap(u, bcs), Constant(2)
    ball = Ball(beta)
    for value in (2, 3):
        beta.assign(value)
        for given in (value, beta, (-beta, beta), [-value, np.float32(value)], ball, [ball]):
            bounds = read_bounds(given, dofs)
            assert (bounds.low == -value).all() and (bounds.high == value).all()
            is_ball = given is ball or (isinstance(given, list) and given[0] is ball)
            assert (bounds.ball == (0 if is_ball else -1)).all() and bounds.radii.tolist() == [value] * is_ball


def test_bounds_on_a_mixed_space():
    _, u, bcs = CASES["mixed_triangle"](0)
    V, dofs = u.function_space(), DofMap(u, bcs)
    x, y = fd.SpatialCoordinate(V.sub(0).mesh())
    high = Function(V)
    high.sub(0).interpolate(1 + x + y)
    high.sub(1).assign(Constant([4, 5]))
    apart = Function(FunctionSpace(V.sub(0).mesh(), "CG", 1)).interpolate(1 + x + y)
    for given in ((0, high), [(0, apart), (0, Constant([4, 5]))], [(0, 1 + x + y), (0, high.sub(1))]):
        bounds = read_bounds(given, dofs)
        assert not bounds.low.any() and bounds.high == pytest.approx(dofs.read(high))

    bounds = read_bounds([2, Ball(3)], dofs)
    assert np.array_equal(bounds.ball, dofs.subspace - 1) and np.array_equal(bounds.high, 2 + dofs.subspace)


def test_constant_bounds_on_a_symmetric_tensor():
    _, u, bcs = CASES["symmetric_tensor"](0)
    dofs, limit = DofMap(u, bcs), Constant([[1, 2], [2, 3]])
    assert read_bounds(limit, dofs).high == pytest.approx(dofs.read(Function(u.function_space()).interpolate(limit)))


def test_write_uses_the_current_boundary_value():
    V = FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)
    u, value = Function(V), Constant(1)
    dofs = DofMap(u, DirichletBC(V, 2 * value, "on_boundary"))
    value.assign(3)
    dofs.write(np.array([5.0]), u)
    assert sorted(u.dat.data_ro) == [5, 6, 6]


def test_infinite_bounds():
    _, u, bcs = CASES["mixed_interval"](0)
    dofs, partly = DofMap(u, bcs), Function(u.function_space()).assign(1)
    partly.subfunctions[1].dat.data[:] = np.inf
    first, inf = dofs.subspace == 0, np.inf
    for given, low, high in [
        (None, -inf, inf),
        (inf, -inf, inf),
        ((None, 2), -inf, 2),
        ((Constant(-inf), partly), -inf, np.where(first, 1, inf)),
        ([(0, None), None], np.where(first, 0, -inf), inf),
    ]:
        bounds = read_bounds(given, dofs)
        assert (bounds.low == low).all() and (bounds.high == high).all() and bounds.finite is False
    assert read_bounds(1, dofs).finite is True
