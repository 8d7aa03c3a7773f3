"""Energies from applications, each as a function of the mesh size, with a good and a bad start."""

from dataclasses import dataclass, field

import firedrake as fd
from firedrake import DirichletBC, Function, FunctionSpace, VectorFunctionSpace, as_vector, dx, grad

import fe_sos


@dataclass
class Case:
    """Newton's method leads from ``good`` to the minimizer. ``bad`` lies in another well, or far from the only one."""

    J: object
    u: object
    bcs: list
    good: object
    bad: object
    bounds: object = None
    constraints: list = field(default_factory=list)

    def start(self, expression):
        self.u.interpolate(fd.Constant(expression) if isinstance(expression, float) else expression)
        for bc in self.bcs:
            bc.apply(self.u)
        return self

    def minimize(self, **options):
        return fe_sos.minimize(self.J, self.u, self.bcs, self.bounds, constraints=self.constraints, **options)

    def verify(self, **options):
        return fe_sos.verify(self.J, self.u, self.bcs, self.bounds, self.constraints, **options)


def square(a):
    return fd.inner(a, a)


def unit_box(k, dimension=2):
    return fd.UnitSquareMesh(k, k) if dimension == 2 else fd.UnitCubeMesh(k, k, k)


def on_boundary(u, value):
    return [DirichletBC(u.function_space(), value, "on_boundary")]


def two_well(k, degree=1, dimension=2):
    u = Function(FunctionSpace(unit_box(k, dimension), "CG", degree))
    J = (0.01 * square(grad(u)) + (u + 1) ** 2 * (u - 2) ** 2) * dx(degree=4 * degree)
    return Case(J, u, on_boundary(u, 0), -1.0, 2.0)


def square_well(k, eps, degree=1):
    V = VectorFunctionSpace(unit_box(k), "CG", degree)
    q = Function(V)
    x, y = (fd.min_value(1, fd.min_value(t, 1 - t) / (3 * eps)) for t in fd.SpatialCoordinate(V.mesh()))
    J = (square(grad(q)) + (square(q) - 1) ** 2 / eps**2) * dx(degree=4 * degree)
    bcs = [DirichletBC(V, as_vector([x, 0]), (3, 4)), DirichletBC(V, as_vector([-y, 0]), (1, 2))]
    turn = fd.pi * (2 * fd.SpatialCoordinate(V.mesh())[1])  # the rotated state
    return Case(J, q, bcs, as_vector([0, 1]), as_vector([fd.cos(turn), fd.sin(turn)]))


def condensate(k, beta=200):
    mesh = fd.RectangleMesh(k, k, 8, 8, originX=-8, originY=-8)
    u, X = Function(FunctionSpace(mesh, "CG", 2)), fd.SpatialCoordinate(mesh)
    J = (square(grad(u)) + square(X) * u**2 + beta * u**4) / 2 * dx(degree=8)
    cloud = fd.exp(-square(X) / 8) / (2 * fd.sqrt(fd.pi))
    return Case(J, u, on_boundary(u, 0), cloud, X[0] * cloud, None, [fe_sos.Zero((u**2 - 1 / 256) * dx(degree=8))])


def elastica(n, load=5):
    angle = Function(FunctionSpace(fd.UnitIntervalMesh(n), "CG", 1))
    J = (angle.dx(0) ** 2 / 2 + load**2 * fd.cos(angle) + angle / 2) * dx(degree=5)
    return Case(J, angle, on_boundary(angle, 0), -2.0, 2.0, 4.0)


def flory_huggins(k):
    u = Function(FunctionSpace(unit_box(k), "CG", 1))
    entropy = (1 + u) * fd.ln(1 + u) + (1 - u) * fd.ln(1 - u)
    J = (0.002 * square(grad(u)) + 0.35 * entropy - u**2 / 2 - 0.01 * u) * dx(degree=4)
    return Case(J, u, on_boundary(u, 0.1), 0.7, -0.7, 0.999)


def bratu(k):
    u = Function(FunctionSpace(unit_box(k), "CG", 1))
    return Case((square(grad(u)) / 2 - 3 * fd.exp(u)) * dx(degree=4), u, on_boundary(u, 0), 0.0, 2.0, 2.0)


def minimal_surface(k):
    u = Function(FunctionSpace(unit_box(k), "CG", 1))
    x, y = fd.SpatialCoordinate(u.function_space().mesh())
    edge = 0.3 * fd.sin(2 * fd.pi * x) + y**2 / 2
    return Case(fd.sqrt(1 + square(grad(u))) * dx(degree=1), u, on_boundary(u, edge), edge, -2.0, 2.0)


def stretched_block(k, degree=1, dimension=2):
    u = Function(VectorFunctionSpace(unit_box(k, dimension), "CG", degree))
    X, F = fd.SpatialCoordinate(u.function_space().mesh()), fd.Identity(dimension) + grad(u)
    E = (F.T * F - fd.Identity(dimension)) / 2
    edge = 0.3 * X + as_vector([0.2 * X[1] ** 2] + [0] * (dimension - 1))
    J = (fd.tr(E) ** 2 / 2 + square(E) + 2 * u[1]) * dx(degree=max(1, 4 * degree - 4))
    return Case(J, u, on_boundary(u, edge), edge, -2 * X)


def rubber(k):
    u = Function(VectorFunctionSpace(unit_box(k), "CG", 2))
    X, F = fd.SpatialCoordinate(u.function_space().mesh()), fd.Identity(2) + grad(u)
    edge = as_vector([0.4 * X[0] + 0.2 * X[1] ** 2, -0.1 * X[1]])
    J = ((square(F) - 2) / 2 - fd.ln(fd.det(F)) + (fd.det(F) - 1) ** 2 + u[1]) * dx(degree=4)
    return Case(J, u, on_boundary(u, edge), edge, -2 * X)


def magnet(k):
    m = Function(VectorFunctionSpace(unit_box(k), "CG", 1, dim=3))
    x, y = fd.SpatialCoordinate(m.function_space().mesh())
    edge = as_vector([x - 0.5, y - 0.5, 0.2])
    edge = edge / fd.sqrt(square(edge))
    J = (square(grad(m)) / 2 - 5 * m[2] ** 2 - 3 * m[0] - m[2]) * dx
    return Case(J, m, on_boundary(m, edge), edge, as_vector([0, 0, -1]), None, [fe_sos.Zero(square(m) - 1)])


def allen_cahn(k, eps):
    u = Function(FunctionSpace(unit_box(k), "CG", 1))
    front = fd.tanh((fd.SpatialCoordinate(u.function_space().mesh())[0] - 0.5) / eps)
    J = (eps / 2 * square(grad(u)) + (u**2 - 1) ** 2 / (4 * eps)) * dx
    return Case(J, u, on_boundary(u, front), front, -front, 1.5)


def vortex(k, eps):
    mesh = fd.RectangleMesh(k, k, 1, 1, originX=-1, originY=-1)
    u, X = Function(VectorFunctionSpace(mesh, "CG", 1)), fd.SpatialCoordinate(mesh)
    J = (square(grad(u)) / 2 + (square(u) - 1) ** 2 / (4 * eps**2)) * dx
    core = X / fd.sqrt(square(X) + eps**2)
    return Case(J, u, on_boundary(u, X / fd.sqrt(square(X) + 1e-30)), core, -core, 1.5)
