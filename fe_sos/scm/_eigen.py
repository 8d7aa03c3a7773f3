"""The smallest eigenvalue of a symmetric pencil, from both sides.

SLEPc only supplies vectors. An upper bound is a Rayleigh quotient that is computed again from the operators, and a
lower bound is a shift at which a factorization has no negative pivot.
"""

import math
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from slepc4py import SLEPc

from .._core import Bools, Floats, InputError, SolverError, Team, Timings, require_memory
from ._answer import Tolerance
from ._factorization import Factorization
from ._pencil import NOT_DEFINITE, ROUNDING, Pencil
from ._subspace import CAPACITY, Subspace

_FEW = 4  # up to so many eigenvalues below a shift are computed; with more, the shift moves down
_MAX_SHIFTS = 80
_MAX_FAILURES = 3
_BOX_TOLERANCE = Tolerance(0.02)


class Eigensolver:
    """Bounds on the smallest eigenvalue of ``sum(weights[q] * F[q])`` in the norm, for any weights. Collective.

    Parameters
    ----------
    operators
        As for `Pencil`, with the norm last.
    """

    def __init__(self, operators: list[Any], comm: Any, options_prefix: str) -> None:
        rows, size = operators[-1].shape
        # Two bases, copies of the entries, and the factor that nested dissection gives in two dimensions.
        needed = 16 * CAPACITY * rows + 40 * sum(each.size for each in operators)
        needed += 6 * max(each.size for each in operators) * math.log2(size + 1)
        require_memory(needed, "The eigenvalue solver", "Use a coarser mesh or more machines.", Team(comm))
        self.pencil = Pencil(operators, comm)
        self.factorization = Factorization(self.pencil, operators, options_prefix)
        self.timings = Timings()
        self._prefix = options_prefix
        nothing = np.zeros(self.pencil.count)
        if self._count_below(nothing, -1.0, nothing) != 0:
            raise InputError(NOT_DEFINITE)
        self.forget()

    def forget(self) -> None:
        """Drop the warm start."""
        self.subspace = Subspace(self.pencil)
        self._cold = True

    def warm_up(self, weights: Floats) -> None:
        """Find a first approximate eigenvector, if there is none."""
        if self._cold:
            self._search(self.subspace, weights, abs(weights), Tolerance(1e-3), enough=math.inf)

    def smallest(self, weights: Floats, tolerance: Tolerance) -> tuple[float, float]:
        """A lower and an upper bound, as close as the tolerance or as rounding allows."""
        self.warm_up(weights)
        return self._search(self.subspace, weights, abs(weights), tolerance)

    def exceeds(self, weights: Floats, magnitudes: Floats, shift: float) -> bool:
        """Whether all eigenvalues are proved to lie above the shift. If not, the subspace learns why."""
        count = self._count_below(weights, shift, magnitudes)
        if count == 0:
            return True
        if count is None or count > _FEW or not self._enrich(self.subspace, weights, count, 1e-4):
            self._search(self.subspace, weights, magnitudes, Tolerance(1e-3), enough=shift)
        return False

    def is_semidefinite(self, weights: Floats) -> bool:
        """Whether that is proved: the operator is definite on the rows that it reaches, or is so without squares."""
        pencil, squares = self.pencil, list(self.pencil.vectors)
        rest = weights.copy()
        rest[squares] = np.minimum(rest[squares], 0.0)
        for each in [rest] if (rest == weights).all() else [rest, weights]:
            each = np.append(each, 0.0)
            reached = pencil.row_sums[each != 0].any(axis=0)
            if not pencil.team.any(reached.any()):
                return True
            with self.timings.stage("factorization"):
                if self.factorization.negative_count(each, abs(each), ~reached) == 0:
                    return True
        return False

    def box(self, signed: Bools) -> Floats:
        """A lower and an upper bound on the Rayleigh quotient of each operator, as two rows.

        For the ``signed`` operators, an end that is zero but for rounding is made zero where that can be proved.
        """
        box = np.zeros((2, self.pencil.count))
        for index, unit in enumerate(np.eye(self.pencil.count)):
            subspace = Subspace(self.pencil)  # these vectors would be of no use to later solves
            if index not in self.pencil.vectors:
                box[0, index] = self._search(subspace, unit, unit, _BOX_TOLERANCE, try_zero=True)[0]
            box[1, index] = -self._search(subspace, -unit, unit, _BOX_TOLERANCE, try_zero=True)[0]
            for end, sign in enumerate((1, -1) if signed[index] else ()):
                if 0 < -sign * box[end, index] < 1e-6 * abs(box[1 - end, index]) and self.is_semidefinite(sign * unit):
                    box[end, index] = 0.0
        return box

    def _search(
        self,
        subspace: Subspace,
        weights: Floats,
        magnitudes: Floats,
        tolerance: Tolerance,
        enough: float = -math.inf,
        try_zero: bool = False,
    ) -> tuple[float, float]:
        """Move a shift until it is proved and near the Ritz value, or an eigensolve takes that value below `enough`."""
        size = float(magnitudes @ self.pencil.largest_row_sums[:-1])
        if size == 0:
            return 0.0, 0.0
        ritz, error, scale = _ritz_value(subspace, weights, magnitudes)
        lower, floor, growth, failures = -math.inf, 4 * ROUNDING * size, 2.0, 0
        distance = scale if enough > -math.inf else 0.0
        if try_zero and ritz > 0:  # most operators are semidefinite
            distance = ritz + max(floor, 4 * error)
        for _ in range(_MAX_SHIFTS):
            width = max(0.9 * tolerance.width(ritz) - error, 3 * error, floor)
            if ritz - lower <= 1.05 * width:
                return lower, ritz + error
            distance = max(width, min(distance, (ritz - lower) / 2))
            shift = ritz - distance
            count = self._count_below(weights, shift, magnitudes)
            if count == 0:
                lower = shift
                if distance == width:
                    return lower, ritz + error
            elif count is None or count > _FEW:
                if ritz - lower <= 4 * distance and distance == width:
                    return lower, ritz + error
                growth *= 2
                distance = math.sqrt(distance * (ritz - lower)) if lower > -math.inf else max(growth * distance, scale)
                continue
            accuracy = 1e-4 if count else min(max(0.3 * math.sqrt(width / distance), 1e-3), 0.03)
            if not self._enrich(subspace, weights, count, accuracy):
                failures += 1
                if failures == _MAX_FAILURES:
                    break
                distance *= 8 if count else 1 / 8  # retry from below the spectrum, and close to it
                continue
            ritz, error, scale = _ritz_value(subspace, weights, magnitudes)
            if ritz < enough:
                return lower, ritz + error
            if count and ritz >= shift:  # only the allowance for rounding made the count positive
                floor = 2 * distance
            distance = 0.0
        raise SolverError(
            "The eigensolver did not converge, though it was retried with other shifts and more vectors. "
            f"Check the options with the prefix {self._prefix!r}; -{self._prefix}eps_monitor shows its progress."
        )

    def _count_below(self, weights: Floats, shift: float, magnitudes: Floats) -> int | None:
        with self.timings.stage("factorization"):
            return self.factorization.negative_count(np.append(weights, -shift), np.append(magnitudes, abs(shift)))

    def _enrich(self, subspace: Subspace, weights: Floats, below: int, accuracy: float) -> bool:
        """Add the eigenvectors below the last shift or, if there are none, the first above. False on failure."""
        if subspace.complete:
            return True
        with self.timings.stage("eigensolve"):
            # The Ritz vector alone may be orthogonal to the eigenvector that is missing.
            start = subspace.lowest_vector(weights) + 0.01 * subspace.random_vector()
            vectors = self._lanczos(start, below, accuracy, 6) or self._lanczos(start, below, accuracy, 30)
            subspace.make_room(weights, len(vectors))
            for vector in vectors:
                subspace.add(vector)
        if vectors and subspace is self.subspace:
            self._cold = False
        return bool(vectors)

    def _lanczos(self, start: Floats, below: int, accuracy: float, spare: int) -> list[Floats]:
        """The converged eigenvectors at one end of the spectrum of ``(F - shift S)^-1 S``, with S the norm.

        For the pencil (S, S), SLEPc iterates on "solve, after multiplying by S" in the inner product of S. With our
        factorization as the solve this is shift-and-invert, but it can aim at either side of the shift.
        """
        norm, wanted = self.pencil.norm, max(below, 1)
        solver, vector = SLEPc.EPS().create(self.pencil.comm), norm.createVecRight()
        try:
            solver.setOptionsPrefix(self._prefix)
            solver.setOperators(norm, norm)
            solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
            solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL if below else SLEPc.EPS.Which.LARGEST_REAL)
            solver.setDimensions(wanted, min(2 * wanted + spare, self.pencil.size))
            solver.setTolerances(accuracy, 12)
            solver.setPurify(False)
            solver.setFromOptions()
            linear = solver.getST().getKSP()
            linear.setType("preonly")
            linear.getPC().setType("python")
            linear.getPC().setPythonContext(_Inverse(self.factorization))
            vector.array[:] = start
            solver.setInitialSpace([vector])
            solver.solve()
            vectors = []
            for index in range(min(solver.getConverged(), 2 * _FEW)):
                value = solver.getEigenpair(index, vector)
                if (value.real < 0) == bool(below) and math.isfinite(vector.norm()):
                    vectors.append(vector.array_r.copy())
            return vectors
        except (PETSc.Error, SystemError) as raised:
            error = raised.__cause__ if isinstance(raised, SystemError) else raised  # as slepc4py wraps it
            if not isinstance(error, PETSc.Error | KeyboardInterrupt):
                raise
            if isinstance(error, KeyboardInterrupt):
                raise error from None
            if isinstance(error.__cause__, KeyboardInterrupt):
                raise error.__cause__ from None
            raise SolverError(f"SLEPc failed. Check the options with the prefix {self._prefix!r}.\n{error}") from error
        finally:
            solver.destroy()
            vector.destroy()


class _Inverse:
    """A factorization as a PETSc preconditioner."""

    def __init__(self, factorization: Factorization) -> None:
        self._factorization = factorization

    def apply(self, _: Any, rhs: Any, solution: Any) -> None:
        solution.array[:] = self._factorization.solve(rhs.array_r)


def _ritz_value(subspace: Subspace, weights: Floats, magnitudes: Floats) -> tuple[float, float, float]:
    """The lowest Ritz value, a bound on its rounding error, and its size if its terms did not cancel."""
    cut = subspace.cuts(weights)
    return (
        float(cut.quotients[0] @ weights),
        float(cut.errors[0] @ magnitudes),
        float(abs(cut.quotients[0]) @ magnitudes),
    )
