"""A Bose-Einstein condensate.

The ground state of a Bose-Einstein condensate in a harmonic trap with an optical lattice.

The Gross-Pitaevskii energy, among functions of norm one. Saves a plot and a VTK file in output/.
"""

import matplotlib.pyplot as plt
from firedrake import *
from firedrake.pyplot import tripcolor

import fe_sos

mesh = RectangleMesh(48, 48, 8, 8, originX=-8, originY=-8)
V = FunctionSpace(mesh, "CG", 2)
u = Function(V, name="u")
x, y = SpatialCoordinate(mesh)

trap = x**2 + y**2 + 20 * (sin(pi * x / 2) ** 2 + sin(pi * y / 2) ** 2)
J = (inner(grad(u), grad(u)) + trap * u**2 + 500 * u**4) / 2 * dx(degree=8)
norm_one = fe_sos.Zero((u**2 - 1 / 16**2) * dx(degree=8))

result = fe_sos.minimize(J, u, DirichletBC(V, 0, "on_boundary"), constraints=[norm_one])
PETSc.Sys.Print(result)  # u and -u are the two minimizers

VTKFile("output/condensate.pvd").write(u)
if mesh.comm.size == 1:  # Firedrake plots only in serial
    figure, axes = plt.subplots(figsize=(5, 4), layout="constrained")
    density = Function(V).interpolate(u**2)
    figure.colorbar(tripcolor(density, axes=axes, cmap="magma"), label="density", shrink=0.8)
    axes.set(aspect="equal", title=f"Least energy {result.upper_bound:.5f}, {result.status}")
    figure.savefig("output/condensate.png", dpi=80)
