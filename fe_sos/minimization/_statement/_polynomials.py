"""A user's constraints as polynomials in few variables."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import ufl
from scipy.spatial import KDTree

from ..._core import EPSILON, Floats, InputError, Ints, Team, equal_rows
from ...forms import PSD, Constraint, DofMap, ElementEnergy, NodalValues, Zero
from ...moments import Constraints
from ...polynomials import ABSENT, PolynomialBatch
from ._constraints import ROUNDED_ZERO
from ._dealing import Pool
from ._scaling import Scaling

_ALIKE = 1e-13  # relative difference up to which two cells state the same constraint at a node that they share
_NEIGHBOURS = 16  # among which the walk over the cells looks for its next step
_SIGNIFICANT = 8  # errors: a coefficient below this may be rounding alone


@dataclass
class Imposed:
    """The constraints in the unit box.

    Each of the ``sums`` constrains the total of its polynomials. A relaxation sees their ``links`` instead, in
    auxiliary variables that follow the DOFs and lie in [-1, 1].
    """

    size: int
    batches: list[Constraints] = field(default_factory=list)
    violated: bool = False  # by fixed DOFs alone
    sums: list[Constraints] = field(default_factory=list)
    links: list[Constraints] = field(default_factory=list)


class UserConstraints:
    def __init__(self, constraints: list[Constraint], u: Any, dofs: DofMap) -> None:
        self._team = dofs.team
        self._parts: list[tuple[Constraint, list[Any]]] = []
        for constraint in constraints:
            integral = isinstance(constraint.expression, ufl.Form)
            try:
                read = [ElementEnergy(constraint.expression, u, dofs)] if integral else _pointwise(constraint, u, dofs)
            except InputError as error:
                raise InputError(f"The constraint {constraint} cannot be imposed. {error}") from error
            self._parts.append((constraint, read))
        self.degree = max((part.degree for _, parts in self._parts for part in parts), default=0)
        # Whether each rank can impose its own cells' constraints, with no regard to the others'.
        self.are_local = not any(
            isinstance(each, Zero) or isinstance(each.expression, ufl.Form) for each in constraints
        )

    def impose(self, scaling: Scaling, pool: Pool) -> Imposed:
        """In the pool's whole variables, which the scaling is for too."""
        imposed, frame = Imposed(pool.size), (scaling.centre[pool.places], scaling.scale[pool.places])
        for constraint, parts in self._parts:
            equality = isinstance(constraint, Zero)
            polynomials = [list(map(pool.polynomials, part.polynomials(*frame))) for part in parts]
            if isinstance(constraint.expression, ufl.Form):
                orders = [_sweep(pool.rows(centres)) for centres in parts[0].centres()]
                _chain(imposed, _stack(list(map(PolynomialBatch.rows, polynomials[0], orders)), 0), equality)
            elif isinstance(constraint, PSD):
                size = constraint.expression.ufl_shape[0]
                matrices = Constraints(_stack([batch for (batch,) in polynomials], 1), size)
                self._team.require(_is_symmetric(matrices), f"The matrix of {constraint} is not symmetric. Use sym().")
                imposed.batches += _localize(imposed, matrices, self._team)
            else:
                for (batch,) in polynomials:
                    imposed.batches += _localize(imposed, Constraints(batch, 1, equality), self._team)
        imposed.violated = self._team.any(imposed.violated)
        return imposed


def _pointwise(constraint: Constraint, u: Any, dofs: DofMap) -> list[Any]:
    expression = constraint.expression
    parts = [NodalValues(expression[i] if i else expression, u, dofs) for i in np.ndindex(expression.ufl_shape)]
    if not any(part.degree for part in parts):
        raise InputError("It does not depend on u.")
    return parts


def _stack(batches: list[PolynomialBatch], axis: int) -> PolynomialBatch:
    """One batch of the largest width and degree: the batches in turn for axis 0, and interleaved for axis 1."""
    width, degree = max(batch.width for batch in batches), max(batch.degree for batch in batches)
    wide = [batch.widened(width, degree) for batch in batches]

    def join(name: str) -> Any:
        arrays = [getattr(batch, name) for batch in wide]
        return np.concatenate(arrays) if axis == 0 else np.stack(arrays, axis=1).reshape(-1, arrays[0].shape[1])

    return PolynomialBatch(join("variables"), join("coefficients"), degree, join("errors"))


def _is_symmetric(matrices: Constraints) -> bool:
    """Degree by degree, or with loose bounds the rounding of the highest terms would hide the others."""
    coefficients, degrees = matrices.coefficients, matrices.entries.basis.degrees
    skew = np.abs(coefficients - coefficients.transpose(0, 2, 1, 3))
    excess = (skew - _SIGNIFICANT * matrices.entries.errors.reshape(skew.shape)).sum(axis=(1, 2))
    return bool((excess @ (degrees[:, None] == np.unique(degrees)) <= 0).all())


def _localize(imposed: Imposed, constraints: Constraints, team: Team) -> Iterator[Constraints]:
    """Each constraint once, in just the variables that it depends on. Those without any are checked."""
    sizes = np.abs(constraints.coefficients)
    floor = ROUNDED_ZERO * min(team.max(part.max(initial=0)) for part in (sizes[..., 0], sizes[..., 1:]))
    for narrow in _narrow(constraints):
        coefficients, entries = narrow.coefficients, narrow.entries
        if entries.width == 0:
            values = np.linalg.eigvalsh(coefficients[..., 0])
            excess = np.abs(values[:, 0]) if narrow.equality else -values[:, 0]
            imposed.violated |= bool((excess > 10 * narrow.uncertainty + floor).any())
            continue
        _, first, label = np.unique(narrow.variables, axis=0, return_index=True, return_inverse=True)
        flat, original = coefficients.reshape(len(narrow), -1), first[label.ravel()]
        repeats = (np.abs(flat - flat[original]) <= _ALIKE * np.abs(flat)).all(axis=1)
        keep = np.repeat(~repeats | (original == np.arange(len(narrow))), narrow.size**2)
        yield replace(narrow, entries=entries.rows(keep))


def _narrow(constraints: Constraints) -> Iterator[Constraints]:
    entries, square = constraints.entries, constraints.size**2
    significant = np.abs(entries.coefficients) > _SIGNIFICANT * entries.errors
    occurs = significant.reshape(len(constraints), square, len(entries.basis)).any(axis=1)
    used = (occurs @ (entries.basis.exponents > 0)) & (constraints.variables != ABSENT)
    for rows in equal_rows(used.astype(np.int64)):
        part = entries.rows((rows[:, None] * square + np.arange(square)).ravel())
        yield replace(constraints, entries=part.restricted(np.flatnonzero(used[rows[0]])))


def _sweep(centres: Floats) -> Ints:
    """A walk from each cell to the nearest new one: a chain is strongest where its successive cells share DOFs.

    It depends on where the cells lie, and not on their numbers, which the partition changes.
    """
    order = np.lexsort(centres.T[::-1])
    near = KDTree(centres[order]).query(centres[order], _NEIGHBOURS)[1].tolist()
    seen, walk = [False] * len(order) + [True], []  # the last stands for a missing neighbour
    for start in range(len(order)):
        cell = start
        while not seen[cell]:
            seen[cell] = True
            walk.append(cell)
            cell = next((other for other in near[cell] if not seen[other]), cell)
    return order[walk]


def _chain(imposed: Imposed, terms: PolynomialBatch, equality: bool) -> None:
    """Add up an integral cell by cell in auxiliary partial sums, so that no constraint couples more than one cell."""
    terms = terms.rows(terms.coefficients.any(axis=1) | (np.arange(len(terms)) == 0))
    count, constants = len(terms), terms.coefficients[:, 0]
    reach = np.abs(terms.coefficients[:, 1:]).sum(axis=1) + terms.errors.sum(axis=1)
    margin = (count + len(terms.basis)) * EPSILON * np.sum(reach + np.abs(constants))
    middle, before = np.cumsum(constants)[:-1], np.cumsum(reach)[:-1] + margin
    closing, after = middle - constants.sum(), reach.sum() - before + 3 * margin
    low = np.maximum(middle - before, closing - after)
    high = np.minimum(middle + before, closing + after if equality else np.inf)
    if (low > high).any():
        imposed.violated = True
        return
    sums = Scaling.of_box(low, high, np.inf)  # no tolerance refers to these
    imposed.sums.append(Constraints(terms, 1, equality))
    auxiliary = np.concatenate([[ABSENT], imposed.size + np.arange(count - 1), [ABSENT]])
    imposed.size += count - 1
    centre, scale = np.pad(sums.centre, 1), np.pad(sums.scale, 1)

    links = terms.widened(terms.width + 2, max(terms.degree, 1))
    links.variables[:, -2], links.variables[:, -1] = auxiliary[:-1], auxiliary[1:]
    links.coefficients[:, 0] += centre[:-1] - centre[1:]
    links.errors[:, 0] += 2 * EPSILON * (np.abs(constants) + np.abs(centre[:-1]) + np.abs(centre[1:]))
    links.coefficients[:, terms.width + 1], links.coefficients[:, terms.width + 2] = scale[:-1], -scale[1:]
    last = np.arange(count) == count - 1
    for chosen, exact in ((~last, True), (last, equality)):
        if chosen.any():
            imposed.links += _localize(imposed, Constraints(links.rows(chosen), 1, exact), Team())
