"""The data that are the same everywhere by their form: Constants, Functions in R, and what is made of them."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import classes as c
from ufl.algorithms import extract_coefficients
from ufl.corealg.traversal import traverse_unique_terminals

from ..._core import Floats, InputError, Team
from ._texts import describe


def is_constant(given: Any) -> bool:
    """Whether this is a Constant, or a Function in the space R."""
    return isinstance(given, fd.Constant) or (isinstance(given, fd.Function) and given.ufl_element().family() == "Real")


def constant_values(constant: Any) -> Floats:
    return np.array(constant.dat.data_ro, float).reshape(constant.ufl_shape)


def set_constant(constant: Any, values: Floats) -> None:
    if isinstance(constant, fd.Constant):
        constant.assign(values.reshape(constant.ufl_shape))
    else:
        constant.dat.data[...] = values.reshape(constant.dat.data_ro.shape)


def is_uniform(expression: Any) -> bool:
    return all(
        is_constant(terminal) or isinstance(terminal, c.ConstantValue | c.MultiIndex | c.Label)
        for terminal in traverse_unique_terminals(expression)
    )


def read_numbers(data: Mapping[int, Any], team: Team) -> dict[int, float]:
    """The current values of uniform data, NaN where they are undefined. Collective."""
    gathered = team.gather([uniform_value(datum) for datum in data.values()])
    for datum, values in zip(data.values(), np.transpose(gathered), strict=True):
        if len(np.unique(values)) > 1:
            raise InputError(f"The value of {describe(datum)} differs between the ranks. Give all ranks the same.")
    return dict(zip(data, gathered[0], strict=True))


def uniform_value(datum: Any) -> float:
    """NaN if it is undefined."""
    constants = {f: fd.Constant(constant_values(f)) for f in extract_coefficients(datum)}
    try:
        with np.errstate(all="ignore"):
            value = np.asarray((ufl.replace(datum, constants) if constants else datum)(())).item()
    except (ArithmeticError, ValueError):
        return np.nan
    return float(value.real) if value.imag == 0 else np.nan
