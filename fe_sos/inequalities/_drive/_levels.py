"""Both sides of the inequalities at the present refinement of their meshes, and the choice of the next."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from ..._core import Floats, InputError, Run
from .._meshed._cells import NoBound
from .._meshed._inner import InnerSpan, Unproved
from .._meshed._outer import Subspace
from .._meshed._pose import Pose
from .._meshed._solenoidal import SolenoidalSubspace
from .._meshed._splitting import read_pose
from .._reading._affine import Affine
from .._sdps._relaxation import InnerAnswer
from ._statement import Statement

_COARSER = 6  # the outer side's elements have a high order, so its cells may be this many times as wide
_MOST_UNKNOWNS = {2: 1.5e6, 3: 6e5}  # of the inner side: a factorization then takes about a minute
_AIM, _LEAST_GROWTH, _MOST_GROWTH = 0.8, 1.2, 6.0  # the share of the tolerance to aim at, and each step's limits
_MUCH_FINER, _NO_NARROWER = 4, 0.8  # a mesh so much finer that leaves this share of the gap ends the refinement
_FEW_CELLS = 30
_MOST_TESTS = 60
_WORTH_A_TEST = 0.05  # of the gap
_USUAL_ACCURACY = 1e-4  # what an inner side may be expected to reach without a gap_tolerance


class Levels:
    """Collective. ``value`` is that of a bisection's trial, or None.

    Attributes
    ----------
    parts
        Into how many each edge is cut for the inner side. Zero stands for w's own mesh and, outside, its own element.
    obstacle, limit
        Why the last inner side proved nothing, and why the meshes are not refined further. Or empty.
    """

    def __init__(self, statement: Statement, run: Run) -> None:
        self._statement, self._run = statement, run
        self.parts, self.obstacle, self.limit = 0, "", ""
        self._needed, self._history = 0, list[tuple[int, float]]()
        self._poses, self._outer_sides = lru_cache(1)(self._read), lru_cache(1)(self._build_outer)

    @property
    def is_hopeless(self) -> bool:
        """Whether the inner side does not cover the form, on any mesh."""
        return bool(self.obstacle) and not self._needed

    def outer(self, value: float | None) -> list[Subspace]:
        with self._run.timings.stage("assembly"):
            poses = self._poses(value)
            if self._run.gap_tolerance and not self.parts and all(map(_is_small, poses)):
                self.parts = 1  # w's own element may have too few unknowns to begin with
            parts = self.parts if any(max(pose.orders) > 1 for pose in poses) else math.ceil(self.parts / _COARSER)
            return self._outer_sides(value, 0 if parts == 1 and all(pose.divergences for pose in poses) else parts)

    def inner(
        self, value: float | None, start: Floats, lower: float, solve: Callable[[list[Affine]], InnerAnswer]
    ) -> InnerAnswer | None:
        """The best decisions that pass every test, from cutting planes that begin at the outer side's decisions."""
        self.obstacle, self._needed, best = "", 0, None
        try:
            if not all(map(_most_parts, self._poses(value))):
                raise NoBound("the mesh passes the limit on the number of unknowns. Use a coarser one")
            with self._run.timings.stage("assembly"):
                accuracy = self._run.gap_tolerance or _USUAL_ACCURACY
                spans = [InnerSpan(pose, self.parts, accuracy, self._run) for pose in self._poses(value)]
            for span in spans if len(start) > 1 else ():
                span.proves(start, np.zeros(len(start)))
            for _ in range(_MOST_TESTS if len(start) > 1 else 1):
                if self._run.must_stop():
                    break
                answer = solve([matrix for span in spans if (matrix := span.constraint()) is not None])
                if answer.point is None or answer.radii is None:
                    raise Unproved("no decisions pass the test on this mesh. Refine it, or give a gap_tolerance")
                if best is not None and not answer.bound < best.bound - _WORTH_A_TEST * (best.bound - lower):
                    break
                passed = [span.proves(answer.point, answer.radii) for span in spans]  # each that fails learns why
                if all(passed):
                    best = answer
            else:
                raise Unproved("the definiteness test failed. The inequality must hold strictly, on a mesh fine enough")
        except (NoBound, InputError) as reason:
            if isinstance(reason, InputError) and self.parts > 1:  # a limit of the refinement
                raise
            self.obstacle = str(reason).rstrip(".")
            self._needed = reason.parts if isinstance(reason, Unproved) else 0
        return best

    def refine(self, gap: float) -> bool:
        """Choose the next meshes from the relative gap on these. False if there are none."""
        if gap == math.inf and self.is_hopeless:
            return False
        self._history.append((max(self.parts, 1), gap))
        if self.parts > _COARSER and any(
            self.parts >= _MUCH_FINER * parts and _NO_NARROWER * earlier < gap < math.inf
            for parts, earlier in self._history
        ):
            self.limit = "finer meshes no longer narrow it. If the optimum is zero, add a constant to the objective"
            return False
        wanted = max(self._predicted(), self._needed * max(self.parts, 1))
        try:
            most = min(_most_parts(pose) for pose in self._poses(self._value))
        except NoBound as reason:
            self.limit = str(reason)
            return False
        if most < _LEAST_GROWTH * max(self.parts, 1):
            self.limit = "a finer one would pass the limit on the number of unknowns. Raise gap_tolerance"
            return False
        self.parts = min(wanted, most)
        return True

    def _predicted(self) -> int:
        """The gap falls like the square of the cells' size, or at a corner more slowly."""
        (before, earlier), (parts, gap), rate = self._history[-2:][0], self._history[-1], 2.0
        if 0 < gap < earlier < math.inf:
            rate = min(max(math.log(earlier / gap) / math.log(parts / before), 1.0), rate)
        growth = (gap / (_AIM * self._run.gap_tolerance)) ** (1 / rate) if gap < math.inf else 2.0
        return math.ceil(parts * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH))

    def _read(self, value: float | None) -> list[Pose]:
        statement, self._value = self._statement, value
        meshed = [each for each in statement.inequalities if not each.on_interval]
        return [read_pose(each, statement.decisions, statement.fixed(value)) for each in meshed]

    def _build_outer(self, value: float | None, parts: int) -> list[Subspace]:
        try:
            return [_outer_side(pose, parts, self._run) for pose in self._poses(value)]
        except NoBound as reason:
            what = "The mesh cannot be refined" if parts else "Zero(div(v)) cannot be imposed"
            raise InputError(f"{what}: {reason}.") from None


def _outer_side(pose: Pose, parts: int, run: Run) -> Subspace:
    if pose.divergences:
        return SolenoidalSubspace(pose, parts, run)
    if parts:
        plain = ("CG", max(pose.w.ufl_element().embedded_superdegree, 3) if max(pose.orders) < 2 else 2)
        pose = pose.recast([("HCT-red", 3) if order == 2 else plain for order in pose.orders], pose.cut_into(parts))
    return Subspace(pose, run)


def _is_small(pose: Pose) -> bool:
    with suppress(NoBound):
        return pose.pins is not None and pose.cells.team.sum(len(pose.cells.corners)) < _FEW_CELLS
    return False


def _most_parts(pose: Pose) -> int:
    cells = pose.cells
    if max(pose.orders) > 1 and any(pose.holds_slopes(pin) and not pin.is_clamped for pin in pose.pins):
        raise NoBound("a DirichletBC holds a plate's slope on the outer side, and not on the inner. Use Clamped")
    unknowns = cells.team.sum(len(cells.corners)) * len(pose.fields) * (cells.dimension + 1) / 2
    return int((_MOST_UNKNOWNS[cells.dimension] / unknowns) ** (1 / cells.dimension))
