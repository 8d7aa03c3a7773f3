"""Evidence from the moment method: factors of its Gram matrices, which have absorbed the residual."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core import EPSILON, Floats, Ints, sum_at
from ...check import ONE, Problem, distinct
from .._statement._witnesses import Dual, MomentWitness
from ._arrays import Tree, residual, rounded, stacked
from ._narrowing import narrowing_weights
from ._rows import Batch, Frame, Rows
from ._statement import Statement, gathered

_HUGE = 1e100  # a solver's number beyond it has diverged
_PLAIN = -1  # the batch of a block that belongs to no constraint
_MARGIN = 2  # times its size, in epsilons of a Gram matrix's diagonal: it stays behind, and dominates the rounding


class _Block(NamedTuple):
    batch: int
    chosen: Ints
    monomials: Ints
    grams: Floats


class _Share(NamedTuple):
    """A rank's part of a dual point. A DOF has its number in the file, and an auxiliary variable a higher one."""

    names: Ints
    frame: Floats  # the DOFs' centre and scale
    box: Floats
    batches: list[Batch]
    blocks: list[_Block]
    multipliers: tuple[Ints, Ints, Ints, Floats]


def moment_evidence(statement: Statement, witness: MomentWitness) -> Callable[[Problem], list[Tree]]:
    """Collective. The function that it returns does the rest, on the first rank."""

    steps = [
        (level, [gathered(statement.team, _share(statement, dual)) for dual in duals])
        for level, duals in witness.narrowings
    ]
    last = gathered(statement.team, _share(statement, witness.dual))

    def finish(problem: Problem) -> list[Tree]:
        proofs = []
        for level, duals in steps:
            drafts = [_Draft(problem, dual) for dual in duals]
            squares = [[(block.monomials, _roots(block.grams)) for block in draft.plain] for draft in drafts]
            for draft, found in zip(
                drafts, narrowing_weights(squares, [d.spare(level) for d in drafts], drafts[0].frame), strict=True
            ):
                proofs += [draft.with_squares(*found) | {"level": level}] if found else []
        draft = _Draft(problem, last, infeasible=witness.bound == np.inf)
        return [*proofs, draft.with_squares(draft.absorbing_squares())]

    return finish


def _share(statement: Statement, dual: Dual) -> _Share:
    relaxation, scaling, ids = dual.relaxation, dual.instance.scaling, statement.ids_of(dual.instance)
    program, index = relaxation.program, relaxation.index
    names = np.concatenate([ids, statement.size + program.names[len(ids) :], [ONE]])
    batches = [
        Batch(names[each.variables], each.entries.basis.factors, each.coefficients, each.equality)
        for each in relaxation.constraints
    ]
    blocks = []
    for (number, rows, localized), grams in zip(relaxation.block_origins, dual.grams, strict=True):
        family, usable = relaxation.families[number], (np.abs(grams) < _HUGE).all(axis=(1, 2), keepdims=True)
        factors = family.basis.factors[rows][:, : max(family.basis.degrees[rows].max(initial=0), 1)]
        monomials = np.where(factors >= 0, names[family.variables][:, factors], ONE)
        grams = np.where(usable, grams + grams.swapaxes(1, 2), 0.0) / 2
        owner, members = (localized.batch, localized.chosen) if localized else (_PLAIN, rows[:0])
        blocks.append(_Block(owner, members, monomials, grams))
    batch, chosen, monomial = relaxation.row_origins
    columns = [np.full(len(monomial), ONE)]
    while monomial.any():
        columns, monomial = [*columns, names[index.last[monomial]]], index.parents[monomial]
    values = np.where(np.abs(dual.multipliers) < _HUGE, dual.multipliers, 0.0)
    frame, box = np.array([scaling.centre, scaling.scale]), np.array([program.low, program.high])
    return _Share(names[:-1], frame, box, batches, blocks, (batch, chosen, np.column_stack(columns), values))


class _Draft:
    """A proof without its plain squares, whose blocks are ``plain``. These are in the unit box, unlike the proof."""

    def __init__(self, problem: Problem, shares: list[_Share], infeasible: bool = False) -> None:
        self._problem, centre, scale = problem, problem.low.copy(), np.ones(problem.size)  # for the fixed DOFs
        for share in shares:
            dofs = share.names[: share.frame.shape[1]]
            centre[dofs], scale[dofs] = share.frame
        rows = Rows(problem, centre, scale, [(share.names, share.box, share.batches) for share in shares])
        frame = self.frame = rows.frame
        self.plain: list[_Block] = []
        grams, multipliers = [], []
        for share, found in zip(shares, rows.found, strict=True):
            for block in share.blocks:
                monomials = frame.renamed(block.monomials)
                size = block.grams.shape[1] // monomials.shape[1]
                alive = np.repeat(frame.moves[monomials].all(axis=2), size, axis=1)
                matrices = block.grams * alive[:, :, None] * alive[:, None]
                if block.batch == _PLAIN:
                    self.plain.append(block._replace(monomials=monomials, grams=matrices))
                    continue
                places, ratios = (each[block.chosen] for each in found[block.batch])
                used = (ratios > 0) & matrices.any(axis=(1, 2))
                factors = _roots(matrices[used]) * np.sqrt(ratios[used])[:, None, None]
                grams += [_gram(frame, places[used], monomials[used], factors)] if used.any() else []
            batch, chosen, monomials, values = share.multipliers
            for number, (places, ratios) in enumerate(found):
                own = np.flatnonzero(batch == number)
                own = own[ratios[chosen[own]] != 0]
                factors = frame.renamed(monomials[own])
                multipliers.append(
                    (places[chosen[own]], factors, values[own] * ratios[chosen[own]] / frame.of(factors))
                )
        places, factors, values = zip(*multipliers, strict=True)
        monomials = stacked(factors)
        self._proof: Tree = (
            rows.tree | {"centre": centre, "grams": grams} | ({"infeasible": True} if infeasible else {})
        )
        self._proof["multipliers"] = {
            "rows": np.concatenate(places),
            "monomials": monomials,
            "values": np.concatenate(values),
        }

    def with_squares(self, squares: list[tuple[Any, ...]], narrowed: Tree | None = None) -> Tree:
        """Each has monomials, factors, and perhaps the weights of a narrowing."""
        grams = [
            _gram(self.frame, np.zeros(len(monomials), np.int64), monomials, factors)
            | dict(zip(["weights"], more, strict=False))
            for monomials, factors, *more in squares
        ]
        return self._proof | {"grams": self._proof["grams"] + grams} | ({"narrowed": narrowed} if narrowed else {})

    def spare(self, level: float) -> float:
        """About the most that the plain squares can add up to, where the energy is at most the level."""
        _, left, constant = self._left()
        return level - constant + np.abs(left).sum()

    def _left(self) -> tuple[list[Ints], Floats, float]:
        """A label for each entry of the plain blocks, and the residual by label. Its constant is apart."""
        rest = residual(self._problem, self._proof)
        tables = [rest.monomials, np.full((1, 1), ONE)]
        for block in self.plain:
            i, j = np.indices(block.grams.shape[1:]).reshape(2, -1)
            products = np.concatenate([block.monomials[:, i], block.monomials[:, j]], axis=2)
            tables.append(products.reshape(-1, products.shape[2]))
        first, labels = distinct(np.sort(stacked(tables), axis=1))
        values: list[Any] = [
            rounded(rest.values) * self.frame.of(rest.monomials),
            [0.0],
            *(-b.grams.ravel() for b in self.plain),
        ]
        left = sum_at(labels, np.concatenate(values), len(first))
        constant, left[0] = left[0], 0.0
        own = np.split(labels, np.cumsum([len(table) for table in tables]))[2:-1]
        return [each.reshape(block.grams.shape) for each, block in zip(own, self.plain, strict=True)], left, constant

    def absorbing_squares(self) -> list[tuple[Any, ...]]:
        """Each coefficient of the residual is shared out among its entries, as in `moments.lower_bound`."""
        labels, left, _ = self._left()
        diagonals = [np.maximum(np.einsum("mii->mi", block.grams), 0) for block in self.plain]
        weights = [diagonal[:, :, None] * diagonal[:, None] for diagonal in diagonals]
        totals = sum(np.bincount(a.ravel(), b.ravel(), len(left)) for a, b in zip(labels, weights, strict=True))
        rates = np.nan_to_num(left / totals, posinf=0.0, neginf=0.0)
        return [
            (
                block.monomials,
                _absorbing_roots(block.grams, weight * rates[label], (block.monomials == ONE).all(axis=2)),
            )
            for block, label, weight in zip(self.plain, labels, weights, strict=True)
        ]


def _gram(frame: Frame, rows: Ints, monomials: Ints, factors: Floats) -> Tree:
    units = np.repeat(frame.of(monomials), factors.shape[1] // monomials.shape[1], axis=1)
    tiny = np.abs(factors) < EPSILON**1.5 * np.abs(factors).max(axis=2, keepdims=True, initial=0)
    return {"rows": rows, "monomials": monomials, "factors": np.where(tiny, 0.0, factors) / units[:, :, None]}


def _roots(matrices: Floats) -> Floats:
    """Factors of the semidefinite parts."""
    sizes = np.sqrt(np.maximum(np.einsum("mii->mi", matrices), 0))
    inverse = np.where(sizes > 1 / _HUGE, 1 / sizes, 0.0)
    values, vectors = np.linalg.eigh(np.clip(matrices * inverse[:, :, None] * inverse[:, None], -1, 1))
    return sizes[:, :, None] * vectors * np.sqrt(np.maximum(values, 0))[:, None]


def _absorbing_roots(grams: Floats, change: Floats, constant: Any) -> Floats:
    """Factors that leave of ``grams + change`` what the checker charges least for."""
    size, matrices = grams.shape[1], grams + change
    matrices = matrices - _MARGIN * size * EPSILON * np.abs(matrices) * np.eye(size)
    factors, gains = _cholesky(matrices, constant)
    again = np.flatnonzero(gains < 0)
    values, vectors = np.linalg.eigh(matrices[again])
    lift = 1.5 * np.abs((vectors * np.minimum(values, 0)[:, None]) @ vectors.swapaxes(1, 2)).sum(axis=2)
    lifted, lifted_gains = _cholesky(matrices[again] + lift[:, None] * np.eye(size), constant[again])
    charged = _roots(grams[again]), -np.abs(change[again]).sum(axis=(1, 2))
    for others, their_gains in ((lifted, lifted_gains - lift.sum(axis=1)), charged):
        better = their_gains > gains[again]
        factors[again[better]], gains[again[better]] = others[better], their_gains[better]
    return factors


def _cholesky(matrices: Floats, constant: Any) -> tuple[Floats, Floats]:
    """From the last row to the first. The pivot of a constant monomial is left over, and is the gain."""
    rest, factors, gains = matrices.copy(), np.zeros(matrices.shape), np.zeros(len(matrices))
    for j in reversed(range(matrices.shape[1])):
        pivot, column = rest[:, j, j], rest[:, : j + 1, j]
        left_over = (constant[:, 0] | (pivot < 0)) & (j == 0)
        taken = (pivot > 0) & ~left_over
        gains += np.where(left_over, pivot, np.where(taken | ~column.any(axis=1), 0.0, -np.inf))
        factors[:, : j + 1, j] = column = np.where(taken[:, None], column / np.sqrt(pivot)[:, None], 0.0)
        rest[:, :j, :j] -= column[:, :j, None] * column[:, None, :j]
    return factors, np.where(np.isfinite(factors).all(axis=(1, 2)) & ~np.isnan(gains), gains, -np.inf)
