"""Two wells.

The global minimizer of a two-well energy, on a square, a disk or an ellipse.

Usage: two_well.py [square|disk|ellipse]. Saves a plot and a VTK file in output/.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from firedrake import *
from firedrake.pyplot import tripcolor

import fe_sos

shape = sys.argv[1] if len(sys.argv) > 1 and not sys.argv[1].startswith("-") else "square"
if shape == "square":
    mesh = UnitSquareMesh(20, 20)
elif shape in ("disk", "ellipse"):
    mesh = Mesh(str(Path(__file__).resolve().parent.parent / "meshes" / f"{shape}.msh"))
else:
    sys.exit(__doc__)

V = FunctionSpace(mesh, "CG", 1)
u = Function(V, name="u")
J = (0.01 * inner(grad(u), grad(u)) + (u + 1) ** 2 * (u - 2) ** 2) * dx
bc = DirichletBC(V, 0, "on_boundary")

# Newton's method stays in the well at 2, which is only a local minimum.
local = fe_sos.refine(J, u.assign(2), bc)
PETSc.Sys.Print(f"Newton's method alone: {local.upper_bound:.6f}")

result = fe_sos.minimize(J, u, bc, bounds=20.0)
PETSc.Sys.Print(result)

VTKFile(f"output/two_well_{shape}.pvd").write(u)
if mesh.comm.size == 1:  # Firedrake plots only in serial
    figure, axes = plt.subplots(figsize=(5, 4), layout="constrained")
    figure.colorbar(tripcolor(u, axes=axes), label="u", shrink=0.7)
    axes.set(aspect="equal", title=f"Least energy {result.upper_bound:.6f}, {result.status}")
    figure.savefig(f"output/two_well_{shape}.png", dpi=90)
