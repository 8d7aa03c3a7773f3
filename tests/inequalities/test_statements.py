"""All of a statement is read: quadrature error, cells of every shape, and spaces of every kind."""

import json
import math

import numpy as np
import pytest
from firedrake import (
    Constant,
    DirichletBC,
    ExtrudedMesh,
    FacetNormal,
    Function,
    FunctionSpace,
    Mesh,
    RestrictedFunctionSpace,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
    assemble,
    cos,
    ds,
    dx,
    exp,
    grad,
    inner,
    sin,
    split,
    sqrt,
    tanh,
)

from fe_sos import InputError, Nonnegative
from fe_sos.inequalities import IntegralInequality, at, maximize
from fe_sos.inequalities._meshed._cells import Cells
from fe_sos.inequalities._meshed._quadrature import with_rules

PI2 = math.pi**2


def largest(w, bcs=None, potential=0, weight=1, gamma=None, **options):
    gamma = Constant(0.0) if gamma is None else gamma
    F = (inner(grad(w), grad(w)) + (potential - gamma * weight) * inner(w, w)) * dx
    return maximize(gamma, [gamma], IntegralInequality(F, w, bcs), **options)


def holds(result, truth, width=1e-6):
    return result.lower_bound <= truth <= result.upper_bound and result.gap <= width * truth


def distorted(count):
    mesh = UnitSquareMesh(count, count, quadrilateral=True)
    points = mesh.coordinates.dat.data
    points += 0.06 * np.sin(np.pi * points).prod(axis=1, keepdims=True)
    return mesh


def test_a_wall_layer_between_the_quadrature_points():
    mesh = UnitSquareMesh(8, 8)
    w, x = Function(FunctionSpace(mesh, "CG", 1)), SpatialCoordinate(mesh)[0]
    result = largest(w, potential=1000 * exp(-1000 * x))
    assert 0.7409846 <= result.upper_bound < 4 and not result.assumptions


@pytest.mark.slow
def test_smooth_data_cost_no_accuracy_and_singular_data_prove_nothing():
    mesh = UnitSquareMesh(4, 4)
    w, x = Function(FunctionSpace(mesh, "CG", 1)), SpatialCoordinate(mesh)[0]
    result = largest(w, potential=3 * exp(x), weight=exp(x))  # the constant function gives 3
    assert 3 <= result.upper_bound < 3 + 1e-7
    result = largest(w, potential=1 / x)
    assert result.upper_bound == math.inf and result.estimate > 0 and "quadrature error" in result.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("curved", [False, True])
def test_the_charge_covers_the_quadrature_error(curved):
    mesh = distorted(3) if curved else UnitSquareMesh(3, 3)
    w, (x, y) = Function(FunctionSpace(mesh, "CG", 1)), SpatialCoordinate(mesh)
    inside = tanh(40 * (x - y - 0.1)) * w * w.dx(0) + sqrt(x + 1e-3) * w.dx(1) ** 2
    for integrand, measure in ((inside, dx), (cos(150 * x) * FacetNormal(mesh)[1] * w**2, ds)):
        form, error, obstacles = with_rules(integrand * measure, w, Cells(mesh))
        for seed in range(3):
            w.dat.data[:] = np.random.default_rng(seed).normal(size=w.dat.data.shape)
            missed = assemble(form) - assemble(integrand * measure(degree=90))
            assert not obstacles and 0 < abs(missed) <= assemble(error)


MESHES = {
    "distorted quadrilaterals": lambda: distorted(4),
    "extruded interval": lambda: ExtrudedMesh(UnitIntervalMesh(3), 3),
    "hexahedra": lambda: UnitCubeMesh(2, 2, 2, hexahedral=True),
    "prisms": lambda: ExtrudedMesh(UnitSquareMesh(2, 2), 2),
    "extruded quadrilaterals": lambda: ExtrudedMesh(distorted(3), 2),
}


@pytest.mark.parametrize(
    "name", [*list(MESHES)[:1], *(pytest.param(n, marks=pytest.mark.slow) for n in list(MESHES)[1:])]
)
def test_cells_of_every_shape(name):
    mesh = MESHES[name]()
    V = FunctionSpace(mesh, "CG", 2)
    bcs = [DirichletBC(V, 0, side) for side in ["on_boundary", *(["top", "bottom"] if mesh.extruded else [])]]
    assert 1 < largest(Function(V), bcs).upper_bound / (mesh.topological_dimension * PI2) < 1.04


def test_restricted_spaces():
    mesh = UnitIntervalMesh(4)
    both, left = (RestrictedFunctionSpace(FunctionSpace(mesh, "CG", 1), boundary_set=ids) for ids in ([1, 2], [1]))
    assert holds(largest(Function(both), degree=12), PI2)
    assert holds(largest(Function(left), DirichletBC(left, 0, 1), degree=12), PI2 / 4)
    assert holds(largest(Function(both * left), degree=12), PI2 / 4)
    pair = RestrictedFunctionSpace(VectorFunctionSpace(mesh, "CG", 1, dim=2), boundary_set=["on_boundary"])
    assert holds(largest(Function(pair).sub(1), degree=12), PI2)
    # A linear q that vanishes on the left, and is at most 1.
    q = Function(RestrictedFunctionSpace(FunctionSpace(UnitIntervalMesh(1), "CG", 1), boundary_set=[1]))
    w = Function(both)
    assert holds(maximize(q * dx, [q], [IntegralInequality(w**2 * dx, w), Nonnegative(1 - q)], degree=4), 0.5)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_part_of_a_function_as_the_field(dimension):
    mesh = UnitIntervalMesh(2) if dimension == 1 else UnitSquareMesh(4, 4)
    W = FunctionSpace(mesh, "CG", 2) * VectorFunctionSpace(mesh, "CG", 2, dim=2)
    z = Function(W)
    cases = [
        (z.sub(0), [W.sub(0)]),
        (z.sub(1).sub(1), [W.sub(1).sub(1)]),
        (z.sub(1), [W.sub(1).sub(0), W.sub(1).sub(1)]),
    ]
    for w, spaces in cases[: 4 - dimension]:
        assert (
            1 <= largest(w, [DirichletBC(V, 0, "on_boundary") for V in spaces]).upper_bound / (dimension * PI2) < 1.01
        )
    with pytest.raises(InputError, match="another space"):
        largest(z.sub(1).sub(1), DirichletBC(W.sub(1).sub(0), 0, 1))
    with pytest.raises(InputError):
        largest(z.sub(0), potential=split(z)[0])


@pytest.mark.parametrize("dimension", [1, 2])
def test_functions_in_r_as_data_decision_and_parameter(dimension):
    mesh = UnitIntervalMesh(2) if dimension == 1 else UnitSquareMesh(4, 4)
    V, R = FunctionSpace(mesh, "CG", 2), FunctionSpace(mesh, "R", 0)
    w, gamma, shift, bc = Function(V), Function(R), Function(R).assign(5), DirichletBC(V, 0, "on_boundary")
    for options in ({}, {"bisect": (1, 40), "tolerance": 0.01}):
        result = largest(w, bc, shift, gamma=gamma, **options)
        assert 1 <= result.upper_bound / (dimension * PI2 + 5) < 1.01
        assert dimension == 2 or float(gamma) == result.lower_bound
    stable = IntegralInequality((inner(grad(w), grad(w)) - gamma * w**2) * dx, w, bc)
    assert 10 <= maximize(gamma + shift, [gamma], [stable, Nonnegative(shift - gamma)]).upper_bound < 10 + 1e-6


def test_a_mesh_moved_in_place():
    mesh = UnitIntervalMesh(3)
    V = FunctionSpace(mesh, "CG", 1)
    w, x, gamma = Function(V), SpatialCoordinate(mesh)[0], Constant(0.0)
    trace = IntegralInequality(w.dx(0) ** 2 * dx - gamma * (1 + x) * w**2 * ds, w, DirichletBC(V, 0, 1))
    assert holds(maximize(gamma, [gamma], trace, degree=4), 1 / 2)
    mesh.coordinates.dat.data[:] = 4 - 4 * mesh.coordinates.dat.data_ro
    assert holds(maximize(gamma, [gamma], trace, degree=4), 1 / 4)


@pytest.mark.parametrize("dimension", [1, 2])
def test_huge_powers_and_degrees_are_refused(dimension):
    mesh = UnitIntervalMesh(1) if dimension == 1 else UnitSquareMesh(1, 1)
    w, x = Function(FunctionSpace(mesh, "CG", 1)), SpatialCoordinate(mesh)[0]
    for potential in (x**10**9, x**1e9, x**900, *([(sin(x) + cos(x) + exp(x) + 1) ** 900] if dimension == 1 else [])):
        with pytest.raises(InputError, match="huge|degree|too many terms"):
            largest(w, potential=potential)
    with pytest.raises(InputError, match="huge"):
        IntegralInequality(w**2 * dx(degree=10**6), w)
    if dimension == 1:
        with pytest.raises(InputError, match="huge"):
            largest(w, at(w, 0), potential=exp(x) ** 10**6)


SCRIPT = """
import json
from firedrake import *
from fe_sos import Nonnegative, Zero
from fe_sos.inequalities import *

def largest(w, gamma, potential, decisions=(), sides=(), **options):
    F = (inner(grad(w), grad(w)) + (potential - gamma) * w**2) * dx(domain=w.function_space().mesh())
    result = maximize(gamma, [gamma, *decisions], [IntegralInequality(F, w), *sides], **options)
    result.critical_function
    return result.upper_bound

line, square = UnitIntervalMesh(1), UnitSquareMesh(1, 1, quadrilateral=True)
square.coordinates.dat.data[:] *= 1 + 0.1 * square.coordinates.dat.data_ro[:, ::-1]
assert all(0 in COMM_WORLD.allgather(mesh.cell_set.size) for mesh in (line, square))
w = Function(RestrictedFunctionSpace(FunctionSpace(line, "CG", 2), boundary_set=[1, 2]))
q, gamma = Function(FunctionSpace(line, "DG", 1)), Function(FunctionSpace(line, "R", 0))
answers = [largest(w, gamma, q, [q], [Zero(q - 2)], degree=10), assemble(q * dx), float(gamma)]
answers.append(largest(w, Constant(0.0), 2, degree=10, bisect=(1, 20), tolerance=1e-3))
u, x = Function(FunctionSpace(square, "CG", 1)), SpatialCoordinate(square)[0]
answers += [largest(u, Constant(0.0), potential) for potential in (2 + 1e-9 * exp(x), 1 / x)]
answers = COMM_WORLD.gather(answers)
if COMM_WORLD.rank == 0:
    print(json.dumps(answers))
"""


@pytest.mark.slow
def test_a_rank_without_cells(mpi):
    first, second = json.loads(mpi(2, SCRIPT, timeout=120).splitlines()[-1])
    assert first == second == pytest.approx([PI2 + 2, 2, PI2 + 2, PI2 + 2, 2, math.inf], rel=1e-3)


def test_a_restriction_does_not_hold_a_nonconforming_field_on_the_boundary():
    V = RestrictedFunctionSpace(FunctionSpace(UnitSquareMesh(2, 2), "CR", 1), boundary_set=["on_boundary"])
    u, g = Function(V), Constant(0.0)
    with pytest.raises(InputError, match="restriction"):
        maximize(g, [g], [IntegralInequality((1 - g) * u**2 * dx - u**2 * ds, u)])


def test_coordinates_with_kinks_are_refused():
    plain = UnitSquareMesh(1, 1)
    points = Function(VectorFunctionSpace(plain, "CG", 1, variant="iso")).interpolate(SpatialCoordinate(plain))
    u, g = Function(FunctionSpace(Mesh(points), "CG", 1)), Constant(0.0)
    with pytest.raises(InputError, match="kinks"):
        maximize(g, [g], [IntegralInequality((1 - g) * u**2 * dx, u)])
