"""Boundary conditions as polynomials in position, which any space on any mesh of the domain can impose."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import sympy
import ufl

from ..._core import InputError, Team
from ...forms import SMOOTH, Clamped, family, lowered
from ._density import POSITION, in_position, outside, to_ufl

_PROJECTED = 1e-7  # Firedrake projects boundary values into Hermite, to a tenth of this


@dataclass(frozen=True)
class Condition:
    """``values`` holds a polynomial for each component that is fixed: all, or just ``component``."""

    boundary: Any
    component: int | None
    values: tuple[Any, ...]
    clamped: bool

    @property
    def degree(self) -> int:
        return max(int(sympy.total_degree(value, *POSITION)) for value in self.values)

    def imposed_on(self, space: Any) -> Any:
        target = space if self.component is None else space.sub(self.component)
        if self.clamped:
            return Clamped(target, self.boundary)
        position = dict(zip(POSITION, ufl.SpatialCoordinate(space.mesh()), strict=False))
        parts = [to_ufl(value, position) for value in self.values]
        return fd.DirichletBC(target, ufl.as_vector(parts) if target.value_shape else parts[0], self.boundary)

    def lies_within(self, low: float, high: float, extent: np.ndarray) -> bool:
        """Whether the values do on the whole bounding box, which its corners decide for a multilinear polynomial."""
        if any(sympy.degree(value, x) > 1 for value in self.values for x in POSITION):
            return False
        points = [
            dict(zip(POSITION, map(sympy.Rational, (a, b)), strict=True)) for a in extent[:, 0] for b in extent[:, -1]
        ]
        return all(
            sympy.Rational(low) <= value.subs(point) <= sympy.Rational(high)
            for value in self.values
            for point in points
        )


def read_condition(bc: Any, order: int) -> Condition:
    if type(bc) not in (fd.DirichletBC, Clamped):
        raise outside(f"a {type(bc).__name__}, which it cannot carry to another space. Use DirichletBC or Clamped")
    space, given = bc.function_space(), bc._original_arg
    if isinstance(bc._function_arg, ufl.classes.Zero):  # homogenize leaves the original value behind
        given = bc._function_arg
    clamped = isinstance(bc, Clamped) and family(space) in SMOOTH
    if clamped and order == 1:
        raise outside("a clamped boundary in an energy without second derivatives. Use a DirichletBC")
    try:
        expression = lowered(
            ufl.as_vector(given) if isinstance(given, list | tuple | np.ndarray) else ufl.as_ufl(given)
        )
        parts = [expression[i] for i in range(len(expression))] if expression.ufl_shape else [expression]
        values = [sympy.expand(in_position(part)) for part in parts]
    except InputError as error:
        raise outside(f"the boundary value {given}. Give numbers, Constants or a polynomial in position") from error
    if clamped and any(values):
        raise outside("a clamped boundary whose values are not zero")
    if not _is_current(bc, given):
        raise outside("a boundary value that was assigned to function_arg. Use set_value")
    return Condition(bc.sub_domain, space.component, tuple(values * (space.value_size // len(values))), clamped)


def _is_current(bc: Any, given: Any) -> bool:
    """Whether the condition imposes this value. Firedrake keeps no expression that is assigned to function_arg."""
    actual, expected = (fd.Function(bc.parent_function_space) for _ in range(2))
    bc.apply(actual)
    fd.DirichletBC(bc.function_space(), given, bc.sub_domain).apply(expected)
    team, values = Team(actual.comm), expected.dat.data_ro
    size = team.max(np.abs(values).max(initial=0))
    return not team.any((np.abs(actual.dat.data_ro - values) > _PROJECTED * size).any())
