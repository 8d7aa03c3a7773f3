"""The constraints that all methods accept. Each method's page says where it imposes them."""

from dataclasses import dataclass
from typing import Any

import ufl

from .._core import InputError


@dataclass(frozen=True, eq=False)
class Constraint:
    expression: Any

    def __post_init__(self) -> None:
        given = self.expression
        if isinstance(given, ufl.Form):
            return
        try:
            converted = ufl.as_tensor(given) if isinstance(given, list | tuple) else ufl.as_ufl(given)
        except (ValueError, TypeError) as error:
            raise InputError(f"{type(self).__name__} needs a UFL expression, not {given!r}.") from error
        if not isinstance(converted, ufl.core.expr.Expr) or converted.ufl_free_indices:
            raise InputError(f"{type(self).__name__} needs a UFL expression without free indices, not {given}.")
        if isinstance(converted, ufl.classes.Condition):
            raise InputError(f"{type(self).__name__} needs a value, not the condition {given}. Write a - b for a >= b.")
        object.__setattr__(self, "expression", converted)

    def __str__(self) -> str:
        text = " ".join(str(self.expression).split())
        return f"{type(self).__name__}({text if len(text) <= 120 else text[:117] + '...'})"


class Nonnegative(Constraint):
    """Every component of a UFL expression, or the value of a form, is at least zero."""


class Zero(Constraint):
    """Every component of a UFL expression, or the value of a form, is zero."""


class PSD(Constraint):
    """A symmetric matrix of UFL expressions is positive semidefinite."""

    def __post_init__(self) -> None:
        super().__post_init__()
        shape: tuple[int, ...] = getattr(self.expression, "ufl_shape", ())
        if len(shape) != 2 or shape[0] != shape[1]:
            raise InputError(f"PSD needs a square matrix, not the shape {shape}. Use Nonnegative for a scalar.")
