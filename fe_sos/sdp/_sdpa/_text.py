"""The numbers on the lines of an SDPA file, however it was saved."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TextIO

import numpy as np

from ..._core import Floats, InputError, Ints, PathLike, as_path, available_memory

_CHUNK = 1 << 18
_LONGEST_LINE = 1 << 28
_COMMENT = ('"', "*", "#", "%")
_BLANKS = str.maketrans("{}(),;\ufeff\x1a", " " * 8)  # DOS ended files with \x1a
_PLAIN = _BLANKS | str.maketrans("dD", "ee")
# Fortran writes D for E, and no letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
# A mark that could go on with a number, as in 2.5*^-3, 2 * 3, 2*pi or 50%, opens no remark.
_REMARK = re.compile(r'[="]|(?<!\d\.)#|^\s*\*|(?<![\d.])(?:[:%!]|\*(?![\s*^]*[-+(]?\.?\d))|:(?![-+.\d])')
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_PACKED = {b"PK\x03\x04": "zip", b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7z", b"\x1f\x9d": "compress"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins like the mark of UTF-16
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Source:
    """A text that is read once, and knows the number of the last line read."""

    def __init__(self, stream: TextIO, name: str) -> None:
        self._stream = stream
        self._name = name
        self._memory = available_memory()
        self.line = 0
        self.ends_with_newline = True

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self._name}, line {max(self.line, 1) if line is None else line}: {message}.")

    def require_memory(self, needed: float, what: str) -> None:
        if needed > self._memory:
            raise self.error(
                f"{what} would need about {needed / 1e9:.3g} GB of memory, and {self._memory / 1e9:.3g} GB are "
                "available. Check that the header is right"
            )

    def next_line(self) -> str:
        """The next line, or an empty string at the end."""
        text = self._read(0)
        self.line += bool(text)
        return text

    def entries(self) -> Iterator[tuple[Floats, Ints]]:
        """The remaining lines in chunks: a table with five columns, and the line number of each of its rows."""
        while text := self._read(_CHUNK):
            text = text.removesuffix("\n")
            first = self.line + 1
            self.line += text.count("\n") + 1
            table = _plain_table(text)
            if table.shape == (self.line + 1 - first, 5):
                yield table, np.arange(first, self.line + 1)
            else:
                yield self._parse_lines(text, first)

    def _parse_lines(self, text: str, first: int) -> tuple[Floats, Ints]:
        rows, lines = [], []
        for line, content in enumerate(text.split("\n"), first):
            if content.strip() == "*INTEGER":
                raise self.error("integer variables are not supported. Remove this section to relax them", line)
            numbers, rest = split_numbers(content)
            if len(numbers) == 5 and not rest:
                rows.append(numbers)
                lines.append(line)
            elif numbers or rest or not (is_comment(content) or not content.translate(_BLANKS).strip()):
                raise self.error(
                    f"expected the five numbers 'matrix block row column value', but found {quote(content)}. "
                    "The file must be complete, in the sparse SDPA format, and use decimal points",
                    line,
                )
        return np.array(rows).reshape(-1, 5), np.array(lines, np.int64)

    def _read(self, characters: int) -> str:
        """So many characters, and the rest of their last line."""
        try:
            text = self._stream.read(characters) + self._stream.readline(_LONGEST_LINE)
        except (OSError, EOFError, zlib.error, lzma.LZMAError, UnicodeError) as error:
            raise self.error(f"the file is truncated or damaged after this line ({error}). Fetch it again") from error
        if len(text) >= characters + _LONGEST_LINE:
            raise self.error(f"a line of over {_LONGEST_LINE} characters follows. Break it into shorter ones")
        if text:
            self.ends_with_newline = text.endswith("\n")
        return text


@contextmanager
def open_source(path: PathLike) -> Iterator[Source]:
    """Open a file, telling compression and encoding from its first bytes."""
    with ExitStack() as stack:
        try:
            file: Any = stack.enter_context(as_path(path).open("rb"))
            if unpack := next((each for mark, each in _COMPRESSED.items() if file.peek(6).startswith(mark)), None):
                file = stack.enter_context(unpack(file))
            start = file.peek(263)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror or error}. Name a readable SDPA file.") from error
        except (EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{path}, line 1: the file is truncated or damaged ({error}). Fetch it again.") from error
        packer = next((name for mark, name in _PACKED.items() if start.startswith(mark)), None)
        if packer or (start[257:262] == b"ustar" and b"\x00" in start[:257]):
            raise InputError(f"{path} is packed or compressed with {packer or 'tar'}. Unpack it first.")
        encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8-sig")
        # Numbers are ASCII, so only comments can suffer from a wrong code page.
        yield Source(stack.enter_context(io.TextIOWrapper(file, encoding, errors="replace")), str(path))


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT)


def split_numbers(line: str) -> tuple[list[float], list[str]]:
    """The numbers that open a line, and the words between them and any remark."""
    words = _REMARK.split(line, maxsplit=1)[0].translate(_BLANKS).replace("\N{MINUS SIGN}", "-").split()
    numbers = []
    for word in words:
        match = _NUMBER.fullmatch(word)
        if not match:
            break
        numbers.append(float(f"{match[1]}e{match[2] or match[3] or 0}"))
    return numbers, words[len(numbers) :]


def is_text(words: list[str]) -> bool:
    """Whether these words, after a header's numbers, cannot be more numbers or part of the last."""
    return not re.match(r"[-+*/^.\s]*\d", " ".join(words))


def quote(line: str) -> str:
    text = line.strip()
    return repr(text if len(text) <= 60 else text[:60] + "...")


def _plain_table(text: str) -> Floats:
    """NumPy's fast reading of lines that hold only numbers; empty if there are others."""
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        return np.loadtxt(text.translate(_PLAIN).split("\n"), comments=None, ndmin=2)
    return np.zeros((0, 5))
