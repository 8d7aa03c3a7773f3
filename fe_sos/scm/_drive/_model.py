"""The reduced model, and its file: a NumPy archive of numbers and one JSON text. docs/scm.md has the format."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile

from ..._core import Floats, InputError, PathLike, Team, as_path, atomic_write, check_integer, require_memory
from ...spectral import Cuts
from .._answer import Answer, Answers, Tolerance, verdict
from .._sides._inf_sup import InfSupBounds
from .._sides._online import Bounds
from .._sides._outer import Certificates
from .._statement._checks import MAX_OPERATORS, parameter_table, parameter_vector, read_tolerance, real_array
from .._statement._formulas import Coefficients

FORMAT = "fe_sos.scm"
VERSION = 2  # that of an inf-sup model. The others need only version 1, and are written in it.
_INF_SUP_ARRAYS = ("weights", "levels", "rates", "factors", "errors")
_LARGEST_HEADER = 20_000_000  # bytes; parsed, it takes some forty times as much


class _Refusal(InputError):
    """A sound file that cannot be loaded here."""


@dataclass(frozen=True)
class GreedyStep:
    """The state of the offline stage after a number of full-order solves.

    Attributes
    ----------
    stage : str
        "feasibility", "cost", "coercivity" or "inf-sup".
    snapshots : int
        How many full-order solves were made so far.
    worst : float
        Over the training set: the largest relative gap or, for feasibility, the least proved coercivity constant.
    seconds : float
        Since the offline stage began.

    Examples
    --------
    >>> import numpy as np, sympy
    >>> from fe_sos.scm import ParametricLMI
    >>> mu, x = sympy.symbols("mu x")
    >>> lmi = ParametricLMI([np.diag([1.0, 4.0]), (x - mu, np.eye(2))], np.eye(2), [mu], [x])  # x >= mu - 1
    >>> last = lmi.reduce(x, training_set=[2.0, 5.0]).history[-1]
    >>> last.stage, last.worst <= 1e-4
    ('cost', True)
    """

    stage: str
    snapshots: int
    worst: float
    seconds: float


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """What ``reduce`` builds and `load` reads. It holds nothing of the size of the full problem.

    Attributes
    ----------
    status : str
        Why the offline stage ended: "converged", "stalled", "snapshot limit", "time limit", "interrupted" or
        "eigensolver failed". The answers are true in each case.
    history : tuple of GreedyStep
        One for each round.
    snapshots : ndarray
        The parameter vectors of the full-order solves, in their order.
    timings : dict
        Seconds by stage.

    Examples
    --------
    >>> import numpy as np, sympy
    >>> from fe_sos.scm import ParametricLMI
    >>> mu, x = sympy.symbols("mu x")
    >>> lmi = ParametricLMI([np.diag([1.0, 4.0]), (x - mu, np.eye(2))], np.eye(2), [mu], [x])  # x >= mu - 1
    >>> model = lmi.reduce(x, training_set=[2.0, 5.0])
    >>> model.status, round(model.solve([3.0]).upper_bound, 2)
    ('converged', 2.0)
    """

    status: str
    history: tuple[GreedyStep, ...] = field(repr=False)
    snapshots: Floats = field(repr=False)
    timings: dict[str, float] = field(repr=False)
    _coefficients: Coefficients = field(repr=False)
    _bounds: Bounds | InfSupBounds = field(repr=False)
    _tolerance: Tolerance = field(repr=False)
    _team: Team = field(default_factory=Team, repr=False)

    def solve(self, mu: Any) -> Any:
        """Bracket the full problem's value from the model alone: the online stage.

        It needs no communication, so each rank may ask for its own parameters.

        Parameters
        ----------
        mu : array_like
            A parameter vector, or a two-dimensional array with one in each row.

        Returns
        -------
        Answer or Answers
            The second for a two-dimensional array.

        Raises
        ------
        InputError
            If a vector has another length, or is not finite.
        """
        given, count = real_array(mu, "mu"), self._coefficients.parameter_count
        if given.ndim < 2:
            return self._answer(parameter_vector(given, count))
        return Answers([self._answer(row) for row in parameter_table(given, count, "mu")], len(self._coefficients.low))

    def save(self, path: PathLike) -> None:
        """Write the model as a NumPy archive, atomically. Collective if it was built on several ranks.

        Parameters
        ----------
        path : str or Path
            The file.

        Raises
        ------
        InputError
            If the file cannot be created.
        """
        with self._team.shared_errors():
            if self._team.rank == 0:
                _write(self, path)

    def _answer(self, mu: Floats) -> Answer:
        start = time.perf_counter()
        lower, upper, status, proof = self._bounds.bracket(self._coefficients.at(mu), mu, self._tolerance)
        costs = self._coefficients.cost is not None
        x = proof.x if proof.level > 0 or costs or not len(self._coefficients.low) else None
        estimate = upper if math.isfinite(upper) else lower if math.isfinite(lower) else None
        report = verdict(lower, upper, status, self._tolerance, estimate, costs, True)
        return Answer(lower, upper, status, {"online": time.perf_counter() - start}, x, mu, **report)

    def __str__(self) -> str:
        last = self.history[-1] if self.history else None
        measure = "least margin" if last and last.stage == "feasibility" else "largest relative gap"
        ending = f", {measure} {last.worst:.1e} on the training set" if last else ""
        return f"{self.status} with {len(self.snapshots)} snapshots{ending}"


def _write(model: ReducedModel, path: PathLike) -> None:
    bounds, coefficients = model._bounds, model._coefficients
    header = {
        "format": FORMAT,
        "status": model.status,
        "tolerance": astuple(model._tolerance)[:2],
        "gap_tolerance": model._tolerance.gap,
        "M_C": bounds.M_C,
        "coefficients": coefficients.operators,
        "cost": coefficients.cost,
        "stages": [step.stage for step in model.history],
        "timings": model.timings,
    }
    arrays: dict[str, Any] = {
        "snapshots": model.snapshots,
        "history": np.array([astuple(step)[1:] for step in model.history], float).reshape(-1, 3),
    }
    if isinstance(bounds, InfSupBounds):
        header |= {"version": 2, "kind": "inf-sup"}
        arrays |= {name: getattr(bounds, name) for name in _INF_SUP_ARRAYS}
    else:
        header |= {"version": 1, "M_Xi": bounds.M_Xi}
        arrays |= {"variable_bounds": np.array([coefficients.low, coefficients.high]), "box": bounds.box}
        arrays |= {"frame": bounds.frame, "cut_quotients": bounds.cuts.quotients, "cut_errors": bounds.cuts.errors}
        for kind, certificates in (("exact", bounds.exact), ("derived", bounds.derived)):
            arrays |= {f"{kind}_{name}": getattr(certificates, name) for name in ("points", "weights", "levels")}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with atomic_write(path) as file:  # callers may catch the OSError of a full disk
        np.savez(file, **arrays)


def load(path: PathLike) -> ReducedModel:
    """Read a model that `ReducedModel.save` wrote. This needs no Firedrake or PETSc, and runs no code from the file.

    Parameters
    ----------
    path : str or Path
        The file.

    Returns
    -------
    ReducedModel
        It answers as the saved one did.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large, or of a newer version.

    Examples
    --------
    >>> import numpy as np, sympy
    >>> from fe_sos.scm import ParametricLMI, load
    >>> mu, x = sympy.symbols("mu x")
    >>> lmi = ParametricLMI([np.diag([1.0, 4.0]), (x - mu, np.eye(2))], np.eye(2), [mu], [x])  # x >= mu - 1
    >>> lmi.reduce(x, training_set=[2.0, 5.0]).save("model.npz")
    >>> round(load("model.npz").solve([3.0]).upper_bound, 2)
    2.0
    """
    try:
        file = as_path(path).open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the name of a saved model.") from error
    try:
        with file, NpzFile(file, allow_pickle=False) as archive:
            return _read(archive, path)
    except _Refusal as error:
        raise InputError(str(error)) from None
    except Exception as error:  # zipfile, NumPy and json raise many kinds on bytes that are not theirs
        raise InputError(
            f"{path} is damaged or is not a model of fe_sos.scm ({error}). Copy it again, or build and save it anew."
        ) from error


def _read(archive: Any, path: PathLike) -> ReducedModel:
    try:
        require_memory(2 * sum(entry.file_size for entry in archive.zip.infolist()), str(path), "Check the file.")
    except InputError as error:
        raise _Refusal(str(error)) from None
    if archive.zip.getinfo("header.npy").file_size > _LARGEST_HEADER:
        raise _Refusal(f"{path} has a header of over {_LARGEST_HEADER // 10**6} MB, which no model needs. Check it.")
    if archive.zip.testzip() is not None:
        raise ValueError("a checksum is wrong")

    def numbers(name: str, *shape: int | None, finite: bool = True) -> Floats:
        array = archive[f"{name}.npy"]
        fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
        if not fits or array.dtype.str[1:] != "f8" or np.isnan(array).any() or (finite and np.isinf(array).any()):
            raise ValueError(f"{name} has the wrong shape or values")
        return array.astype(float)

    header = json.loads(archive["header.npy"].tobytes())
    if header["format"] != FORMAT:
        raise ValueError("it has another format")
    check_integer("the version", version := header["version"], 1)
    if version > VERSION:
        raise _Refusal(f"{path} has the newer format version {version}, and this fe_sos reads {VERSION}. Upgrade it.")
    if len(header["coefficients"]) > MAX_OPERATORS:
        raise _Refusal(f"{path} has over {MAX_OPERATORS} operators, as no model may.")
    snapshots = numbers("snapshots", None, None)
    parameters = snapshots.shape[1]
    check_integer("M_C", header["M_C"], 1)
    bounds: Bounds | InfSupBounds
    if version == 1:
        low, high = numbers("variable_bounds", 2, None, finite=False)
        bounds = _read_lmi(header, numbers, parameters, low, high)
    else:
        low = high = np.zeros(0)
        bounds = _read_inf_sup(header, numbers)
    relative, absolute = header["tolerance"]
    steps = zip(header["stages"], numbers("history", None, 3, finite=False).tolist(), strict=True)
    return ReducedModel(
        str(header["status"]),
        tuple(GreedyStep(str(stage), int(count), worst, seconds) for stage, (count, worst, seconds) in steps),
        snapshots,
        {name: float(seconds) for name, seconds in header["timings"].items()},
        Coefficients(header["coefficients"], header["cost"], parameters, low, high),
        bounds,
        read_tolerance(relative, absolute, header.get("gap_tolerance", 0.0)),
    )


def _read_lmi(header: Any, numbers: Callable[..., Floats], parameters: int, low: Floats, high: Floats) -> Bounds:
    box, frame = numbers("box", 2, len(header["coefficients"])), numbers("frame", 2, parameters)
    operators = box.shape[1]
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
    check_integer("M_Xi", header["M_Xi"], 0)
    return Bounds(box, frame, certificates("exact"), certificates("derived"), cuts, header["M_C"], header["M_Xi"])


def _read_inf_sup(header: Any, numbers: Callable[..., Floats]) -> InfSupBounds:
    if header["kind"] != "inf-sup":
        raise ValueError("it has another kind")
    weights = numbers("weights", None, len(header["coefficients"]))
    levels, factors = numbers("levels", len(weights)), numbers("factors", *weights.shape, weights.shape[1])
    rates, errors = (numbers(name, *weights.shape, finite=False) for name in ("rates", "errors"))
    if header["cost"] is not None or any((each < 0).any() for each in (levels, rates, errors)):
        raise ValueError("its parts contradict each other")
    return InfSupBounds(weights, levels, rates, factors, errors, header["M_C"])
