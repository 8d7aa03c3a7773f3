"""Run a serial proof on a problem that several ranks share."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from ..._core import Floats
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
    numbers, total = sharing.numbering(problem.variable_count)
    own = problem.equalities
    rows = sparse.csr_array((own.data, numbers[own.indices], own.indptr), (len(problem.rhs), total))
    families = [BlockFamily(numbers[family.variables], family.blocks) for family in problem.families]
    parts = team.comm.gather((numbers, (problem.cost, solution.y, radii), families, solution.grams))
    equalities = team.comm.gather((rows, problem.rhs, solution.multipliers))
    verdict = None
    with team.shared_errors():
        if team.rank == 0:
            vectors = np.zeros((3, total))
            for places, values, *_ in parts:
                vectors[:, places] = values
            matrices, *sides = zip(*equalities, strict=True)
            rhs, multipliers = map(np.concatenate, sides)
            members = tuple(family for part in parts for family in part[2])
            whole = BlockSDP(vectors[0], members, problem.offset, sparse.vstack(matrices), rhs)
            grams = [gram for part in parts for gram in part[3]]
            verdict = prove(whole, replace(solution, y=vectors[1], grams=grams, multipliers=multipliers), vectors[2])
    return team.gather(verdict)[0]  # type: ignore[return-value]
