"""Where the space of a condition lies within that of w, which may itself be a part of a larger space."""

from typing import Any

from ..._core import InputError
from ...forms import CONTINUOUS, SMOOTH, boundary_set, family


def steps_within(space: Any, whole: Any) -> tuple[int, ...] | None:
    """The arguments of the calls of ``sub`` that lead from the whole to the space, or None."""
    (root, steps), (own_root, start) = _lineage(space), _lineage(whole)
    return steps[len(start) :] if root == own_root and steps[: len(start)] == start else None


def stored_fields(whole: Any, steps: tuple[int, ...]) -> list[int]:
    """The stored components of the whole that these steps lead to."""
    fields = list(range(sum(part.block_size for part in whole)))
    if steps and len(whole) > 1:
        start = sum(part.block_size for part in whole.subspaces[: steps[0]])
        fields, steps = fields[start : start + whole.subspaces[steps[0]].block_size], steps[1:]
    return [fields[steps[0]]] if steps else fields


def left_out_ends(space: Any) -> tuple[list[Any], range]:
    """On an interval: the boundary ids where a restricted space vanishes, and the orders of derivatives that do."""
    marks = list(boundary_set(space) or ())
    if marks and family(space) not in (*CONTINUOUS, *SMOOTH, "Bernstein"):
        raise InputError(
            f"Restricting a {family(space)} space does not make its ends zero. Use CG, or write at(w, end)."
        )
    return marks, range(2 if family(space) in SMOOTH else 1)


def _lineage(space: Any) -> tuple[Any, tuple[int, ...]]:
    steps: list[int] = []
    while space.parent is not None:
        if space.component is not None or len(space.parent) > 1:
            steps.insert(0, space.index if space.component is None else space.component)
        space = space.parent
    return space, tuple(steps)
