"""A Cholesky factorization by the package that the user's options choose. It serves Newton's method, and no proof."""

from typing import Any

from .._core import InputError, PETSc

_ZERO_PIVOT = (71, 81)  # PETSc's error codes


def asks_for_other_package(prefix: str) -> bool:
    options = PETSc.Options(prefix)
    kind, package = options.getString("pc_type", "cholesky"), options.getString("pc_factor_mat_solver_type", "mumps")
    return (kind.lower(), package.lower()) != ("cholesky", "mumps")


class OtherPackage:
    """Factorizes the symmetric matrix with this upper triangle. Every method is collective."""

    def __init__(self, triangle: Any, prefix: str) -> None:
        self._triangle, self._prefix = triangle, prefix
        # Of any other type of matrix, some packages read both triangles.
        self._matrix = PETSc.Mat().createSBAIJ(triangle.getSizes(), 1, csr=triangle.getValuesCSR(), comm=triangle.comm)
        self._solver: Any = None

    def factor(self) -> int | None:
        """The number of negative pivots, or None if the package stopped at a pivot."""
        self._matrix.setValuesCSR(*self._triangle.getValuesCSR())
        self._matrix.assemble()
        try:
            if self._solver is None:
                self._create()
            self._solver.setUp()
            if not self._solver.getFailedReason():
                cholmod = self._solver.getFactorSolverType() == "cholmod"
                return 0 if cholmod else int(self._solver.getFactorMatrix().getInertia()[0])
        except PETSc.Error as error:
            if error.ierr not in _ZERO_PIVOT:
                self.close()
                raise InputError(
                    f"The factorization that the options -{self._prefix}pc_... choose is not available for a symmetric "
                    "matrix on these ranks, or cannot tell whether it is definite. Choose mumps, cholmod or petsc."
                ) from error
        self.close()
        return None

    def solve(self, rhs: Any, solution: Any) -> None:
        self._solver.apply(rhs, solution)

    def close(self) -> None:
        if self._solver is not None:
            self._solver.destroy()
        self._solver = None

    def _create(self) -> None:
        self._solver = PETSc.PC().create(self._matrix.comm)
        self._solver.setOptionsPrefix(self._prefix)
        self._solver.setType("cholesky")
        self._solver.setFactorSolverType("mumps")
        self._solver.setOperators(self._matrix)
        self._solver.setFromOptions()
        if self._solver.getType() != "cholesky":
            self.close()
            raise InputError(f"Newton's method needs a Cholesky factorization. Leave -{self._prefix}pc_type unset.")
        # CHOLMOD counts no pivots, and only its supernodal method stops at a negative one.
        options, name = PETSc.Options(self._prefix), "mat_cholmod_factor"
        if self._solver.getFactorSolverType() == "cholmod" and not options.hasName(name):
            options[name] = "supernodal"
            try:
                self._solver.setUp()
            finally:
                del options[name]
