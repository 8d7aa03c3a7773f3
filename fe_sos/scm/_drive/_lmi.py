"""The problem as the user states it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import Floats, cite
from ...spectral import Eigensolver
from .._answer import Answer
from ._greedy import Greedy
from ._model import GreedyStep, ReducedModel
from ._problem import ParametricProblem


class ParametricLMI(ParametricProblem):
    """The inequality ``F(x; mu) >= 0``, where F is a sum of terms that is affine in the variables x.

    The operators are assembled here, once: later changes to other Constants, to Functions or to the mesh's coordinates
    have no effect. Construction and both methods are collective.

    Parameters
    ----------
    terms : list
        Bilinear forms, which are split by their Constants, and pairs ``(coefficient, operator)``. An operator is a
        bilinear form, a PETSc, SciPy or NumPy matrix, or a `RankOne`, and stands for its symmetric part.
    norm : bilinear form or matrix
        Fixed and positive definite. Eigenvalues are measured against it.
    parameters, variables : list, optional
        Constants, Functions in the space R, or SymPy symbols. The components of a vector count one by one.
    bcs : DirichletBC or list of them, optional
        The inequality is imposed on the functions that vanish there, whatever their values are.
    bounds : tuple or list, optional
        A pair (low, high) for all variables, or a list with a pair for each. None is no bound.
    options_prefix : str, optional
        Of the PETSc options ``eps_*`` and ``mat_mumps_*``. It is ``scm_`` by default.
    comm : MPI communicator, optional
        If all operators are SciPy or NumPy matrices, the ranks that share the work. Each gives the whole matrices.

    Raises
    ------
    InputError
        If a term does not split by its parameters or is not affine in the variables, the sizes or spaces differ, the
        norm is not positive definite, or the factorization would not fit in memory.

    Examples
    --------
    >>> import numpy as np, sympy
    >>> from fe_sos.scm import ParametricLMI
    >>> mu, x = sympy.symbols("mu x")
    >>> lmi = ParametricLMI([np.diag([1.0, 4.0]), (x - mu, np.eye(2))], np.eye(2), [mu], [x])  # x >= mu - 1
    >>> round(lmi.minimize(x, mu=[3.0]).upper_bound, 3)
    2.0
    """

    def __init__(
        self,
        terms: Any,
        norm: Any,
        parameters: Any = (),
        variables: Any = (),
        bcs: Any = None,
        *,
        bounds: Any = None,
        options_prefix: str | None = None,
        comm: Any = None,
    ) -> None:
        super().__init__(parameters, variables, bounds, options_prefix)
        cite("OConnor")
        operators, norms = self._assemble(terms, [norm], bcs, comm, symmetric=True)
        self._solver = Eigensolver(operators + norms, self._unknowns.comm, self._prefix)
        self._box: Floats | None = None

    def minimize(
        self,
        cost: Any = None,
        mu: Any = None,
        *,
        tolerance: float | None = None,
        absolute_tolerance: float = 0.0,
        warm_start: bool = True,
        gap_tolerance: float | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        options_prefix: str | None = None,
    ) -> Answer:
        """Solve the full problem at one parameter vector, and write a feasible x into the variables' Constants.

        Parameters
        ----------
        cost : UFL or SymPy expression, optional
            Affine in the variables. With None, look for an x that makes the operator positive definite or, if there are
            no variables, bracket the coercivity constant.
        mu : array_like, optional
            By default the parameters' current values.
        tolerance : float, optional
            The gap to reach, relative to the larger bound. It is 1e-6 unless ``gap_tolerance`` is given.
        absolute_tolerance : float, default 0
            The gap to reach, for a value near zero. Meeting any of the three tolerances is enough.
        warm_start : bool, default True
            Whether to start from the eigenvectors of earlier solves.
        gap_tolerance : float, optional
            The gap to reach, relative to what x attains.
        time_limit : float, optional
            Seconds for the whole call. Then, as after Ctrl-C, the bracket so far is returned.
        verbose : bool, default False
            Print each step, in place of the progress bar.
        options_prefix : str, optional
            For this call, in place of the constructor's.

        Returns
        -------
        Answer
            The bracket, with x and the critical function.

        Raises
        ------
        InputError
            If the cost is not affine, mu has another length or differs between the ranks, or an option is malformed.
        SolverError
            If an eigensolve fails, also when it is tried again.
        """
        run = self._begin("scm", gap_tolerance, time_limit, verbose, options_prefix)
        return self._minimize(run, cost, mu, tolerance, absolute_tolerance, warm_start)

    def reduce(
        self,
        cost: Any = None,
        training_set: Any = None,
        tolerance: float | None = None,
        *,
        absolute_tolerance: float = 0.0,
        M_C: int = 32,
        M_Xi: int = 3,
        max_snapshots: int = 1000,
        time_limit: float | None = None,
        monitor: Callable[[GreedyStep], Any] | None = None,
        verbose: bool = False,
        gap_tolerance: float | None = None,
        options_prefix: str | None = None,
    ) -> ReducedModel:
        """Build a reduced model from full solves at the worst training points: the offline stage.

        Ctrl-C or a limit ends it early, with a model whose brackets are wider but true.

        Parameters
        ----------
        cost : UFL or SymPy expression, optional
            As for `minimize`.
        training_set : array_like
            Parameter vectors, one in each row. It is required.
        tolerance, absolute_tolerance : float, optional
            As for `minimize`, at each training point, but the default ``tolerance`` is 1e-4. For strict feasibility the
            tolerances set the margin instead, relative ones to the largest margin of a snapshot.
        M_C, M_Xi : int, default 32 and 3
            How many of the nearest snapshots, and of the nearest training points, constrain an online answer.
        max_snapshots : int, default 1000
            The most full solves.
        time_limit : float, optional
            In seconds. Only a rough bounding box is always finished, as a model needs one.
        monitor : callable, optional
            Called on all ranks with each `GreedyStep`.
        verbose, gap_tolerance, options_prefix : optional
            As for `minimize`.

        Returns
        -------
        ReducedModel
            It answers for any parameter vector, at a cost that does not depend on the mesh.

        Raises
        ------
        InputError
            If the cost is not affine, the training set is empty, malformed or differs between the ranks, or an option
            is malformed.
        """
        run = self._begin("offline", gap_tolerance, time_limit, verbose, options_prefix)
        counts = {"M_C": M_C, "M_Xi": M_Xi, "max_snapshots": max_snapshots}
        training = self._read_training(run, cost, training_set, tolerance, absolute_tolerance, monitor, **counts)
        with run:
            greedy = Greedy(self._solver, *training)
            signed = np.array([any(row[1:]) for row in self._formulas])
            box = self._solver.box(signed) if self._box is None else self._box
            if not run.stopped:  # or else the box is a rough one
                self._box = box
            return greedy.build(greedy.without_snapshots(box))
