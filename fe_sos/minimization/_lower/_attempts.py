"""The solves that may spare the full one, the cheapest first. They only propose, so none can make a bound false.

A *centred* solve starts at the moments of a candidate u, blurred by a measure of tiny weight t. A moment matrix is then
``b(u) b(u)' + t M``, where M is that of the expansion about u without its constant. So the solver does what it would on
the centred relaxation, in the ordinary monomials: the duality gap is closed from the start, and the first Gram matrices
without a residual are a proof. The block of an active bound is small as a whole, and so keeps its constant. Moments
that a symmetry reverses are no variables, so those of u also stand for its mirror images.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ... import sdp
from ..._core import Floats
from ...moments import Relaxation, Weakening, blur, point_moments
from .._statement._problem import Instance
from .._statement._run import MinimizationRun
from .._upper._candidates import TIE, Candidates

_WORTH_SHORTCUTS = 4e6  # the work of a solve that takes a few times as long as Newton's method and a second analysis
_ROOM_FOR_SHORTCUTS = 60  # a user's limit on the iterations below which all of them go to the full solve
_TRIAL_GAP = 1e-3  # first duality gap, relative to the energy. A smaller one saves nothing, and is worse conditioned.
_WIDE_GAP = 50.0  # first duality gap, in gaps of a lower order, of a solve that may have to reach an optimum elsewhere
_NEARLY_PROVED = 0.03  # relative gap of a weaker relaxation, up to which its candidate is probably the minimizer
_WORTH_WEAKENING = 0.6  # of the work of a full iteration
_WIDE = 300  # moments of a clique, from which a descent of Newton's method costs far less than an iteration
_SHAKES = (0.03, 0.1, 0.3)  # sizes of the random starts that look for a rival, relative to the natural one
_HANDOVER = 3.0  # duality gap, in gaps of the weak form, at which its path is still near the full one's
_TOUCHING = 1e-6  # distance from a bound, in the unit box
_CONCENTRATED = 1e-4  # spread of the moments: a tenth of the least weight of an atom that extraction sees
_SETTLING = 3  # further iterations after a centred proof that leaves room for other minimizers
_STRAYED = 30.0  # growth of the spread that ends a trial
_LONGEST_TRIAL = 14  # iterations: about what the full solve takes

Workspaces = defaultdict[Any, sdp.Workspace]  # by `Attempt.key`


def cost_unit(instance: Instance) -> float:
    """A power of two, so that scaling rounds nothing, and the iterates do not depend on the energy's unit."""
    return 2.0 ** round(math.log2(instance.program.natural_scales[1]))


@dataclass(frozen=True)
class Attempt:
    """One solve. A "trial" ends once it leaves its centre, a "scout" once it is sure to leave a gap."""

    relaxation: Relaxation
    role: str = "full"
    weakening: Weakening | None = None
    centre: Floats | None = None
    gap: float = 0.0
    resumed: sdp.Resumed | None = None
    inward: Floats | None = None

    @property
    def key(self) -> tuple[int, bool | None]:
        """Tells apart the structures of the SDPs of one search."""
        return int(self.relaxation.orders.max(initial=1)), self.weakening.is_mild if self.weakening else None

    @property
    def is_usual(self) -> bool:
        return self.role == "full" and self.centre is None and self.resumed is None

    def solve(self, solver: Callable[..., sdp.Solution], unit: float, monitor: Any) -> sdp.Solution:
        """With the cost divided by ``unit``. The points are those of the relaxation."""
        form, problem = self.weakening or self.relaxation.normal_form, (self.weakening or self.relaxation).sdp
        start: sdp.Near | sdp.Resumed | None = self.resumed
        if self.centre is not None:
            inward = None if self.inward is None else form.restricted(self.inward)
            start = sdp.Near(form.restricted(self.centre), self.gap / unit, inward)
        problem = problem.with_cost(problem.cost / unit, problem.offset / unit)
        return form.solve(lambda reduced, monitor: solver(reduced, monitor=monitor, _start=start), problem, monitor)


@dataclass
class Progress:
    """Of one attempt: its own best bound, the last iterate that needs no further proof, and some records."""

    attempt: Attempt
    lower: float
    judged: int = -1
    polished_at: float = np.inf
    least_residual: float = np.inf
    least_spread: float = np.inf
    closed_iterates: int = 0
    is_complete: bool = False

    def may_end(self, iterate: sdp.Iterate) -> bool:
        """Once the gap is closed. Notes whether the moments are ``complete``: they show all the minimizers. Collective.

        Squares without a residual vanish at each minimizer, up to the duality gap, and the solver keeps X S near a
        multiple of the identity. So it cannot remove the residual before a minimizer that the centre lacks has gained
        weight in S. Further steps then bring that towards an equal share. A small residual closes the gap too, but
        tells nothing of the kind.
        """
        self.closed_iterates += 1
        is_late = self.closed_iterates > _SETTLING
        self.is_complete = self.attempt.centre is None or iterate.dual_feasible
        return is_late or (self.is_complete and self._spread(iterate.y) <= _CONCENTRATED)

    def has_strayed(self, iterate: sdp.Iterate, undercut: bool) -> bool:
        """Moments that ``undercut`` the centre's energy are on a ray to a better point or a gap. Collective."""
        spread = self._spread(iterate.y)
        self.least_spread = min(self.least_spread, spread)
        return undercut or iterate.iteration >= _LONGEST_TRIAL or spread > _STRAYED * self.least_spread

    def _spread(self, y: Floats) -> float:
        """How far the first and second moments are from the centre's, relative to its size."""
        relaxation, centre = self.attempt.relaxation, self.attempt.centre
        if centre is None:
            return 0.0
        degrees, team = relaxation.index.degrees[relaxation.unknown], relaxation.sdp.sharing.team
        size = max(team.max(np.abs(centre[degrees == 2]).max(initial=0)) ** 0.5, 0.1 * relaxation.radius)
        low = degrees <= 2
        return team.max((np.abs(y - centre)[low] / size ** degrees[low]).max(initial=0))


class Plan:
    """It chooses each attempt by what the earlier ones have found. Every method is collective.

    Attributes
    ----------
    last_bound
        Where the last attempt left the dual objective. The search sets it.
    """

    def __init__(
        self,
        instance: Instance,
        candidates: Candidates,
        run: MinimizationRun,
        workspaces: Workspaces,
        starts: list[Floats],
    ) -> None:
        self._instance, self._candidates, self._run, self._workspaces = instance, candidates, run, workspaces
        self._starts, self._is_vouched_for, self._unit = starts, bool(candidates.found), cost_unit(instance)
        self._weakened, self.last_bound = cache(self._weaken), -np.inf

    def attempts(self, relaxation: Relaxation, simpler: Callable[[], Relaxation] | None) -> Iterator[Attempt]:
        """``simpler`` builds one of a lower order. The last attempt is the full solve, from the usual start."""
        first = simpler() if simpler and self._has_shortcuts(relaxation) else relaxation
        yield from self.trials(first)
        weakening = self._weakened(first, self._is_wide(first))
        if weakening or first is not relaxation:
            yield Attempt(first, "scout", weakening)
            gap = self._candidates.upper - self.last_bound
            if weakening and first is relaxation:
                if resumed := weakening.handover(_HANDOVER * gap / self._unit):
                    yield Attempt(relaxation, resumed=resumed)
            elif not self._candidates.meets(self.last_bound) and gap <= _NEARLY_PROVED * self._size():
                yield from self._centred(Attempt(relaxation), max(_WIDE_GAP * gap, _TRIAL_GAP * self._size()))
        yield Attempt(relaxation)

    def trials(self, relaxation: Relaxation) -> Iterator[Attempt]:
        """Prove the best point, or Newton's from the start, in the cheapest form that may do so.

        A failure in the full form costs half a solve, which only a point that someone vouches for is worth.
        """
        if not (self._has_shortcuts(relaxation) and self._knows_all_variables()):
            return
        weakening = self._weakened(relaxation, False)
        if weakening and not self._run.must_stop():
            self._candidates.polish(self._starts)
            if not self._is_vouched_for and self._is_wide(relaxation) and self._has_rivals():
                return
        if self._candidates.found and (weakening or self._is_vouched_for):
            is_free = False
            if weakening and not self._needs_constraints(relaxation):
                weakening, is_free = weakening.unconstrained(), True
            yield from self._centred(Attempt(relaxation, "trial", weakening), _TRIAL_GAP * self._size(), is_free)

    def _has_shortcuts(self, relaxation: Relaxation) -> bool:
        run, limit = self._run, self._run.sdp.settings.max_iterations
        work = run.team.sum(sum(len(family) * family.variables.shape[1] ** 2.5 for family in relaxation.sdp.families))
        allowed = run.sdp.name == "ipm" and (limit is None or limit >= _ROOM_FOR_SHORTCUTS)
        # At order one there is nothing to leave out, and the curvature method is the shortcut.
        return allowed and work >= _WORTH_SHORTCUTS and run.team.any((relaxation.orders > 1).any())

    def _is_wide(self, relaxation: Relaxation) -> bool:
        return self._run.team.any(any(family.variables.shape[1] >= _WIDE for family in relaxation.sdp.families))

    def _has_rivals(self) -> bool:
        """Whether random starts find a minimum near the best in value. Among such, the best so far is seldom global."""
        candidates, descent = self._candidates, self._candidates.descent
        generator, variables = np.random.default_rng(self._run.team.rank), descent.variables
        for shake in _SHAKES:
            if not candidates.found or self._run.must_stop():
                break
            candidates.polish([variables.spread(shake * descent.radius * generator.normal(size=variables.owned_count))])
            tied, near = candidates.allowed_gap(candidates.upper), _NEARLY_PROVED * self._size()
            if any(tied < value - candidates.upper <= near for value, _ in candidates.found):
                return True
        return False

    def _weaken(self, relaxation: Relaxation, is_mild: bool) -> Weakening | None:
        """If that saves enough. Equality rows tie the cliques' top moments together."""
        run = self._run
        if not self._has_shortcuts(relaxation) or run.team.any(len(relaxation.sdp.rhs)):
            return None
        with run.timings.stage("relaxation"):
            weakening = Weakening(relaxation, is_mild)

        def flops(form: Weakening | None) -> float:
            workspace = self._workspaces[Attempt(relaxation, weakening=form).key]
            return sdp.factor_flops((form or relaxation).sdp, run.sdp.settings, workspace, run)

        if is_mild:  # wide cliques are quickly analysed, and factoring is most of their work
            share = run.team.sum(flops(weakening)) / run.team.sum(flops(None))
        else:
            share = weakening.share_of_work(flops(weakening))
        return weakening if share <= _WORTH_WEAKENING else None

    def _centred(self, attempt: Attempt, gap: float, is_free: bool = False) -> Iterator[Attempt]:
        """At all the best candidates together. The attempt ``is_free`` if its form has no constraints."""
        candidates, relaxation = self._candidates, attempt.relaxation
        if not self._knows_all_variables():
            return
        tied = candidates.upper + TIE * candidates.allowed_gap(candidates.upper)
        points = [z for value, z in candidates.found if value <= tied]
        centre = point_moments(relaxation, points)
        yield replace(attempt, centre=centre, gap=gap, inward=blur(relaxation, points, centre) if is_free else None)

    def _size(self) -> float:
        """The best energy's, or a small part of its terms' if it is zero."""
        return self._candidates.allowed_gap(self._candidates.upper) / self._run.gap_tolerance

    def _knows_all_variables(self) -> bool:
        """A candidate has no values for the partial sums of integral constraints."""
        return not self._run.team.any(self._instance.program.size > self._candidates.descent.variables.size)

    def _needs_constraints(self, relaxation: Relaxation) -> bool:
        """Unless there is only a box, the candidate is clear of it, and the energy grows in each variable."""
        program, z = self._instance.program, self._candidates.found[0][1]
        variables = np.arange(len(z))[:, None]
        powers = relaxation.index.find(np.tile(variables, 2 * int(relaxation.orders.max(initial=1))))
        held = np.isin(relaxation.unknown, powers)
        confines = (relaxation.sdp.cost > relaxation.cost_errors)[held].all()
        touches = (np.minimum(z - program.low, program.high - z) < _TOUCHING).any()
        return self._run.team.any(touches or program.constraints or not confines)
