"""Stability problems with published thresholds. Each builder returns the decision and its inequality."""

from firedrake import (
    COMM_WORLD,
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    Mesh,
    UnitCubeMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
    div,
    dx,
    grad,
    inner,
    split,
)
from firedrake.mesh import plex_from_cell_list

from fe_sos import Zero
from fe_sos.inequalities import IntegralInequality


def mesh_of_cells(points, cells):
    return Mesh(plex_from_cell_list(len(points[0]), cells, points, COMM_WORLD))


def l_shape():
    points = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1], [0, 2], [1, 2]]
    return mesh_of_cells(points, [[0, 1, 4], [0, 4, 3], [1, 2, 4], [2, 5, 4], [3, 4, 6], [4, 7, 6]])


def poincare(mesh):
    u, gamma = Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    F = (inner(grad(u), grad(u)) - gamma * u**2) * dx
    return gamma, IntegralInequality(F, u, DirichletBC(u.function_space(), 0, "on_boundary"))


def stokes(k):
    v, gamma = Function(VectorFunctionSpace(UnitSquareMesh(k, k), "CG", 2)), Constant(0.0)
    F = (inner(grad(v), grad(v)) - gamma * inner(v, v)) * dx
    return gamma, IntegralInequality(F, v, [DirichletBC(v.function_space(), 0, "on_boundary"), Zero(div(v))])


def convection(k, dimension=2, conducting=False):
    """The decision is the root of the Rayleigh number."""
    mesh = UnitSquareMesh(k, k) if dimension == 2 else UnitCubeMesh(k, k, k)
    W = VectorFunctionSpace(mesh, "CG", 2) * FunctionSpace(mesh, "CG", 2)
    w, R = Function(W), Constant(0.0)
    v, T = split(w)
    F = (inner(grad(v), grad(v)) + inner(grad(T), grad(T)) - 2 * R * v[dimension - 1] * T) * dx
    fixed = "on_boundary" if conducting else (2 * dimension - 1, 2 * dimension)
    bcs = [DirichletBC(W.sub(0), 0, "on_boundary"), DirichletBC(W.sub(1), 0, fixed), Zero(div(v))]
    return R, IntegralInequality(F, w, bcs)
