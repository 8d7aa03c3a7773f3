"""Swift-Hohenberg patterns in 1D.

The pattern of least Swift-Hohenberg energy on an interval, among very many local minimizers.

Saves a plot and a VTK file in output/.
"""

import matplotlib.pyplot as plt
from firedrake import *
from firedrake.pyplot import plot

import fe_sos


def problem(cells):
    V = FunctionSpace(IntervalMesh(cells, -32, 32), "Hermite", 3)
    u = Function(V)
    J = ((u.dx(0).dx(0) + u) ** 2 - 0.3 * u**2 - 1.2 * u**3 + u**4 / 2) * dx
    return J, u, fe_sos.Clamped(V, "on_boundary")


J, u, bc = problem(64)
for order in (2, 3):  # the lowest order leaves a gap, and the next one closes it
    result = fe_sos.minimize(J, u, bc, bounds=2.0, order=order)
    PETSc.Sys.Print(result)

J_fine, u_fine, bc_fine = problem(512)
fine = fe_sos.refine(J_fine, u_fine, bc_fine, start=u)
PETSc.Sys.Print(f"On a mesh eight times as fine: {fine.upper_bound:.6f}")

mesh = u_fine.function_space().mesh()
pattern = Function(FunctionSpace(mesh, "CG", 1), name="u").interpolate(u_fine)
VTKFile("output/swift_hohenberg_1d.pvd").write(pattern)
if mesh.comm.size == 1:  # Firedrake plots only in serial
    figure, axes = plt.subplots(figsize=(7, 2.6), layout="constrained")
    plot(pattern, axes=axes)
    axes.set(xlabel="x", ylabel="u", title=f"Energy {fine.upper_bound:.6f}")
    figure.savefig("output/swift_hohenberg_1d.png", dpi=90)
