"""What the back ends share: their preconditions, and a check of what they return."""

import importlib
import time
from typing import Any

import numpy as np

from ..._core import Floats, InputError, require_memory
from .._conic import ConicForm
from .._problem import BlockSDP
from .._settings import Settings
from .._solution import Solution, Status

# Each package measures its residuals in its own norm, which may differ from ours by a modest factor.
_NORM_ALLOWANCE = 10


def load_package(name: str, sdp: BlockSDP, settings: Settings, per_entry: float, per_pair: float = 0) -> Any:
    """A back end's package, if the blocks fit, given the least bytes per entry of a triangle and per pair of these."""
    if sdp.sharing.team.size > 1:
        raise InputError(f'The solver "{name}" is serial only. Use solver="ipm", or run on one rank.')
    try:
        package = importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f'The solver "{name}" needs a package that cannot be imported ({error}). '
            f'Run `pip install {name}`, or use solver="ipm".'
        ) from error
    triangles = [(len(family), block.size * (block.size + 1.0) / 2) for family, block in sdp.blocks()]
    needed = sum(members * entries * (per_entry + per_pair * entries) for members, entries in triangles)
    remedy = 'Use solver="ipm", or fewer or smaller blocks.'
    require_memory(needed, f'The solver "{name}"', remedy, limit=settings.memory_limit)
    return package


class Job:
    """One solve by another package, which is given `form` and `cost`.

    The cost is scaled to a largest entry of one, since the packages' tolerances are partly absolute.
    """

    def __init__(self, sdp: BlockSDP, settings: Settings, by_columns: bool) -> None:
        self._started = time.perf_counter()
        self._sdp = sdp
        self._settings = settings
        self._scale = _largest(sdp.cost) or 1.0
        self.cost = sdp.cost / self._scale
        self.form = ConicForm(sdp, by_columns)
        self._converted = time.perf_counter()

    def solution(self, claim: Status, y: Floats, dual: Floats, iterations: int) -> Solution:
        """The solution, with the package's claim lowered to what its points show.

        ``dual`` holds the multipliers and the entries of the Gram matrices, unweighted, in the rows of `form`.
        """
        finished = time.perf_counter()
        # Packages fill a point that they do not have with NaN. Zero Gram matrices still give a true bound.
        y, dual = (point if np.isfinite(point).all() else np.zeros_like(point) for point in (y, dual))
        with np.errstate(over="ignore", invalid="ignore"):
            ray = self._ray(claim, y, dual)
            status, objectives, y, dual, residuals = ray or self._point(claim, y, dual)
        return Solution(
            status,
            *objectives,
            y,
            self.form.matrices(dual),
            dual[: self.form.equality_count],
            *residuals,
            int(iterations),
            timings={"setup": self._converted - self._started, "solve": finished - self._converted},
        )

    def _point(self, claim: Status, y: Floats, dual: Floats) -> "_Verdict":
        terms, settings = self.form.terms, self._settings
        slack, constant = terms @ np.append(1.0, y), terms[:, [0]].data
        primal_residual = self._violation(slack, True) / max(1.0, _largest(constant), _largest(slack))
        products = self._adjoint(dual)
        dual_residual = max(_largest(self.cost - products[1:]), self._violation(dual, False) / max(1.0, _largest(dual)))
        upper, lower = float(self.cost @ y), -float(products[0])
        gap = abs(upper - lower) / max(1.0, abs(upper), abs(lower))
        error = np.max([primal_residual, dual_residual, gap])
        status = claim
        if claim is Status.SOLVED and error <= _NORM_ALLOWANCE * settings.tolerance:
            status = Status.SOLVED
        elif claim in (Status.SOLVED, Status.ALMOST_SOLVED, Status.STALLED, Status.INFEASIBLE, Status.UNBOUNDED):
            status = Status.ALMOST_SOLVED if error <= settings.reduced_tolerance else Status.STALLED
        objectives = self._sdp.offset + self._scale * upper, self._sdp.offset + self._scale * lower
        return status, objectives, y, self._scale * dual, (primal_residual, dual_residual)

    def _ray(self, claim: Status, y: Floats, dual: Floats) -> "_Verdict | None":
        """The claimed ray, scaled to improve its objective by one, if it is a ray."""
        terms = self.form.terms
        size = _largest(terms[:, 1:].data) or 1.0
        if claim is Status.INFEASIBLE and (gain := -self._adjoint(dual)[0]) > 0:
            dual = dual / gain
            residual = max(_largest(self._adjoint(dual)[1:]) / size, self._violation(dual, False))
            residual *= _largest(terms[:, [0]].data)
            if residual <= self._settings.reduced_tolerance:
                return claim, (np.inf, np.inf), np.zeros_like(y), dual, (np.inf, residual)
        if claim is Status.UNBOUNDED and (gain := -float(self._sdp.cost @ y)) > 0:
            y = y / gain
            residual = self._violation(terms @ np.append(0.0, y), True) * self._scale / size
            if residual <= self._settings.reduced_tolerance:
                return claim, (-np.inf, -np.inf), y, np.zeros_like(dual), (residual, np.inf)
        return None

    def _adjoint(self, dual: Floats) -> Floats:
        """The products of the dual point with the constant term and then with each variable's."""
        return self.form.terms.T @ (dual * np.round(self.form.weights() ** 2))

    def _violation(self, vector: Floats, with_equalities: bool) -> float:
        if not np.isfinite(vector).all():
            return np.inf
        negative = [-float(np.linalg.eigvalsh(stack).min()) for stack in self.form.matrices(vector)]
        return max([_largest(vector[: self.form.equality_count]) if with_equalities else 0.0, *negative])


# The status, both objectives, both points and both residuals.
_Verdict = tuple[Status, tuple[float, float], Floats, Floats, tuple[float, float]]


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))
