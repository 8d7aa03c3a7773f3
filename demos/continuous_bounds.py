"""Bounds for every mesh.

Both bounds on the minimum of the undiscretized energy, against the mesh size. Saves a plot in output/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
from firedrake import *

import fe_sos


def swift_hohenberg(h):
    V = FunctionSpace(IntervalMesh(round(64 / h), -32, 32), "Hermite", 3)
    u = Function(V)
    J = ((u.dx(0).dx(0) + u) ** 2 - 0.3 * u**2 - 1.2 * u**3 + u**4 / 2) * dx
    return fe_sos.continuous_bounds(J, u, fe_sos.Clamped(V, "on_boundary"), bounds=3.0)


def two_well(h):
    V = FunctionSpace(UnitSquareMesh(round(1 / h), round(1 / h)), "CG", 2)
    u = Function(V)
    J = (0.01 * inner(grad(u), grad(u)) + (u + 1) ** 2 * (u - 2) ** 2) * dx
    return fe_sos.continuous_bounds(J, u, DirichletBC(V, 0, "on_boundary"), bounds=2.5)


studies = {
    "Swift-Hohenberg in 1D": {h: swift_hohenberg(h) for h in (4 / 3, 1, 2 / 3, 1 / 2)},
    "Two wells in 2D": {h: two_well(h) for h in (1 / 20, 1 / 25, 1 / 30, 1 / 40)},
}
for name, results in studies.items():
    for h, result in results.items():
        PETSc.Sys.Print(f"{name}, h = {h:.3f}: [{result.lower_bound:.5f}, {result.upper_bound:.5f}]")
    PETSc.Sys.Print(result.statement)

if COMM_WORLD.rank == 0:
    figure, panels = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for axes, (name, results) in zip(panels, studies.items(), strict=True):
        axes.plot(list(results), [result.upper_bound for result in results.values()], "v-", label="upper bound")
        axes.plot(list(results), [result.lower_bound for result in results.values()], "^-", label="lower bound")
        axes.set(xlabel="mesh size", ylabel="energy", title=name)
        axes.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/continuous_bounds.png", dpi=90)
