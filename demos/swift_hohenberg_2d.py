"""Swift-Hohenberg patterns in 2D.

The Swift-Hohenberg energy on a rectangle: a global minimizer on a coarse mesh, then Newton on a finer one.

Usage: swift_hohenberg_2d.py [n], for 4 n^2 triangles; n is 5 by default. Saves a plot and a VTK file in output/.
"""

import sys

import matplotlib.pyplot as plt
from firedrake import *
from firedrake.pyplot import tripcolor

import fe_sos


def problem(n):
    V = FunctionSpace(RectangleMesh(2 * n, n, 24, 12), "HCT-red", 3)
    u = Function(V)
    J = ((div(grad(u)) + u) ** 2 - 0.3 * u**2 - 1.2 * u**3 + u**4 / 2) * dx
    return J, u, fe_sos.Clamped(V, "on_boundary")


n = int(sys.argv[1]) if len(sys.argv) > 1 and sys.argv[1].isdigit() else 5
J, u, bc = problem(n)
# The ball holds the nine values and derivatives of each triangle.
result = fe_sos.minimize(J, u, bc, bounds=fe_sos.Ball(4.0), verbose=True)
PETSc.Sys.Print(result)

J_fine, u_fine, bc_fine = problem(3 * n)
fine = fe_sos.refine(J_fine, u_fine, bc_fine, start=u)
PETSc.Sys.Print(f"On a mesh three times as fine: {fine.upper_bound:.4f}")

patterns = [Function(FunctionSpace(f.function_space().mesh(), "CG", 3), name="u").interpolate(f) for f in (u, u_fine)]
VTKFile("output/swift_hohenberg_2d.pvd").write(patterns[1])
if COMM_WORLD.size == 1:  # Firedrake plots only in serial
    figure, panels = plt.subplots(1, 2, figsize=(9, 2.6), layout="constrained")
    for axes, pattern, found in zip(panels, patterns, (result, fine), strict=True):
        figure.colorbar(tripcolor(pattern, axes=axes), shrink=0.8)
        axes.set(aspect="equal", title=f"Energy {found.upper_bound:.4f}, {found.status}")
    figure.savefig("output/swift_hohenberg_2d.png", dpi=90)
