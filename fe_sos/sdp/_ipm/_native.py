"""Compile the C kernels for the processor at hand, once, and call them."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from ..._core import SolverError

_SOURCES = Path(__file__).parent / "kernels"
_FLAGS = ("-std=gnu11", "-O3", "-fno-math-errno", "-ffp-contract=fast", "-fPIC", "-shared")
_LENT = {"dgemm": cython_blas, "dsyrk": cython_blas, "dpotrf": cython_lapack, "dsyevd": cython_lapack}


class Kernels:
    """A compiled source file. Python ints pass as int64, floats as double, and arrays and structures as pointers."""

    def __init__(self, path: Path) -> None:
        self._library = ctypes.CDLL(str(path))
        for name, module in _LENT.items():
            ctypes.c_void_p.in_dll(self._library, f"lent_{name}").value = _address(module.__pyx_capi__[name])
        self.width = self("vector_width")

    def __call__(self, name: str, *arguments: Any) -> int:
        function = getattr(self._library, name)
        function.restype = ctypes.c_int64
        return function(*[_CONVERTERS.get(type(argument), _convert)(argument) for argument in arguments])


@cache
def kernels(source: str, *definitions: str) -> Kernels:
    compiler = shlex.split(os.environ.get("FE_SOS_CC", "cc"))
    target = shlex.split(os.environ.get("FE_SOS_CFLAGS", "-march=native"))
    integer = _blas_integer(_address(cython_blas.__pyx_capi__["ddot"]))
    command = [*compiler, *_FLAGS, *target, f"-DBLAS_INT={integer}", *definitions]
    key = hashlib.sha256(repr((command, _processor())).encode())
    for file in sorted([_SOURCES / source, *_SOURCES.glob("*.h")]):
        key.update(file.read_bytes())
    name = f"{Path(source).stem}-{key.hexdigest()[:20]}.so"
    try:
        return _load(_cache_folder() / name, command, source)
    except OSError:  # a read-only or damaged cache costs only time
        with tempfile.TemporaryDirectory() as folder:
            return _load(Path(folder) / name, command, source)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    count = int(np.prod(shape))
    memory = np.zeros(count + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + count].reshape(shape)


def _load(path: Path, command: list[str], source: str) -> Kernels:
    if _is_whole(path):
        return Kernels(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        partial = Path(folder) / path.name
        _compile([*command, str(_SOURCES / source), "-o", str(partial), "-lm"])
        partial.with_suffix(".sum").write_bytes(hashlib.sha256(partial.read_bytes()).digest())
        partial.replace(path)
        partial.with_suffix(".sum").replace(path.with_suffix(".sum"))
    return Kernels(path)


def _is_whole(path: Path) -> bool:
    """Loading a damaged library kills the process, so it must match the checksum beside it."""
    try:
        return hashlib.sha256(path.read_bytes()).digest() == path.with_suffix(".sum").read_bytes()
    except OSError:
        return False


def _blas_integer(ddot: int) -> str:
    """The C type of a BLAS's integers, from a product whose length is one at one width and less at the other."""
    little = sys.byteorder == "little"
    length, step, value = np.array([1, -1] if little else [0, 1], np.int32), np.ones(1, np.int64), np.ones(1)
    dot = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 5)(ddot)
    counted = dot(*(array.ctypes.data for array in (length, value, step, value, step))) == 1
    return "int32_t" if counted == little else "int64_t"


def _compile(command: list[str]) -> None:
    remedy = "Install GCC or Clang, or name a compiler in FE_SOS_CC and its target flags in FE_SOS_CFLAGS."
    try:
        run = subprocess.run(command, capture_output=True, text=True, check=False)
    except OSError as error:
        raise SolverError(f"The solver's kernels need a C compiler: {error}. {remedy}") from error
    if run.returncode:
        raise SolverError(f"The solver's kernels did not compile. {remedy}\n{run.stderr[-2000:]}")


def _cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "fe_sos"
    return Path(os.environ.get("FE_SOS_CACHE_DIR") or default) / "kernels"


def _processor() -> list[str]:
    try:
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return list(platform.uname())
    return [line for line in first if line.startswith(("model name", "flags", "Features", "CPU part"))]


def _address(capsule: Any) -> int:
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return signature(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name(capsule))


def _pointer(array: Any) -> Any:
    try:  # faster than `array.ctypes`, and it refuses an array that is not contiguous
        return ctypes.byref(ctypes.c_char.from_buffer(array)) if array.size else None
    except TypeError:
        if array.flags.c_contiguous:  # read-only
            return ctypes.c_void_p(array.ctypes.data)
        raise


_CONVERTERS: dict[type, Any] = {np.ndarray: _pointer, int: ctypes.c_int64, float: ctypes.c_double}


def _convert(argument: Any) -> Any:
    if isinstance(argument, float):
        return ctypes.c_double(argument)
    if isinstance(argument, ctypes.c_void_p):
        return argument
    if isinstance(argument, ctypes.Structure):
        return ctypes.byref(argument)
    return ctypes.c_int64(argument)
