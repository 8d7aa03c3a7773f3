"""What a minimization returns."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import firedrake as fd

from ..._core import Bracket, Picture
from ...forms import pictures


@dataclass(frozen=True, eq=False)
class MinimizationResult(Bracket):
    """A bracket on the least energy within the bounds. ``upper_bound`` is the energy of u.

    Attributes
    ----------
    status
        "certified"; "not certified", if the relaxation was solved and has a gap; "infeasible"; or why the solver
        stopped: "stalled", "iteration limit", "time limit" or "interrupted". `refine` gives "local minimum" or
        "not converged".
    certified
        The gap is within tolerance, so u is a global minimizer within the bounds.
    method
        "curvature" or "moments": which of the two gave the lower bound. None after `refine`.
    bounds_active
        u touches the bounds.
    relaxed
        The Function of the first moments, before Newton's method: the mean of the minimizers, if there is no gap.
    minimizers
        The distinct global minimizers found, u's values first; without a certificate, the best points found.
    ranks, flat
        How many cliques' moment matrices have each numerical rank, and whether all pass the flat extension test.
        The curvature method has one clique and the order 1, and is flat if it leaves no gap.
    continuum
        The minimizers found lie on a continuum of them.
    statistics
        Sizes of the relaxation and the solver's counts, summed over the ranks.
    """

    bounds_active: bool = False
    relaxed: Any = field(default=None, repr=False)
    minimizers: list[Any] = field(default_factory=list, repr=False)
    order: int | None = None
    iterations: int = 0
    ranks: dict[int, int] = field(default_factory=dict)
    flat: bool = False
    continuum: bool = False
    statistics: dict[str, float] = field(default_factory=dict, repr=False)
    method: str | None = None
    _judged: Any = field(default=None, repr=False)  # a copy of u, where that is not the first of the minimizers

    def _pictures(self) -> list[Picture]:
        if self._judged is None:
            return pictures(next(iter(self.minimizers), None), "minimizer" if self.certified else "best point")
        return pictures(self._judged, "u") + pictures(next(iter(self.minimizers), None), "a better point")

    def _headline(self) -> str:
        work = f"{self.iterations} iterations, {sum(self.timings.values()):.2f} s"
        if self.method == "curvature" and self.statistics:
            work = f"by curvature, {self.statistics['moments']:.0f} DOFs, {work}"
        elif "moments" in self.statistics:
            work = f"order {self.order}, {self.statistics['moments']:.0f} moments, {work}"
        return f"Minimum {super()._headline()}\n  {work}"


@contextmanager
def restoring(u: Any) -> Iterator[None]:
    """After an error, u is as it was."""
    before = fd.Function(u.function_space()).assign(u)
    try:
        yield
    except BaseException:
        u.assign(before)
        raise
