"""The solver parameters that all back ends understand."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .._core import InputError, check_integer, check_positive


@dataclass(frozen=True)
class Settings:
    """The solver parameters that all back ends understand. A dict with these keys serves as well.

    Parameters
    ----------
    max_iterations : int, optional
        By default the back end's own limit, 200 for the interior-point solver.
    tolerance : float, default 1e-8
        On the relative duality gap and the relative residuals.
    reduced_tolerance : float, default 1e-5
        A solve that stalls within this is "almost solved".
    time_limit : float, default inf
        Seconds. "ipm" looks at the clock while it orders and factors; the others, between iterations.
    threads : int, default 1
        Per rank, for the kernels and BLAS.
    memory_limit : float, optional
        Bytes per rank. By default the memory that is available.

    Raises
    ------
    InputError
        If a value is out of range.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos import sdp
    >>> A = np.array([[2.0, 1.0], [1.0, 2.0]])  # its largest eigenvalue is the least y with y I - A semidefinite
    >>> problem = sdp.BlockSDP([1.0], (sdp.dense_family([[0]], [-A, np.eye(2)]),))
    >>> print(sdp.solve(problem, solver_parameters=sdp.Settings(max_iterations=1)).status)
    iteration limit
    """

    max_iterations: int | None = None
    tolerance: float = 1e-8
    reduced_tolerance: float = 1e-5
    time_limit: float = math.inf
    threads: int = 1
    memory_limit: float | None = None

    def __post_init__(self) -> None:
        if self.max_iterations is not None:
            check_integer("max_iterations", self.max_iterations, 0)
        if self.memory_limit is not None:
            check_positive("memory_limit", self.memory_limit)
        check_integer("threads", self.threads, 1, 1024)
        check_positive("tolerance", self.tolerance, below=1)
        check_positive("reduced_tolerance", self.reduced_tolerance, below=1)
        check_positive("time_limit", self.time_limit)

    @classmethod
    def parse(cls, parameters: "Mapping[str, Any] | Settings | None") -> "Settings":
        """Read a user's ``solver_parameters``.

        Parameters
        ----------
        parameters : dict, Settings or None
            The fields that differ from the defaults.

        Returns
        -------
        Settings
            What they ask for.

        Raises
        ------
        InputError
            If a name is unknown, or a value is out of range.
        """
        if isinstance(parameters, Settings):
            return parameters
        if not isinstance(parameters, Mapping | None):
            raise InputError(f"solver_parameters must be a dict, not {type(parameters).__name__}.")
        known = [setting.name for setting in fields(cls)]
        for name in parameters or {}:
            if name not in known:
                raise InputError(f"Unknown solver parameter {name!r}. Choose from {', '.join(known)}.")
        return cls(**(parameters or {}))
