"""Run a serial proof on a problem that several ranks share."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._core import Floats, offsets
from .._problem import BlockFamily, BlockSDP
from .._solution import Solution

T = TypeVar("T")


def on_one_rank(
    problem: BlockSDP, solution: Solution, radii: Floats, prove: Callable[[BlockSDP, Solution, Floats], T]
) -> T:
    """What ``prove`` says of the whole problem, on every rank."""
    sharing, team = problem.sharing, problem.sharing.team
    if team.size == 1:
        return prove(problem, solution, radii)
    private = np.ones(problem.variable_count, bool)
    private[sharing.entries] = False
    starts = sharing.interface_size + offsets(np.array(team.gather(int(private.sum()))))
    numbers = starts[team.rank] + np.cumsum(private) - 1
    numbers[sharing.entries] = sharing.positions
    families = [BlockFamily(numbers[family.variables], family.blocks) for family in problem.families]
    parts = team.comm.gather((numbers, (problem.cost, solution.y, radii), families, solution.grams))
    verdict = None
    with team.shared_errors():
        if team.rank == 0:
            vectors = np.zeros((3, starts[-1]))
            for places, values, *_ in parts:
                vectors[:, places] = values
            whole = BlockSDP(vectors[0], tuple(family for part in parts for family in part[2]), problem.offset)
            grams = [gram for part in parts for gram in part[3]]
            verdict = prove(whole, replace(solution, y=vectors[1], grams=grams), vectors[2])
    return team.gather(verdict)[0]  # type: ignore[return-value]
