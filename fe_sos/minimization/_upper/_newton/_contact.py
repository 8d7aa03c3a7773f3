"""Find a large contact set at once. Newton's steps would release it by one layer of the mesh at a time."""

from collections.abc import Callable

import numpy as np

from ...._core import Bools, Floats, Team
from ._hessian import FIRST_SHIFT, Hessian
from ._path import Path

_LARGE_CONTACT = 30
_MOST_FACTORIZATIONS = 24
_INSIDE = 1.01  # a step is shorter by this factor than the one to the boundary, so that the slacks stay positive


class ContactWatch:
    """Follows the held variables from one Hessian to the next."""

    def __init__(self, team: Team) -> None:
        self._team, self._patience = team, 2
        self._held: Bools | None = None
        self._released: list[int] = []

    def is_creeping(self, held: Bools) -> bool:
        """Whether step after step releases about as many, and leaves many more."""
        before, self._held = held if self._held is None else self._held, held
        released, left = self._team.sum(np.array([np.sum(before & ~held), np.sum(held)]))
        steady = released and (not self._released or released >= 0.7 * self._released[-1])
        self._released = [*self._released, released] if steady else [released] if released else []
        if len(self._released) < self._patience or left < max(_LARGE_CONTACT, 5 * released):
            return False
        self._released, self._held, self._patience = [], None, 2 * self._patience + 2
        return True


def interior_step(
    team: Team, hessian: Hessian, gradient: Floats, path: Path, last_shift: float, stop: Callable[[], bool]
) -> Floats:
    """Minimize the quadratic model within the box by Mehrotra's method, until the contact set is clear.

    Arrays with two rows belong to the lower and to the upper bounds.
    """
    fixed, sizes, signs = path.low == path.high, hessian.sizes, np.array([[1.0], [-1.0]])
    room = np.array([path.x - path.low, path.high - path.x])
    bounded = np.isfinite(room) & ~fixed
    pressing = np.abs(gradient[hessian.held & ~fixed])
    total, pressed, count = team.sum(np.array([pressing.sum(), len(pressing), bounded.sum()]))
    if not total > 0:
        return np.zeros(len(sizes))
    force, margin = total / pressed, np.minimum(0.05 * (path.length() or 1.0), room.sum(axis=0) / 4)
    step = np.clip(0.0, margin - room[0], room[1] - margin)
    slacks = np.where(bounded, room + signs * step, 1.0)
    forces, shift = bounded * force * margin / slacks, 0.0

    def newton(residual: Floats, aims: Floats) -> tuple[Floats, Floats, Floats, float]:
        """The changes that take each product of slack and force to its aim, and how far one can follow them."""
        change = hessian.solve(np.sum(signs * bounded * aims / slacks, axis=0) - residual)
        of_slacks = bounded * signs * change
        of_forces = bounded * ((aims - forces * of_slacks) / slacks - forces)
        rates = (-of_slacks / slacks).max(initial=0), (-of_forces[bounded] / forces[bounded]).max(initial=0)
        return change, of_slacks, of_forces, 1 / max(_INSIDE * team.max(max(rates)), 1.0)

    for _ in range(_MOST_FACTORIZATIONS):
        gap = team.sum(np.sum(slacks * forces)) / count
        # The barrier now keeps a variable in contact no farther off than its force would move it alone.
        if not gap > 4 * team.sum(np.sum(pressing**2 / sizes[hessian.held & ~fixed])) / pressed or stop():
            break
        if not hessian.factor(np.sum(forces / slacks, axis=0) / sizes + shift, fixed):
            shift = max(4 * shift, last_shift / 2, FIRST_SHIFT)
            continue
        residual = gradient + hessian.times(step, fixed)
        _, of_slacks, of_forces, length = newton(residual, np.zeros_like(slacks))
        reached = team.sum(np.sum((slacks + length * of_slacks) * (forces + length * of_forces))) / count
        change, of_slacks, of_forces, length = newton(residual, reached**3 / gap**2 - length * of_slacks * of_forces)
        step, slacks, forces = step + length * change, slacks + length * of_slacks, forces + length * of_forces
    touching = bounded & (slacks * sizes < 16 * forces)
    return np.where(touching[0], -room[0], np.where(touching[1], room[1], step))
