"""The reduced model: interruption, limits and files."""

import io
import itertools
import json
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sympy

from fe_sos import InputError
from fe_sos._core import Run
from fe_sos.scm import ParametricLMI, load

STORED = Path(__file__).parent / "data" / "format-1.npz"
TRAINING = np.linspace(0, 3, 40)
POINTS = np.array([[0.0], [0.33], [1.7], [3.0], [3.5]])


@pytest.fixture(scope="module")
def model(coarse):
    return coarse.lmi.reduce(coarse.x, TRAINING, 1e-2)


def assert_true(model, problem):
    for answer in model.solve(POINTS):
        assert answer.lower_bound <= problem.gain(answer.mu[0]) <= answer.upper_bound


def test_convergence_is_recorded_and_shown(coarse, capsys):
    model = coarse.lmi.reduce(coarse.x, TRAINING, 1e-2, verbose=True)
    assert [step.snapshots for step in model.history] == list(range(2, len(model.snapshots) + 1))
    assert model.history[0].worst > 1e-2 >= model.history[-1].worst
    assert model.history[-1].worst == pytest.approx(model.solve(TRAINING[:, None]).relative_gap.max(), rel=1e-3)
    assert len(capsys.readouterr().out.splitlines()) == len(model.history)
    assert str(model).startswith(f"converged with {len(model.snapshots)} snapshots")


@pytest.mark.parametrize(
    "settings, status",
    [
        ({"monitor": lambda step: step.snapshots == 3 and signal.raise_signal(signal.SIGINT)}, "interrupted"),
        ({"max_snapshots": 3}, "snapshot limit"),
        ({"time_limit": 0}, "time limit"),
    ],
)
def test_an_unfinished_model_is_true_and_can_be_saved(coarse, tmp_path, settings, status):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
    try:
        coarse.lmi.reduce(coarse.x, TRAINING, 1e-6, **settings).save(tmp_path / "model.npz")
    finally:
        signal.signal(signal.SIGINT, previous)
    model = load(tmp_path / "model.npz")
    assert model.status == status and len(model.snapshots) <= 3
    assert_true(model, coarse)


@pytest.mark.parametrize("goal", ["cost", "feasibility", "coercivity"])
@pytest.mark.parametrize("steps", [0, 1])
def test_a_full_order_solve_stops_with_the_bracket_so_far(goal, steps, monkeypatch):
    x, matrix = sympy.Symbol("x"), np.diag(np.linspace(1, 9, 40)) + 0.3 * (np.eye(40, k=1) + np.eye(40, k=-1))
    variables, least = [x] * (goal != "coercivity"), np.linalg.eigvalsh(matrix)[0]
    lmi = ParametricLMI([matrix, *((-x, np.eye(40)) for x in variables)], np.eye(40), (), variables, bounds=(0, 5))
    cost, truth = (-x, -least) if goal == "cost" else (None, least)
    answers = [lmi.minimize(cost, time_limit=1e-9)]
    asked, ask = itertools.count(), Run.reason_here

    def ask_after_ctrl_c(run):
        if next(asked) == steps:
            signal.raise_signal(signal.SIGINT)
        return ask(run)

    monkeypatch.setattr(Run, "reason_here", ask_after_ctrl_c)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        answers.append(lmi.minimize(cost, tolerance=1e-12))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert [answer.status for answer in answers] == ["time limit", "interrupted"]
    assert all(answer.lower_bound <= truth <= answer.upper_bound and answer.notes for answer in answers)
    assert lmi.minimize(cost).status == ("feasible" if goal == "feasibility" else "solved")


def test_the_gap_tolerance_ends_both_stages_and_is_saved(coarse, tmp_path):
    coarse.lmi.reduce(coarse.x, TRAINING, gap_tolerance=0.05).save(tmp_path / "model.npz")
    answers = [coarse.lmi.minimize(coarse.x, [1.7], gap_tolerance=0.05)]
    answers += load(tmp_path / "model.npz").solve(TRAINING[:, None])
    assert all(each.certified and each.gap <= 0.05 * each.upper_bound for each in answers) and answers[0].gap > 1e-3


def test_a_loaded_model_gives_the_same_answers(model, tmp_path):
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    for name in ("lower_bound", "upper_bound", "x", "status"):
        np.testing.assert_array_equal(getattr(loaded.solve(POINTS), name), getattr(model.solve(POINTS), name))
    assert loaded.history == model.history and str(loaded.solve(1.7)) == str(model.solve(POINTS)[2])


def test_the_file_does_not_grow_with_the_mesh(coarse, paper, tmp_path):
    sizes = []
    for problem in (coarse, paper):
        problem.lmi.reduce(problem.x, [0, 1, 2, 3]).save(tmp_path / "model.npz")
        sizes.append((tmp_path / "model.npz").stat().st_size)
    assert abs(sizes[1] - sizes[0]) < 200


def test_the_stored_file_of_version_one(coarse):
    assert_true(load(STORED), coarse)
    assert load(STORED).solve([1.7]).relative_gap < 2e-2


def test_a_model_answers_without_firedrake(coarse):
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['firedrake', 'ufl', 'petsc4py', 'slepc4py', 'mpi4py', 'sympy']))\n"
        "from fe_sos.scm import load; answer = load(sys.argv[1]).solve([1.7])\n"
        "print(answer.lower_bound, answer.upper_bound)"
    )
    output = subprocess.run([sys.executable, "-c", script, STORED], capture_output=True, text=True, check=True).stdout
    lower, upper = map(float, output.split())
    assert lower <= coarse.gain(1.7) <= upper < 1.02 * lower


def rewritten(header=(), **arrays):
    with np.load(STORED) as stored:
        text = json.dumps(json.loads(stored["header"].tobytes()) | dict(header))
        np.savez(content := io.BytesIO(), **{**stored, "header": np.frombuffer(text.encode(), np.uint8), **arrays})
    return content.getvalue()


def with_an_unfinished_array_header():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("header.npy", b"\x93NUMPY\x01\x00\x02\x00{\n")
    return content.getvalue()


@pytest.mark.parametrize(
    "content, message",
    [
        (lambda: rewritten({"version": 3}), "newer format version 3"),
        (lambda: rewritten({"format": "other"}), "damaged"),
        (lambda: rewritten({"cost": [0, ["eval", 1]]}), "unknown operation"),
        (lambda: rewritten({"cost": [0, "print(1)"]}), "not a formula"),
        (lambda: rewritten({"cost": [0, ["parameter", 1]]}), "unknown parameter"),
        (lambda: rewritten(box=np.zeros((2, 1))), "box"),
        (lambda: rewritten(box=np.array([{}], object)), "damaged"),
        (lambda: rewritten(frame=np.full((2, 1), np.nan)), "frame"),
        (lambda: STORED.read_bytes()[:-40], "damaged"),
        (lambda: b"", "damaged"),
        (with_an_unfinished_array_header, "damaged"),
    ],
)
def test_bad_files(tmp_path, content, message):
    (tmp_path / "model.npz").write_bytes(content())
    with pytest.raises(InputError, match=message):
        load(tmp_path / "model.npz")


def test_a_flipped_bit_is_refused_or_changes_nothing(tmp_path):
    original, expected = STORED.read_bytes(), str(load(STORED).solve([1.7]))
    refused = 0
    for position in np.random.default_rng(0).integers(len(original), size=150):
        content = bytearray(original)
        content[position] ^= 1 << position % 8
        (tmp_path / "model.npz").write_bytes(content)
        try:
            assert str(load(tmp_path / "model.npz").solve([1.7])) == expected
        except InputError:
            refused += 1
    assert refused > 100


def test_missing_places(model, tmp_path):
    with pytest.raises(InputError, match="Cannot read"):
        load(tmp_path / "none.npz")
    with pytest.raises(InputError, match="Cannot write"):
        model.save(tmp_path / "none" / "model.npz")
