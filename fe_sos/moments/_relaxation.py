"""The clique-sparse moment relaxation of a polynomial program.

Its variables are the moments. Cliques share them, so that they need no equality rows to agree.
"""

from functools import cache, partial, reduce
from math import comb
from operator import or_
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core import EPSILON, Bools, Floats, InputError, Ints, sum_at
from ..sdp import Block, BlockFamily, BlockSDP
from ._cliques import Cliques, count_kinds, widths
from ._families import Attached, independent_rows, localizing_block, loosened_terms, sort_into_families
from ._index import MISSING, MomentIndex
from ._normal_form import NormalForm
from ._program import PolynomialProgram
from ._symmetry import monomial_parities, sign_parities
from ._thinning import Thinning, localizing_rows, products, thin_rows

# Of the next relaxation's work. It is lost if a gap remains, as it does at interfaces with only the terms' monomials.
_WORTH_THINNING = {Thinning.USABLE: 0.4, Thinning.TERMS: 0.125}
_ONE = np.zeros(1, np.int64), np.ones((1, 1, 1, 1))  # the terms of what a moment matrix localizes


def least_memory(width: Ints, order: Ints | int) -> float:
    """A lower estimate of the bytes that cliques of these widths take, for refusing them before they are built."""
    total = 0.0
    for n, half, count in count_kinds(width, order):
        moments, rows = (float(min(comb(n + degree, n), 10**100)) for degree in (2 * half, half))
        total += count * (4 * moments**2 + 60 * rows**2 + 100 * moments)
    return total


class BlockOrigin(NamedTuple):
    """Member m of a block holds the moments of ``b b' kron G``: of b_i G_jk b_l at ``(i size + j, l size + k)``.

    b are the monomials ``rows`` of ``families[family].basis``, which are ``index.numbers[family][m, rows]`` in the
    index. G is one if ``localized`` is None, and else its constraint ``chosen[m]``, as `loosened_terms` gives it.
    """

    family: int
    rows: Ints
    localized: Attached | None


class RowOrigins(NamedTuple):
    """Equality row r says that ``constraints[batch[r]]``'s member ``chosen[r]``, times the index's monomial
    ``factor[r]``, has the moment zero."""

    batch: Ints
    chosen: Ints
    factor: Ints


class Relaxation:
    """Each clique has a moment matrix of its order, and a localizing matrix for each constraint inside it.

    With ``symmetry``, the moments that a change of sign of some components reverses are zero, and the matrices split.
    With ``thin``, they lose rows up to that degree of `Thinning`, as far as that saves enough.

    Attributes
    ----------
    parities, even
        Which variables change sign, as in `_symmetry`, and whether all may do so together.
    thin, rows
        The `Thinning` that was taken, and the monomials of each family that remain.
    normal_form
        It solves ``sdp`` with few or no equality rows.
    constraints
        The batches that `Attached.batch` and `RowOrigins.batch` count: the box, and then the program's.
    block_origins, row_origins
        What each position of ``sdp.blocks()`` and each equality row stands for.
    unknown
        The index's monomial of each of the SDP's variables.
    cost_errors, row_errors, neglected
        Bounds, in the unit box, on the error of each cost, of each equality row, and of all else in the objective.
    ceiling
        A bound on the objective's absolute value in the unit box.
    """

    def __init__(
        self,
        program: PolynomialProgram,
        cliques: Cliques,
        orders: Ints | int,
        symmetry: bool = False,
        thin: Thinning = Thinning.NONE,
    ) -> None:
        self.program, self.cliques = program, cliques
        self.parities, self.even = sign_parities(program) if symmetry else (np.zeros(program.size, np.int64), False)
        self.orders = np.broadcast_to(orders, widths(cliques).shape)
        team = program.sharing.team
        top = 2 * int(team.max(self.orders.max(initial=1)))
        self.constraints = [program.box_constraints(), *program.constraints]
        self.families = list(sort_into_families(cliques, self.orders, self.constraints, self.parities))
        tables, degrees = [f.variables for f in self.families], [2 * f.order for f in self.families]
        self.index = MomentIndex(tables, degrees, program.size, top)
        with team.shared_errors():
            cost, errors = self._cost()
        self._choose_rows(np.abs(cost) > errors, thin)
        is_unknown = np.zeros(len(self.index), bool)
        for numbers, unknown in zip(self.index.numbers, self._unknowns, strict=True):
            is_unknown[numbers[:, unknown]] = True
        self.unknown = np.flatnonzero(is_unknown)
        self._variable_of = np.full(len(self.index), -1)
        self._variable_of[self.unknown] = np.arange(len(self.unknown))
        sharing = self.index.sharing(self.unknown, program.sharing, program.names)

        dropped = self._variable_of[1:] < 0
        self.neglected = team.sum(errors[0] + (np.abs(cost) + errors)[1:][dropped].sum())
        self.cost_errors = sharing.accumulate(errors[self.unknown])
        self.radius = program.natural_scales[0]
        self.block_origins: list[BlockOrigin] = []
        families = self._block_families()
        equalities, rhs, row_errors, origins = self._equalities()
        self.normal_form = NormalForm(families, equalities, rhs, sharing)
        needed = self.normal_form.needed
        self.row_errors, self.row_origins = row_errors[needed], RowOrigins(*origins[needed].T)
        self.sdp = BlockSDP(
            sharing.accumulate(cost[self.unknown]),
            families,
            float(team.sum(cost[0])),
            equalities[needed],
            rhs[needed],
            self._interior(top)[self.unknown],
            sharing,
        )
        size = sharing.total(np.abs(self.sdp.cost) + self.cost_errors) + abs(self.sdp.offset) + self.neglected
        self.ceiling = size * (1 + 64 * EPSILON)

    @property
    def moment_blocks(self) -> dict[int, tuple[int, Ints]]:
        """For the positions in ``sdp.blocks()`` that are moment matrices, the family and its monomials in the rows."""
        return {at: (own.family, own.rows) for at, own in enumerate(self.block_origins) if own.localized is None}

    def sign_changes(self) -> list[Floats]:
        """Factors of the variables that generate the symmetries. Collective."""
        used = reduce(or_, self.program.sharing.team.gather(int(np.bitwise_or.reduce(self.parities))))
        return [1.0 - 2 * (self.parities >> bit & 1) for bit in range(used.bit_length()) if used >> bit & 1]

    def moments(self, y: Floats) -> Floats:
        """The values of all monomials of the index, given the SDP's variables."""
        values = np.zeros(len(self.index))
        values[0], values[self.unknown] = 1.0, y
        return values

    def _choose_rows(self, terms: Bools, most: Thinning) -> None:
        """``terms`` marks the objective's monomials. The ranks take the same thinning, each for its own cliques."""
        least_work, pairs = np.inf, list(zip(self.families, self.index.numbers, strict=True))
        for thinning in map(Thinning, range(most + 1)):
            rows = [thin_rows(family, np.asarray(terms[numbers].any(axis=0)), thinning) for family, numbers in pairs]
            held, unknowns, work = list(map(products, self.families, rows)), [], 0.0
            for family, own in zip(self.families, held, strict=True):
                unknowns.append(
                    own & (monomial_parities(family.basis, family.parities) == 0) & (family.basis.degrees > 0)
                )
                work += len(family.cliques) * float(unknowns[-1].sum()) ** 2.5
            if (work := self.program.sharing.team.sum(work)) < _WORTH_THINNING.get(thinning, 1.0) * least_work:
                self.thin, self.rows, self._held, self._unknowns, least_work = thinning, rows, held, unknowns, work

    def _cost(self) -> tuple[Floats, Floats]:
        size = len(self.index)
        cost, errors, magnitude, terms = np.zeros((4, size))
        for batch in self.program.objective:
            found, present = self.index.locate(batch)
            uncovered = present & (found == MISSING)
            if (np.abs(batch.coefficients[uncovered]) > batch.errors[uncovered]).any():
                raise InputError(
                    "The energy couples DOFs that share no clique. Give cliques that each cell's free DOFs fit into."
                )
            errors[0] += 2 * batch.errors[uncovered].sum()
            present &= ~uncovered
            where, values = found[present], batch.coefficients[present]
            cost += sum_at(where, values, size)
            errors += sum_at(where, batch.errors[present], size)
            magnitude += sum_at(where, np.abs(values), size)
            terms += np.bincount(where, minlength=size)
        return cost, errors + (terms + self.program.sharing.team.size) * EPSILON * magnitude

    def _block_families(self) -> tuple[BlockFamily, ...]:
        families: list[BlockFamily] = []
        for number, family in enumerate(self.families):
            basis, unknown = family.basis, self._unknowns[number]
            slots = np.where(unknown, np.cumsum(unknown) - 1, -2)
            slots[0] = -1
            blocks: list[Block] = []
            independent = cache(partial(independent_rows, family))
            for attached in [None, *(own for own in family.attached if not own.constraints.equality)]:
                terms, coefficients = loosened_terms(attached, basis) if attached else _ONE
                rows = independent(family.order - ((attached.constraints.entries.degree + 1) // 2 if attached else 0))
                if self.thin:
                    rows = localizing_rows(family, np.intersect1d(rows, self.rows[number]), terms, self._held[number])
                for part in family.split(rows):
                    self.block_origins.append(BlockOrigin(number, part, attached))
                    blocks.append(localizing_block(basis, part, terms, coefficients, slots))
            families.append(BlockFamily(self._variable_of[self.index.numbers[number][:, unknown]], tuple(blocks)))
        return tuple(families)

    def _equalities(self) -> tuple[sparse.csr_array, Floats, Floats, Ints]:
        """Each equality times each monomial that fits, once."""
        size = len(self.index)
        matrices, keys, errors = [sparse.csr_array((0, size))], [np.zeros((0, 3), np.int64)], [np.zeros(0)]
        for family, numbers, held in zip(self.families, self.index.numbers, self._held, strict=True):
            for attached in (attached for attached in family.attached if attached.constraints.equality):
                terms, coefficients = attached.local_terms(family.basis)
                factors = family.up_to(2 * family.order - attached.constraints.entries.degree)
                factors = family.split(factors)[0]
                factors = factors[held[family.basis.product(factors[:, None], terms)].all(axis=1)]
                columns = numbers[:, family.basis.product(factors[:, None], terms)]
                values = np.broadcast_to(coefficients[:, 0], columns.shape)
                pointers = np.arange(0, columns.size + 1, len(terms))
                matrices.append(
                    sparse.csr_array((values.ravel(), columns.ravel(), pointers), (len(pointers) - 1, size))
                )
                key = np.broadcast_arrays(attached.batch, attached.chosen[:, None], numbers[:, factors])
                keys.append(np.stack(key, axis=-1).reshape(-1, 3))
                error = attached.uncertainty + len(terms) * EPSILON * np.abs(coefficients).sum(axis=(1, 2, 3))
                errors.append(np.repeat(error, len(factors)))
        origins = np.concatenate(keys)
        first = np.sort(np.unique(origins, axis=0, return_index=True)[1])
        matrix = sparse.csr_array(sparse.vstack(matrices))[first]
        rhs = -matrix[:, [0]].toarray().ravel()
        return matrix[:, self.unknown], rhs, np.concatenate(errors)[first], origins[first]

    def _interior(self, top: int) -> Floats:
        """The moments of a uniform distribution on a box that is not much wider than the minimizer can be."""
        program = self.program
        widest = program.sharing.team.max(widths(self.cliques).max(initial=1))
        # From far inside or outside a sphere, the solver's steps towards it are tiny, and the Gram matrices explode.
        radii, centred = program.equality_radii()
        reach = np.maximum(3**0.5 * radii, ~centred * min(2 * self.radius, widest**-0.5 if program.in_balls else 2.0))
        centre = np.clip(0.0, program.low, program.high)
        low, high = np.maximum(program.low, centre - reach), np.minimum(program.high, centre + reach)
        nodes, weights = np.polynomial.legendre.leggauss(top // 2 + 1)
        points = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * nodes
        return self.index.independent_moments((points[:, None, :] ** np.arange(top + 1)[:, None]) @ weights / 2)
