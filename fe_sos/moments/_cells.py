"""A cheap lower bound, for a solve that ends early: the sum of lower bounds on the cells' own minima.

Each polynomial of the objective gets copies of its variables, with the constraints that lie within it. That relaxes
the program, and leaves nothing large to factor.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from .. import sdp
from .._core import EPSILON, ERROR_SLACK, Floats, Run, equal_rows
from ..polynomials import ABSENT, PolynomialBatch
from ._certificate import lower_bound
from ._cliques import containments, incidence, maximal
from ._program import Constraints, PolynomialProgram
from ._relaxation import Relaxation

_ALIKE = 2.0**-32  # cells whose coefficients differ by less, relatively, share a solve and are charged the difference
_CHUNK = 1e6  # entries of the Schur matrix of the cells that are solved together
_TOLERANCE = 1e-7  # of those solves: the cells' minima may cancel to a sum that is far below their terms
_LEAST_TIME = 5.0  # seconds that may be spent, or as many as the call has taken, within its time limit
_LEAST_OVERTIME, _OVERTIME = 0.25, 0.05  # seconds past that limit or an interruption, or this share of the call's


def cellwise_bound(program: PolynomialProgram, known: float, run: Run, point: Floats | None = None) -> float:
    """No less than the ``known`` bound. Cells that are not reached in time are bounded term by term. Collective.

    A feasible ``point`` tells early when the cells cannot beat that bound.
    """
    overtime = max(_LEAST_OVERTIME, _OVERTIME * run.seconds)
    seconds = overtime if run.reason_here() else min(max(_LEAST_TIME, run.seconds), run.seconds_left_here() + overtime)
    team, deadline = program.sharing.team, time.perf_counter() + seconds
    batches = [batch for batch in program.objective if len(batch)]
    constrained = team.any(any(map(len, program.constraints)))
    if not constrained and known >= team.sum(sum(_sampled(program, batch) for batch in batches)):
        return known
    padded = np.zeros(program.size) if point is None else np.pad(point, (0, program.size - len(point)))
    values = [batch.values(padded) for batch in batches]
    room = np.inf if point is None else team.sum(sum(own.sum() for own in values)) - known
    chunks = partial(_in_chunks, program, deadline, room)
    with team.shared_errors():
        own = sdp.round_down(*(chunks([], *_merged(program, *cells)) for cells in zip(batches, values, strict=True)))
        if constrained:
            own = max(own, sdp.round_down(*map(partial(chunks, program.constraints), batches, values)))
    return max(known, sdp.round_down(*team.gather(own)))


def _sampled(program: PolynomialProgram, batch: PolynomialBatch) -> float:
    """The cells' minima sum to no more than this."""
    points = (np.clip(np.full(program.size, level), program.low, program.high) for level in (0.0, -0.5, 0.5))
    return float(np.min([batch.values(point) for point in points], axis=0).sum())


def _termwise(batch: PolynomialBatch) -> float:
    """In the unit box a square lies in [0, 1], and any other monomial in [-1, 1]."""
    constants, terms = batch.coefficients[:, 0], batch.coefficients[:, 1:]
    losses = np.where((batch.basis.exponents[1:] % 2).any(axis=1), np.abs(terms), np.maximum(-terms, 0))
    parts = constants[constants > 0].sum(), constants[constants < 0].sum()
    return sdp.round_down(*parts, -ERROR_SLACK * (losses.sum() + batch.errors.sum()))


def _merged(program: PolynomialProgram, batch: PolynomialBatch, values: Floats) -> tuple[PolynomialBatch, Floats]:
    """One cell stands for all that have its bounds and nearly its coefficients, as on a uniform mesh."""
    units = np.frexp(np.abs(batch.coefficients).max(axis=1, keepdims=True))[1]
    limits = [np.append(side, np.inf)[batch.variables] for side in (program.low, program.high)]
    key = np.hstack([np.round(np.ldexp(batch.coefficients, -units) / _ALIKE) + 0.0, units, *limits])
    kinds = sorted(equal_rows(key), key=len, reverse=True)
    counts, first = np.array([len(kind) for kind in kinds]), np.array([kind[0] for kind in kinds])
    ordered = batch.rows(np.concatenate(kinds))
    errors = np.abs(ordered.coefficients - np.repeat(batch.coefficients[first], counts, axis=0)) + ordered.errors
    coefficients = batch.coefficients[first] * counts[:, None]
    errors = ERROR_SLACK * np.add.reduceat(errors, np.cumsum(counts) - counts) + EPSILON * np.abs(coefficients)
    merged = PolynomialBatch(batch.variables[first], coefficients, batch.degree, errors)
    return merged, np.array([values[kind].sum() for kind in kinds])


def _in_chunks(
    program: PolynomialProgram,
    deadline: float,
    room: float,
    constraints: list[Constraints],
    batch: PolynomialBatch,
    values: Floats,
) -> float:
    """It gives up once the cells' bounds have fallen below their ``values`` by more than the ``room``."""
    bounds, length = [], max(int(_CHUNK / len(batch.basis) ** 2), 1)
    for start in range(0, len(batch), length):
        if (seconds := deadline - time.perf_counter()) <= 0 or room < 0:
            bounds.append(_termwise(batch.rows(np.arange(start, len(batch)))))
            break
        cells = batch.rows(np.arange(start, min(start + length, len(batch))))
        bounds.append(max(_termwise(cells), _solved(_separated(program, cells, constraints), seconds)))
        room -= values[start : start + length].sum() - bounds[-1]
    return sdp.round_down(*bounds, -len(bounds) * EPSILON * sum(map(abs, bounds)))


def _separated(program: PolynomialProgram, cells: PolynomialBatch, constraints: list[Constraints]) -> PolynomialProgram:
    present = cells.variables != ABSENT
    originals = cells.variables[present]
    copies = np.where(present, np.cumsum(present).reshape(present.shape) - 1, ABSENT)
    sets, copied = incidence([cells.variables], program.size), []
    for batch in constraints:
        inner, outer = containments(incidence([batch.variables], program.size), sets)
        if len(inner):
            places = (batch.variables[inner][:, :, None] == cells.variables[outer][:, None, :]).argmax(axis=2)
            variables = np.where(batch.variables[inner] == ABSENT, ABSENT, copies[outer[:, None], places])
            entries = batch.entries.rows((inner[:, None] * batch.size**2 + np.arange(batch.size**2)).ravel())
            copied.append(replace(batch, entries=replace(entries, variables=variables.repeat(batch.size**2, axis=0))))
    low, high, size = program.low[originals], program.high[originals], len(originals)
    return PolynomialProgram(
        [replace(cells, variables=copies)], low, high, np.ones(size, bool), np.arange(size), copied
    )


def _solved(program: PolynomialProgram, seconds: float) -> float:
    if not program.size:
        return -np.inf
    (cells,) = program.objective
    degree = max(2, cells.degree, *(batch.entries.degree for batch in program.constraints))
    relaxation = Relaxation(program, maximal(incidence([cells.variables], program.size)), (degree + 1) // 2)
    unit = program.natural_scales[1]
    problem = relaxation.sdp.with_cost(relaxation.sdp.cost / unit, relaxation.sdp.offset / unit)
    settings = {"time_limit": seconds, "tolerance": _TOLERANCE, "threads": 1}
    solver = partial(sdp.solve, solver_parameters=settings, check_rays=False)
    solution = relaxation.normal_form.solve(solver, problem, lambda _: False)
    return lower_bound(relaxation, [gram * unit for gram in solution.grams], solution.multipliers * unit)
