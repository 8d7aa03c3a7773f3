"""Atomic writing."""

import os

import pytest

from fe_sos import InputError
from fe_sos._core import atomic_write


def test_content_appears_only_at_the_end(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"old")
    path.chmod(0o640)
    with atomic_write(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o640)
    assert list(tmp_path.iterdir()) == [path]


def test_an_interruption_leaves_the_old_file(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_writes_through_a_link_and_allows_closing(tmp_path):
    (tmp_path / "link").symlink_to("target")
    with atomic_write(str(tmp_path / "link")) as file, file:
        file.write(b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "target").read_bytes() == b"new"


@pytest.mark.parametrize("name", ["missing/file", ".", "pipe", "x" * 300])
def test_refuses_what_cannot_be_a_file(tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="Cannot write"), atomic_write(tmp_path / name):
        pass
    assert (tmp_path / "pipe").is_fifo()
