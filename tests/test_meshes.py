"""The meshes that the demos read."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import ellipe

firedrake = pytest.importorskip("firedrake")


@pytest.mark.parametrize(("name", "a", "b"), [("disk", 0.5, 0.5), ("ellipse", 1.0, 0.5)])
def test_mesh_fills_its_shape(name, a, b):
    mesh = firedrake.Mesh(str(Path(__file__).parent.parent / f"meshes/{name}.msh"))
    boundary = firedrake.DirichletBC(firedrake.FunctionSpace(mesh, "CG", 1), 0, "on_boundary").nodes
    assert np.linalg.norm(mesh.coordinates.dat.data_ro[boundary] / [a, b], axis=1) == pytest.approx(1)
    assert firedrake.assemble(1 * firedrake.dx(mesh)) == pytest.approx(np.pi * a * b, rel=1e-3)
    assert firedrake.assemble(1 * firedrake.ds(1, domain=mesh)) == pytest.approx(
        4 * a * ellipe(1 - (b / a) ** 2), rel=1e-3
    )
