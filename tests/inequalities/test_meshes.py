"""Two and three dimensions, and MPI."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    Mesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitDiskMesh,
    UnitSquareMesh,
    assemble,
    conditional,
    div,
    ds,
    dx,
    grad,
    inner,
)
from scipy.special import jn_zeros

from fe_sos import InputError, Nonnegative
from fe_sos.inequalities import IntegralInequality, at, maximize, minimize

PI2 = math.pi**2


def poincare(mesh, gamma, measure=dx):
    w = Function(FunctionSpace(mesh, "CG", 1))
    F = (inner(grad(w), grad(w)) - gamma * w**2) * measure
    return IntegralInequality(F, w, DirichletBC(w.function_space(), 0, "on_boundary"))


@pytest.mark.parametrize(
    ("meshes", "truth"),
    [
        (lambda level: UnitSquareMesh(4 * 2**level, 4 * 2**level), 2 * PI2),
        (lambda level: UnitDiskMesh(level + 2), jn_zeros(0, 1)[0] ** 2),
    ],
    ids=["square", "disk"],
)
def test_poincare_constant_converges_from_above(meshes, truth):
    gamma = Constant(3.0)
    results = [maximize(gamma, [gamma], [poincare(meshes(level), gamma)]) for level in range(3)]
    errors = np.array([result.upper_bound for result in results]) / truth - 1
    assert (errors > 0).all() and errors[-1] < 0.01 and (errors[:-1] / errors[1:] > 3.5).all()
    last = results[-1]
    if last.feasible:
        assert last.status == "bracketed" and 0.9 * truth < float(gamma) == last.lower_bound <= truth
    else:
        assert last.lower_bound == -math.inf and last.status == "outer bound" and float(gamma) == 3.0
        assert "not straight triangles" in last.hint
    u = last.critical_function
    assert assemble(inner(grad(u), grad(u)) * dx) == pytest.approx(last.upper_bound, rel=1e-7)
    assert last.outer_decisions[0] == pytest.approx(last.upper_bound, rel=1e-7)


def test_a_gmsh_disk_with_a_rule_that_is_too_low():
    gamma, mesh = Constant(0.0), Mesh(str(Path(__file__).parents[2] / "meshes" / "disk.msh"))
    radius = np.linalg.norm(mesh.coordinates.dat.data_ro, axis=1).max()
    bounds = [maximize(gamma, [gamma], poincare(mesh, gamma, measure)).upper_bound for measure in (dx, dx(degree=0))]
    assert bounds[0] == pytest.approx(bounds[1], rel=1e-9)
    assert 1 < bounds[0] * (radius / jn_zeros(0, 1)[0]) ** 2 < 1.05


@pytest.mark.slow
def test_cube():
    gamma = Constant(0.0)
    assert 1 < maximize(gamma, [gamma], poincare(UnitCubeMesh(8, 8, 8), gamma)).upper_bound / (3 * PI2) < 1.08


def test_several_inequalities_and_decisions():
    mesh, gamma, a = UnitSquareMesh(8, 8), Constant(0.0), Constant([0.0, 0.0])
    least = maximize(gamma, [gamma], poincare(mesh, gamma)).upper_bound
    constraints = [poincare(mesh, a[0] + 2 * a[1]), poincare(mesh, 2 * a[0] + a[1]), Nonnegative(a)]
    assert maximize(a[0] + a[1], [a], constraints).upper_bound == pytest.approx(2 * least / 3, rel=1e-7)
    assert minimize(None, [gamma], [poincare(mesh, gamma), Nonnegative(gamma - 21)]).status == "infeasible"


def test_what_would_give_a_false_bound_is_refused():
    mesh, gamma = UnitSquareMesh(2, 2), Constant(1.0)
    w, rough = Function(FunctionSpace(mesh, "CG", 2)), Function(FunctionSpace(mesh, "CR", 1))
    linear, plate = Function(FunctionSpace(mesh, "CG", 1)), Function(FunctionSpace(mesh, "Morley", 2))
    broken = Function(FunctionSpace(mesh, "DG", 1))
    F = (inner(grad(w), grad(w)) - gamma * w**2) * dx
    cases = {
        "lack across cells": (inner(grad(rough), grad(rough)) * dx - gamma * rough**2 * dx, rough, None),
        "order 2": (F + div(grad(w)) ** 2 * dx, w, None),
        "of order 2": (div(grad(linear)) ** 2 * dx + (1 - gamma) * linear**2 * dx, linear, None),
        "Morley lack": (div(grad(plate)) ** 2 * dx - gamma * plate**2 * dx, plate, None),
        "zero on ds": (broken**2 * dx - gamma * broken**2 * ds, broken, DirichletBC(broken.function_space(), 0, 1)),
        "kink or jump": (F + conditional(SpatialCoordinate(mesh)[0] < 0.3, 1, 0) * w**2 * dx, w, None),
        "must be quadratic": (F + w * dx, w, None),
        "needs an interval": (F + at(w, 0) ** 2 * dx, w, None),
        "not affine": (F + gamma**2 * w**2 * dx, w, None),
        "not homogeneous": (F, w, DirichletBC(w.function_space(), 1, 1)),
        "must be DirichletBCs": (F, w, at(w, 0)),
    }
    for message, arguments in cases.items():
        with pytest.raises(InputError, match=message):
            maximize(gamma, [gamma], IntegralInequality(*arguments))


SCRIPT = """
import json
from firedrake import *
from fe_sos import InputError, Nonnegative
from fe_sos.inequalities import *

gamma, w = Constant(0.0), Function(FunctionSpace(UnitSquareMesh(8, 8), "CG", 1))
F = (inner(grad(w), grad(w)) - gamma * w**2) * dx
square = maximize(gamma, [gamma], IntegralInequality(F, w, DirichletBC(w.function_space(), 0, "on_boundary")))
u = square.critical_function
energy = assemble(inner(grad(u), grad(u)) * dx)

mesh = UnitIntervalMesh(4)
w, q = Function(FunctionSpace(mesh, "CG", 1)), Function(FunctionSpace(UnitIntervalMesh(1), "DG", 2))
F = (w.dx(0) ** 2 - q * w**2) * dx(domain=mesh)
bc = DirichletBC(w.function_space(), 0, "on_boundary")
line = maximize(gamma, [gamma, q], [IntegralInequality(F, w, bc), Nonnegative(q - gamma)], degree=10)
assert line.critical_function.function_space().mesh() is mesh
assert abs(q.dat.data_ro - pi**2).max(initial=0) < 1e-4
try:
    maximize(gamma, [gamma], IntegralInequality(F, w, DirichletBC(w.function_space(), Function(w).assign(1), 1)))
except InputError:
    answers = COMM_WORLD.gather([square.upper_bound, energy, line.lower_bound, line.upper_bound, float(gamma)])
if COMM_WORLD.rank == 0:
    print(json.dumps(answers))
"""


@pytest.mark.slow
def test_two_ranks_agree_with_one(mpi):
    first, second = json.loads(mpi(2, SCRIPT, timeout=300).splitlines()[-1])
    gamma = Constant(0.0)
    serial = maximize(gamma, [gamma], poincare(UnitSquareMesh(8, 8), gamma)).upper_bound
    assert first == second and first[:2] == pytest.approx([serial, serial], rel=1e-7)
    assert first[4] == first[2] <= PI2 <= first[3] < first[2] + 1e-6
