"""Transfer reproduces what both spaces can hold, and survives boundaries that differ."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import Function, FunctionSpace, SpatialCoordinate, errornorm

from fe_sos import InputError
from fe_sos.forms import Clamped, transfer


def polynomial(mesh, degree):
    x = SpatialCoordinate(mesh)
    return (0.3 + x[0] - 2 * x[len(x) - 1] * (len(x) - 1)) ** degree


@pytest.mark.parametrize(
    "dimension, old, new, degree",
    [
        (1, ("Hermite", 3), ("Hermite", 3), 3),
        (1, ("CG", 2), ("Hermite", 3), 2),
        (1, ("Hermite", 3), ("CG", 1), 1),
        (2, ("CG", 1), ("CG", 2), 1),
        (2, ("CR", 1), ("DG", 1), 1),
        (2, ("HCT-red", 3), ("HCT-red", 3), 2),
    ],
)
@pytest.mark.parametrize("same_mesh", [False, True])
def test_polynomials_are_reproduced(dimension, old, new, degree, same_mesh):
    coarse, fine = (fd.UnitIntervalMesh(n) if dimension == 1 else fd.UnitSquareMesh(n, n) for n in (2, 3))
    fine = coarse if same_mesh else fine
    start = Function(FunctionSpace(coarse, *old))
    start.project(polynomial(coarse, degree), solver_parameters={"ksp_type": "preonly", "pc_type": "lu"})
    u = Function(FunctionSpace(fine, *new))
    transfer(start, u, None)
    assert errornorm(polynomial(fine, degree), u) < 1e-10


def test_mixed_space_with_boundary_conditions():
    def build(mesh):
        u = Function(FunctionSpace(mesh, "CG", 1) * fd.TensorFunctionSpace(mesh, "CG", 1, symmetry=True))
        x, y = SpatialCoordinate(mesh)
        u.sub(0).interpolate(1 + x)
        u.sub(1).interpolate(fd.as_matrix([[x, y], [y, 2]]))
        return u

    start, expected = build(fd.UnitSquareMesh(2, 2)), build(fd.UnitSquareMesh(3, 3, quadrilateral=True))
    u = Function(expected.function_space())
    bc = Clamped(u.function_space().sub(0), 1)
    bc.apply(expected)
    transfer(start, u, bc)
    for got, wanted in zip(u.subfunctions, expected.subfunctions, strict=True):
        assert got.dat.data_ro == pytest.approx(wanted.dat.data_ro, abs=1e-12)


def test_a_slightly_larger_domain_is_filled_and_another_is_refused():
    old = fd.UnitSquareMesh(20, 20)
    start = Function(FunctionSpace(old, "CG", 1)).interpolate(1 + SpatialCoordinate(old)[1])
    wider = fd.RectangleMesh(4, 4, 1.1, 1.0)
    u = Function(FunctionSpace(wider, "CG", 1))
    transfer(start, u, None)
    assert errornorm(1 + SpatialCoordinate(wider)[1], u) < 1e-12

    far = Function(FunctionSpace(fd.RectangleMesh(4, 4, 2.0, 1.0), "CG", 1)).assign(5)
    for message, bad in [
        ("same domain", start),
        ("components", Function(fd.VectorFunctionSpace(old, "CG", 1))),
        ("NaN", Function(start.function_space()).assign(np.nan)),
        ("dimension", Function(FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1))),
        ("firedrake.Function", 1.0),
    ]:
        with pytest.raises(InputError, match=message):
            transfer(bad, far, None)
    assert (far.dat.data_ro == 5).all()
