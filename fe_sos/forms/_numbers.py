"""The data of an integrand that are the same everywhere by their form."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import classes as c
from ufl.algorithms import extract_coefficients
from ufl.corealg.traversal import traverse_unique_terminals

from .._core import InputError, Team
from ._texts import describe


def is_uniform(datum: Any) -> bool:
    return all(
        isinstance(terminal, c.ConstantValue | c.MultiIndex | c.Label | fd.Constant)
        or (isinstance(terminal, fd.Function) and terminal.ufl_element().family() == "Real")
        for terminal in traverse_unique_terminals(datum)
    )


def read_numbers(data: Mapping[int, Any], team: Team) -> dict[int, float]:
    """The current values of uniform data, NaN where they are undefined. Collective."""
    gathered = team.gather([_evaluate(datum) for datum in data.values()])
    for datum, values in zip(data.values(), np.transpose(gathered), strict=True):
        if len(np.unique(values)) > 1:
            raise InputError(f"The value of {describe(datum)} differs between the ranks. Give all ranks the same.")
    return dict(zip(data, gathered[0], strict=True))


def _evaluate(datum: Any) -> float:
    constants = {f: fd.Constant(f.dat.data_ro.reshape(f.ufl_shape)) for f in extract_coefficients(datum)}
    try:
        with np.errstate(all="ignore"):
            value = np.asarray((ufl.replace(datum, constants) if constants else datum)(())).item()
    except (ArithmeticError, ValueError):
        return np.nan
    return float(value.real) if value.imag == 0 else np.nan
