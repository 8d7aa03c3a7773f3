"""Problems for `fe_sos.sdp`. The lower bound is that of `prove_lower_bound`, and there is no upper one."""

from math import inf
from types import SimpleNamespace

import numpy as np
from hunt.judge import ITERATIONS, OFFSETS, POWERS, SOLVERS, exact, holds, limited, require
from hunt.planted import KINDS, SHIFTS, planted_lmi
from sdp_samples import from_stacks

from fe_sos import sdp


def block_sdp(
    seed,
    kind=KINDS,
    size=(1, 2, 3, 4),
    variables=(1, 2, 3, 5),
    shift=SHIFTS,
    cost_power=POWERS,
    variable_power=POWERS,
    block_power=POWERS,
    offset=OFFSETS,
    copies=(0, 0, 1, 2),
    radius=(None, None, 1, 2**20),
    rays=(False,) * 7 + (True,),
    solver=SOLVERS,
    iterations=ITERATIONS,
):
    """The cost may move to one more variable, which ``copies`` dependent equalities tie to it."""
    random = np.random.default_rng(seed)
    lmi = planted_lmi(random, kind, size, variables, shift, cost_power, variable_power, block_power)
    cost, stacks, reach, rows = lmi.cost, lmi.stacks, lmi.reach, {}
    if copies:
        rows = {"equalities": np.outer([1, -3][:copies], [*cost, -1]), "rhs": np.zeros(copies)}
        cost, reach = np.append(0 * cost, 1), np.append(reach, abs(cost) @ reach)
        stacks = [np.array([*stack, 0 * stack[0]]) for stack in stacks]
    problem = from_stacks(cost, stacks, offset=float(offset), **rows)
    solution = sdp.solve(problem, solver, limited(solver, iterations))
    radii = inf if radius is None or kind == "unbounded" else radius * reach
    lower = sdp.prove_lower_bound(problem, solution, radii)
    truth = lmi.value if lmi.value in (inf, -inf) else lmi.value + exact(offset)
    holds(SimpleNamespace(lower_bound=lower, upper_bound=inf, status=solution.status), truth)
    if rays:  # whatever the status; it is dear, since every attempt must fail
        require(kind == "infeasible" or not sdp.proves_infeasible(problem, solution, radii), "a false certificate")
        require(kind == "unbounded" or not sdp.proves_unbounded(problem, solution), "a false ray")
    if solution.status == "solved":  # its residuals are relative to the largest datum, or to one
        point = np.append(1, solution.y)
        terms = max(1, *(np.tensordot(abs(point), abs(stack), 1).max() for stack in stacks))
        least = min(np.linalg.eigvalsh(np.tensordot(point, stack, 1))[0] for stack in stacks)
        require(least >= -1e-5 * terms, f"a solved point has the eigenvalue {least} among terms of {terms}")
    if truth in (inf, -inf):
        return solution.status == kind
    return bool(lower >= float(truth) - 1e-5 * (abs(offset) + abs(lmi.cost) @ lmi.reach))
