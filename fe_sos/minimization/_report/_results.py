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
    """A bracket on the least energy of the Functions that obey the conditions, bounds and constraints.

    Attributes
    ----------
    lower_bound : float
        No such Function has less energy. Minus infinity if nothing was proved.
    upper_bound : float
        The energy of u, plus what it costs to meet any equalities exactly. Infinite without a feasible point.
    status : str
        "certified"; "not certified", if the method leaves a gap; "infeasible"; or why the solver stopped: "stalled",
        "iteration limit", "time limit" or "interrupted". `refine` gives "local minimum" or "not converged".
    certified : bool
        The gap is within tolerance, so u is a global minimizer within the bounds.
    method : str or None
        "curvature" or "moments": which of the two gave the lower bound. None after `refine`.
    bounds_active : bool
        Whether u touches the bounds.
    minimizers : list of Function
        The distinct global minimizers found, u's values first; if not certified, the best points found. After `verify`,
        only points that beat u.
    continuum : bool
        The minimizers found lie on a continuum of them.
    relaxed : Function or None
        The relaxation's point, before Newton's method: the mean of the minimizers, if there is no gap.
    order : int or None
        Of the relaxation. The curvature method has one clique and the order 1.
    ranks : dict
        How many cliques' moment matrices have each numerical rank.
    flat : bool
        All of them pass the flat extension test. The curvature method is flat if it leaves no gap.
    iterations : int
        How many the solvers took.
    statistics : dict
        Sizes of the relaxation and the solver's counts, summed over the ranks.
    estimate : float or None
        The energy of the best point found, also where that is no bound.
    assumptions : tuple of str
        Always empty.
    notes : tuple of str
        Why a side is infinite or a tolerance was missed, and what to try.
    timings : dict
        Seconds by stage.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> result = fe_sos.minimize(J, u)
    >>> result.status, len(result.minimizers), result.gap <= 1e-5 * 32
    ('certified', 1, True)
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
