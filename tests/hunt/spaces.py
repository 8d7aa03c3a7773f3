"""The few meshes and spaces of the hunt. Each is built once, and meshes of one cell type share their kernels."""

from functools import cache

import firedrake as fd

DOMAINS = {  # the mesh and the length of its sides
    "interval": (lambda: fd.UnitIntervalMesh(2), 1),
    "short": (lambda: fd.IntervalMesh(3, 2.0**-10), 2.0**-10),
    "long": (lambda: fd.IntervalMesh(4, 2.0**10), 2.0**10),
    "triangles": (lambda: fd.UnitSquareMesh(1, 1), 1),
    "grid": (lambda: fd.UnitSquareMesh(3, 3), 1),
    "quadrilaterals": (lambda: fd.UnitSquareMesh(2, 1, quadrilateral=True), 1),
    "tetrahedra": (lambda: fd.UnitCubeMesh(1, 1, 1), 1),
}


@cache
def domain(name):
    return DOMAINS[name][0]()


@cache
def function_space(name):
    """For a name such as "triangles CG 1": the space, the side of its domain, and the volume."""
    shape, family, degree = name.split()
    mesh, side = domain(shape), DOMAINS[shape][1]
    return fd.FunctionSpace(mesh, family, int(degree)), side, side ** mesh.coordinates.ufl_shape[0]
