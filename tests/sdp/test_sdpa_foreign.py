"""SDPA files as other programs leave them: read right, or refused."""

import bz2
import gzip
import lzma
import shutil

import pytest

from fe_sos import InputError
from fe_sos.sdp import read_sdpa, write_sdpa

TEXT = "1{0}\n1{0}\n1{0}\n3{0}\n0 1 1 1 2.5{1}\n1 1 1 1 1\n"


def read(folder, content):
    (folder / "problem.dat-s").write_bytes(content)
    problem = read_sdpa(folder / "problem.dat-s")
    assert problem.cost.tolist() == [3] and problem.families[0].blocks[0].values.tolist() == [-2.5, 1]
    return problem


@pytest.mark.parametrize("suffix, module", [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_files(suffix, module, tmp_path):
    packed = module.compress(TEXT.format("", "").encode())
    write_sdpa(read(tmp_path, packed), tmp_path / f"copy.{suffix}")
    read(tmp_path, module.decompress((tmp_path / f"copy.{suffix}").read_bytes()))
    for damaged in (packed[:-9], packed[:12], packed[:20] + bytes(9) + packed[29:]):
        with pytest.raises(InputError):
            read(tmp_path, damaged)


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar"])
def test_an_archive_is_named(kind, tmp_path):
    (tmp_path / "in").mkdir()
    read(tmp_path / "in", TEXT.format("", "").encode())
    with pytest.raises(InputError, match="Unpack"):
        read_sdpa(shutil.make_archive(str(tmp_path / "all"), kind, tmp_path / "in"))


@pytest.mark.parametrize(
    "text", [" - count", " -- count", " ... count", " -> m", " +", ": m", "=m", " * the 2 of them"]
)
def test_text_after_the_header(text, tmp_path):
    read(tmp_path, TEXT.format(text, " * a remark").encode())


@pytest.mark.parametrize(
    "tail", ["*^-3", "*10^-3", " *^-3", " * 10^3", "*pi", "**2", "%", "!", ":3", "/2", " - 1", "`20"]
)
def test_a_number_that_goes_on_is_refused(tail, tmp_path):
    for parts in ((tail, ""), ("", tail)):
        with pytest.raises(InputError, match="line"):
            read(tmp_path, TEXT.format(*parts).encode())
