"""The moment method's polynomials in the unit box, as blocks and constraints for `Descent`."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, cast

import numpy as np

from ..._core import Floats, Ints, Team
from ...curvature import Penalty, Quadratic
from ...moments import Constraints
from ...polynomials import PolynomialBatch
from ...spectral import SymmetricMatrix
from .._statement._constraints import Constraint, Integral
from .._statement._dealing import Pool
from .._statement._problem import Instance
from .._statement._variables import Variables
from ._band import narrow_if_possible
from ._descent import Descent
from ._lagrangian import Lagrangian

_ZERO_ENERGY = 1e-27  # of the natural energy: far below the gap that a zero minimum is allowed
_SMALL = 4000  # variables, up to which ranks that share a descent mostly wait for each other


class PolynomialDescent(Descent):
    """Its sizes are the program's natural ones. A start's auxiliary variables are dropped."""

    first_weight = 100.0  # the moments give a good start, which the first round must not leave

    def __init__(self, instance: Instance, prefix: str, stop: Callable[[], bool] = bool) -> None:
        program, size, team = instance.program, len(instance.scaling.low), instance.program.sharing.team
        # The index of an absent variable is that of the last one, which is fixed at zero.
        variables = Variables(program.sharing, program.low[:size], program.high[:size], np.zeros(1))
        count = team.sum(sum(map(len, instance.pointwise)))
        pointwise: list[Any] = [_Matrices(batch, variables, count) for batch in instance.pointwise]
        sums: list[Any] = [_Sum(terms, variables) for terms in instance.imposed.sums]
        objective: list[Any] = [_Batch(batch) for batch in program.objective]
        new_matrix = SymmetricMatrix if sums else narrow_if_possible  # a sum's dense row needs the pivots counted
        lagrangian = Lagrangian(variables, objective, pointwise, sums, f"{prefix}newton_", new_matrix)
        super().__init__(lagrangian, stop)
        self.radius, self.energy = program.natural_scales
        lagrangian.least_noise = _ZERO_ENERGY * self.energy
        if self.radius == 1 and team.any(program.constraints and program.boxed.any()):
            self.energy = 0.0  # the box sets no scale if constraints may confine the variables to a speck of it
        self._alone: tuple[PolynomialDescent, Pool] | None = None
        if (whole := instance.whole) and whole.pool.size <= _SMALL:
            self._alone = PolynomialDescent(whole, prefix), whole.held(program)

    def minimize(self, start: Floats) -> Floats | None:
        return self._descend(start[: self.variables.size])

    def minimize_each(self, starts: Iterable[Floats]) -> Iterator[Floats | None]:
        """If every rank holds the whole of a small problem, each takes a start of its own."""
        remaining = iter(starts)
        while self._alone and not self._stop() and (some := list(islice(remaining, self.team.size))):
            descent, pool = self._alone
            own = [pool.whole(start[: self.variables.size]) for start in some][self.team.rank :][:1]
            with self.team.shared_errors():
                found = list(map(descent.minimize, own))
            yield from (None if z is None else z[pool.places] for part in self.team.gather(found) for z in part)
        yield from map(self.minimize, remaining)

    def close(self) -> None:
        super().close()
        if self._alone:
            self._alone[0].close()

    def magnitude(self, z: Floats) -> float:
        return self.lagrangian.magnitude(z)

    def _size_for_zero(self) -> float:
        """Where the constraints' other terms match their constants, which may be a speck of a loose box."""

        def terms(size: float) -> float:
            x = self.variables.extend(np.full(self.variables.size, size))
            return self.team.sum(sum(np.sum(each.magnitudes(x)) for each in self.lagrangian.constraints))

        constants, sizes = terms(0.0), self.radius / 4.0 ** np.arange(30)
        return next((size for size in sizes if terms(size / 4) < 2 * constants), self.radius)


class _Batch:
    """The sum of a batch of polynomials, with the methods of a `Block` that Newton's method needs."""

    def __init__(self, polynomials: PolynomialBatch) -> None:
        self.polynomials, self.slots = polynomials, polynomials.variables.T

    def pattern(self) -> tuple[Ints, ...]:
        return np.triu_indices(self.polynomials.width)

    def value(self, x: Floats) -> float:
        return float(self.polynomials.values(x).sum())

    def magnitude(self, x: Floats, absolute: bool = False) -> float:
        return float(self.polynomials.magnitudes(x).sum())

    def errors(self, x: Floats) -> Floats:
        """Of each value, from those of the coefficients."""
        return np.sum(self.polynomials.errors * self.polynomials.monomials(np.abs(x)), axis=1)

    def gradient(self, x: Floats) -> Floats:
        return self.polynomials.gradients(x).T

    def hessian(self, x: Floats) -> Floats:
        return self._entries(self.polynomials.hessians(x))

    def _entries(self, hessians: Floats) -> Floats:
        rows, columns = self.pattern()
        return (hessians[:, rows, columns] * np.where(rows == columns, 1.0, 2.0)).T


class _Sum(Integral):
    def __init__(self, terms: Constraints, variables: Variables) -> None:
        self._terms = cast(Any, _Batch(terms.entries))
        super().__init__(None, [self._terms], variables, terms.equality)

    def clearances(self, x: Floats) -> Any:
        return self.values(x) - self.team.sum(self._terms.errors(x).sum())


class _Matrices(Constraint, _Batch):
    """This rank's constraints G of one shape. As a block it is ``|P(multipliers - stiffness G)|^2 / (2 stiffness)``.

    P projects on the semidefinite cone, or for equalities on everything. It does not communicate.
    """

    def __init__(self, constraints: Constraints, variables: Variables, count: int) -> None:
        _Batch.__init__(self, constraints.entries)
        self.slots, self._shape = constraints.variables.T, (len(constraints), constraints.size, constraints.size)
        self.variables, self.team, self.count = variables, Team(), count
        self.penalty = Penalty(Quadratic({}), constraints.equality)
        self.blocks = [cast(Any, self)]

    def values(self, x: Floats) -> Floats:
        return self.polynomials.values(x).reshape(self._shape)

    def magnitudes(self, x: Floats) -> Floats:
        return self.polynomials.magnitudes(x).reshape(self._shape).sum(axis=(1, 2), keepdims=True)

    def clearances(self, x: Floats) -> Floats:
        least = np.linalg.eigvalsh(np.nan_to_num(self.values(x)))[:, :1, None]
        return least - self.errors(x).reshape(self._shape).sum(axis=(1, 2), keepdims=True)

    def next_multipliers(self, x: Floats) -> Floats:
        return self._projection(x)[0]

    def value(self, x: Floats) -> float:
        return float(np.sum((self._projection(x)[0] ** 2 - self.penalty.multipliers**2) / (2 * self.penalty.stiffness)))

    def magnitude(self, x: Floats, absolute: bool = False) -> float:
        return float(np.sum(np.abs(self.penalty.multipliers) * self.magnitudes(x)))

    def gradient(self, x: Floats) -> Floats:
        return -np.einsum("cab,cabv->vc", self._projection(x)[0], self._slopes(x))

    def hessian(self, x: Floats) -> Floats:
        (projection, vectors, rates), width = self._projection(x), self.polynomials.width
        rotated = np.einsum("cai,cabv,cbj->cijv", vectors, self._slopes(x), vectors)
        hessians = np.einsum("cij,cijv,cijw->cvw", self.penalty.stiffness * rates, rotated, rotated)
        bends = self.polynomials.hessians(x).reshape(*self._shape, width, width)
        return self._entries(hessians - np.einsum("cab,cabvw->cvw", projection, bends))

    def _slopes(self, x: Floats) -> Floats:
        return self.polynomials.gradients(x).reshape(*self._shape, self.polynomials.width)

    def _projection(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The projection, the eigenvectors of its argument, and its derivative in that basis."""
        penalty, ones = self.penalty, np.ones(self._shape)
        if self._shape[1] == 1:
            stepped = penalty.next_multipliers(self.values(x))
            return stepped, ones, ones * ((stepped > 0) | penalty.equality)
        argument = penalty.multipliers - penalty.stiffness * (self.values(x) - penalty.margin * np.eye(self._shape[1]))
        eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(argument))
        positive, size = np.maximum(eigenvalues, 0), np.abs(eigenvalues)
        rates = np.nan_to_num((positive[:, :, None] + positive[:, None]) / (size[:, :, None] + size[:, None]))
        return (vectors * positive[:, None]) @ vectors.transpose(0, 2, 1), vectors, rates
