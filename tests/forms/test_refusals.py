"""Bad input gets an InputError that names the cause, and leaves u alone."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, DirichletBC, Function, FunctionSpace, div, ds, dx, grad

from fe_sos import InputError
from fe_sos.forms import Ball, Clamped, DofMap, ElementEnergy, read_bounds, transfer


@pytest.fixture(scope="module")
def mesh():
    return fd.UnitSquareMesh(2, 2)


@pytest.fixture
def u(mesh):
    function = Function(FunctionSpace(mesh, "CG", 2), name="u").assign(0.25)
    yield function
    assert (function.dat.data_ro == 0.25).all()


def like(u, value):
    return Function(u.function_space(), name="load").assign(value)


FORMS = [
    (r"polynomial in u: sin\(", lambda u: (u**2 + fd.sin(u)) * dx),
    (r"polynomial in u: \|", lambda u: abs(u) * dx),
    (r"polynomial in u: sqrt\(", lambda u: fd.sqrt(1 + u**2) * ds),
    ("Divide only", lambda u: 1 / (1 + u**2) * dx),
    ("exponent", lambda u: u**2.5 * dx),
    ("exponent", lambda u: u**-2 * dx),
    ("exponent", lambda u: u ** Constant(2) * dx),
    ("exponent", lambda u: 2**u * dx),
    ("its condition", lambda u: fd.conditional(u > 0, 1, 2) * dx),
    ("MaxValue", lambda u: fd.max_value(u, 0) * dx),
    ("CellAvg", lambda u: fd.cell_avg(u) * dx),
    ("Atan2", lambda u: fd.atan2(u, 2) * dx),
    ("BesselJ", lambda u: fd.bessel_J(1, u) * dx),
    ("has a side", lambda u: u("-") ** 2 * dx),
    ("derivatives of order 2", lambda u: div(grad(u)) ** 2 * dx),
    ("test or trial", lambda u: u * fd.TestFunction(u.function_space()) * dx),
    ("test or trial", lambda u: fd.derivative(u**2 * dx, u)),
    ("does not depend on u", lambda u: like(u, 1) ** 2 * dx),
    ("Multiply it by dx", lambda u: u**2),
    ("UFL form", lambda u: 1.0),
    ("must be restricted", lambda u: u**2 * dx + u.dx(0) ** 2 * fd.dS),
    ("Interpolate", lambda u: (u + fd.interpolate(u**2, u.function_space())) * dx),
    ("shares its data", lambda u: u * u.copy() * dx),
    ("shares its data", lambda u: u * u.subfunctions[0] * dx),
    ("no boundary with the id 9", lambda u: u**2 * ds(9)),
    (
        "another mesh",
        lambda u: u * Function(FunctionSpace(fd.UnitSquareMesh(1, 1), "CG", 1)) * dx(u.function_space().mesh()),
    ),
]


@pytest.mark.parametrize("message, form", FORMS)
def test_forms(u, message, form):
    J = form(u)
    with pytest.raises(InputError, match=message):
        ElementEnergy(J, u, DofMap(u, None))


def test_laplacian_of_cg1_is_not_silently_zero(mesh):
    u = Function(FunctionSpace(mesh, "CG", 1))
    with pytest.raises(InputError, match="derivatives of order 2"):
        ElementEnergy((div(grad(u)) + u) ** 2 * dx, u, DofMap(u, None))


def test_parts_of_u_are_not_data(mesh):
    W = fd.VectorFunctionSpace(mesh, "CG", 1)
    vector, mixed = Function(W), Function(FunctionSpace(mesh, "CG", 1) * W)
    for u, part in [(vector, vector.sub(1)), (mixed, mixed.sub(0)), (mixed, mixed.sub(1).sub(1))]:
        with pytest.raises(InputError, match=r"split\(u\)"):
            ElementEnergy(u[0] * part * dx, u, DofMap(u, None))
        with pytest.raises(InputError, match="bounds depend on u"):
            read_bounds((0, 1 + part), DofMap(u, None))


@pytest.mark.parametrize(
    "message, datum",
    [
        ("holds NaN", lambda u: like(u, np.nan)),
        ("holds NaN", lambda u: Constant(np.inf)),
        ("division by zero", lambda u: 1 / Constant(0)),
    ],
)
def test_data_that_is_not_finite(u, message, datum):
    dofs = DofMap(u, None)
    with pytest.raises(InputError, match=message):
        ElementEnergy(datum(u) * u**2 * dx, u, dofs).polynomials(np.zeros(dofs.size), np.ones(dofs.size))


def test_spaces(mesh):
    refused = {
        "space R": FunctionSpace(mesh, "CG", 1) * FunctionSpace(mesh, "R", 0),
        "Raviart-Thomas": FunctionSpace(mesh, "RT", 1),
        "Hermite on triangle": FunctionSpace(mesh, "Hermite", 3),
    }
    for message, V in refused.items():
        u = Function(V)
        with pytest.raises(InputError, match=message):
            ElementEnergy(fd.inner(u, u) * dx, u, DofMap(u, None))
        with pytest.raises(InputError, match=message):
            transfer(u.copy(deepcopy=True), u)
    with pytest.raises(InputError, match="firedrake.Function"):
        DofMap(fd.TrialFunction(FunctionSpace(mesh, "CG", 1)), None)
    with pytest.raises(InputError, match="each part"):
        Clamped(refused["space R"], 1)
    with pytest.raises(InputError, match="cannot be clamped"):
        Clamped(refused["Hermite on triangle"], 1)
    V = FunctionSpace(mesh, "DG", 1)
    with pytest.raises(InputError, match="penalty"):
        DofMap(Function(V), DirichletBC(V, 0, 1))


CONDITIONS = [
    ("depends on u", lambda u, V: DirichletBC(V, u, 1)),
    ("depends on u", lambda u, V: DirichletBC(V, 1 + u**2, 1)),
    ("another space", lambda u, V: DirichletBC(FunctionSpace(V.mesh(), "CG", 1), 0, 1)),
    ("not a part of this mesh", lambda u, V: DirichletBC(V, 0, 9)),
    ("not a part of this mesh", lambda u, V: Clamped(V, "boundary")),
    ("NaN", lambda u, V: DirichletBC(V, Constant(np.nan), 1)),
    ("not float", lambda u, V: [0.0]),
]


@pytest.mark.parametrize("message, bcs", CONDITIONS)
def test_boundary_conditions(u, message, bcs):
    with pytest.raises(InputError, match=message):
        dofs = DofMap(u, bcs(u, u.function_space()))
        dofs.write(np.zeros(dofs.size), u)


BOUNDS = [
    ("not a pair", lambda u: []),
    ("not a pair", lambda u: (1, 2, 3)),
    ("empty", lambda u: -1),
    ("empty", lambda u: (like(u, 2), 1)),
    ("NaN or infinite", lambda u: np.nan),
    ("NaN or infinite", lambda u: (np.inf, None)),
    ("NaN or infinite", lambda u: (None, like(u, -np.inf))),
    ("NaN or infinite", lambda u: -np.inf),
    ("NaN or infinite", lambda u: (0, like(u, np.nan))),
    ("depend on u", lambda u: (0, u)),
    ("not str", lambda u: "3"),
    ("not bool", lambda u: True),
    ("shape", lambda u: Constant([1, 2])),
    ("another mesh", lambda u: Function(FunctionSpace(fd.UnitSquareMesh(1, 1), "CG", 1))),
    ("radius", lambda u: Ball(0)),
    ("radius", lambda u: Ball(np.inf)),
    ("radius", lambda u: Ball(like(u, 1))),
]


@pytest.mark.parametrize("message, bounds", BOUNDS)
def test_bounds(u, message, bounds):
    with pytest.raises(InputError, match=message):
        read_bounds(bounds(u), DofMap(u, None))


@pytest.mark.parametrize("indices", [[-1], [25], [0.5], [[0], [1, 2]]])
def test_dof_indices(u, indices):
    with pytest.raises(InputError, match="DOF ind"):
        DofMap(u, None).ids_of(indices)


def test_limits_are_not_interpolated_into_moments(mesh):
    u = Function(FunctionSpace(mesh, "RT", 1))
    with pytest.raises(InputError, match="need not be values"):
        read_bounds(Constant([1, 2]), DofMap(u))
