"""Bad input names its cause and remedy, and leaves x as it was."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx
from timevarying.oracles import axis

from fe_sos import PSD, InputError, Nonnegative, Zero
from fe_sos.timevarying import at, maximize, running_integral


@pytest.fixture(scope="module")
def unknown():
    mesh, t = axis([0, 0.5, 1])
    return fd.Function(fd.VectorFunctionSpace(mesh, "DG", 2, dim=2)).assign(7), t


CONSTRAINTS = {
    r"term .*\[0\].*\[1\].* is not affine": lambda x, t: Nonnegative(1 - x[0] * x[1]),
    r"term sqrt.* is not affine": lambda x, t: Nonnegative(fd.sqrt(x[0])),
    r"term 1 / .* is not affine": lambda x, t: Nonnegative(1 / x[0]),
    r"running_integral.* is not affine": lambda x, t: Nonnegative(x[0] * running_integral(x[0])),
    r"PSD.* not symmetric.*\(0, 1\)": lambda x, t: PSD(fd.as_matrix([[1, x[0]], [x[1], 1]])),
    r"exp\(.* not polynomial.*interpolate": lambda x, t: Nonnegative(fd.exp(t) - x[0]),
    r"1 / .* not polynomial": lambda x, t: Nonnegative(x[0] / (1 + t)),
    r"changes inside a cell.*vertex": lambda x, t: Nonnegative(fd.conditional(t < 0.3, 1, 2) - x[0]),
    r"exp\(.*kernel": lambda x, t: Nonnegative(running_integral(x[0], lambda t, s: fd.exp(s - t))),
    r"kernel must be a function": lambda x, t: Nonnegative(running_integral(x[0], t)),
    r"degree above 12": lambda x, t: Nonnegative(running_integral(x[0], lambda t, s: t**13)),
    r"derivative of order 1 of a discontinuous.*CG": lambda x, t: Nonnegative(x.dx(0)),
    r"point value of a discontinuous": lambda x, t: Zero(at(x, 0)),
    r"outside the mesh": lambda x, t: Zero(at(running_integral(x), 2)),
    r"finite Python number": lambda x, t: Zero(at(x, np.nan)),
    r"NaN or infinity": lambda x, t: Nonnegative(fd.Constant(np.inf) - x[0]),
    r"shares its data": lambda x, t: Nonnegative(x.sub(0)),
    r"another mesh": lambda x, t: Nonnegative(axis([0, 1])[1] - x[0]),
    r"must be PSD, Nonnegative or Zero": lambda x, t: x[0],
    r"test or trial function": lambda x, t: Zero(fd.TestFunction(x.function_space())[0] * dx),
    r"interior_facet": lambda x, t: Zero(fd.avg(x[0]) * fd.dS),
}


@pytest.mark.parametrize("message", CONSTRAINTS)
def test_bad_constraints(unknown, message):
    x, t = unknown
    with pytest.raises(InputError, match=message):
        maximize(x[0] * dx, x, [CONSTRAINTS[message](x, t)], bounds=1)
    assert (x.dat.data_ro == 7).all()


@pytest.mark.parametrize(
    "options",
    [
        {"dual_degree": -1},
        {"dual_degree": 10**6},
        {"bounds": 0},
        {"bounds": (1, np.nan)},
        {"bounds": ([0, 0, 0], 1)},
        {"tolerance": 0},
        {"refine": "both"},
        {"max_refinements": 1.5},
        {"solver": "best"},
        {"solver_parameters": 3},
    ],
    ids=str,
)
def test_bad_options(unknown, options):
    x, _ = unknown
    with pytest.raises(InputError, match=next(iter(options))):
        maximize(x[0] * dx, x, Nonnegative(1 - x[0]), **options)


def test_bad_objectives_and_unknowns(unknown):
    x, t = unknown
    for objective, function, message in [
        (x[0], x, "Multiply a scalar by dx"),
        (x[0] ** 2 * dx, x, "not affine"),
        (t * dx, x, "depends on x"),
        (x[0] * dx, x[0], "must be a firedrake.Function"),
    ]:
        with pytest.raises(InputError, match=message):
            maximize(objective, function)


def test_meshes_and_elements_that_do_not_fit():
    line = fd.UnitIntervalMesh(2)
    for space, message in [
        (fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "DG", 1), "not an interval"),
        (fd.FunctionSpace(fd.PeriodicUnitIntervalMesh(3), "DG", 1), "not an interval"),
        (fd.FunctionSpace(line, "Hermite", 3), "CG or DG"),
        (fd.FunctionSpace(line, "DG", 30, variant="equispaced"), "ill-conditioned"),
    ]:
        x = fd.Function(space)
        with pytest.raises(InputError, match=message):
            maximize(x * dx, x, bounds=1)


def test_a_problem_too_large_for_memory(unknown, monkeypatch):
    x, _ = unknown
    monkeypatch.setattr("fe_sos._core._memory.available_memory", lambda: 1e5)
    with pytest.raises(InputError, match="memory.*Lower the degree"):
        maximize(x[0] * dx, x, bounds=1, dual_degree=100)
    assert (x.dat.data_ro == 7).all()
