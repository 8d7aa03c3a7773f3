"""Certificates of both methods, against the result, Firedrake's assembly, and known minima."""

import functools
import math
import shutil
from fractions import Fraction
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
import real_energies
from firedrake import DirichletBC, conditional, cos, dx, exp, grad, inner, ln, sin, sqrt
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import stored, swift_hohenberg_1d, two_well
from scipy import sparse

import fe_sos
from fe_sos import PSD, Ball, Nonnegative, Zero
from fe_sos.check import Certificate, Invalid
from fe_sos.minimization._export._dominance import pair_squares

pytestmark = pytest.mark.filterwarnings("ignore:The minimizer touches")
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def on_a_line(density, constraints=lambda u: (), ends=None, components=None, cells=6, **options):
    mesh = fd.UnitIntervalMesh(cells)
    V = fd.VectorFunctionSpace(mesh, "CG", 1, dim=components) if components else fd.FunctionSpace(mesh, "CG", 1)
    u, (x,) = fd.Function(V), fd.SpatialCoordinate(mesh)
    J = (inner(grad(u), grad(u)) + density(u, x)) * dx(degree=4)
    return (J, u, None if ends is None else DirichletBC(V, ends, "on_boundary")), options | {
        "constraints": constraints(u)
    }


def quartic(u, x):
    return u**4 - 30 * u


def by_both(name, *arguments, **options):
    make = functools.partial(on_a_line, *arguments, **options)
    return {f"{name} by {method}": functools.partial(make, method=method) for method in ("curvature", "moments")}


def beyond_squares(density, bounds=None):
    return lambda: on_a_line(density, ends=0.5, bounds=bounds)


def two_wells_of_degree_two():
    case = real_energies.two_well(4, 2)
    return case.J, case.u, case.bcs


CASES = {
    "two wells": lambda: (two_well(4), {}),
    "two wells by moments": lambda: (two_well(4), {"bounds": 20, "order": 2}),
    "two wells, P2": lambda: (two_wells_of_degree_two(), {}),
    "pair": lambda: (two_well(4, wells=(-1, 1)), {}),
    "pair by moments": lambda: (two_well(4, wells=(-1, 1)), {"bounds": 2, "order": 2}),
    "active bounds": lambda: (two_well(4), {"bounds": (-0.8, 1.5), "method": "curvature"}),
    "one-sided bound": lambda: (two_well(4), {"bounds": (-0.8, None)}),
    **by_both("norm", quartic, lambda u: Zero((u**2 - 1) * dx), 0, bounds=3),
    **by_both("obstacle", quartic, lambda u: Nonnegative(1 - u), 0, bounds=3),
    "cosine": beyond_squares(lambda u, x: cos(u) - u),
}
QUICK = list(CASES)
CASES |= {
    **by_both("budget", quartic, lambda u: Nonnegative((1 - u**2) * dx), 0, bounds=3),
    **by_both("mass", lambda u, x: 2 * (u**2 - 1) ** 2 + x * u, lambda u: Zero((u - 0.3) * dx), bounds=3),
    **by_both("unit length", lambda u, x: x * u[0], lambda u: Zero(inner(u, u) - 1), (0.6, 0.8), 2, bounds=2),
    **by_both("data", lambda u, x: conditional(x < 0.5, u**4, 3 * u**4) / (1 + x) - 5 * u / fd.Constant(3), bounds=3),
    **by_both("contradiction", quartic, lambda u: Nonnegative(u - 1), 0, bounds=3),
    "infeasible": lambda: on_a_line(
        quartic, lambda u: [Nonnegative(u - 1), Nonnegative(0.25 - u**2)], bounds=3, order=2
    ),
    "matrix": lambda: on_a_line(
        lambda u, x: -9 * u[0] - x * u[1], lambda u: PSD([[1 - u[0], u[1]], [u[1], 2]]), components=2, bounds=3
    ),
    "indefinite off a plane": lambda: on_a_line(
        lambda u, x: (u**2 - 1) ** 2 + x * u / 10, lambda u: Zero((u - 0.1) * dx)
    ),
    "ball": lambda: (swift_hohenberg_1d(1, 8), {"bounds": Ball(3.0)}),
    "further layers": lambda: (swift_hohenberg_1d(1, 8), {"bounds": 2, "method": "curvature"}),
    "loose bounds": lambda: (two_well(4), {"bounds": 1e3, "order": 2}),
    "tiny": lambda: (two_well(4, factor=1e-12), {}),
    "huge by moments": lambda: (two_well(4, factor=1e12), {"bounds": 3, "order": 2}),
    "sixth power": beyond_squares(lambda u, x: u**6 - u**2 - u),
    "entropy": beyond_squares(lambda u, x: u * ln(u), (0, 4)),
    "barrier": beyond_squares(lambda u, x: u**2 - ln(u)),
    "length": beyond_squares(lambda u, x: sqrt(1 + u.dx(0) ** 2 + u**2) - u),
    "kinks": beyond_squares(lambda u, x: abs(u - 0.3) + fd.max_value(u, 0.2) ** 2 - u),
    "varying function": beyond_squares(lambda u, x: exp(x * u) + u**2),
    "two materials": beyond_squares(lambda u, x: conditional(x < 0.5, cos(u), exp(u))),
    "both signs": beyond_squares(lambda u, x: (x - 0.4) * sin(u)),
}
EACH = [name if name in QUICK else slow(name) for name in CASES]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    @functools.cache
    def solve(name):
        (J, u, bcs), options = CASES[name]()
        path = tmp_path_factory.mktemp("certificate") / "proof.npz"
        return J, u, path, fe_sos.minimize(J, u, bcs, **options, certificate=path)

    return solve


def agrees(path, result):
    lower, upper = fe_sos.check.read(path).check()
    assert all(isinstance(bound, Fraction) or math.isinf(bound) for bound in (lower, upper)) and lower <= upper
    assert not [note for note in result.notes if "certificate" in note]
    assert [float(lower), float(upper)] == pytest.approx([result.lower_bound, result.upper_bound], rel=1e-6, abs=0)


@pytest.mark.parametrize("name", EACH)
def test_the_checker_agrees_with_the_result_and_with_firedrake(solved, name):
    J, u, path, result = solved(name)
    agrees(path, result)
    other = fd.Function(u.function_space())
    other.dat.data[:] = np.random.default_rng(0).uniform(0.1, 2, u.dat.data_ro.shape)
    assembled = fd.assemble(fd.replace(J, {u: other}))
    assert float(fe_sos.check.read(path).energy(stored(other))) == pytest.approx(assembled, rel=1e-12, abs=0)


def test_only_a_matrix_that_no_scaling_makes_dominant_is_factored(solved, tmp_path):
    result = fe_sos.minimize(*two_well(24), certificate=(path := tmp_path / "proof.npz"))
    agrees(path, result)
    assert "evidence.proofs.0.factor.shapes" not in np.load(path)
    assert "evidence.proofs.0.factor.shapes" in np.load(solved("two wells, P2")[2])


@given(st.integers(0, 2**32), st.floats(0.2, 2))
def test_squares_of_pairs_leave_only_a_sliver_of_the_diagonal(seed, dominance):
    random = np.random.default_rng(seed)
    coupling, scales = np.triu(random.normal(size=(6, 6)), 1), 10 ** random.uniform(-0.2, 0.2, 6)
    coupling += coupling.T
    matrix = (coupling + dominance * np.linalg.norm(abs(coupling), 2) * np.eye(6)) * np.outer(scales, scales)
    matrix = np.pad(matrix, (0, 1))
    matrix[-1, :-1] = matrix[:-1, -1] = random.normal(size=6)
    assert pair_squares(sparse.csr_array(matrix), np.ones(6, bool), 1e-9) is None
    squares = pair_squares(sparse.csr_array(matrix), np.ones(6, bool), np.inf)
    assert squares is None or dominance > 1
    assert squares is not None or dominance < 1.001
    if squares:
        for (i, j), factor in zip(squares["monomials"][..., 0], squares["factors"], strict=True):
            matrix[np.ix_([i, j], [i, j])] -= factor @ factor.T
        assert (matrix.diagonal()[:-1] > 0).all() and abs(matrix[:-1]).max() < 1e-10


@pytest.mark.parametrize("method", ["curvature", "moments"])
def test_a_known_minimum_is_bracketed(tmp_path, method):
    (J, u, _), options = on_a_line(lambda u, x: u**4 - 4 * u, bounds=3, method=method)
    fe_sos.minimize(J, u, **options, certificate=tmp_path / "proof")
    lower, upper = fe_sos.check.read(tmp_path / "proof").check()
    assert -3.0001 < lower <= -3 + 1e-14 and -3 - 1e-14 <= upper < -2.9999


@pytest.mark.parametrize("options", [{}, {"bounds": 3}, {"bounds": 3, "method": "moments"}])
def test_a_problem_without_free_dofs_has_a_certificate(tmp_path, options):
    problem, _ = on_a_line(quartic, ends=1, cells=1)
    fe_sos.minimize(*problem, **options, certificate=tmp_path / "proof.npz")
    assert list(map(float, fe_sos.check.read(tmp_path / "proof.npz").check())) == pytest.approx([-29, -29])


def test_a_minimum_of_zero_needs_no_note(tmp_path):
    problem, _ = on_a_line(lambda u, x: u**4, ends=0)
    result = fe_sos.minimize(*problem, certificate=tmp_path / "proof.npz")
    lower, upper = fe_sos.check.read(tmp_path / "proof.npz").check()
    assert -1e-15 < lower <= 0 == upper and not any("certificate" in note for note in result.notes)


@pytest.mark.slow
def test_a_power_of_data_that_vanish_is_the_users(tmp_path):
    (J, u, _), _ = on_a_line(lambda u, x: conditional(x > 0.7, x, 0) ** u + u**2)
    result = fe_sos.minimize(J, u, bounds=(0.2, 2), certificate=tmp_path / "proof.npz")
    lower, upper = fe_sos.check.read(tmp_path / "proof.npz").check()
    assert lower <= upper and float(upper) == pytest.approx(result.upper_bound, rel=1e-9)


@pytest.mark.slow
def test_a_large_matrix_is_stated(tmp_path):
    def matrix(u):
        return PSD([[(i + 1 - u) * (i == j) for j in range(9)] for i in range(9)])

    problem, options = on_a_line(lambda u, x: -u, matrix, cells=1, bounds=3)
    agrees(path := tmp_path / "proof.npz", fe_sos.minimize(*problem, **options, certificate=path))


def test_a_ball_is_stated_though_no_proof_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr("fe_sos.minimization._statement._witnesses.Witnesses.add_moments", lambda *_: None)
    (J, u, _), _ = on_a_line(quartic)
    fe_sos.minimize(J, u, bounds=Ball(1.0), certificate=tmp_path / "proof.npz")
    arrays = dict(np.load(tmp_path / "proof.npz"))
    assert Certificate(arrays).check()[1] < 0
    assert Certificate(arrays | {"evidence.point": np.ones(7)}).check()[1] == math.inf


def damaged(array, random):
    """Some entries changed a little or a lot."""
    chosen = random.random(array.shape) < random.choice([0.02, 0.3, 1.0])
    if array.dtype == np.uint8:  # a program: another number in one place
        digits = np.flatnonzero((array >= ord("0")) & (array <= ord("9")))
        return np.where(np.arange(len(array)) == random.choice(digits), ord("0") + random.integers(10), array)
    if array.dtype.kind != "f":
        return np.where(chosen, random.choice([array + 1, array - 1, 0 * array, array // 2, -array]), array)
    size, finite = 10.0 ** random.integers(-9, 2), np.nan_to_num(array, posinf=0, neginf=0)
    noise = size * random.normal(size=array.shape)
    others = [
        finite * (1 + noise),
        finite + noise,
        finite * (1 - size),
        finite + size,
        -array,
        0 * finite,
        np.nan + finite,
    ]
    return np.where(chosen, others[random.integers(len(others))], array)


@pytest.mark.parametrize(
    "name", [name for name in EACH if "contradiction" not in str(name) and "infeas" not in str(name)]
)
@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_whatever_is_changed_in_the_evidence_the_bracket_stays_true(solved, name, seed):
    *_, path, result = solved(name)
    arrays, random = dict(np.load(path)), np.random.default_rng(seed)
    for key in random.choice([key for key in arrays if key.startswith("evidence.")], random.integers(1, 3), False):
        if random.random() < 0.1:
            del arrays[key]
        else:
            arrays[key] = damaged(arrays[key], random)
    try:
        lower, upper = Certificate(arrays).check()
    except Invalid as error:
        assert str(error)
    else:  # the result's bracket holds the true minimum
        room = 1e-11 * abs(result.upper_bound)
        assert lower <= result.upper_bound + room and upper >= result.lower_bound - room


@pytest.mark.parametrize("name", ["two wells", "two wells by moments", "cosine", "norm by moments"])
def test_the_evidence_proves_nothing_false_of_a_problem_with_a_lower_minimum(solved, name):
    arrays = dict(np.load(solved(name)[2]))
    point = arrays["evidence.point"]
    arrays["problem.energy.0.jets.0.basis"] = 0.9 * arrays["problem.energy.0.jets.0.basis"]
    proof = Certificate(arrays)
    assert proof.check()[0] <= proof.energy(point) + 1e-10


def test_a_point_that_misses_an_equality_gives_no_upper_bound(solved):
    arrays = dict(np.load(solved("norm by curvature")[2]))
    assert Certificate(arrays | {"evidence.point": (1 + 1e-9) * arrays["evidence.point"]}).check()[1] == math.inf
    assert Certificate(arrays | {"evidence.reach": 0 * arrays["evidence.reach"]}).check()[1] == math.inf


@pytest.mark.slow
def test_certify_proves_each_narrowing(tmp_path):
    result = fe_sos.certify(*swift_hohenberg_1d(1, 8), bounds=4, certificate=(path := tmp_path / "proof.npz"))
    agrees(path, result)
    arrays = dict(np.load(path))
    levels = [name for name in arrays if name.endswith(".level")]
    assert result.certified and levels
    for level in (-100.0, result.lower_bound - 0.01, 100.0):
        assert Certificate(arrays | dict.fromkeys(levels, np.array(level))).check()[0] <= result.upper_bound


def test_verify_and_a_solver_write_certificates(tmp_path):
    J, u, bc = two_well(4)
    solver = fe_sos.MinimizationSolver(fe_sos.MinimizationProblem(J, u, bc))
    agrees(path := tmp_path / "proof.npz", solver.solve(certificate=path))
    agrees(path, fe_sos.verify(J, u, bc, certificate=path))
    u.assign(0)
    agrees(path, fe_sos.verify(J, u, bc, certificate=path))
    assert not u.dat.data_ro.any() and list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_a_proof_that_the_format_lacks_gives_a_weaker_bound_and_a_note(tmp_path):
    problem, options = on_a_line(lambda u, x: exp(u) * u.dx(0) ** 2 - u, ends=0, bounds=(0, 1))
    result = fe_sos.minimize(*problem, **options, certificate=tmp_path / "proof.npz")
    lower, upper = fe_sos.check.read(tmp_path / "proof.npz").check()
    assert lower < result.lower_bound and float(upper) == pytest.approx(result.upper_bound)
    assert any("weaker lower bound" in note and "exp(u)" in note for note in result.notes)


@pytest.mark.parametrize("call", [fe_sos.minimize, fe_sos.certify, fe_sos.verify])
def test_a_path_that_cannot_be_written_is_refused_before_the_solve(tmp_path, call):
    J, u, bc = two_well(4)
    for path in (tmp_path / "absent" / "proof.npz", tmp_path, 3, True):
        with pytest.raises(fe_sos.InputError, match="Cannot write|file name"):
            call(J, u, bc, certificate=path)
    assert not u.dat.data_ro.any() and not list(tmp_path.iterdir())


def test_a_full_disk_leaves_the_old_file_and_u(tmp_path, monkeypatch):
    def fail(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "proof.npz").write_text("old")
    monkeypatch.setattr(np, "savez", fail)
    J, u, bc = two_well(4)
    with pytest.raises(fe_sos.InputError, match="No space"):
        fe_sos.minimize(J, u, bc, certificate=path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path] and not u.dat.data_ro.any()


SCRIPT = """
import warnings
import firedrake as fd, numpy as np
import fe_sos
from problems import stored, swift_hohenberg_1d, two_well

warnings.simplefilter("ignore")
comm = fd.COMM_WORLD

def run(call, J, u, bc, **options):
    result = call(J, u, bc, **options, certificate="proof.npz")
    proof = fe_sos.check.read("proof.npz")
    found = [*proof.check(), proof.energy(np.concatenate(comm.allgather(stored(u))))]
    assert result.lower_bound - 1e-6 * abs(result.upper_bound) <= found[0] <= found[1], (float(found[0]), result)
    assert np.allclose(np.array(found[1:], float), result.upper_bound, 1e-6, 0)

J, u, bc = two_well(4)
run(fe_sos.minimize, J, u, bc)
run(fe_sos.minimize, J, u, bc, bounds=3, order=2)
try:
    fe_sos.minimize(J, u, bc, certificate="absent/proof.npz")
except fe_sos.InputError:
    print("refused")
for method in ("curvature", "moments"):
    run(fe_sos.minimize, J, u, bc, bounds=3, method=method, constraints=fe_sos.Nonnegative(u + 0.9))
    J1, u1, bc1 = two_well(3, wells=(-0.2, 0.2))
    run(fe_sos.minimize, J1, u1, bc1, bounds=3, method=method, constraints=fe_sos.Zero((u1 - 0.3) * fd.dx))
run(fe_sos.certify, *swift_hohenberg_1d(1, 8), bounds=4)
run(fe_sos.minimize, *swift_hohenberg_1d(1, 8), bounds=fe_sos.Ball(3))
"""


@pytest.mark.slow
def test_two_ranks_write_one_file(mpi):
    assert mpi(2, SCRIPT).count("refused") == 2


def test_the_checker_needs_neither_firedrake_nor_the_rest_of_the_package(solved, bare_checker, tmp_path):
    *_, path, result = solved("cosine")
    shutil.copytree(Path(fe_sos.check.__file__).parent, tmp_path / "check")
    inside, alone = bare_checker(path), bare_checker(path, "check", tmp_path)
    assert (inside.returncode, inside.stderr, inside.stdout) == (0, "", alone.stdout)
    lower, upper = (Fraction(line.split()[-1]) for line in alone.stdout.splitlines())
    exact = fe_sos.check.read(path).check()
    assert exact[0] - 1e-15 < lower <= exact[0] and exact[1] <= upper < exact[1] + 1e-15
