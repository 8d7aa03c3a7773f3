"""A sparse polynomial optimization problem in variables that are scaled to the unit box."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._core import EPSILON, Bools, Floats, Ints, Sharing, sum_at
from ..polynomials import PolynomialBatch


@dataclass(frozen=True)
class Constraints:
    """Symmetric matrices of polynomials that must be semidefinite, or polynomials that must vanish.

    ``entries`` lists the ``size**2`` entries of one matrix after another, all in that matrix's variables.
    """

    entries: PolynomialBatch
    size: int = 1
    equality: bool = False

    def __len__(self) -> int:
        return len(self.entries) // self.size**2

    @property
    def variables(self) -> Ints:
        return self.entries.variables[:: self.size**2]

    @property
    def coefficients(self) -> Floats:
        """Shape (constraints, size, size, monomials)."""
        return self.entries.coefficients.reshape(len(self), self.size, self.size, len(self.entries.basis))

    @property
    def uncertainty(self) -> Floats:
        """A bound on the norm of each constraint's error in the unit box."""
        return self.entries.errors.sum(axis=1).reshape(len(self), self.size**2).sum(axis=1)


@dataclass(frozen=True)
class PolynomialProgram:
    """Minimize the sum of the ``objective`` over ``low <= z <= high``, within [-1, 1], under the ``constraints``.

    Under MPI each rank has its own polynomials, and the variables that they use, in the order of their ``names``.
    ``boxed`` marks the variables whose bounds the relaxation must state; the constraints imply those of the others.
    """

    objective: list[PolynomialBatch]
    low: Floats
    high: Floats
    boxed: np.ndarray
    names: Ints
    constraints: list[Constraints] = field(default_factory=list)
    sharing: Sharing = field(default_factory=Sharing)
    in_balls: bool = False  # the box's corners may then be infeasible, also where it is stated
    components: Ints | None = None  # variables with the same number change their signs together

    @property
    def size(self) -> int:
        return len(self.low)

    def box_constraints(self) -> Constraints:
        """``(z - low) (high - z) >= 0``."""
        low, high = self.low[self.boxed], self.high[self.boxed]
        coefficients = np.column_stack([-low * high, low + high, -np.ones(len(low))])
        errors = EPSILON * np.abs(coefficients) * (low != -high)[:, None]
        errors[:, 0] = EPSILON * np.abs(coefficients[:, 0])
        return Constraints(PolynomialBatch(np.flatnonzero(self.boxed)[:, None], coefficients, 2, errors))

    @cached_property
    def natural_scales(self) -> tuple[float, float]:
        """The size of z up to which lower terms can compete with the highest, and the objective's size there.

        The first use is collective.
        """
        degree = int(self.sharing.team.max(max((batch.degree for batch in self.objective), default=0)))
        sums = np.zeros(degree + 1)
        for batch in self.objective:
            certain = np.abs(batch.coefficients) - batch.errors
            sums += np.bincount(batch.basis.degrees, np.maximum(certain, 0).sum(axis=0), degree + 1)
        sums = np.trim_zeros(self.sharing.team.sum(sums), "b")
        top = len(sums) - 1
        radius = max([(sums[d] / sums[top]) ** (1 / (top - d)) for d in range(1, top)], default=0.0)
        radius = min(radius, 1.0) or 1.0
        return radius, float(sums[1:] @ radius ** np.arange(1, top + 1)) or float(sums.sum()) or 1.0

    def equality_radii(self) -> tuple[Floats, Bools]:
        """The size of z at which a variable's equalities can hold, or zero, and whether they are centred like spheres.

        Collective.
        """
        sums, counts, shifted = np.zeros((3, self.size + 1))
        for batch in (constraint.entries for constraint in self.constraints if constraint.equality):
            certain = np.maximum(np.abs(batch.coefficients) - batch.errors, 0)
            sizes = certain @ (batch.basis.degrees[:, None] == np.arange(batch.degree + 1))
            with np.errstate(all="ignore"):
                radii = np.fmin.reduce(
                    (sizes[:, :1] / sizes[:, 1:]) ** (1 / np.arange(1, batch.degree + 1)), 1, initial=1
                )
            places = batch.variables % (self.size + 1)
            sums += sum_at(places, radii[:, None], self.size + 1)
            counts += sum_at(places, np.ones(1), self.size + 1)
            shifted += sum_at(places, sizes[:, 1:2].sum(axis=1, keepdims=True) + (radii[:, None] == 0), self.size + 1)
        sums, counts, shifted = (self.sharing.accumulate(part[:-1]) for part in (sums, counts, shifted))
        return sums / np.maximum(counts, 1), (counts > 0) & (shifted == 0)
