"""Inf-sup constants against dense singular values."""

import io
import itertools
import json
import signal
from pathlib import Path
from types import SimpleNamespace

import firedrake as fd
import mpmath
import numpy as np
import pytest
import sympy
from firedrake import div, dx, grad, inner
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from fe_sos import InputError
from fe_sos._core import Run
from fe_sos.scm import ParametricInfSup, RankOne, load
from fe_sos.spectral._pencil import Pencil

STORED = Path(__file__).parent / "data" / "format-2.npz"
ORACLE_ERROR = 1e-13  # of the largest singular value
a, b = sympy.symbols("a b")


def singular_values(matrix, norm, test_norm=None):
    left, right = (linalg.cholesky(each, lower=True) for each in (norm if test_norm is None else test_norm, norm))
    return linalg.svdvals(linalg.solve(right, linalg.solve(left, matrix).T))


def assert_holds(answer, values):
    doubt = ORACLE_ERROR * values[0]
    assert 0 <= answer.lower_bound <= values[-1] + doubt and values[-1] - doubt <= answer.upper_bound


def stated(form, norm, parameter, bc, square=None):
    """The problem, and its singular values from Firedrake's matrix of the whole form."""
    marker = fd.Function(norm.arguments()[0].function_space()).assign(1.0)
    bc.zero(marker)
    free = np.flatnonzero(np.concatenate([part.dat.data_ro.ravel() for part in marker.subfunctions]))

    def dense(each):
        return fd.assemble(each, mat_type="aij").petscmat[:, :][np.ix_(free, free)]

    terms, row = [form], np.zeros(len(free))
    if square is not None:
        terms.append(RankOne(square))
        row = np.concatenate([part.dat.data_ro.ravel() for part in fd.assemble(square).subfunctions])[free]

    def values(mu):
        parameter.assign(mu)
        return singular_values(dense(form) + np.outer(row, row), dense(norm))

    return SimpleNamespace(
        problem=ParametricInfSup(terms, norm, [parameter], bc), values=values, dense=dense, free=free
    )


@pytest.fixture(scope="module")
def square():
    V = fd.FunctionSpace(fd.UnitSquareMesh(7, 7), "CG", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    stiffness, bc = inner(grad(u), grad(v)) * dx, fd.DirichletBC(V, 0, "on_boundary")
    return SimpleNamespace(u=u, v=v, stiffness=stiffness, mass=u * v * dx, bc=bc, mu=fd.Constant(0.0))


@pytest.fixture(scope="module")
def helmholtz(square):
    case = stated(square.stiffness - square.mu**2 * square.mass, square.stiffness + square.mass, square.mu, square.bc)
    case.resonances = linalg.eigvalsh(case.dense(square.stiffness), case.dense(square.mass)) ** 0.5
    return case


def test_helmholtz_at_full_order(helmholtz):
    for k in (0.0, 3.0, 6.0, 9.0, 40.0, helmholtz.resonances[1] + 1e-5):
        answer = helmholtz.problem.minimize([k])
        assert_holds(answer, helmholtz.values(k))
        assert answer.certified and answer.status == "solved" and not answer.notes and not answer.assumptions


def test_at_a_resonance(helmholtz):
    answer = helmholtz.problem.minimize([helmholtz.resonances[2]])
    assert answer.lower_bound == 0 < answer.upper_bound < 1e-12 and "absolute_tolerance" in answer.notes[0]
    assert helmholtz.problem.minimize([helmholtz.resonances[2]], absolute_tolerance=1e-10).certified


def test_a_model_is_sharp_up_to_the_resonances(helmholtz, tmp_path):
    model = helmholtz.problem.reduce(training := np.linspace(1, 8, 80), 1e-2)
    assert model.status == "converged" and len(model.snapshots) < 25 and model.history[-1].stage == "inf-sup"
    model.save(tmp_path / "model.npz")
    assert (loaded := load(tmp_path / "model.npz")).solve(training[:, None]).certified.all()
    for k in [*np.linspace(0, 12, 25), *helmholtz.resonances[:4], 1e100]:
        assert_holds(answer := model.solve([k]), helmholtz.values(k))
        assert (again := loaded.solve([k])).lower_bound == answer.lower_bound and again.gap == answer.gap
    assert (model.solve(helmholtz.resonances[0] + np.array([[-1e-3], [1e-3]])).relative_gap < 0.05).all()


def test_convection_and_its_mode(square):
    (s, t), u, v = fd.SpatialCoordinate(square.bc.function_space().mesh()), square.u, square.v
    form = square.mu * square.stiffness + (t * u.dx(0) + s * s * u.dx(1) - u) * v * dx
    case = stated(form, square.stiffness, square.mu, square.bc)
    answer = case.problem.minimize([0.02])
    assert_holds(answer, case.values(0.02))
    mode, norm = answer.mode.dat.data_ro[case.free], case.dense(square.stiffness)
    image = case.dense(form) @ mode
    assert answer.certified and mode @ norm @ mode == pytest.approx(1)
    assert (image @ linalg.solve(norm, image)) ** 0.5 == pytest.approx(answer.upper_bound)
    model = case.problem.reduce(np.geomspace(0.01, 1, 40), 0.05)
    assert model.status == "converged" and len(model.snapshots) < 25
    for mu in np.geomspace(0.005, 2, 15):
        assert_holds(model.solve([mu]), case.values(mu))


@pytest.mark.slow
def test_stokes_with_the_mean_pressure_fixed_and_without():
    mesh, nu = fd.UnitSquareMesh(3, 3), fd.Constant(1.0)
    W = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    (u, p), (v, q), bc = fd.TrialFunctions(W), fd.TestFunctions(W), fd.DirichletBC(W.sub(0), 0, "on_boundary")
    form = (nu * inner(grad(u), grad(v)) - p * div(v) + q * div(u)) * dx
    norm = (inner(grad(u), grad(v)) + p * q) * dx
    assert stated(form, norm, nu, bc).problem.minimize().upper_bound < 1e-12
    case = stated(form, norm, nu, bc, q * dx)
    model = case.problem.reduce(np.linspace(0.5, 2, 10), 0.05)
    for answer in (case.problem.minimize([0.7]), model.solve([1.0])):
        assert_holds(answer, case.values(answer.mu[0]))
        assert answer.certified


@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 2, 9, 40]), st.sampled_from([1e-60, 1.0, 1e40]), st.booleans())
def test_random_operators_and_norms(seed, size, scale, is_sparse):
    random = np.random.default_rng(seed)
    parts = scale * random.standard_normal((3, size, size)) * np.array([1, 0.1, 0.1])[:, None, None]
    parts *= random.random(parts.shape) < (0.2 if is_sparse else 1)
    roots, row = random.standard_normal((2, size, size)), scale**0.5 * random.standard_normal(size) / size
    norms = [root @ root.T / size + np.eye(size) for root in roots]
    terms = [*zip((1, a, sympy.sin(a) * b), map(sparse.csr_array, parts), strict=True), (b, RankOne(row))]
    problem = ParametricInfSup(terms, norms[0], [a, b], test_norm=norms[1])
    model = problem.reduce(training := random.uniform(0.9, 1.1, (3, 2)), 1e-3)
    nearby = [*random.dirichlet(np.ones(3), 6) @ training, *random.uniform(0, 2, (4, 2))]
    for answer in (full := problem.minimize(training[0]), *model.solve([*training, *nearby])):
        x, y = answer.mu
        matrix = parts[0] + x * parts[1] + np.sin(x) * y * parts[2] + y * np.outer(row, row)
        assert_holds(answer, values := singular_values(matrix, *norms))
        assert answer is not full or full.certified or values[-1] < 1e-6 * values[0]


def test_zero_operators_and_no_parameters():
    problem = ParametricInfSup([(a, np.eye(3, k=1) + np.eye(3, k=-2)), (a**2, np.zeros((3, 3)))], np.eye(3), [a])
    assert problem.minimize([0.0]).upper_bound == 0 and problem.size == 3 and problem.factorizations
    answers = problem.reduce([0.0, 1.0, 2.0], 1e-2).solve([[0.0], [0.5], [2.0]])
    assert answers.certified.all() and answers.lower_bound == pytest.approx([0, 0.5, 2], rel=1e-2)
    assert_holds(ParametricInfSup(-2 * np.eye(3), np.eye(3)).reduce([[]]).solve([]), [2.0])


def test_a_factorization_with_large_errors_proves_nothing(monkeypatch):
    problem, factor = ParametricInfSup(np.diag([1.0, 2, 3]), np.eye(3)), Pencil.negative_count
    monkeypatch.setattr(Pencil, "negative_count", lambda pencil, w, m: factor(pencil, w * [1.01, 1, 1, 1], m))
    assert_holds(problem.minimize(), [3.0, 1.0])


def test_a_close_singular_value_does_not_hide_a_wrong_count():
    # The entries grow in this factorization, so MUMPS counts no singular value below shifts just above the least.
    random = np.random.default_rng(37)
    size = random.choice([12, 30, 60, 120])
    matrix = random.standard_normal((size, size)) * 10 ** random.uniform(-2, 2, (size, size))
    matrix = matrix * (random.random((size, size)) < 3 / size) + np.diag(10 ** random.uniform(-2, 2, size))
    with mpmath.workdps(40):
        truth = min(mpmath.svd_r(mpmath.matrix(matrix.tolist()), compute_uv=False))
    fixed, other = (sparse.csr_array(linalg.block_diag(*each)) for each in ((matrix, 0), (0 * matrix, 1)))
    problem = ParametricInfSup([fixed, (a, other)], sparse.eye_array(size + 1), [a])
    for shift in float(truth) * (1 + 1e-12 * np.arange(1, 31)):
        assert not problem._solver._blocks.is_definite(np.array([1, shift * (1 + 3e-14), shift, shift]))
    answer = problem.minimize([float(truth) * (1 + 1e-11)], tolerance=1e-15)
    assert answer.lower_bound <= truth <= answer.upper_bound and answer.relative_gap < 1e-7


@pytest.mark.parametrize("scale", [1.0, 1e40])
def test_a_coefficient_that_underflows(scale):
    problem = ParametricInfSup([(sympy.exp(-a), scale * np.diag([1.0, 2]))], np.eye(2), [a])
    for answer in (problem.minimize([720.0]), problem.reduce([700.0, 720.0]).solve([720.0])):
        assert answer.lower_bound <= scale * np.exp(-720.0) <= answer.upper_bound < 1e-270


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_a_rank_one_between_norms_of_different_scales(scale):
    terms = [np.diag([0, 2.0]), RankOne(np.ones(2))]
    answer = ParametricInfSup(terms, scale * np.eye(2), test_norm=np.eye(2) / scale).minimize()
    assert answer.certified and answer.lower_bound <= 2 - 2**0.5 <= answer.upper_bound


@pytest.mark.parametrize("checks", [0, 1, 2, 3, 4, 5, 8, 13])
def test_ctrl_c_at_any_check(helmholtz, checks, monkeypatch):
    must_stop = Run.must_stop

    def hook(run):
        if next(count) == checks:
            signal.raise_signal(signal.SIGINT)
        return must_stop(run)

    monkeypatch.setattr(Run, "must_stop", hook)
    count = itertools.count()
    assert_holds(answer := helmholtz.problem.minimize([6.0]), helmholtz.values(6.0))
    assert answer.status == ("interrupted" if next(count) > checks else "solved")
    count = itertools.count()
    model = helmholtz.problem.reduce(np.linspace(1, 8, 20))
    assert model.status == "interrupted" and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    for k in (1.0, 1.5, 6.0, 7.9):
        assert_holds(model.solve([k]), helmholtz.values(k))


def test_stops_leave_true_brackets(helmholtz):
    answer = helmholtz.problem.minimize([6.0], time_limit=1e-9)
    assert answer.status == "time limit" and answer.notes and not answer.certified
    assert_holds(answer, helmholtz.values(6.0))
    for limit, status in (({"time_limit": 0}, "time limit"), ({"max_snapshots": 2}, "snapshot limit")):
        model = helmholtz.problem.reduce(np.linspace(1, 8, 20), **limit)
        assert model.status == status
        for k in (1.0, 1.5, 6.0):
            assert_holds(model.solve([k]), helmholtz.values(k))


def test_the_shared_arguments(helmholtz, capsys):
    answer = helmholtz.problem.minimize([6.0], gap_tolerance=1e-2, verbose=True)
    assert answer.certified and 1e-6 < answer.relative_gap <= 1e-2 and "solved: [" in capsys.readouterr().out
    options = fd.PETSc.Options("mine_")
    options["mat_mumps_icntl_24"] = 1  # null pivots would go uncounted
    try:
        with pytest.raises(InputError, match="under -mine_"):
            helmholtz.problem.minimize([6.0], options_prefix="mine")
    finally:
        options.delValue("mat_mumps_icntl_24")
    assert helmholtz.problem.minimize([6.0]).certified


def test_bad_input(helmholtz):
    one = np.eye(2)
    for attempt, message in (
        (lambda: ParametricInfSup(one, np.array([[1.0, 2], [2, 1]]), test_norm=one), "not positive definite"),
        (lambda: ParametricInfSup(one, one, test_norm=-one), "not positive definite"),
        (lambda: ParametricInfSup(np.ones((2, 3)), one), "square operators"),
        (lambda: ParametricInfSup(1j * one, one), "real numbers"),
        (lambda: ParametricInfSup([(a, one)], one), "List every symbol"),
        (lambda: helmholtz.problem.minimize([1.0, 2.0]), "length 1"),
        (lambda: helmholtz.problem.reduce([]), "empty"),
    ):
        with pytest.raises(InputError, match=message):
            attempt()


def test_a_stored_model_keeps_opening():
    # It is for diag(1, 4) - a I on [0, 3], in the Euclidean norm.
    for answer in load(STORED).solve([[0.0], [0.9], [2.0], [3.0]]):
        assert_holds(answer, np.sort(abs(np.array([1, 4]) - answer.mu))[::-1])
        assert answer.certified


@pytest.mark.parametrize("name", ["levels", "rates", "errors", "factors", "kind"])
def test_damaged_models(name, tmp_path):
    with np.load(STORED) as stored:
        header = json.dumps(json.loads(stored["header"].tobytes()) | {"kind": "other"}).encode()
        changes = {"kind": {"header": np.frombuffer(header, np.uint8)}, "factors": {name: stored["weights"]}}
        np.savez(content := io.BytesIO(), **{**stored, **(changes.get(name) or {name: -stored[name]})})
    (tmp_path / "model.npz").write_bytes(content.getvalue())
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "model.npz")


@pytest.mark.slow
def test_two_ranks(mpi):
    script = """
        import numpy as np
        from firedrake import *
        from fe_sos.scm import ParametricInfSup, RankOne, load
        from scm.test_inf_sup import a, assert_holds, singular_values

        for cells, degree in ((1, 12), (7, 12)):  # the first leaves a rank without cells
            V = FunctionSpace(UnitIntervalMesh(cells), "CG", degree)
            u, v, k = TrialFunction(V), TestFunction(V), Constant(0.0)
            K, bc = u.dx(0) * v.dx(0) * dx, DirichletBC(V, 0, "on_boundary")
            problem = ParametricInfSup(K - k**2 * u * v * dx, K, [k], bc)
            problem.reduce(np.linspace(1, 5, 9), 1e-2).save("model.npz")
            for answer in (problem.minimize([4.0]), *load("model.npz").solve([[2.0], [4.5]])):
                truth = abs(1 - (answer.mu / np.pi / np.arange(1, 4)) ** 2).min()
                assert answer.certified and answer.lower_bound - 1e-9 <= truth <= answer.upper_bound + 1e-9, answer
        for size in (1, 21):
            A, B = np.random.default_rng(0).standard_normal((2, size, size))
            norms = np.diag(1.0 + np.arange(size)), np.eye(size) + B @ B.T
            terms = [A, (a, B), (a, RankOne(A[0]))]
            problem = ParametricInfSup(terms, norms[0], [a], test_norm=norms[1], comm=COMM_WORLD)
            model = problem.reduce([0.1, 0.101], 1e-3)
            for answer in (problem.minimize([0.3]), model.solve([0.1005])):
                assert_holds(answer, singular_values(A + answer.mu * (B + np.outer(A[0], A[0])), *norms))
                assert answer.relative_gap < 0.05, answer
    """
    mpi(2, script, timeout=200)
