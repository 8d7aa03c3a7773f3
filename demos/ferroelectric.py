"""Four ground states of a ferroelectric.

The ground states of a tetragonal ferroelectric film: four variants of the polarization, with equal energy.

The Landau-Devonshire energy has wells along the crystal's axes. The film is uniform in its plane and has a dead layer,
where the polarization vanishes, at the bottom and the top. Saves a plot and a VTK file in output/.
"""

import matplotlib.pyplot as plt
from firedrake import *

import fe_sos

mesh = UnitIntervalMesh(24)  # across the film
V = VectorFunctionSpace(mesh, "CG", 1, dim=2)
P = Function(V, name="polarization")
landau = -2 * inner(P, P) + P[0] ** 4 + P[1] ** 4 + 4 * P[0] ** 2 * P[1] ** 2
J = (0.01 * inner(grad(P), grad(P)) + landau) * dx

result = fe_sos.certify(J, P, DirichletBC(V, 0, "on_boundary"), bounds=2.0)
PETSc.Sys.Print(result)

states = [state.copy(deepcopy=True) for state in result.minimizers]
for number, state in enumerate(states):
    state.rename(f"state {number}")
VTKFile("output/ferroelectric.pvd").write(*states)

depth = mesh.coordinates.dat.data_ro
order = depth.argsort()
figure, panels = plt.subplots(1, len(states), figsize=(9, 2.4), sharey=True, squeeze=False, layout="constrained")
for axes, state in zip(panels[0], states, strict=True):
    axes.plot(depth[order], state.dat.data_ro[order], label=["$P_1$", "$P_2$"])
    axes.set(xlabel="depth")
panels[0, 0].legend()
figure.suptitle(f"{len(states)} global minimizers of energy {result.upper_bound:.6f}")
figure.savefig("output/ferroelectric.png", dpi=90)
