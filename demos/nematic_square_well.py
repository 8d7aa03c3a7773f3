"""A liquid crystal in a square well.

A nematic liquid crystal in a square well: which of its stable states has the least energy?

The reduced Landau-de Gennes model, with tangent anchoring. Saves a plot and a VTK file in output/.
"""

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *

import fe_sos

eps = 0.05
mesh = UnitSquareMesh(64, 64)
V = VectorFunctionSpace(mesh, "CG", 1)
q = Function(V, name="q")  # the order times (cos 2a, sin 2a), where a is the molecules' angle
x, y = SpatialCoordinate(mesh)
ramp_x, ramp_y = (min_value(1, min_value(t, 1 - t) / (3 * eps)) for t in (x, y))  # no order in the corners

J = (inner(grad(q), grad(q)) + (inner(q, q) - 1) ** 2 / eps**2) * dx(degree=4)
bcs = [DirichletBC(V, as_vector([ramp_x, 0]), (3, 4)), DirichletBC(V, as_vector([-ramp_y, 0]), (1, 2))]

# From molecules that turn by half a circle, Newton's method finds the rotated state. It is stable, but not the best.
q.interpolate(as_vector([cos(2 * pi * y), sin(2 * pi * y)]))
solve(derivative(J, q) == 0, q, bcs, solver_parameters={"snes_linesearch_type": "bt"})
rotated, verdict = q.copy(deepcopy=True), fe_sos.verify(J, q, bcs)
PETSc.Sys.Print(verdict)

result = fe_sos.minimize(J, q, bcs)
PETSc.Sys.Print(result)

VTKFile("output/nematic_square_well.pvd").write(q)
if mesh.comm.size == 1:
    figure, panels = plt.subplots(1, 2, figsize=(8.6, 4), layout="constrained")
    titles = f"Newton: {verdict.upper_bound:.4f}", f"fe_sos: {result.upper_bound:.4f}, {result.status}"
    points = mesh.coordinates.dat.data_ro
    shown = (np.round(64 * points) % 4 == 0).all(axis=1)
    for axes, state, title in zip(panels, (rotated, q), titles, strict=True):
        values = state.dat.data_ro
        order = axes.tripcolor(*points.T, np.hypot(*values.T), shading="gouraud", cmap="YlGnBu_r", vmin=0, vmax=1.1)
        angle = np.arctan2(values[shown, 1], values[shown, 0]) / 2
        rods = {"pivot": "middle", "headwidth": 1, "headlength": 0, "headaxislength": 0, "scale": 22}
        axes.quiver(*points[shown].T, np.cos(angle), np.sin(angle), **rods)
        axes.set(aspect="equal", title=title, xticks=[], yticks=[])
    figure.colorbar(order, label="order", shrink=0.8)
    figure.savefig("output/nematic_square_well.png", dpi=80)
