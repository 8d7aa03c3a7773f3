"""Choose the next relaxation from the moments of the last one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._core import Bools, Ints
from ...moments import (
    Cliques,
    Measure,
    Relaxation,
    containments,
    count_kinds,
    joined,
    matching,
    maximal_rows,
    patches,
    solve_work,
    stacked,
    widths,
)

HIGHEST_ORDER = 8
_ORDER_BONUS = 4  # a higher order usually closes far more of the gap than wider cliques, so it may cost more
# The share of the time left that a step's rough `work` may take. A higher order is given up only if it is far too
# dear. Patches overlap, which thickens every separator beyond what `work` counts; disjoint pairs do not.
_ORDER_SHARE, _PATCH_SHARE, _PAIR_SHARE = 1.5, 0.25, 0.7


class Step(NamedTuple):
    cliques: Cliques
    orders: Ints
    description: str

    @property
    def work(self) -> float:
        """Roughly proportional to the time of a solve."""
        kinds = count_kinds(widths(self.cliques), self.orders)
        return sum(count * solve_work(width, order) for width, order, count in kinds)


def stronger(measure: Measure, affordable: float, refused: float) -> Step | None:
    """Wider cliques or a higher order, where a moment matrix is not that of a few points.

    About ``affordable`` work fits into the time, and ``refused`` work does not fit into the memory. The step
    has the cliques of all ranks. Collective.
    """
    cliques, collected = _all_cliques(measure.relaxation)
    orders, full, lower = map(collected, (measure.relaxation.orders, *measure.clique_ranks))
    suspect: Bools = full > lower
    suspect = suspect if suspect.any() else full > 1 if (full > 1).any() else np.ones(len(full), bool)
    near = (cliques @ (cliques.T @ suspect)).astype(bool)

    def widened(wider: Cliques, description: str) -> Step:
        inner, outer = containments(cliques, wider)
        inherited = np.zeros(wider.shape[0], np.int64)
        np.maximum.at(inherited, outer, orders[inner])
        return Step(wider, inherited, description)

    choices = []
    raised = np.where(near, np.maximum(orders, orders[near].min() + 1), orders)
    if raised.max() <= HIGHEST_ORDER:
        step = Step(cliques, raised, f"Order {raised[near].min()} on {near.sum()} cliques")
        choices.append((step.work / _ORDER_BONUS, _ORDER_SHARE, step))
    wider = patches(cliques, near)
    if wider.nnz != cliques.nnz or wider.shape != cliques.shape:
        step = widened(wider, f"Patches around {near.sum()} cliques")
        choices.append((step.work, _PATCH_SHARE, step))
    for _, share, step in sorted(choices, key=lambda choice: choice[0]):
        if step.work < min(share * affordable, refused / 2):
            return step

    pairs = matching(cliques, np.where(near, collected(measure.clique_defects), -np.inf))
    count = len(pairs)
    while count:
        step = widened(joined(cliques, pairs[:count]), f"{count} pairs of cliques joined")
        if step.work < min(_PAIR_SHARE * affordable, refused / 2):
            return step
        count = int(0.9 * count)
    return None


def _all_cliques(relaxation: Relaxation) -> tuple[Cliques, Callable[[Any], Any]]:
    """In the whole program's variables, and a function that collects one value for each from the ranks."""
    own, names, team = relaxation.cliques, relaxation.program.names, relaxation.program.sharing.team
    if team.size == 1:
        return own, lambda values: values
    shape = own.shape[0], int(team.max(names.max(initial=-1))) + 1
    cliques = stacked(team.gather(sparse.csr_array((own.data, names[own.indices], own.indptr), shape)))
    kept = maximal_rows(cliques)
    return cliques[kept], lambda values: np.concatenate(team.gather(values))[kept]
