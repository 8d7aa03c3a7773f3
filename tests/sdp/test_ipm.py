"""The interior-point solver on general block SDPs."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from fe_sos import InputError, SolverError, sdp
from fe_sos.sdp._ipm import _iteration, _native

SDPLIB = Path(__file__).parents[3] / "shared" / "sdplib"
SEEDS = st.integers(0, 2**16)


def library(name):
    if not (SDPLIB / f"{name}.dat-s").exists():
        pytest.skip("SDPLIB is not beside the checkout")
    return sdp.read_sdpa(SDPLIB / f"{name}.dat-s")


def planted(seed, variables=12, rows=0, shapes=((9, 3, 4), (3, 1, 2), (1, 14, 5))):
    """An SDP built around complementary primal and dual points, and so with a known optimum.

    Each shape is (members, size, width). Some equality rows are dependent, and one variable is in no block.
    """
    generator = np.random.default_rng(seed)
    y, cost, families = generator.normal(size=variables), np.zeros(variables), []
    for members, size, width in shapes:
        table = np.array([generator.choice(variables - bool(rows), width, replace=False) for _ in range(members)])
        terms = generator.normal(size=(members, width, size, size))
        terms += terms.swapaxes(-1, -2)
        vectors = np.linalg.qr(generator.normal(size=(members, size, size)))[0]
        weights = generator.uniform(0.5, 2, (members, 1, size)) * np.where(
            generator.random((members, 1, size)) < 0.8, 1, -1
        )
        slack, gram = ((vectors * np.maximum(sign * weights, 0)) @ vectors.swapaxes(1, 2) for sign in (1, -1))
        constant = slack - np.einsum("mw,mwij->mij", y[table], terms)
        np.add.at(cost, table, np.einsum("mwij,mij->mw", terms, gram))
        families.append(sdp.dense_family(table, np.concatenate([constant[:, None], terms], axis=1)))
    boxed = np.arange(variables - bool(rows))[:, None]  # keeps the set of optima bounded
    families.append(sdp.dense_family(boxed, [[[10.0]], [[1.0]]], [[[10.0]], [[-1.0]]]))
    equalities = generator.normal(size=(rows, variables)) * (generator.random((rows, variables)) < 0.5)
    equalities = np.vstack([equalities, equalities[:1] + 2 * equalities[-1:]])
    cost += equalities.T @ generator.normal(size=len(equalities))
    return sdp.BlockSDP(cost, tuple(families), 1.5, equalities, equalities @ y), 1.5 + cost @ y, y


def recentring():
    """As if factoring were dear."""
    return patch.object(_iteration, "_DEAR_FLOPS", -np.inf)


def least_eigenvalue(problem, y, constant=1.0):
    return min(np.linalg.eigvalsh(family.matrices(block, y, constant)).min() for family, block in problem.blocks())


def check_infeasible(problem, solution):
    adjoint = problem.adjoint(solution.grams)
    assert solution.status == "infeasible" and min(np.linalg.eigvalsh(gram).min() for gram in solution.grams) > -1e-12
    assert problem.rhs @ solution.multipliers - adjoint[-1] == pytest.approx(1)
    assert np.abs(adjoint[:-1] + problem.equalities.T @ solution.multipliers).max() < 1e-6


def check_unbounded(problem, solution):
    assert solution.status == "unbounded" and problem.cost @ solution.y == pytest.approx(-1)
    assert least_eigenvalue(problem, solution.y, 0.0) > -1e-6
    assert np.abs(problem.equalities @ solution.y).max(initial=0) < 1e-6


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("truss1", -8.999996),
        ("truss4", -9.009996),
        ("truss7", -900.001),
        ("control1", 17.78463),
        ("theta1", 23.0),
        ("mcp100", 226.1574),
        ("arch0", 0.566517),
    ],
)
def test_sdplib_optima(name, optimum):
    with recentring():
        recentred = sdp.solve(library(name))
    for solution in (sdp.solve(library(name)), recentred):
        assert solution.status in ("solved", "almost solved")
        assert [solution.objective, solution.dual_objective] == pytest.approx([optimum] * 2, rel=1e-6)


def test_sdplib_infeasible_problems():
    check_infeasible(library("infp1"), sdp.solve(library("infp1")))
    check_unbounded(library("infd1"), sdp.solve(library("infd1")))


@given(seed=SEEDS, rows=st.integers(0, 5), threads=st.integers(1, 3))
def test_finds_a_planted_optimum(seed, rows, threads):
    problem, optimum, _ = planted(seed, rows=rows)
    solution = sdp.solve(problem, solver_parameters={"threads": threads})
    assert solution.status in ("solved", "almost solved")
    assert [solution.objective, solution.dual_objective] == pytest.approx([optimum] * 2, rel=1e-6, abs=1e-6)
    assert least_eigenvalue(problem, solution.y) > -1e-6
    assert problem.equalities @ solution.y == pytest.approx(problem.rhs, abs=1e-6)


@given(seed=SEEDS, rows=st.integers(0, 5), threads=st.integers(1, 3))
def test_recentring_finds_the_planted_optimum(seed, rows, threads):
    problem, optimum, _ = planted(seed, rows=rows)
    with recentring():
        solution = sdp.solve(problem, solver_parameters={"threads": threads})
    assert solution.status in ("solved", "almost solved")
    assert [solution.objective, solution.dual_objective] == pytest.approx([optimum] * 2, rel=1e-6, abs=1e-6)


def test_recentring_saves_iterations_among_many_blocks():
    problem, optimum, _ = planted(1, variables=400, shapes=((300, 4, 6),))
    plain = sdp.solve(problem)
    with recentring():
        solution = sdp.solve(problem)
    assert solution.objective == pytest.approx(optimum, rel=1e-6) and solution.iterations < plain.iterations


@pytest.mark.parametrize(("seed", "rows"), [(29923, 1), (0, 1), (78, 3), (57, 5)])
def test_degenerate_problems_with_equality_rows_stay_accurate(seed, rows):
    """The Cholesky factor alone leaves errors of 2e-6 in these dual objectives."""
    problem, optimum, _ = planted(seed, rows=rows)
    solution = sdp.solve(problem)
    assert [solution.objective, solution.dual_objective] == pytest.approx([optimum] * 2, rel=3e-7, abs=3e-7)


@given(seed=SEEDS, iterations=st.integers(0, 20), noise=st.sampled_from([0, 1e-9, 1e-3, 1]))
def test_the_proved_bound_holds_for_any_dual_point(seed, iterations, noise):
    problem, optimum, y = planted(seed, rows=2)
    solution = sdp.solve(problem, solver_parameters={"max_iterations": iterations})
    generator = np.random.default_rng(seed)
    grams = [gram + noise * generator.normal(size=gram.shape) for gram in solution.grams]
    bound = sdp.proved_lower_bound(problem, grams, solution.multipliers, np.abs(y))
    assert -np.inf < bound <= optimum + 1e-12
    assert solution.status != "solved" or noise > 1e-9 or bound > optimum - 1e-4


@pytest.mark.parametrize("threads", [1, 2])
def test_a_large_sparse_problem_with_long_rows(threads):
    problem, optimum, _ = planted(1, variables=400, rows=3, shapes=((500, 2, 3), (2, 80, 30)))
    assert sdp.solve(problem, solver_parameters={"threads": threads}).objective == pytest.approx(optimum, rel=1e-6)


@given(seed=SEEDS)
def test_linear_programs_agree_with_highs(seed):
    generator = np.random.default_rng(seed)
    A, b, cost = generator.normal(size=(7, 4)), generator.normal(size=7) + 0.5, generator.normal(size=4)
    family = sdp.dense_family(np.tile(np.arange(4), (7, 1)), np.column_stack([b, A])[:, :, None, None])
    problem = sdp.BlockSDP(cost, (family,))
    solution, reference = sdp.solve(problem), optimize.linprog(cost, -A, b, bounds=(None, None))
    if reference.status == 0:
        assert solution.objective == pytest.approx(reference.fun, rel=1e-6, abs=1e-6)
    else:
        (check_infeasible if solution.status == "infeasible" else check_unbounded)(problem, solution)


def test_contradictory_equalities_and_free_variables():
    positive = sdp.dense_family([[0]], [[[0.0]], [[1.0]]])
    clash = sdp.BlockSDP([1.0, 0.0], (positive,), equalities=[[1.0, 1.0], [2.0, 2.0]], rhs=[1.0, 3.0])
    check_infeasible(clash, sdp.solve(clash))
    free = sdp.BlockSDP([1.0, 1.0], (positive,))
    check_unbounded(free, sdp.solve(free))
    assert sdp.solve(sdp.BlockSDP([1.0, 0.0], (positive,))).objective == pytest.approx(0, abs=1e-7)
    assert sdp.solve(sdp.BlockSDP([1.0, 1.0], (), equalities=[[1.0, 1.0]], rhs=[2.0])).objective == pytest.approx(2)


def test_a_huge_solution_is_not_taken_for_infeasibility():
    hyperbola = sdp.dense_family([[0]], [[[0.0, 1.0], [1.0, 1e-9]], [[1.0, 0.0], [0.0, 0.0]]])
    assert sdp.solve(sdp.BlockSDP([1.0], (hyperbola,))).objective == pytest.approx(1e9, rel=1e-5)


def test_statuses_are_honest():
    problem, *_ = planted(0)
    assert sdp.solve(problem, solver_parameters={"max_iterations": 2}).status == "iteration limit"
    assert sdp.solve(problem, solver_parameters={"time_limit": 1e-9}).status == "time limit"
    assert sdp.solve(problem, solver_parameters={"tolerance": 1e-30}).status == "almost solved"
    assert sdp.solve(problem, solver_parameters={"tolerance": 1e-30, "reduced_tolerance": 1e-30}).status == "stalled"
    stopped = sdp.solve(problem, monitor=lambda iterate: iterate.iteration == 3)
    assert (stopped.status, stopped.iterations) == ("stopped", 3)
    with pytest.raises(InputError, match="GB of memory"):
        sdp.solve(problem, solver_parameters={"memory_limit": 100})


def test_a_workspace_keeps_the_analysis_only_while_the_structure_stays():
    workspace, (problem, optimum, _), (other, other_optimum, _) = sdp.Workspace(), planted(0), planted(1)
    sdp.solve(problem, workspace=workspace)
    analysis = workspace._analysis
    doubled = sdp.solve(problem.with_cost(2 * problem.cost, 3.0), workspace=workspace)
    assert workspace._analysis is analysis and doubled.objective == pytest.approx(2 * optimum)
    assert sdp.solve(other, workspace=workspace).objective == pytest.approx(other_optimum)


@pytest.fixture
def fresh_kernels():
    _native.kernels.cache_clear()
    yield
    _native.kernels.cache_clear()


def test_kernels_for_the_narrowest_vectors(monkeypatch, fresh_kernels):
    monkeypatch.setenv("FE_SOS_CFLAGS", "-O1")
    problem, optimum, _ = planted(2, variables=60, rows=2, shapes=((50, 3, 9),))
    assert sdp.solve(problem).objective == pytest.approx(optimum, rel=1e-6)
    assert _native.kernels("fronts.c").width == 2


def test_kernels_are_rebuilt_on_another_processor(monkeypatch, tmp_path, fresh_kernels):
    monkeypatch.setenv("FE_SOS_CACHE_DIR", str(tmp_path))
    for flags in ("one", "two", "one"):
        monkeypatch.setattr(_native, "_processor", lambda flags=flags: [flags])
        _native.kernels.cache_clear()
        _native.kernels("trees.c")
    assert len(list(tmp_path.rglob("*.so"))) == 2
    monkeypatch.setenv("FE_SOS_CC", "no-such-compiler")
    with pytest.raises(SolverError, match="C compiler"):
        _native.kernels("fronts.c")
