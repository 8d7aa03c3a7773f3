"""SDPA files."""

import gzip
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sdp_samples import assert_same_blocks, chain, coefficients, from_stacks, planted, sdplib
from sdpa_program import SDPA, run_sdpa

from fe_sos import InputError
from fe_sos.sdp import Settings, read_sdpa, write_sdpa
from fe_sos.sdp._backends import _clarabel

STORED = Path(__file__).parent / "data/format-1.dat-s"
HEADER = "2\n2\n2 -2\n10 0.5\n"
ENTRIES = "0 1 1 2 -1.5\n0 2 2 2 4\n1 1 1 1 1\n1 2 1 1 3\n2 1 2 2 1e-100\n2 2 2 2 -1\n"
PLAIN = HEADER + ENTRIES
STACKS = [
    [[[0, 1.5], [1.5, 0]], [[1, 0], [0, 0]], [[0, 0], [0, 1e-100]]],
    [[[0]], [[3]], [[0]]],
    [[[-4]], [[0]], [[-1]]],
]

SPELLINGS = {
    "plain": PLAIN,
    "comments": '"A title, 3 4\n* 5 more\n\n' + HEADER + "* entries\n" + ENTRIES.replace("\n", " * why\n\n"),
    "labels": "2 = mDIM\n2=nBLOCK\n(2, -2) = bLOCKsTRUCT 7\n{+10.0,+.5} the costs\n" + ENTRIES,
    "wrapped header": "2\n2\n{2,\n-2}\n10\n0.5\n" + ENTRIES,
    "commas": PLAIN.replace(" ", ","),
    "tabs": PLAIN.replace(" ", "\t"),
    "CRLF": PLAIN.replace("\n", "\r\n") + "\x1a",
    "CR": PLAIN.replace("\n", "\r"),
    "no last newline": PLAIN.rstrip(),
    "Fortran": PLAIN.replace("-1.5", "-0.15D+01").replace("0.5", "5d-1"),
    "Fortran, long exponent": PLAIN.replace("1e-100", "1.0-100"),
    "lower triangle": PLAIN.replace("0 1 1 2", "0 1 2 1"),
    "both triangles": PLAIN + "0 1 2 1 -1.5\n",
    "any order": HEADER + "".join(reversed(ENTRIES.splitlines(keepends=True))),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "Latin-1": ('"Lovász\n' + PLAIN).encode("latin-1"),
    "gzip": gzip.compress(PLAIN.encode("utf-8-sig")),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("sdpa") / "problem.dat-s"


def read(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_sdpa(path)


def assert_same(left, right):
    assert_same_blocks(coefficients(left), coefficients(right))
    assert (left.cost.tolist(), left.offset, left.rhs.tolist()) == (
        right.cost.tolist(),
        right.offset,
        right.rhs.tolist(),
    )
    assert np.array_equal(left.equalities.toarray(), right.equalities.toarray())


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_problem(path, spelling):
    assert_same(read(path, SPELLINGS[spelling]), from_stacks([10, 0.5], STACKS))


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", 1, "ends before the number of variables"),
        ("A title\n" + PLAIN, 1, "comment must start"),
        ("-2\n", 1, "positive integer"),
        ("2\n1.5\n", 2, "positive integer"),
        ("2\n2\n2 0\n", 3, "nonzero integers"),
        ("2\n2\n2 -2 3\n", 3, "found 3"),
        ("2\n2\n2 -2\n10\n", 4, "ends before the costs"),
        (PLAIN.replace("0.5", "0,5"), 4, "found 3"),
        (PLAIN.replace("0.5", "nan"), 4, "expected the costs"),
        (PLAIN.replace("0.5", "1e999"), 4, "expected the costs"),
        ("7" + PLAIN[1:], 5, "entries begin after 2 of 7"),
        ("999999999999999\n", 1, "GB"),
        ("2\n999999999999999\n", 2, "GB"),
        ("2\n1\n100000000\n", 3, "GB"),
        ("2\n1\n-1e300\n", 3, "GB"),
        pytest.param("2\n1\n1e308\n", 3, "GB", marks=pytest.mark.filterwarnings("error::RuntimeWarning")),
        (PLAIN + "2 1 1", 11, "five numbers"),
        (PLAIN + "2 1 1 1 1,5", 11, "five numbers"),
        (PLAIN + "2 1 1 1 1e", 11, "five numbers"),
        (PLAIN + "2 1 1 1 nan", 11, "finite"),
        (PLAIN + "\n\n3 1 1 1 1", 13, "matrix must be from 0 to 2"),
        (PLAIN + "1 0 1 1 1", 11, "block must be from 1 to 2"),
        (PLAIN + "1 1 1 3 1", 11, "row and column"),
        (PLAIN + "1 1 0 1 1", 11, "row and column"),
        (PLAIN + "1 1 1.5 1 1", 11, "integers"),
        (PLAIN + "1 2 1 2 1", 11, "only diagonal"),
        (PLAIN + "1 1 1 1 1", 11, "already given on line 7"),
        (PLAIN + "0 1 2 1 7", 11, "already given on line 5"),
        (PLAIN + "0 1 2 1 -1.5\n0 1 1 2 -1.5", 12, "already given on line 11"),
        (PLAIN + "*INTEGER\n*1\n", 11, "integer variables"),
        (PLAIN[: PLAIN.index("2 1 2 2")], 8, "no entry for matrix 2"),
        (HEADER + "2 1 1 1 1\n", 5, "no entry for block 2"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], r"\d+", "truncated"),
        (STORED.read_text().replace("format 1", "format 2"), 1, "Upgrade fe_sos"),
        (STORED.read_text().replace("offset 0.1", "offset x"), 1, "damaged"),
        (STORED.read_text().replace("equalities 1", "equalities 2"), 1, "lacks the equalities"),
        (STORED.read_text().replace("3 3 -2", "3 3 -3"), 1, "not opposite"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_malformed_files_are_refused_with_their_line(path, content, line, cause):
    with pytest.raises(InputError, match=rf"problem.dat-s, line {line}: .*({cause})"):
        read(path, content)


def test_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_sdpa(tmp_path / "absent")


@settings(max_examples=150)
@given(
    st.integers(0, len(PLAIN)), st.integers(0, 3), st.binary(max_size=3) | st.from_regex(rb"\A[-+.,\ned0-9 ]{1,3}\Z")
)
def test_damage_gives_a_problem_or_an_input_error(path, start, length, insert):
    with suppress(InputError):
        assert read(path, PLAIN[:start].encode() + insert + PLAIN[start + length :].encode()).variable_count == 2


def test_any_cut_of_our_file_is_noticed(path):
    whole = STORED.read_bytes()
    for length in range(len(whole)):
        with pytest.raises(InputError, match="line"):
            read(path, whole[:length])


def test_stored_file_keeps_its_meaning(path):
    stacks = [[[[0, 1], [1, 0]], [[1, 0], [0, 0]], [[0, 0], [0, 1]]], [[[0]], [[0]], [[1]]]]
    sdp = from_stacks([1, 1], stacks, offset=0.1, equalities=np.array([[1.0, 0]]), rhs=[2])
    assert_same(read_sdpa(STORED), sdp)
    write_sdpa(sdp, path)
    assert path.read_bytes() == STORED.read_bytes()


@given(st.integers(0, 2**32), st.lists(st.integers(1, 4), min_size=1, max_size=4), st.integers(0, 2), st.booleans())
def test_round_trip_is_exact(path, seed, sizes, equalities, compress):
    sdp, _ = planted(seed, sizes, 3, equalities)
    path = path.with_suffix(".gz") if compress else path
    write_sdpa(sdp, path)
    assert path.read_bytes().startswith(b"\x1f\x8b") == compress
    assert_same(read_sdpa(path), sdp)


@pytest.mark.parametrize(
    "sdp",
    [
        chain()[0],
        from_stacks([1, 0], [[[[1]], [[1]], [[0]]], np.zeros((3, 2, 2))]),
        from_stacks([1], [], equalities=np.eye(1), rhs=[0]),
    ],
    ids=["templates", "unused variable and empty block", "only an equality"],
)
def test_round_trip_of_special_problems(path, sdp):
    write_sdpa(sdp, path)
    assert_same(read_sdpa(path), sdp)


def test_long_file_keeps_its_line_numbers_and_templates(path):
    sdp, _ = chain(12_000)
    write_sdpa(sdp, path)
    (family,) = read_sdpa(path).families
    assert len(family) == 24_000
    lines = path.read_text().splitlines(keepends=True)
    lines[60_000] = "1 1 3 3 1\n"
    with pytest.raises(InputError, match="line 60001:"):
        read(path, "".join(lines))


def test_writer_refuses_what_the_format_cannot_hold(tmp_path):
    with pytest.raises(InputError, match="at least one variable and one constraint"):
        write_sdpa(from_stacks([1], []), tmp_path / "file")
    with pytest.raises(InputError, match="BlockSDP and then a path"):
        write_sdpa(tmp_path / "file", chain()[0])
    assert not list(tmp_path.iterdir())


def test_distributed_problem_is_refused_on_all_ranks(mpi):
    pytest.importorskip("mpi4py")
    script = """
        from mpi4py import MPI
        from fe_sos import InputError
        from fe_sos._core import Sharing, Team
        from fe_sos.sdp import BlockSDP, Settings
        from fe_sos.sdp._backends import _clarabel, _mosek, _scs
        from fe_sos.sdp._sdpa import write_sdpa

        sdp = BlockSDP([1.0], (), sharing=Sharing(Team(MPI.COMM_WORLD)))
        refusals = 0
        for call, argument in [(write_sdpa, "file"), *((b.solve, Settings()) for b in (_clarabel, _scs, _mosek))]:
            try:
                call(sdp, argument)
            except InputError as error:
                refusals += "serial only" in str(error)
        refusals = MPI.COMM_WORLD.gather(refusals)
        if refusals:
            print(refusals)
    """
    assert mpi(2, script).strip() == "[4, 4]"


@pytest.mark.skipif(SDPA is None, reason="the sdpa program is not installed")
@pytest.mark.parametrize(("sdp", "value"), [chain(), planted(1, equalities=0), planted(2)])
def test_sdpa_and_clarabel_agree_on_our_file(path, sdp, value):
    pytest.importorskip("clarabel")
    write_sdpa(sdp, path)
    objective, _ = run_sdpa(path, timeout=60)
    assert objective == pytest.approx(_clarabel.solve(sdp, Settings()).objective, rel=1e-6)
    assert objective == pytest.approx(value, rel=1e-6)


@pytest.mark.skipif(SDPA is None, reason="the sdpa program is not installed")
@pytest.mark.parametrize(("name", "value"), [("truss7", -900.001), ("mcp100", 226.1574), ("arch0", 0.566517)])
def test_sdplib_keeps_its_value_when_written_again(path, name, value):
    write_sdpa(read_sdpa(sdplib(name)), path)
    assert run_sdpa(path, timeout=60)[0] == pytest.approx(value, rel=2e-6)
