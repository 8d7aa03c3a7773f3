"""Clarabel, SCS and MOSEK, checked against dense matrices and planted solutions."""

import signal
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sdp_samples import assert_same_blocks, chain, coefficients, from_stacks, planted, sdplib

from fe_sos import InputError, SolverError
from fe_sos.sdp import Block, BlockFamily, BlockSDP, Settings, Status
from fe_sos.sdp._backends import _clarabel, _mosek, _scs
from fe_sos.sdp._backends._common import Job
from fe_sos.sdp._sdpa import read_sdpa

BACKENDS = {"clarabel": _clarabel, "scs": _scs, "mosek": _mosek}
HYPERBOLA = [[[0, 1], [1, 0]], [[1, 0], [0, 0]], [[0, 0], [0, 1]]]  # y_0 y_1 >= 1
INFEASIBLE = from_stacks([1, 1], [HYPERBOLA], equalities=np.ones((1, 2)), rhs=[1])
UNBOUNDED = from_stacks([1, -2], [HYPERBOLA], equalities=np.array([[1.0, -1]]), rhs=[1])


@cache
def has_mosek_licence():
    mosek = pytest.importorskip("mosek")
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pton)
    except mosek.Error:
        return False
    return True


@pytest.fixture(scope="module", params=BACKENDS)
def solve(request):
    pytest.importorskip(request.param)
    if request.param == "mosek" and not has_mosek_licence():
        pytest.skip("MOSEK has no licence")
    return lambda sdp, verbose=False, **settings: BACKENDS[request.param].solve(sdp, Settings(**settings), verbose)


def dual_products(sdp, solution):
    """The dual objective without the offset, and what the dual point gives for each cost."""
    grams = [gram for stack in solution.grams for gram in stack]
    assert all(np.linalg.eigvalsh(gram)[0] >= -1e-12 * max(1, np.abs(gram).max()) for gram in grams)
    total = sum(np.tensordot(stack, gram, 2) for stack, gram in zip(coefficients(sdp), grams, strict=True))
    return sdp.rhs @ solution.multipliers - total[0], total[1:] + sdp.equalities.T @ solution.multipliers


def violation(sdp, y, constant=1.0):
    lowest = [np.linalg.eigvalsh(np.tensordot([constant, *y], stack, 1))[0] for stack in coefficients(sdp)]
    return max(0, -min(lowest), *np.abs(sdp.equalities @ y - constant * sdp.rhs))


def assert_optimal(sdp, solution, value):
    assert solution.status in (Status.SOLVED, Status.ALMOST_SOLVED)
    dual, cost = dual_products(sdp, solution)
    objectives = [solution.objective, solution.dual_objective, sdp.offset + dual, sdp.offset + sdp.cost @ solution.y]
    assert objectives == pytest.approx([value] * 4, abs=1e-5)
    assert cost == pytest.approx(sdp.cost, abs=1e-5)
    assert violation(sdp, solution.y) < 1e-5


@given(st.integers(0, 2**32), st.lists(st.integers(1, 4), max_size=3), st.integers(0, 2))
def test_finds_the_planted_optimum(solve, seed, sizes, equalities):
    sdp, value = planted(seed, [*sizes, 5], 3, equalities)
    assert_optimal(sdp, solve(sdp), value)


def test_families_of_several_templates(solve, capfd):
    sdp, value = chain()
    solution = solve(sdp)
    assert solution.status == "solved"
    assert [gram.shape for gram in solution.grams] == [(5, 2, 2)] * 2
    assert_optimal(sdp, solution, value)
    assert capfd.readouterr().out == ""
    solve(sdp, verbose=True)
    assert capfd.readouterr().out != ""


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_accuracy_does_not_depend_on_the_scale_of_the_cost(solve, scale):
    sdp, value = planted(3)
    solution = solve(replace(sdp, cost=scale * sdp.cost, offset=scale * sdp.offset))
    assert [solution.objective / scale, solution.dual_objective / scale] == pytest.approx([value] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("sdp", "status", "value"),
    [
        (from_stacks([0], [], offset=2.0), "solved", 2),
        (from_stacks([1], []), "unbounded", -np.inf),
        (from_stacks([], [[np.eye(2)]], offset=2.0), "solved", 2),
        (from_stacks([], [[-np.eye(2)]]), "infeasible", np.inf),
        (from_stacks([1], [[[[-3]], [[1]]]]), "solved", 3),
        (from_stacks([1], [], equalities=np.array([[1.0], [2]]), rhs=[3, 6]), "solved", 3),
    ],
)
def test_degenerate_shapes(solve, sdp, status, value):
    solution = solve(sdp)
    assert (solution.status, solution.objective) == (status, pytest.approx(value, abs=1e-6))


def test_infeasibility_comes_with_a_ray(solve):
    solution = solve(INFEASIBLE)
    gain, cost = dual_products(INFEASIBLE, solution)
    assert (solution.status, gain, cost) == ("infeasible", pytest.approx(1), pytest.approx([0, 0], abs=1e-6))


def test_unboundedness_comes_with_a_ray(solve):
    solution = solve(UNBOUNDED)
    assert (solution.status, UNBOUNDED.cost @ solution.y) == ("unbounded", pytest.approx(-1))
    assert violation(UNBOUNDED, solution.y, constant=0) < 1e-6


@pytest.mark.parametrize("limit", [0, 1, 3])
def test_unfinished_solve_reports_the_point_it_has(solve, limit):
    sdp, _ = planted(4)
    solution = solve(sdp, max_iterations=limit)
    dual, cost = dual_products(sdp, solution)
    assert solution.status == "iteration limit" and solution.iterations <= limit
    assert solution.dual_objective == pytest.approx(sdp.offset + dual)
    assert solution.dual_residual == pytest.approx(np.abs(cost - sdp.cost).max() / np.abs(sdp.cost).max(), abs=1e-9)


def test_time_limit(solve):
    assert solve(chain(301)[0], time_limit=1e-6).status == "time limit"


@pytest.mark.parametrize("claim", [Status.SOLVED, Status.ALMOST_SOLVED, Status.INFEASIBLE, Status.UNBOUNDED])
@pytest.mark.parametrize("fill", [-1.0, 1.0, np.nan])
def test_a_false_claim_is_not_passed_on(claim, fill):
    job = Job(chain()[0], Settings(), by_columns=False)
    assert job.solution(claim, np.full(6, fill), np.full(job.form.row_count, fill), 1).status == "stalled"


@pytest.mark.parametrize(
    ("name", "status", "value"),
    [
        ("truss1", "solved", -8.999996),
        ("truss4", "solved", -9.009996),
        ("infp1", "infeasible", np.inf),
        ("infd1", "unbounded", -np.inf),
    ],
)
def test_sdplib(solve, name, status, value):
    solution = solve(read_sdpa(sdplib(name)))
    assert status in solution.status
    assert solution.objective == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(("name", "first_row"), [("clarabel", "0  "), ("scs", "0|")])
def test_ctrl_c_ends_the_solve(name, first_row):
    pytest.importorskip(name)
    script = f"""if True:
        import signal, sys
        sys.path[:0] = {[str(Path(__file__).parents[level]) for level in (1, 2)]}
        from sdp_samples import chain
        from fe_sos.sdp import Settings
        from fe_sos.sdp._backends import _{name} as backend
        signal.signal(signal.SIGINT, signal.default_int_handler)
        solution = backend.solve(chain(5001)[0], Settings(tolerance=1e-30, time_limit=30), verbose=True)
        print("RESULT", solution.status, signal.getsignal(signal.SIGINT) is signal.default_int_handler)
    """
    with subprocess.Popen([sys.executable, "-uc", script], stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if line.lstrip().startswith(first_row))
        process.send_signal(signal.SIGINT)
        assert "RESULT interrupted True" in process.stdout.read()


@pytest.mark.parametrize("name", BACKENDS)
def test_missing_package_names_the_remedy(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match=f"pip install {name}"):
        BACKENDS[name].solve(chain()[0], Settings())


@pytest.mark.parametrize("name", BACKENDS)
def test_absurd_block_is_refused(name):
    pytest.importorskip(name)
    zero = np.zeros(1, int)
    sdp = BlockSDP([1], (BlockFamily(zero[None], (Block(10**7, zero, zero, zero, np.ones(1)),)),))
    with pytest.raises(InputError, match="GB of memory"):
        BACKENDS[name].solve(sdp, Settings())


def test_missing_licence_names_the_remedy():
    if has_mosek_licence():
        pytest.skip("MOSEK has a licence")
    with pytest.raises(SolverError, match=r"licence.*MOSEKLM_LICENSE_FILE"):
        _mosek.solve(chain()[0], Settings())


def mosek_task(sdp, **settings):
    mosek = pytest.importorskip("mosek")
    task, job = mosek.Task(), Job(sdp, Settings(), by_columns=True)
    _mosek.fill_task(mosek, task, job, Settings(**settings))
    return mosek, task, job


def dual_of_task(mosek, task):
    """The dual of a task, from what MOSEK holds: maximize ``b @ w`` while ``C - sum(w_i A_i)`` is in the dual cone."""
    count = task.getnumcon()
    keys, b, upper = task.getconboundslice(0, count)
    assert set(keys) == {mosek.boundkey.fx} and list(b) == list(upper)
    assert task.getobjsense() == mosek.objsense.minimize
    stacks = [np.zeros((1 + count, *[task.getdimbarvarj(j)] * 2)) for j in range(task.getnumbarvar())]
    for j, row, column, value in zip(*task.getbarcblocktriplet()[1:], strict=True):
        stacks[j][0, row, column] = stacks[j][0, column, row] = value
    for i, j, row, column, value in zip(*task.getbarablocktriplet()[1:], strict=True):
        stacks[j][1 + i, row, column] = stacks[j][1 + i, column, row] = -value
    free = []
    for j in range(task.getnumvar()):
        terms = np.array([task.getcj(j), *(-task.getaij(i, j) for i in range(count))])
        if task.getvarbound(j)[0] == mosek.boundkey.fr:
            free.append(terms)
        else:
            assert tuple(task.getvarbound(j)[:2]) == (mosek.boundkey.lo, 0)
            stacks.append(terms[:, None, None])
    free = np.reshape(free, (-1, 1 + count))
    return from_stacks(-np.array(b), stacks, equalities=free[:, 1:], rhs=-free[:, 0])


@pytest.mark.parametrize(("sdp", "value"), [planted(5), planted(6, (5, 3), equalities=0), chain()])
def test_mosek_task_and_solution_without_a_licence(sdp, value):
    """Clarabel solves what the task holds; MOSEK then judges that solution, and we read it from the task."""
    pytest.importorskip("clarabel")
    mosek, task, job = mosek_task(sdp)
    dual = dual_of_task(mosek, task)
    signs = np.array([1] + [-1] * sdp.variable_count)[:, None, None]
    assert_same_blocks([signs * stack for stack in coefficients(dual)], coefficients(sdp))

    answer = _clarabel.solve(dual, Settings())
    interior, matrices = mosek.soltype.itr, task.getnumbarvar()
    scalars = [*answer.multipliers, *(gram.item() for gram in answer.grams[matrices:])]
    task.puty(interior, answer.y)
    task.putxx(interior, scalars)
    task.putxcslice(interior, 0, sdp.variable_count, job.cost)  # MOSEK compares these with the constraints' values
    for j, (gram,) in enumerate(answer.grams[:matrices]):
        task.putbarxj(interior, j, np.concatenate([gram[k:, k] for k in range(len(gram))]))
    for j, stack in enumerate(coefficients(dual)[:matrices]):
        slack = np.tensordot([1, *answer.y], stack, 1)
        task.putbarsj(interior, j, np.concatenate([slack[k:, k] for k in range(len(slack))]))
    task.putslc(interior, np.maximum(answer.y, 0))
    task.putsuc(interior, np.maximum(-answer.y, 0))
    task.updatesolutioninfo(interior)
    assert max(task.getpviolcon(interior, range(sdp.variable_count))) < 1e-6
    assert -task.getprimalobj(interior) * np.abs(sdp.cost).max() + sdp.offset == pytest.approx(value, abs=1e-5)

    assert_optimal(sdp, _mosek.read_solution(mosek, task, job, mosek.rescode.trm_stall), value)
    assert _mosek.read_solution(mosek, task, job, mosek.rescode.trm_max_time).status == "time limit"

    # The signs are MOSEK's too: it finds our y feasible for its dual, at the same value.
    assert -task.getdualobj(interior) * np.abs(sdp.cost).max() + sdp.offset == pytest.approx(value, abs=1e-5)
    assert max(task.getdviolbarvar(interior, range(matrices))) < 1e-6


def test_mosek_task_holds_the_settings():
    mosek, task, job = mosek_task(chain()[0], max_iterations=7, tolerance=1e-4, time_limit=3, threads=2)
    assert [task.getintparam(name) for name in (mosek.iparam.intpnt_max_iterations, mosek.iparam.num_threads)] == [7, 2]
    assert task.getdouparam(mosek.dparam.intpnt_co_tol_rel_gap) == 1e-4
    assert task.getdouparam(mosek.dparam.optimizer_max_time) == 3
    assert _mosek.read_solution(mosek, task, job, mosek.rescode.trm_user_callback).status == "interrupted"
