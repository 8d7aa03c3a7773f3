"""The iteration: when to take a new Hessian, when to leave a saddle, and when to stop."""

from collections.abc import Callable

import numpy as np

from ...._core import Floats, Team
from ._contact import ContactWatch, interior_step
from ._hessian import Hessian
from ._model import Model
from ._path import Objective, Path

_MOST_HESSIANS = 200


class Newton:
    """A projected Newton method with a line search.

    An indefinite Hessian is shifted until it is definite. Each factorization then preconditions L-BFGS steps for as
    long as they converge fast. ``steps`` and ``hessians`` count over all calls, and ``diverged`` tells whether the last
    one ran off towards minus infinity.
    """

    def __init__(self, team: Team) -> None:
        self._team = team
        self.steps = self.hessians = 0
        self.diverged = False

    def minimize(
        self,
        objective: Objective,
        x: Floats,
        low: Floats,
        high: Floats,
        enough: float = 0.0,
        stop: Callable[[], bool] = lambda: False,
    ) -> tuple[Floats, bool]:
        """A point that is no worse than the start's projection, and whether the method converged.

        It has once the predicted decrease is within the noise or ``enough``. If ``enough`` is zero, only a fresh
        Hessian may say so, which rules out a saddle and makes the point itself accurate. ``stop`` is collective.
        """
        with np.errstate(all="ignore"):  # trial points may overflow
            path = Path(self._team, objective, x, low, high)
            converged = bool(np.isfinite(path.value)) and self._descend(objective, path, enough, stop)
        self.diverged = path.diverged
        return path.x, converged and not path.diverged

    def _descend(self, objective: Objective, path: Path, enough: float, stop: Callable[[], bool]) -> bool:
        team, contact, last = self._team, ContactWatch(self._team), self.hessians + _MOST_HESSIANS
        model = Model(team, path)
        while not (path.diverged or stop()):
            gradient = objective.gradient(path.x)
            if team.any(not np.isfinite(gradient).all()):
                return False
            step = model.reused_step(gradient, max(path.noise, enough), confirm=not enough)
            if fresh := step is None:
                if self.hessians == last:
                    return False
                self.hessians += 1
                hessian = Hessian(team, *objective.hessian(path.x), gradient, path)
                path.noise = objective.noise(path.x)
                if not hessian.finite:
                    return False
                if contact.is_creeping(hessian.held):
                    if path.jump(interior_step(team, hessian, gradient, path, model.last_shift, stop)):
                        self.steps += 1
                        model.discard()
                        continue
                step = model.first_step(hessian, gradient)
            if step is None:
                return False
            self.steps += 1
            goal = max(path.noise, enough)
            small = step.decrease <= goal
            length = path.search(gradient, step.direction, once=small)
            if length < 0.1:
                model.discard()
            if fresh and model.shifted and (small or not length or model.nears_saddle):
                if path.bend(gradient, *model.negative_curvature(), goal):
                    model.discard()
                    continue
            if small:
                return path.is_resolved()
            if fresh and not length and not model.stiffen():
                return False
        return False
