"""A twisted elastic block.

An elastic block, twisted by its ends and pulled outwards on its sides: has no deformation less energy?

A St Venant-Kirchhoff material, whose energy is not convex. Saves a plot and a VTK file in output/.
"""

import matplotlib.pyplot as plt
from firedrake import *
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

import fe_sos

mesh = BoxMesh(18, 6, 6, 3, 1, 1)
V = VectorFunctionSpace(mesh, "CG", 1)
u = Function(V, name="displacement")
x, y, z = SpatialCoordinate(mesh)

F = Identity(3) + grad(u)
E = (F.T * F - Identity(3)) / 2
density = 0.1 * tr(E) ** 2 + inner(E, E)
J = (density + 0.3 * u[2]) * dx(degree=1) - 0.6 * dot(u, FacetNormal(mesh)) * ds  # with its weight, and the pull

twist, stretch, widening = pi / 3, 1.2, 1.2
arm = as_vector([y - 0.5, z - 0.5])
turn = widening * as_matrix([[cos(twist), -sin(twist)], [sin(twist), cos(twist)]]) * arm - arm
left, right = as_vector([0, *((widening - 1) * arm)]), as_vector([stretch, *turn])
result = fe_sos.minimize(J, u, [DirichletBC(V, left, 1), DirichletBC(V, right, 2)])
PETSc.Sys.Print(result)

VTKFile("output/elastic_block.pvd").write(u)
if mesh.comm.size == 1:
    cells, facets = mesh.exterior_facets.facet_cell[:, 0], mesh.exterior_facets.local_facet_dat.data_ro.ravel()
    corners = [[v for i, v in enumerate(V.cell_node_list[c]) if i != f] for c, f in zip(cells, facets, strict=True)]
    energies = Function(FunctionSpace(mesh, "DG", 0)).interpolate(density)
    surface = Poly3DCollection((mesh.coordinates.dat.data_ro + u.dat.data_ro)[corners], edgecolor="k", linewidth=0.2)
    surface.set_array(energies.dat.data_ro[energies.function_space().cell_node_list[cells, 0]])
    figure = plt.figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.add_subplot(projection="3d", title=f"Least energy {result.upper_bound:.6f}, {result.status}")
    axes.add_collection3d(surface)
    surface.set(clip_on=False, cmap="YlOrRd", clim=(0.2, 1.0))
    axes.set(xlim=(0, 4.2), ylim=(-0.4, 1.4), zlim=(-0.4, 1.4))
    axes.set_box_aspect((4.2, 1.8, 1.8), zoom=1.25)
    axes.set_axis_off()
    figure.colorbar(surface, label="stored energy", shrink=0.7, extend="max", pad=0.12)
    figure.savefig("output/elastic_block.png", dpi=80)
