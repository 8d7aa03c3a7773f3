"""The inner side in two dimensions, beside one SLEPc eigensolve on the same mesh.

Usage: thresholds_2d.py [k], for UnitSquareMesh(k, k); k is 128 by default. The peer is Firedrake's LinearEigensolver
with shift-and-invert on MUMPS. It uses the same Crouzeix-Raviart space, and for Stokes a penalty, and assembles too.
"""

import sys
from unittest.mock import patch

from harness import header, row, timed

SIZE, sys.argv[1:] = int(sys.argv[1]) if sys.argv[1:] else 128, []

import firedrake as fd  # noqa: E402
import thresholds  # noqa: E402

from fe_sos.inequalities import maximize  # noqa: E402
from fe_sos.inequalities._drive._levels import Levels  # noqa: E402

CASES = {"Laplace": lambda k: thresholds.poincare(fd.UnitSquareMesh(k, k)), "Stokes": thresholds.stokes}
SLEPC = {"eps_gen_hermitian": None, "eps_target": 0, "st_type": "sinvert", "st_pc_factor_mat_solver_type": "mumps"}


def eigensolve(mesh, name):
    V = (fd.VectorFunctionSpace if name == "Stokes" else fd.FunctionSpace)(mesh, "CR", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    A = (fd.inner(fd.grad(u), fd.grad(v)) + (1e5 * fd.div(u) * fd.div(v) if name == "Stokes" else 0)) * fd.dx
    problem = fd.LinearEigenproblem(A, fd.inner(u, v) * fd.dx, fd.DirichletBC(V, 0, "on_boundary"))
    solver = fd.LinearEigensolver(problem, 1, solver_parameters=SLEPC)
    solver.solve()
    return solver.eigenvalue(0).real


def race(name, k):
    (decision, inequality), inner, seconds = CASES[name](k), Levels.inner, []

    def timed_inner(*arguments):
        spent, answer = timed(lambda: inner(*arguments))
        seconds.append(spent)
        return answer

    with patch.object(Levels, "inner", timed_inner):
        whole, result = timed(lambda: maximize(decision, [decision], [inequality]))
    return result, sum(seconds), whole, *timed(lambda: eigensolve(fd.UnitSquareMesh(k, k), name))


header("eigenvalue", "lower bound", "SLEPc's value", "inner side, s", "both sides, s", "SLEPc, s", "inner / SLEPc")
for name in CASES:
    race(name, 48)  # compiles the kernels
    result, inner, whole, peer, value = race(name, SIZE)
    times = (f"{each:.2f}" for each in (inner, whole, peer, inner / peer))
    row(name, f"{result.lower_bound:.4f}", f"{value:.4f}", *times)
