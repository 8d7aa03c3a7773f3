"""The solves that come before the full one: they must change the time, and nothing else."""

import json

import firedrake as fd
import numpy as np
import pytest
import real_energies as real
from firedrake import Function, FunctionSpace, dx, grad, inner
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import multistart, swift_hohenberg_1d, two_well

import fe_sos
from fe_sos.minimization._lower import _attempts
from fe_sos.minimization._lower._moment_search import MomentSearch
from fe_sos.moments import _weakening

pytestmark = pytest.mark.filterwarnings("ignore:The minimizer touches")


def solved(call, shortcuts=True):
    """The result and the kinds of its solves, with the shortcuts taken even on a tiny mesh, or never."""
    kinds, solve = [], MomentSearch._solve

    def recording(self, attempt, *arguments):
        start = "resumed" if attempt.resumed else "centred" if attempt.centre is not None else "usual"
        kinds.append(start if attempt.role == "full" else attempt.role)
        return solve(self, attempt, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_attempts, "_WORTH_SHORTCUTS", 0 if shortcuts else np.inf)
        patch.setattr(_attempts, "_WORTH_WEAKENING", 1.0)
        patch.setattr(MomentSearch, "_solve", recording)
        return call(), kinds


def compared(problem, **options):
    """The same with the shortcuts, once the full solve alone has given the same answer."""

    def call():
        problem[1].assign(0)
        return fe_sos.minimize(*problem, method="moments", **options)

    (result, kinds), (plain, _) = solved(call), solved(call, False)
    assert result.status == plain.status and len(result.minimizers) == len(plain.minimizers)
    assert result.upper_bound == pytest.approx(plain.upper_bound, rel=1e-9)
    assert result.lower_bound == pytest.approx(plain.lower_bound, rel=1e-5)
    assert (result.order, result.flat, max(result.ranks)) == (plain.order, plain.flat, max(plain.ranks))
    assert result.statistics["moments"] == plain.statistics["moments"]
    return result, kinds, plain


def test_an_interface_is_proved_at_newtons_point():
    case = real.allen_cahn(10, 0.1)
    result, kinds, plain = compared((case.J, case.u, case.bcs), bounds=1.5)
    assert kinds == ["trial"] and result.certified and result.iterations < 0.7 * plain.iterations
    assert np.abs(result.relaxed.dat.data_ro - case.u.dat.data_ro).max() < 1e-3
    judged, kinds = solved(lambda: case.verify(method="moments"))
    assert kinds == ["trial"] and judged.certified


def test_larger_problems_take_the_shortcuts_unasked():
    result = real.allen_cahn(32, 0.05).minimize(method="moments")
    assert result.certified and result.iterations <= 8
    result = fe_sos.minimize(*swift_hohenberg_1d(1), bounds=2, order=3)  # order 2 finds the point, but leaves a gap
    assert result.certified and result.upper_bound == pytest.approx(-35.2360, abs=1e-4) and result.flat


def test_a_trials_certificate_checks(tmp_path):
    case = real.allen_cahn(6, 0.2)
    result, kinds = solved(lambda: case.minimize(method="moments", order=3, certificate=tmp_path / "proof.npz"))
    lower, _ = fe_sos.check.read(tmp_path / "proof.npz").check()
    assert result.certified and kinds == ["trial"] and float(lower) == pytest.approx(result.lower_bound, rel=1e-5)


@pytest.mark.parametrize("kind", ["active bound", "ball", "obstacle", "pair"])
def test_a_trial_covers(kind):
    J, u, bc = two_well(6, wells=(-1, 1) if kind == "pair" else (-1, 2))
    options = {"active bound": {"bounds": (-0.9, 0.5)}, "ball": {"bounds": fe_sos.Ball(4)}}.get(kind, {"bounds": 3})
    constraints = [fe_sos.Nonnegative(u + 0.95)] * (kind == "obstacle")
    result, kinds, _ = compared((J, u, bc), constraints=constraints, **options)
    assert (
        (kinds == ["trial"] or kind == "obstacle")
        and result.certified
        and len(result.minimizers) == 1 + (kind == "pair")
    )


def test_a_minimizer_that_newton_misses_is_listed():
    J, u, _ = two_well(4)
    result, _, _ = compared((J + u.function_space().mesh().coordinates[0] * dx, u), bounds=3)
    assert sorted(round(each.dat.data_ro.mean(), 4) for each in result.minimizers) == [-1, 2]


def test_a_second_minimizer_in_one_cell_is_listed():
    mesh = fd.UnitIntervalMesh(40)
    u, tilt = (Function(FunctionSpace(mesh, "DG", 0)) for _ in range(2))
    tilt.dat.data[1:] = 1
    result, _, _ = compared(((1 + (u + 1) ** 2 * ((u - 2) ** 2 + tilt)) * dx, u), bounds=3)
    assert result.certified and len(result.minimizers) == 2


def test_a_gap_still_ends_at_the_relaxations_value():
    result, kinds, _ = compared(swift_hohenberg_1d(1), bounds=2)
    assert kinds == ["trial", "scout", "resumed"] and result.lower_bound == pytest.approx(-35.27593, abs=5e-5)


def test_a_finer_mesh_takes_a_trial_no_longer():
    coarse, fine = (real.allen_cahn(k, 0.05).minimize(method="moments") for k in (32, 56))
    assert coarse.certified and fine.certified and fine.iterations <= min(coarse.iterations + 1, 6)


@pytest.fixture
def wide(monkeypatch):
    """Small cliques count as wide, and small meshes have several patches."""
    monkeypatch.setattr(_attempts, "_WIDE", 0)
    monkeypatch.setattr(_weakening, "_PATCH", 16)


def test_among_rivals_a_mild_form_finds_and_proves_the_minimum(wide):
    u = Function(FunctionSpace(fd.UnitSquareMesh(6, 6), "CG", 1))
    J = (0.05 * inner(grad(u), grad(u)) + (u**2 - 1) ** 2 + 0.01 * (u**3 - 1.1 * u) + 1) * dx
    result, kinds, _ = compared((J, u), bounds=2)
    lowest = min(fd.assemble(fd.replace(J, {u: Function(u).assign(side)})) for side in (-1, 1))
    assert kinds == ["scout"] and result.certified and result.upper_bound == pytest.approx(lowest, abs=1e-4)


def test_a_wide_problem_without_rivals_still_gets_its_trial(wide):
    case = real.allen_cahn(10, 0.1)
    result, kinds, _ = compared((case.J, case.u, case.bcs), bounds=1.5)
    assert kinds == ["trial"] and result.certified


def test_a_lower_order_goes_first():
    result, kinds, _ = compared(two_well(3), bounds=3, order=3)
    assert result.certified and kinds == ["trial"] and result.order == 3


def test_a_scouts_bracket_is_kept_if_the_full_solve_does_not_fit():
    options = {"bounds": 2, "method": "moments"}
    lowest = fe_sos.minimize(*swift_hohenberg_1d(1), **options)
    limit = {"memory_limit": 7 * lowest.statistics["memory"]}
    result, kinds = solved(lambda: fe_sos.minimize(*swift_hohenberg_1d(1), order=3, solver_parameters=limit, **options))
    assert kinds[-2] == "scout" and result.status == "not certified" and "GB of memory" in " ".join(result.notes)
    assert -50 < result.lower_bound <= lowest.lower_bound + 1e-3 and result.upper_bound == pytest.approx(-35.2360, 1e-5)


def test_a_limit_counts_the_iterations_of_all_solves(monkeypatch):
    monkeypatch.setattr(_attempts, "_ROOM_FOR_SHORTCUTS", 0)
    limit = {"max_iterations": 12}
    result, kinds = solved(lambda: fe_sos.minimize(*swift_hohenberg_1d(1), bounds=2, solver_parameters=limit))
    assert len(kinds) > 1 and result.iterations == 12 and result.status == "iteration limit"
    assert -np.inf < result.lower_bound <= -35.27593


@settings(max_examples=4)
@given(seed=st.integers(0, 2**16))
def test_the_bracket_holds_a_multistart(seed):
    generator = np.random.default_rng(seed)
    u = Function(FunctionSpace(fd.UnitSquareMesh(3, 3), "CG", 1))
    force = Function(u.function_space(), val=generator.normal(size=16))
    stiffness, tilt = (fd.Constant(value) for value in generator.uniform([0.003, -1], [0.1, 1]))
    J = (stiffness * inner(grad(u), grad(u)) + (u**2 - 1) ** 2 + tilt * u**3 + force * u) * dx
    best, _ = multistart(J, u, None, -1.5, 1.5, starts=2, seed=seed, iterations=40)
    u.assign(0)
    result, _ = solved(lambda: fe_sos.minimize(J, u, bounds=1.5, method="moments"))
    assert result.lower_bound <= best + 1e-12 and result.upper_bound == pytest.approx(fd.assemble(J))


SCRIPT = """
import json, warnings
from firedrake import COMM_WORLD
import fe_sos, real_energies as real
from fe_sos.minimization._lower import _attempts
from fe_sos.moments import _weakening
from problems import swift_hohenberg_1d, two_well

warnings.simplefilter("ignore")
_attempts._WORTH_SHORTCUTS, _attempts._WORTH_WEAKENING = 0, 1.0
size = COMM_WORLD.size
partition = ([1] * (size - 1) + [19 - size], list(range(18))) if COMM_WORLD.rank == 0 else (None, None)
results = [
    real.allen_cahn(10, 0.1).minimize(method="moments"),
    fe_sos.minimize(*swift_hohenberg_1d(1), bounds=2, method="moments"),
    fe_sos.minimize(*swift_hohenberg_1d(1, 8), bounds=2, order=3),
    fe_sos.minimize(*two_well(3, distribution_parameters={"partition": partition} if size > 1 else None), 3, 2),
]
_attempts._WIDE, _attempts.Plan._has_rivals, _weakening._PATCH = 0, lambda _: True, 16
results.append(real.allen_cahn(10, 0.1).minimize(method="moments"))
if COMM_WORLD.rank == 0:
    print(json.dumps([[each.status, each.lower_bound, each.iterations] for each in results]))
"""


@pytest.mark.slow
def test_two_ranks_take_the_same_shortcuts(mpi):
    serial, parallel = (json.loads(mpi(ranks, SCRIPT).splitlines()[-1]) for ranks in (1, 2))
    for (status, lower, iterations), other in zip(serial, parallel, strict=True):
        assert other == [status, pytest.approx(lower, rel=1e-5), pytest.approx(iterations, abs=3)]
