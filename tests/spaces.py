"""Small nonconvex quartic energies on every supported kind of space, cell and boundary condition.

``CASES[name](seed)`` returns ``(J, u, bcs)``. The seed changes only the values of Constants and Functions, so all seeds
of a case share their compiled kernels. No cell has more than 10 DOFs.
"""

import firedrake as fd
import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, div, dot, ds, dx, grad, inner

from fe_sos.forms import Clamped

CASES = {}


def case(build):
    """Register a function of `draw`, where ``draw(low, high)`` is a seeded Constant."""

    def seeded(seed):
        generator = np.random.default_rng(seed)
        return build(lambda low, high: Constant(generator.uniform(low, high)))

    CASES[build.__name__] = seeded
    return build


def two_well(u, draw):
    return draw(0.01, 0.1) * inner(grad(u), grad(u)) + (u + draw(0.5, 1.2)) ** 2 * (u - draw(0.5, 1.2)) ** 2


def ginzburg_landau(u, draw):
    first = u[(0,) * len(u.ufl_shape)]
    return draw(0.01, 0.1) * inner(grad(u), grad(u)) + (inner(u, u) - draw(0.5, 1.2)) ** 2 + draw(0.1, 0.5) * first


def swift_hohenberg(u, draw):
    return (div(grad(u)) + u) ** 2 - draw(0.2, 0.6) * u**2 - draw(0.8, 1.4) * u**3 + u**4 / 2


def graded(mesh):
    """The mesh with cells of unequal sizes."""
    x = mesh.coordinates.dat.data
    x *= 1 + 0.05 * x
    return mesh


def scalar_two_well(mesh, family, degree, boundary, draw):
    V = FunctionSpace(mesh, family, degree)
    u = Function(V)
    return two_well(u, draw) * dx, u, None if boundary is None else DirichletBC(V, draw(-0.5, 0.5), boundary)


@case
def cg1_interval(draw):
    return scalar_two_well(fd.UnitIntervalMesh(5), "CG", 1, "on_boundary", draw)


@case
def cg3_interval(draw):
    return scalar_two_well(graded(fd.IntervalMesh(3, 2.0)), "CG", 3, 1, draw)


@case
def cg1_triangle(draw):
    return scalar_two_well(fd.UnitSquareMesh(3, 3), "CG", 1, "on_boundary", draw)


@case
def cg2_triangle(draw):
    mesh = fd.UnitSquareMesh(2, 1)
    V = FunctionSpace(mesh, "CG", 2)
    u, (x, y) = Function(V), fd.SpatialCoordinate(mesh)
    return two_well(u, draw) * dx, u, [DirichletBC(V, draw(0.1, 0.5) * fd.sin(3 * x + y), (1, 3)), Clamped(V, 2)]


@case
def cg1_quadrilateral(draw):
    mesh = fd.UnitSquareMesh(2, 2, quadrilateral=True)
    x = mesh.coordinates.dat.data
    x[:, 0] *= 1 + 0.3 * x[:, 1]  # not parallelograms, so the quadrature is inexact
    J, u, bcs = scalar_two_well(mesh, "CG", 1, 1, draw)
    return J + draw(0.1, 0.5) * u**4 * ds(2), u, bcs


@case
def cg2_quadrilateral(draw):
    return scalar_two_well(fd.UnitSquareMesh(2, 2, quadrilateral=True), "CG", 2, "on_boundary", draw)


@case
def cg1_tetrahedron(draw):
    J, u, bcs = scalar_two_well(fd.UnitCubeMesh(1, 1, 1), "CG", 1, 5, draw)
    return J + draw(-0.5, 0.5) * u**3 * ds((2, 6)), u, bcs


@case
def vector(draw):
    V = fd.VectorFunctionSpace(fd.UnitSquareMesh(2, 1), "CG", 1)
    u = Function(V)
    bcs = [DirichletBC(V, fd.as_vector([draw(0, 0.5), 0]), 1), DirichletBC(V.sub(1), draw(-0.5, 0), 2)]
    return ginzburg_landau(u, draw) * dx, u, bcs


@case
def elasticity(draw):
    mesh = fd.UnitSquareMesh(2, 1)
    V = fd.VectorFunctionSpace(mesh, "CG", 1)
    u = Function(V)
    F = fd.Identity(2) + grad(u)
    strain = F.T * F - fd.Identity(2)
    J = (inner(strain, strain) + draw(0.5, 1) * (fd.det(F) - 1) ** 2) * dx
    return J + draw(0.1, 0.5) * dot(u, fd.FacetNormal(mesh)) * ds(2), u, Clamped(V, 1)


@case
def tensor(draw):
    V = fd.TensorFunctionSpace(fd.UnitIntervalMesh(2), "CG", 1, shape=(2, 2))
    u = Function(V)
    J = (ginzburg_landau(u, draw) + draw(0.1, 0.5) * u[0, 1] * u[1, 1]) * dx
    return J, u, DirichletBC(V, Constant([[0.1, 0.2], [0.3, 0.4]]), "on_boundary")


@case
def symmetric_tensor(draw):
    V = fd.TensorFunctionSpace(fd.UnitSquareMesh(2, 1), "CG", 1, symmetry=True)
    u = Function(V)
    J = (ginzburg_landau(u, draw) + draw(0.1, 0.5) * fd.tr(u * u * u)) * dx
    return J, u, DirichletBC(V, Constant([[0.1, 0.2], [0.2, 0.4]]), (1, 2))


@case
def mixed_interval(draw):
    mesh = fd.UnitIntervalMesh(3)
    V = FunctionSpace(mesh, "CG", 2) * FunctionSpace(mesh, "DG", 0)
    u = Function(V)
    a, b = fd.split(u)
    J = (two_well(a, draw) + (b**2 - 1) ** 2 + draw(0.1, 0.5) * a.dx(0) * b) * dx
    return J, u, DirichletBC(V.sub(0), draw(-0.5, 0.5), "on_boundary")


@case
def mixed_triangle(draw):
    mesh = fd.UnitSquareMesh(2, 1)
    V = FunctionSpace(mesh, "CG", 1) * fd.VectorFunctionSpace(mesh, "CG", 1)
    u = Function(V)
    p, v = fd.split(u)
    J = (two_well(p, draw) + ginzburg_landau(v, draw) + draw(0.1, 0.5) * p * div(v)) * dx
    bcs = [
        DirichletBC(V.sub(0), draw(-0.5, 0.5), (1, 2)),
        Clamped(V.sub(1), 1),
        DirichletBC(V.sub(1).sub(0), draw(-0.5, 0.5), 2),
    ]
    return J, u, bcs


@case
def hermite_clamped(draw):
    V = FunctionSpace(graded(fd.IntervalMesh(4, 8.0)), "Hermite", 3)
    u = Function(V)
    return swift_hohenberg(u, draw) * dx, u, Clamped(V, "on_boundary")


@case
def hermite_supported(draw):
    V = FunctionSpace(fd.IntervalMesh(3, 6.0), "Hermite", 3)
    u = Function(V)
    return swift_hohenberg(u, draw) * dx + draw(0.1, 0.5) * u.dx(0) ** 2 * ds, u, DirichletBC(V, draw(-0.5, 0.5), 1)


@case
def hct_red(draw):
    V = FunctionSpace(graded(fd.RectangleMesh(3, 2, 6.0, 4.0)), "HCT-red", 3)
    u = Function(V)
    return swift_hohenberg(u, draw) * dx, u, Clamped(V, "on_boundary")


@case
def periodic_interval(draw):
    return scalar_two_well(fd.PeriodicUnitIntervalMesh(4), "CG", 1, None, draw)


@case
def periodic_strip(draw):
    return scalar_two_well(fd.PeriodicRectangleMesh(3, 2, 1.0, 1.0, direction="x"), "CG", 1, "on_boundary", draw)


@case
def periodic_cell(draw):
    """A single cell, which holds the DOF of its two ends twice."""
    ends = Function(fd.VectorFunctionSpace(fd.PeriodicUnitIntervalMesh(1), "DG", 1, variant="equispaced"))
    ends.dat.data_with_halos.reshape(-1, 2)[:] = [0, 1]  # Firedrake's own coordinates put both at the same point
    return scalar_two_well(fd.Mesh(ends), "CG", 2, None, draw)


@case
def subdomains(draw):
    mesh = fd.UnitSquareMesh(2, 2)
    x, y = fd.SpatialCoordinate(mesh)
    cells = FunctionSpace(mesh, "DG", 0)
    marks = [Function(cells).interpolate(fd.conditional(side < 0.5, 1, 0)) for side in (x, y)]
    mesh = fd.RelabeledMesh(mesh, marks, [7, 8])  # the two overlap, and leave a quarter unmarked
    u = Function(FunctionSpace(mesh, "CG", 1))
    J = two_well(u, draw) * dx + draw(-1, 1) * u**3 * dx(7) + draw(-1, 1) * u * dx((7, 8))
    return J + draw(0, 1) * u**2 * ds + draw(-1, 1) * u * ds((1, 4)), u, None


@case
def coefficients(draw):
    mesh = fd.UnitSquareMesh(2, 2)
    V = FunctionSpace(mesh, "CG", 1)
    u, (x, y) = Function(V), fd.SpatialCoordinate(mesh)
    f = Function(FunctionSpace(mesh, "CG", 2)).interpolate(1 + draw(0, 1) * x * y)
    wells = fd.conditional(x < 0.4, (u**2 - f) ** 2, u**4 + fd.sqrt(x - 0.4) * u)
    stiffness = fd.as_matrix([[1 + x, 0.2], [0.2, fd.exp(y)]])
    J = (draw(0.01, 0.1) * dot(stiffness * grad(u), grad(u)) + wells / f + fd.cos(5 * y) * dot(grad(f), grad(u))) * dx
    return J + f * dx(degree=1), u, DirichletBC(V, Function(V).interpolate(draw(-0.5, 0.5) * y), 1)


@case
def quadrature(draw):
    V = FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1)
    u = Function(V)
    J = two_well(u, draw) * dx(scheme="KMV", degree=1) + draw(0, 1) * u**4 * dx(degree=2)
    return J + draw(-1, 1) * u**3 * ds(degree=1), u, DirichletBC(V, 0, 3)


@case
def discontinuous(draw):
    J, u, bcs = scalar_two_well(fd.UnitSquareMesh(2, 1), "DG", 1, None, draw)
    return J + draw(0.5, 1) * u**2 * ds, u, bcs


@case
def crouzeix_raviart(draw):
    J, u, bcs = scalar_two_well(fd.UnitSquareMesh(2, 2), "CR", 1, (1, 3), draw)
    return J + draw(0.5, 1) * u**2 * ds(2), u, bcs
