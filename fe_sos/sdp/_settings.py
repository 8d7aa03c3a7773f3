"""The solver parameters that all back ends understand."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .._core import InputError, check_integer, check_positive


@dataclass(frozen=True)
class Settings:
    """Solver parameters.

    Attributes
    ----------
    max_iterations
        None stands for the back end's own limit, 200 for the interior-point solver.
    tolerance
        On the relative duality gap and the relative residuals.
    reduced_tolerance
        A solve that stalls within this is "almost solved".
    time_limit
        Seconds. "ipm" looks at the clock while it orders and factors; the others, between iterations.
    threads
        Per rank, for the kernels and BLAS.
    memory_limit
        Bytes per rank. None stands for the memory that is available.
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
        """The settings that a user's ``solver_parameters`` ask for."""
        if isinstance(parameters, Settings):
            return parameters
        if not isinstance(parameters, Mapping | None):
            raise InputError(f"solver_parameters must be a dict, not {type(parameters).__name__}.")
        known = [setting.name for setting in fields(cls)]
        for name in parameters or {}:
            if name not in known:
                raise InputError(f"Unknown solver parameter {name!r}. Choose from {', '.join(known)}.")
        return cls(**(parameters or {}))
