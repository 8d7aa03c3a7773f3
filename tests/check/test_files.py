"""Stored, damaged and oversized files. These tests need no Firedrake."""

import io
import math
import tracemalloc
import zipfile
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_sos.check import Certificate, Invalid, read
from fe_sos.check._problem import FUNCTIONS

DATA = Path(__file__).parent / "data"
STORED = DATA / "format-1-curvature.npz"  # the integral of u'^2 + u^4 - 4 u on three cells, whose minimum is -3


def text(words):
    return np.frombuffer(words.encode(), np.uint8)


@pytest.mark.parametrize("method", ["curvature", "moments"])
def test_format_1_keeps_opening(method):
    proof = read(DATA / f"format-1-{method}.npz")
    lower, upper = proof.check()
    assert -3.0001 < lower < upper < -3 + 1e-9 and float(proof.energy([2, 2, 2, 2])) == pytest.approx(8)


def by_hand(program, squares=(), ends=(-math.inf, math.inf), **evidence):
    """A function of one variable, written from the description of the format."""
    part = {"slots": [[0]], "weights": [[1.0]], "program": text(program), "jets.count": 1}
    part |= {"jets.0.columns": [0], "jets.0.basis": [[[1.0]]]}
    problem = {"version": 1, "kind": text("minimization"), "low": ends[:1], "high": ends[1:], "units": [1.0]}
    problem |= {"energy.count": 1, "constraints.count": 0} | {f"energy.0.{name}": array for name, array in part.items()}
    proof = {"centre": [0.0], "energy.0.squares.count": len(squares)} | evidence
    proof |= {f"energy.0.squares.{k}.program": text(square) for k, square in enumerate(squares)}
    arrays = {f"problem.{name}": array for name, array in problem.items()} | {"evidence.proofs.count": 1}
    return Certificate(arrays | {f"evidence.proofs.0.{name}": array for name, array in proof.items()})


def test_a_certificate_by_hand():
    quartic = "jet 0\nnumber 4\npower 0 1\nnumber -4\nproduct 0 3\nsum 2 4\nresults 5"  # x^4 - 4 x
    square = "jet 0\nproduct 0 0\nnumber -1\nsum 1 2\nresults 3"
    assert by_hand(quartic, [square]).check() == (-3, math.inf)
    assert by_hand(quartic).energy([0.5]) == Fraction(-31, 16)
    with pytest.raises(Invalid, match="may be negative"):
        by_hand(quartic, [square + " 2"]).check()
    with pytest.raises(Invalid, match="may be negative"):
        by_hand(quartic, [square + " 0"]).check()


@pytest.fixture(autouse=True)
def brief_bisection(monkeypatch):
    """A parabola that is too high takes all the splits that are allowed."""
    monkeypatch.setattr("fe_sos.check._curves._MOST_SPLITS", 150)


def curve(function, parabola):
    arrays = {"program": text("weight 0\njet 0\nresults 0 1"), "function.program": text(function)}
    arrays |= {"parabolas": np.transpose([parabola]), "choices": [[[0]]], "shares": [[[1.0]]]}
    return {"energy.0.curves.count": 1} | {f"energy.0.curves.0.{name}": array for name, array in arrays.items()}


def test_a_parabola_is_lowered_until_it_is_true():
    lower, _ = by_hand("jet 0\ncosh 0\nresults 1", **curve("variable 0\ncosh 0\nresults 1", [5.0, 0.0, 0.25])).check()
    assert 0.99 < lower <= 1


def test_a_kink_at_the_end_of_a_cell_is_seen():
    falling = "{} 0\nabs 0\nnumber -1\nproduct 1 2\nproduct 0 0\nsum 3 4\nresults 5"  # t^2 - |t|
    proof = by_hand(falling.format("jet"), **curve(falling.format("variable"), [0.0, -1.0, 0.5]))
    assert -3 < proof.check()[0] <= -0.25


def test_a_function_cannot_be_made_undefined_by_the_evidence():
    nowhere = "variable 0\nsin 0\nnumber -1\nln 2\nnumber 0\nproduct 3 4\nsum 1 5\nresults 6"
    assert by_hand("jet 0\nsin 0\nresults 1", **curve(nowhere, [5.0, 0.0, 0.0])).check()[0] <= -1


def test_a_branch_is_not_taken_where_the_problem_is_undefined():
    """On t < 0 the condition -1 / tanh(t) is positive. At t = 0, the end of that cell, the other branch counts."""
    signed = "{} 0\ntanh 0\nnumber -1\npower 1 2\nproduct 2 3\nnumber 0\nchoose 4 2 5\n"
    energy = signed.format("jet") + "product 3 5\nsum 6 7\nresults 8"  # -1 for t < 0, and 0 for t > 0
    assert by_hand(energy).energy([-1.0]) == -1
    assert by_hand(energy, **curve(signed.format("variable") + "results 6", [0.0, 0.0, 0.0])).check()[0] == -1


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_a_parabola_that_is_too_high_proves_nothing_false_of_any_function(seed):
    random = np.random.default_rng(seed)
    lines = [*(f"number {number}" for number in ("-1", "0", "2", "1/2", "-2", "-1/2", "3")), "{} 0"]
    for last in range(7, random.integers(8, 13)):
        a, b = random.integers(last + 1, size=2)
        ways = [f"{random.choice(FUNCTIONS)} {last}", f"power {last} {a % 7}", f"choose {last} {a} {b}"]
        lines.append(random.choice([*ways, f"sum {last} {a}", f"product {last} {a}"]))
    program = "\n".join([*lines, f"results {len(lines) - 1}"])
    ends = np.sort(random.choice([-math.inf, -2, -1, 0, 1, 3, math.inf], 2, replace=False))
    parabola = [random.choice([0, 1, 9]), *random.choice([0, 0, 0, -1, 1], 2)]
    proof = by_hand(program.format("jet"), ends=ends, **curve(program.format("variable"), parabola))
    with suppress(Invalid):
        lower = proof.check()[0]
        for t in np.unique(np.clip([-5, -2, -1, -0.9, -0.3, -1e-9, 0, 1e-9, 0.4, 1, 1.5, 3, 6], *ends)):
            assert lower <= proof.energy([t]), (program, ends, parabola, t)


def test_an_undefined_energy_is_infinite_and_a_wrong_vector_refused():
    proof = by_hand("jet 0\nln 0\nresults 1")
    assert proof.energy([-1.0]) == math.inf and proof.energy([1.0]) == 0
    for vector in ([1.0, 2.0], [math.nan], "x"):
        with pytest.raises(Invalid, match="vector"):
            proof.energy(vector)


def test_a_truncated_or_corrupted_file_is_refused_or_harmless(tmp_path):
    content, path, random = STORED.read_bytes(), tmp_path / "damaged.npz", np.random.default_rng(0)
    for length in (0, 3, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(Invalid, match="damaged"):
            read(path)
    for place in random.integers(len(content), size=60):
        path.write_bytes(content[:place] + bytes([content[place] ^ 16]) + content[place + 1 :])
        try:
            lower, upper = read(path).check()
        except Invalid:
            continue
        assert lower <= -3 + 1e-14 and upper >= -3 - 1e-14


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"problem.version": 2}, "newer format version 2"),
        ({"problem.kind": text("other")}, "kind 'other' is unknown"),
        ({"evidence.point": np.array([{}])}, "object, not plain numbers"),
        ({"evidence.point": np.zeros(7)}, r"evidence.point has the shape \(7,\)"),
        ({"evidence.point": np.full(4, np.nan)}, "evidence.point is NaN"),
        ({"problem.energy.0.slots": np.full((2, 3), -1)}, "slots is not within"),
        ({"problem.energy.0.program": text("sum 0 0\nresults 0")}, "Line 0"),
        ({"problem.energy.0.program": text("jet 0\nnumber 64\npower 0 1\npower 2 1\nresults 3")}, "limits"),
        ({"problem.energy.0.program": text("jet 0\nresults 0 0")}, "does not have 1 results"),
        ({"problem.energy.0.program": text("jet 0\nresults" + " 0" * 2**21)}, "characters"),
        ({"problem.high": np.full(4, 2**53 + 1)}, "high is not within"),
        ({"problem.energy.0.jets.0.columns": np.full(2, 2**64 - 1, np.uint64)}, "columns is not within"),
        ({f"evidence.{k}": np.zeros((0, 2**27), bool) for k in range(2)}, "limit"),
        ({"evidence.proofs.count": 10**9}, "count is not within"),
        ({"evidence.proofs.0.auxiliaries": 10**12}, "auxiliaries is not within"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, change, cause):
    np.savez(path := tmp_path / "doctored.npz", **(dict(np.load(STORED)) | change))
    with pytest.raises(Invalid, match=cause):
        read(path).check()


@pytest.mark.parametrize(("length", "cause"), [(10**12, "limit"), (10**8, "size that it declares")])
def test_declared_sizes_take_no_memory(tmp_path, length, cause):
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (length,)}
    )
    with zipfile.ZipFile(path := tmp_path / "large.npz", "w") as archive:
        archive.writestr("problem.low.npy", header.getvalue())
    tracemalloc.start()
    try:
        with pytest.raises(Invalid, match=cause):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_an_empty_axis_hides_no_size():
    gram = {"rows": np.zeros(0, int), "monomials": np.zeros((0, 2**20, 0), int), "factors": np.zeros((0, 2**20, 0))}
    with pytest.raises(Invalid, match="the limit is"):
        by_hand("jet 0\nresults 0", **{"grams.count": 1} | {f"grams.0.{k}": v for k, v in gram.items()}).check()


def test_sums_count_towards_the_memory_of_a_program(monkeypatch):
    monkeypatch.setattr("fe_sos.check._archive.MOST_ENTRIES", 10**4)
    power = "jet 0\nnumber 60\npower 0 1\n"
    assert by_hand(power + "results 2", ["jet 0\nresults 0"]).energy([1.0]) == 1
    with pytest.raises(Invalid, match="the limit is"):
        by_hand("jet 0\nresults 0", [power + "sum 2 2\n" * 200 + "results 0"]).check()


def test_the_command_refuses_without_a_traceback(tmp_path, bare_checker):
    done = bare_checker(tmp_path / "absent.npz")
    assert done.returncode == 1 and "missing" in done.stderr and "Traceback" not in done.stderr and not done.stdout
