"""Bounds on the DOFs: what users write, and the arrays that it means."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np
from ufl.algorithms import extract_arguments
from ufl.classes import Expr
from ufl.domain import extract_domains

from ..._core import Bools, Floats, InputError, Ints, read_box
from .._expressions._numbers import constant_values, is_constant
from ._dofs import DofMap
from ._spaces import depends_on, family, interpolate_into, is_simple

_CHOICES = "None, a number beta, a pair (low, high), Ball(radius), or for a mixed space a list of these, one per part"


@dataclass(frozen=True)
class Ball:
    """A value for ``bounds`` that limits the Euclidean norm of each clique's DOFs, in physical units.

    A clique is a set of DOFs that the moment method treats together: by default those of one cell.

    Parameters
    ----------
    radius : float or Constant
        The largest norm.

    Raises
    ------
    InputError
        If the radius is not positive and finite.

    Examples
    --------
    >>> from firedrake import *
    >>> import fe_sos
    >>> u = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1))
    >>> J = (u.dx(0) ** 2 + 3 * u**4 - 4 * u**3 - 12 * u**2) * dx  # wells at -1 and 2
    >>> result = fe_sos.minimize(J, u, bounds=fe_sos.Ball(4), order=2)
    >>> round(result.upper_bound, 2), result.bounds_active
    (-32.0, False)
    """

    radius: Any

    def __post_init__(self) -> None:
        _radius(self)


@dataclass(frozen=True)
class Bounds:
    """Limits ``low <= high`` per variable, and ``ball``: its index into ``radii``, or -1 if it has a box.

    ``finite`` says that no rank has an infinite limit. Where Firedrake stores a multiple of a variable, rounding needs
    two boxes: ``low`` and ``high`` hold the user's, and it holds the two rows of ``stored``, which limit the multiples.
    """

    low: Floats
    high: Floats
    ball: Ints
    radii: Floats
    finite: bool
    stored: Floats


def read_bounds(bounds: Any, dofs: DofMap) -> Bounds:
    """The current values of a user's bounds. Collective.

    A number or Constant limits every DOF alike, derivatives too. A Function limits each DOF by its own.
    None is no limit. A limit with infinite entries cannot be interpolated, so it must be in the space that it bounds.
    """
    (limits, stored), ball = np.zeros((2, 2, dofs.size)), np.full(dofs.size, -1, np.int64)
    radii: list[float] = []
    for part, entry in _entries(bounds, len(dofs.space)):
        chosen = np.full(dofs.size, True) if part is None else dofs.subspace == part
        if isinstance(entry, Ball):
            with dofs.team.shared_errors():
                entry = _radius(entry)
            ball[chosen] = len(radii)
            radii.append(entry)
        limits[:, chosen], stored[:, chosen] = _box(entry, part, chosen, dofs)
    return Bounds(limits[0], limits[1], ball, np.array(radii), not dofs.team.any(np.isinf(limits).any()), stored)


def _box(entry: Any, part: int | None, chosen: Bools, dofs: DofMap) -> tuple[Floats, Floats]:
    """The physical limits and the stored ones. Whichever the user did not give is rounded to its safe side."""
    factors, given = dofs.variable_factors[chosen], dict[int, Floats]()

    def physical(side: Any) -> Floats:
        values = _limit(side, part, dofs)[chosen]
        return values if _uniform(side) is not None else given.setdefault(id(side), values) / factors

    limits = np.array(read_box(entry, len(factors), physical, dofs.team))
    stored, is_pair = limits * factors, isinstance(entry, list | tuple)
    # Equal limits stay equal. They fix a DOF as a boundary value does, and the proofs charge for its division.
    rounded = (np.frexp(factors)[0] != 0.5) & np.isfinite(limits) & (limits != 0) & (limits[0] < limits[1])
    for row, (side, outward) in enumerate(zip(entry if is_pair else (entry, entry), (-np.inf, np.inf), strict=True)):
        if id(side) in given:
            stored[row] = given[id(side)] if is_pair or row else -given[id(side)]
            np.nextafter(limits[row], outward, out=limits[row], where=rounded[row])
        else:
            np.nextafter(stored[row], -outward, out=stored[row], where=rounded[row])
    return limits, stored


def _entries(bounds: Any, parts: int) -> list[tuple[int | None, Any]]:
    """Pairs of a subspace, None for all, and its bounds."""
    if not isinstance(bounds, list | tuple):
        return [(None, bounds)]
    if parts == 1:
        return [(None, bounds[0] if isinstance(bounds, list) and len(bounds) == 1 else bounds)]
    if isinstance(bounds, tuple) and not any(isinstance(entry, Ball | list | tuple) for entry in bounds):
        return [(None, bounds)]
    if len(bounds) != parts:
        raise InputError(f"The bounds list {len(bounds)} entries for a space of {parts} parts. Give one per part.")
    return list(enumerate(bounds))


def _uniform(value: Any) -> Floats | None:
    """The numbers in a value that is the same everywhere, or None if it is not such a value."""
    if is_constant(value):
        return constant_values(value)
    if isinstance(value, Expr) and not extract_domains(value):
        entries = [float(value[index] if index else value) for index in np.ndindex(value.ufl_shape)]
        return np.reshape(entries, value.ufl_shape)
    if isinstance(value, Real) and not isinstance(value, bool):
        return np.array(float(value))
    if isinstance(value, np.ndarray) and value.ndim == 0 and value.dtype.kind in "iuf":
        return value.astype(float)
    return None


def _radius(ball: Ball) -> float:
    radius = _uniform(ball.radius)
    if radius is None or radius.shape or not 0 < radius < np.inf:
        raise InputError(f"The radius of a Ball must be a positive, finite number or Constant, not {ball.radius!r}.")
    return float(radius)


def _limit(value: Any, part: int | None, dofs: DofMap) -> Floats:
    """One side of a box for all variables: physical if it is uniform, and otherwise as Firedrake stores it.

    Only the entries of the given subspace mean anything.
    """
    if depends_on(value, dofs.u, dofs.team):
        raise InputError("The bounds depend on u. Use a copy, u.copy(deepcopy=True), for its present value.")
    numbers = _uniform(value)
    if numbers is not None and not numbers.shape:
        return np.full(dofs.size, float(numbers))
    if not isinstance(value, Expr) or extract_arguments(value):
        raise InputError(
            f"A limit must be a number, Constant or Function, not {type(value).__name__}. As bounds give {_CHOICES}."
        )
    if isinstance(value, fd.Function) and value.function_space() == dofs.space:
        return dofs.read_stored(value)
    scratch = fd.Function(dofs.space)
    if part is None and len(dofs.space) > 1:
        raise InputError("This limit is not in u's mixed space. Give a list of bounds, with one entry per part.")
    target = scratch.subfunctions[part or 0]
    if value.ufl_shape != target.ufl_shape:
        raise InputError(f"A limit has the shape {value.ufl_shape}, but what it bounds has {target.ufl_shape}.")
    own_element = isinstance(value, fd.Function) and value.ufl_element() == target.ufl_element()
    if not own_element and not is_simple(target.function_space()):
        raise InputError(
            f"The DOFs of the element {family(target.function_space())} need not be values, so a limit cannot be "
            "interpolated into it. Give a number, or a Function in the space that it bounds."
        )
    if numbers is not None:
        return _by_component(numbers, part or 0, dofs)
    if set(extract_domains(value)) - {target.function_space().mesh()}:
        raise InputError("A limit lives on another mesh than u. Interpolate it into u's space first.")
    if own_element:
        target.dat.data[...] = value.dat.data_ro
    else:
        interpolate_into(target, value)
    return dofs.read_stored(scratch)


def _by_component(numbers: Floats, part: int, dofs: DofMap) -> Floats:
    space = dofs.space.subspaces[part]
    element = space.ufl_element()
    stored = element.flattened_sub_element_mapping() if numbers.ndim > 1 else range(space.block_size)
    block = np.empty(space.block_size)
    block[list(stored)] = numbers.ravel()
    if not np.array_equal(block[list(stored)], numbers.ravel(), equal_nan=True):
        raise InputError("A limit on a symmetric tensor must be symmetric itself.")
    return block[dofs.places_in_node(part)]
