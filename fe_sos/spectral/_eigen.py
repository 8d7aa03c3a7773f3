"""The smallest eigenvalue of a symmetric pencil, from both sides.

SLEPc only supplies vectors. An upper bound is a Rayleigh quotient that is computed again from the operators, and a
lower bound is a shift at which a factorization has no negative pivot.
"""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._core import Bools, Floats, PETSc, Run, SolverError, Team, Timings, require_memory
from ._pencil import ROUNDING, Pencil
from ._subspace import CAPACITY, RitzSpace

_FEW = 4  # up to so many eigenvalues below a shift are computed; with more, the shift moves down
_MAX_SHIFTS = 80
_MAX_FAILURES = 3
_BOX_WIDTH = 0.02  # relative; the box only pays for what other proofs miss
_ROUGH_WIDTH = 1e-3  # relative, where only a vector is wanted
_NEARLY_ZERO = 1e-6  # an end of a spectrum, relative to the other, that may be rounding alone
# SLEPc's tolerances: for the eigenvalues below a shift, and their range for the one above, which is refined later.
_ACCURACY_BELOW, _ACCURACY_ABOVE = 1e-4, (1e-3, 0.03)
_NOISE = 0.01  # in a start: the Ritz vector alone may be orthogonal to the eigenvector that is missing


class Eigensolver:
    """Bounds on the smallest eigenvalue of ``sum(weights[q] * F[q])`` in the norm, for any weights. Collective.

    The first arguments are those of `Pencil`. A ``run`` that must stop ends a search early, with wider bounds.
    """

    def __init__(self, operators: list[Any], comm: Any, options_prefix: str, run: Run | None = None) -> None:
        needed = 16 * CAPACITY * operators[-1].shape[0] + 60 * sum(each.size for each in operators)  # bases and copies
        require_memory(needed, "The eigenvalue solver", "Use a coarser mesh or more machines.", Team(comm))
        self.pencil = Pencil(operators, comm, options_prefix)
        self.size, self.pencils = self.pencil.size, [self.pencil]
        self.run, self.timings = run or Run("eigenvalues", self.pencil.team), Timings()
        self.forget()

    def serve(self, run: Run) -> None:
        """From now on use this run's clock, timings and prefix."""
        self.run, self.timings = run, run.timings
        self.pencil.matrix.use_prefix(run.prefix)

    def forget(self) -> None:
        """Drop the warm start."""
        self.subspace, self._cold = RitzSpace.seeded(self.pencil), True

    def unit_mode(self, weights: Floats) -> Floats:
        """The lowest Ritz vector, in the unknowns as they were given."""
        return self.pencil.scaling * self.subspace.lowest_vector(weights)

    def warm_up(self, weights: Floats) -> None:
        """Find a first approximate eigenvector, if there is none."""
        if self._cold:
            self._search(self.subspace, weights, abs(weights), _ROUGH_WIDTH, enough=math.inf)

    def smallest(
        self, weights: Floats, relative: float, absolute: float = 0.0, report: Callable[..., Any] | None = None
    ) -> tuple[float, float]:
        """A lower and an upper bound, as close as either width or as rounding allows. ``report`` sees earlier ones."""
        self.warm_up(weights)
        return self._search(self.subspace, weights, abs(weights), relative, absolute, report=report)

    def exceeds(self, weights: Floats, magnitudes: Floats, shift: float) -> bool:
        """Whether all eigenvalues are proved to lie above the shift. If not, the subspace learns why."""
        count = self._count_below(weights, shift, magnitudes)
        if count == 0:
            return True
        if count is None or count > _FEW or not self._enrich(self.subspace, weights, count, _ACCURACY_BELOW):
            self._search(self.subspace, weights, magnitudes, _ROUGH_WIDTH, enough=shift)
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
                if self.pencil.negative_count(each, abs(each), ~reached) == 0:
                    return True
        return False

    def box(self, signed: Bools) -> Floats:
        """A lower and an upper bound on the Rayleigh quotient of each operator, as two rows.

        For the ``signed`` operators, an end that is zero but for rounding is made zero where that can be proved.
        """
        box = np.zeros((2, self.pencil.count))
        for index, unit in enumerate(np.eye(self.pencil.count)):
            subspace = RitzSpace.seeded(self.pencil)  # these vectors would be of no use to later solves
            if index not in self.pencil.vectors:
                box[0, index] = self._search(subspace, unit, unit, _BOX_WIDTH, try_zero=True)[0]
            box[1, index] = -self._search(subspace, -unit, unit, _BOX_WIDTH, try_zero=True)[0]
            for end, sign in enumerate((1, -1) if signed[index] else ()):
                doubtful = 0 < -sign * box[end, index] < _NEARLY_ZERO * abs(box[1 - end, index])
                if doubtful and self.is_semidefinite(sign * unit):
                    box[end, index] = 0.0
        return box

    def _search(
        self,
        subspace: RitzSpace,
        weights: Floats,
        magnitudes: Floats,
        relative: float,
        absolute: float = 0.0,
        enough: float = -math.inf,
        try_zero: bool = False,
        report: Callable[..., Any] | None = None,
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
            width = max(0.9 * max(relative * abs(ritz), absolute) - error, 3 * error, floor)
            may_stop = lower > -math.inf or subspace is self.subspace  # a box needs finite ends
            if ritz - lower <= 1.05 * width or (may_stop and self.run.must_stop()):
                return lower, ritz + error
            if report:
                report(lower, ritz + error)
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
            accuracy = _ACCURACY_BELOW if count else np.clip(0.3 * math.sqrt(width / distance), *_ACCURACY_ABOVE)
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
        prefix = self.pencil.matrix.prefix
        raise SolverError(
            "The eigensolver did not converge, though it was retried with other shifts and more vectors. "
            f"Check the options with the prefix {prefix!r}; -{prefix}eps_monitor shows its progress."
        )

    def _count_below(self, weights: Floats, shift: float, magnitudes: Floats) -> int | None:
        with self.timings.stage("factorization"):
            return self.pencil.negative_count(np.append(weights, -shift), np.append(magnitudes, abs(shift)))

    def _enrich(self, subspace: RitzSpace, weights: Floats, below: int, accuracy: float) -> bool:
        """Add the eigenvectors below the last shift or, if there are none, the first above. False on failure."""
        if len(subspace.basis) == self.pencil.size:
            return True
        with self.timings.stage("eigensolve"):
            start = subspace.lowest_vector(weights) + _NOISE * subspace.random_vector()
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
        from slepc4py import SLEPc

        norm, prefix, wanted = self.pencil.norm, self.pencil.matrix.prefix, max(below, 1)
        solver, vector = SLEPc.EPS().create(self.pencil.comm), norm.createVecRight()
        try:
            solver.setOptionsPrefix(prefix)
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
            inverse = SimpleNamespace(apply=lambda _, rhs, image: image.setArray(self.pencil.solve(rhs.array_r)))
            linear.getPC().setPythonContext(inverse)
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
            for cause in (error, getattr(error, "__cause__", None)):
                if isinstance(cause, KeyboardInterrupt):
                    raise cause from None
            if not isinstance(error, PETSc.Error):
                raise
            raise SolverError(f"SLEPc failed. Check the options under -{prefix}.\n{error}") from error
        finally:
            solver.destroy()
            vector.destroy()


def _ritz_value(subspace: RitzSpace, weights: Floats, magnitudes: Floats) -> tuple[float, float, float]:
    """The lowest Ritz value, a bound on its rounding error, and its size if its terms did not cancel."""
    cut = subspace.cuts(weights)
    quotients, errors = cut.quotients[0], cut.errors[0]
    return float(quotients @ weights), float(errors @ magnitudes), float(abs(quotients) @ magnitudes)
