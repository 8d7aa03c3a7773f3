"""Planted truths for the dual side and for the statuses that need a certificate."""

import json
from fractions import Fraction

import firedrake as fd
import numpy as np
import pytest
import sympy
from firedrake.petsc import PETSc
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_sos import InputError, SolverError
from fe_sos.scm import ParametricLMI, RankOne, load

x, y, mu = sympy.symbols("x y mu")
FIRST, SECOND, CROSS = np.diag([1.0, 0.0]), np.diag([0.0, 1.0]), np.array([[0.0, 1.0], [1.0, 0.0]])


def both(terms, cost, size=2, variables=(x, y), **options):
    """The full-order answer and a model's."""
    lmi = ParametricLMI(terms, np.eye(size), [mu], variables, **options)
    return lmi.minimize(cost, [1.0]), lmi.reduce(cost, [1.0]).solve([1.0])


@pytest.mark.parametrize("opening", [1e-3, 1e-8, 1e-12, 3e-15])
def test_a_thin_wedge_is_not_called_infeasible(opening):
    truth = 1 / (Fraction(1 + opening) - 1)
    for answer in both([(x - y, FIRST), ((1 + opening) * y - x - 1, SECOND)], y):
        assert answer.lower_bound <= truth <= answer.upper_bound and answer.status != "infeasible"
        assert answer.certified or answer.notes


@pytest.mark.parametrize("slope", [1e-8, 1e-12, 1e-16])
def test_a_slight_slope_leads_far(slope):
    for answer in both([(x + slope * y, FIRST), (1e6 - slope * y, SECOND)], x):
        assert answer.lower_bound <= -1e6 * (1 - 1e-15) and answer.upper_bound >= -1e6 and answer.status != "unbounded"
    for answer in both([(x + (1 + 4e-16) * y, FIRST), (y, SECOND)], x + y):
        assert answer.lower_bound == -np.inf


@pytest.mark.parametrize("cost, truth", [(x, 0.0), (x + 1e-24 * y, 2e-12), (x + y, 2.0)])
def test_a_far_or_unattained_infimum_is_not_called_unbounded(cost, truth):
    for answer in both([(x, FIRST), (y, SECOND), CROSS], cost):
        assert answer.lower_bound <= truth <= answer.upper_bound and answer.status != "unbounded"
        assert truth < 1 or (answer.certified and answer.estimate == pytest.approx(2, 1e-4) and not answer.assumptions)


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.sampled_from([1.0, 1e6, 1e12]), st.sampled_from([3, 12]), st.sampled_from([1, 0, -1]))
def test_planted_optima(seed, scale, size, room):
    """The two leading entries give 0 <= x - a and 0 <= y - b <= room * scale; integers keep the data exact."""
    random = np.random.default_rng(seed)
    a, b = scale * random.integers(1, 9, 2)
    basis = np.eye(size) + np.triu(random.integers(-1, 2, (size, size)), 1) * (random.random((size, size)) < 2 / size)
    squares = [np.outer(row, row) for row in basis]
    terms = [(x - a, squares[0]), (y - b, squares[1]), (b + room * scale - y, squares[2])]
    terms += [(scale, sum(squares[3:]))] * (size > 3)
    for answer in both(terms, 2 * x + y, size):
        if room < 0:
            assert answer.x is None and answer.status in ("infeasible", "undecided")
        else:
            assert answer.lower_bound <= 2 * a + b <= answer.upper_bound and (answer.certified or not room)
    for answer in both(terms, y - x, size):
        assert answer.lower_bound == -np.inf or room < 0
        assert answer.status != "unbounded" or room >= 0


@pytest.mark.parametrize(
    "terms, cost, status",
    [
        ([(x - 1, FIRST), (y, SECOND)], x, "solved"),
        ([(x + y - 1, np.eye(2))], x + y, "solved"),
        ([(x - 1, FIRST), (y, SECOND)], x - y, "unbounded"),
        ([(x + y, FIRST), (x - y, SECOND), CROSS], y - 2 * x, "unbounded"),
        ([(x + y - 1, FIRST), (-x - y, SECOND)], x, "infeasible"),
        ([-np.eye(2), (x, RankOne(np.array([0.3, 0.7])))], x, "infeasible"),
    ],
)
def test_degenerate_problems_are_decided(terms, cost, status):
    full, reduced = both(terms, cost)
    assert full.status == status and (reduced.status == status or (reduced.x is None and status != "infeasible"))


def test_an_error_in_slepc_is_a_solver_error():
    PETSc.Options()["broken_st_type"] = "sinvert"
    try:
        with pytest.raises(SolverError, match="SLEPc failed"):
            ParametricLMI([np.diag(np.linspace(1, 9, 200))], np.eye(200), options_prefix="broken").minimize()
    finally:
        del PETSc.Options()["broken_st_type"]


@pytest.mark.parametrize("rows", [[[1.0]] * 201, [[1.0] * 5_000_000], [["1" * 21_000_000]]], ids=range(3))
def test_a_huge_model_file_is_refused(rows, tmp_path):
    header = json.dumps({"format": "fe_sos.scm", "version": 1, "coefficients": rows})
    np.savez(tmp_path / "model.npz", header=np.frombuffer(header.encode(), np.uint8))
    with pytest.raises(InputError, match="no model"):
        load(tmp_path / "model.npz")


@pytest.mark.slow
def test_over_a_thousand_variables(tmp_path):
    variables = sympy.symbols("z:1001")
    total = sympy.Add(*variables)
    lmi = ParametricLMI([(total - mu, np.eye(2))], np.eye(2), [mu], variables, bounds=(0, 1))
    lmi.reduce(total, [1.0, 3.0]).save(tmp_path / "model.npz")
    for answer in (lmi.minimize(total, [2.0]), load(tmp_path / "model.npz").solve([2.0])):
        assert 1.99 < answer.lower_bound <= 2 <= answer.upper_bound


def laplacian(space):
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    return fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, u * v * fd.dx


@pytest.mark.parametrize("conditions", [(), (1,), (2,), (1, 2)])
def test_a_restricted_space(conditions):
    space = fd.FunctionSpace(fd.UnitIntervalMesh(12), "CG", 1)
    restricted = fd.RestrictedFunctionSpace(space, boundary_set=[1])
    expected = ParametricLMI(*laplacian(space), bcs=fd.DirichletBC(space, 0, (1, *conditions))).minimize()
    try:
        bcs = [fd.DirichletBC(restricted, 0, side) for side in conditions]
    except ValueError:  # Firedrake allows conditions only where the space is restricted
        return
    answer = ParametricLMI(*laplacian(restricted), bcs=bcs).minimize()
    assert answer.lower_bound == pytest.approx(expected.lower_bound, 1e-5)
    assert fd.norm(answer.mode) == pytest.approx(1)


def test_functions_in_the_space_r_and_a_moved_mesh():
    mesh = fd.UnitIntervalMesh(12)
    mesh.coordinates.dat.data[:] *= -2
    space, real = fd.FunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "R", 0)
    (stiffness, mass), bc = laplacian(space), fd.DirichletBC(space, 0, "on_boundary")
    u, v = mass.arguments()
    data, parameter, variable = (fd.Function(real).assign(value) for value in (3.0, 2.0, 0.0))
    terms = [(data * parameter, stiffness), -variable * data * u * v * fd.dx]
    lmi = ParametricLMI(terms, mass, [parameter], [variable], bc)
    answer = lmi.minimize(-variable)
    assert answer.certified and float(variable) == answer.x[0] == pytest.approx(np.pi**2 / 2, 1e-2)
    mesh.coordinates.dat.data[:] *= 2
    for call in (lambda: lmi.minimize(-variable), lambda: lmi.reduce(-variable, [2.0]).solve([2.0])):
        with pytest.warns(RuntimeWarning, match="mesh has moved"):
            assert call().upper_bound == pytest.approx(answer.upper_bound, 1e-4)
