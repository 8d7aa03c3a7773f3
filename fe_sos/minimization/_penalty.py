"""Whether a batch of constraints holds, and its augmented Lagrangian."""

import numpy as np

from .._core import EPSILON, Floats
from ..moments import Constraints, PolynomialProgram

# Relative to the sum of a constraint's terms. Inequalities are aimed at from inside, so that they truly hold.
MARGIN = 1e-11
EQUALITY_TOLERANCE = 1e-11


def is_feasible(program: PolynomialProgram, z: Floats) -> bool:
    """Collective."""
    tests = [_holds(constraints, z) for constraints in program.constraints if not constraints.implied]
    return not program.sharing.team.any(not all(tests + [_holds(terms, z, summed=True) for terms in program.sums]))


def _holds(constraints: Constraints, z: Floats, summed: bool = False) -> bool:
    """Whether z is feasible. Tolerances come from the terms at z, since the bounds may be arbitrarily loose."""
    entries, size = constraints.entries, constraints.size
    errors = (
        np.zeros(len(entries)) if entries.errors is None else np.sum(entries.errors * entries.monomials(np.abs(z)), 1)
    )
    parts = np.array([entries.values(z), entries.magnitudes(z), errors])
    values, sizes, errors = (parts.sum(axis=1) if summed else parts).reshape(3, -1, size, size)
    if constraints.equality:
        return bool((np.abs(values) <= EQUALITY_TOLERANCE * sizes).all())
    return bool((np.linalg.eigvalsh(values)[:, 0] >= (errors + 64 * EPSILON * sizes).sum(axis=(1, 2))).all())


class Penalty:
    """``|P(multipliers - weight G)|^2 / (2 weight)``, where P projects on the semidefinite cone for inequalities."""

    def __init__(self, constraints: Constraints, typical: Floats) -> None:
        self._constraints, self._entries = constraints, constraints.entries
        self._shape = len(constraints), constraints.size, constraints.size
        self.variables = constraints.variables
        sizes = self._entries.magnitudes(typical).reshape(self._shape).max(axis=(1, 2))
        self._scale = 1 / np.where(sizes > 0, sizes, 1.0)[:, None, None]
        self._margin = 0.0 if constraints.equality else MARGIN * np.eye(constraints.size)
        self.multipliers, self.weight = np.zeros(self._shape), 1.0

    def value(self, z: Floats) -> float:
        return float((np.sum(self._projection(z)[0] ** 2) - np.sum(self.multipliers**2)) / (2 * self.weight))

    def derivatives(self, z: Floats) -> tuple[Floats, Floats]:
        """Each constraint's gradient and Hessian in its own variables."""
        projection, vectors, slopes = self._projection(z)
        width = self._entries.width
        first = self._entries.gradients(z).reshape(*self._shape, width) * self._scale[..., None]
        second = self._entries.hessians(z).reshape(*self._shape, width, width)
        rotated = np.einsum("cai,cabv,cbj->cijv", vectors, first, vectors)
        hessians = self.weight * np.einsum("cij,cijv,cijw->cvw", slopes, rotated, rotated)
        hessians -= np.einsum("cab,cabvw->cvw", projection * self._scale, second)
        return -np.einsum("cab,cabv->cv", projection, first), hessians

    def update(self, z: Floats) -> float:
        """Step the multipliers. Returns how far z is from feasibility and complementarity."""
        previous, self.multipliers = self.multipliers, self._projection(z)[0]
        return float(np.abs(self.multipliers - previous).max(initial=0) / self.weight)

    def _projection(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The projection, the eigenvectors of its argument, and its derivative in that basis."""
        values = self._entries.values(z).reshape(self._shape) * self._scale - self._margin
        argument = self.multipliers - self.weight * values
        ones = np.ones(self._shape)
        if self._constraints.equality:
            return argument, ones, ones
        if self._constraints.size == 1:
            return np.maximum(argument, 0), ones, ones * (argument > 0)
        eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(argument))
        positive, size = np.maximum(eigenvalues, 0), np.abs(eigenvalues)
        slopes = (positive[:, :, None] + positive[:, None]) / np.maximum(size[:, :, None] + size[:, None], 1e-300)
        return (vectors * positive[:, None]) @ vectors.transpose(0, 2, 1), vectors, slopes
