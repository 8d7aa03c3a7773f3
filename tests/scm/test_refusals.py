"""Bad input, and an eigensolver that fails."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from firedrake.petsc import PETSc

from fe_sos import InputError, SolverError
from fe_sos.scm import ParametricLMI, RankOne

mesh = fd.UnitSquareMesh(4, 4)
V = fd.FunctionSpace(mesh, "CG", 1)
u, v, (s, t) = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
mass, stiffness = u * v * dx, inner(grad(u), grad(v)) * dx
mu, x, y = fd.Constant(0.5), fd.Constant(0.25), fd.Constant(0.0)
other = fd.FunctionSpace(mesh, "CG", 2)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"norm": stiffness}, "not positive definite"),
        ({"norm": -mass}, "not positive definite"),
        ({"norm": stiffness - mass}, "not positive definite"),
        ({"norm": np.ones((25, 25))}, "not positive definite"),
        ({"norm": mu * mass}, "norm depends on a parameter"),
        ({"terms": [x**2 * mass]}, "not affine"),
        ({"terms": [x * y * mass]}, "not affine"),
        ({"terms": [(x, y * mass)]}, "not affine"),
        ({"terms": [abs(x) * mass]}, "not affine"),
        ({"terms": [fd.exp(x * s) * u * v * dx]}, "not affine"),
        ({"terms": [fd.conditional(x > 0, 1, 0) * mass]}, "not affine"),
        ({"terms": [RankOne(x * v * dx)]}, "not affine"),
        ({"terms": [fd.sin(mu * s) * u * v * dx]}, "cannot be split from position"),
        ({"terms": [fd.conditional(s < mu, 1, 0) * u * v * dx]}, "cannot be split from position"),
        ({"terms": [u * v / (mu + s) * dx]}, "cannot be split from position"),
        ({"terms": [(s, mass)]}, "depends on position"),
        ({"terms": [(np.sin, mass)]}, "expression"),
        ({"terms": [v * dx]}, "bilinear form"),
        ({"terms": [RankOne(mass)]}, "linear form"),
        ({"terms": []}, "0 operators"),
        ({"terms": [mass] + [(mu**k, np.eye(25)) for k in range(1, 201)]}, "between 1 and 200"),
        ({"terms": [np.eye(3)]}, "25 unknowns"),
        ({"terms": [np.eye(25) * np.nan]}, "NaN"),
        ({"terms": [np.eye(25) * 1j]}, "complex"),
        ({"terms": [(np.inf, mass)]}, "finite"),
        ({"bcs": fd.DirichletBC(other, 0, 1)}, "different spaces"),
        ({"bcs": fd.DirichletBC(V, 0, 99)}, "no part of this mesh"),
        ({"bcs": [3]}, "DirichletBC"),
        ({"parameters": [x]}, "twice"),
        ({"parameters": [1.0]}, "Constants"),
        ({"bounds": (1, 0)}, "low <= high"),
        ({"bounds": [(0, 1)]}, "2 such pairs"),
        ({"bounds": (0, 2 * mu)}, "bound uses a parameter"),
        ({"bounds": [(0, y), None]}, "bound uses a parameter or a variable"),
        ({"bounds": {x: (0, 1), y: (0, 1)}}, "bound uses a parameter or a variable"),
    ],
)
def test_malformed_problems(changes, message):
    with pytest.raises(InputError, match=message):
        ParametricLMI(**{"terms": [stiffness], "norm": mass, "parameters": [mu], "variables": [x, y], **changes})


def test_a_matrix_from_another_space_of_the_same_size():
    cells = fd.FunctionSpace(fd.UnitIntervalMesh(V.dim()), "DG", 0)
    foreign, own = fd.assemble(fd.TrialFunction(cells) * fd.TestFunction(cells) * dx), fd.assemble(mass)
    for term, norm in ((foreign, mass), (mass, foreign), (foreign, own)):
        with pytest.raises(InputError, match=r"another function space.*petscmat"):
            ParametricLMI([term], norm)
    with pytest.raises(InputError, match="another function space"):
        ParametricLMI([foreign], foreign, bcs=fd.DirichletBC(V, 0, 1))
    assert ParametricLMI([foreign.petscmat, own], own).size == V.dim()


@pytest.fixture(scope="module")
def lmi():
    return ParametricLMI([stiffness + (x - fd.sqrt(mu)) * mass], mass, [mu], [x])


@pytest.mark.parametrize(
    "point, message",
    [([1, 2], "length 1"), ([], "length 1"), ([np.nan], "NaN"), ("a", "real numbers"), ([-1.0], "not defined")],
)
def test_malformed_parameters(lmi, point, message):
    model = lmi.reduce(x, [1.0, 2.0])
    for solve in (lambda: lmi.minimize(x, point), lambda: model.solve(point), lambda: model.solve([point])):
        with pytest.raises(InputError, match=message):
            solve()
    assert (float(mu), float(x)) == (0.5, 0.25)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"cost": x**2}, "not affine"),
        ({"training_set": None}, "training_set"),
        ({"training_set": []}, "empty"),
        ({"training_set": [[1, 2]]}, "length 1"),
        ({"tolerance": -1}, "tolerance"),
        ({"M_C": 0}, "M_C"),
        ({"M_Xi": 1.5}, "M_Xi"),
        ({"time_limit": np.nan}, "time_limit"),
    ],
)
def test_malformed_settings(lmi, changes, message):
    with pytest.raises(InputError, match=message):
        lmi.reduce(**{"cost": x, "training_set": [1.0], **changes})


def test_a_problem_too_large_for_memory(monkeypatch):
    monkeypatch.setattr("fe_sos._core._memory.available_memory", lambda: 1000.0)
    with pytest.raises(InputError, match="GB of memory"):
        ParametricLMI([stiffness], mass)


@pytest.fixture
def options():
    database = PETSc.Options("test_")
    yield database
    for name in database.getAll():
        database.delValue(name)


RAMP, NEIGHBOURS = np.diag(np.linspace(1, 2, 400)), np.eye(400, k=1) + np.eye(400, k=-1)


def waves():
    """A pencil on which a few Lanczos steps cannot reach rounding level."""
    return ParametricLMI([RAMP, (mu, NEIGHBOURS)], np.eye(400), [mu], options_prefix="test")


def cripple(options):
    for name, value in {"eps_max_it": 1, "eps_ncv": 5, "eps_tol": 1e-300}.items():
        options[name] = value


def test_a_failing_eigensolver_is_reported(options):
    cripple(options)
    with pytest.raises(SolverError, match="did not converge"):
        waves().minimize(None, [0.3])


def test_a_failing_eigensolver_ends_the_offline_stage_with_a_true_model(options):
    with pytest.warns(RuntimeWarning, match="did not converge"):
        model = waves().reduce(None, np.linspace(-0.4, 0.4, 9), monitor=lambda step: cripple(options))
    answer = model.solve([0.1])
    assert model.status == "eigensolver failed"
    assert answer.lower_bound <= np.linalg.eigvalsh(RAMP + 0.1 * NEIGHBOURS)[0] <= answer.upper_bound


def test_a_sloppy_eigensolver_cannot_falsify_the_bracket(options):
    options["eps_tol"] = 0.5
    answer = waves().minimize(None, [0.0])
    assert answer.lower_bound <= 1 <= answer.upper_bound and answer.status == "solved"


@pytest.mark.parametrize("name, value", [("mat_mumps_icntl_35", 2), ("pc_precision", "single")])
def test_an_inexact_factorization_is_refused(options, name, value):
    options[name] = value
    with pytest.raises(InputError, match="inexact"):
        waves()


def test_a_prefix_for_one_call(options):
    lmi = ParametricLMI([RAMP], np.eye(400))
    options["mat_mumps_icntl_35"] = 2
    with pytest.raises(InputError, match="-test_ .* inexact"):
        lmi.minimize(options_prefix="test")
    assert lmi.minimize().certified
