"""The arrays of a file. Each is taken out with the type, the shape and the range that its use needs."""

import math
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

VERSION = 1
MOST_BYTES, MOST_ARRAYS = 2**31, 10**6  # of a file, unpacked, with each number widened to 8 bytes
MOST_ENTRIES = 2**26  # of any array that is computed from it


class Invalid(ValueError):
    """A certificate is damaged, too large or of an unknown version, or a step of its proof does not hold.

    Examples
    --------
    >>> from fe_sos import check
    >>> try:
    ...     check.read("missing.npz")
    ... except check.Invalid as error:
    ...     print(str(error).partition(":")[0])
    The file is missing, damaged or no .npz archive
    """


def require(holds: Any, message: str) -> None:
    if not np.all(holds):
        raise Invalid(message)


def _entries(shape: Iterable[int]) -> int:
    """An empty axis counts as one, since a sum over it leaves all the others."""
    return math.prod(max(int(length), 1) for length in shape)


def afford(*sizes: int) -> None:
    if (size := _entries(sizes)) > MOST_ENTRIES:
        raise Invalid(f"The check needs an array of {size} entries, and the limit is {MOST_ENTRIES}.")


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """Whatever else goes wrong with a stranger's file is a refusal too."""
    try:
        yield
    except Invalid:
        raise
    except Exception as error:
        raise Invalid(f"{what}: {type(error).__name__}: {error}") from error


def load(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Unlike `numpy.load`, this looks at the sizes before it takes memory."""
    arrays, entries = {}, 0
    with refusing("The file is missing, damaged or no .npz archive"), zipfile.ZipFile(os.fspath(path)) as archive:
        members, too_large = archive.infolist(), f"The file declares more than the limit of {MOST_BYTES} bytes."
        require(len(members) <= MOST_ARRAYS, f"The file has more than the limit of {MOST_ARRAYS} arrays.")
        require(sum(member.file_size for member in members) <= MOST_BYTES, too_large)
        for member in members:
            name = member.filename.removesuffix(".npy")
            require(name not in arrays, f"{name} occurs twice.")
            require(member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), f"{name} is packed oddly.")
            with archive.open(member) as file:
                require(np.lib.format.read_magic(file) == (1, 0), f"{name} is no .npy array of version 1.0.")
                shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
                require(dtype.kind in "fiub" and dtype.itemsize <= 8, f"{name} holds {dtype}, not plain numbers.")
                entries += _entries(shape)
                require(8 * entries <= MOST_BYTES, too_large)
                size = math.prod(shape) * dtype.itemsize
                require(size == member.file_size - file.tell(), f"{name} is not of the size that it declares.")
                arrays[name] = np.frombuffer(file.read(size), dtype).reshape(shape, order="F" if fortran else "C")
    return arrays


class Arrays:
    """Those whose names begin with a prefix. In a shape, None is any length, and a tuple lists the allowed ones."""

    def __init__(self, arrays: Mapping[str, Any], prefix: str) -> None:
        self._arrays, self.prefix = arrays, prefix

    def __contains__(self, name: str) -> bool:
        return f"{self.prefix}.{name}" in self._arrays

    def __getitem__(self, name: str) -> "Arrays":
        return Arrays(self._arrays, f"{self.prefix}.{name}")

    def each(self, name: str) -> list["Arrays"]:
        """The items of a list, which is empty if it has no count."""
        count = int(self.ints(f"{name}.count", 0, len(self._arrays))) if f"{name}.count" in self else 0
        return [self[f"{name}.{index}"] for index in range(count)]

    def floats(self, name: str, *shape: Any, infinite: bool = False) -> Any:
        array = self._get(name, "fiub", shape)
        if array.dtype.kind != "f":  # a longer integer would be rounded
            self.ints(name, -(2**53), 2**53 + 1, *shape)
        array = array.astype(np.float64)
        require(~np.isnan(array) if infinite else np.isfinite(array), f"{self.prefix}.{name} is NaN or infinite.")
        return array

    def ints(self, name: str, start: int, stop: int, *shape: Any) -> Any:
        array = self._get(name, "iub", shape)
        within = not array.size or start <= int(array.min()) <= int(array.max()) < stop
        require(within, f"{self.prefix}.{name} is not within {start} to {stop - 1}.")
        return array.astype(np.int64)

    def text(self, name: str) -> str:
        return self.ints(name, 0, 128, None).astype(np.uint8).tobytes().decode()

    def _get(self, name: str, kinds: str, shape: tuple[Any, ...]) -> Any:
        require(name in self, f"{self.prefix}.{name} is missing.")
        array = np.asarray(self._arrays[name := f"{self.prefix}.{name}"])
        fits = [
            wanted is None or length in np.ravel(wanted) for length, wanted in zip(array.shape, shape, strict=False)
        ]
        require(array.ndim == len(shape) and all(fits), f"{name} has the shape {array.shape}, and not {shape}.")
        require(array.dtype.kind in kinds, f"{name} holds {array.dtype}, and not integers.")
        return array
