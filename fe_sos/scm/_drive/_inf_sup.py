"""The inf-sup constant of a parametric operator, as the user states it."""

from collections.abc import Callable
from typing import Any

from ...spectral import SingularSolver
from .._answer import Answer
from .._sides._inf_sup import InfSupBounds
from ._greedy import InfSupGreedy
from ._model import GreedyStep, ReducedModel
from ._problem import ParametricProblem


class ParametricInfSup(ParametricProblem):
    """The constant ``inf_u sup_v a(u, v; mu) / (|u| |v|)`` of a form that need be neither symmetric nor coercive.

    The operators are assembled here, once. Construction and both methods are collective.

    Parameters
    ----------
    terms : list
        As for `ParametricLMI`, but an operator stands for itself, and not for its symmetric part. The rows of a matrix
        belong to v.
    norm : bilinear form or matrix
        The norm of u, which is fixed and positive definite.
    parameters, bcs : optional
        As for `ParametricLMI`.
    test_norm : bilinear form or matrix, optional
        The norm of v, if it is not that of u.
    options_prefix, comm : optional
        As for `ParametricLMI`.

    Raises
    ------
    InputError
        If a term does not split by its parameters, the sizes or spaces differ, or a norm is not positive definite.

    Examples
    --------
    >>> import numpy as np, sympy
    >>> from fe_sos.scm import ParametricInfSup
    >>> mu = sympy.Symbol("mu")
    >>> problem = ParametricInfSup([np.diag([1.0, 4.0]), (-mu, np.eye(2))], np.eye(2), [mu])
    >>> round(problem.minimize(mu=[3.5]).lower_bound, 4)
    0.5
    """

    def __init__(
        self,
        terms: Any,
        norm: Any,
        parameters: Any = (),
        bcs: Any = None,
        *,
        test_norm: Any = None,
        options_prefix: str | None = None,
        comm: Any = None,
    ) -> None:
        super().__init__(parameters, (), None, options_prefix)
        norms = [norm] if test_norm is None else [norm, test_norm]
        operators, norms = self._assemble(terms, norms, bcs, comm, symmetric=False)
        varying = [index for index, (formula,) in enumerate(self._formulas) if isinstance(formula, list)]
        self._solver = SingularSolver(operators, [norms[0], norms[-1]], varying, self._unknowns.comm, self._prefix)

    def minimize(
        self,
        mu: Any = None,
        *,
        tolerance: float | None = None,
        absolute_tolerance: float = 0.0,
        gap_tolerance: float | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        options_prefix: str | None = None,
    ) -> Answer:
        """Bracket the constant at one parameter vector, by solving the full problem.

        Parameters
        ----------
        mu : array_like, optional
            By default the parameters' current values.
        tolerance, absolute_tolerance, gap_tolerance, time_limit, verbose, options_prefix : optional
            As for `ParametricLMI.minimize`.

        Returns
        -------
        Answer
            Its ``mode`` is a u of norm one whose supremum is at most ``upper_bound``.

        Raises
        ------
        InputError
            If mu has another length or differs between the ranks, or an option is malformed.
        """
        run = self._begin("scm", gap_tolerance, time_limit, verbose, options_prefix)
        return self._minimize(run, None, mu, tolerance, absolute_tolerance)

    def reduce(
        self,
        training_set: Any = None,
        tolerance: float | None = None,
        *,
        absolute_tolerance: float = 0.0,
        M_C: int = 32,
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
        training_set : array_like
            Parameter vectors, one in each row. It is required.
        tolerance, absolute_tolerance, M_C, max_snapshots, time_limit, monitor : optional
            As for `ParametricLMI.reduce`.
        verbose, gap_tolerance, options_prefix : optional
            As for `ParametricLMI.reduce`.

        Returns
        -------
        ReducedModel
            It brackets the constant at any parameter vector. Far from all snapshots its lower bound is zero.

        Raises
        ------
        InputError
            If the training set is empty, malformed or differs between the ranks, or an option is malformed.
        """
        run = self._begin("offline", gap_tolerance, time_limit, verbose, options_prefix)
        counts = {"M_C": M_C, "M_Xi": 0, "max_snapshots": max_snapshots}
        training = self._read_training(run, None, training_set, tolerance, absolute_tolerance, monitor, **counts)
        with run:
            return InfSupGreedy(self._solver, *training).build(InfSupBounds.empty(len(self._formulas), int(M_C)))
