"""The papers' model problems, with energies as (J, u, bcs), and a multistart that shares no code with fe_sos."""

from types import SimpleNamespace

import firedrake as fd
import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, div, dx, grad, inner
from scipy import optimize

import fe_sos
from fe_sos.scm import ParametricLMI, RankOne


def two_well(k, wells=(-1.0, 2.0), factor=1.0, **mesh_options):
    V = FunctionSpace(fd.UnitSquareMesh(k, k, **mesh_options), "CG", 1)
    u = Function(V)
    a, b = map(Constant, wells)
    J = Constant(factor) * (0.01 * inner(grad(u), grad(u)) + (u - a) ** 2 * (u - b) ** 2) * dx
    return J, u, DirichletBC(V, 0, "on_boundary")


def swift_hohenberg(V):
    u = Function(V)
    return ((div(grad(u)) + u) ** 2 - 0.3 * u**2 - 1.2 * u**3 + u**4 / 2) * dx, u, fe_sos.Clamped(V, "on_boundary")


def swift_hohenberg_1d(h, half_length=32):
    mesh = fd.IntervalMesh(round(2 * half_length / h), -half_length, half_length)
    return swift_hohenberg(FunctionSpace(mesh, "Hermite", 3))


def swift_hohenberg_2d(n):
    """On 4 n^2 triangles."""
    return swift_hohenberg(FunctionSpace(fd.RectangleMesh(2 * n, n, 24, 12), "HCT-red", 3))


def stabilization(cells):
    """O'Connor's example, with the reaction in the lower left quarter and the control in the upper right one."""
    mesh = fd.UnitSquareMesh(cells, cells)
    V = FunctionSpace(mesh, "CG", 1)
    u, v, (s, t) = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
    mu, x, rho = Constant(0.0), Constant(0.0), 0.01
    stiffness = inner(grad(u), grad(v)) * dx
    reaction = fd.conditional(fd.And(s < 0.5, t < 0.5), 1, 0) * u * v * dx
    output = fd.conditional(fd.And(s > 0.5, t > 0.5), 1, 0) * v * dx
    terms = [(1 - rho) * stiffness - (mu + rho) * reaction, (x, RankOne(output))]
    lmi = ParametricLMI(terms, stiffness + reaction, parameters=[mu], variables=[x])
    return SimpleNamespace(lmi=lmi, mu=mu, x=x, rho=rho, stiffness=stiffness, reaction=reaction, output=output)


class Assembled:
    """A form and its gradient as functions of the stored DOFs, for SciPy. Serial."""

    def __init__(self, form, u):
        self.form, self.u, self.derivative = form, u, fd.derivative(form, u)

    def value(self, x):
        with self.u.dat.vec_wo as vector:
            vector.array[:] = x
        return float(fd.assemble(self.form))

    def both(self, x):
        value = self.value(x)
        return value, stored(fd.assemble(self.derivative))


def stored(function):
    with function.dat.vec_ro as vector:
        return vector.array_r.copy()


def stored_limits(u, bcs, low, high):
    """A box on the stored DOFs, closed where a boundary condition acts."""
    sides = []
    for limit in (low, high):
        side = Function(u.function_space())
        for part in side.subfunctions:
            part.dat.data[:] = limit
        for bc in [] if bcs is None else bcs if isinstance(bcs, list | tuple) else [bcs]:
            bc.apply(side)
        sides.append(stored(side))
    return np.minimum(*sides), np.maximum(*sides)  # a projected boundary value differs in its last digits


def multistart(J, u, bcs, low, high, starts=4, seed=0, iterations=200):
    """The least energy that L-BFGS-B finds from random points of the box, and its stored DOFs."""
    energy, generator = Assembled(J, u), np.random.default_rng(seed)
    least, most = stored_limits(u, bcs, low, high)
    limits, options = optimize.Bounds(least, most), {"maxiter": iterations, "ftol": 1e-13, "gtol": 1e-9}
    runs = [
        optimize.minimize(energy.both, generator.uniform(least, most), jac=True, bounds=limits, options=options)
        for _ in range(starts)
    ]
    best = min(runs, key=lambda run: run.fun)
    return best.fun, best.x
