"""What a solve returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core import Bracket, Floats, Picture, draw, html_table

_SHORTFALLS = {
    "undecided": (
        "No x was proved feasible, nor was it proved that none is.",
        "The feasible set may be thin or far away: rescale the variables, or give them bounds.",
    ),
    "feasible": (
        "Neither a lower bound nor a ray of falling cost was proved.",
        "Give the variables bounds, and drop any that the others make redundant.",
    ),
    "bracketed": (
        "The gap misses the tolerance.",
        "Rounding may limit it; for a value near zero, set absolute_tolerance.",
    ),
}


@dataclass(frozen=True, eq=False)
class Answer(Bracket):
    """A bracket on the least cost or, without a cost, on the largest coercivity constant that any x gives.

    For a `ParametricInfSup` it is on the inf-sup constant, and the mode is the function that comes closest to it.

    Attributes
    ----------
    lower_bound, upper_bound : float
        Both are true for the assembled matrices. A side that is not proved is infinite.
    status : str
        "solved": the gap is within the tolerance. "bracketed": it is finite but wider. "feasible": x makes the operator
        positive definite, but there is no cost or no lower bound. "infeasible" and "unbounded" are proved too.
        "undecided", "time limit" and "interrupted" say the rest.
    certified : bool
        The gap is within the tolerance.
    x : ndarray or None
        The variables that attain the feasible side, or None if none were proved to.
    mu : ndarray
        The parameter vector.
    mode : Function, ndarray or None
        Full order only: the function closest to violating the inequality, of norm one. Without a function space, this
        rank's part of its vector.
    history : tuple of float
        Full order only: for each x that was tested, the cutting planes' coercivity constant less the operator's.
    estimate : float or None
        The solver's value, which proves nothing.
    assumptions : tuple of str
        Always empty.
    notes : tuple of str
        Why a side is infinite or a tolerance was missed, and what to try.
    timings : dict
        Seconds by stage.

    Examples
    --------
    >>> import numpy as np, sympy
    >>> from fe_sos.scm import ParametricLMI
    >>> mu, x = sympy.symbols("mu x")
    >>> lmi = ParametricLMI([np.diag([1.0, 4.0]), (x - mu, np.eye(2))], np.eye(2), [mu], [x])  # x >= mu - 1
    >>> answer = lmi.minimize(x, mu=[3.0])
    >>> answer.status, answer.x.round(3).tolist()
    ('solved', [2.0])
    """

    x: Floats | None
    mu: Floats
    mode: Any = field(default=None, repr=False)
    history: tuple[float, ...] = field(default=(), repr=False)

    @property
    def relative_gap(self) -> float:
        """The gap over the larger magnitude of the two bounds."""
        return relative_gap(self.lower_bound, self.upper_bound)

    def _pictures(self) -> list[Picture]:
        if isinstance(self.mode, np.ndarray):
            return [Picture("critical mode", (np.arange(len(self.mode), dtype=float),), self.mode[:, None], ("index",))]
        if self.mode is None:
            return []
        from ..forms import pictures  # a reduced model must answer without Firedrake

        return pictures(self.mode, "critical mode")

    def _headline(self) -> str:
        return super()._headline() + ("" if self.x is None or not self.x.size else f", x = {self.x}")


class Answers(Sequence[Answer]):
    """The answers for several parameter vectors: a sequence of `Answer`, whose fields it also gives as arrays.

    Attributes
    ----------
    lower_bound, upper_bound, gap, relative_gap, status, certified : ndarray
        One entry for each answer.
    x : ndarray
        A row for each answer, which is NaN where no feasible point was proved.
    estimate : ndarray
        One entry for each answer, which is NaN where it has none.
    notes, assumptions : tuple of str
        The distinct ones of all answers. There are never assumptions.
    timings : dict
        The seconds of all answers, under "online".

    Examples
    --------
    >>> import numpy as np, sympy
    >>> from fe_sos.scm import ParametricLMI
    >>> mu, x = sympy.symbols("mu x")
    >>> lmi = ParametricLMI([np.diag([1.0, 4.0]), (x - mu, np.eye(2))], np.eye(2), [mu], [x])  # x >= mu - 1
    >>> answers = lmi.reduce(x, training_set=[2.0, 5.0]).solve([[3.0], [4.0]])
    >>> answers.upper_bound.round(2).tolist(), answers[0].mu.tolist()
    ([2.0, 3.0], [3.0])
    """

    def __init__(self, answers: list[Answer], variable_count: int) -> None:
        self._answers = answers
        self.lower_bound = np.array([answer.lower_bound for answer in answers])
        self.upper_bound = np.array([answer.upper_bound for answer in answers])
        self.gap = np.array([answer.gap for answer in answers])
        self.relative_gap = np.array([answer.relative_gap for answer in answers])
        self.status = np.array([answer.status for answer in answers], dtype=str)
        self.certified = np.array([answer.certified for answer in answers], dtype=bool)
        self.estimate = np.array([answer.estimate for answer in answers], dtype=float)
        self.assumptions: tuple[str, ...] = ()
        self.notes = tuple(dict.fromkeys(note for answer in answers for note in answer.notes))
        self.timings = {"online": sum(answer.timings["online"] for answer in answers)}
        self.x = np.full((len(answers), variable_count), np.nan)
        for row, answer in zip(self.x, answers, strict=True):
            if answer.x is not None:
                row[:] = answer.x

    def plot(self) -> Any:
        """Draw both bounds against the parameter or, if there are several, against the row.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig``, or show it with ``matplotlib.pyplot.show()``.
        """
        single = all(answer.mu.size == 1 for answer in self)
        ticks = np.array([answer.mu[0] if single else row for row, answer in enumerate(self)], dtype=float)
        order, sides = np.argsort(ticks), np.column_stack([self.upper_bound, self.lower_bound])
        label = "mu" if single else "row"
        return draw(str(self), [Picture("the brackets", (ticks[order],), sides[order], (label,), ("upper", "lower"))])

    def _repr_html_(self) -> str:
        return html_table([("answers", str(self)), *(("note", text) for text in self.notes)])

    def __len__(self) -> int:
        return len(self._answers)

    def __getitem__(self, index: int) -> Answer:  # type: ignore[override]
        return self._answers[index]

    def __str__(self) -> str:
        counts = [
            f"{count} {status}" for status, count in zip(*np.unique(self.status, return_counts=True), strict=True)
        ]
        return f"{', '.join(counts) or 'no answers'}; largest relative gap {self.relative_gap.max(initial=0.0):.1e}"


@dataclass(frozen=True)
class Tolerance:
    """A gap is small enough when it meets any of these. ``gap`` is relative to the upper bound."""

    relative: float
    absolute: float = 0.0
    gap: float = 0.0

    def width(self, value: float) -> float:
        return max(max(self.relative, self.gap) * abs(value), self.absolute)

    def accepts(self, lower: float, upper: float) -> bool:
        width = max(self.absolute, self.gap * abs(upper) if math.isfinite(upper) else 0.0)
        return lower == upper or upper - lower <= width or relative_gap(lower, upper) <= self.relative


def relative_gap(lower: float, upper: float) -> float:
    if lower == upper:
        return 0.0
    return (upper - lower) / max(abs(lower), abs(upper)) if math.isfinite(upper - lower) else math.inf


def cost_status(lower: float, upper: float, tolerance: Tolerance) -> str:
    """The status of a bracket on a cost, or on the coercivity constant of an operator without variables."""
    if lower == math.inf:
        return "infeasible"
    if upper == math.inf:
        return "undecided"
    if lower == -math.inf:
        return "feasible"
    return "solved" if tolerance.accepts(lower, upper) else "bracketed"


def feasibility_status(lower: float, upper: float) -> str:
    """The status of a bracket on the largest coercivity constant."""
    return "feasible" if lower > 0 else "infeasible" if upper < 0 else "undecided"


def verdict(
    lower: float, upper: float, status: str, tolerance: Tolerance, estimate: float | None, costs: bool, reduced: bool
) -> dict[str, Any]:
    """The fields ``certified``, ``estimate`` and ``notes`` of an answer."""
    notes: tuple[str, ...] = ()
    if status in _SHORTFALLS and (costs or status != "feasible"):
        reason, remedy = _SHORTFALLS[status]
        notes = (f"{reason} {'Add training points near this mu, or solve the full problem.' if reduced else remedy}",)
    attains_lower = status == "feasible" and not costs
    return {
        "certified": bool(tolerance.accepts(-upper, -lower) if attains_lower else tolerance.accepts(lower, upper)),
        "estimate": None if status in ("infeasible", "unbounded") else estimate,
        "notes": notes,
    }
