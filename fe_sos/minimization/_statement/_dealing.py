"""Cliques that cross the mesh's partition: the ranks pool their polynomials, and deal the cliques out afresh.

The polynomials are small beside their relaxation. So every rank holds all of them and finds the cliques as one rank
would, and then builds, solves and proves only its own part. A bound needs just that each term of the objective goes to
exactly one rank: constraints may be stated any number of times, and any cliques will do.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core import Bools, Floats, Ints, Sharing, Team
from ...moments import (
    Cliques,
    Constraints,
    PolynomialProgram,
    containments,
    homes,
    incidence,
    partition,
    stacked,
    widths,
)
from ...polynomials import ABSENT, PolynomialBatch


@dataclass(frozen=True)
class Pool:
    """This rank's variables are the ``places`` of a whole vector of ``size``. Collective; one rank changes nothing."""

    team: Team
    places: Ints
    size: int

    @classmethod
    def of(cls, team: Team, names: Ints) -> "Pool":
        """The names ascend, here and in the whole."""
        whole = names if team.size == 1 else np.unique(np.concatenate(team.gather(names)))
        return cls(team, np.searchsorted(whole, names), len(whole))

    def whole(self, values: Any) -> Any:
        """Where the holders of an entry differ, it gets their least value."""
        if self.team.size == 1:
            return values
        places, given = map(self.rows, (self.places, values))
        whole = np.zeros(self.size, given.dtype)
        whole[places] = given
        np.minimum.at(whole, places, given)
        return whole

    def rows(self, array: Any) -> Any:
        """Those of all ranks in turn."""
        return array if self.team.size == 1 else np.concatenate(self.team.gather(array))

    def polynomials(self, batch: PolynomialBatch) -> PolynomialBatch:
        if self.team.size == 1:
            return batch
        variables = self.rows(np.append(self.places, ABSENT)[batch.variables])
        return PolynomialBatch(variables, self.rows(batch.coefficients), batch.degree, self.rows(batch.errors))


class Hand:
    """One rank's part of a whole program. Construction is collective.

    It holds the variables of its cliques, and those of its terms of the ``sums``. A variable of the second kind alone
    gets a clique to itself, which adds nothing to the relaxation but gives this rank its moments.
    """

    def __init__(
        self, team: Team, whole: PolynomialProgram, sums: list[Constraints], cliques: Cliques, orders: Ints
    ) -> None:
        self._team, self._whole, self._all = team, whole, cliques
        # Ranks that disagreed would lose or repeat terms, and METIS's random choices depend on the C library.
        self._owners = team.gather(partition(cliques, orders, team.size))[0]
        self._keep_together(whole.objective)
        mine = np.flatnonzero(self._owners == team.rank)
        covered = np.unique(cliques[mine].indices)
        needed = [each.variables[self._mine(each.variables)].ravel() for each in sums]
        alone = np.setdiff1d(np.concatenate([[ABSENT], *needed]), np.append(covered, ABSENT))
        self.variables: Ints = np.union1d(covered, alone).astype(np.int64)
        self._local = np.full(whole.size + 1, ABSENT)
        self._local[self.variables] = np.arange(len(self.variables))
        self._own = cliques[mine]
        self.cliques = stacked([self._own, incidence([alone[:, None]], whole.size)])[:, self.variables]
        self.cliques.sort_indices()
        self.orders = np.append(orders[mine], np.full(len(alone), orders.min(initial=orders.max(initial=1))))

    def program(self) -> PolynomialProgram:
        """With each constraint that lies in one of its cliques. Collective."""
        whole, names = self._whole, self.variables
        constraints = []
        for batch in whole.constraints:
            inside = np.zeros(len(batch), bool)
            inside[containments(incidence([batch.variables], whole.size), self._own)[0]] = True
            constraints.append(self._constraints(batch, inside))
        objective = [self._polynomials(batch, self._mine(batch.variables)) for batch in whole.objective]
        sharing = Sharing.from_keys(self._team, np.arange(len(names)), names[:, None])
        arrays: Any = {name: values[names] for name, values in vars(whole).items() if isinstance(values, np.ndarray)}
        return replace(whole, objective=objective, constraints=constraints, sharing=sharing, **arrays)

    def once(self, batch: Constraints) -> Constraints:
        """This rank's share, if each goes to one rank."""
        return self._constraints(batch, self._mine(batch.variables))

    def table(self, variables: Ints) -> Ints:
        """The same for rows of variables."""
        return self._local[variables[self._mine(variables)]]

    def _keep_together(self, objective: list[PolynomialBatch]) -> None:
        """A user's cliques may cover a polynomial term by term. All that meet such a one go to the first rank."""
        for batch in objective:
            sets = incidence([batch.variables], self._whole.size)
            split = widths(sets) > 0
            split[containments(sets, self._all)[0]] = False
            self._owners[self._all @ (sets.T @ split)] = 0

    def _mine(self, variables: Ints) -> Bools:
        home = homes(incidence([variables], self._whole.size), self._all)
        return np.append(self._owners, 0)[home] == self._team.rank

    def _polynomials(self, batch: PolynomialBatch, chosen: Bools) -> PolynomialBatch:
        own = batch.rows(chosen)
        return replace(own, variables=self._local[own.variables])

    def _constraints(self, batch: Constraints, chosen: Bools) -> Constraints:
        return replace(batch, entries=self._polynomials(batch.entries, np.repeat(chosen, batch.size**2)))


def moved(values: Floats, source: Pool, target: Pool) -> Floats:
    return source.whole(values)[target.places]
