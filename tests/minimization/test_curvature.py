"""The curvature method against multistarts and closed forms, and what it says where it proves nothing."""

import json
import signal

import firedrake as fd
import numpy as np
import pytest
import real_energies as real
from FIAT.reference_element import UFCInterval
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from firedrake import DirichletBC, Function, FunctionSpace, dS, ds, dx, grad
from hypothesis import given, settings
from problems import Assembled, multistart
from random_energies import BOUNDS, SEEDS, TERMS, energy, sampling_box, square
from scipy import linalg

import fe_sos
from fe_sos import Nonnegative, Zero
from fe_sos.minimization._upper import _lagrangian

pytestmark = pytest.mark.filterwarnings("ignore:The minimizer touches")
QUICK = ("well", "cubic", "exponential", "real power")
FEW = settings(max_examples=settings.default.max_examples // 10)


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in TERMS]
)
@FEW
@given(SEEDS, BOUNDS)
def test_the_bracket_holds_a_multistart_and_verify_spares_no_local_minimum(name, seed, bounds):
    J, u = energy(name, np.random.default_rng(seed))
    with np.errstate(all="ignore"):
        minima = [multistart(J, u, None, *sampling_box(bounds), 1, start, 40) for start in range(5)]
    (best, _), (worst, local) = (pick(minima, key=lambda pair: pair[0]) for pick in (min, max))
    Assembled(J, u).value(local)
    verdict = fe_sos.verify(J, u, None, bounds, method="curvature", time_limit=1)
    assert verdict.lower_bound <= best + 1e-13 * abs(best) and verdict.upper_bound == worst
    assert not verdict.certified or worst - best <= 1e-5 * abs(worst)
    result = fe_sos.minimize(J, u, None, bounds, method="curvature", time_limit=1)
    assert result.lower_bound <= best + 1e-13 * abs(best) and result.upper_bound == fd.assemble(J)


@pytest.fixture
def u():
    return Function(FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 1), name="u")


def fixed(u, value=0):
    return DirichletBC(u.function_space(), value, "on_boundary")


def test_verify_tells_the_wells_apart():
    case = real.two_well(12)
    local = fe_sos.refine(case.J, case.start(case.bad).u, case.bcs)
    before, verdict = case.u.dat.data_ro.copy(), case.verify()
    assert not verdict.certified and verdict.upper_bound == local.upper_bound and "not a global" in str(verdict)
    assert np.array_equal(case.u.dat.data_ro, before)
    case.u.assign(verdict.minimizers[0])
    again = case.verify()
    assert again.certified and again.upper_bound < local.upper_bound - 0.1 and not again.minimizers


def test_further_layers_leave_the_well_that_zero_lies_in(u):
    J = (square(grad(u)) / 100 + u**2 * (u - 2) ** 2 - u / 4) * dx
    local = fe_sos.refine(J, u).upper_bound
    result = fe_sos.minimize(J, u.assign(0))
    assert result.certified and result.upper_bound < local - 0.4


def test_verify_refuses_points_that_are_not_feasible(u):
    J = (square(grad(u)) + (u - 1) ** 2 + 1) * dx
    u.assign(1)
    assert fe_sos.verify(J, u).certified
    for limits in ({"bcs": fixed(u)}, {"bounds": 0.9}, {"constraints": [Zero((u - 0.9) * dx)]}):
        verdict = fe_sos.verify(J, u, **limits)
        assert not verdict.certified and verdict.upper_bound == np.inf and verdict.minimizers
    assert (u.dat.data_ro == 1).all()


def test_verify_takes_moments_where_curvature_does_not_apply(u):
    J = (square(grad(u)) + (u - 1) ** 2 + 1) * dx
    assert fe_sos.verify(J, u.assign(1), bounds=fe_sos.Ball(3)).certified
    assert fe_sos.verify(J, u, bounds=fe_sos.Ball(1)).upper_bound == np.inf


@pytest.mark.parametrize("wells", [(-1, 1), (-1, 2)])
def test_equal_wells_are_certified_and_listed(u, wells):
    J = (0.01 * square(grad(u)) + (u - wells[0]) ** 2 * (u - wells[1]) ** 2 + 1) * dx
    result = fe_sos.minimize(J, u)
    assert result.certified and result.lower_bound <= 1
    assert sorted(point.dat.data_ro.mean() for point in result.minimizers) == pytest.approx(wells)


@pytest.mark.parametrize("start", [0.0, 0.7])
@pytest.mark.parametrize(
    ("density", "edge"), [(lambda u: u**4, 0), (lambda u: u**6, 0), (lambda u: 1 - fd.cos(u), 0), (lambda u: 0, 3)]
)
def test_a_minimum_of_zero_is_certified(u, density, edge, start):
    result = fe_sos.minimize((square(grad(u)) + density(u)) * dx(degree=2), u.assign(start), fixed(u, edge))
    assert result.certified and -1e-7 < result.lower_bound <= 0 and result.upper_bound < 1e-15


@pytest.mark.parametrize("density", [lambda u: 1e14 * u**4 - u**2, lambda u: (1e8 * u) ** 2 - 3 * fd.sin(1e8 * u) ** 2])
def test_a_well_beside_zero_is_not_overlooked_in_any_unit(u, density):
    assert not fe_sos.verify((square(grad(u)) + density(u)) * dx(degree=2), u, time_limit=2).certified


@pytest.fixture
def line():
    return Function(FunctionSpace(fd.UnitIntervalMesh(12), "CG", 1))


@pytest.mark.parametrize(("offset", "penalty"), [(1e4, 0), (0, 1e8)])
def test_large_terms_that_cancel_do_not_certify_the_wrong_well(line, offset, penalty):
    t = line - fd.Constant(offset)
    J = ((t**2 - 1) ** 2 + t / 2 + t.dx(0) ** 2 / 1000) * dx + fd.Constant(penalty) * (t - 1) ** 2 * ds
    line.assign(offset + 1)
    assert not fe_sos.verify(J, line, time_limit=2).certified


@pytest.mark.parametrize(
    ("target", "constraint", "least"),
    [
        (2.5, lambda u: Nonnegative(-(fd.max_value(u - 2, 0) ** 2) * dx), 0.25),
        (0.0, lambda u: Nonnegative(fd.ln(u) * dx), 1.0),
        (0.5e-8, lambda u: Zero(u**2 - 1e-16), 0.25e-16),
        (0.0, lambda u: Zero((u**2 - 1e-16) * dx), 1e-16),
        (2e9, lambda u: Nonnegative(1e18 - u**2), 1e18),
        (1.0, lambda u: Zero(u), 1.0),
    ],
)
def test_the_upper_bound_obeys_constraints_of_any_size(line, target, constraint, least):
    J = ((line - fd.Constant(target)) ** 2 + line.dx(0) ** 2) * dx
    result = fe_sos.minimize(J, line, constraints=constraint(line), time_limit=3)
    assert result.lower_bound <= least * (1 + 1e-14) and result.upper_bound >= least * (1 - 1e-10)
    assert result.upper_bound <= least * 1.001 or target == 2.5  # which has no multiplier
    assert not fe_sos.verify(J, line.assign(target), constraints=constraint(line), time_limit=1).certified


@pytest.mark.parametrize(
    "density", [lambda u: fd.Constant(0) * fd.ln(u), lambda u: fd.conditional(fd.ln(u) >= 0, u, -u)]
)
def test_the_minimizer_keeps_to_where_firedrake_can_evaluate(line, density):
    J = ((line + 1) ** 2 + density(line)) * dx(degree=2)
    assert fe_sos.minimize(J, line.assign(0.5), time_limit=1).upper_bound == fd.assemble(J)


UNBOUNDED = {
    "term with exp": lambda u: -3 * fd.exp(u),
    "degree 3 in u": lambda u: u**3,
    "degree 4 in u": lambda u: -1e-9 * u**4,
    "diverged": lambda u: -30 * u**2,
    "term with 1e-06/": lambda u: 1e-6 / (5 - u),
    "term with ln": lambda u: 1e-6 * fd.ln(5 + u),
}


@pytest.mark.parametrize("reason", UNBOUNDED)
def test_an_energy_without_a_lower_bound_gets_none(u, reason):
    J = (square(grad(u)) / 2 + UNBOUNDED[reason](u)) * dx(degree=4)
    result = fe_sos.minimize(J, u, fixed(u))
    assert result.lower_bound == -np.inf and result.upper_bound == fd.assemble(J) and reason in str(result)


@pytest.mark.parametrize(
    ("density", "bounds", "least"),
    [
        (lambda u: u - fd.ln(u), 3.0, 1.0),  # infinite where it is undefined
        (lambda u: u**3 - 3 * u, (0, None), -2.0),
        (lambda u: fd.exp(u) + u * u - u, None, 1.0),
        (lambda u: fd.cosh(u - 1), (-np.inf, np.inf), 1.0),
        (lambda u: fd.exp(-u), (-2, 1), np.exp(-1)),
        (lambda u: u * u / 2 + abs(u) - 3 * u, None, -2.0),
        (lambda u: 1 + u * u / 2 + abs(u - 0.1) - u / 2, None, 0.955),  # at the kink
        (lambda u: fd.conditional(u > 0, u * u, 3 * u * u) + 6 * u, None, -3.0),
        (lambda u: u**4, (2, 2), 16.0),
    ],
)
def test_uniform_minimizers(u, density, bounds, least):
    result = fe_sos.minimize((square(grad(u)) + density(u)) * dx(degree=2), u, bounds=bounds, method="curvature")
    assert result.certified and result.lower_bound - 1e-14 <= least == pytest.approx(result.upper_bound, rel=1e-5)


def test_a_negative_weight_turns_the_minorant():
    """The rule is 3 f(1/2) - f(0) - f(1), so the energy falls without end along u = t (1 - 2 x)."""
    rule = QuadratureRule(PointSet(np.array([[0.0], [0.5], [1.0]])), np.array([-1.0, 3.0, -1.0]), ref_el=UFCInterval())
    u = Function(FunctionSpace(fd.UnitIntervalMesh(1), "CG", 1))
    J = (u.dx(0) ** 2 + u**2) * dx + u**4 * dx(metadata={"quadrature_rule": rule})
    assert fe_sos.minimize(J, u).lower_bound == -np.inf
    assert fe_sos.minimize(J, u, bounds=2, method="curvature").lower_bound <= 16 + 4 / 3 - 32


def matrix(form):
    return fd.assemble(form).petscmat[:, :]


def test_a_norm_gives_the_least_eigenvalue(u):
    v, w, inner = fd.TrialFunction(u.function_space()), fd.TestFunction(u.function_space()), fd.inner
    least = linalg.eigvalsh(matrix(inner(grad(v), grad(w)) * dx + v * w * ds), matrix(v * w * dx))[0]
    result = fe_sos.minimize(square(grad(u)) * dx + u**2 * ds, u, constraints=Zero((u**2 - 1) * dx))
    assert result.certified and result.lower_bound <= least == pytest.approx(result.upper_bound, rel=1e-9)
    assert len(result.minimizers) == 2


def test_a_mass_needs_curvature_only_on_its_plane(u):
    result = fe_sos.minimize((square(grad(u)) + (u**2 - 1) ** 2) * dx, u, constraints=Zero((u - 0.1) * dx))
    assert result.certified and result.lower_bound <= 0.99**2 == pytest.approx(result.upper_bound, rel=1e-9)


def test_an_obstacle_as_a_constraint_and_as_a_bound(u):
    J, floor = (square(grad(u)) / 2 + 5 * u) * dx, -0.1
    best, _ = multistart(J, u, fixed(u), floor, 1, starts=1)
    for limits in ({"constraints": Nonnegative(u - floor)}, {"bounds": (floor, None)}):
        result = fe_sos.minimize(J, u.assign(0), fixed(u), **limits)
        assert result.certified and result.lower_bound <= best == pytest.approx(result.upper_bound, rel=1e-8)
        assert u.dat.data_ro.min() >= floor


@pytest.mark.parametrize(("family", "degree"), [("RT", 2), ("N1curl", 1), ("Morley", 2), ("DG", 1), ("Bernstein", 3)])
def test_other_elements(family, degree):
    mesh = fd.UnitSquareMesh(2, 2)
    u = Function(FunctionSpace(mesh, family, degree))
    first = u[0] if u.ufl_shape else u
    J = (square(grad(u)) + (square(u) - 1) ** 2 - 3 * first) * dx(degree=6) + square(u("+") - u("-")) * dS
    result = fe_sos.minimize(J, u)
    best, _ = multistart(J, u, None, -50, 50, starts=1, iterations=2000)
    assert result.certified and result.lower_bound <= best and result.upper_bound <= best + 1e-9


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c(monkeypatch, presses):
    case, hessian = real.two_well(8).start(0.25), _lagrangian.Lagrangian.hessian
    before = fd.assemble(case.J)

    def pressing(self, x):
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
        return hessian(self, x)

    monkeypatch.setattr(_lagrangian.Lagrangian, "hessian", pressing)
    if presses == 2:
        with pytest.raises(KeyboardInterrupt):
            case.minimize()
        assert fd.assemble(case.J) == before
    else:
        result = case.minimize()
        assert result.status == "interrupted" and result.upper_bound == fd.assemble(case.J) < before


def test_a_time_limit_keeps_the_bracket_so_far():
    case = real.two_well(8)
    result = case.minimize(time_limit=1e-9)
    assert result.status == "time limit" and result.upper_bound == fd.assemble(case.J)


def test_settings_of_the_moment_method_choose_it():
    case = real.two_well(4)
    case.bounds = 3
    assert case.minimize().method == fe_sos.certify(case.J, case.u, case.bcs).method == "curvature"
    for setting in ({"order": 2}, {"cliques": "element"}, {"solver": "auto"}, {"solver_parameters": {}}):
        assert case.minimize(**setting).method == "moments"


BAD = {
    "Unknown method": lambda u: {"method": "newton"},
    "order belongs to the moment": lambda u: {"method": "curvature", "order": 2},
    "time_limit": lambda u: {"time_limit": -1},
    "Ball belongs": lambda u: {"method": "curvature", "bounds": fe_sos.Ball(1)},
    "linear and quadratic constraints.*needs bounds": lambda u: {"constraints": Nonnegative(1 - u**4)},
    "data .* holds NaN": lambda u: {"J": (u**2 + fd.Constant(np.nan) * u) * dx},
    "division by zero": lambda u: {"J": (u**2 + u / fd.Constant(0)) * dx},
    "derivatives of order 2": lambda u: {"J": (u**2 + fd.div(grad(u)) ** 2) * dx},
    "[bB]essel": lambda u: {"J": fd.bessel_J(0, u) * dx},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named_and_leaves_u_alone(u, message):
    with pytest.raises(fe_sos.InputError, match=message):
        fe_sos.minimize(**({"J": u**2 * dx, "u": u.assign(0.25)} | BAD[message](u)))
    assert (u.dat.data_ro == 0.25).all()


def test_a_factorization_that_does_not_fit_is_refused(monkeypatch):
    case = real.two_well(100)
    monkeypatch.setattr("fe_sos._core._memory.available_memory", lambda: 1e6)
    with pytest.raises(fe_sos.InputError, match="would need about .* GB"):
        case.minimize()
    assert not case.u.dat.data_ro.any()


ON_RANKS = """
    import json, warnings
    import firedrake as fd
    import real_energies as real
    import fe_sos

    warnings.simplefilter("ignore")
    cases = [real.two_well(12), real.condensate(8), real.magnet(6), real.elastica(2), real.allen_cahn(8, 0.1)]
    u = fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(6, 6), "DG", 1))
    J = (real.square(fd.grad(u)) + (u**2 - 1) ** 2) * fd.dx + 50 * fd.jump(u) ** 2 * fd.dS
    cases.append(real.Case(J, u, [], 0.0, 1.0, None, [fe_sos.Zero((u - 0.1) * fd.dx), fe_sos.Nonnegative(u + 1)]))
    answers = []
    for case in cases:
        result, verdict = case.start(case.bad).minimize(method="curvature"), case.verify(method="curvature")
        answers.append([result.lower_bound, result.upper_bound, result.certified, verdict.certified])
    assert all(other == answers for other in fd.COMM_WORLD.allgather(answers))
    fd.PETSc.Sys.Print(json.dumps(answers))
"""


@pytest.mark.slow
def test_three_ranks_agree_with_one(mpi):
    """The elastica has two cells, so one rank has none."""
    serial, parallel = (np.array(json.loads(mpi(ranks, ON_RANKS).splitlines()[-1])) for ranks in (1, 3))
    assert parallel[:, 0] == pytest.approx(serial[:, 0], rel=1e-3)
    assert parallel[:, 1:] == pytest.approx(serial[:, 1:], rel=1e-8)
    assert parallel[:, 2].tolist() == parallel[:, 3].tolist() == [1, 1, 1, 1, 0, 1]
