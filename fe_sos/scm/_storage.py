"""The model file: a NumPy archive of numbers and one JSON text. docs/scm.md has the format."""

import json
import math
import zipfile
import zlib
from dataclasses import astuple
from typing import Any

import numpy as np

from .._core import Floats, InputError, PathLike, as_path, atomic_write, require_memory
from ._checks import MAX_OPERATORS, MAX_VARIABLES, read_count, read_tolerance
from ._formulas import Coefficients
from ._inner import Cuts
from ._model import Bounds, GreedyStep, ReducedModel
from ._outer import Certificates

FORMAT = "fe_sos.scm"
VERSION = 1
_LARGEST_HEADER = 20_000_000  # bytes; parsed, it takes some forty times as much

# What zipfile, NumPy and json raise on bytes that are not theirs.
_DAMAGE = (zipfile.BadZipFile, zlib.error, ArithmeticError, EOFError, LookupError, MemoryError, OSError, RuntimeError)


class _Refusal(InputError):
    """A sound file that cannot be loaded here."""


def save(model: ReducedModel, path: PathLike) -> None:
    bounds, coefficients = model._bounds, model._coefficients
    header = {
        "format": FORMAT,
        "version": VERSION,
        "status": model.status,
        "tolerance": astuple(model._tolerance),
        "M_C": bounds.M_C,
        "M_Xi": bounds.M_Xi,
        "coefficients": coefficients.operators,
        "cost": coefficients.cost,
        "stages": [step.stage for step in model.history],
        "timings": model.timings,
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "variable_bounds": np.array([coefficients.low, coefficients.high]),
        "box": bounds.box,
        "frame": bounds.frame,
        "snapshots": model.snapshots,
        "history": np.array([astuple(step)[1:] for step in model.history], float).reshape(-1, 3),
        "cut_quotients": bounds.cuts.quotients,
        "cut_errors": bounds.cuts.errors,
    }
    for kind, certificates in (("exact", bounds.exact), ("derived", bounds.derived)):
        arrays |= {f"{kind}_{name}": getattr(certificates, name) for name in ("points", "weights", "levels")}
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def load(path: PathLike) -> ReducedModel:
    """Read a model that `ReducedModel.save` wrote. Needs no Firedrake or PETSc, and runs no code from the file."""
    try:
        file = as_path(path).open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the name of a saved model.") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            return _read(archive, path)
    except _Refusal as error:
        raise InputError(str(error)) from None
    except (*_DAMAGE, AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged or is not a model of fe_sos.scm ({error}). Copy it again, or build and save it anew."
        ) from error


def _read(archive: zipfile.ZipFile, path: PathLike) -> ReducedModel:
    try:
        require_memory(2 * sum(entry.file_size for entry in archive.infolist()), str(path), "Check the file.")
    except InputError as error:
        raise _Refusal(str(error)) from None
    if archive.getinfo("header.npy").file_size > _LARGEST_HEADER:
        raise _Refusal(f"{path} has a header of over {_LARGEST_HEADER // 10**6} MB, which no model needs. Check it.")
    if archive.testzip() is not None:
        raise ValueError("a checksum is wrong")

    def member(name: str) -> Any:
        with archive.open(f"{name}.npy") as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    def numbers(name: str, *shape: int | None, finite: bool = True) -> Floats:
        array = member(name)
        fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
        if not fits or array.dtype.str[1:] != "f8" or np.isnan(array).any() or (finite and np.isinf(array).any()):
            raise ValueError(f"{name} has the wrong shape or values")
        return array.astype(float)

    header = json.loads(member("header").tobytes())
    if header["format"] != FORMAT:
        raise ValueError("it has another format")
    if (version := read_count(header["version"], "the version", 1)) > VERSION:
        raise _Refusal(f"{path} has the newer format version {version}, and this fe_sos reads {VERSION}. Upgrade it.")
    rows = header["coefficients"]
    if len(rows) > MAX_OPERATORS or any(len(row) > MAX_VARIABLES + 1 for row in rows):
        raise _Refusal(f"{path} has over {MAX_OPERATORS} operators or {MAX_VARIABLES} variables, as no model may.")
    box, frame = numbers("box", 2, len(header["coefficients"])), numbers("frame", 2, None)
    operators, parameters = box.shape[1], frame.shape[1]
    low, high = numbers("variable_bounds", 2, None, finite=False)
    quotients = numbers("cut_quotients", None, operators)
    cuts = Cuts(quotients, numbers("cut_errors", *quotients.shape))

    def certificates(kind: str) -> Certificates:
        levels = numbers(f"{kind}_levels", None, finite=False)
        if (levels == math.inf).any():
            raise ValueError("a level is infinite")
        count = len(levels)
        return Certificates(
            numbers(f"{kind}_points", count, parameters), numbers(f"{kind}_weights", count, operators), levels
        )

    disordered = (box[0] > box[1]).any() or (low > high).any() or (frame[1] <= 0).any() or (cuts.errors < 0).any()
    if disordered or not len(cuts) or (header["cost"] is not None and not len(low)):
        raise ValueError("its parts contradict each other")
    settings = read_count(header["M_C"], "M_C", 1), read_count(header["M_Xi"], "M_Xi", 0)
    steps = zip(header["stages"], numbers("history", None, 3, finite=False).tolist(), strict=True)
    return ReducedModel(
        str(header["status"]),
        tuple(GreedyStep(str(stage), int(count), worst, seconds) for stage, (count, worst, seconds) in steps),
        numbers("snapshots", None, parameters),
        {name: float(seconds) for name, seconds in header["timings"].items()},
        Coefficients(header["coefficients"], header["cost"], parameters, low, high),
        Bounds(box, frame, certificates("exact"), certificates("derived"), cuts, *settings),
        read_tolerance(*header["tolerance"]),
    )
