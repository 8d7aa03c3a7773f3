"""Writing files so that a reader sees the old content or the new, never a part."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ._errors import InputError
from ._parallel import Team

PathLike = str | os.PathLike[str]


class _Rehearsal(Exception):
    pass


def as_path(path: PathLike) -> Path:
    """The path that a user gave."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected a file name or a Path, not {path!r}.")
    return Path(path)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that replaces ``path`` when the block ends. After an error, ``path`` is as it was."""
    target = Path(os.path.realpath(as_path(path)))  # a symbolic link stays one
    temporary = target.parent / f".{target.name[:40]}.{secrets.token_hex(8)}.partial"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder, a device or a pipe. Name an ordinary file.")
        file = temporary.open("xb")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose an existing, writable folder.") from error
    try:
        with file:
            if target.exists():
                shutil.copymode(target, temporary)
            yield file
        with temporary.open("rb") as written:  # the body may have closed its file
            os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def require_writable(path: PathLike, team: Team) -> None:
    """Refuse now what the first rank could not write later, and leave any file there as it is. Collective."""
    with team.shared_errors(), suppress(_Rehearsal):
        as_path(path)
        if team.rank == 0:
            with atomic_write(path):
                raise _Rehearsal


def write_arrays(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file atomically."""
    try:
        with atomic_write(path) as file:
            np.savez(file, **arrays)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose a folder with room for it.") from error
