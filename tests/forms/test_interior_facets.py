"""Integrals over dS, as polynomials on pairs of cells."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import avg, dS, dx, grad, inner, jump

from fe_sos.forms import DofMap, ElementEnergy

SPACES = {
    "DG1 triangles": lambda: fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "DG", 1),
    "CR": lambda: fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CR", 1),
    "periodic DG2": lambda: fd.FunctionSpace(fd.PeriodicUnitIntervalMesh(3), "DG", 2),
    "vector Q1": lambda: fd.VectorFunctionSpace(fd.UnitSquareMesh(2, 2, quadrilateral=True), "CG", 1),
}


@pytest.mark.parametrize("name", SPACES)
def test_the_polynomials_equal_assemble(name):
    V = SPACES[name]()
    u, n, x = fd.Function(V), fd.FacetNormal(V.mesh()), fd.SpatialCoordinate(V.mesh())[0]
    v = u[1] if u.ufl_shape else u
    flux = avg(1 / fd.CellDiameter(V.mesh())) * jump(v) ** 2 - inner(avg(grad(v)), jump(v, n))
    J = v**4 * dx + (flux + x("+") * v("-") ** 2 * v.dx(0)("+") * n[0]("-")) * dS
    dofs, generator = DofMap(u, None if "DG" in name else fd.DirichletBC(V, 0.5, 1)), np.random.default_rng(0)
    centre, scale, z = generator.uniform([[-1], [0.5], [-1]], [[1], [2], [1]], (3, dofs.size))
    batches = ElementEnergy(J, u, dofs).polynomials(centre, scale)
    dofs.write(centre + scale * z, u)
    assert sum(batch.values(z).sum() for batch in batches) == pytest.approx(fd.assemble(J), rel=1e-11)
